"""Operations on tensors. Most take NumPy arrays too, so that one piece of code serves both.

Those return the kind of thing that they were given.
"""

import operator
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..jets import Jet
from . import framework_module
from .interface import ArrayLibrary
from .types import ArrayOrTensor, DataType, Tensor, TensorFunction, Variable
from .variables import read

_tensors = framework_module("tensors")
_NUMPY = cast(ArrayLibrary, np)

# The elementary operations that have an operator in Python, which takes a number beside a tensor as it is.
_ARITHMETIC: dict[str, TensorFunction] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
}


def is_tensor(value: object) -> bool:
    """Whether this is one of the framework's tensors."""
    return _tensors.is_tensor(value)


def is_constant(value: object) -> bool:
    """Whether this is an array, or a tensor whose values are known and depend on nothing."""
    return isinstance(value, np.ndarray) or _tensors.is_constant(value)


def dtype_name(value: ArrayOrTensor) -> str:
    """The name of the type of the entries of an array, a tensor or a variable, such as "float32"."""
    return _tensors.dtype_name(value)


def tensor(value: ArrayOrTensor, dtype: DataType = None) -> Tensor:
    """Numbers, an array or a variable's current value as a tensor, converted to `dtype` if that is given."""
    return _tensors.tensor(value, dtype)


def to_numpy(value: ArrayOrTensor) -> np.ndarray:
    """The values of a tensor as an array. Inside a TensorFlow trace, tensors have none."""
    return _tensors.to_numpy(value)


def library(array: ArrayOrTensor) -> ArrayLibrary:
    """The functions, such as `tanh` and `transpose`, that suit this kind of thing: NumPy's or the framework's."""
    if isinstance(array, np.ndarray):
        return _NUMPY
    return _tensors.library


def like(array: ArrayOrTensor, variable: Variable) -> ArrayOrTensor:
    """A variable's current value, as the same kind of thing as `array`."""
    if isinstance(array, np.ndarray):
        return read(variable)
    return tensor(variable)


def constant(array: ArrayOrTensor, values: ArrayLike) -> ArrayOrTensor:
    """Numbers as the same kind of thing as `array`, and of its float type."""
    converted = np.asarray(values, dtype_name(array))
    if isinstance(array, np.ndarray):
        return converted
    return tensor(converted)


def stack(parts: Sequence[Tensor]) -> Tensor:
    """Tensors of one shape as one tensor with a new first axis."""
    return _tensors.stack(parts)


def unstack(stacked: Tensor) -> list[Tensor]:
    """The slices of a tensor along its first axis."""
    return list(_tensors.unstack(stacked))


def join(parts: Sequence[ArrayOrTensor], axis: int = 0) -> ArrayOrTensor:
    """The parts concatenated along an axis that they have."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts, axis)
    return _tensors.join(list(parts), axis)


def halves(array: ArrayOrTensor) -> Sequence[ArrayOrTensor]:
    """The first half of the rows, and the second."""
    return library(array).split(array, 2)


def rows(array: ArrayOrTensor, indices: np.ndarray) -> ArrayOrTensor:
    """The rows with these indices."""
    if isinstance(array, np.ndarray):
        return array[indices]
    return _tensors.rows(array, indices)


def sum_over(array: ArrayOrTensor, axis: int | None = None) -> ArrayOrTensor:
    """The sum along one axis, or by default of all entries."""
    if isinstance(array, np.ndarray):
        return array.sum(axis)
    return _tensors.sum_over(array, axis)


def transposed_product(a: ArrayOrTensor, b: ArrayOrTensor) -> ArrayOrTensor:
    """The matrix product aᵀ·b."""
    if isinstance(b, np.ndarray):
        return a.T @ b
    return _tensors.transposed_product(a, b)


def log(a: ArrayOrTensor) -> ArrayOrTensor:
    """The natural logarithm of each entry."""
    if isinstance(a, np.ndarray):
        return np.log(a)
    return operate("log", a)


def softplus(a: ArrayOrTensor) -> ArrayOrTensor:
    """log(1 + eᵃ) of each entry, in a form that does not overflow."""
    if isinstance(a, np.ndarray):
        return np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a)))
    return _tensors.softplus(a)


def positive_part(a: ArrayOrTensor) -> ArrayOrTensor:
    """max(a, 0) of each entry."""
    if isinstance(a, np.ndarray):
        return np.maximum(a, 0)
    return _tensors.positive_part(a)


def frozen(a: ArrayOrTensor) -> ArrayOrTensor:
    """The same values, which derivatives treat as constants."""
    if isinstance(a, np.ndarray):
        return a
    return _tensors.frozen(a)


def branch(condition: Tensor, if_true: Callable[[], Jet], if_false: Callable[[], Jet]) -> Jet:
    """The jet from one of two functions, chosen anew whenever a trace runs. It can be differentiated only once."""
    return _tensors.branch(condition, if_true, if_false)


def fusion_barrier(jet: Jet) -> Jet:
    """The same jet of tensors, marked so that a compiler computes its cotangent only once."""
    return _tensors.fusion_barrier(jet)


def operate(operation: str, *operands: Tensor | float) -> Tensor:
    """Apply an operation of `elementary.OPERATIONS` to tensors. All but one of the operands may be numbers."""
    if operation in _ARITHMETIC:
        return _ARITHMETIC[operation](*operands)
    # Adding zeros turns a number into a tensor of the others' shape and type.
    tensors = [operand for operand in operands if is_tensor(operand)]
    zeros = _tensors.library.zeros_like(tensors[0])
    arguments = [zeros + operand for operand in operands]
    # Truth values are the numbers 0 and 1 in a formula, and booleans in the framework.
    if operation == "where":
        arguments[0] = arguments[0] != 0
    result = _tensors.elementary_function(operation)(*arguments)
    return tensor(result, zeros.dtype)
