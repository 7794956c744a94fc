"""Artificial diffusion for a script that has no `Viscosity`, made from the formulas of its `pde`.

The added term is a multiple of Σⱼ ∂ⱼ(Mⱼ·∂ⱼu), summed over the axes of space.

- For an inviscid law, Mⱼ is the coefficient matrix of the time derivatives, so the conserved quantities diffuse.
  In a steady flow it is the Jacobian of what the flow carries.
- For an equation with diffusion of its own, Mⱼ is the coefficient matrix of ∂ⱼ²u, so that diffusion is strengthened.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..backend import dde, ops
from ..backend.formulas import Formula, agree, evaluated, gradient, needed
from ..backend.types import Tensor, Variable
from ..jets import Derivative, total
from .derivative_pattern import SymbolLabel
from .live import Live
from .problem import Problem
from .scales import Scales
from .steady_flow import Matrix, carried_quantities
from .steady_scales import scales_of
from .viscosity import Viscosity, supplied

# These two are viscosities in units of the fastest wave's speed times the domain's longest side, by dimension.
_FIRST_PER_TOLERANCE = {1: 0.015, 2: 0.1, 3: 0.1}  # the first one that is added, for each unit of the tolerance
_LEAST_RESOLVED = {1: 1e-6, 2: 2e-4, 3: 5e-4}  # the least that training resolves
_ROUNDING = 1e-5  # the relative rounding error of the constants in `pde`


def supply_viscosity(scales: Scales, tolerance: float) -> tuple[Problem, Viscosity]:
    """Give a problem without a `Viscosity` one that the continuation can lower.

    Returns:
        The problem to train on, and its viscosity, whose `origin` says what was done. A `pde` that cannot be read as
        formulas is solved as it is written.
    """
    problem = scales.problem
    has_formulas = problem.written.traced.formulas is not None
    if has_formulas and (is_inviscid(problem) or _may_hold_a_steady_shock(problem, tolerance)):
        for_tolerance = _FIRST_PER_TOLERANCE[problem.domain.nontemporal_dim] * tolerance * _viscosity_unit(scales)
        viscosity = supplied(_to_two_digits(max(for_tolerance, least_added_viscosity(scales))), "added")
        return with_added_viscosity(problem, viscosity), viscosity
    if has_formulas and has_thin_layers(scales):
        matrices = [_coefficients(problem, (axis, axis)) for axis in problem.domain.space]
        if not _reads_an_unknown(problem, matrices):  # An unknown coefficient would undo what is added.
            viscosity = supplied(_to_two_digits(scales.diffusivity()), "own")
            # Each member of a family gets what the thinnest needs, which hardly changes a thick one.
            thinnest = dict(zip(problem.domain.parameters, scales.thinnest.values, strict=True))
            return _with_diffusion(problem, matrices, viscosity / viscosity.target - 1, thinnest), viscosity
    return problem, supplied(1.0, "idle")


def _may_hold_a_steady_shock(problem: Problem, tolerance: float) -> bool:
    """Whether it is a steady inviscid flow. A tolerance far below the thinnest layer's error asks for a smooth one."""
    dim = problem.domain.nontemporal_dim
    is_within_reach = _FIRST_PER_TOLERANCE[dim] * tolerance >= _LEAST_RESOLVED[dim] / 10
    return is_within_reach and not problem.is_fit and carried_quantities(problem) is not None


def with_added_viscosity(problem: Problem, viscosity: Viscosity) -> Problem:
    """The inviscid problem with a term by which each conserved quantity diffuses, at this viscosity."""
    mass_matrix = carried_quantities(problem) or _coefficients(problem, (problem.domain.require_time(),))
    return _with_diffusion(problem, [mass_matrix] * problem.domain.dim, -viscosity, {})


def least_added_viscosity(scales: Scales) -> float:
    """The least added viscosity whose layers training resolves."""
    return _LEAST_RESOLVED[scales.problem.domain.nontemporal_dim] * _viscosity_unit(scales)


def is_inviscid(problem: Problem) -> bool:
    """Whether the equation is of first order in time and space, and its data jump or its waves can steepen."""
    domain = problem.domain
    derivatives = problem.written.derivatives
    transports = (domain.time,) in derivatives and any((axis,) in derivatives for axis in domain.space)
    if not transports or max(map(len, derivatives)) > 1:
        return False
    matrices = [_coefficients(problem, (column,)) for column in range(domain.columns)]
    # A symbol whose source is a tuple is the solution or a derivative of it.
    is_nonlinear = any(isinstance(source, tuple) for source, _, _ in _symbols_in(matrices))
    may_steepen = is_nonlinear or problem.written.traced.formulas is None
    return bool(may_steepen or problem.jumps or problem.contradicts_initial_data or problem.jump_times)


def has_thin_layers(scales: Scales) -> bool:
    """Whether the equation has diffusion of its own, but too little for uniform points to resolve its layers."""
    time = scales.problem.domain.time
    derivatives = scales.problem.written.derivatives
    is_wave_equation = (time, time) in derivatives
    is_of_fourth_order = any(len(derivative) > 3 for derivative in derivatives)  # Its second derivative may steepen.
    return not (is_wave_equation or is_of_fourth_order) and 0 < 1.2 * scales.diffusivity() < scales.resolved_diffusivity


def in_conservation_form(problem: Problem) -> bool:
    """Whether each row of a first-order equation can be written as a sum of derivatives of fluxes.

    Along each column, the row's coefficients aⱼ of ∂uⱼ must be the gradient of a function of the outputs. So the
    test is ∂aⱼ/∂uₖ = ∂aₖ/∂uⱼ.
    """
    for column in range(problem.domain.columns):
        for row in _coefficients(problem, (column,)):
            gradients = [gradient(coefficient) for coefficient in row]
            zero = row[0].graph.zero
            for j, k in combinations(range(problem.outputs), 2):
                j_by_k = gradients[j].get(((), 0, k), zero)
                k_by_j = gradients[k].get(((), 0, j), zero)
                if not agree([j_by_k], [k_by_j], _ROUNDING):
                    return False
    return True


def _reads_the_solution(formula: Formula) -> bool:
    return any(isinstance(source, tuple) for source, _, _ in _symbols_in([[[formula]]]))


def _is_a_reciprocal(formula: Formula) -> bool:
    """Whether it is written as a function of the solution that divides something which does not depend on that."""
    if formula.operation not in ("multiply", "divide", "power"):
        return False
    first, second = formula.operands
    varying = [operand for operand in formula.operands if _reads_the_solution(operand)]
    if formula.operation == "power":
        return varying == [first] and second.number == -1
    if formula.operation == "divide" and varying == [second]:
        return True
    return len(varying) == 1 and _is_a_reciprocal(varying[0])


def divides_a_slope(problem: Problem) -> bool:
    """Whether a row has a term u_x/R(u). Multiplied by R, it is as plain a conservation law, with other shocks."""
    matrices = [_coefficients(problem, (axis,)) for axis in problem.domain.space]
    return any(_is_a_reciprocal(entry) for matrix in matrices for row in matrix for entry in row)


def _viscosity_unit(scales: Scales) -> float:
    """The typical speed times the domain's longest side: the viscosity at which the Péclet number is one."""
    problem = scales.problem
    speed = scales.rate * scales.reach
    if problem.domain.steady:  # Its speeds are in a pseudo-time, in which a viscosity of one has another diffusivity.
        viscous = scales_of(with_added_viscosity(problem, supplied(1.0, "added")), None, scales.earlier_values)
        speed = viscous.speed / viscous.diffusivity()
    return float(speed * problem.domain.lengths.max())


def _to_two_digits(value: float) -> float:
    return float(f"{value:.1e}")


def _coefficients(problem: Problem, derivative: Derivative) -> Matrix:
    """The matrix that multiplies one derivative of the outputs in the user's `pde`. It is empty without formulas."""
    matrix = []
    for row in problem.written.traced.formulas or []:
        by_symbol = gradient(row)
        matrix.append([by_symbol.get((derivative, 0, output), row.graph.zero) for output in range(problem.outputs)])
    return matrix


def _symbols_in(matrices: list[Matrix]) -> list[SymbolLabel]:
    """The labels of the symbols that the entries of these matrices read."""
    entries = [entry for matrix in matrices for row in matrix for entry in row]
    return [formula.label for formula in needed(entries) if formula.operation == "symbol"]


def _reads_an_unknown(problem: Problem, matrices: list[Matrix]) -> bool:
    """Whether an entry of these matrices depends on a variable that is to be fitted."""
    variables = problem.written.traced.variables
    for source, place, _ in _symbols_in(matrices):
        if source == "variable" and any(variables[place] is unknown for unknown in problem.unknowns):
            return True
    return False


class _Flux(NamedTuple):
    """One component of a diffusive flux: row `row` of Mⱼ·∂ⱼu, for j = `axis`."""

    row: int
    axis: int
    formula: Formula


def _fluxes(matrices: list[Matrix], axes: list[int]) -> list[_Flux]:
    """The components of Mⱼ·∂ⱼu that are not constant, given one matrix for each axis."""
    fluxes = []
    for axis, matrix in zip(axes, matrices, strict=True):
        for row, entries in enumerate(matrix):
            products = (entry * entry.graph.symbol(((axis,), 0, output), 0) for output, entry in enumerate(entries))
            formula = total(products)
            if formula.number is None:
                fluxes.append(_Flux(row, axis, formula))
    return fluxes


def _with_diffusion(problem: Problem, matrices: list[Matrix], factor: Live, fixed_columns: dict[int, float]) -> Problem:
    """The problem with factor·Σⱼ ∂ⱼ(Mⱼ·∂ⱼu) added to its equation.

    Args:
        problem: The problem as the user wrote it.
        matrices: Mⱼ, for each axis of space.
        factor: It follows the viscosity while that is lowered.
        fixed_columns: The values at which some columns of x are held inside Mⱼ.
    """
    fluxes = _fluxes(matrices, problem.domain.space)
    formulas = [flux.formula for flux in fluxes]
    variables = problem.written.traced.variables

    def added_term(x: Tensor, y: Tensor, point_data: Tensor) -> list[tuple[int, Tensor]]:
        symbols = _SymbolValues(x, y, point_data, variables, fixed_columns)
        values = evaluated(formulas, symbols.look_up, ops.operate)
        additions = []
        for flux, value in zip(fluxes, values, strict=True):
            additions.append((flux.row, factor * dde.grad.jacobian(value, x, j=flux.axis)))
        return additions

    return problem.with_term(added_term)


class _SymbolValues(NamedTuple):
    """The tensors that the symbols of an expression graph stand for, in one call of the equation."""

    x: Tensor
    y: Tensor
    point_data: Tensor
    variables: list[Variable]
    fixed_columns: dict[int, float]

    def look_up(self, label: SymbolLabel) -> Tensor:
        """One symbol's value: a scalar for an entry of a variable, and otherwise a column (points, 1)."""
        source, place, column = label
        if source == "variable":
            value = ops.tensor(self.variables[place], self.x.dtype)
            return value[np.unravel_index(column, value.shape)] if len(value.shape) else value
        if source == "x" and column in self.fixed_columns:
            return 0 * self.x[:, :1] + self.fixed_columns[column]
        if source == "x":
            return self.x[:, column : column + 1]
        if isinstance(source, str):
            return self.point_data[:, column : column + 1]
        derivative = self.y[:, column : column + 1]
        for axis in source:
            derivative = dde.grad.jacobian(derivative, self.x, j=axis)
        return derivative
