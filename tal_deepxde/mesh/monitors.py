"""Monitors: how much resolution each cell of one time level needs.

A monitor is any function `(u, gradient, volume) -> M` with shapes (cells, outputs),
(cells, outputs, space dimensions) and (cells,) in, and positive values (cells,) out.
`volume` is each cell's share of the domain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from ..errors import require_count, require_positive


@dataclass(frozen=True)
class Arclength:
    """M = √(1 + β |∇u|²), over all outputs."""

    beta: float = 1.0

    def __post_init__(self) -> None:
        require_positive("beta", self.beta)

    def __call__(self, u: np.ndarray, gradient: np.ndarray, volume: np.ndarray) -> np.ndarray:
        return np.sqrt(1 + self.beta * np.sum(gradient**2, axis=(1, 2)))


@dataclass(frozen=True)
class Compression:
    """M = 1 + g/2α with g = |D| − D, D = Σⱼ ∂ⱼu of one output, and α = max(mean g, 1)."""

    component: int = 0

    def __call__(self, u: np.ndarray, gradient: np.ndarray, volume: np.ndarray) -> np.ndarray:
        require_count("The monitor's component", self.component, 0, u.shape[1] - 1)
        divergence = gradient[:, self.component].sum(axis=1)
        g = np.abs(divergence) - divergence
        return 1 + g / (2 * max(g @ volume, 1.0))


def smooth(values: np.ndarray, passes: int, axes: Sequence[int], periodic: Sequence[int] = ()) -> np.ndarray:
    """Passes of (1, 2, 1)/4 over cell values along each axis."""
    for _ in range(passes):
        for axis in axes:
            values = convolve1d(values, [0.25, 0.5, 0.25], axis, mode="wrap" if axis in periodic else "nearest")
    return values
