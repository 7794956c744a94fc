"""Exact solutions of Burgers' equation u_t + u·u_x = ν·u_xx on the whole line.

Both formulas rest on the action of the straight path that leaves the foot y at time zero and arrives at (x, t):

    S(y; x, t) = ∫₀ʸ u₀ + (x − y)²/2t.

Without viscosity, u is u₀ at the foot of least action (Lax and Oleinik). With viscosity, u is the mean of u₀ over all
feet, weighted by exp(−S/2ν) (Cole and Hopf). See Evans, Partial Differential Equations, sections 3.4 and 4.4.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .types import ArrayFunction

# The most points of one time that are evaluated together.
_POINTS_PER_BLOCK = 1100
# The feet in each wavelength of u₀, in the table that brackets the characteristics.
_FEET_PER_WAVELENGTH = 512
# The steps that refine a foot within its bracket.
_SECANT_STEPS = 4
# A local minimum of the action counts if it is within so many ν of the least. Its weight is then above exp(−40).
_RELEVANT_ACTION = 80
# The Cole-Hopf integral is cut off where its weight, which is one at the foot of least action, is below this.
_NEGLIGIBLE_WEIGHT = 1e-12


@dataclass(frozen=True)
class Burgers:
    """The exact solutions of Burgers' equation from given initial data, for any viscosity.

    Attributes:
        initial: The initial data u₀(x).
        potential: An antiderivative of u₀.
        bound: An upper bound on |u₀|.
        wavelength: The shortest wavelength in u₀, which the quadrature has to resolve.
    """

    initial: ArrayFunction
    potential: ArrayFunction
    bound: float
    wavelength: float = 1.0

    def inviscid(self, x: ArrayLike, t: ArrayLike) -> np.ndarray:
        """The entropy solution for ν = 0, by the Lax-Oleinik formula. `x` and `t` broadcast against each other."""
        return self._time_by_time(self._lax_oleinik, x, t)

    def viscous(self, x: ArrayLike, t: ArrayLike, viscosity: float) -> np.ndarray:
        """The solution for ν > 0, by the Cole-Hopf formula. `x` and `t` broadcast against each other."""
        return self._time_by_time(partial(self._cole_hopf, viscosity=viscosity), x, t)

    def _time_by_time(
        self, formula: Callable[[np.ndarray, float], np.ndarray], x: ArrayLike, t: ArrayLike
    ) -> np.ndarray:
        """Evaluate `formula`, which takes many x and one positive time, at any points. At t = 0 the value is u₀."""
        x, t = np.broadcast_arrays(np.asarray(x, float), np.asarray(t, float))
        flat_x = x.ravel()
        by_time = np.argsort(t, axis=None, kind="stable")
        times, group_starts = np.unique(t.ravel()[by_time], return_index=True)
        groups = np.split(by_time, group_starts[1:])

        u = np.empty(x.size)
        for time, group in zip(times, groups, strict=True):
            distinct_x, inverse = np.unique(flat_x[group], return_inverse=True)
            blocks = np.array_split(distinct_x, len(distinct_x) // _POINTS_PER_BLOCK + 1)
            values = [formula(block, time) if time > 0 else self.initial(block) for block in blocks]
            u[group] = np.concatenate(values)[inverse]
        return u.reshape(x.shape)

    def _local_minima(self, x: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        """The local minima of the action, for each of the points `x` at the time `t`.

        The action has a minimum at y if the characteristic from y arrives at x, that is y + t·u₀(y) = x, and the place
        of arrival increases with y. One table of arrivals serves every x: each increasing branch of it that passes x
        brackets one minimum.

        Returns:
            The feet and their actions, each (points, branches + 1), with the least action first. A point that has
            fewer minima is padded with infinite actions.
        """

        def arrival(y: np.ndarray) -> np.ndarray:
            place: np.ndarray = y + t * self.initial(y)
            return place

        margin = 1.01 * self.bound * t + self.wavelength / _FEET_PER_WAVELENGTH
        start = x.min() - margin
        stop = x.max() + margin
        table_feet = np.linspace(start, stop, int(_FEET_PER_WAVELENGTH * (stop - start) / self.wavelength) + 2)
        table_arrivals = arrival(table_feet)

        # A row of `branches` holds the first and the last index of an increasing branch.
        increasing = np.r_[False, np.diff(table_arrivals) > 0, False]
        branches = np.flatnonzero(np.diff(increasing)).reshape(-1, 2)
        begins_before = table_arrivals[branches[:, 0]] < x[:, None]
        ends_after = x[:, None] <= table_arrivals[branches[:, 1]]
        point, branch = np.nonzero(begins_before & ends_after)

        insertions = [first + np.searchsorted(table_arrivals[first : last + 1], x) for first, last in branches]
        upper = np.array(insertions)[branch, point]
        foot = _secant(arrival, x[point], table_feet[upper - 1], table_feet[upper])

        feet = np.zeros((len(x), len(branches) + 1))
        actions = np.full(feet.shape, np.inf)
        feet[point, branch] = foot
        actions[point, branch] = self.potential(foot) + (x[point] - foot) ** 2 / (2 * t)
        order = np.argsort(actions, axis=1)
        return np.take_along_axis(feet, order, axis=1), np.take_along_axis(actions, order, axis=1)

    def _lax_oleinik(self, x: np.ndarray, t: float) -> np.ndarray:
        """u₀ at the foot of least action, for each of the points `x`."""
        feet, _ = self._local_minima(x, t)
        return self.initial(feet[:, 0])

    def _cole_hopf(self, x: np.ndarray, t: float, viscosity: float) -> np.ndarray:
        """∫u₀·w dy / ∫w dy with w = exp(−S/2ν), for each of the points `x`.

        The weight is negligible except near the lowest minima of the action, so the trapezoid rule is applied on an
        interval about each of those.
        """
        feet, actions = self._local_minima(x, t)
        least_action = actions[:, :1]
        # Two minima count near a shock, and more where shocks merge. The others are replaced by the lowest.
        relevant = actions - least_action < _RELEVANT_ACTION * viscosity
        feet = np.where(relevant, feet, feet[:, :1])
        feet = np.sort(feet[:, relevant.any(axis=0)], axis=1)

        # About a foot the weight is a Gaussian of width √(2νt / (1 + t·u₀′)). The nodes resolve the narrowest.
        diffusion_length = np.sqrt(2 * viscosity * t)
        slope = (self.initial(feet + diffusion_length / 100) - self.initial(feet)) * 100 / diffusion_length
        narrowest_gaussian = diffusion_length / np.sqrt(1 + t * np.abs(slope).max())
        widest_gaussian = diffusion_length / np.sqrt(max(1 + t * slope.min(), 1e-6))
        spacing = min(narrowest_gaussian / 1.5, self.wavelength / 32)

        # Where a shock forms the action is quartic, and the weight reaches farther than a Gaussian's.
        quartic_radius = max(36 * diffusion_length, 3 * np.sqrt(diffusion_length * t))
        safe_radius = min(8 * diffusion_length + 2 * self.bound * t, quartic_radius)
        gaussian_radius = min(10 * widest_gaussian, safe_radius)

        for radius in (gaussian_radius, safe_radius):
            point, nodes, index = _quadrature_intervals(feet, radius, spacing)
            action = self.potential(nodes)[index] + (x[point, None] - nodes[index]) ** 2 / (2 * t)
            exponent = (action - least_action[point]) * (-0.5 / viscosity)
            weight = np.exp(np.maximum(exponent, -100))
            if weight[:, [0, -1]].max() < _NEGLIGIBLE_WEIGHT:
                break

        numerator = np.bincount(point, np.einsum("ij,ij->i", weight, self.initial(nodes)[index]))
        denominator = np.bincount(point, weight.sum(axis=1))
        return numerator / denominator


def _secant(function: ArrayFunction, target: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Solve function(y) = target for each entry by the secant method, within the narrow brackets [low, high].

    SciPy's solvers for arrays take longer to start than this takes to finish.
    """
    previous = low
    previous_residual = function(low) - target
    current = high
    for _ in range(_SECANT_STEPS):
        residual = function(current) - target
        step = np.divide(
            residual * (current - previous),
            residual - previous_residual,
            out=np.zeros_like(current),
            where=residual != previous_residual,
        )
        previous = current
        previous_residual = residual
        current = np.clip(current - step, low, high)
    return current


def _quadrature_intervals(feet: np.ndarray, radius: float, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Intervals of equally many nodes about each point's feet, all taken from one uniform grid.

    No node counts twice for a point: an interval that would overlap the one before begins where that ends, and one that
    would coincide with it is left out.

    Args:
        feet: (points, minima), sorted along each row.
        radius: Half the length of an interval.
        spacing: The distance between nodes.

    Returns:
        The point that each interval belongs to, (intervals,); the grid; and each interval's indices into the grid,
        (intervals, nodes).
    """
    count = int(2 * radius / spacing) + 1
    first = np.floor((feet - radius) / spacing).astype(int)
    distinct = np.diff(first, axis=1, prepend=first[:, :1] - 1) > 0
    point = np.nonzero(distinct)[0]

    # This is first[k] = max(first[k], first[k − 1] + count), as a running maximum.
    offset = count * np.cumsum(distinct, axis=1)
    first = np.maximum.accumulate(first - offset, axis=1) + offset
    first = first[distinct]

    nodes = spacing * np.arange(first.min(), first.max() + count)
    index = (first - first.min())[:, None] + np.arange(count)
    return point, nodes, index


def sines(*modes: tuple[float, float], mean: float = 0.0) -> Burgers:
    """The exact solutions of Burgers' equation from the initial data u₀(x) = mean + Σ a·sin(k·x).

    Args:
        modes: A pair (a, k) of an amplitude and a wavenumber for each sine.
        mean: The constant part of the initial data.

    Returns:
        An object with the methods `initial(x)`, `viscous(x, t, viscosity)` and `inviscid(x, t)`.

    Example:
        >>> from tal_deepxde.solutions.burgers import sines
        >>> wave = sines((-1, np.pi))
        >>> print(wave.viscous([-0.5, 0.5], 0.25, viscosity=0.005).round(2))
        [ 0.8 -0.8]
    """

    def initial(x: np.ndarray) -> np.ndarray:
        total = np.full_like(x, mean)
        for amplitude, wavenumber in modes:
            total = total + amplitude * np.sin(wavenumber * x)
        return total

    def potential(x: np.ndarray) -> np.ndarray:
        total: np.ndarray = mean * x
        for amplitude, wavenumber in modes:
            total = total + -amplitude / wavenumber * np.cos(wavenumber * x)
        return total

    bound = abs(mean) + sum(abs(amplitude) for amplitude, _ in modes)
    wavelengths = [2 * np.pi / abs(wavenumber) for _, wavenumber in modes]
    return Burgers(initial, potential, bound, min(wavelengths, default=1.0))
