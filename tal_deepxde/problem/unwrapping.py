"""DeepXDE's conditions without their rounding to its default float type, and without their caches."""

from copy import copy
from typing import Any

import numpy as np

from ..backend import dde, ops
from .live import Live


def users_function(function: Any) -> Any:
    """The function inside DeepXDE's two wrappers, or None if it is not wrapped so."""
    return getattr(getattr(function, "__wrapped__", None), "__wrapped__", None)


def unwrapped(function: Any) -> Any:
    """A condition's function of (points, first row, end, auxiliary variables), without what DeepXDE adds to it.

    DeepXDE wraps the user's own twice: to round it to the default float type and, under PyTorch, to cache it by
    `id(x)`, which a new array of points may inherit from an old one.
    """
    if (plain := users_function(function)) is None:
        return function

    def call(x: np.ndarray, first: int, end: int, auxiliary: Any) -> Any:
        two = dde.utils.get_num_args(plain) == 2
        values = plain(x[first:end], auxiliary[first:end]) if two else plain(x[first:end])
        return values.now() if isinstance(values, Live) else values

    return call


def in_float_type(source: Any, dtype: str) -> Any:
    """A copy of a DeepXDE condition whose normals and values have this float type, and not DeepXDE's default."""

    def typed(function: Any) -> Any:
        return lambda *arguments: ops.tensor(function(*arguments), dtype)

    own = copy(source)
    for name in ("boundary_normal", "func"):
        function = getattr(source, name, None)
        if unwrapped(function) is not function:
            setattr(own, name, typed(unwrapped(function)))
    if ops.is_tensor(values := getattr(source, "values", None)) and ops.is_constant(values):
        own.values = ops.tensor(values, dtype)
    return own
