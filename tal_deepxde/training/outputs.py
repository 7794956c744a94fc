"""Least-squares problems in a network's outputs alone, through its scaling, its positivity and any transform."""

import numpy as np

from .. import parallel
from ..backend import ops
from ..backend.pointwise import PointwiseOperator, pointwise
from ..backend.tracing import ResidualFunction
from ..backend.types import Tensor
from ..nn.lifted import LiftedFNN
from ..optimizers.gauss_newton import GaussNewton
from ..problem.derivative_pattern import DerivativePattern
from .least_squares import Block, Group, block_indices
from .sparse_least_squares import residuals_of

_TRACED_POINTS = 64
_STEPS = 25
_CLOSE_ENOUGH = 1e-7  # the mean squared misfit, in amplitudes


def _operator(net: LiftedFNN, function: ResidualFunction, x: np.ndarray, point_data: np.ndarray) -> PointwiseOperator:
    some = slice(_TRACED_POINTS)
    pattern = DerivativePattern(function, x[some], point_data[some], net.output_count, 1, net.domain.parameters)
    return pointwise(function, pattern.traced, pattern.layout, 1)


def output_misfits(net: LiftedFNN, x: np.ndarray, targets: np.ndarray, amplitude: np.ndarray) -> Group:
    """The outputs less the targets (points, outputs). Their squares sum to the mean squared misfit, in amplitudes."""

    def misfits(x: Tensor, raw: Tensor, targets: Tensor) -> list[Tensor]:
        return [net.head(x, raw) - targets]

    targets = targets.astype(x.dtype)
    operator = _operator(net, misfits, x, targets)
    factor = np.full(len(x), len(x) ** -0.5, x.dtype)
    blocks = [
        Block(x[rows], targets[rows], net.inputs(x[rows], operator.layout), factor[rows])
        for rows in block_indices(len(x))
    ]
    return Group(operator, (1 / amplitude).astype(x.dtype), blocks)


def fit_outputs(net: LiftedFNN, x: np.ndarray, targets: np.ndarray, amplitude: np.ndarray) -> None:
    """Train a network to have the values `targets` (points, outputs) at the points x."""
    residuals = residuals_of(net, [output_misfits(net, x, targets, amplitude)])
    optimizer = GaussNewton(corrections=2)
    theta = residuals.pack(net.trained_weights)
    with np.errstate(all="ignore"), parallel.shared_cores():
        for _ in range(_STEPS):
            theta = optimizer.step(theta, residuals, isotropic=True, grouping=residuals.grouping)
            if optimizer.loss < _CLOSE_ENOUGH:
                break
    residuals.unpack(theta, net.trained_weights)


class Normalization:
    """The residual mean(|u|²) − 1, which fixes the scale of an eigenfunction."""

    def __init__(self, net: LiftedFNN, x: np.ndarray) -> None:
        def excess(x: Tensor, raw: Tensor, _point_data: Tensor) -> list[Tensor]:
            u = net.head(x, raw)
            return [ops.sum_over(u * u, 1) - 1]

        self._net = net
        self._x = x
        self._point_data = np.zeros((len(self._x), 1), x.dtype)
        self._operator = _operator(net, excess, self._x, self._point_data)

    def group(self) -> Group:
        x = self._x
        inputs = self._net.inputs(x, self._operator.layout)
        mean = np.full((1, len(x)), 1 / len(x), x.dtype)
        block = Block.of_sums(x, self._point_data, inputs, mean)
        return Group(self._operator, np.ones(1, x.dtype), [block])
