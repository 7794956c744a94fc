"""The method of lines, for reference solutions whose time steps would be too short for an explicit scheme."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from .types import ArrayFunction


def three_point_sparsity(outputs: int, cells: int) -> sparse.spmatrix:
    """The pattern of the Jacobian when each output in a cell depends on all outputs there and in the two neighbours.

    The unknowns are ordered as in an array (outputs, cells).
    """
    tridiagonal = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (cells, cells))
    return sparse.kron(np.ones((outputs, outputs)), tridiagonal)


def integrate_stiff(rate: ArrayFunction, start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Solve the stiff system u_t = rate(u) by backward differentiation formulas.

    Args:
        rate: Takes u, (outputs, cells), to its time derivative. A cell may depend only on itself and its neighbours.
        start: u at the first of the times.
        times: The increasing times at which the solution is wanted.

    Returns:
        u as (times, outputs, cells).
    """
    outputs, cells = start.shape

    def flat_rate(_: float, u: np.ndarray) -> np.ndarray:
        return rate(u.reshape(outputs, cells)).ravel()

    result = solve_ivp(
        flat_rate,
        (times[0], times[-1]),
        start.ravel(),
        method="BDF",
        t_eval=times,
        rtol=1e-7,
        atol=1e-9,
        jac_sparsity=three_point_sparsity(outputs, cells),
    )
    states: np.ndarray = result.y.T.reshape(len(times), outputs, cells)
    return states


def integrate_spectral(symbol: np.ndarray, rest: ArrayFunction, start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Solve the periodic problem û_t = symbol·û + rest(u), where û is `rfft(u)`, with an integrating factor.

    From each of the times to the next, v = exp(−symbol·t)·û obeys v_t = exp(−symbol·t)·rest(u). So the stiff linear
    part is integrated exactly, and an explicit Runge-Kutta method serves for v.

    Args:
        symbol: The Fourier symbol of the linear part, at each of `rfft`'s wavenumbers.
        rest: Takes u to the transform of the remaining terms.
        start: u at the first of the times, on an even number of uniform nodes.
        times: The increasing times at which the solution is wanted.

    Returns:
        u as (times, nodes).
    """

    def rate(t: float, v: np.ndarray) -> np.ndarray:
        factor = np.exp(symbol * t)
        u = np.fft.irfft(factor * v)
        change: np.ndarray = rest(u) / factor
        return change

    transforms = [np.fft.rfft(start)]
    for interval in np.diff(times):
        result = solve_ivp(rate, (0, interval), transforms[-1], method="DOP853", rtol=1e-9, atol=1e-9)
        if not result.success:
            raise FloatingPointError(f"The reference solution failed: {result.message}")
        transforms.append(np.exp(symbol * interval) * result.y[:, -1])
    return np.fft.irfft(transforms)
