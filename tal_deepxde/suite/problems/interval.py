"""A system of equations on an interval, written once for both DeepXDE and the finite differences of its reference.

The system is ∂ₜ conserved(u) + terms(u) = 0. Its `terms` take derivatives through an object `d`, as in `d.x(u)` and
`d.xx(u)`. That object differentiates automatically inside a `pde`, and by central differences inside the scheme.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol, TypeAlias

import numpy as np

from ...analysis.diagnostics import TOLERANCE
from ...backend import dde
from ...backend.types import ArrayOrTensor, Tensor, UserFunction
from ...solutions.cache import cached
from ...solutions.differences import Ends, RobinCondition, central_differences
from ..benchmark import GivenViscosity
from .parts import Conditions, Fields, Span, box, everywhere, on_side, space_time, split_outputs, time_pde
from .viscous import Solution, ViscousProblem, times_of


class Derivatives(Protocol):
    """The first and the second derivative along the interval."""

    def x(self, f: ArrayOrTensor, /) -> ArrayOrTensor: ...

    def xx(self, f: ArrayOrTensor, /) -> ArrayOrTensor: ...


# Takes the derivatives, the places x, the viscosity and the outputs, and returns each equation's terms.
Terms: TypeAlias = Callable[[Derivatives, ArrayOrTensor, ArrayOrTensor, Fields], Fields]
# Takes the places x to each output's initial values there.
InitialState: TypeAlias = Callable[[np.ndarray], Fields]
# A pointwise formula with one argument for each output.
PointwiseMap: TypeAlias = (
    Callable[[ArrayOrTensor], Fields]
    | Callable[[ArrayOrTensor, ArrayOrTensor], Fields]
    | Callable[[ArrayOrTensor, ArrayOrTensor, ArrayOrTensor], Fields]
    | Callable[[ArrayOrTensor, ArrayOrTensor, ArrayOrTensor, ArrayOrTensor], Fields]
)

ZERO = RobinCondition(1, 0)  # the Dirichlet condition u = 0
FLAT = RobinCondition(0, 1)  # the Neumann condition ∂u/∂n = 0


def held(value: float) -> RobinCondition:
    """The Dirichlet condition u = value."""
    return RobinCondition(1, 0, lambda t: value)


def held_at_start(initial: InitialState, span: Span) -> Ends:
    """The Dirichlet conditions that keep both ends of every output at their initial values."""
    at_the_ends = initial(np.array(span, float))
    return [(held(left), held(right)) for left, right in at_the_ends]


def jump(left: Fields, right: Fields, at: float = 0.5) -> InitialState:
    """The initial state of a Riemann problem: `left` for x < `at`, and `right` from there on."""

    def initial(x: np.ndarray) -> Fields:
        return [np.where(x < at, before, after) for before, after in zip(left, right, strict=True)]

    return initial


def _unchanged(*fields: ArrayOrTensor) -> Fields:
    return fields


class _AutomaticDerivatives:
    """Derivatives along the first column of a `pde`'s points, by `dde.grad`."""

    def __init__(self, points: Tensor) -> None:
        self._points = points

    def x(self, f: Tensor) -> Tensor:
        return dde.grad.jacobian(f, self._points, j=0)

    def xx(self, f: Tensor) -> Tensor:
        return dde.grad.hessian(f, self._points, i=0, j=0)


def _boundary_condition(
    geometry: dde.geometry.GeometryXTime, end: RobinCondition, place: float, output: int
) -> dde.icbc.BC:
    """DeepXDE's form of a·u + b·∂u/∂n = g(t) at x = `place`: a Dirichlet, a Neumann or a Robin condition."""
    there = on_side(0, place)

    def target(x: np.ndarray) -> ArrayOrTensor:
        return end.g(x[:, 1:]) / (end.a + end.b)  # One of a and b is zero.

    def robin_slope(x: np.ndarray, y: Tensor) -> Tensor:
        return (end.g(x[:, 1:]) - end.a * y[:, output : output + 1]) / end.b

    if not end.b:
        return dde.icbc.DirichletBC(geometry, target, there, component=output)
    if not end.a:
        return dde.icbc.NeumannBC(geometry, target, there, component=output)
    return dde.icbc.RobinBC(geometry, robin_slope, there, component=output)


@dataclass(frozen=True, eq=False, kw_only=True)
class IntervalSystem:
    """The initial-boundary value problem ∂ₜ conserved(u) + terms(d, x, ν, u) = 0, on an interval.

    Attributes:
        terms: All but the time derivative of each equation.
        initial: The outputs at time 0.
        span: The interval.
        end: The last time.
        ends: Each output's conditions at the left and the right end. None for the whole makes the system periodic.
        viscosity: The value of ν in the reference.
        variables: The outputs' names.
        positive: The indices of the outputs that are positive.
        conserved: Takes the outputs to the quantities under the time derivative.
        primitive: Its inverse, which only the finite differences need.
    """

    terms: Terms
    initial: InitialState
    span: Span
    end: float
    ends: Ends | None
    viscosity: float
    variables: Sequence[str] = ("u",)
    positive: Sequence[int] = ()
    conserved: PointwiseMap = _unchanged
    primitive: PointwiseMap = _unchanged

    def with_reference(
        self, exact: Solution, coarser: Solution | None = None, tolerance: float = TOLERANCE
    ) -> ViscousProblem:
        """The problem, with a reference that is given."""
        return ViscousProblem(
            data=self.data,
            viscosity=self.viscosity,
            spans=[self.span],
            end=self.end,
            exact=exact,
            coarser=coarser,
            variables=self.variables,
            positive=self.positive,
            tolerance=tolerance,
        )

    def with_differences(self, cells: int, dt: float, tolerance: float = TOLERANCE) -> ViscousProblem:
        """The problem, with central differences on so many cells and with time steps of `dt` as its reference."""
        exact = self.by_differences(cells, dt)
        coarser = self.by_differences(cells // 2, 2 * dt)
        return self.with_reference(exact, coarser, tolerance)

    def data(self, nu: GivenViscosity) -> dde.data.TimePDE:
        """The system as a user's DeepXDE script would state it."""
        outputs = len(self.variables)

        def pde(x: Tensor, y: Tensor) -> list[Tensor]:
            fields = split_outputs(y, outputs)
            terms = self.terms(_AutomaticDerivatives(x), x[:, :1], nu, fields)
            quantities = self.conserved(*fields)
            return [dde.grad.jacobian(q, x, j=1) + term for q, term in zip(quantities, terms, strict=True)]

        geometry = space_time(box([self.span]), self.end)
        conditions: Conditions = []
        for output in range(outputs):
            conditions.append(dde.icbc.IC(geometry, self._initial_values(output), everywhere, component=output))
            conditions += self._boundary_conditions(geometry, output)
        return time_pde(geometry, pde, conditions)

    def _initial_values(self, output: int) -> UserFunction:
        return lambda x: self.initial(x[:, :1])[output]

    def _boundary_conditions(self, geometry: dde.geometry.GeometryXTime, output: int) -> Conditions:
        """One output's conditions at the two ends."""
        if self.ends is None:
            return [dde.icbc.PeriodicBC(geometry, 0, everywhere, component=output)]
        conditions = []
        for end, place in zip(self.ends[output], self.span, strict=True):
            if end is not None:
                conditions.append(_boundary_condition(geometry, end, place, output))
        return conditions

    def _integrate(self, times: np.ndarray, cells: int, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """Solve by central differences. Returns the cells' centres, and the outputs as (times, outputs, cells)."""

        def terms(d: Derivatives, x: np.ndarray, *fields: np.ndarray) -> Fields:
            return self.terms(d, x, self.viscosity, fields)

        return central_differences(
            terms,
            self.initial,
            self.span,
            self.ends,
            times,
            cells,
            dt,
            conserved=self.conserved,
            primitive=self.primitive,
        )

    def _boundary_data(self, times: Sequence[float]) -> list[float]:
        """A number for each end and time, which changes with any part of the end's condition."""
        numbers: list[float] = []
        for pair in self.ends or ():
            for end in pair:
                if end is None:
                    numbers += [-1] * len(times)
                else:
                    numbers += [float(end.g(t)) + 3 * end.a + 7 * end.b for t in times]
        return numbers

    def by_differences(self, cells: int, dt: float) -> Solution:
        """The solution by central differences, interpolated linearly. It is computed when needed, and kept on disk."""
        outputs = len(self.variables)

        @cache
        def table(times: tuple[float, ...]) -> list[np.ndarray]:
            boundary_data = self._boundary_data(times)
            # A few steps on a few cells tell one equation from another.
            _, short_solution = self._integrate(np.array([3 * dt]), 64, dt)
            # So short a solution may not get to where a heat capacity jumps.
            quantities = self.conserved(*[np.linspace(-1, 1, 16)] * outputs)
            key = short_solution, quantities, boundary_data, self.span, times, cells, dt, self.viscosity
            return cached(key, lambda: self._integrate(np.array(times), cells, dt))

        def solution(points: np.ndarray) -> np.ndarray:
            times = times_of(points)
            centres, states = table(times)
            values = np.empty((*points.shape[:2], outputs))
            for row, time in enumerate(times):
                x = points[row, :, 0]
                # At the start, interpolation would smear a jump in the initial state.
                fields = self.initial(x) if time == 0 else [np.interp(x, centres, u) for u in states[row]]
                for output, field in enumerate(fields):
                    values[row, :, output] = field
            return values

        return solution


def from_table(table: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]) -> Solution:
    """The solution that interpolates a scheme's values linearly along an interval.

    Args:
        table: Takes times, and returns the scheme's nodes and its values as (times, outputs, nodes). It is called
            once for each set of times.
    """

    @cache
    def cached_reads(times: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        return table(np.array(times))

    def solution(points: np.ndarray) -> np.ndarray:
        nodes, states = cached_reads(times_of(points))
        rows = []
        for x, state in zip(points[..., 0], states, strict=True):
            rows.append(np.column_stack([np.interp(x, nodes, u) for u in state]))
        return np.array(rows)

    return solution
