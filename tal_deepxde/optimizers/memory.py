"""What Gauss-Newton recalls of earlier batches.

A step that is fitted to one batch spoils the gaps between its points. With the JᵀJ of earlier batches added, it keeps
to what those have fixed, as in recursive least squares. That acts like more points, and costs nothing.
"""

from dataclasses import dataclass

import numpy as np

_KEPT = 0.6  # from one step to the next


@dataclass
class Memory:
    """It holds back long steps, so it begins only after `wait` more of them."""

    weight: float = 0.0
    wait: int = 0
    recent: np.ndarray | None = None

    def forget(self, wait: int) -> None:
        self.wait, self.recent = wait, None

    def recalled(self, normal: np.ndarray) -> np.ndarray | None:
        """What to add to this JᵀJ, which it then notes."""
        self.wait, earlier = self.wait - 1, self.recent
        if not self.weight or self.wait > 0:
            return None
        if earlier is None or earlier.shape != normal.shape:
            self.recent = normal.copy()
            return None
        self.recent = _KEPT * earlier + (1 - _KEPT) * normal
        return (self.weight * earlier).astype(normal.dtype)
