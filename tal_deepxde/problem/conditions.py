"""DeepXDE's conditions as terms of the loss: Dirichlet, Neumann, periodic, and any other through its own operator."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..backend.types import ArrayOrTensor, Tensor
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.region import Region
from ..jets import VALUE, JetLayout, layout_for
from ..sampling.placement import (
    EARLY_POWER,
    AtFixedPoints,
    CollocationPoints,
    OnOppositeSides,
    OnRegions,
    OnRegionsForSlopes,
    Placement,
)
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling
from .boundary_data import BoundaryData
from .initial_data import InitialTable
from .point_data import NORMAL, TARGET
from .point_sets import check_point_set
from .terms import Smoothing, Term
from .unwrapping import in_float_type, unwrapped

PointFunction = Callable[[np.ndarray], np.ndarray]

_FIXED_POINTS = {0: 1, 1: 256, 2: 1024}  # of an operator condition on one side, by that side's dimension
_ANY_POINTS = "It must work on any points, as these are drawn afresh. Give values at fixed points as a PointSetBC."


class InitialValues(NamedTuple):
    """The values with which a boundary condition should agree at the initial time, and the size of their range."""

    function: PointFunction | None = None
    size: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition(Term):
    """An initial or boundary condition. The base class itself stands for one that holds nowhere, as in a time slab.

    Attributes:
        source: A copy of the user's own condition, such as a `dde.icbc.DirichletBC`.
        regions: The parts of the domain that its filter selects. A set of points has none.
        on_slopes: Whether it holds a derivative at single points.
    """

    source: dde.icbc.BC
    regions: Sequence[Region]
    on_slopes: bool = False

    @classmethod
    def of(cls, condition: "Condition") -> Self:
        """The same condition, on the same regions, as a term of this class."""
        return cls._with_fields_of(condition)

    @classmethod
    def _with_fields_of(cls, condition: "Condition", **own_fields: object) -> Self:
        names = [field.name for field in fields(Condition) if field.name not in ("points_per_row", "on_slopes")]
        arguments = {name: getattr(condition, name) for name in names}
        arguments.update(own_fields)
        return cls(**arguments)

    @property
    def component(self) -> int:
        """The output that it is on. Under PyTorch a set of points may be on several, and this is the last."""
        component: int | list[int] = getattr(self.source, "component", 0)
        return max(component) if isinstance(component, list) else component

    @property
    def placement(self) -> Placement:
        return OnRegions(self.regions, self.dtype, self.avoid_exclusions)

    def output(self, y: Tensor) -> Tensor:
        """Its own column of the solution y."""
        return y[:, self.component : self.component + 1]

    def prescribed(self, x: np.ndarray, dtype: str | None = None) -> ArrayOrTensor:
        """What the user's function returns, for points of the problem's float type or of the given one."""
        x = x.astype(dtype or self.dtype)
        try:
            return unwrapped(self.source.func)(x, 0, len(x), self.auxiliary_values(self.point_data(x)))
        except (LookupError, ValueError) as error:
            raise SetupError(
                f"The function of {self.name} fails on {len(x)} points: {error!r}. {_ANY_POINTS}"
            ) from error

    def targets(self, x: np.ndarray) -> np.ndarray:
        """The prescribed value at each point, (points,)."""
        if not len(x):
            return np.zeros(0, self.dtype)
        values = ops.to_numpy(self.prescribed(x)).astype(self.dtype)
        if values.size not in (1, len(x)):
            raise SetupError(
                f"The function of {self.name} returned shape {values.shape} for {len(x)} points. "
                f"Return one column, and use one condition for each component. {_ANY_POINTS}"
            )
        return np.broadcast_to(values.ravel(), len(x))

    @cached_property
    def sides(self) -> dict[Region, BoundaryData]:
        """For each of its regions on the boundary, the jumps in time of what it prescribes there."""
        if self.domain.steady:
            return {}
        sides = {}
        for region in self.regions:
            if region.on_the_boundary:
                initial = self._initial_values()
                sides[region] = BoundaryData(self._boundary_data, region, initial.function, initial.size, self.dtype)
        return sides

    def _boundary_data(self, x: np.ndarray) -> np.ndarray:
        """A function of the points that jumps in time whenever the condition does."""
        return self.targets(x)

    def _initial_values(self) -> InitialValues:
        return InitialValues()

    def densified(self, generator: PointGenerator) -> Self:
        """The same condition with more points to choose from, or itself if it needs none."""
        regions = [region.at_more_times(generator.rng) for region in self.regions]
        return self if regions == list(self.regions) else replace(self, regions=regions)


@dataclass(frozen=True, eq=False, kw_only=True)
class DirichletTerm(Condition):
    """The residual u − g of an `IC` or a `DirichletBC`.

    Attributes:
        periodic: The space axes along which the problem is periodic. Initial data are smoothed across those sides.
        initial_condition: For a boundary condition, the initial condition of the same output.
    """

    periodic: Sequence[int] = ()
    initial_condition: "DirichletTerm | None" = None

    @property
    def layout(self) -> JetLayout:
        return VALUE

    @property
    def covers_the_start(self) -> bool:
        """Whether it holds on the whole domain at the initial time, and nowhere else."""
        return len(self.regions) == 1 and self.regions[0].initial and self.regions[0].pool is None

    @cached_property
    def table(self) -> InitialTable | None:
        """Its values on a fine grid, if it covers the start."""
        return InitialTable(self.targets, self.domain, self.periodic) if self.covers_the_start else None

    def _initial_values(self) -> InitialValues:
        initial = self.initial_condition
        if initial is None or initial.table is None:
            return InitialValues()
        return InitialValues(initial.targets, float(np.ptp(initial.table.values)))

    def complete_point_data(self, points: CollocationPoints, smoothing: Smoothing) -> np.ndarray:
        x = points.x
        point_data = self.point_data(x, points.weights)
        if smoothing.blur and self.table is not None:
            point_data[:, TARGET] = self.table.blurred(x, smoothing.blur)
        else:
            point_data[:, TARGET] = self.targets(x)
        if smoothing.ramp:
            for region, rows in points.regions:
                if region in self.sides:
                    point_data[rows, TARGET] = self.sides[region].ramped(x[rows], smoothing.ramp)
        return point_data

    def residuals(self, x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
        return [self.output(y) - point_data[:, TARGET : TARGET + 1]]


@dataclass(frozen=True, eq=False, kw_only=True)
class SlabInitialTerm(DirichletTerm):
    """The initial condition of a later time slab.

    Attributes:
        earlier_solution: That of the slab before, from (points, columns) to (points, outputs).
    """

    earlier_solution: PointFunction

    @classmethod
    def replacing(cls, initial: Condition, domain: Domain, earlier_solution: PointFunction) -> "SlabInitialTerm":
        """What stands in for the user's initial condition on the slab `domain`."""
        start = Region(domain, domain.time)
        return cls._with_fields_of(
            initial, kind="initial", domain=domain, regions=[start], earlier_solution=earlier_solution
        )

    def targets(self, x: np.ndarray) -> np.ndarray:
        return self.earlier_solution(x)[:, self.component]


@dataclass(frozen=True, eq=False, kw_only=True)
class NeumannTerm(Condition):
    """The residual n·∇u − g of a `NeumannBC`."""

    on_slopes: bool = True

    @property
    def layout(self) -> JetLayout:
        return layout_for((axis,) for axis in self.domain.space)

    @property
    def placement(self) -> Placement:
        return OnRegionsForSlopes(self.regions, self.dtype, self.avoid_exclusions)

    def complete_point_data(self, points: CollocationPoints, smoothing: Smoothing) -> np.ndarray:
        point_data = self.point_data(points.x, points.weights)
        point_data[:, TARGET] = self.targets(points.x)
        normals = point_data[:, NORMAL][:, : self.domain.dim]  # a view
        for region, rows in points.regions:
            normals[rows] = region.normals_at(points.x[rows])
        return point_data

    def residuals(self, x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
        gradient = ops.join([dde.grad.jacobian(y, x, i=self.component, j=axis) for axis in self.domain.space], 1)
        normals = point_data[:, NORMAL][:, : self.domain.dim]
        return [ops.sum_over(gradient * normals, 1) - point_data[:, TARGET]]


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicTerm(Condition):
    """The residual of a `PeriodicBC`: u, or its derivative, on the lower side minus that on the upper side."""

    points_per_row: int = 2

    @classmethod
    def of(cls, condition: Condition) -> Self:
        # On the other sides a point is its own partner. A whole side makes the opposite one redundant.
        sides = [region for region in condition.regions if region.axis == condition.source.component_x]
        whole_sides = [region for region in sides if region.pool is None]
        return cls._with_fields_of(condition, regions=whole_sides[:1] or sides)

    @property
    def axis(self) -> int:
        axis: int = self.source.component_x
        return axis

    @property
    def covers_its_sides(self) -> bool:
        return any(region.pool is None for region in self.regions)

    @property
    def layout(self) -> JetLayout:
        return layout_for([(self.axis,) * self.source.derivative_order])

    @property
    def placement(self) -> Placement:
        return OnOppositeSides(self.regions, self.dtype, self.avoid_exclusions, self.domain, self.axis)

    def residuals(self, x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
        if self.source.derivative_order:
            values = dde.grad.jacobian(y, x, i=self.component, j=self.axis)
        else:
            values = self.output(y)
        lower, upper = ops.halves(values)
        return [lower - upper]


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorTerm(Condition):
    """Any other condition, such as a `RobinBC` or an `OperatorBC`. Its residual is what its own `error` returns.

    That method may read the points as a NumPy array while it is traced. So the points are dense, and never move.

    Attributes:
        typed_source: `source`, with its normals and values in the problem's float type.
        fixed: The points.
        even_count: How many of them are spread evenly. Any after those are crowded at early times.
        on_values: Whether the residual depends on the solution's values, and not only on its derivatives.
        initial_state: The outputs' initial values, from (points, columns) to (points, outputs).
    """

    typed_source: dde.icbc.BC
    fixed: np.ndarray
    even_count: int
    on_values: bool = False
    initial_state: PointFunction | None = None

    divisible = False

    @classmethod
    def of(cls, condition: Condition) -> Self:
        source = condition.source
        domain = condition.domain
        if hasattr(source, "points") and hasattr(source, "values"):
            check_point_set(condition.name, np.asarray(source.points), ops.to_numpy(source.values), domain)
        typed_source = in_float_type(source, condition.dtype)
        fixed = _fixed_points(condition, typed_source, early=1.0)
        even_count = len(fixed)
        # At the end of an interval the points lie along time alone, so a second set for the first moments is cheap.
        if domain.dim == 1 and not domain.steady and _is_stock_on_whole_sides(condition):
            fixed = np.vstack([fixed, _fixed_points(condition, typed_source, EARLY_POWER)])
        return cls._with_fields_of(condition, typed_source=typed_source, fixed=fixed, even_count=even_count)

    def densified(self, generator: PointGenerator) -> Self:
        if not self.regions:
            return self
        regions = super().densified(generator).regions
        candidates = OnRegions(regions, self.dtype, self.avoid_exclusions).draw(generator).x
        fixed = np.asarray(self.typed_source.collocation_points(candidates), self.dtype)
        return replace(self, fixed=fixed, even_count=len(fixed))

    @property
    def placement(self) -> Placement:
        # With a value in it, a condition on a slope tells what flows in, and must not count for less beside a layer.
        slope_regions = self.regions if self.on_slopes and not self.on_values else None
        subsampled_regions = self.regions if self.kind == "boundary" else None
        return AtFixedPoints(self.domain, self.fixed, self.even_count, slope_regions, subsampled_regions)

    def residuals(self, x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
        return [self.typed_source.error(self.fixed, x, y, 0, len(self.fixed))]

    def _boundary_data(self, x: np.ndarray, raised_by: float = 0.0) -> np.ndarray:
        """Its residuals if the outputs kept their initial values, with no slopes. Zeros if that cannot be told."""
        if self.initial_state is None:
            return np.zeros(len(x))
        x = x.astype(self.dtype)
        values = (self.initial_state(self.domain.at(x, self.domain.start)) + raised_by).astype(self.dtype)

        def residuals_of_constants(points: Tensor, constants: Tensor) -> Tensor:
            zero = ops.sum_over(ops.library(points).sin(0 * points), 1)[:, None]  # It has every derivative.
            return self.typed_source.error(x, points, constants + zero, 0, len(x))

        with suppress(*CALLING_FAULTS):  # It may work on its own points only.
            residuals = on_arrays(residuals_of_constants)(x, values)
            if len(residuals) == len(x):
                sums: np.ndarray = np.nan_to_num(residuals.reshape(len(x), -1).sum(axis=1), posinf=0, neginf=0)
                return sums
        return np.zeros(len(x))

    def _initial_values(self) -> InitialValues:
        """A residual that depends on the values should be zero at the start. In a later slab it need only go on.

        The size that counts is by how much the residual changes if the outputs are raised by about a tenth.
        """
        if self.initial_state is None or self.data is None or self.even_count == len(self.fixed):
            return InitialValues()
        step = 0.1 * np.abs(self.initial_state(self.domain.at(self.fixed, self.domain.start))).max() + 1e-2
        change = float(np.abs(self._boundary_data(self.fixed, step) - self._boundary_data(self.fixed)).max())
        if self.domain.start > Domain.of(self.data.geom).start:
            return InitialValues(self._boundary_data, change)
        if not change:
            return InitialValues()
        return InitialValues(lambda x: np.zeros(len(x)), change)


def _is_stock_on_whole_sides(condition: Condition) -> bool:
    """Whether it is on whole sides, and surely has one point for each row. A class of the user's may pair them."""
    stock = dde.icbc.RobinBC, dde.icbc.OperatorBC, dde.icbc.DirichletBC, dde.icbc.NeumannBC
    if type(condition.source) not in stock or not condition.regions:
        return False
    return all(region.on_a_side and region.pool is None for region in condition.regions)


def _fixed_points(condition: Condition, typed_source: dde.icbc.BC, early: float) -> np.ndarray:
    """What a condition selects from dense points on its regions or, if it has none, from the user's own points."""
    if condition.regions:
        count = _FIXED_POINTS[min(condition.domain.columns - 1, 2)]
        dense = Sampling(initial=2 * count, boundary=count, early_sides=early)
        placement = OnRegions(condition.regions, condition.dtype, condition.avoid_exclusions)
        candidates = placement.draw(PointGenerator.uniform(condition.domain, dense)).x
    else:
        assert condition.data is not None
        candidates = condition.data.train_x_all
    return np.asarray(typed_source.collocation_points(candidates), condition.dtype)
