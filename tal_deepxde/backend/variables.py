"""Variables: values that can change after the functions that read them were traced.

They are a network's weights, the unknowns of an inverse problem, and coefficients such as the viscosity.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from . import framework_module
from .types import Variable

_tensors = framework_module("tensors")


class WeightOwner(Protocol):
    """A `Layer` or a `Network` of `classes`."""

    def new_weight(self, shape: tuple[int, ...], trainable: bool) -> Variable: ...


class _CachedValue(NamedTuple):
    variable: Variable  # It is kept alive, so that no other object takes its id.
    value: np.ndarray


# Inside `cached_reads`, the values that have been read, by the id of their variable. Outside it is None.
_cached_values: ContextVar[dict[int, _CachedValue] | None] = ContextVar("cached_values", default=None)


def scalar(value: float, name: str, trainable: bool = False) -> Variable:
    """A new variable that holds one float64 number."""
    return _tensors.scalar(value, name, trainable)


def add_weights(owner: WeightOwner, values: Sequence[np.ndarray], trainable: bool) -> list[Variable]:
    """Give a layer or a network one new weight for each of these initial values, and return the weights.

    The values come from our own generator, because `dde.config.set_random_seed` does not reach Keras'.
    """
    weights = [owner.new_weight(value.shape, trainable) for value in values]
    for weight, value in zip(weights, values, strict=True):
        assign(weight, value)
    return weights


def is_trainable(variable: Variable) -> bool:
    """Whether an optimizer may change this variable."""
    return _tensors.is_trainable(variable)


def ready_for_optimizers(variables: Iterable[Variable]) -> None:
    """Give variables, such as a `dde.Variable`, whatever the framework's optimizers ask of them."""
    _tensors.ready_for_optimizers(variables)


def reads_an_unknown(function: Callable[[], object]) -> bool:
    """Call a function, and say whether the tensor that it returns depends on a trainable variable."""
    return _tensors.reads_an_unknown(function)


@contextmanager
def cached_reads() -> Iterator[None]:
    """A context in which this thread's `read` fetches each variable once. Inside, only `assign` may change one."""
    token = _cached_values.set({})
    try:
        yield
    finally:
        _cached_values.reset(token)


def read(variable: Variable) -> np.ndarray:
    """A variable's current value, as an array that later assignments leave unchanged."""
    cached = _cached_values.get()
    if cached is None:
        return _tensors.read(variable)
    if id(variable) not in cached:
        cached[id(variable)] = _CachedValue(variable, _tensors.read(variable))
    return cached[id(variable)].value


def assign(variable: Variable, value: ArrayLike) -> None:
    """Give a variable a new value of the same shape, converted to its float type."""
    converted = np.asarray(value, _tensors.dtype_name(variable))
    _tensors.assign(variable, converted)
    cached = _cached_values.get()
    if cached is not None:
        cached.pop(id(variable), None)


def size(variable: Variable) -> int:
    """The number of entries of a variable."""
    return int(math.prod(variable.shape))


def flatten(variables: Sequence[Variable]) -> np.ndarray:
    """The entries of all these variables, as one vector."""
    return np.concatenate([read(variable).ravel() for variable in variables])


def assign_flat(variables: Sequence[Variable], values: np.ndarray) -> None:
    """Give variables the entries of one vector. This is the inverse of `flatten`."""
    start = 0
    for variable in variables:
        stop = start + size(variable)
        assign(variable, values[start:stop].reshape(variable.shape))
        start = stop
