"""The functions of DeepXDE's conditions, without their rounding to its default float type and without their caches.

DeepXDE wraps a user's function twice: to round its result to the default float type and, under PyTorch, to cache that
by `id(x)`. A new array of points may inherit the `id` of an old one, and would then get the old one's values.
"""

from copy import copy
from typing import TypeAlias

import numpy as np

from ..backend import dde, ops
from ..backend.types import ArrayOrTensor, Tensor, UserFunction
from .live import Live

# DeepXDE has no common base class for either of these. A user's own class with the same methods serves too.
DeepXDECondition: TypeAlias = (
    dde.icbc.BC | dde.icbc.IC | dde.icbc.PointSetBC | dde.icbc.PointSetOperatorBC | dde.icbc.Interface2DBC
)
DeepXDEGeometry: TypeAlias = dde.geometry.Geometry | dde.geometry.GeometryXTime


def users_function(function: UserFunction) -> UserFunction:
    """The function inside DeepXDE's two wrappers, or None if it is not wrapped so."""
    inner_wrapper = getattr(function, "__wrapped__", None)
    return getattr(inner_wrapper, "__wrapped__", None)


def unwrapped(function: UserFunction) -> UserFunction:
    """A condition's `func` or `boundary_normal`, called as DeepXDE calls it, but neither rounded nor cached.

    Returns:
        A function of (points, first row, end row, auxiliary variables). It is `function` itself if DeepXDE has not
        wrapped that.
    """
    plain = users_function(function)
    if plain is None:
        return function

    def call(x: np.ndarray, first: int, end: int, auxiliary: ArrayOrTensor) -> ArrayOrTensor:
        if dde.utils.get_num_args(plain) == 2:
            values = plain(x[first:end], auxiliary[first:end])
        else:
            values = plain(x[first:end])
        return values.now() if isinstance(values, Live) else values

    return call


def in_float_type(source: DeepXDECondition, dtype: str) -> DeepXDECondition:
    """A copy of a DeepXDE condition whose normals and values have this float type, and not DeepXDE's default."""

    def returning_tensors(function: UserFunction) -> UserFunction:
        def call(*arguments: object) -> Tensor:
            return ops.tensor(function(*arguments), dtype)

        return call

    condition = copy(source)
    for name in ("boundary_normal", "func"):
        function = getattr(source, name, None)
        if users_function(function) is not None:
            setattr(condition, name, returning_tensors(unwrapped(function)))
    values = getattr(source, "values", None)
    if ops.is_tensor(values) and ops.is_constant(values):
        condition.values = ops.tensor(values, dtype)
    return condition
