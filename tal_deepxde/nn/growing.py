"""Where a new network begins."""

import numpy as np

from ..backend.variables import assign, read
from .lifted import LiftedFNN


def take_over(net: LiftedFNN, trained: LiftedFNN) -> None:
    """Make `net` the same function as `trained`. Its layers may be wider; nothing reads the new units yet."""
    weights = [np.array(read(w)) for w in net.ready().trained_weights]
    for new, old in zip(weights, map(read, trained.trained_weights), strict=True):
        if new.ndim == 2:
            new[len(old) :, : old.shape[1]] = 0
        new[tuple(slice(n) for n in old.shape)] = old
    pairs = [*zip(net.trained_weights, weights, strict=True), (net.offset, read(trained.offset))]
    pairs.append((net.scale, read(trained.scale)))
    if net.coordinate is not None and trained.coordinate is not None:
        pairs += zip(net.coordinate.all_weights, map(read, trained.coordinate.all_weights), strict=True)
    for variable, value in pairs:
        assign(variable, value)


def calm(net: LiftedFNN) -> None:
    """Make a new network start near the middle of each output's range, clear of states where `pde` has a pole."""
    for weight in net.trained_weights[-2:]:
        assign(weight, 0.1 * read(weight))
