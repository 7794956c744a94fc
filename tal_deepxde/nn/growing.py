"""Two other starting points for a new network than its random weights."""

import numpy as np

from ..backend.variables import assign, read
from .lifted import LiftedFNN


def embed(trained: LiftedFNN, wider: LiftedFNN) -> None:
    """Make a network the same function as a trained one whose layers are no wider.

    The further units keep their random incoming weights, and the old units do not read them yet.
    """
    for weight, trained_weight in zip(wider.all_weights, trained.all_weights, strict=True):
        old = read(trained_weight)
        new = np.array(read(weight))
        if new.ndim == 2:
            new[len(old) :, : old.shape[1]] = 0
        new[tuple(slice(size) for size in old.shape)] = old
        assign(weight, new)


def shrink_last_layer(net: LiftedFNN) -> None:
    """Make a new network start near the middle of each output's range, clear of states where `pde` has a pole."""
    for weights in net.stack.by_network(net.trained_weights):
        for weight in weights[-2:]:
            assign(weight, 0.1 * read(weight))
