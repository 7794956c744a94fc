"""Block tridiagonal systems on many lines of cells, periodic or not, as one banded system."""

from functools import lru_cache

import numpy as np
from scipy.linalg import solve_banded


@lru_cache(maxsize=4)
def _layout(lines: int, cells: int, size: int, periodic: bool) -> tuple[int, np.ndarray, np.ndarray]:
    """The band's half-width, each unknown's place, and each entry's place in the band."""
    cell = np.arange(cells)
    # Taking cells from both ends in turn keeps a ring's neighbours close.
    place = np.minimum(2 * cell, 2 * (cells - 1 - cell) + 1) if periodic else cell
    unknown = (np.arange(lines)[:, None, None] * cells + place[:, None]) * size + np.arange(size)
    rows, columns = unknown[..., None], np.stack([np.roll(unknown, k, axis=1) for k in (1, 0, -1)])[..., None, :]
    band = (3 if periodic else 2) * size - 1
    inside = np.abs(rows - columns) <= band  # The others join the two ends of a line that is no ring, and are zero.
    entries = np.where(inside, (band + rows - columns) * unknown.size + columns, (2 * band + 1) * unknown.size)
    return band, unknown, entries


def solve_lines(left: np.ndarray, own: np.ndarray, right: np.ndarray, load: np.ndarray, periodic: bool) -> np.ndarray:
    """x with left·x₋₁ + own·x + right·x₊₁ = load. Blocks are (lines, cells, n, n), and x (lines, cells, n, loads)."""
    band, unknown, entries = _layout(*load.shape[:3], periodic)
    matrix, ordered = np.zeros((2 * band + 1) * unknown.size + 1), np.empty((unknown.size, load.shape[-1]))
    matrix[entries], ordered[unknown] = (left, own, right), load
    return solve_banded((band, band), matrix[:-1].reshape(2 * band + 1, -1), ordered, True, True, False)[unknown]
