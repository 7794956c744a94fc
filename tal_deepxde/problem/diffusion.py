"""Diffusion for a script that has no `Viscosity`, made from the formulas of its `pde`.

It is Σⱼ ∂ⱼ(Mⱼ·∂ⱼu). For an inviscid law M is the slope by the time derivatives, so this diffuses the conserved
quantities. For an equation with diffusion of its own, M is the coefficient of that.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.formulas import Formula, agree, evaluated, gradient, needed
from ..backend.tracing import TracedFunction
from ..jets import Derivative, total
from .problem import Problem
from .scales import Scales
from .viscosity import Viscosity, supplied

# An added viscosity against the fastest wave and the domain, by dimension: its first value for each unit of the
# tolerance, and the least that training resolves.
_FOR_TOLERANCE, _LEAST = {1: 0.015, 2: 0.1, 3: 0.1}, {1: 1e-6, 2: 2e-4, 3: 5e-4}
_ROUNDING = 1e-5  # of the constants in `pde`

Matrix = list[list[Formula]]  # (rows, outputs)


def _reading(problem: Problem) -> TracedFunction:
    return problem.written.traced


def _coefficients(problem: Problem, derivative: Derivative) -> Matrix:
    rows = _reading(problem).formulas or []
    slopes = [(gradient(row), row.graph.zero) for row in rows]
    return [[slope.get((derivative, 0, k), zero) for k in range(problem.outputs)] for slope, zero in slopes]


def _sources(matrices: list[Matrix]) -> list[Any]:
    """The labels of the symbols that they read."""
    entries = (entry for matrix in matrices for row in matrix for entry in row)
    return [formula.label for formula in needed(entries) if formula.operation == "symbol"]


def in_conservation_form(problem: Problem) -> bool:
    """Whether, along each column, each row's coefficients are the gradient of a function of the outputs."""
    for column in range(problem.domain.columns):
        for row in _coefficients(problem, (column,)):
            slopes, zero = list(map(gradient, row)), row[0].graph.zero
            for j, k in combinations(range(problem.outputs), 2):
                if not agree([slopes[j].get(((), 0, k), zero)], [slopes[k].get(((), 0, j), zero)], _ROUNDING):
                    return False
    return True


def _symbols(x: Any, y: Any, point_data: Any, variables: list[Any], fixed: dict[int, float]) -> Callable[[Any], Any]:
    def look_up(label: Any) -> Any:
        source, place, column = label
        if source == "variable":
            value = ops.tensor(variables[place], x.dtype)
            return value[np.unravel_index(column, value.shape)] if len(value.shape) else value
        if source == "x" and column in fixed:
            return 0 * x[:, :1] + fixed[column]
        if isinstance(source, str):
            return (x if source == "x" else point_data)[:, column : column + 1]
        value = y[:, column : column + 1]
        for axis in source:
            value = dde.grad.jacobian(value, x, j=axis)
        return value

    return look_up


def _diffused(problem: Problem, matrices: list[Matrix], factor: Any, fixed: dict[int, float]) -> Problem:
    """With factor·Σⱼ ∂ⱼ(Mⱼ·∂ⱼu) added to the rows. In Mⱼ, some columns have `fixed` values."""
    fluxes = [
        (index, axis, total(entry * entry.graph.symbol(((axis,), 0, k), 0) for k, entry in enumerate(row)))
        for axis, matrix in zip(problem.domain.space, matrices, strict=True)
        for index, row in enumerate(matrix)
    ]
    fluxes, variables = [flux for flux in fluxes if flux[2].number is None], _reading(problem).variables

    def term(x: Any, y: Any, point_data: Any) -> list[tuple[int, Any]]:
        values = evaluated([flux for _, _, flux in fluxes], _symbols(x, y, point_data, variables, fixed), ops.operate)
        pairs = zip(fluxes, values, strict=True)
        return [(index, factor * dde.grad.jacobian(value, x, j=axis)) for (index, axis, _), value in pairs]

    return problem.with_term(term)


def with_added(problem: Problem, viscosity: Viscosity) -> Problem:
    """Each conserved quantity diffuses."""
    by_time = _coefficients(problem, (problem.domain.require_time(),))
    return _diffused(problem, [by_time] * problem.domain.dim, -viscosity, {})


def is_inviscid(problem: Problem) -> bool:
    """Whether it is of first order in time and space, and its data or its waves can jump."""
    domain, derivatives = problem.domain, problem.written.derivatives
    moves = (domain.time,) in derivatives and any((axis,) in derivatives for axis in domain.space)
    if not moves or max(map(len, derivatives)) > 1:
        return False
    sources = _sources([_coefficients(problem, (column,)) for column in range(domain.columns)])
    steepens = _reading(problem).formulas is None or any(isinstance(source, tuple) for source, _, _ in sources)
    return bool(steepens or problem.jumps or problem.corners or problem.events)


def has_thin_layers(scales: Scales) -> bool:
    """Whether its own diffusion is too weak for uniform points."""
    domain = scales.problem.domain
    waves = (domain.time, domain.time) in scales.problem.written.derivatives
    return not waves and 0 < 1.2 * scales.diffusivity() < scales.resolved_diffusivity


def least_added(scales: Scales) -> float:
    return _LEAST[scales.problem.domain.nontemporal_dim] * _transport(scales)


def _transport(scales: Scales) -> float:
    return float(scales.rate * scales.reach * scales.problem.domain.lengths.max())


def supply(scales: Scales, tolerance: float) -> tuple[Problem, Viscosity]:
    """The problem to train on, and the viscosity to lower. Without formulas, `pde` is solved as it is written."""
    problem, reading = scales.problem, _reading(scales.problem)
    if reading.formulas is not None and is_inviscid(problem):
        first = max(
            _FOR_TOLERANCE[problem.domain.nontemporal_dim] * tolerance * _transport(scales), least_added(scales)
        )
        viscosity = supplied(float(f"{first:.1e}"), "added")
        return with_added(problem, viscosity), viscosity
    if reading.formulas is not None and has_thin_layers(scales):
        own = [_coefficients(problem, (axis, axis)) for axis in problem.domain.space]
        # An unknown coefficient would undo what is added.
        coefficients = [reading.variables[k] for kind, k, _ in _sources(own) if kind == "variable"]
        if not any(variable is unknown for variable in coefficients for unknown in problem.unknowns):
            viscosity = supplied(float(f"{scales.diffusivity():.1e}"), "own")
            # Each member of a family gets what the thinnest needs, which hardly changes a thick one.
            thinnest = dict(zip(problem.domain.parameters, scales.thinnest.values, strict=True))
            return _diffused(problem, own, viscosity / viscosity.target - 1, thinnest), viscosity
    return problem, supplied(1.0, "idle")
