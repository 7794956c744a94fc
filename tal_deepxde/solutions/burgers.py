"""Exact solutions of Burgers' equation u_t + u·u_x = ν·u_xx on the whole line.

The initial data are given by their integral, `potential(x)` = ∫u₀, and a bound on |u₀|.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
_BLOCK = 512


@dataclass(frozen=True)
class Burgers:
    initial: Function
    potential: Function
    bound: float

    def _action(self, x: np.ndarray, t: np.ndarray, u: np.ndarray) -> np.ndarray:
        """∫₀ʸ u₀ + (x − y)²/2t for the path of speed u, whose foot is y = x − u·t."""
        return self.potential(x - u * t) + t * u**2 / 2

    def _paths(self, x: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The speeds and actions of the two lowest local minima of the action, each (points, 2)."""
        speeds = np.linspace(-1.01, 1.01, 130) * self.bound
        excess = speeds - self.initial(x - speeds * t)  # The action's slope, over t.
        rough = np.cumsum(excess[:, :-1], axis=1)  # Enough to rank the minima.
        actions = np.where((excess[:, :-1] < 0) & (excess[:, 1:] >= 0), rough, np.inf)
        best = np.argpartition(actions, 1, axis=1)[:, :2]
        low, high = speeds[best], speeds[best + 1]
        for _ in range(45):
            middle = (low + high) / 2
            below = middle < self.initial(x - middle * t)
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        found = np.isfinite(np.take_along_axis(actions, best, axis=1))
        return low, np.where(found, self._action(x, t, low), np.inf)

    def _over_blocks(self, function: Callable[..., np.ndarray], x: np.ndarray, t: np.ndarray) -> np.ndarray:
        x, t = np.broadcast_arrays(np.asarray(x, float), np.asarray(t, float))
        blocks = (np.array_split(a.reshape(-1, 1), x.size // _BLOCK + 1) for a in (x, t))
        return np.concatenate([function(*pair) for pair in zip(*blocks, strict=True)]).reshape(x.shape)

    def inviscid(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The entropy solution by the Lax-Oleinik formula: the speed of the path of least action."""

        def least(x: np.ndarray, t: np.ndarray) -> np.ndarray:
            speeds, actions = self._paths(x, t)
            return np.take_along_axis(speeds, actions.argmin(axis=1)[:, None], axis=1)[:, 0]

        return self._over_blocks(least, x, t)

    def viscous(self, x: np.ndarray, t: np.ndarray, viscosity: float) -> np.ndarray:
        """The Cole-Hopf solution: the mean of u₀ over all feet, weighted by exp(−action/2ν)."""

        def mean(x: np.ndarray, t: np.ndarray) -> np.ndarray:
            # Only feet near the two best paths count. The trapezoid rule covers a window
            # about each, or one joint window where they overlap.
            speeds, actions = self._paths(x, t)
            speeds = np.sort(np.where(np.isfinite(actions), speeds, speeds[:, :1]), axis=1)
            feet = (x - speeds * t)[:, ::-1]
            spread = np.sqrt(2 * viscosity * t)
            # Where a shock forms the action is quartic, and the window wider than a Gaussian's.
            reach = np.minimum(8 * spread + 2 * self.bound * t, np.maximum(36 * spread, 3 * np.sqrt(spread * t)))
            split = feet[:, 1:] - feet[:, :1] > 2 * reach
            start, stop = feet[:, :1] - reach, feet[:, 1:] + reach
            half = np.where(split, 2 * reach, (stop - start) / 2)
            offsets = half * (np.arange(224) + 0.5) / 224
            y = np.hstack([start + offsets, stop - offsets])
            with np.errstate(invalid="ignore", divide="ignore"):
                exponent = -(self.potential(y) + (x - y) ** 2 / (2 * t)) / (2 * viscosity)
                weight = np.exp(exponent - exponent.max(axis=1, keepdims=True))
                u = (weight * self.initial(y)).sum(axis=1) / weight.sum(axis=1)
            return np.where(t[:, 0] > 0, u, self.initial(x[:, 0]))

        return self._over_blocks(mean, x, t)


def sines(*modes: tuple[float, float], mean: float = 0.0) -> Burgers:
    """The solution from u₀ = mean + Σ a·sin(k·x), given as pairs (a, k)."""
    return Burgers(
        lambda x: sum((a * np.sin(k * x) for a, k in modes), np.full_like(x, mean)),
        lambda x: sum((-a / k * np.cos(k * x) for a, k in modes), mean * x),
        abs(mean) + sum(abs(a) for a, _ in modes),
    )
