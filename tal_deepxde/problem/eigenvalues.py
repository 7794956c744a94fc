"""Recognising an eigenvalue problem: a steady one that is linear and homogeneous, and reads one unknown number."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ..backend import variables
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..backend.types import UserFunction, Variable
from .derivative_pattern import in_general_position

if TYPE_CHECKING:
    from .problem import Problem

_ROUNDING = 1e-4


def _is_linear(at_first: np.ndarray, at_second: np.ndarray, at_their_difference: np.ndarray) -> bool:
    """Whether f(a) − f(b) = f(a − b) in each row, at two random arguments."""
    sizes = np.abs(at_first).mean(axis=-1, keepdims=True)
    return bool(np.all(np.abs(at_first - at_second - at_their_difference) <= _ROUNDING * sizes))


def _has_linear_terms(problem: "Problem") -> bool:
    rng = np.random.default_rng(0)
    for term in problem.terms:
        x, point_data = problem.samples[term]
        operator = problem.operator(term)
        first, second = rng.normal(size=(2, len(operator.layout), problem.outputs, len(x))).astype(x.dtype)
        if not _is_linear(*(operator.values(x, jet, point_data) for jet in (first, second, first - second))):
            return False
    return True


def _is_a_linear_transform(problem: "Problem", transform: UserFunction) -> bool:
    x = problem.samples[problem.equation].x
    first, second = np.random.default_rng(0).normal(size=(2, len(x), problem.outputs)).astype(x.dtype)
    with suppress(*CALLING_FAULTS):  # It takes derivatives.
        return _is_linear(*(on_arrays(transform)(x, y).T for y in (first, second, first - second)))
    return False


def eigenvalue_of(problem: "Problem", transform: UserFunction | None) -> Variable | None:
    """The variable that is the eigenvalue, or None if this is no eigenvalue problem.

    Args:
        transform: The network's output transform.
    """
    domain = problem.domain
    if not domain.steady or domain.parameters or problem.has_inner_conditions or problem.coupled:
        return None
    if sum(variables.size(variable) for variable in problem.variables) != 1:
        return None
    with in_general_position(problem.variables), np.errstate(all="ignore"):
        is_linear = _has_linear_terms(problem) and (transform is None or _is_a_linear_transform(problem, transform))
    return problem.variables[0] if is_linear else None
