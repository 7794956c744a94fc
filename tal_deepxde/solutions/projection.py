"""Unsteady incompressible flow through a channel, on a staggered grid (Harlow and Welch, 1965).

The channel is [0, length] × [0, 1], with no slip on its walls. The inflow u is given at x = 0 and the pressure is zero
at x = length. At both ends v = 0. The rates of the velocities are projected, so each stage has no divergence.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .cache import cached
from .snapshots import Snapshots

_COURANT = 0.3  # for a speed of one
_DIFFUSION_NUMBER = 0.2


def _with_zero_beyond(field: np.ndarray, axis: int) -> np.ndarray:
    """The field with a ghost at both ends of an axis, so that the parabola through it vanishes on the boundary."""
    field = np.moveaxis(field, axis, 0)
    extended = np.vstack([field[1] / 3 - 2 * field[0], field, field[-2] / 3 - 2 * field[-1]])
    return np.moveaxis(extended, 0, axis)


def _between(field: np.ndarray, axis: int) -> np.ndarray:
    """The means of neighbours along an axis."""
    field = np.moveaxis(field, axis, 0)
    means: np.ndarray = np.moveaxis((field[1:] + field[:-1]) / 2, 0, axis)
    return means


@dataclass(frozen=True)
class Channel:
    """A flow that starts from rest.

    Attributes:
        inflow_rate: Takes y and t to ∂u/∂t at the inlet.
        force: Takes x, y and t to the force along y.
        cells: Across the channel. They are squares.
    """

    length: int
    viscosity: float
    inflow_rate: Callable[[np.ndarray, float], np.ndarray]
    force: Callable[[np.ndarray, np.ndarray, float], np.ndarray]
    cells: int

    def _centres(self, length: int) -> np.ndarray:
        return (np.arange(length * self.cells) + 0.5) / self.cells

    def _pressure(self, divergence: np.ndarray) -> np.ndarray:
        """The solution of Δp = divergence that is zero at the outlet, and has no slope across the other sides."""
        columns, rows = divergence.shape
        along = np.sin(np.pi * (np.arange(columns) + 0.5) / (2 * columns)) ** 2
        across = np.sin(np.pi * np.arange(rows) / (2 * rows)) ** 2
        modes = fft.dct(fft.dct(divergence, 4, axis=0), 2, axis=1) / (-4 * self.cells**2 * (along[:, None] + across))
        pressure: np.ndarray = fft.idct(fft.idct(modes, 2, axis=1), 4, axis=0)
        return pressure

    def _rates(self, u: np.ndarray, v: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rates of u and v, which lie on the cells' faces, and the pressure at their centres."""
        h = 1 / self.cells
        y = self._centres(1)
        u_across = _with_zero_beyond(u, 1)
        u_along = np.vstack([u, u[-2]])  # As v = 0 at the outlet, u has no slope there.
        v_along = _with_zero_beyond(v, 0)
        shear_flux = np.pad(_between(u, 1) * np.pad(_between(v[:, 1:-1], 0), [(1, 1), (0, 0)]), [(0, 0), (1, 1)])

        u_rate = np.empty(u.shape)
        u_rate[0] = self.inflow_rate(y, t)
        u_rate[1:] = self.viscosity * (np.diff(u_along, 2, 0) + np.diff(u_across[1:], 2, 1)) / h**2
        u_rate[1:] -= (np.diff(_between(u_along, 0) ** 2, 1, 0) + np.diff(shear_flux[1:], 1, 1)) / h
        v_rate = np.zeros(v.shape)
        v_rate[:, 1:-1] = self.force(self._centres(self.length)[:, None], y[1:] - h / 2, t)
        v_rate[:, 1:-1] += self.viscosity * (np.diff(v_along[:, 1:-1], 2, 0) + np.diff(v, 2, 1)) / h**2
        v_rate[:, 1:-1] -= (np.diff(shear_flux[:, 1:-1], 1, 0) + np.diff(_between(v, 1) ** 2, 1, 1)) / h

        p = self._pressure((np.diff(u_rate, 1, 0) + np.diff(v_rate, 1, 1)) / h)
        u_rate[1:] -= np.diff(np.vstack([p, -p[-1]]), 1, 0) / h
        v_rate[:, 1:-1] -= np.diff(p, 1, 1) / h
        return u_rate, v_rate, p

    def _march(self, times: np.ndarray) -> list[np.ndarray]:
        """(u, v, p) at the cells' centres, by the three-stage Runge-Kutta method of Shu and Osher (1988)."""
        h = 1 / self.cells
        count = math.ceil((times[1] - times[0]) / min(_COURANT * h, _DIFFUSION_NUMBER * h**2 / self.viscosity))
        step = (times[1] - times[0]) / count
        u = np.zeros((self.length * self.cells + 1, self.cells))
        v = np.zeros((self.length * self.cells, self.cells + 1))
        states = []
        for begin in times:
            states.append([_between(u, 0), _between(v, 1), self._rates(u, v, begin)[2]])
            for t in begin + step * np.arange(count if begin < times[-1] else 0):
                u_before = u
                v_before = v
                for share, lead in [(1, 0), (1 / 4, 1), (2 / 3, 1 / 2)]:
                    u_rate, v_rate, _ = self._rates(u, v, t + lead * step)
                    u = u_before + share * (u + step * u_rate - u_before)
                    v = v_before + share * (v + step * v_rate - v_before)
        return [np.array(states, np.float32)]

    def solve(self, times: np.ndarray) -> Snapshots:
        """The flow (u, v, p) at evenly spaced times."""
        y = self._centres(1)
        data = [self.inflow_rate(y, times[1]), self.force(y, y, times[1])]
        (states,) = cached([self.length, self.viscosity, *data, times], lambda: self._march(times))
        return Snapshots(times, states, first=[y[0]] * 2, spacing=[1 / self.cells] * 2, ends="sloping")
