"""Fourth-order central differences for viscous conservation laws on the unit square.

They add no viscosity of their own, so the grid must resolve the layers.
"""

from collections.abc import Sequence

import numpy as np

from ..geometry.points import grid
from .schemes import march
from .types import ArrayFunction, FieldFunction

# The rows of the grid that are worked on at once, so that they stay in the processor's cache.
_ROWS_PER_BLOCK = 32


def _flux_derivative(q: np.ndarray, f: np.ndarray, viscosity: float, cells: int) -> np.ndarray:
    """∂(f − ν·∂q) along the first axis, which has two ghost cells at each end. The result has none.

    It is the difference of the fluxes through a cell's faces. That between the cells 0 and 1 is

        (7·(f₀ + f₁) − f₋₁ − f₂)/12 − ν·(15·(q₁ − q₀) + q₋₁ − q₂)/(12·Δx).
    """
    convective = 7 * (f[1:-2] + f[2:-1]) - f[:-3] - f[3:]
    slope = 15 * (q[2:-1] - q[1:-2]) + q[:-3] - q[3:]
    derivative: np.ndarray = np.diff(convective - viscosity * cells * slope, axis=0) * (cells / 12)
    return derivative


def central_differences_on_square(
    initial: ArrayFunction,
    laws: FieldFunction[Sequence[Sequence[np.ndarray]]],
    state: FieldFunction[Sequence[np.ndarray]],
    viscosity: float,
    speed: float,
    times: Sequence[float],
    cells: int,
) -> np.ndarray:
    """Solve q_t + f_x + g_y = ν·Δq on the unit square, with ∂q/∂n = 0 on its sides, in single precision.

    Args:
        initial: Takes points (..., 2) to the fields at time zero, (..., outputs).
        laws: Takes the fields to a triple (q, f, g) for each conservation law.
        state: Takes the conserved quantities q back to the fields.
        viscosity: ν.
        speed: An upper bound on the speed of the waves, which sets the time step.
        times: The increasing times at which the solution is wanted.
        cells: The number of cells along each side.

    Returns:
        The fields at the centres of the cells, as (times, outputs, x, y).
    """

    def rate(conserved: np.ndarray) -> np.ndarray:
        padded = np.pad(conserved, [(0, 0), (2, 2), (2, 2)], "symmetric")
        change = np.empty_like(conserved)
        for row in range(0, cells, _ROWS_PER_BLOCK):
            block = padded[:, row : row + _ROWS_PER_BLOCK + 4]
            fields = state(*block)
            for q_t, (q, f, g) in zip(change, laws(*fields), strict=True):
                along_x = _flux_derivative(q[:, 2:-2], f[:, 2:-2], viscosity, cells)
                along_y = _flux_derivative(q[2:-2].T, g[2:-2].T, viscosity, cells).T
                q_t[row : row + _ROWS_PER_BLOCK] = -along_x - along_y
        return change

    centres = (np.arange(cells) + 0.5) / cells
    initial_fields = np.moveaxis(initial(grid(centres, centres)), -1, 0)
    start = np.array([q for q, _, _ in laws(*initial_fields)], np.float32)

    convective_limit = 0.6 / (speed * cells)
    viscous_limit = 0.2 / (viscosity * cells**2)
    dt = min(convective_limit, viscous_limit)
    # NumPy's own doubles, as times, would promote the state to double precision.
    history = march(rate, start, map(float, times), lambda _: dt)
    return np.moveaxis(np.array(state(*history)), -1, 0)
