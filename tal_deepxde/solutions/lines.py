"""The method of lines, for references whose time steps would be too short for an explicit scheme."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp


def stiff_lines(rate: Callable[[np.ndarray], np.ndarray], start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Solve u_t = rate(u) for u (outputs, cells), where a cell meets only its neighbours. Gives (times, *u.shape)."""
    outputs, cells = start.shape
    neighbours = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (cells, cells))
    found = solve_ivp(
        lambda _, u: rate(u.reshape(start.shape)).ravel(),
        (times[0], times[-1]),
        start.ravel(),
        "BDF",
        times,
        rtol=1e-7,
        atol=1e-9,
        jac_sparsity=sparse.kron(np.ones((outputs, outputs)), neighbours),
    )
    return found.y.T.reshape(len(times), outputs, cells)


def spectral_lines(
    symbol: np.ndarray, rest: Callable[[np.ndarray], np.ndarray], start: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Solve û_t = symbol·û + rest(u) on a ring, where û is `rfft(u)`. Gives (times, cells).

    The linear part is integrated exactly, from each of the times to the next.
    """

    def rate(t: float, undone: np.ndarray) -> np.ndarray:
        factor = np.exp(symbol * t)
        return rest(np.fft.irfft(factor * undone)) / factor

    states = [np.fft.rfft(start)]
    for step in np.diff(times):
        undone = solve_ivp(rate, (0, step), states[-1], "DOP853", rtol=1e-9, atol=1e-9).y[:, -1]
        states.append(np.exp(symbol * step) * undone)
    return np.fft.irfft(states)
