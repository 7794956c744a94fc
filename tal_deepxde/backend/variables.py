"""Values that can change after the functions that read them were traced."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from . import own

_tensors = own("tensors")
is_trainable, ready_for_optimizers = _tensors.is_trainable, _tensors.ready_for_optimizers
scalar = _tensors.scalar  # a float64 variable
reads_an_unknown = _tensors.reads_an_unknown  # whether the tensor that a function returns depends on a trainable one
_remembered: ContextVar[dict[int, tuple[Any, np.ndarray]] | None] = ContextVar("remembered", default=None)


def add_weights(owner: Any, values: Sequence[np.ndarray], trainable: bool) -> list[Any]:
    """Give a layer weights with these values.

    The values come from our own generator: `dde.config.set_random_seed` does not reach Keras'.
    """
    weights = [owner.new_weight(v.shape, trainable) for v in values]
    for weight, value in zip(weights, values, strict=True):
        assign(weight, value)
    return weights


@contextmanager
def remembered() -> Iterator[None]:
    """Inside, this thread reads each variable once, so only `assign` may change one."""
    token = _remembered.set({})
    try:
        yield
    finally:
        _remembered.reset(token)


def read(variable: Any) -> np.ndarray:
    if (known := _remembered.get()) is None:
        return _tensors.read(variable)
    if id(variable) not in known:
        known[id(variable)] = variable, _tensors.read(variable)
    return known[id(variable)][1]


def assign(variable: Any, value: Any) -> None:
    _tensors.assign(variable, np.asarray(value, _tensors.dtype_name(variable)))
    (_remembered.get() or {}).pop(id(variable), None)


def size(variable: Any) -> int:
    return math.prod(variable.shape)


def assign_flat(variables: Sequence[Any], values: np.ndarray) -> None:
    """The inverse of `flatten`."""
    for variable in variables:
        own, values = np.split(values, [size(variable)])
        assign(variable, own.reshape(variable.shape))


def flatten(variables: Sequence[Any]) -> np.ndarray:
    return np.concatenate([read(variable).ravel() for variable in variables])
