"""The error at the start of a time slab: the misfit of the initial conditions, and what earlier slabs hand on."""

import numpy as np
from scipy import sparse

from ...errors import IllPosed
from ...jets import VALUE
from ..equation import LinearizedTerm
from ..slabs import SlabEstimate
from .conditions import ConditionRows
from .least_squares import LeastSquares
from .rows import COLUMNS, GIVES_WAY, Form, Rows, Step
from .space import Points
from .unknowns import Unknowns

_LEAST_COVERED = 0.99  # of the domain, by as many initial conditions as are needed


def _constraints(unknowns: Unknowns, form: Form) -> Rows:
    """The rows of the equation that hold no derivative in time, at the start. They may fix what no condition does."""
    equation = unknowns.equation
    term = equation.linearize_equation(equation.at_times(form.points.unit, np.zeros(1)))
    is_kept = ~np.isin(np.arange(len(term.residuals)), equation.evolving_rows)
    coefficients = {entry: values for entry, values in term.coefficients.items() if is_kept[entry.row]}
    residuals = np.where(is_kept[:, None, None], np.nan_to_num(term.residuals, posinf=0, neginf=0), 0)
    return Rows("", form, lambda _: LinearizedTerm(residuals, coefficients), "initial", weight=GIVES_WAY)


def _count(rows: list[Rows], points: Points) -> int:
    """The number of initial conditions that hold nearly everywhere."""
    counts = np.zeros(len(points))
    for own in rows:
        term = own.in_step(0)
        for row in range(len(term.residuals)):
            counts += np.any([values[0] != 0 for entry, values in term.coefficients.items() if entry.row == row], 0)
    return int(np.quantile(counts, 1 - _LEAST_COVERED, method="lower"))


def _handed_on(unknowns: Unknowns, points: Points, before: SlabEstimate) -> np.ndarray:
    """The projection of the earlier slab's final error on the unknowns."""
    equation = unknowns.equation
    x = equation.domain.from_unit(equation.at_times(points.unit, np.zeros(1))[0])
    errors = before.signed[0].jet(x, VALUE)[0] / equation.size[: equation.outputs, None]
    values = unknowns.space.derivative(points)
    integrals = values.T @ sparse.diags_array(points.weights)
    projections = sparse.linalg.splu((integrals @ values).tocsc()).solve(integrals @ errors.T)
    return np.pad(projections.T.ravel(), (0, unknowns.size - projections.size))


def initial_error(unknowns: Unknowns, equation_form: Form, before: SlabEstimate | None) -> tuple[np.ndarray, bool]:
    """The unknowns at the start, (size, columns), and whether the network's own values stand in for a condition.

    Raises:
        IllPosed: If there are too few initial conditions, and no observations in their place.
    """
    equation = unknowns.equation
    points = equation_form.points
    rows = ConditionRows(unknowns, np.zeros((1, 1))).at_the_start(points)
    count = _count(rows, points)
    needed = len(equation.evolving_rows) if len(equation.row_sizes) == equation.outputs else len(unknowns.evolving)
    if count < needed and not equation.problem.has_inner_conditions:
        raise IllPosed(
            f"the problem has many solutions: the equation is of order {needed} in time, over all outputs, and the "
            f"initial conditions number {count}. Give the others"
        )
    if needed <= count < len(unknowns.evolving):
        rows.append(_constraints(unknowns, equation_form))

    start = np.zeros((unknowns.size, len(COLUMNS)))
    if rows:
        step = Step(rows, 0)
        _, matrix, loads = step.stages[0]
        start = LeastSquares(matrix, step.weights, unknowns).solve(loads, start)
        start[:, COLUMNS.index("initial")] += start[:, COLUMNS.index("boundary")]
        start[:, COLUMNS.index("boundary")] = 0
    if before is not None:
        start += np.outer(_handed_on(unknowns, points, before), np.isin(COLUMNS, ["whole", "earlier"]))
    return start, count < needed
