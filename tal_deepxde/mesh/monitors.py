"""Monitor functions, which say how much resolution each cell of a mesh needs at one time level.

A monitor is any function `(u, gradient, volume) -> M`, where

- `u` is the solution in each cell, (cells, outputs);
- `gradient` is its gradient in space, (cells, outputs, space dimensions);
- `volume` is each cell's share of the domain, (cells,);
- `M` is finite and positive, (cells,). The mesh gets more nodes where it is large.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from ..errors import require_count, require_positive

Monitor = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Arclength:
    """The arc-length monitor M = √(1 + β |∇u|²), which asks for resolution wherever any output is steep.

    Args:
        beta: The weight β of the gradient. A larger one draws more nodes into steep parts.

    Returns:
        A monitor, for `Meshing`. Called with `(u, gradient, volume)`, it returns M in each cell.

    Example:
        >>> from tal_deepxde.mesh.monitors import Arclength
        >>> u = np.zeros((2, 1))
        >>> gradient = np.array([[[0.0]], [[2.0]]])  # two cells, one output, one dimension
        >>> Arclength(beta=2.0)(u, gradient, np.array([0.5, 0.5]))
        array([1., 3.])
    """

    beta: float = 1.0

    def __post_init__(self) -> None:
        require_positive("beta", self.beta)

    def __call__(self, u: np.ndarray, gradient: np.ndarray, volume: np.ndarray) -> np.ndarray:
        squared_norm = np.sum(gradient**2, axis=(1, 2))
        monitor: np.ndarray = np.sqrt(1 + self.beta * squared_norm)
        return monitor


@dataclass(frozen=True)
class Compression:
    """A monitor that asks for resolution where a velocity is compressed, as in a shock, and not where it expands.

    With D = Σⱼ ∂u/∂xⱼ of one output u, the compression is g = |D| − D. The monitor is M = 1 + g/(2α), where α is the
    mean of g over the domain, but at least 1.

    Args:
        component: The output that is the velocity.

    Returns:
        A monitor, for `Meshing`. Called with `(u, gradient, volume)`, it returns M in each cell.

    Example:
        >>> from tal_deepxde.mesh.monitors import Compression
        >>> u = np.zeros((2, 1))
        >>> gradient = np.array([[[4.0]], [[-4.0]]])  # an expansion, and a compression
        >>> Compression(component=0)(u, gradient, np.array([0.5, 0.5]))
        array([1., 2.])
    """

    component: int = 0

    def __call__(self, u: np.ndarray, gradient: np.ndarray, volume: np.ndarray) -> np.ndarray:
        require_count("The monitor's component", self.component, 0, u.shape[1] - 1)
        divergence = gradient[:, self.component].sum(axis=1)
        compression = np.abs(divergence) - divergence
        scale = max(compression @ volume, 1.0)
        monitor: np.ndarray = 1 + compression / (2 * scale)
        return monitor


def smooth(values: np.ndarray, passes: int, axes: Sequence[int], periodic: Sequence[int] = ()) -> np.ndarray:
    """Smooth cell values by applying the filter (1, 2, 1)/4 along each of `axes`, `passes` times over.

    The values wrap round along the `periodic` axes. Along the others, those at the ends are repeated.
    """
    for _ in range(passes):
        for axis in axes:
            mode = "wrap" if axis in periodic else "nearest"
            values = convolve1d(values, [0.25, 0.5, 0.25], axis, mode=mode)
    return values
