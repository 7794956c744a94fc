"""Where a new network begins."""

import numpy as np

from ..backend.variables import assign, read
from .lifted import LiftedFNN


def take_over(net: LiftedFNN, trained: LiftedFNN) -> None:
    """Make `net` the same function as `trained`. Its layers may be wider; nothing reads the new units yet."""
    for weight, old in zip(net.all_weights, map(read, trained.all_weights), strict=True):
        new = np.array(read(weight))
        if new.ndim == 2:
            new[len(old) :, : old.shape[1]] = 0
        new[tuple(slice(n) for n in old.shape)] = old
        assign(weight, new)


def calm(net: LiftedFNN) -> None:
    """Make a new network start near the middle of each output's range, clear of states where `pde` has a pole."""
    for weight in net.trained_weights[-2:]:
        assign(weight, 0.1 * read(weight))
