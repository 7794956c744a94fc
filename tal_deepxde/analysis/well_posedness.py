"""Reasons for distrust that lie in the problem, and not in the network. Some can be told before training."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..backend.types import Variable
from ..errors import IllPosed, NoEstimate
from ..estimation.choice import coarse_look
from ..estimation.evaluator import Evaluator
from ..inverse.fitted_unknowns import entry_names
from ..problem.conditions import DirichletTerm
from ..problem.determination import conditions_at, probes_of_piece
from ..problem.given_data import conditions_on_pieces
from ..problem.ill_posed import contradictions, idle_directions, zero_is_a_solution
from ..problem.linearization import Linearization, at_rest
from . import wording

_INVOLVED = 0.05  # the least share that an unknown has in an idle direction
_ENTERING = 0.05  # A wave enters if it does so at this share of the fastest wave's speed.
_LEAST_PART = 0.05  # of a piece of the boundary, on which a condition must be lacking
_GROSS_LEFTOVER = 0.05  # With an untrained network, a smaller one may be the mesh's.

_EIGENPROBLEM = (
    "zero solves this problem for every value of its dde.Variable, so nothing determines that value. "
    "An eigenvalue is found only if it is the one variable of a steady, linear problem. Otherwise fix the solution's "
    "scale by its value at one point, as a PointSetBC."
)


def faults_of_the_problem(evaluator: Evaluator, unknowns: Sequence[Variable], tolerance: float) -> Iterator[str]:
    """A message for conditions that contradict each other, and for unknowns that nothing can determine."""
    problem = evaluator.problem.whole
    yield from contradictions(evaluator.scales, tolerance)
    may_be_trivial = problem.variables and evaluator.output_transform is None and evaluator.eigenvalue is None
    if may_be_trivial and zero_is_a_solution(problem):
        yield _EIGENPROBLEM
    is_idle = np.abs(idle_directions(problem, unknowns)).max(axis=1, initial=0) > _INVOLVED
    if is_idle.any():
        names = " and ".join(np.array(entry_names(problem.data.pde, unknowns))[is_idle])
        yield (
            f"no observation can determine {names}: a change there only multiplies a row of the problem by a "
            "constant, and leaves its solution as it is. Divide the row by one coefficient, and fit the others."
        )


def faults_before_training(evaluator: Evaluator, unknowns: Sequence[Variable], tolerance: float) -> list[str]:
    """Those of `faults_of_the_problem`, and what the error equation shows of a linear problem.

    That equation is looked at only if a count of the conditions suggests that one is missing, or if none is on a value.
    """
    problem = evaluator.problem
    faults = list(faults_of_the_problem(evaluator, unknowns, tolerance))
    has_values = any(isinstance(term, DirichletTerm) for term in problem.conditions)
    has_a_start = problem.domain.steady or len(problem.initial_conditions) == problem.outputs
    seems_complete = has_values and has_a_start and conditions_on_pieces(problem).min() > 0
    is_special = problem.domain.parameters or problem.has_inner_conditions or evaluator.eigenvalue is not None
    if faults or seems_complete or is_special:
        return faults
    try:
        leftovers = coarse_look(evaluator)
    except IllPosed as fault:
        return [f"{fault}."]
    except (NoEstimate, FloatingPointError):
        return []
    if max(leftovers.values(), default=0) > _GROSS_LEFTOVER:
        return [wording.no_solution([name for name, left in leftovers.items() if left > 1e-3 * _GROSS_LEFTOVER])]
    return []


def open_inflows(evaluator: Evaluator) -> list[str]:
    """A message if more waves enter through a part of a steady problem's boundary than there are conditions.

    A viscosity then picks one of many solutions, and one that nothing in the problem asks for. The waves are those of
    the computed solution, so this finds gas that is subsonic at an open outlet, and flow that comes back in.
    """
    problem = evaluator.problem
    domain = problem.domain
    if not domain.steady or problem.has_inner_conditions or not evaluator.scales.speed:
        return []
    operator = problem.patterns[problem.equation].full
    x = np.vstack([probes_of_piece(domain, piece) for piece in range(len(domain.boundary.pieces))]).astype(
        problem.dtype
    )
    with np.errstate(all="ignore"):
        at_the_boundary = at_rest(operator, x, evaluator.values(x).T, problem.point_data(x))
    flux = Linearization.of(*at_the_boundary, operator.layout, domain).flux
    speeds = np.linalg.eigvals(np.einsum("pa,apij->pij", domain.normals_at(x)[:, domain.space], flux)).real
    entering = np.count_nonzero(speeds < -_ENTERING * np.abs(speeds).max(), axis=1)
    given = conditions_at(problem, x, evaluator.output_transform)
    for axis in problem.periodic:
        given[np.abs(domain.normals_at(x)[:, axis]) > 0.5] = np.inf

    for rows in np.split(np.arange(len(x)), len(domain.boundary.pieces)):
        lacking = rows[entering[rows] > given[rows]]
        if len(lacking) > _LEAST_PART * len(rows):
            row = lacking[len(lacking) // 2]
            place = domain.in_words(x[row], domain.space)
            return [
                f"a condition is missing on the boundary near {place}. The computed flow is subsonic or comes in "
                f"there: the waves that enter number {entering[row]}, and the conditions {given[row]:g}. So the "
                "problem has other solutions. Prescribe the state that you expect there."
            ]
    return []
