"""The quantities that a user's function differentiates.

Where one of them jumps, its derivative has a point mass, which automatic differentiation leaves out. The formulas no
longer show that: (k·u_x)_x and k·u_xx are the same there. DeepXDE's cache of Jacobians does.
"""

from typing import Any, NamedTuple

import numpy as np

from . import dde, ops, own
from .exclusive import cached_gradients
from .pointwise import Pointwise

_calls = own("calls")


class Quantities(NamedTuple):
    values: np.ndarray  # (points, quantities)
    slopes: np.ndarray  # (points, quantities, axes)
    effects: np.ndarray  # the derivative of each column of errors by those slopes, (points, columns, quantities, axes)


class Differentiated:
    """Called as `Pointwise.values` is. It finds nothing if the function calls the framework's own gradients."""

    def __init__(self, operator: Pointwise) -> None:
        self._operator, self._run = operator, _calls.OnJets(self._on_tensors, True)

    def _on_tensors(self, x: Any, jet: Any, point_data: Any) -> list[Any]:
        dde.grad.clear()
        errors = ops.unstack(self._operator.on_tensors(x, ops.unstack(jet), point_data))
        pairs = [(value, gradient) for value, gradient in cached_gradients() if gradient.shape[1] == x.shape[1]]
        if not pairs:
            return [x[:, :0]]
        values, slopes = map(list, zip(*pairs, strict=True))
        effects = [ops.stack(_calls.gradients(column, slopes)) for column in errors]
        return [ops.stack(values), ops.stack(slopes), ops.stack(effects)]

    def __call__(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> Quantities | None:
        found = self._run(x, jet, point_data)
        if len(found) == 1:
            return None
        return Quantities(found[0].T, found[1].transpose(1, 0, 2), found[2].transpose(2, 0, 1, 3))
