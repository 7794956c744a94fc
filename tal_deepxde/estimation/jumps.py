"""Jumps in the solution's slope or in a coefficient of a derivative. There the residual has a point mass."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..jets import Derivative
from ..problem.interface_search import MOST_SURFACES
from ..problem.materials import Materials
from .equation import ErrorEquation

_LINES = 48
_ALONG = 257  # points on each at first
_ORDER = 5  # of the differences. They hardly see a smooth function, and see six times a jump in their middle.
_ZOOMS = 4
_CLOSER = 8  # the factor by which each zoom shortens the steps
_SMALLEST = 1e-4  # of a quantity's size
_INTERFACES = (
    f"That is solved across up to {MOST_SURFACES} interfaces that stand still, in one equation or system of the second "
    "order with no parameters. Write it with dde.grad, and each interface as a comparison of functions of x"
)


def _has_jump(
    equation: ErrorEquation, quantities: Callable[[np.ndarray], np.ndarray], materials: Materials | None
) -> bool:
    """Along some lines, the largest high difference is looked at ever more closely. Only a jump stays as large.

    Args:
        quantities: Takes points of the unit box (lines, n, columns) to values (lines, n, quantities).
        materials: A jump at one of their interfaces does not count.
    """
    domain = equation.domain
    directions = np.eye(domain.columns)[np.arange(_LINES) % domain.columns]
    first = domain.even_points(_LINES) * (1 - directions) + 1e-4 * directions
    last = first + (1 - 2e-4) * directions
    lines = np.arange(_LINES)
    sizes = None
    for count in [_ALONG] + [_ORDER * _CLOSER + 1] * _ZOOMS:
        unit = np.linspace(first, last, count, axis=1)
        inside = domain.inside(domain.from_unit(np.concatenate(unit))).reshape(_LINES, count)
        values = np.nan_to_num(quantities(unit), posinf=0, neginf=0)
        if sizes is None:
            sizes = np.abs(values[inside]).max(axis=0) + 1e-3
        steps = np.diff(values, axis=1) / sizes
        uneven = np.abs(np.diff(steps, _ORDER - 1, axis=1)).max(axis=-1) / 6
        uneven = np.where(sliding_window_view(inside, _ORDER + 1, axis=1).all(axis=-1), uneven, 0)
        if materials is not None:
            sides = materials.clear_sides(domain.from_unit(np.concatenate(unit))).reshape(_LINES, count)
            windows = sliding_window_view(sides, _ORDER + 1, axis=1)
            uneven[(np.ptp(windows, axis=-1) > 0) | (windows[..., 0] < 0)] = 0
        worst = uneven.argmax(axis=1)
        first = unit[lines, worst]
        last = unit[lines, worst + _ORDER]
    # A jump takes one step, or two if a point falls on it. The foot of a steep ramp has many that are as large.
    usual_steps = np.sort(np.abs(steps).max(axis=-1), axis=1)[:, -3]
    return bool(np.any(uneven.max(axis=1) > _SMALLEST + 10 * usual_steps))


def _solution_jumps(equation: ErrorEquation, wanted: list[Derivative], materials: Materials | None = None) -> bool:
    """Whether any of these derivatives of any field jumps."""

    def derivatives(unit: np.ndarray) -> np.ndarray:
        units = [[equation.unit(field, derivative) for field in range(equation.width)] for derivative in wanted]
        jet = equation.field_derivatives(unit, wanted) / np.array(units)[..., None]
        return np.asarray(jet.reshape(-1, *unit.shape[:-1]).transpose(1, 2, 0))

    return not equation.evaluator.smooth and _has_jump(equation, derivatives, materials)


def has_a_kink(equation: ErrorEquation) -> bool:
    """Whether the solution's slope jumps, as it may with a ReLU, anywhere but at an interface."""
    return _solution_jumps(equation, [(axis,) for axis in equation.domain.space], equation.problem.materials)


def _differentiates_a_jump(equation: ErrorEquation) -> bool:
    """Whether `pde` passes to `dde.grad` a quantity that jumps, as an enthalpy does at a melting point."""
    operator = equation.operator
    differentiated = equation.evaluator.differentiated(operator)

    def quantities(unit: np.ndarray) -> np.ndarray:
        x = equation.domain.from_unit(np.concatenate(unit)).astype(equation.problem.dtype)
        found = differentiated(x, equation.evaluator.jet(x, operator.layout), equation.problem.point_data(x))
        values = np.zeros((len(x), 1)) if found is None else found.values
        return values.reshape(*unit.shape[:-1], -1)

    return _has_jump(equation, quantities, equation.problem.materials)


def has_point_masses(equation: ErrorEquation) -> bool:
    """Whether the residual of a smooth function may have any, as `pde` differentiates something that jumps."""
    problem = equation.problem
    if problem.auxiliary.differentiated or (problem.materials is not None and problem.materials.has_kinks):
        return True
    return bool(equation.switches) and _differentiates_a_jump(equation)


def jump_beyond_the_elements(equation: ErrorEquation) -> str | None:
    """What jumps that the elements cannot count, with its remedy, or None. Of the solution, they count only a kink."""
    domain = equation.domain
    auxiliary = equation.problem.auxiliary

    def coefficients(unit: np.ndarray) -> np.ndarray:
        found = equation.linearize_equation(unit).coefficients
        zero = np.zeros(unit.shape[:-1])
        return np.stack([found.get(entry, zero) for entry in equation.entries if entry.derivative], axis=-1)

    def differentiated_variables(unit: np.ndarray) -> np.ndarray:
        values = auxiliary.columns(domain.from_unit(np.concatenate(unit)), "float64")
        return values[:, list(auxiliary.differentiated)].reshape(*unit.shape[:-1], -1)

    if auxiliary.differentiated and _has_jump(equation, differentiated_variables, equation.problem.materials):
        return f"pde differentiates an auxiliary variable that jumps. {_INTERFACES}"
    is_of_higher_order = any(in_space > 2 for _, in_space in equation.reduction.orders)
    if _solution_jumps(equation, [()]) or ((is_of_higher_order or equation.problem.materials) and has_a_kink(equation)):
        return "the network or a transform has a jump or a kink, as from sign, abs or relu. Make it smooth"
    has_derivatives = any(entry.derivative for entry in equation.entries)
    if equation.switches and has_derivatives and _has_jump(equation, coefficients, equation.problem.materials):
        return f"the coefficient of a derivative jumps. {_INTERFACES}"
    if equation.switches and _differentiates_a_jump(equation):
        return f"pde differentiates a quantity that jumps. {_INTERFACES}"
    return None
