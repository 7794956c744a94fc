"""Operations that take NumPy arrays or tensors alike, so that one formula serves both."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import own
from .variables import read

_tensors = own("tensors")
is_tensor, dtype_name, to_numpy = _tensors.is_tensor, _tensors.dtype_name, _tensors.to_numpy
stack, unstack, fusion_barrier = _tensors.stack, _tensors.unstack, _tensors.fusion_barrier
tensor = _tensors.tensor  # an array, or a variable's current value, as a tensor
branch = _tensors.branch  # one of two functions' results, chosen whenever a trace runs. Differentiable only once.
_ARITHMETIC = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv", "power": "pow"}


def operate(operation: str, *operands: Any) -> Any:
    """An operation of `formulas.OPERATIONS` on tensors, of which all but one may be numbers."""
    if operation in _ARITHMETIC:
        return getattr(operator, _ARITHMETIC[operation])(*operands)
    zero = _tensors.library.zeros_like(next(filter(is_tensor, operands)))
    first, *others = (zero + operand for operand in operands)
    return tensor(_tensors.function(operation)(first != 0 if operation == "where" else first, *others), zero.dtype)


def library(array: Any) -> Any:
    """What has tanh, sin, cos, floor, sign, sqrt, exp, maximum, transpose, split and zeros_like."""
    return np if isinstance(array, np.ndarray) else _tensors.library


def is_constant(value: Any) -> bool:
    """An array, or a tensor whose values are known and depend on nothing."""
    return isinstance(value, np.ndarray) or bool(_tensors.is_constant(value))


def like(array: Any, variable: Any) -> Any:
    """A variable's current value, as the same kind of thing as `array`."""
    return read(variable) if isinstance(array, np.ndarray) else tensor(variable)


def constant(array: Any, values: Any) -> Any:
    """Numbers as the same kind of thing as `array`, and of its float type."""
    values = np.asarray(values, dtype_name(array))
    return values if isinstance(array, np.ndarray) else tensor(values)


def join(parts: Sequence[Any], axis: int = 0) -> Any:
    return np.concatenate(parts, axis) if isinstance(parts[0], np.ndarray) else _tensors.join(list(parts), axis)


def halves(array: Any) -> list[Any]:
    return library(array).split(array, 2)


def rows(array: Any, indices: np.ndarray) -> Any:
    return array[indices] if isinstance(array, np.ndarray) else _tensors.rows(array, indices)


def sum_over(array: Any, axis: int | None = None) -> Any:
    return array.sum(axis) if isinstance(array, np.ndarray) else _tensors.sum_over(array, axis)


def transposed_product(a: Any, b: Any) -> Any:
    """aᵀ·b."""
    return a.T @ b if isinstance(b, np.ndarray) else _tensors.transposed_product(a, b)


def log(a: Any) -> Any:
    return np.log(a) if isinstance(a, np.ndarray) else operate("log", a)


def softplus(a: Any) -> Any:
    return np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a))) if isinstance(a, np.ndarray) else _tensors.softplus(a)


def positive_part(a: Any) -> Any:
    return np.maximum(a, 0) if isinstance(a, np.ndarray) else _tensors.positive_part(a)


def frozen(a: Any) -> Any:
    """The same values, which derivatives treat as constants."""
    return a if isinstance(a, np.ndarray) else _tensors.frozen(a)
