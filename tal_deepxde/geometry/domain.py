"""The domain of a problem. Its columns are DeepXDE's: those of the geometry, then time if there is any."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import SetupError
from .points import unit_points

if TYPE_CHECKING:
    from .boundary import Boundary

MAX_PARAMETERS = 4
_WIDE = 4  # A parameter whose ends differ by this factor is measured by its logarithm.


@dataclass(frozen=True)
class Domain:
    """Each column is time, a parameter, or else space. The unit box is its bounding box's image on [0, 1].

    With parameters, it is that of a family.
    """

    lower: tuple[float, ...]  # the corners of the bounding box
    upper: tuple[float, ...]
    time: int | None = None  # its column, or None if the problem is steady
    parameters: tuple[int, ...] = ()  # the columns of the geometry by which nothing is differentiated
    shape: Any = field(default=None, compare=False, repr=False)  # DeepXDE's geometry, in space. None fills the box.

    @classmethod
    def in_time(cls, lower: Any, upper: Any, shape: Any = None) -> "Domain":
        """From corners that end with time."""
        return cls(tuple(map(float, lower)), tuple(map(float, upper)), len(lower) - 1, shape=shape)

    @classmethod
    def of(cls, geometry: Any) -> "Domain":
        from ..backend import dde
        from .primitives import bounds_of

        if isinstance(geometry, Domain):
            return geometry
        if isinstance(geometry, dde.geometry.GeometryXTime):
            shape = geometry.geometry
            while isinstance(shape, dde.geometry.GeometryXTime):  # That is how a shape gets a parameter.
                shape = shape.geometry
            lower, upper = bounds_of(geometry)
            domain = cls.in_time(lower, upper, shape)
            return replace(domain, parameters=tuple(range(shape.dim, domain.columns - 1)))
        if not isinstance(geometry, dde.geometry.Geometry):
            raise SetupError(f"The geometry is a {type(geometry).__name__}. Give one from dde.geometry.")
        lower, upper = (tuple(map(float, corner)) for corner in bounds_of(geometry))
        return cls(lower, upper, shape=geometry)

    def differentiated_by(self, columns: Collection[int]) -> "Domain":
        """With the other columns as parameters, as far as the shape stays the same along them."""
        from .boundary import box_between
        from .products import section_of

        space, times = [k for k in self.space if k in columns], sorted(set(columns) - set(self.space))
        if len(times) > 1:
            raise SetupError(f"pde differentiates by two TimeDomains, columns {times}. Make one a side of the shape.")
        if not columns or (not space and not self.is_box):
            return self
        if not space:  # An ODE: its time counts as space.
            space, shape, times = times, box_between([self.lower[times[0]]], [self.upper[times[0]]]), []
        elif space == self.space or (shape := section_of(self.shape, space)) is None:
            space, shape = self.space, self.shape
        parameters = tuple(k for k in range(self.columns) if k not in space + times)
        return replace(self, time=times[0] if times else None, parameters=parameters, shape=shape)

    def supported(self) -> "Domain":
        """Itself, if problems on it can be solved."""
        kind = type(self.shape).__name__
        if self.dim > 3:
            raise SetupError(f"The geometry is a {kind} in {self.dim} dimensions. TAL takes up to three, and time.")
        if len(self.parameters) > MAX_PARAMETERS:
            raise SetupError(
                f"pde differentiates by none of columns {self.parameters}, so they are parameters. TAL takes up to "
                f"{MAX_PARAMETERS}: fix some of them."
            )
        return self.bounded()

    def bounded(self) -> "Domain":
        """Itself, if points can be drawn in it."""
        from ..backend import dde

        if isinstance(self.shape, dde.geometry.PointCloud):
            raise SetupError("The geometry is a PointCloud, which has no inside. Give its shape, as a Polygon.")
        if not np.all(np.isfinite(self.size) & (self.size > 0)):
            raise SetupError(f"The domain runs from {self.lower} to {self.upper}. Give finite, increasing bounds.")
        return self

    def require_time(self) -> int:
        """The column of time, for what has no meaning without it."""
        if self.time is None:
            raise SetupError("This needs time, and the problem is steady. Use it on a dde.data.TimePDE.")
        return self.time

    @property
    def steady(self) -> bool:
        """An ODE on a `TimeDomain` is steady too: its one column counts as space."""
        return self.time is None

    @cached_property
    def is_box(self) -> bool:
        from ..backend import dde
        from .primitives import is_stock

        boxes = dde.geometry.Interval, dde.geometry.Hypercube
        return self.shape is None or (isinstance(self.shape, boxes) and is_stock(self.shape))

    @property
    def supports_moving_mesh(self) -> bool:
        """A moving mesh needs time, an interval or a rectangle, and no parameters."""
        return not self.steady and self.is_box and self.dim < 3 and not self.parameters

    @cached_property
    def boundary(self) -> "Boundary":
        from .boundary import boundary_of, box_between

        return boundary_of(self.shape or box_between(self.spatial.lower, self.spatial.upper))

    @cached_property
    def volume_fraction(self) -> float:
        """The shape's share of its bounding box."""
        if self.is_box:
            return 1.0
        share = self.inside(self.from_unit(unit_points(np.random.default_rng(0), 2**14, self.columns))).mean()
        if share < 2e-3:
            raise SetupError(f"The geometry fills {share:.1%} of its bounding box. Give one that fills 0.2% or more.")
        return float(share)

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
    def nontemporal_dim(self) -> int:
        """The dimensions besides time over which points must spread. Training treats more than three as three."""
        return min(self.dim + len(self.parameters), 3)

    @cached_property
    def logarithmic(self) -> list[int]:
        """The parameters that span a wide range."""
        return [k for k in self.parameters if 0 < _WIDE * self.lower[k] <= self.upper[k]]

    @property
    def ranges_in_words(self) -> str:
        return ", ".join(f"column {k} from {self.lower[k]:g} to {self.upper[k]:g}" for k in self.parameters)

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
        """Of time. A steady problem is one window, from 0 to 1."""
        return (0.0, 1.0) if self.time is None else (self.lower[self.time], self.upper[self.time])

    @property
    def start(self) -> float:
        return self.span[0]

    @property
    def end(self) -> float:
        return self.span[1]

    @property
    def duration(self) -> float:
        return self.end - self.start

    def on_slab(self, start: float, end: float) -> "Domain":
        if self.steady:
            return self
        lower, upper = self.at(np.array([self.lower, self.upper], float), [start, end]).tolist()
        return replace(self, lower=tuple(lower), upper=tuple(upper))

    @cached_property
    def spatial(self) -> "Domain":
        """Its space alone."""
        lower, upper = (tuple(corner[axis] for axis in self.space) for corner in (self.lower, self.upper))
        return self if self.dim == self.columns else Domain(lower, upper, shape=self.shape)

    def times(self, points: Any) -> Any:
        """The time column of points (..., columns), in an array or a tensor."""
        return points[..., self.require_time()]

    def at(self, points: np.ndarray, time: Any) -> np.ndarray:
        """The same places at another time."""
        points = points.copy()
        if self.time is not None:
            points[..., self.time] = time
        return points

    def _corners_for(self, points: np.ndarray) -> np.ndarray:
        """The bounding box, widened to hold its own corners once they are rounded as these points are."""
        exact = np.array([self.lower, self.upper])
        rounded = exact.astype(np.result_type(points, np.float32))
        return np.array([np.minimum(exact, rounded)[0], np.maximum(exact, rounded)[1]])

    def holds_times(self, points: np.ndarray) -> np.ndarray:
        if self.steady:
            return np.ones(len(points), bool)
        start, end = self.times(self._corners_for(points))
        return (self.times(points) >= start) & (self.times(points) <= end)

    def inside(self, points: np.ndarray, slack: Any = 0.0) -> np.ndarray:
        """Whether each point lies in the domain. It may leave the bounding box by `slack`."""
        nearest = np.clip(points, *self._corners_for(points))
        bounded = np.all(np.abs(points - nearest) <= slack, axis=1)
        return bounded if self.is_box else bounded & np.ravel(self.shape.inside(nearest[:, self.space]))

    def normals_at(self, points: np.ndarray) -> np.ndarray:
        """The outward unit normals (points, columns) at points of the boundary in space."""
        normals = np.zeros(points.shape)
        if not self.is_box:
            normals[:, self.space] = self.boundary.normals_at(points[:, self.space])
            return normals
        from_middle = self.spatial.to_unit(points[:, self.space]) - 0.5
        rows, axes = np.arange(len(points)), np.abs(from_middle).argmax(axis=1)
        normals[rows, np.take(self.space, axes)] = np.sign(from_middle[rows, axes])
        return normals

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        points = (1 - unit) * self.lower + unit * self.upper
        for k in self.logarithmic:
            points[..., k] = self.lower[k] ** (1 - unit[..., k]) * self.upper[k] ** unit[..., k]
        return points

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        unit = (points - self.lower) / self.size
        for k in self.logarithmic:
            unit[..., k] = np.log(points[..., k] / self.lower[k]) / np.log(self.upper[k] / self.lower[k])
        return unit

    def even_points(self, count: int) -> np.ndarray:
        """`uniform` points that are the same every time."""
        return self.uniform(np.random.default_rng(0), count)

    def uniform(self, rng: np.random.Generator, count: int, sequence: str = "sobol") -> np.ndarray:
        """Points of the unit box, all over the shape."""
        if self.is_box:
            return unit_points(rng, count, self.columns, sequence)
        found = np.zeros((0, self.columns))
        while len(found) < count:  # Any start of a Sobol set is evenly spread, and that of a lattice is not.
            unit = unit_points(
                rng, round(1.1 * count / self.volume_fraction) + 8, self.columns, sequence.replace("lattice", "sobol")
            )
            found = np.vstack([found, unit[self.inside(self.from_unit(unit))]])
        return found[:count]
