"""The misfit of a network's last layer to given values, as a least-squares problem."""

from collections.abc import Sequence

import numpy as np

from ..backend.pointwise import Linearized
from ..backend.types import Variable
from ..jets import VALUE, Jet
from .least_squares import Block, Group


class _Misfit:
    """The `Operator` whose residuals are the last layer's values less the targets, which are its point data."""

    layout = VALUE

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        misfit: np.ndarray = jet[0] - point_data.T
        return misfit

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable]
    ) -> Linearized:
        _, outputs, points = jet.shape
        by_jet = np.broadcast_to(np.eye(outputs, dtype=jet.dtype)[:, None, :, None], (outputs, *jet.shape))
        return Linearized(self.values(x, jet, point_data), by_jet, np.zeros((outputs, points, 0), jet.dtype))


def misfit_group(x: np.ndarray, inputs: Jet, targets: np.ndarray, weights: np.ndarray) -> Group:
    """The misfits at the points x to the targets (points, outputs), whose squares have these weights (points,)."""
    block = Block(x, targets, inputs, np.sqrt(weights).astype(x.dtype))
    return Group(_Misfit(), np.ones(targets.shape[1], x.dtype), [block])
