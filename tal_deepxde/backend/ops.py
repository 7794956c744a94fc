"""Operations that take NumPy arrays or tensors alike, so that one formula serves both."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import tf
from .variables import read


def library(array: Any) -> Any:
    """The module with `tanh`, `sin`, `cos`, `floor`, `sign`, `sqrt`, `maximum`, `transpose` and `zeros_like`."""
    return np if isinstance(array, np.ndarray) else tf


def is_tensor(value: Any) -> bool:
    return bool(tf.is_tensor(value))


def tensor(value: Any, dtype: Any = None) -> Any:
    """An array, or a variable's current value, as a tensor."""
    return tf.convert_to_tensor(value) if dtype is None else tf.cast(value, dtype)


def like(array: Any, variable: Any) -> Any:
    """A variable's current value, as the same kind of thing as `array`."""
    return read(variable) if isinstance(array, np.ndarray) else tensor(variable)


def join(parts: Sequence[Any], axis: int = 0) -> Any:
    return np.concatenate(parts, axis) if isinstance(parts[0], np.ndarray) else tf.concat(list(parts), axis)


def halves(array: Any) -> list[Any]:
    return library(array).split(array, 2)


def rows(array: Any, indices: np.ndarray) -> Any:
    return array[indices] if isinstance(array, np.ndarray) else tf.gather(array, indices)


def sum_over(array: Any, axis: int | None = None) -> Any:
    return array.sum(axis) if isinstance(array, np.ndarray) else tf.reduce_sum(array, axis)


def transposed_product(a: Any, b: Any) -> Any:
    """aᵀ·b."""
    return a.T @ b if isinstance(b, np.ndarray) else tf.matmul(a, b, transpose_a=True)


def softplus(a: Any) -> Any:
    return np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a))) if isinstance(a, np.ndarray) else tf.nn.softplus(a)


def positive_part(a: Any) -> Any:
    return np.maximum(a, 0) if isinstance(a, np.ndarray) else tf.nn.relu(a)


def frozen(a: Any) -> Any:
    """The same values, which derivatives treat as constants."""
    return a if isinstance(a, np.ndarray) else tf.stop_gradient(a)


def branch(condition: Any, if_true: Any, if_false: Any) -> Any:
    """One of two functions' results, chosen each time that a traced function runs. Differentiable only once."""
    return tf.cond(condition, if_true, if_false)
