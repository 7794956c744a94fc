"""DeepXDE's conditions as terms of the loss."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.variables import reads_an_unknown
from ..errors import SetupError
from ..jets import VALUE, streams_for
from .box import Box
from .extras import AUXILIARY, NORMAL, TARGET
from .initial_data import InitialTable
from .live import Live
from .regions import Region, find_regions
from .sampling import Draw, Sampling
from .side_data import SideData
from .terms import Term


class Condition(Term):
    """A condition on one output, at fresh points of its regions."""

    def __init__(self, name: str, data: Any, box: Box, dtype: str, source: Any, regions: list[Region]) -> None:
        super().__init__(name, data, box, dtype)
        self.source, self.regions = source, regions
        component = getattr(source, "component", 0)
        self.component = max(component) if isinstance(component, list) else component  # PyTorch allows several.
        self.kind = "data"
        if regions:
            initial = isinstance(source, dde.icbc.IC) or all(region.initial for region in regions)
            self.kind = "initial" if initial else "boundary"

    def size(self, sampling: Sampling) -> int:
        return sum(region.size(sampling) for region in self.regions) * self.points_per_row

    def points(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        parts = [region.draw(draw) for region in self.regions if region.size(draw.sampling)]
        return np.vstack([x for x, _ in parts]).astype(self.dtype), np.concatenate([w for _, w in parts])

    def prescribed(self, x: np.ndarray) -> Any:
        """What the user's function returns.

        DeepXDE wraps it twice: to round it to the default float type and, under PyTorch, to cache it by `id(x)`,
        which a new array of points may inherit from an old one.
        """
        x, function = x.astype(self.dtype), self.source.func
        auxiliary = self.extras(x)[:, AUXILIARY:]
        if (plain := getattr(getattr(function, "__wrapped__", None), "__wrapped__", None)) is None:
            return function(x, 0, len(x), auxiliary)
        values = plain(x, auxiliary) if dde.utils.get_num_args(plain) == 2 else plain(x)
        return values.now() if isinstance(values, Live) else values

    def targets(self, x: np.ndarray) -> np.ndarray:
        values = ops.to_numpy(self.prescribed(x)).astype(self.dtype)
        if values.size not in (1, len(x)):
            raise SetupError(
                f"The function of {self.name} returned shape {values.shape} for {len(x)} points. "
                "Return one column, and use one condition for each component."
            )
        return np.broadcast_to(values.ravel(), len(x))

    def output(self, y: Any) -> Any:
        return y[:, self.component : self.component + 1]


class Value(Condition):
    """`IC` and `DirichletBC`."""

    streams = VALUE
    periodic: Sequence[int] = ()
    start: "Value | None" = None  # the initial condition of the same output

    @cached_property
    def sides(self) -> dict[Region, SideData]:
        initial, size = None, 0.0
        if self.start is not None and self.start.table is not None:
            initial, size = self.start.targets, float(np.ptp(self.start.table.values))
        return {r: SideData(self.targets, r, initial, size, self.dtype) for r in self.regions if r.on_a_side}

    @cached_property
    def table(self) -> InitialTable | None:
        whole = len(self.regions) == 1 and self.regions[0].initial and self.regions[0].pool is None
        return InitialTable(self.targets, self.box, self.periodic) if whole else None

    def draw(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        x, weight = self.points(draw)
        extras = self.extras(x, weight)
        extras[:, TARGET] = self.table.blurred(x, draw.blur) if draw.blur and self.table else self.targets(x)
        start = 0
        for region in self.regions if draw.ramp else ():
            rows = slice(start, start := start + region.size(draw.sampling))
            if region in self.sides and rows.stop > rows.start:
                extras[rows, TARGET] = self.sides[region].ramped(x[rows], draw.ramp)
        return x, extras

    def errors(self, x: Any, y: Any, extras: Any) -> list[Any]:
        return [self.output(y) - extras[:, TARGET : TARGET + 1]]


class HandedOn(Value):
    """In a later window of time, this stands in for an `IC`: the state at which the window before ended."""

    def __init__(self, initial: Value, box: Box, state: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(initial.name, initial.data, box, initial.dtype, initial.source, [Region(box, box.dim)])
        self.state = state

    def targets(self, x: np.ndarray) -> np.ndarray:
        return self.state(x)[:, self.component]


class Observations(Value):
    """`PointSetBC`.

    Attributes:
        given_noise: The standard deviation of its readings, if the user has stated it.
        trust: Each reading's weight, which is below one for a wild one.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.places, values = np.asarray(self.source.points), np.ravel(ops.to_numpy(self.source.values))
        if values.size not in (1, len(self.places)):
            raise SetupError(
                f"{self.name} has {values.size} values for {len(self.places)} points. Give one for each point."
            )
        if self.places.shape[1:] != (self.box.dim + 1,):
            raise SetupError(
                f"{self.name} has points of shape {self.places.shape}. Give a row for each: space, then time."
            )
        self.values = np.broadcast_to(values, len(self.places))
        self.given_noise: float | None = None
        self.trust = np.ones(len(self.places))
        self._check_rows()

    def _check_rows(self) -> None:
        unit = self.box.to_unit(self.places)
        rounding = 1e-6 + 2 * np.spacing(np.abs(self.places)) / self.box.size
        faults = {
            "NaN or infinity": ~np.isfinite(self.values) | ~np.isfinite(unit).all(axis=1),
            f"a point outside the domain, {self.box.lower} to {self.box.upper},": (
                np.abs(unit - 0.5) > 0.5 + rounding
            ).any(axis=1),
        }
        for fault, mask in faults.items():
            if len(rows := np.flatnonzero(mask)):
                more = f" and {len(rows) - 1} more" * (len(rows) > 1)
                raise SetupError(
                    f"{self.name} has {fault} in row {rows[0]}{more}, counting from 0: value {self.values[rows[0]]:g} "
                    f"at {self.places[rows[0]].tolist()}. Correct such rows, or leave them out."
                )

    def size(self, sampling: Sampling) -> int:
        return len(self.places)

    def points(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        return self.places.astype(self.dtype), self.trust

    def targets(self, x: np.ndarray) -> np.ndarray:
        return self.values

    @property
    def plausible(self) -> np.ndarray:
        """The values, with the few that lie far from the rest drawn in."""
        low, high = np.quantile(self.values, [0.03, 0.97])
        return np.clip(self.values, 2 * low - high, 2 * high - low) if high > low else self.values


class Flux(Condition):
    """`NeumannBC`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.streams = streams_for((axis,) for axis in range(self.box.dim))

    def draw(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        x, weight = self.points(draw)
        extras, start = self.extras(x, weight), 0
        extras[:, TARGET] = self.targets(x)
        for region in self.regions:
            stop = start + region.size(draw.sampling)
            extras[start:stop, NORMAL][:, region.axis] = 2 * region.side - 1
            start = stop
        return x, extras

    def errors(self, x: Any, y: Any, extras: Any) -> list[Any]:
        dim = self.box.dim
        gradient = dde.grad.jacobian(y, x, i=self.component)[:, :dim]
        return [ops.sum_over(gradient * extras[:, NORMAL][:, :dim], 1) - extras[:, TARGET]]


class Periodic(Condition):
    """`PeriodicBC`: the first half of the points is on the lower side, the second on the upper."""

    points_per_row = 2

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.axis = self.source.component_x
        self.streams = streams_for([(self.axis,) * self.source.derivative_order])
        # On other sides a point is its own partner. A whole side makes the opposite one redundant.
        sides = [region for region in self.regions if region.axis == self.axis]
        whole = [region for region in sides if region.pool is None]
        self.whole, self.regions = bool(whole), whole[:1] or sides

    def draw(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        x = np.tile(self.points(draw)[0], (2, 1))
        x[:, self.axis] = np.repeat([self.box.lower[self.axis], self.box.upper[self.axis]], len(x) // 2)
        return x, self.extras(x)

    def errors(self, x: Any, y: Any, extras: Any) -> list[Any]:
        derivative = self.source.derivative_order
        values = dde.grad.jacobian(y, x, i=self.component, j=self.axis) if derivative else self.output(y)
        lower, upper = ops.halves(values)
        return [lower - upper]


class Opaque(Condition):
    """Any other condition, through its own `error`.

    That may read the points as a NumPy array while it is traced, so they are dense and stay put.
    """

    divisible = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        candidates = self.data.train_x_all
        if self.regions:
            dense = replace(Sampling(), initial=512 * self.box.dim**2, boundary=256 * self.box.dim**2)
            candidates = self.points(Draw(np.random.default_rng(0), dense, self.box.dim))[0]
        self.fixed = np.asarray(self.source.collocation_points(candidates), self.dtype)

    def size(self, sampling: Sampling) -> int:
        return len(self.fixed)

    def draw(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        return self.fixed, self.extras(self.fixed)

    def errors(self, x: Any, y: Any, extras: Any) -> list[Any]:
        return [self.source.error(self.fixed, x, y, 0, len(self.fixed))]


def _behaves_like(source: Any, *classes: type) -> bool:
    """True for subclasses too, unless they change the points or the error."""
    return any(
        isinstance(source, cls)
        and all(getattr(type(source), m) is getattr(cls, m) for m in ("error", "collocation_points"))
        for cls in classes
    )


def _has_constant_targets(condition: Condition) -> bool:
    """False if the targets depend on a `dde.Variable`, which must then be in the graph."""
    x = condition.regions[0].draw(Draw(np.random.default_rng(0), Sampling(), condition.box.dim))[0]
    return not reads_an_unknown(lambda: condition.prescribed(x))


def as_term(index: int, source: Any, data: Any, box: Box, dtype: str) -> Condition:
    name = f"condition {index} ({type(source).__name__})"
    regions = find_regions(source, data, box, dtype) if hasattr(source, "filter") else []
    arguments = name, data, box, dtype, source, regions
    on_sides = all(region.on_a_side for region in regions)
    term: Condition | None = None
    one_output = not isinstance(getattr(source, "component", 0), list)
    if _behaves_like(source, dde.icbc.PointSetBC) and one_output and not reads_an_unknown(lambda: source.values + 0):
        term = Observations(*arguments)
    elif regions and _behaves_like(source, dde.icbc.IC, dde.icbc.DirichletBC):
        term = Value(*arguments)
    elif regions and on_sides and _behaves_like(source, dde.icbc.NeumannBC):
        term = Flux(*arguments)
    elif regions and _behaves_like(source, dde.icbc.PeriodicBC):
        term = Periodic(*arguments)
    if term is None or (regions and hasattr(source, "func") and not _has_constant_targets(term)):
        term = Opaque(*arguments)
    if not term.size(Sampling()):
        raise SetupError(
            f"{name} selects no points. Check its filter against the domain, which runs from "
            f"{box.lower} to {box.upper}, and compare with dde.utils.isclose rather than ==."
        )
    return term


def within(condition: Condition, box: Box) -> Condition:
    """The same condition in a window of time. It may hold nowhere there."""
    data, dtype, source = condition.data, condition.dtype, condition.source
    if all(region.pool is None for region in condition.regions):
        begins = box.lower == condition.box.lower
        regions = [replace(region, box=box) for region in condition.regions if begins or not region.initial]
    else:
        regions = find_regions(source, data, box, dtype)
    kind = type(condition) if regions else Condition
    term = kind(condition.name, data, box, dtype, source, regions)
    term.kind = condition.kind
    return term
