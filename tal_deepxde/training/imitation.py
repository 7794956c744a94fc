"""Fitting the small network of each subdomain to the solution of another network, whose layers differ."""

import numpy as np

from .. import parallel
from ..backend import variables
from ..jets import VALUE
from ..nn.dividing import copy_untrained
from ..nn.lifted import LiftedFNN
from ..nn.partitioned import PartitionedStack, Piece
from ..optimizers.gauss_newton import GaussNewton
from .least_squares import NetworkResiduals
from .misfit import misfit_group

_STEPS = 40
_MOST_ROWS_PER_WEIGHT = 4
_LEAST_WINDOW = 0.05  # A point near a subdomain's edge counts as if its window were so large.


def imitate(x: np.ndarray, trained: LiftedFNN, divided: LiftedFNN) -> None:
    """Fit each subdomain's network by itself to a trained network, at those of the points x that it holds.

    The two must have the same feature maps.
    """
    copy_untrained(trained, divided)
    stack = divided.stack
    assert isinstance(stack, PartitionedStack)
    networks = stack.by_network(divided.trained_weights)
    targets = trained.raw(x)[0].T

    def fitted(piece_and_start: tuple[Piece, np.ndarray]) -> np.ndarray:
        piece, theta = piece_and_start
        most_points = _MOST_ROWS_PER_WEIGHT * len(theta) // divided.output_count
        kept = np.random.default_rng(0).permutation(len(piece.points))[:most_points]
        points = piece.points[kept]
        weights = np.maximum(piece.window[0][0, kept], _LEAST_WINDOW) / len(kept)
        misfits = misfit_group(x[points], [piece.inputs[0][:, kept]], targets[points], weights)
        residuals = NetworkResiduals(stack.stacks[piece.subdomain], [misfits])
        optimizer = GaussNewton(corrections=2)
        for _ in range(_STEPS):
            theta = optimizer.step(theta, residuals, isotropic=True)
        return theta

    pieces = stack.pieces(VALUE, divided.inputs(x, VALUE))
    starts = [(piece, variables.flatten(networks[piece.subdomain])) for piece in pieces]
    with np.errstate(all="ignore"), parallel.shared_cores():
        for piece, theta in zip(pieces, parallel.ordered(fitted, starts), strict=True):
            variables.assign_flat(networks[piece.subdomain], theta)
