"""Restarting, slowing, saving and restoring an optimizer, be it `GaussNewton` or one of the framework's.

The framework's optimizers are not ours to give methods to, so each function here asks which kind it has.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..backend import classes
from ..backend.types import FrameworkOptimizer, Variable
from .block_matrix import BlockMatrix
from .gauss_newton import GaussNewton

# The factor by which slowing Gauss-Newton down raises its first damping.
_SLOWER_DAMPING = 100


def restart(optimizer: GaussNewton | FrameworkOptimizer) -> None:
    """Make an optimizer forget its earlier steps. This is done in place, so that nothing is traced again."""
    if isinstance(optimizer, GaussNewton):
        optimizer.damping = optimizer.initial_damping
        optimizer.relative_dampings = np.ones(1)
    else:
        classes.restart(optimizer)


def slow_down(optimizer: GaussNewton | FrameworkOptimizer) -> None:
    """Make an optimizer take smaller steps from its next restart on. A learning-rate schedule is left as it is."""
    if isinstance(optimizer, GaussNewton):
        optimizer.initial_damping *= _SLOWER_DAMPING
    else:
        classes.slow_down(optimizer)


def get_state(optimizer: GaussNewton | FrameworkOptimizer) -> list[object]:
    """Return all that an optimizer needs to continue, as numbers and arrays for a checkpoint."""
    if isinstance(optimizer, GaussNewton):
        memory = [optimizer.memory.wait, _stored_matrix(optimizer.memory.recent)]
        return [optimizer.initial_damping, optimizer.damping, *memory, optimizer.relative_dampings]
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
    # A checkpoint of an earlier format lacks the last entries.
    defaults = [None, None, 0, None, np.ones(1)]
    complete = [*state, *defaults[len(state) :]]
    initial_damping, damping, wait, recent, relative_dampings = complete
    optimizer.relative_dampings = cast(np.ndarray, relative_dampings)
    optimizer.initial_damping = cast(float, initial_damping)
    optimizer.damping = cast(float, damping)
    optimizer.memory.wait = cast(int, wait)
    optimizer.memory.recent = _matrix_from(recent)


def _stored_matrix(matrix: BlockMatrix | None) -> object:
    """A dense matrix is stored as its array, and any other as a list of its blocks, each after its two groups."""
    if matrix is None:
        return None
    if len(matrix.blocks) == 1:
        return matrix.blocks[0, 0]
    return [[*pair, block] for pair, block in matrix.blocks.items()]


def _matrix_from(stored: object) -> BlockMatrix | None:
    if stored is None:
        return None
    if isinstance(stored, np.ndarray):
        return BlockMatrix({(0, 0): stored})
    return BlockMatrix({(k, j): block for k, j, block in cast(list[tuple[int, int, np.ndarray]], stored)})
