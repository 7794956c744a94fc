"""The domain of a problem. Its columns are DeepXDE's: those of the geometry, then time if there is any."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import SetupError
from .points import unit_points


@dataclass(frozen=True)
class Domain:
    """Each column is time, a parameter, or else space. The unit box is its bounding box's image on [0, 1]."""

    lower: tuple[float, ...]  # the corners of the bounding box
    upper: tuple[float, ...]
    time: int | None = None  # its column, or None if the problem is steady
    parameters: tuple[int, ...] = ()  # the columns of the geometry by which nothing is differentiated
    shape: Any = field(default=None, compare=False, repr=False)  # DeepXDE's geometry, without time. None fills the box.

    @classmethod
    def in_time(cls, lower: Any, upper: Any, shape: Any = None) -> "Domain":
        """From corners that end with time."""
        return cls(tuple(map(float, lower)), tuple(map(float, upper)), len(lower) - 1, shape=shape)

    @classmethod
    def of(cls, geometry: Any) -> "Domain":
        from ..backend import dde

        if isinstance(geometry, Domain):
            return geometry
        if isinstance(geometry, dde.geometry.GeometryXTime):
            (lower, upper), times = geometry.geometry.bbox, geometry.timedomain
            return cls.in_time([*lower, times.t0], [*upper, times.t1], geometry.geometry)
        if not isinstance(geometry, dde.geometry.Geometry):
            raise SetupError(f"The geometry is a {type(geometry).__name__}. Give one from dde.geometry.")
        lower, upper = (tuple(map(float, corner)) for corner in geometry.bbox)
        return cls(lower, upper, shape=geometry)

    def supported(self) -> "Domain":
        """Itself, if problems on it can be solved."""
        from ..backend import dde

        self.require_time()
        if self.dim > 2 or not isinstance(self.shape, dde.geometry.Interval | dde.geometry.Hypercube | None):
            raise SetupError(
                f"The geometry is a {type(self.shape).__name__} in {self.dim} dimensions, which TAL "
                "cannot mesh. Use a dde.geometry.Interval or a dde.geometry.Rectangle."
            )
        if not np.all(np.isfinite(self.size) & (self.size > 0)):
            raise SetupError(f"The domain runs from {self.lower} to {self.upper}. Give finite, increasing bounds.")
        return self

    def require_time(self) -> int:
        """The column of time, for what has no meaning without it."""
        if self.time is None:
            raise SetupError(
                f"The geometry is a {type(self.shape).__name__}, so the problem is steady. TAL needs "
                "time: use dde.data.TimePDE on a dde.geometry.GeometryXTime."
            )
        return self.time

    @property
    def columns(self) -> int:
        return len(self.lower)

    @property
    def space(self) -> list[int]:
        return [column for column in range(self.columns) if column != self.time and column not in self.parameters]

    @property
    def dim(self) -> int:
        return len(self.space)

    @property
    def names(self) -> list[str]:
        """Of the columns."""
        named = dict(zip(self.space, "xyz", strict=False))
        return ["t" if k == self.time else named.get(k, f"column {k}") for k in range(self.columns)]

    @property
    def size(self) -> np.ndarray:
        return np.subtract(self.upper, self.lower)

    @property
    def lengths(self) -> np.ndarray:
        """Along the space columns."""
        return self.size[self.space]

    @property
    def span(self) -> tuple[float, float]:
        return self.lower[self.require_time()], self.upper[self.require_time()]

    @property
    def start(self) -> float:
        return self.span[0]

    @property
    def end(self) -> float:
        return self.span[1]

    @property
    def duration(self) -> float:
        return self.end - self.start

    def during(self, start: float, end: float) -> "Domain":
        lower, upper = self.at(np.array([self.lower, self.upper], float), [start, end]).tolist()
        return replace(self, lower=tuple(lower), upper=tuple(upper))

    def times(self, points: Any) -> Any:
        """The time column of points (..., columns), in an array or a tensor."""
        return points[..., self.require_time()]

    def at(self, points: np.ndarray, time: Any) -> np.ndarray:
        """The same places at another time."""
        points = points.copy()
        points[..., self.require_time()] = time
        return points

    def holds_times(self, points: np.ndarray) -> np.ndarray:
        return (self.times(points) >= self.start) & (self.times(points) <= self.end)

    def inside(self, points: np.ndarray, slack: Any = 0.0) -> np.ndarray:
        """Whether each point lies in the domain. It may leave the bounding box by `slack`."""
        nearest = np.clip(points, self.lower, self.upper)
        bounded = np.all(np.abs(points - nearest) <= slack, axis=1)
        return bounded if self.shape is None else bounded & self.shape.inside(nearest[:, : self.shape.dim])

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return (1 - unit) * self.lower + unit * self.upper

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        return (points - self.lower) / self.size

    def spread(self, count: int) -> np.ndarray:
        """Points all over the unit box, the same every time."""
        return unit_points(np.random.default_rng(0), count, self.columns)
