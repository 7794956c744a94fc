"""Exact solutions of Burgers' equation u_t + u·u_x = ν·u_xx on the whole line.

The initial data are given by their integral, `potential(x)` = ∫u₀, a bound on |u₀|, and their
shortest wavelength.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
_BLOCK = 1100  # points
_TABLE = 512  # feet in a wavelength


def _secant(function: Function, target: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Where the function meets its targets, in narrow brackets. SciPy's array solvers take longer to start."""
    a, b, at_a = low, high, function(low) - target
    for _ in range(4):
        at_b = function(b) - target
        step = np.divide(at_b * (b - a), at_b - at_a, out=np.zeros_like(b), where=at_b != at_a)
        a, at_a, b = b, at_b, np.clip(b - step, low, high)
    return b


@dataclass(frozen=True)
class Burgers:
    initial: Function
    potential: Function
    bound: float
    wavelength: float = 1.0

    def _action(self, x: np.ndarray, t: float, y: np.ndarray) -> np.ndarray:
        """∫₀ʸ u₀ + (x − y)²/2t, for the straight path from the foot y."""
        return self.potential(y) + (x - y) ** 2 / (2 * t)

    def _paths(self, x: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        """The feet and actions of the local minima of the action, each (points, minima), the lowest first.

        A minimum is where x = y + t·u₀(y) and that rises with y. One table of it serves every x.
        """
        margin = 1.01 * self.bound * t + self.wavelength / _TABLE
        start, stop = x.min() - margin, x.max() + margin
        y = np.linspace(start, stop, int(_TABLE * (stop - start) / self.wavelength) + 2)
        arrival = y + t * self.initial(y)
        turns = np.flatnonzero(np.diff(np.r_[False, np.diff(arrival) > 0, False])).reshape(-1, 2)
        feet, actions = np.zeros((len(x), len(turns) + 1)), np.full((len(x), len(turns) + 1), np.inf)
        point, branch = np.nonzero((arrival[turns[:, 0]] < x[:, None]) & (x[:, None] <= arrival[turns[:, 1]]))
        right = np.array([first + np.searchsorted(arrival[first : last + 1], x) for first, last in turns])[
            branch, point
        ]
        foot = _secant(lambda y: y + t * self.initial(y), x[point], y[right - 1], y[right])
        feet[point, branch], actions[point, branch] = foot, self._action(x[point], t, foot)
        best = np.argsort(actions, axis=1)
        return np.take_along_axis(feet, best, axis=1), np.take_along_axis(actions, best, axis=1)

    def _by_time(self, function: Callable[[np.ndarray, float], np.ndarray], x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """`function` for the points of each time after the start."""
        x, t = np.broadcast_arrays(np.asarray(x, float), np.asarray(t, float))
        flat, order = x.ravel(), np.argsort(t, axis=None, kind="stable")
        times, starts = np.unique(t.ravel()[order], return_index=True)
        u = np.empty(x.size)
        for time, rows in zip(times, np.split(order, starts[1:]), strict=True):
            places, inverse = np.unique(flat[rows], return_inverse=True)
            blocks = np.array_split(places, len(places) // _BLOCK + 1)
            u[rows] = np.concatenate([function(b, time) if time > 0 else self.initial(b) for b in blocks])[inverse]
        return u.reshape(x.shape)

    def inviscid(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The entropy solution by the Lax-Oleinik formula: u₀ at the foot of the path of least action."""
        return self._by_time(lambda x, t: self.initial(self._paths(x, t)[0][:, 0]), x, t)

    def viscous(self, x: np.ndarray, t: np.ndarray, viscosity: float) -> np.ndarray:
        """The Cole-Hopf solution: the mean of u₀ over all feet, weighted by exp(−action/2ν)."""

        def mean(x: np.ndarray, t: float) -> np.ndarray:
            feet, actions = self._paths(x, t)
            near = actions - actions[:, :1] < 80 * viscosity  # Where shocks merge, more than two are.
            feet = np.sort(np.where(near, feet, feet[:, :1])[:, near.any(axis=0)], axis=1)
            spread = np.sqrt(2 * viscosity * t)
            # About a foot the weight is a bell of width spread/√curvature. The lattice resolves the narrowest.
            slope = (self.initial(feet + spread / 100) - self.initial(feet)) * 100 / spread
            spacing = min(spread / np.sqrt(1 + t * np.abs(slope).max()) / 1.5, self.wavelength / 32)
            bell = spread / np.sqrt(max(1 + t * slope.min(), 1e-6))
            # Where a shock forms the action is quartic, and the window wider than a bell's.
            widest = min(8 * spread + 2 * self.bound * t, max(36 * spread, 3 * np.sqrt(spread * t)))
            for reach in (min(10 * bell, widest), widest):
                owner, y, index = _windows(feet, reach, spacing)
                excess = self.potential(y)[index] + (x[owner, None] - y[index]) ** 2 / (2 * t) - actions[owner, :1]
                weight = np.exp(np.maximum(excess * (-0.5 / viscosity), -100))
                if weight[:, [0, -1]].max() < 1e-12:
                    break
            weighted = np.einsum("ij,ij->i", weight, self.initial(y)[index])
            return np.bincount(owner, weighted) / np.bincount(owner, weight.sum(axis=1))

        return self._by_time(mean, x, t)


def _windows(feet: np.ndarray, reach: float, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The trapezoid rule about each point's sorted feet, on one lattice for all: only feet near these count.

    Returns each window's point, the lattice, and each window's indices into it. A window begins
    where the one before ends, if they would overlap, and is left out if their feet are the same.
    """
    count, first = int(2 * reach / spacing) + 1, np.floor((feet - reach) / spacing).astype(int)
    new = np.diff(first, axis=1, prepend=first[:, :1] - 1) > 0
    ahead = count * np.cumsum(new, axis=1)
    owner, first = np.nonzero(new)[0], (np.maximum.accumulate(first - ahead, axis=1) + ahead)[new]
    lattice = spacing * np.arange(first.min(), first.max() + count)
    return owner, lattice, (first - first.min())[:, None] + np.arange(count)


def sines(*modes: tuple[float, float], mean: float = 0.0) -> Burgers:
    """The solution from u₀ = mean + Σ a·sin(k·x), given as pairs (a, k)."""
    return Burgers(
        lambda x: sum((a * np.sin(k * x) for a, k in modes), np.full_like(x, mean)),
        lambda x: sum((-a / k * np.cos(k * x) for a, k in modes), mean * x),
        abs(mean) + sum(abs(a) for a, _ in modes),
        min((2 * np.pi / abs(k) for _, k in modes), default=1.0),
    )
