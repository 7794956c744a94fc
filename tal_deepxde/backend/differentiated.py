"""The intermediate quantities that a user's function differentiates, such as the flux k·u_x in (k·u_x)_x.

Where one of them jumps, its derivative has a point mass, which automatic differentiation leaves out. The expression
graph does not show that: for a piecewise constant k, (k·u_x)_x and k·u_xx are the same there. DeepXDE's cache of
Jacobians does.
"""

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


class Differentiated:
    """Evaluates the quantities that an operator's function passes to `dde.grad`.

    It finds none if the function calls the framework's gradients directly.
    """

    def __init__(self, operator: PointwiseOperator) -> None:
        self._operator = operator
        self._on_arrays = _calls.on_jets(self._on_tensors, True)

    def _on_tensors(self, x: Tensor, jet: Tensor, point_data: Tensor) -> list[Tensor]:
        """The three parts of `Quantities`, with the points not yet first. Without quantities, one empty tensor."""
        dde.grad.clear()
        errors = self._operator.on_tensors(x, ops.unstack(jet), point_data)
        error_columns = ops.unstack(errors)
        values = []
        slopes = []
        for value, gradient in cached_gradients():
            is_by_the_points = gradient.shape[1] == x.shape[1]
            if is_by_the_points:
                values.append(value)
                slopes.append(gradient)
        if not values:
            return [x[:, :0]]
        jacobians = [ops.stack(_calls.gradients(column, slopes)) for column in error_columns]
        return [ops.stack(values), ops.stack(slopes), ops.stack(jacobians)]

    def __call__(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> Quantities | None:
        """The quantities at some points, or None if there are none. It takes the same as `PointwiseOperator.values`."""
        results = self._on_arrays(x, jet, point_data)
        if len(results) == 1:
            return None
        values, slopes, jacobians = results
        return Quantities(values.T, slopes.transpose(1, 0, 2), jacobians.transpose(2, 0, 1, 3))
