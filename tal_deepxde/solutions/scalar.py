"""Entropy solutions of scalar laws u_t + f(u)_x = 0."""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
_STATES = 2**12 + 1


def riemann(flux: Function, left: float, right: float, speed: np.ndarray) -> np.ndarray:
    """At the speeds (x − x₀)/t, for any flux, by Osher's formula (SIAM J. Numer. Anal. 21, 1984)."""
    states, flat = np.linspace(left, right, _STATES), np.ravel(speed)
    sign = np.sign(right - left)
    blocks = np.array_split(flat, len(flat) // 1024 + 1)
    best = [np.argmin(sign * (flux(states) - np.outer(block, states)), axis=1) for block in blocks]
    return states[np.concatenate(best)].reshape(np.shape(speed))


def queue(x: np.ndarray, t: np.ndarray, light: float = 0.1) -> np.ndarray:
    """Traffic, ρ_t + (ρ(1 − ρ))_x = 0, that is `light` but for a queue of density one on [−1, 0].

    The queue's tail moves back until the fan from its head gets there, and then follows x = c·t − 2√(t·(1 − light)).
    """
    meeting = 1 / (1 - light)
    tail = np.where(t < meeting, -1 - light * t, (1 - 2 * light) * t - 2 * np.sqrt(t * (1 - light)))
    return np.where(x < tail, light, np.clip((1 - x / np.maximum(t, 1e-100)) / 2, light, 1))
