"""What Gauss-Newton recalls of earlier batches: a moving average of their normal matrices JᵀJ.

A step that is fitted to one batch spoils the solution in the gaps between its points. With the JᵀJ of earlier batches
added, the step keeps to what those have fixed, as in recursive least squares. That acts like more points, and needs no
further evaluation of the network.
"""

from dataclasses import dataclass

import numpy as np

from .block_matrix import BlockMatrix

# The fraction of the average that is kept from one step to the next.
_FORGETTING_FACTOR = 0.6


@dataclass
class Memory:
    """An exponential moving average of the normal matrices of earlier steps.

    Attributes:
        weight: The factor with which the average is added to a step's own matrix. Zero turns the memory off.
        wait: The number of steps until it begins. It holds back long steps, so those should be taken first.
        recent: The average, or None if nothing has been recorded.
    """

    weight: float = 0.0
    wait: int = 0
    recent: BlockMatrix | None = None

    def forget(self, wait: int) -> None:
        """Discard the average, and begin a new one after `wait` steps."""
        self.wait = wait
        self.recent = None

    def recalled(self, normal: BlockMatrix) -> BlockMatrix | None:
        """Record the normal matrix of one step, and return what to add to it from earlier steps, if anything."""
        self.wait -= 1
        if not self.weight or self.wait > 0:
            return None
        earlier = self.recent
        if earlier is None or earlier.widths != normal.widths:
            self.recent = normal.scaled(1.0, normal.dtype)
            return None
        self.recent = earlier.scaled(_FORGETTING_FACTOR, np.result_type(earlier.dtype, normal.dtype))
        self.recent.add(normal.scaled(1 - _FORGETTING_FACTOR, normal.dtype).blocks)
        return earlier.scaled(self.weight, normal.dtype)
