"""Fourth-order central differences for viscous conservation laws on the unit square. They must resolve the layers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .schemes import march

_ROWS = 32  # worked on at once, so that they stay in cache


def resolved_on_square(
    initial: Callable[[np.ndarray], np.ndarray],
    laws: Callable[..., Sequence[tuple[Any, Any, Any]]],
    state: Callable[..., Sequence[Any]],
    viscosity: float,
    speed: float,
    times: Sequence[float],
    cells: int,
) -> np.ndarray:
    """Solve q_t + f_x + g_y = ν·Δq with no slope across the sides. Returns the fields, (times, outputs, x, y).

    `laws` takes the fields to each (q, f, g), and `state` the q back to the fields. No wave exceeds `speed`.
    """
    centres = (np.arange(cells) + 0.5) / cells
    fields = np.moveaxis(initial(np.stack(np.meshgrid(centres, centres, indexing="ij"), axis=-1)), -1, 0)

    def outflow(q: np.ndarray, flux: np.ndarray) -> np.ndarray:
        """Along the first axis, on which two ghost cells lie at each end."""
        carried = 7 * (flux[1:-2] + flux[2:-1]) - flux[:-3] - flux[3:]
        slope = 15 * (q[2:-1] - q[1:-2]) + q[:-3] - q[3:]
        return np.diff(carried - viscosity * cells * slope, axis=0) * (cells / 12)

    def rate(conserved: np.ndarray) -> np.ndarray:
        padded, change = np.pad(conserved, [(0, 0), (2, 2), (2, 2)], "symmetric"), np.empty_like(conserved)
        for row in range(0, cells, _ROWS):
            for out, (q, f, g) in zip(change, laws(*state(*padded[:, row : row + _ROWS + 4])), strict=True):
                out[row : row + _ROWS] = -outflow(q[:, 2:-2], f[:, 2:-2]) - outflow(q[2:-2].T, g[2:-2].T).T
        return change

    dt = min(0.6 / (speed * cells), 0.2 / (viscosity * cells**2))
    start = np.array([q for q, _, _ in laws(*fields)], np.float32)
    return np.moveaxis(np.array(state(*march(rate, start, map(float, times), lambda _: dt))), -1, 0)
