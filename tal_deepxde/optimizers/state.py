"""Restarting, slowing, saving and restoring either kind of optimizer."""

from typing import Any

import numpy as np

from ..backend import classes
from .gauss_newton import GaussNewton


def restart(optimizer: Any) -> None:
    """Forget all earlier steps, in place, so that nothing is traced again."""
    if isinstance(optimizer, GaussNewton):
        optimizer.damping = optimizer.initial_damping
    else:
        classes.restart(optimizer)


def slow_down(optimizer: Any) -> None:
    """Take smaller steps from the next restart on. A learning-rate schedule is left as it is."""
    if isinstance(optimizer, GaussNewton):
        optimizer.initial_damping *= 100
    else:
        classes.slow_down(optimizer)


def get_state(optimizer: Any) -> list[Any]:
    if isinstance(optimizer, GaussNewton):
        return [optimizer.initial_damping, optimizer.damping, optimizer.memory.wait, optimizer.memory.recent]
    return [np.asarray(variable.numpy()) for variable in optimizer.variables]


def set_state(optimizer: Any, state: list[Any], variables: list[Any]) -> None:
    if isinstance(optimizer, GaussNewton):
        optimizer.initial_damping, optimizer.damping, *memory = state
        optimizer.memory.wait, optimizer.memory.recent = memory or (0, None)
        return
    if not optimizer.built:
        optimizer.build(variables)
    optimizer.set_weights(state)
