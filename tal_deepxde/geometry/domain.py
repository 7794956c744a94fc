"""The domain of a problem. Its columns are DeepXDE's: those of the geometry, and then time if there is any.

Whatever needs DeepXDE is imported inside the methods, so that importing this module does not load a framework.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SetupError
from .points import unit_points

if TYPE_CHECKING:
    from ..backend import dde
    from ..backend.types import ArrayOrTensor
    from .boundary import Boundary

MAX_DIMENSIONS = 10
MAX_PARAMETERS = 4
# A positive parameter whose ends differ by at least this factor is mapped to the unit box by its logarithm.
_LOGARITHMIC_RATIO = 4
# The number of points from which a shape's volume is estimated.
_VOLUME_POINTS = 2**14
# Points are drawn in a shape by rejection, which is too wasteful below this fraction of the bounding box.
_MIN_VOLUME_FRACTION = 2e-3


@dataclass(frozen=True)
class Domain:
    """The set of points on which a problem is posed, and the role of each column: space, time or a parameter.

    A domain with parameters is that of a family. The unit box is the image of the bounding box on [0, 1].

    Attributes:
        lower: The lower corner of the bounding box.
        upper: Its upper corner.
        time: The column of time, or None if the problem is steady.
        parameters: The columns of the geometry by which nothing is differentiated.
        shape: DeepXDE's geometry in space alone, or in a loaded model its `Boundary`. None fills the bounding box.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    time: int | None = None
    parameters: tuple[int, ...] = ()
    shape: "dde.geometry.Geometry" = field(default=None, compare=False, repr=False)

    # Making and checking a domain

    @classmethod
    def in_time(
        cls, lower: Collection[float], upper: Collection[float], shape: "dde.geometry.Geometry | None" = None
    ) -> "Domain":
        """Make a domain from the corners of its bounding box, whose last column is time."""
        return cls(_floats(lower), _floats(upper), time=len(lower) - 1, shape=shape)

    @classmethod
    def of(cls, geometry: "dde.geometry.Geometry | Domain") -> "Domain":
        """Make the domain of one of DeepXDE's geometries. A domain is returned as it is."""
        from ..backend import dde
        from .primitives import bounds_of

        if isinstance(geometry, Domain):
            return geometry
        if isinstance(geometry, dde.geometry.GeometryXTime):
            # A user gives a shape a parameter by nesting one GeometryXTime in another.
            shape = geometry.geometry
            while isinstance(shape, dde.geometry.GeometryXTime):
                shape = shape.geometry
            lower, upper = bounds_of(geometry)
            domain = cls.in_time(lower, upper, shape)
            return replace(domain, parameters=tuple(range(shape.dim, domain.columns - 1)))
        if not isinstance(geometry, dde.geometry.Geometry):
            raise SetupError(f"The geometry is a {type(geometry).__name__}. Give one from dde.geometry.")
        lower, upper = bounds_of(geometry)
        return cls(_floats(lower), _floats(upper), shape=geometry)

    def differentiated_by(self, columns: Collection[int]) -> "Domain":
        """Return the domain of a PDE that differentiates by these columns alone, so that the others are parameters.

        Columns of the geometry stay space if the shape changes along them.
        """
        from .primitives import box_between
        from .products import section_of

        space = [column for column in self.space if column in columns]
        times = sorted(set(columns) - set(self.space))
        if len(times) > 1:
            raise SetupError(f"pde differentiates by two TimeDomains, columns {times}. Make one a side of the shape.")
        if not columns or (not space and not self.is_box):
            return self
        if not space:
            # This is an ODE, whose time counts as space.
            interval = box_between([self.lower[times[0]]], [self.upper[times[0]]])
            return self._with_roles(space=times, time=None, shape=interval)
        time = times[0] if times else None
        section = None if space == self.space else section_of(self.shape, space)
        if section is None:
            return self._with_roles(self.space, time, self.shape)
        return self._with_roles(space, time, section)

    def _with_roles(self, space: list[int], time: int | None, shape: "dde.geometry.Geometry") -> "Domain":
        """Return the domain in the same bounding box, with every column besides space and time as a parameter."""
        parameters = tuple(column for column in range(self.columns) if column not in space and column != time)
        return replace(self, time=time, parameters=parameters, shape=shape)

    def supported(self) -> "Domain":
        """Return this domain if problems on it can be solved, and raise `SetupError` otherwise."""
        from ..backend import dde
        from .primitives import is_stock

        geometry = f"The geometry is a {type(self.shape).__name__} in {self.dim} dimensions."
        if self.dim > MAX_DIMENSIONS:
            raise SetupError(f"{geometry} TAL takes up to {MAX_DIMENSIONS}, and time.")
        is_a_ball = isinstance(self.shape, dde.geometry.Hypersphere) and is_stock(self.shape)
        if not self.can_be_meshed and not (self.is_box or is_a_ball):
            raise SetupError(f"{geometry} Beyond three, give a Hypercube or a Hypersphere.")
        if not self.can_be_meshed and self.parameters:
            raise SetupError(f"{geometry} A family may have up to three: fix {self.ranges_in_words}.")
        if len(self.parameters) > MAX_PARAMETERS:
            raise SetupError(
                f"pde differentiates by none of columns {self.parameters}, so they are parameters. TAL takes up to "
                f"{MAX_PARAMETERS}: fix some of them."
            )
        return self.bounded()

    def bounded(self) -> "Domain":
        """Return this domain if points can be drawn in it, and raise `SetupError` otherwise."""
        from ..backend import dde

        if isinstance(self.shape, dde.geometry.PointCloud):
            raise SetupError("The geometry is a PointCloud, which has no inside. Give its shape, as a Polygon.")
        if not np.all(np.isfinite(self.size) & (self.size > 0)):
            raise SetupError(f"The domain runs from {self.lower} to {self.upper}. Give finite, increasing bounds.")
        return self

    # The columns

    @property
    def columns(self) -> int:
        """The number of columns."""
        return len(self.lower)

    @property
    def space(self) -> list[int]:
        """The columns of space."""
        return [column for column in range(self.columns) if column != self.time and column not in self.parameters]

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return len(self.space)

    @property
    def nontemporal_dim(self) -> int:
        """The dimensions besides time that points must cover. Training treats more than three as three."""
        return min(self.dim + len(self.parameters), 3)

    @cached_property
    def logarithmic(self) -> list[int]:
        """The columns of the parameters whose range is so wide that the unit box holds their logarithm."""
        return [k for k in self.parameters if 0 < _LOGARITHMIC_RATIO * self.lower[k] <= self.upper[k]]

    @property
    def ranges_in_words(self) -> str:
        """The parameters' ranges, for a message."""
        return ", ".join(f"column {k} from {self.lower[k]:g} to {self.upper[k]:g}" for k in self.parameters)

    @property
    def names(self) -> list[str]:
        """The name of each column, for a message or a plot: x, y, z, t, or else its number."""
        names = dict(zip(self.space, space_names(self.dim), strict=True))
        if self.time is not None:
            names[self.time] = "t"
        return [names.get(column, f"column {column}") for column in range(self.columns)]

    def in_words(self, point: np.ndarray, columns: Collection[int] | None = None) -> str:
        """A point's coordinates along these columns, or along all, for a message: "x = 0.5, t = 1"."""
        columns = range(self.columns) if columns is None else columns
        return ", ".join(f"{self.names[column]} = {point[column]:.4g}" for column in columns)

    @property
    def size(self) -> np.ndarray:
        """The side of the bounding box along each column."""
        return np.subtract(self.upper, self.lower)

    # Space

    @property
    def lengths(self) -> np.ndarray:
        """The side of the bounding box along each column of space."""
        return self.size[self.space]

    @cached_property
    def spatial(self) -> "Domain":
        """The domain in space alone, without time and parameters."""
        if self.dim == self.columns:
            return self
        lower = tuple(self.lower[column] for column in self.space)
        upper = tuple(self.upper[column] for column in self.space)
        return Domain(lower, upper, shape=self.shape)

    @cached_property
    def is_box(self) -> bool:
        """Whether the shape is known to fill its bounding box."""
        from ..backend import dde
        from .primitives import is_stock

        if self.shape is None:
            return True
        return isinstance(self.shape, (dde.geometry.Interval, dde.geometry.Hypercube)) and is_stock(self.shape)

    @property
    def can_be_meshed(self) -> bool:
        """Whether its space has at most three dimensions. Beyond that, cells would be too many."""
        return self.dim <= 3

    def require_cells(self, what: str) -> None:
        """Raise `SetupError` if it has too many dimensions for something that needs cells."""
        if not self.can_be_meshed:
            raise SetupError(f"{what} takes up to three dimensions, and this has {self.dim}. Use model.predict.")

    @property
    def supports_moving_mesh(self) -> bool:
        """Whether it has what a moving mesh needs: time, an interval or a rectangle, and no parameters."""
        return not self.steady and self.is_box and self.dim < 3 and not self.parameters

    @cached_property
    def boundary(self) -> "Boundary":
        """The boundary in space, as points with their outward normals."""
        from .primitives import box_between
        from .tracing import boundary_of

        return boundary_of(self.shape or box_between(self.spatial.lower, self.spatial.upper))

    @cached_property
    def volume_fraction(self) -> float:
        """The fraction of its bounding box that the shape fills, by quasi-Monte Carlo integration."""
        if self.is_box:
            return 1.0
        unit = unit_points(np.random.default_rng(0), _VOLUME_POINTS, self.columns)
        share = self.inside(self.from_unit(unit)).mean()
        if share < _MIN_VOLUME_FRACTION:
            raise SetupError(f"The geometry fills {share:.1%} of its bounding box. Give one that fills 0.2% or more.")
        return float(share)

    def normals_at(self, points: np.ndarray) -> np.ndarray:
        """Return the outward unit normals (n, columns) at points (n, columns) of the boundary in space."""
        places = points[:, self.space]
        normals = np.zeros(points.shape)
        if not self.is_box:
            normals[:, self.space] = self.boundary.normals_at(places)
            return normals
        # A box needs no tracing: a point lies on the side towards which it is furthest from the centre.
        from_centre = self.spatial.to_unit(places) - 0.5
        rows = np.arange(len(points))
        axes = np.abs(from_centre).argmax(axis=1)
        normals[rows, np.take(self.space, axes)] = np.sign(from_centre[rows, axes])
        return normals

    # Time

    @property
    def steady(self) -> bool:
        """Whether there is no time. An ODE on a `TimeDomain` is steady too, as its one column counts as space."""
        return self.time is None

    def require_time(self) -> int:
        """Return the column of time, for what has no meaning without it. A steady domain raises `SetupError`."""
        if self.time is None:
            raise SetupError("This needs time, and the problem is steady. Use it on a dde.data.TimePDE.")
        return self.time

    @property
    def span(self) -> tuple[float, float]:
        """The initial and the final time. A steady problem counts as one time slab, from 0 to 1."""
        if self.time is None:
            return 0.0, 1.0
        return self.lower[self.time], self.upper[self.time]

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
        """Return the domain on the time slab from `start` to `end`. A steady one stays as it is."""
        if self.steady:
            return self
        corners = np.array([self.lower, self.upper], float)
        lower, upper = self.at(corners, [start, end]).tolist()
        return replace(self, lower=tuple(lower), upper=tuple(upper))

    def times(self, points: "ArrayOrTensor") -> "ArrayOrTensor":
        """Return the time of each of the points (..., columns)."""
        return points[..., self.require_time()]

    def at(self, points: np.ndarray, time: ArrayLike) -> np.ndarray:
        """Copy the points (..., columns) and move them to another time, if there is time."""
        moved = points.copy()
        if self.time is not None:
            moved[..., self.time] = time
        return moved

    # Points

    def holds_times(self, points: np.ndarray) -> np.ndarray:
        """Mark the points (n, columns) whose time lies within the span."""
        if self.steady:
            return np.ones(len(points), bool)
        start, end = self.times(self._corners_for(points))
        times = self.times(points)
        within: np.ndarray = (times >= start) & (times <= end)
        return within

    def inside(self, points: np.ndarray, slack: float | np.ndarray = 0.0) -> np.ndarray:
        """Mark the points (n, columns) that lie in the domain. They may leave the bounding box by `slack`."""
        lower, upper = self._corners_for(points)
        clipped = np.clip(points, lower, upper)
        in_box: np.ndarray = np.all(np.abs(points - clipped) <= slack, axis=1)
        if self.is_box:
            return in_box
        in_shape = np.ravel(self.shape.inside(clipped[:, self.space]))
        in_domain: np.ndarray = in_box & in_shape
        return in_domain

    def _corners_for(self, points: np.ndarray) -> np.ndarray:
        """Return the bounding box (2, columns), widened to hold its corners when rounded to the points' float type."""
        exact = np.array([self.lower, self.upper])
        rounded = exact.astype(np.result_type(points, np.float32))
        lower = np.minimum(exact[0], rounded[0])
        upper = np.maximum(exact[1], rounded[1])
        return np.array([lower, upper])

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Map points (..., columns) from the unit box to the bounding box. Corners map exactly to corners."""
        points: np.ndarray = (1 - unit) * self.lower + unit * self.upper
        for k in self.logarithmic:
            points[..., k] = self.lower[k] ** (1 - unit[..., k]) * self.upper[k] ** unit[..., k]
        return points

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        """Map points (..., columns) from the bounding box to the unit box."""
        unit: np.ndarray = (points - self.lower) / self.size
        for k in self.logarithmic:
            unit[..., k] = np.log(points[..., k] / self.lower[k]) / np.log(self.upper[k] / self.lower[k])
        return unit

    def even_points(self, count: int) -> np.ndarray:
        """Return `uniform` points of the unit box that are the same at every call."""
        return self.uniform(np.random.default_rng(0), count)

    def uniform(self, rng: np.random.Generator, count: int, sequence: str = "sobol") -> np.ndarray:
        """Draw points of the unit box (count, columns), uniformly over the shape. See `unit_points` for `sequence`."""
        if self.is_box:
            return unit_points(rng, count, self.columns, sequence)
        # Rejection sampling keeps only the first points. Those of a Sobol set are evenly spread, but not a lattice's.
        if sequence == "lattice":
            sequence = "sobol"
        accepted = np.zeros((0, self.columns))
        while len(accepted) < count:
            # With a few to spare, one round nearly always suffices.
            proposal_count = round(1.1 * count / self.volume_fraction) + 8
            proposals = unit_points(rng, proposal_count, self.columns, sequence)
            inside = self.inside(self.from_unit(proposals))
            accepted = np.vstack([accepted, proposals[inside]])
        return accepted[:count]


def space_names(dim: int) -> list[str]:
    """The names of the columns of a space that come first: x, y, z, and then their numbers."""
    return [*"xyz", *(f"column {column}" for column in range(3, dim))][:dim]


def _floats(corner: Collection[float]) -> tuple[float, ...]:
    return tuple(map(float, corner))
