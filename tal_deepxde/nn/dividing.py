"""The weights with which a network starts when its subdomains have been split."""

import numpy as np

from ..backend.variables import assign, read
from ..geometry.partition import ancestors
from .lifted import LiftedFNN
from .partitioned import PartitionedStack


def copy_untrained(trained: LiftedFNN, new: LiftedFNN) -> None:
    """Give a new network the outputs' scaling and the feature maps' state of a trained one."""
    count = len(trained.ready().trained_weights)
    new_count = len(new.ready().trained_weights)
    for weight, trained_weight in zip(new.all_weights[new_count:], trained.all_weights[count:], strict=True):
        assign(weight, read(trained_weight))


def copy_parents(trained: LiftedFNN, divided: LiftedFNN) -> None:
    """Make a network the same function as a trained one that has the same layers, and only the first of its splits.

    Each subdomain takes the weights of the one that it lay in. Its inputs Aᵀ(v − c) are scaled to itself, so the
    first layer's kernel W changes to A′⁻¹AW, and its bias b to b + (AW)ᵀ(c′ − c).
    """
    copy_untrained(trained, divided)
    old_stack = trained.stack
    new_stack = divided.stack
    assert isinstance(old_stack, PartitionedStack)
    assert isinstance(new_stack, PartitionedStack)
    parents = ancestors(divided.architecture.splits, len(trained.architecture.splits))
    old_networks = old_stack.by_network([read(weight).astype(float) for weight in trained.trained_weights])
    new_networks = new_stack.by_network(divided.trained_weights)
    for index, (parent, weights) in enumerate(zip(parents, new_networks, strict=True)):
        kernel, bias, *others = old_networks[parent]
        old_matrix, old_centre = old_stack.input_scaling(parent)
        matrix, centre = new_stack.input_scaling(index)
        unscaled = old_matrix @ kernel
        first_layer = np.linalg.solve(matrix, unscaled), bias + np.ravel(centre - old_centre) @ unscaled
        for weight, value in zip(weights, [*first_layer, *others], strict=True):
            assign(weight, value)
