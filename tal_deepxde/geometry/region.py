"""The parts of a domain on which an equation or a condition is imposed."""

from dataclasses import dataclass

import numpy as np

from .domain import Domain
from .points import unit_points

# A region that covers less than this fraction of a side may be missed by the points that probe the side.
SMALL_SHARE = 0.01
# How far from a side of the unit box a point may be, and still lie on it.
_SIDE_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Region:
    """A part of a domain: its interior, a side of its bounding box, or a set of points in either or on the boundary.

    The initial and the final time are the two sides along the time axis.

    Attributes:
        domain: The whole domain.
        axis: The column that is constant on the region. It is None in the interior and on a traced boundary.
        side: 0 if that column is at the lower end of its range, and 1 if at the upper end.
        pool: The region's points (n, columns), or None if it is the whole side or the whole interior.
        share: The fraction of the side that it covers. A traced boundary counts as two sides for each space axis.
        on_traced_boundary: Whether it lies on the boundary of a shape that is no box.
    """

    domain: Domain
    axis: int | None = None
    side: int = 0
    pool: np.ndarray | None = None
    share: float = 1.0
    on_traced_boundary: bool = False

    @property
    def initial(self) -> bool:
        """Whether it lies at the initial time."""
        return self.axis is not None and self.axis == self.domain.time and self.side == 0

    @property
    def on_a_side(self) -> bool:
        """Whether it lies on a side of the bounding box in space."""
        return self.axis in self.domain.space

    @property
    def normal_axis(self) -> int:
        """The axis to which its side is normal, counted among the space axes alone."""
        assert self.axis is not None
        return self.domain.space.index(self.axis)

    @property
    def on_the_boundary(self) -> bool:
        """Whether it lies on the boundary in space, be that a box's or another shape's."""
        return self.on_a_side or self.on_traced_boundary

    @property
    def scattered(self) -> bool:
        """Whether it is single interior points from the user's own data, and no sample of a larger set."""
        in_the_interior = self.axis is None and not self.on_traced_boundary
        return self.pool is not None and in_the_interior and self.share == 1

    @property
    def on_parabolic_boundary(self) -> bool:
        """Whether it lies on the boundary or at the initial time, where a condition acts only on later times."""
        return self.on_the_boundary or self.initial

    def holds(self, unit: np.ndarray) -> np.ndarray:
        """Mark the points of the unit box (n, columns) that lie on the region's side, or on its traced boundary."""
        if self.on_traced_boundary:
            places = self.domain.from_unit(unit)[:, self.domain.space]
            return self.domain.boundary.holds(places)
        distances: np.ndarray = np.abs(unit[:, self.axis] - self.side)
        return distances < _SIDE_TOLERANCE

    def unit(self, rng: np.random.Generator, count: int, sequence: str = "sobol") -> np.ndarray:
        """Draw uniform points of the unit box (count, columns) on the region's whole side, or in the interior."""
        if self.axis is None:
            return self.domain.uniform(rng, count, sequence)
        if not self.domain.is_box:
            # The only sides of such a domain are the initial and the final time.
            interior = self.domain.uniform(rng, count, sequence)
            return self.domain.at(interior, self.side)
        other_columns = unit_points(rng, count, self.domain.columns - 1, sequence)
        return np.insert(other_columns, self.axis, self.side, axis=1)
