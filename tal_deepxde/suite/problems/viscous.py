"""A problem with a reference at its own viscosity, and the error that `tolerance` speaks of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...analysis.diagnostics import TOLERANCE
from ...backend import dde, ops
from ...geometry.domain import Domain
from ...geometry.points import unit_points
from ...solutions.differences import End, Ends, resolved
from ...solutions.kept import kept

TIMES = {1: 41, 2: 11, 3: 11}  # evenly spaced, from the start
Solution = Callable[[np.ndarray], np.ndarray]  # points (times, n, columns) to (times, n, outputs)


@dataclass(frozen=True, eq=False)
class ViscousProblem:
    """`data` makes the `TimePDE` from a viscosity. A reference from a grid comes with `coarser`, on half the cells."""

    data: Callable[[Any], Any]
    viscosity: float
    exact: Solution
    coarser: Solution | None = None
    outputs: int = 1
    positive: Sequence[int] = ()
    tolerance: float = TOLERANCE
    floating: Sequence[int] = ()  # the outputs that are fixed only up to a constant


def scoring_points(domain: Domain) -> np.ndarray:
    """(times, n, columns). On a plane they are a Sobol set, since a grid would line up with a straight front."""
    space = (
        (np.arange(2**13)[:, None] + 0.5) / 2**13
        if domain.dim == 1
        else unit_points(np.random.default_rng(0), 2**16, domain.dim)
    )
    space = space[domain.spatial.inside(domain.spatial.from_unit(space))]
    if domain.steady:
        return domain.from_unit(space)[None]
    times = np.linspace(0, 1, TIMES[domain.dim])
    return domain.from_unit(np.stack([np.column_stack([space, np.full(len(space), t)]) for t in times]))


def worst_mean_error(values: np.ndarray, exact: np.ndarray, floating: Sequence[int] = ()) -> np.ndarray:
    """For each output: the largest over time of the mean over space of |values − exact|, over the exact range."""
    ranges, sizes = np.ptp(exact, axis=(0, 1)), np.abs(exact).max(axis=(0, 1))
    errors = values - exact
    errors[..., list(floating)] -= errors[..., list(floating)].mean(axis=1, keepdims=True)
    return np.abs(errors).mean(axis=1).max(axis=0) / np.where(ranges > 1e-9 * sizes, ranges, sizes)


def from_table(table: Callable[[np.ndarray], tuple[np.ndarray, Any]]) -> Solution:
    """`table(times)` gives places on an interval, and the fields there as (times, outputs, places)."""
    remembered = cache(lambda times: table(np.array(times)))

    def solution(points: np.ndarray) -> np.ndarray:
        x, states = remembered(tuple(points[:, 0, -1]))
        rows = zip(points[..., 0], states, strict=True)
        return np.array([np.column_stack([np.interp(places, x, u) for u in state]) for places, state in rows])

    return solution


def everywhere(_: Any, on: bool) -> bool:
    return on


def time_pde(space: Any, end: float, pde: Any, conditions: Callable[[Any], list[Any]]) -> Any:
    geometry = dde.geometry.GeometryXTime(space, dde.geometry.TimeDomain(0, end))
    points = {"num_domain": 2560 * space.dim, "num_boundary": 160 * space.dim**2, "num_initial": 320 * space.dim**2}
    return dde.data.TimePDE(geometry, pde, conditions(geometry), **points)


class _Gradients:
    """`Differences`' derivatives, by `dde.grad`."""

    def __init__(self, points: Any) -> None:
        self.x = lambda f: dde.grad.jacobian(f, points, j=0)
        self.xx = lambda f: dde.grad.hessian(f, points, i=0, j=0)


def _condition(geometry: Any, end: End, place: float, output: int) -> Any:
    def there(x: np.ndarray, on: bool) -> bool:
        return on and dde.utils.isclose(x[0], place)

    if not end.b or not end.a:
        kind = dde.icbc.NeumannBC if end.b else dde.icbc.DirichletBC
        return kind(geometry, lambda x: end.g(x[:, 1:]) / (end.a + end.b), there, component=output)

    def slope(x: np.ndarray, y: Any) -> Any:
        return (end.g(x[:, 1:]) - end.a * y[:, output : output + 1]) / end.b

    return dde.icbc.RobinBC(geometry, slope, there, component=output)


def on_interval(
    terms: Callable[..., Sequence[Any]],
    initial: Callable[[np.ndarray], Sequence[Any]],
    span: tuple[float, float],
    end: float,
    ends: Ends | None,
    viscosity: float,
    reference: Solution | tuple[int, float],
    positive: Sequence[int] = (),
    **forms: Callable[..., Any],
) -> ViscousProblem:
    """∂ₜ conserved(*fields) + terms(d, x, nu, *fields) = 0, as a user's script has it. Without `ends` it is periodic.

    `reference` is the exact solution, or the cells and the time step for central differences. `forms` are
    `resolved`'s `conserved` and `primitive`.
    """
    outputs, conserved = len(initial(np.zeros(1))), forms.get("conserved", lambda *fields: fields)

    def start(output: int) -> Callable[[np.ndarray], Any]:
        return lambda x: initial(x[:, :1])[output]

    def conditions(geometry: Any) -> list[Any]:
        made = []
        for j in range(outputs):
            made.append(dde.icbc.IC(geometry, start(j), everywhere, component=j))
            if ends is None:
                made.append(dde.icbc.PeriodicBC(geometry, 0, everywhere, component=j))
            else:
                made += [_condition(geometry, e, place, j) for e, place in zip(ends[j], span, strict=True) if e]
        return made

    def data(nu: Any) -> Any:
        def pde(x: Any, y: Any) -> list[Any]:
            fields = [y[:, j : j + 1] for j in range(outputs)]
            rest = terms(_Gradients(x), x[:, :1], nu, *fields)
            return [dde.grad.jacobian(q, x, j=1) + term for q, term in zip(conserved(*fields), rest, strict=True)]

        return time_pde(dde.geometry.Interval(*span), end, pde, conditions)

    def viscous(d: Any, x: np.ndarray, *fields: np.ndarray) -> Any:
        return terms(d, x, viscosity, *fields)

    def by_differences(cells: int, dt: float) -> Solution:
        @cache
        def table(times: tuple[float, ...]) -> list[np.ndarray]:
            given = [e.g(t) + 3 * e.a + 7 * e.b if e else -1 for pair in ends or () for e in pair for t in times]
            # A few steps on a few cells tell one equation from another.
            sample = resolved(viscous, initial, span, ends, np.array([3 * dt]), 64, dt, **forms)[1]
            # Such a sample may not get to where a heat capacity jumps.
            stored = conserved(*[np.linspace(-1, 1, 16)] * outputs)
            numbers = sample, stored, given, span, times, cells, dt, viscosity
            return kept(numbers, lambda: resolved(viscous, initial, span, ends, np.array(times), cells, dt, **forms))

        def solution(points: np.ndarray) -> np.ndarray:
            x, states = table(tuple(points[:, 0, -1]))
            values = np.empty((*points.shape[:2], outputs))
            for row, (places, *_, times), state in zip(values, points.swapaxes(1, 2), states, strict=True):
                fields = [np.interp(places, x, u) for u in state] if times[0] else initial(places)
                for j, field in enumerate(fields):
                    row[:, j] = field
            return values

        return solution

    if callable(reference):
        return ViscousProblem(data, viscosity, reference, None, outputs, positive)
    cells, dt = reference
    return ViscousProblem(
        data, viscosity, by_differences(cells, dt), by_differences(cells // 2, 2 * dt), outputs, positive
    )


def sin(a: Any) -> Any:
    return ops.library(a).sin(a)
