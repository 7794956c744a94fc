"""Whether the discrete error equation has one solution, and what to add to its rows where it is open on purpose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import IllPosed, IllPosedNearby
from .conditions import ConditionRows
from .least_squares import LeastSquares
from .rows import Rows, Step
from .unknowns import Unknowns

_AMBIGUOUS = 0.02  # A function of size one may be missed by this much, as a mean.
_TRIALS = 3
_NO_EFFECT = 1e-8  # of the sum of the sizes of a row's terms


class Closure(NamedTuple):
    """What the conditions leave open, and what stands in for them. It is found once, on the coarsest mesh.

    Attributes:
        floating: The outputs that are fixed only up to a constant, as a pressure is.
        observed: Whether observations count as conditions.
        standing_in: Whether the network's own values count as conditions where none is given.
    """

    floating: tuple[int, ...] = ()
    observed: bool = False
    standing_in: bool = False

    def rows(self, conditions: ConditionRows, given: Sequence[Rows]) -> tuple[list[Rows], bool]:
        """The further rows, and whether a part of the boundary has nothing but the network's own values."""
        rows = [conditions.pin(output) for output in self.floating]
        if self.observed:
            rows += conditions.observed()
        is_incomplete = False
        for output in range(conditions.equation.outputs) if self.standing_in else ():
            uncovered = conditions.uncovered(given, output)
            if uncovered.any() and output not in self.floating:
                own, is_far = conditions.standing_in(output, uncovered)
                rows.append(own)
                is_incomplete |= is_far
        return rows, is_incomplete


def _floating(step: Step, conditions: ConditionRows, given: Sequence[Rows]) -> tuple[int, ...]:
    """The outputs whose constant no row sees. On an interval both ends must have a condition, or one is missing."""
    unknowns = conditions.unknowns
    mass, stiffness, _ = step.stages[-1]
    floating = []
    for output in range(unknowns.equation.outputs):
        constant = np.zeros(unknowns.size)
        constant[unknowns.of_field(output)] = 1
        effects = [np.abs(own @ constant) - _NO_EFFECT * abs(own).sum(axis=1) for own in (mass, stiffness)]
        is_unseen = np.max(effects) <= 0
        lacks_an_end = conditions.domain.columns == 1 and conditions.uncovered(given, output).any()
        if is_unseen and not lacks_an_end:
            floating.append(output)
    return tuple(floating)


def _missed(step: Step, unknowns: Unknowns, floating: Sequence[int]) -> np.ndarray:
    """By how much smooth functions of size one are missed when they are sought from their own rows.

    In time, the rows are those of one implicit Euler step over the whole span.

    Returns:
        For each output, the coefficients of the worst miss, (outputs, coefficients).
    """
    space = unknowns.space
    rng = np.random.default_rng(0)

    def waves() -> np.ndarray:
        wavenumbers = rng.uniform(2, 4, (space.dim, _TRIALS)) * rng.choice([-1, 1], (space.dim, _TRIALS))
        return np.asarray(np.sin(space.nodes @ wavenumbers + rng.uniform(0, 6, _TRIALS)))

    made_up = np.zeros((unknowns.size, _TRIALS))
    for field in range(unknowns.equation.width):
        made_up[unknowns.of_field(field)] = waves()
    for field in unknowns.diffusing:
        made_up[unknowns.defects_of(field)] = 3 * waves()[space.boundary_dofs]
    mass, stiffness, _ = step.stages[-1]
    matrix = stiffness + mass
    found = LeastSquares(matrix, step.weights, unknowns).solve(matrix @ made_up, 0 * made_up)

    missed = []
    for output in range(unknowns.equation.outputs):
        own = (found - made_up)[unknowns.of_field(output)]
        own = own - (space.mean(own) if output in floating else 0)
        if unknowns.materials is not None:
            own = own * unknowns.materials.holds(output)[:, None]
        missed.append(own[:, space.mean_size(own).argmax()])
    return np.array(missed)


def _what_is_open(missed: np.ndarray, conditions: ConditionRows, given: Sequence[Rows]) -> str:
    """Name the output that the conditions leave open, and the part of the boundary that lacks one."""
    space = conditions.space
    domain = conditions.domain
    output = int(space.mean_size(missed.T).argmax())
    opening = f"the problem has many solutions: its conditions do not determine output {output}"
    uncovered = conditions.uncovered(given, output)
    if not uncovered.any():
        return f"{opening}. Look for a derivative that needs a condition of its own, or for a resonance"
    points = space.boundary.select(uncovered)
    worst = np.abs(space.derivative(points) @ missed[output]).round(3).argmax()
    x = conditions.places(points)[0, worst]
    place = domain.in_words(x, domain.space)
    return f"{opening}, which has none on the boundary near {place}. Give the condition that is missing"


def _require_enough_on_the_ends(conditions: ConditionRows, given: Sequence[Rows]) -> None:
    """Count the conditions for a derivative above the second on an interval.

    Of an odd order, no function of the elements solves the homogeneous equation, so `_missed` cannot tell.
    """
    equation = conditions.equation
    if equation.dim > 1 or equation.periodic or equation.problem.has_inner_conditions:
        return
    count = sum(len(rows.form.points) * len(rows.in_step(0).residuals) for rows in given)
    for output, (_, order) in enumerate(equation.reduction.orders):
        if order > max(count, 2):
            raise IllPosed(
                f"the problem has many solutions: it is of order {order} in space for output {output}, and the "
                f"conditions on the two ends number {count}. Give the others"
            )


def closure_of(equation_rows: Rows, conditions: ConditionRows, given: Sequence[Rows]) -> Closure:
    """Find what stands in for missing conditions. Observations do so only as far as they must.

    Raises:
        IllPosed: If the problem is linear, and has many solutions.
        IllPosedNearby: If it is not linear, and has many near the network.
    """
    _require_enough_on_the_ends(conditions, given)
    unknowns = conditions.unknowns
    middle = len(conditions.times) // 2
    floating = _floating(Step([equation_rows, *given], middle), conditions, given)
    candidates = [Closure(floating)]
    if unknowns.equation.problem.has_inner_conditions:
        candidates += [Closure(floating, observed=True), Closure(floating, observed=True, standing_in=True)]
    for closure in candidates:
        further, _ = closure.rows(conditions, given)
        missed = _missed(Step([equation_rows, *given, *further], middle), unknowns, floating)
        if unknowns.space.mean_size(missed.T).max() < _AMBIGUOUS:
            return closure
    fault = IllPosed if unknowns.equation.is_linear else IllPosedNearby
    raise fault(_what_is_open(missed, conditions, given))


def leftovers(step: Step, values: np.ndarray, rates: np.ndarray) -> dict[str, float]:
    """For each term, the mean of what no error can meet at the step's end, in units of that term's size.

    Of the equation, which is the first term, only the net amount counts. The rest is what stabilization leaves.
    Of a condition, its ends do not count, as another may take over there with other values.
    """
    mass, stiffness, loads = step.stages[-1]
    left = loads[:, 0] - stiffness @ values - mass @ rates
    found: dict[str, float] = {}
    for index, (rows, term, part) in enumerate(zip(step.all_rows, step.terms, step.parts, strict=True)):
        if rows.weight < 1:
            continue
        own = left[part].reshape(len(term.residuals), -1)
        holds_in_full = step.weights[part].reshape(own.shape) > 0.99
        is_in_use = step.weights[part].reshape(own.shape) > 0
        amounts = np.abs(own * holds_in_full).sum(axis=1) if index else np.abs((own * is_in_use).sum(axis=1))
        points = rows.form.points
        extent = rows.form.unknowns.space.boundary if rows.form.on_the_boundary else points
        found[rows.name] = max(found.get(rows.name, 0.0), float(amounts.max() / extent.weights.sum()))
    return found
