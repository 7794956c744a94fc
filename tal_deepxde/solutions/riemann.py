"""Exact Riemann solutions, after Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics.

Each solver returns the state at the speeds s = (x − x₀)/t, with the variables on the last axis.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq


class VacuumError(ValueError):
    """The data hold or create a vacuum or a dry bed, which these solvers do not cover."""


class Gas(NamedTuple):
    rho: float
    u: float
    p: float

    def sound_speed(self, gamma: float) -> float:
        return float(np.sqrt(gamma * self.p / self.rho))


def _velocity_change(p: float, side: Gas, gamma: float) -> float:
    """Across the shock (p above the side's) or rarefaction that brings a side to pressure p."""
    if p > side.p:
        return (p - side.p) * np.sqrt(2 / (side.rho * ((gamma + 1) * p + (gamma - 1) * side.p)))
    return 2 * side.sound_speed(gamma) / (gamma - 1) * ((p / side.p) ** ((gamma - 1) / (2 * gamma)) - 1)


def star_state(left: Gas, right: Gas, gamma: float = 1.4) -> tuple[float, float]:
    """The pressure and the velocity between the outer waves."""
    if not gamma > 1:
        raise ValueError(f"gamma is {gamma}. Give a value above 1.")
    if not min(left.rho, left.p, right.rho, right.p) > 0:
        raise VacuumError(f"{left} or {right} is a vacuum. Give positive densities and pressures.")

    def mismatch(p: float) -> float:
        return _velocity_change(p, left, gamma) + _velocity_change(p, right, gamma) + right.u - left.u

    if mismatch(0) >= 0:
        raise VacuumError(f"{left} and {right} part fast enough to leave a vacuum. Reduce their relative speed.")
    high = max(left.p, right.p)
    while mismatch(high) < 0:
        high *= 4
    p = brentq(mismatch, 0, high, xtol=1e-300, rtol=1e-15, maxiter=2000)
    return p, left.u - _velocity_change(p, left, gamma)


def _left_wave(side: Gas, p: float, u: float, s: np.ndarray, gamma: float) -> np.ndarray:
    a, ratio = side.sound_speed(gamma), p / side.p
    if ratio > 1:
        speed = side.u - a * np.sqrt(((gamma + 1) * ratio + gamma - 1) / (2 * gamma))
        rho = side.rho * ((gamma + 1) * ratio + gamma - 1) / ((gamma - 1) * ratio + gamma + 1)
        return np.where((s < speed)[..., None], side, [rho, u, p])
    s = np.clip(s, side.u - a, u - a * ratio ** ((gamma - 1) / (2 * gamma)))
    sound = (2 * a + (gamma - 1) * (side.u - s)) / (gamma + 1)
    density = (sound / a) ** (2 / (gamma - 1))
    return np.stack([side.rho * density, s + sound, side.p * density**gamma], axis=-1)


def euler(left: Gas, right: Gas, s: np.ndarray, gamma: float = 1.4) -> np.ndarray:
    """(ρ, u, p) of an ideal gas."""
    s = np.asarray(s, float)
    p, u = star_state(left, right, gamma)
    mirrored = _left_wave(right._replace(u=-right.u), p, -u, -s, gamma) * [1, -1, 1]
    return np.where((s < u)[..., None], _left_wave(left, p, u, s, gamma), mirrored)


def dam_break(deep: float, shallow: float, s: np.ndarray, gravity: float = 9.81) -> np.ndarray:
    """(h, hu) of shallow water at rest that is `deep` on the left and `shallow` on the right."""
    if not 0 < shallow < deep:
        raise VacuumError(f"The depths are {deep} and {shallow}. Give a wet bed, deeper on the left.")
    celerity = np.sqrt(gravity * deep)

    def velocity(h: float) -> float:
        return 2 * (celerity - np.sqrt(gravity * h))

    def mismatch(h: float) -> float:
        return velocity(h) - (h - shallow) * np.sqrt(gravity * (h + shallow) / (2 * h * shallow))

    h = brentq(mismatch, shallow, deep, xtol=1e-300, rtol=1e-15)
    fan = np.clip(s, -celerity, velocity(h) - np.sqrt(gravity * h))
    wave = (2 * celerity - fan) / 3
    behind = np.stack([wave**2 / gravity, wave**2 / gravity * (fan + wave)], axis=-1)
    return np.where((s < h * velocity(h) / (h - shallow))[..., None], behind, [shallow, 0.0])
