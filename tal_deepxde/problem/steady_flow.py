"""Steady inviscid flow. Its equation does not say what is conserved in time, and so what a viscosity should diffuse.

The fluxes do. With the velocity v along an axis, the flux along it is F(v) = F(0) + v·U, where U is what the flow
carries: mass, momentum and enthalpy. Diffusing those keeps the total enthalpy constant through a shock.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import least_squares

from ..backend.formulas import Formula, Program, gradient, needed, substituted
from ..jets import total
from .conditions import OperatorTerm
from .linearization import at_rest

if TYPE_CHECKING:
    from .problem import Problem

Matrix = list[list[Formula]]  # (rows of the equation, outputs)

_GAUSS_NODES = (1 - 3**-0.5) / 2, (1 + 3**-0.5) / 2  # on [0, 1]
_MOST_CONDITION = 1e8


def _carried(flux_jacobian: Matrix, velocity: Formula) -> Matrix:
    """The Jacobian of U = ∫₀¹ ∂F/∂v (s·v) ds. Gauss's rule is exact, as F is at most cubic in v."""
    _, _, column = velocity.label

    def entry(slope: Formula, output: int) -> Formula:
        by_velocity = gradient(slope).get(velocity.label, velocity.graph.zero)
        return total(
            substituted([by_velocity], {velocity: share * velocity})[0] * ((share if output == column else 1) / 2)
            for share in _GAUSS_NODES
        )

    return [[entry(slope, output) for output, slope in enumerate(row)] for row in flux_jacobian]


def _is_the_velocity(output: int, problem: "Problem", carried: Matrix, flux_jacobian: Matrix) -> bool:
    """Whether U is a state whose waves run alike both ways, if this output is zero and the others are positive."""
    x, point_data = (own[0] for own in problem.samples[problem.equation])
    state = np.linspace(0.8, 1.1, problem.outputs)
    state[output] = 0
    inputs: dict[object, np.ndarray] = {"x": x, "point_data": point_data, (): state}

    def values_of(matrix: Matrix) -> np.ndarray:
        program = Program([entry for row in matrix for entry in row])
        entries = program(lambda label: inputs[label[0]][label[2]] if label[0] in inputs else 1.2)
        return np.reshape(np.nan_to_num(np.array(entries, float)), (len(matrix), -1))

    mass = values_of(carried)
    sizes = np.abs(mass).max(axis=1, keepdims=True)
    if not sizes.all() or not np.linalg.cond(mass / sizes) < _MOST_CONDITION:
        return False
    speeds = np.linalg.eigvals(np.linalg.solve(mass, values_of(flux_jacobian)))
    return bool(np.abs(speeds.imag).max() + abs(speeds.sum()) < 1e-4 * np.abs(speeds).max())


def is_a_steady_system_of_first_order(problem: "Problem") -> bool:
    """Whether it is one, with a row for each output, and is no initial value problem."""
    written = problem.written
    is_square = len(written.errors) == problem.outputs > 1
    of_first_order = max(map(len, written.derivatives), default=0) == 1
    return problem.domain.steady and is_square and of_first_order and not problem.is_ode_from_initial_values


def carried_quantities(problem: "Problem") -> Matrix | None:
    """The Jacobian of U by the outputs. None unless this is a steady inviscid flow with its velocity among those."""
    formulas = problem.written.traced.formulas
    if formulas is None or not is_a_steady_system_of_first_order(problem):
        return None
    along = (problem.domain.space[0],)
    flux_jacobian = [
        [gradient(row).get((along, 0, output), row.graph.zero) for output in range(problem.outputs)] for row in formulas
    ]
    for symbol in needed(entry for row in flux_jacobian for entry in row):
        if symbol.operation == "symbol" and symbol.label[0] == ():
            carried = _carried(flux_jacobian, symbol)
            if _is_the_velocity(symbol.label[2], problem, carried, flux_jacobian):
                return carried
    return None


def uniform_state(problem: "Problem", given: Sequence[np.ndarray | None]) -> np.ndarray:
    """The constant outputs that best meet the operator conditions, such as an inlet's total pressure.

    Args:
        given: For each output, the values that are prescribed. Their mean is kept.
    """
    state = np.array([1.0 if values is None else values.mean() for values in given])
    is_free = np.array([values is None for values in given])
    terms = [term for term in problem.terms if isinstance(term, OperatorTerm) and term.on_values]
    if not terms or not is_free.any():
        return np.where(is_free, 0, state)

    def misfits(free: np.ndarray) -> np.ndarray:
        state[is_free] = free
        parts = []
        for term in terms:
            x, point_data = problem.samples[term]
            errors, _ = at_rest(problem.patterns[term].full, x, np.repeat(state[:, None], len(x), axis=1), point_data)
            parts.append(errors.ravel() / len(x) ** 0.5)
        return np.asarray(np.nan_to_num(np.concatenate(parts)))

    with np.errstate(all="ignore"):
        state[is_free] = least_squares(misfits, np.ones(is_free.sum()), diff_step=1e-3, x_scale="jac").x
    return state
