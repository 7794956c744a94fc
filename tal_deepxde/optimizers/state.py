"""Restarting, slowing, saving and restoring either kind of optimizer."""

from typing import Any

import numpy as np

from ..backend.variables import Optimizer
from .gauss_newton import GaussNewton


def is_optimizer(value: Any) -> bool:
    return isinstance(value, GaussNewton | Optimizer)


def restart(optimizer: Any) -> None:
    """Forget all earlier steps, in place, so that nothing is traced again."""
    if isinstance(optimizer, GaussNewton):
        optimizer.damping = optimizer.initial_damping
        return
    if not optimizer.built:
        return
    # Not all state starts at zero: Nadam's and Adagrad's does not.
    fresh = type(optimizer).from_config(optimizer.get_config())
    fresh.build(optimizer._trainable_variables)
    for variable, start in zip(optimizer.variables, fresh.variables, strict=True):
        if variable is not optimizer._learning_rate:
            variable.assign(start)


def slow_down(optimizer: Any) -> None:
    """Take smaller steps from the next restart on. A learning-rate schedule is left as it is."""
    if isinstance(optimizer, GaussNewton):
        optimizer.initial_damping *= 100
    elif hasattr(optimizer._learning_rate, "assign"):
        optimizer.learning_rate = 0.1 * float(optimizer.learning_rate.numpy())


def get_state(optimizer: Any) -> list[Any]:
    if isinstance(optimizer, GaussNewton):
        return [optimizer.initial_damping, optimizer.damping]
    return [np.asarray(variable.numpy()) for variable in optimizer.variables]


def set_state(optimizer: Any, state: list[Any], variables: list[Any]) -> None:
    if isinstance(optimizer, GaussNewton):
        optimizer.initial_damping, optimizer.damping = state
        return
    if not optimizer.built:
        optimizer.build(variables)
    optimizer.set_weights(state)
