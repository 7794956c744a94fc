"""The error in the width of a layer that is thinner than a cell.

Its residual cancels within the layer, so the cells do not see it. The residual's integral R across the layer is the
flux that the profile has wrong. It causes an error of about R/κ there. A tanh profile gives κ = Δa/(4·ln 2) for a shock
whose waves change speed by Δa, and an error function gives κ = √(π·D/t) for a contact that has diffused for a time t.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from ..grid import Grid
from .coefficients import Coefficients
from .linearized_pde import LinearizedPDE
from .quadrature import Cells, on_cells, shared_out

_NEAR = 5  # cells, centred on a layer
_LAYER = 0.05  # A change by less of the range over those is hardly one.


def _imbalance(positions: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """R at the points of some lines, less what the cells know of it."""
    known = np.pad(
        np.cumsum(shared_out(positions, shares, count, False).reshape(len(shares), count, -1), 1),
        [(0, 0), (1, 0), (0, 0)],
    )
    cell, fraction = np.divmod(positions[..., None] * count, 1)
    before, after = (np.take_along_axis(known, cell.astype(int).clip(0, count - 1) + k, axis=1) for k in (0, 1))
    return np.cumsum(shares, axis=1) - shares / 2 - (before + fraction * (after - before))


def width_errors(field: LinearizedPDE, grid: Grid, cells: Cells, linear: Coefficients, times: np.ndarray) -> np.ndarray:
    """The mean of its size in each cell, (levels, *cells, outputs, 2): in all, and from an added viscosity."""
    domain, values, found = (
        field.domain,
        field.values_in(cells.jet),
        np.zeros((*cells.points.shape[:-1], 2 * field.outputs)),
    )
    ages = (times + (domain.start - field.problem.whole.domain.start) / domain.duration).reshape(-1, *[1] * field.dim)

    def mean_eigenvalue(matrices: np.ndarray) -> np.ndarray:
        return np.einsum("...ij,...ji->...", linear.inverse_mass, matrices) / field.width

    squeezing = sum(np.gradient(mean_eigenvalue(linear.flux[a]), axis=a + 1) * grid.counts[a] for a in domain.space)
    for axis, (positions, weights, shares) in enumerate(cells.lines):
        count, line = grid.counts[axis], np.arange(len(positions))[:, None]
        jump = uniform_filter1d(np.abs(squeezing), _NEAR, axis + 1) * _NEAR / count
        spreading = np.sqrt(np.pi * np.abs(mean_eigenvalue(linear.diffusion[axis])) / ages)
        change = (maximum_filter1d(values, _NEAR, axis + 1) - minimum_filter1d(values, _NEAR, axis + 1)).max(axis=-1)
        gain = change / (change + _LAYER) / np.maximum(jump / (4 * np.log(2)) + spreading, 0.25 / count / ages)
        matrices = grid.as_lines(gain[..., None, None] * linear.inverse_mass[..., : field.outputs, :], axis, 1)
        matrices = matrices.reshape(-1, *matrices.shape[2:])[line, (positions * count).astype(int).clip(0, count - 1)]
        residual, viscous = np.split(_imbalance(positions, shares, count), [field.width], axis=-1)
        viscous = viscous if viscous.size else 0 * residual
        sizes = np.abs(matrices @ np.stack([residual + viscous, viscous], axis=-1)).reshape(*positions.shape, -1)
        found += on_cells(shared_out(positions, sizes * weights[..., None], count, False), grid, axis)
    return found.reshape(*found.shape[:-1], -1, 2) * grid.inside.size
