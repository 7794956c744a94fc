"""Entropy solutions of scalar conservation laws, u_t + f(u)_x = 0."""

import numpy as np

from .types import ArrayFunction

# The evenly spaced states, from the left one to the right one, among which Osher's formula seeks its extremum.
_CANDIDATE_STATES = 2**12 + 1
# The most speeds that are compared with all those states at once.
_SPEEDS_PER_BLOCK = 1024


def riemann(flux: ArrayFunction, left: float, right: float, speed: np.ndarray) -> np.ndarray:
    """The solution of the Riemann problem for any flux, convex or not, at the speeds s = (x − x₀)/t.

    It is the u between `left` and `right` that minimises f(u) − s·u if left < right, and maximises it otherwise
    (Osher, SIAM J. Numer. Anal. 21, 1984).
    """
    states = np.linspace(left, right, _CANDIDATE_STATES)
    sign = np.sign(right - left)
    speeds = np.ravel(speed)
    minimisers = []
    for block in np.array_split(speeds, len(speeds) // _SPEEDS_PER_BLOCK + 1):
        objective = sign * (flux(states) - np.outer(block, states))
        minimisers.append(np.argmin(objective, axis=1))
    u: np.ndarray = states[np.concatenate(minimisers)]
    return u.reshape(np.shape(speed))


def queue(x: np.ndarray, t: np.ndarray, light: float = 0.1) -> np.ndarray:
    """The density of traffic, ρ_t + (ρ(1 − ρ))_x = 0, as a queue dissolves.

    At first the density is one on [−1, 0], and `light` elsewhere. A fan spreads from the queue's head. Its tail is a
    shock, which moves back at the speed `light` until the fan reaches it, and then follows
    x = (1 − 2·light)·t − 2√(t·(1 − light)).
    """
    meeting_time = 1 / (1 - light)
    straight_tail = -1 - light * t
    curved_tail = (1 - 2 * light) * t - 2 * np.sqrt(t * (1 - light))
    tail = np.where(t < meeting_time, straight_tail, curved_tail)
    fan = (1 - x / np.maximum(t, 1e-100)) / 2
    return np.where(x < tail, light, np.clip(fan, light, 1))
