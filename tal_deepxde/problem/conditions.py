"""DeepXDE's conditions as terms of the loss."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.region import Region
from ..jets import VALUE, layout_for
from ..sampling.draw import PointGenerator, count_on
from ..sampling.sampler import durations
from ..sampling.settings import Sampling
from .auxiliary import Auxiliary
from .exclusions import off_exclusions
from .initial_data import InitialTable
from .point_data import NORMAL, TARGET
from .point_sets import check_point_set
from .side_data import SideData
from .terms import EXACT, Smoothing, Term
from .unwrapping import in_float_type, unwrapped

_DENSE = {0: 1, 1: 256, 2: 1024}  # points that stay put on a side, by its dimension
_ANY_POINTS = "It must work on any points, as these are drawn afresh. Give values at fixed points as a PointSetBC."


class Condition(Term):
    """A condition on one output, at fresh points of its regions."""

    on_slopes = False  # whether it holds a derivative, at single points

    def __init__(
        self, name: str, data: Any, auxiliary: Auxiliary, domain: Domain, dtype: str, source: Any, regions: list[Region]
    ) -> None:
        super().__init__(name, data, auxiliary, domain, dtype)
        self.source, self.regions = source, regions
        component = getattr(source, "component", 0)
        self.component = max(component) if isinstance(component, list) else component  # PyTorch allows several.
        self.kind = "data"
        if regions:
            initial = isinstance(source, dde.icbc.IC) or all(region.initial for region in regions)
            self.kind = "initial" if initial else "boundary"

    def size(self, sampling: Sampling) -> int:
        return sum(count_on(region, sampling) for region in self.regions) * self.points_per_row

    def points(self, draw: PointGenerator) -> tuple[np.ndarray, np.ndarray]:
        points, weights = [], []
        for region in self.regions:
            if count_on(region, draw.sampling):
                x, weight = draw.on(region)
                points.append(off_exclusions(x, self.data, self.domain, region.axis) if region.pool is None else x)
                weights.append(weight)
        return np.vstack(points).astype(self.dtype), np.concatenate(weights)

    def prescribed(self, x: np.ndarray, dtype: str | None = None) -> Any:
        """What the user's function returns, for points of the problem's float type or of this one."""
        x = x.astype(dtype or self.dtype)
        try:
            return unwrapped(self.source.func)(x, 0, len(x), self.auxiliary_values(self.point_data(x)))
        except (LookupError, ValueError) as error:
            raise SetupError(
                f"The function of {self.name} fails on {len(x)} points: {error!r}. {_ANY_POINTS}"
            ) from error

    def targets(self, x: np.ndarray) -> np.ndarray:
        if not len(x):
            return np.zeros(0, self.dtype)
        values = ops.to_numpy(self.prescribed(x)).astype(self.dtype)
        if values.size not in (1, len(x)):
            raise SetupError(
                f"The function of {self.name} returned shape {values.shape} for {len(x)} points. "
                f"Return one column, and use one condition for each component. {_ANY_POINTS}"
            )
        return np.broadcast_to(values.ravel(), len(x))

    def prescribed_at_rest(self, x: np.ndarray) -> np.ndarray:
        """What changes at the moments at which the condition does."""
        return self.targets(x)

    @cached_property
    def sides(self) -> dict[Region, SideData]:
        """Of each region of the boundary, in time."""
        regions = [] if self.domain.steady else [region for region in self.regions if region.on_the_boundary]
        return {region: SideData(self.prescribed_at_rest, region, *self._initial(), self.dtype) for region in regions}

    def _initial(self) -> tuple[Callable[[np.ndarray], np.ndarray] | None, float]:
        """The initial data with which it should agree, if any, and their range."""
        return None, 0.0

    def output(self, y: Any) -> Any:
        return y[:, self.component : self.component + 1]


class DirichletTerm(Condition):
    """`IC` and `DirichletBC`."""

    layout = VALUE
    periodic: Sequence[int] = ()
    start: "DirichletTerm | None" = None  # the initial condition of the same output

    def _initial(self) -> tuple[Callable[[np.ndarray], np.ndarray] | None, float]:
        if self.start is None or self.start.table is None:
            return super()._initial()
        return self.start.targets, float(np.ptp(self.start.table.values))

    @cached_property
    def table(self) -> InitialTable | None:
        whole = len(self.regions) == 1 and self.regions[0].initial and self.regions[0].pool is None
        return InitialTable(self.targets, self.domain, self.periodic) if whole else None

    def draw(self, draw: PointGenerator, smoothing: Smoothing = EXACT) -> tuple[np.ndarray, np.ndarray]:
        x, weight = self.points(draw)
        point_data = self.point_data(x, weight)
        point_data[:, TARGET] = (
            self.table.blurred(x, smoothing.blur) if smoothing.blur and self.table else self.targets(x)
        )
        start = 0
        for region in self.regions if smoothing.ramp else ():
            rows = slice(start, start := start + count_on(region, draw.sampling))
            if region in self.sides and rows.stop > rows.start:
                point_data[rows, TARGET] = self.sides[region].ramped(x[rows], smoothing.ramp)
        return x, point_data

    def errors(self, x: Any, y: Any, point_data: Any) -> list[Any]:
        return [self.output(y) - point_data[:, TARGET : TARGET + 1]]


class SlabInitialTerm(DirichletTerm):
    """In a later window of time, this stands in for an `IC`: the state at which the window before ended."""

    def __init__(self, initial: DirichletTerm, domain: Domain, state: Callable[[np.ndarray], np.ndarray]) -> None:
        start = Region(domain, domain.time)
        super().__init__(initial.name, initial.data, initial.auxiliary, domain, initial.dtype, initial.source, [start])
        self.state = state

    def targets(self, x: np.ndarray) -> np.ndarray:
        return self.state(x)[:, self.component]


class NeumannTerm(Condition):
    """`NeumannBC`."""

    on_slopes = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.layout = layout_for((axis,) for axis in self.domain.space)

    def draw(self, draw: PointGenerator, smoothing: Smoothing = EXACT) -> tuple[np.ndarray, np.ndarray]:
        x, weight = self.points(draw)
        point_data, start = self.point_data(x, weight * draw.slope_weights(self.regions, x)), 0
        point_data[:, TARGET] = self.targets(x)
        for region in self.regions:
            stop = start + count_on(region, draw.sampling)
            normals = point_data[start:stop, NORMAL][:, : self.domain.dim]
            if region.on_traced_boundary:
                normals[:] = self.domain.boundary.normals_at(x[start:stop, self.domain.space])
            else:
                normals[:, region.across] = 2 * region.side - 1
            start = stop
        return x, point_data

    def errors(self, x: Any, y: Any, point_data: Any) -> list[Any]:
        slopes = ops.join([dde.grad.jacobian(y, x, i=self.component, j=axis) for axis in self.domain.space], 1)
        return [ops.sum_over(slopes * point_data[:, NORMAL][:, : self.domain.dim], 1) - point_data[:, TARGET]]


class PeriodicTerm(Condition):
    """`PeriodicBC`: the first half of the points is on the lower side, the second on the upper."""

    points_per_row = 2

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.axis = self.source.component_x
        self.layout = layout_for([(self.axis,) * self.source.derivative_order])
        # On other sides a point is its own partner. A whole side makes the opposite one redundant.
        sides = [region for region in self.regions if region.axis == self.axis]
        whole = [region for region in sides if region.pool is None]
        self.whole, self.regions = bool(whole), whole[:1] or sides

    def draw(self, draw: PointGenerator, smoothing: Smoothing = EXACT) -> tuple[np.ndarray, np.ndarray]:
        x = np.tile(self.points(draw)[0], (2, 1))
        x[:, self.axis] = np.repeat([self.domain.lower[self.axis], self.domain.upper[self.axis]], len(x) // 2)
        return x, self.point_data(x)

    def errors(self, x: Any, y: Any, point_data: Any) -> list[Any]:
        derivative = self.source.derivative_order
        values = dde.grad.jacobian(y, x, i=self.component, j=self.axis) if derivative else self.output(y)
        lower, upper = ops.halves(values)
        return [lower - upper]


class OperatorTerm(Condition):
    """Any other condition, through its own `error`.

    That may read the points as a NumPy array while it is traced, so they are dense and stay put.
    """

    divisible = on_values = False
    state: Callable[[np.ndarray], np.ndarray] | None = None  # the outputs' initial values, which the problem sets

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if hasattr(self.source, "points") and hasattr(self.source, "values"):
            check_point_set(self.name, np.asarray(self.source.points), ops.to_numpy(self.source.values), self.domain)
        self._typed = in_float_type(self.source, self.dtype)
        self.fixed = self._own_points(1.0)
        self._even = len(self.fixed)  # Any points after these are crowded at early times.
        if self.domain.dim == 1 and not self.domain.steady and self.regions and self._on_whole_sides:
            self.fixed = np.vstack([self.fixed, self._own_points(2.0)])

    @property
    def _on_whole_sides(self) -> bool:
        """And one point for each row: a class of the user's may pair them."""
        stock = type(self.source) in (dde.icbc.RobinBC, dde.icbc.OperatorBC, dde.icbc.DirichletBC, dde.icbc.NeumannBC)
        return stock and all(region.on_a_side and region.pool is None for region in self.regions)

    def _own_points(self, early: float) -> np.ndarray:
        candidates, count = self.data.train_x_all, _DENSE[min(self.domain.columns - 1, 2)]
        if self.regions:
            dense = Sampling(initial=2 * count, boundary=count, early_sides=early)
            candidates = self.points(PointGenerator.uniform(self.domain, dense))[0]
        return np.asarray(self._typed.collocation_points(candidates), self.dtype)

    def size(self, sampling: Sampling) -> int:
        return len(self.fixed)

    def draw(self, draw: PointGenerator, smoothing: Smoothing = EXACT) -> tuple[np.ndarray, np.ndarray]:
        weight = np.where(np.arange(len(self.fixed)) < self._even, 1.0, 1e-12)
        if draw.sampling.early_sides > 1 and self._even < len(self.fixed):
            weight[self._even :] = 2 * durations(
                self.domain.to_unit(self.fixed[self._even :]).clip(0), self.domain, 2.0
            )
        if self.on_slopes and not self.on_values:  # With a value in it, it tells what flows in.
            weight *= draw.slope_weights(self.regions, self.fixed)
        if self.kind == "boundary":
            weight *= draw.some_of(self.regions, self.fixed)
        return self.fixed, self.point_data(self.fixed, weight)

    def prescribed_at_rest(self, x: np.ndarray, raised: float = 0.0) -> np.ndarray:
        """Its errors if the outputs kept their initial values, with no slopes. Zeros if that cannot be told."""
        if self.state is None:
            return np.zeros(len(x))
        x = x.astype(self.dtype)
        values = (self.state(self.domain.at(x, self.domain.start)) + raised).astype(self.dtype)

        def errors(points: Any, flat: Any) -> Any:
            zero = ops.sum_over(ops.library(points).sin(0 * points), 1)[:, None]  # It has every derivative.
            return self._typed.error(x, points, flat + zero, 0, len(x))

        with suppress(*CALLING_FAULTS):  # It may work on its own points only.
            if len(found := on_arrays(errors)(x, values)) == len(x):
                return np.nan_to_num(found.reshape(len(x), -1).sum(axis=1), posinf=0, neginf=0)
        return np.zeros(len(x))

    def _initial(self) -> tuple[Callable[[np.ndarray], np.ndarray] | None, float]:
        """One that holds a value should be met at the start. A later window need only go on from the one before."""
        if self.state is None or self._even == len(self.fixed):
            return None, 0.0
        step = 0.1 * np.abs(self.state(self.domain.at(self.fixed, self.domain.start))).max() + 1e-2
        effect = np.abs(self.prescribed_at_rest(self.fixed, step) - self.prescribed_at_rest(self.fixed)).max()
        if self.domain.start > Domain.of(self.data.geom).start:
            return self.prescribed_at_rest, float(effect)
        return (lambda x: np.zeros(len(x)), float(effect)) if effect else (None, 0.0)

    def errors(self, x: Any, y: Any, point_data: Any) -> list[Any]:
        return [self._typed.error(self.fixed, x, y, 0, len(self.fixed))]
