"""The parts of a domain on which an equation or a condition is imposed."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from .domain import Domain
from .points import unit_points

# A region that covers less than this fraction of a side may be missed by the points that probe the side.
SMALL_SHARE = 0.01
# How far from a side of the unit box a point may be, and still lie on it.
_MORE_TIMES = 4  # for each point of a pool
_SIDE_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Region:
    """A part of a domain: its interior, a side of its bounding box, or a set of points in either.

    The initial and the final time are the two sides along the time axis.

    Attributes:
        domain: The whole domain.
        axis: The column that is constant on the region. It is None in the interior and on a traced boundary.
        side: 0 if that column is at the lower end of its range, and 1 if at the upper end.
        pool: The region's points (n, columns), or None if it is the whole side or the whole interior.
        share: The fraction of the side that it covers.
    """

    domain: Domain
    axis: int | None = None
    side: int = 0
    pool: np.ndarray | None = None
    share: float = 1.0

    on_traced_boundary: ClassVar[bool] = False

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
        return self.on_a_side

    @property
    def scattered(self) -> bool:
        """Whether it is single interior points from the user's own data, and no sample of a larger set."""
        return self.pool is not None and self.axis is None and self.share == 1

    @property
    def on_parabolic_boundary(self) -> bool:
        """Whether it lies on the boundary or at the initial time, where a condition acts only on later times."""
        return self.on_the_boundary or self.initial

    def holds(self, unit: np.ndarray) -> np.ndarray:
        """Mark the points of the unit box (n, columns) that lie on the region's side."""
        distances: np.ndarray = np.abs(unit[:, self.axis] - self.side)
        return distances < _SIDE_TOLERANCE

    def normals_at(self, x: np.ndarray) -> np.ndarray:
        """The outward unit normals (n, dim) at points (n, columns) of a region on the boundary."""
        outward = np.zeros((len(x), self.domain.dim))
        outward[:, self.normal_axis] = 2 * self.side - 1
        return outward

    def typical_points(self) -> np.ndarray:
        """A few points (n, columns) on the side where it lies, away from the edges."""
        is_constant = np.arange(self.domain.columns) == self.axis
        return self.domain.from_unit(np.where(is_constant, self.side, 0.4)[None])

    def covers_sides_across(self, axis: int) -> bool:
        """Whether it lies on a traced boundary, wholly on those parts that face along an axis."""
        return False

    def at_more_times(self, rng: np.random.Generator) -> "Region":
        """The region with a larger pool, if that is known to hold at other times too."""
        return self

    def limited(self, count: int) -> int:
        """The number of points to draw from it, when so many are wanted."""
        return count

    def rows_of_pool(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw uniformly from the pool, as row numbers."""
        assert self.pool is not None
        return rng.integers(len(self.pool), size=count)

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


@dataclass(frozen=True, eq=False)
class TracedRegion(Region):
    """A part of a traced boundary, known by a pool of points in their order along it.

    For its `share`, the whole boundary counts as two sides for each space axis.

    Attributes:
        at_all_times: Whether its places belong to it at any time, and not only at that which each has in the pool.
    """

    pool: np.ndarray = field(kw_only=True)
    at_all_times: bool = False

    on_traced_boundary: ClassVar[bool] = True

    @property
    def on_the_boundary(self) -> bool:
        return True

    @property
    def scattered(self) -> bool:
        return False

    def holds(self, unit: np.ndarray) -> np.ndarray:
        places = self.domain.from_unit(unit)[:, self.domain.space]
        return self.domain.boundary.holds(places)

    def normals_at(self, x: np.ndarray) -> np.ndarray:
        return self.domain.boundary.normals_at(x[:, self.domain.space])

    def typical_points(self) -> np.ndarray:
        return self.pool[len(self.pool) // 64 :: len(self.pool) // 32 + 1]

    def covers_sides_across(self, axis: int) -> bool:
        along_the_axis = self.normals_at(self.pool)[:, self.domain.space.index(axis)]
        return bool(np.abs(along_the_axis).min() > 0.5)

    def at_more_times(self, rng: np.random.Generator) -> Region:
        if self.domain.steady or not self.at_all_times:
            return self
        pool = np.repeat(self.pool, _MORE_TIMES, axis=0)
        times = self.domain.start + self.domain.duration * rng.beta(0.5, 0.5, len(pool))  # crowded at both ends
        return replace(self, pool=self.domain.at(pool, times))

    def limited(self, count: int) -> int:
        return min(count, len(self.pool))

    def rows_of_pool(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Equal steps from a random start, which cover the boundary evenly."""
        return ((np.arange(count) + rng.random()) * len(self.pool) / count).astype(int)
