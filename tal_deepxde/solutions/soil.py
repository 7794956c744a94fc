"""Richards' equation with a solute, in the loam of van Genuchten (1980) and Mualem (1976)."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

RAIN, SOLUTE = 0.05, 2.5  # what enters at the top in unit time
_N, _ALPHA, _SATURATED, _DRY, _WET = 1.56, 3.6, 0.2496, 0.078, 0.43
_M = 1 - 1 / _N


def water_content(suction: Any) -> Any:
    return _DRY + (_WET - _DRY) * (1 + (_ALPHA * suction) ** _N) ** -_M


def conductivity(suction: Any) -> Any:
    filled = 1 / (1 + (_ALPHA * suction) ** _N)
    return _SATURATED * filled ** (_M / 2) * (1 - (1 - filled) ** _M) ** 2


def _suction(theta: np.ndarray) -> np.ndarray:
    return (((theta - _DRY) / (_WET - _DRY)) ** (-1 / _M) - 1) ** (1 / _N) / _ALPHA


def infiltration(times: np.ndarray, dispersivity: float, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Finite volumes on [−1, 0], from suction 1 and no solute. Returns the centres, and (times, 2, cells)."""
    dz = 1 / cells

    def rate(_: float, held: np.ndarray) -> np.ndarray:
        theta, solute = held.reshape(2, cells)
        s, c = _suction(theta), solute / theta
        k = conductivity(s)
        q = (k[1:] + k[:-1]) / 2 * (np.diff(s) / dz - 1)
        carried = q * (c[1:] + c[:-1]) / 2 - dispersivity * np.abs(q) * np.diff(c) / dz
        return -np.diff([np.r_[-k[0], q, -RAIN], np.r_[-k[0] * c[0], carried, -SOLUTE]]).ravel() / dz

    neighbours = sparse.kron(np.ones((2, 2)), sparse.diags([1.0] * 3, [-1, 0, 1], (cells, cells)))
    start = np.repeat([water_content(1.0), 0.0], cells)
    solved = solve_ivp(rate, (0, times[-1]), start, "BDF", times, rtol=1e-7, atol=1e-9, jac_sparsity=neighbours)
    if not solved.success:
        raise FloatingPointError(solved.message)
    theta, solute = solved.y.reshape(2, cells, -1)
    return (np.arange(cells) + 0.5) * dz - 1, np.array([_suction(theta), solute / theta]).transpose(2, 0, 1)
