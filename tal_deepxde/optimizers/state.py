"""Restarting, slowing, saving and restoring an optimizer, be it `GaussNewton` or one of the framework's.

The framework's optimizers are not ours to give methods to, so each function here asks which kind it has.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..backend import classes
from ..backend.types import FrameworkOptimizer, Variable
from .gauss_newton import GaussNewton

# The factor by which slowing Gauss-Newton down raises its first damping.
_SLOWER_DAMPING = 100


def restart(optimizer: GaussNewton | FrameworkOptimizer) -> None:
    """Make an optimizer forget its earlier steps. This is done in place, so that nothing is traced again."""
    if isinstance(optimizer, GaussNewton):
        optimizer.damping = optimizer.initial_damping
    else:
        classes.restart(optimizer)


def slow_down(optimizer: GaussNewton | FrameworkOptimizer) -> None:
    """Make an optimizer take smaller steps from its next restart on. A learning-rate schedule is left as it is."""
    if isinstance(optimizer, GaussNewton):
        optimizer.initial_damping *= _SLOWER_DAMPING
    else:
        classes.slow_down(optimizer)


def get_state(optimizer: GaussNewton | FrameworkOptimizer) -> list[float | np.ndarray | None]:
    """Return all that an optimizer needs to continue, as numbers and arrays for a checkpoint."""
    if isinstance(optimizer, GaussNewton):
        return [optimizer.initial_damping, optimizer.damping, optimizer.memory.wait, optimizer.memory.recent]
    return [np.asarray(variable.numpy()) for variable in optimizer.variables]


def set_state(optimizer: GaussNewton | FrameworkOptimizer, state: Sequence[object], variables: list[Variable]) -> None:
    """Restore the `state` that `get_state` returned, in an optimizer that trains these `variables`."""
    if isinstance(optimizer, GaussNewton):
        _set_gauss_newton_state(optimizer, state)
        return
    if not optimizer.built:
        optimizer.build(variables)
    optimizer.set_weights(state)


def _set_gauss_newton_state(optimizer: GaussNewton, state: Sequence[object]) -> None:
    initial_damping, damping, *memory = state
    # A checkpoint of an earlier format has only the two dampings.
    wait, recent = memory or (0, None)
    optimizer.initial_damping = cast(float, initial_damping)
    optimizer.damping = cast(float, damping)
    optimizer.memory.wait = cast(int, wait)
    optimizer.memory.recent = cast(np.ndarray | None, recent)
