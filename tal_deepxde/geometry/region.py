"""A part of a domain."""

from dataclasses import dataclass

import numpy as np

from .domain import Domain
from .points import unit_points

SMALL_SHARE = 0.01  # of a side. Probes may miss a region below this.


@dataclass(frozen=True, eq=False)
class Region:
    """A side, the start, the end or the interior; or some points of one, or of the outline."""

    domain: Domain
    axis: int | None = None  # With none, it is inside.
    side: int = 0  # It lies where that coordinate is at its lower (0) or upper (1) end.
    pool: np.ndarray | None = None  # its points, unless it is that whole side
    share: float = 1.0  # how much of the side it covers. An outline counts as two sides for each axis.
    on_traced_boundary: bool = False

    @property
    def initial(self) -> bool:
        return self.axis is not None and self.axis == self.domain.time and self.side == 0

    @property
    def on_a_side(self) -> bool:
        """Of the domain in space."""
        return self.axis in self.domain.space

    @property
    def across(self) -> int:
        """Of a side: the number of its axis among those of space."""
        assert self.axis is not None
        return self.domain.space.index(self.axis)

    @property
    def on_the_boundary(self) -> bool:
        return self.on_a_side or self.on_traced_boundary

    @property
    def scattered(self) -> bool:
        """Whether it is single points of the user's own data, and no sample of a larger part."""
        return self.pool is not None and self.axis is None and not self.on_traced_boundary and self.share == 1

    @property
    def bounds_the_past(self) -> bool:
        """Whether it lies on the boundary or at the start, where a condition acts only on what follows."""
        return self.on_the_boundary or self.initial

    def holds(self, unit: np.ndarray) -> np.ndarray:
        """Which points of the unit box lie on its side, or on the outline."""
        if self.on_traced_boundary:
            return self.domain.boundary.holds(self.domain.from_unit(unit)[:, self.domain.space])
        return np.abs(unit[:, self.axis] - self.side) < 1e-5

    def unit(self, rng: np.random.Generator, count: int, sequence: str = "sobol") -> np.ndarray:
        if self.axis is None:
            return self.domain.uniform(rng, count, sequence)
        if not self.domain.is_box:
            return self.domain.at(self.domain.uniform(rng, count, sequence), self.side)
        return np.insert(unit_points(rng, count, self.domain.columns - 1, sequence), self.axis, self.side, axis=1)
