"""A new network that begins where a trained one is."""

import numpy as np

from ..backend.variables import assign, read
from .lifted import LiftedFNN


def take_over(net: LiftedFNN, trained: LiftedFNN) -> None:
    """Make `net` the same function as `trained`. Its layers may be wider; nothing reads the new units yet."""
    weights = [np.array(read(w)) for w in net.ready().parameters]
    for new, old in zip(weights, map(read, trained.parameters), strict=True):
        if new.ndim == 2:
            new[len(old) :, : old.shape[1]] = 0
        new[tuple(slice(n) for n in old.shape)] = old
    pairs = [*zip(net.parameters, weights, strict=True), (net.offset, read(trained.offset))]
    pairs.append((net.scale, read(trained.scale)))
    if net.coordinate is not None and trained.coordinate is not None:
        pairs += zip(net.coordinate.weights, map(read, trained.coordinate.weights), strict=True)
    for variable, value in pairs:
        assign(variable, value)
