"""The intermediate quantities that a user's function differentiates, such as the flux k·u_x in (k·u_x)_x.

Where one of them jumps, its derivative has a point mass, which automatic differentiation leaves out. The expression
graph does not show that: for a piecewise constant k, (k·u_x)_x and k·u_xx are the same there. DeepXDE's cache of
Jacobians does.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import dde, framework_module, ops
from .exclusive import cached_gradients
from .pointwise import PointwiseOperator
from .types import Tensor

_calls = framework_module("calls")


class Quantities(NamedTuple):
    """The quantities q that a function differentiates, and how its errors depend on their gradients."""

    values: np.ndarray  # q, (points, quantities)
    slopes: np.ndarray  # ∇q, (points, quantities, axes)
    effects: np.ndarray  # the Jacobian of the errors by ∇q, (points, columns of errors, quantities, axes)


def differentiated_on_tensors(
    error_columns: Callable[[], list[Tensor]], x: Tensor
) -> tuple[list[Tensor], list[Tensor], list[list[Tensor]]]:
    """Call a function of the points x, which gives a tensor (points,) for each column of errors.

    Returns:
        Each quantity q (points,) that it has differentiated; each ∇q (points, axes); and for each column of errors,
        its derivative by each ∇q. That is NaN if ∇q is a constant, by which PyTorch cannot differentiate.
    """
    dde.grad.clear()
    columns = error_columns()
    by_the_points = [(value, gradient) for value, gradient in cached_gradients() if gradient.shape[1] == x.shape[1]]
    values = [value for value, _ in by_the_points]
    slopes = [gradient for _, gradient in by_the_points]
    varying = [slope for slope in slopes if not ops.is_constant(slope)]
    effects = []
    for column in columns:
        found = iter(_calls.gradients(column, varying) if varying else ())
        effects.append([slope + math.nan if ops.is_constant(slope) else next(found) for slope in slopes])
    return values, slopes, effects


class Differentiated:
    """Evaluates the quantities that an operator's function passes to `dde.grad`.

    It finds none if the function calls the framework's gradients directly.
    """

    def __init__(self, operator: PointwiseOperator) -> None:
        self._operator = operator
        self._on_arrays = _calls.on_jets(self._on_tensors, True)

    def _on_tensors(self, x: Tensor, jet: Tensor, point_data: Tensor) -> list[Tensor]:
        """The three parts of `Quantities`, with the points not yet first. Without quantities, one empty tensor."""
        values, slopes, effects = differentiated_on_tensors(
            lambda: ops.unstack(self._operator.on_tensors(x, ops.unstack(jet), point_data)), x
        )
        if not values:
            return [x[:, :0]]
        return [ops.stack(values), ops.stack(slopes), ops.stack([ops.stack(own) for own in effects])]

    def __call__(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> Quantities | None:
        """The quantities at some points, or None if there are none. It takes the same as `PointwiseOperator.values`."""
        results = self._on_arrays(x, jet, point_data)
        if len(results) == 1:
            return None
        values, slopes, jacobians = results
        return Quantities(values.T, slopes.transpose(1, 0, 2), jacobians.transpose(2, 0, 1, 3))
