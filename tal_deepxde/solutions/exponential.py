"""Exponential time differencing, for reference solutions whose stiff linear part a fast transform diagonalises."""

import math
from collections.abc import Callable

import numpy as np

from .types import ArrayFunction

_CONTOUR_POINTS = 16  # on half of the circle over which the coefficients are averaged


def _coefficients(z: np.ndarray) -> list[np.ndarray]:
    """The weight of a half step and the three of a whole one, over the step's length, for z = symbol·step.

    Their formulas cancel near z = 0. So each is taken as its mean on a circle round z (Kassam and Trefethen, 2005).
    """
    means = np.zeros((4, *z.shape))
    for angle in np.pi * (np.arange(_CONTOUR_POINTS) + 0.5) / _CONTOUR_POINTS:
        w = z + np.exp(1j * angle)
        growth = np.exp(w)
        half = (np.exp(w / 2) - 1) / w
        first = (growth * (4 - 3 * w + w**2) - 4 - w) / w**3
        middle = (growth * (w - 2) + 2 + w) / w**3
        last = (growth * (4 - w) - 4 - 3 * w - w**2) / w**3
        means += np.real([half, first, middle, last]) / _CONTOUR_POINTS
    return list(means)


def integrate_exponentially(
    symbol: np.ndarray,
    rest: Callable[[np.ndarray, float], np.ndarray],
    start: np.ndarray,
    to_nodes: ArrayFunction,
    times: np.ndarray,
    longest_step: float,
) -> np.ndarray:
    """Solve û_t = symbol·û + rest(û, t) by the fourth-order Runge-Kutta method of Cox and Matthews (2002).

    Args:
        symbol: The real eigenvalue of the linear part for each mode.
        rest: Gives the modes of the other terms.
        start: The modes û at the first of the times.
        to_nodes: Takes modes to values.
        times: The evenly spaced times at which the solution is wanted.

    Returns:
        The values at those times, along a new first axis.
    """
    interval = times[1] - times[0]
    count = math.ceil(interval / longest_step)
    step = interval / count
    half_decay = np.exp(symbol * step / 2)
    half, first, middle, last = (step * weight for weight in _coefficients(symbol * step))

    modes = start
    states = [to_nodes(modes)]
    for begin in times[:-1]:
        for t in begin + step * np.arange(count):
            rate = rest(modes, t)
            a = half_decay * modes + half * rate
            rate_a = rest(a, t + step / 2)
            b = half_decay * modes + half * rate_a
            rate_b = rest(b, t + step / 2)
            c = half_decay * a + half * (2 * rate_b - rate)
            modes = half_decay**2 * modes + first * rate + 2 * middle * (rate_a + rate_b) + last * rest(c, t + step)
        states.append(to_nodes(modes))
    return np.array(states)
