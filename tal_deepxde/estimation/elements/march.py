"""Solving the discrete error equation on one mesh: step by step in time, with a second Newton step beside it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import NoEstimate
from ..equation import ErrorEquation, LinearizedTerm
from ..jumps import has_a_kink
from .interfaces import InterfaceRows
from .least_squares import LeastSquares
from .quadrature import adapted_points
from .radau import Collocation, StepSolver
from .rows import COLUMNS, Form, Rows, Step
from .solvability import leftovers
from .unknowns import Unknowns

_PROBED_TIMES = np.array([0.1, 0.55, 0.95])  # at which the residual shapes the quadrature
_CONSTRAINT_WEIGHT = 0.03  # set on Kovasznay's flow
_INSTANT = 1e-4  # of the first step
_PROJECTIONS = 10
_HUGE = 1e9  # An error that grows without bound stops here.


class SolvedStep(NamedTuple):
    """The unknowns at the stages of one step.

    Attributes:
        errors: (stages, unknowns, columns).
        correction: What a second Newton step adds to the whole error, (stages, unknowns).
        leftovers: As from `leftovers`.
    """

    errors: np.ndarray
    correction: np.ndarray
    leftovers: dict[str, float]


def _require_resolved_coefficients(unknowns: Unknowns) -> None:
    """Quadrature makes up for cells that are wider than a source, but not for those wider than a coefficient's dip."""
    equation = unknowns.equation
    cells = unknowns.space.cells
    for feature in equation.features:
        if feature.in_a_coefficient and feature.is_pulse and feature.thin_axes.min() < equation.dim:
            middle = (feature.lower + feature.upper)[None, : equation.dim] / 2
            if cells.sizes[cells.locate(middle)] > feature.widths[: equation.dim].min():
                raise NoEstimate(f"a coefficient in {feature}, which is thinner than its cells")


def _kinks(unknowns: Unknowns, term: LinearizedTerm, times: np.ndarray) -> np.ndarray:
    """The loads (stages, rows) of the point masses that second derivatives have where the solution's slope jumps.

    They are what integration by parts finds beyond what automatic differentiation gives.
    """
    equation = unknowns.equation
    space = unknowns.space
    count = len(space.interior)
    second_order = [entry for entry in term.coefficients if len(equation.split(entry.derivative)[0]) == 2]
    wanted = sorted({part for entry in second_order for part in (entry.derivative, entry.derivative[1:])})
    unit = equation.at_times(space.interior.joined(space.boundary).unit, times)
    jet = np.nan_to_num(equation.field_derivatives(unit, wanted), posinf=0, neginf=0)
    masses = np.zeros((count, len(unit), len(term.residuals)))
    for entry in second_order:
        slopes, curvatures = (
            jet[wanted.index(own), entry.field].reshape(len(unit), -1).T / equation.unit(entry.field, own)
            for own in (entry.derivative[1:], entry.derivative)
        )
        inside, on_the_boundary = unknowns.weak_derivatives[entry.derivative[0]]
        by_parts = inside @ slopes[:count] + on_the_boundary @ slopes[count:]
        masses[..., entry.row] += term.coefficients[entry][:, :count].T * (by_parts - curvatures[:count])
    loads = space.derivative(space.interior).T @ (space.interior.weights[:, None] * masses.reshape(count, -1))
    return np.asarray(loads.T.reshape(len(unit), -1))


def _row_weights(equation: ErrorEquation) -> np.ndarray:
    """Beside rows that diffuse, a constraint such as ∇·u = 0 counts less.

    Elements of one degree cannot meet both exactly, and a small misfit in a row that diffuses makes a large error.
    """
    diffusing = [entry.row for entry in equation.entries if len(equation.split(entry.derivative)[0]) == 2]
    rows = np.arange(equation.rows)
    is_a_constraint = ~np.isin(rows, diffusing + equation.evolving_rows)
    return np.where(is_a_constraint & bool(diffusing), _CONSTRAINT_WEIGHT, 1.0)[:, None]


def equation_rows(unknowns: Unknowns, times: np.ndarray) -> Rows:
    """The rows of the equation, on a quadrature that resolves its residual. `times` are (steps, stages)."""
    _require_resolved_coefficients(unknowns)
    equation: ErrorEquation = unknowns.equation
    space = unknowns.space
    spatial = equation.domain.spatial
    name = equation.problem.equation.name

    def inside(places: np.ndarray) -> np.ndarray:
        """A cell may cut into a hole, where the network has not been trained."""
        return spatial.inside(spatial.from_unit(places))

    def residual(places: np.ndarray) -> np.ndarray:
        residuals = equation.residuals(equation.at_times(places, _PROBED_TIMES))
        return np.where(inside(places), residuals.reshape(-1, len(places)), 0)

    points = adapted_points(space, residual, equation.features)
    counts = inside(points.unit) & (points.weights > 0)
    form = Form(unknowns, points, space.derivative(points), unknowns.in_weak_form, space.interior.weights)
    pulses = [feature for feature in equation.features if feature.name == name and feature.is_pulse]

    materials = unknowns.materials
    interfaces = None if materials is None else InterfaceRows(unknowns, materials)
    places = points.unit if materials is None else materials.in_own_material(points)

    def in_step(index: int) -> LinearizedTerm:
        term = equation.linearize_equation(equation.at_times(places, times[index]))
        if interfaces is not None:
            term = interfaces.balanced(term, points)
        return LinearizedTerm(np.where(counts, term.residuals, 0), term.coefficients, term.layout, term.remainder)

    def narrow(index: int) -> np.ndarray:
        unit = equation.at_times(points.unit, times[index])
        return np.asarray(np.any([feature.holds(unit) for feature in pulses], axis=0))

    def kinks(index: int, term: LinearizedTerm) -> np.ndarray:
        return _kinks(unknowns, term, times[index])

    def viscous(index: int) -> np.ndarray:
        return np.where(counts, equation.viscous_residuals(equation.at_times(points.unit, times[index])), 0)

    has_kinks = bool(unknowns.diffusing) and has_a_kink(equation)
    return Rows(
        name,
        form,
        in_step,
        narrow=narrow if pulses else None,
        row_weights=_row_weights(equation) * (1 if materials is None else materials.inside_rows()),
        point_masses=kinks if has_kinks else None,
        viscous=viscous if equation.evaluator.added else None,
        on_interfaces=None if interfaces is None else interfaces.on_interfaces(form, times),
    )


def _consistent(start: np.ndarray, step: Step, method: Collocation, length: float, unknowns: Unknowns) -> np.ndarray:
    """The start, moved so as to meet the discrete constraints, by a few implicit Euler steps of almost no length.

    The true error meets ∇·e = r, and its projection on the elements does not quite. In the first step, that misfit
    would cause a pressure as large as the step is short.
    """
    mass, stiffness, _ = step.stages[0]
    at_the_start = np.linalg.inv(np.vander(method.nodes, increasing=True))[0]
    loads = np.tensordot(at_the_start, [stage.loads for stage in step.stages], 1)
    factors = LeastSquares(stiffness + mass / (_INSTANT * length), step.weights, unknowns)
    start = start.copy()
    for _ in range(_PROJECTIONS):
        change = factors.solve(loads - stiffness @ start, 0 * start)
        for field in unknowns.evolving:
            start[unknowns.of_field(field)] += change[unknowns.of_field(field)]
    return start


def march(all_rows: list[Rows], method: Collocation, edges: np.ndarray, start: np.ndarray) -> Iterator[SolvedStep]:
    """Solve F′(u)·e = F(u), and then F′(u)·d = F(u − e), on each step.

    The correction d is that of the simplified Newton method. If it is small beside e, then u − e is close to a
    solution (Deuflhard, Newton Methods for Nonlinear Problems, section 2.1).

    Args:
        start: The unknowns at the start, (unknowns, columns).
    """
    unknowns = all_rows[0].form.unknowns
    solver = StepSolver(unknowns, method)
    correction = np.zeros((1, len(start), 1))
    for index, length in enumerate(np.diff(edges)):
        step = Step(all_rows, index)
        if index == 0 and 0 < len(unknowns.evolving) < unknowns.equation.width:
            start = _consistent(start, step, method, length, unknowns)
        solver.prepare(step, length)
        changes = solver.changes(step, length, start, np.array([stage.loads for stage in step.stages]))
        errors = np.clip(np.nan_to_num(start + changes, nan=_HUGE), -_HUGE, _HUGE)
        rates = solver.rates(changes[..., 0], length)
        # The width of an added viscosity's layers is no step towards a solution of this equation.
        remainders = step.remainders(errors[..., 0] - errors[..., COLUMNS.index("viscosity")], rates)
        correction = correction[-1] + solver.changes(step, length, correction[-1], remainders[..., None])
        correction = np.clip(np.nan_to_num(correction, nan=_HUGE), -_HUGE, _HUGE)
        start = errors[-1]
        yield SolvedStep(errors, correction[..., 0], leftovers(step, start[:, 0], rates[-1]))
