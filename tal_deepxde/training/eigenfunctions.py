"""A first approximation of the eigenfunction whose eigenvalue is nearest to a guess σ, by the folded spectrum method.

That eigenfunction minimises ‖(L − σ)u‖/‖u‖. Here u runs through the combinations of a new
network's derivatives by its weights, so the minimum is that of a generalised eigenvalue problem for matrices.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from .. import parallel
from .batch_residuals import batch_residuals
from .least_squares import NetworkResiduals
from .lifted_pde import LiftedPDE
from .outputs import output_misfits

_CONDITION_WEIGHT = 1e3  # With less, a function that solves the equation at σ and misses the conditions would win.
_RIDGE = 1e-13  # of the mean diagonal entry


def _jacobian(residuals: NetworkResiduals, data: LiftedPDE) -> np.ndarray:
    theta = residuals.pack(data.net.trained_weights)
    return np.vstack([rows for rows, _ in residuals.dense_blocks(theta)]).astype(float)


def nearest_eigenfunction(data: LiftedPDE) -> Callable[[np.ndarray], np.ndarray]:
    """The approximation, from points (n, columns) to values (n, outputs), for the variable's present value.

    Its mean square is one, and its largest value is positive. The data's network must have no subdomains.
    """
    net = data.net

    def basis(x: np.ndarray) -> np.ndarray:
        """(points, outputs, weights)."""
        zeros = np.zeros((len(x), net.output_count))
        group = output_misfits(net, x.astype(net.dtype), zeros, np.ones(net.output_count))
        rows = _jacobian(NetworkResiduals(net.stack, [group]), data) * len(x) ** 0.5
        blocks = np.split(rows, np.cumsum([len(block.x) * net.output_count for block in group.blocks])[:-1])
        return np.hstack([block.reshape(net.output_count, -1, rows.shape[1]) for block in blocks]).swapaxes(0, 1)

    loss_weights = np.ones(data.loss_count)
    loss_weights[data.loss_count - len(data.problem.conditions) :] = _CONDITION_WEIGHT
    with parallel.shared_cores():
        of_residuals = _jacobian(batch_residuals(data, data.batch, loss_weights, ()), data)
    of_values = np.concatenate(basis(data.domain.from_unit(data.domain.even_points(data.sampling.interior))))
    folded = of_residuals.T @ of_residuals
    size = len(folded)
    folded += _RIDGE * np.trace(folded) / size * np.eye(size)
    _, vectors = eigh(of_values.T @ of_values, folded, subset_by_index=[size - 1, size - 1])
    values = of_values @ vectors[:, 0]
    norm = np.sqrt(np.mean(values**2) * net.output_count)
    coefficients = vectors[:, 0] * np.sign(values[np.abs(values).argmax()]) / norm
    return lambda x: basis(x) @ coefficients
