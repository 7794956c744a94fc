"""Exact solutions of Riemann problems, for an ideal gas and for shallow water.

A Riemann problem starts from two constant states that meet at x₀. Its solution depends only on the similarity variable
s = (x − x₀)/t. Each solver takes an array of s, and returns the state with its variables on a new last axis.

The gas follows Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics, chapter 4.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq


class VacuumError(ValueError):
    """The data hold or create a vacuum or a dry bed, which these solvers do not cover."""


class Gas(NamedTuple):
    """A constant state of an ideal gas: its density, velocity and pressure."""

    rho: float
    u: float
    p: float

    def sound_speed(self, gamma: float) -> float:
        """√(γ·p/ρ), where γ is the ratio of specific heats."""
        return float(np.sqrt(gamma * self.p / self.rho))


def _pressure_function(p: float, side: Gas, gamma: float) -> float:
    """The change of velocity across the wave that brings the gas on one side to the pressure `p`: Toro's f_K(p).

    The wave is a shock if `p` is above that side's pressure, and otherwise a rarefaction.
    """
    if p > side.p:
        inverse_mass_flux: float = np.sqrt(2 / (side.rho * ((gamma + 1) * p + (gamma - 1) * side.p)))
        return (p - side.p) * inverse_mass_flux
    sound_speed_ratio: float = (p / side.p) ** ((gamma - 1) / (2 * gamma))
    return 2 * side.sound_speed(gamma) / (gamma - 1) * (sound_speed_ratio - 1)


def star_state(left: Gas, right: Gas, gamma: float = 1.4) -> tuple[float, float]:
    """The pressure and the velocity in the star region, which lies between the two outer waves.

    The pressure is the root of the increasing function f_L(p) + f_R(p) + u_R − u_L.

    Raises:
        ValueError: If `gamma` is not above one.
        VacuumError: If either state is a vacuum, or the two part fast enough to leave one.
    """
    if not gamma > 1:
        raise ValueError(f"gamma is {gamma}. Give a value above 1.")
    if not min(left.rho, left.p, right.rho, right.p) > 0:
        raise VacuumError(f"{left} or {right} is a vacuum. Give positive densities and pressures.")

    def velocity_mismatch(p: float) -> float:
        return _pressure_function(p, left, gamma) + _pressure_function(p, right, gamma) + right.u - left.u

    if velocity_mismatch(0) >= 0:
        raise VacuumError(f"{left} and {right} part fast enough to leave a vacuum. Reduce their relative speed.")
    upper_bound = max(left.p, right.p)
    while velocity_mismatch(upper_bound) < 0:
        upper_bound *= 4

    p_star = brentq(velocity_mismatch, 0, upper_bound, xtol=1e-300, rtol=1e-15, maxiter=2000)
    u_star = left.u - _pressure_function(p_star, left, gamma)
    return p_star, u_star


def _left_of_contact(side: Gas, p_star: float, u_star: float, s: np.ndarray, gamma: float) -> np.ndarray:
    """(ρ, u, p) to the left of the contact discontinuity, where one wave joins the state `side` to the star region."""
    sound_speed = side.sound_speed(gamma)
    pressure_ratio = p_star / side.p

    if pressure_ratio > 1:
        # A shock, by the Rankine-Hugoniot conditions.
        compression = (gamma + 1) * pressure_ratio + gamma - 1
        shock_speed = side.u - sound_speed * np.sqrt(compression / (2 * gamma))
        rho_star = side.rho * compression / ((gamma - 1) * pressure_ratio + gamma + 1)
        return np.where((s < shock_speed)[..., None], side, [rho_star, u_star, p_star])

    # An isentropic fan. At its head and its tail, its formulas give the constant states on either side.
    head = side.u - sound_speed
    tail = u_star - sound_speed * pressure_ratio ** ((gamma - 1) / (2 * gamma))
    s = np.clip(s, head, tail)
    local_sound_speed = (2 * sound_speed + (gamma - 1) * (side.u - s)) / (gamma + 1)
    density_ratio = (local_sound_speed / sound_speed) ** (2 / (gamma - 1))
    return np.stack([side.rho * density_ratio, s + local_sound_speed, side.p * density_ratio**gamma], axis=-1)


def euler(left: Gas, right: Gas, s: ArrayLike, gamma: float = 1.4) -> np.ndarray:
    """The solution (ρ, u, p) of the Euler equations' Riemann problem at s = (x − x₀)/t, as (*s.shape, 3)."""
    s = np.asarray(s, float)
    p_star, u_star = star_state(left, right, gamma)
    on_the_left = _left_of_contact(left, p_star, u_star, s, gamma)
    # The right half is the left half of the mirrored problem, in which x and u have the opposite sign.
    mirrored = Gas(right.rho, -right.u, right.p)
    on_the_right = _left_of_contact(mirrored, p_star, -u_star, -s, gamma) * [1, -1, 1]
    return np.where((s < u_star)[..., None], on_the_left, on_the_right)


def dam_break(deep: float, shallow: float, s: np.ndarray, gravity: float = 9.81) -> np.ndarray:
    """Stoker's solution (h, hu) of the shallow-water equations after a dam breaks, as (*s.shape, 2).

    The water starts at rest, with the depth `deep` on the left and `shallow` on the right. A rarefaction runs to the
    left and a bore to the right. Between them lies the one depth at which both give the same velocity.

    Raises:
        VacuumError: Unless 0 < shallow < deep.
    """
    if not 0 < shallow < deep:
        raise VacuumError(f"The depths are {deep} and {shallow}. Give a wet bed, deeper on the left.")
    deep_celerity = np.sqrt(gravity * deep)

    def velocity_behind_fan(h: float) -> float:
        velocity: float = 2 * (deep_celerity - np.sqrt(gravity * h))
        return velocity

    def velocity_mismatch(h: float) -> float:
        behind_bore: float = (h - shallow) * np.sqrt(gravity * (h + shallow) / (2 * h * shallow))
        return velocity_behind_fan(h) - behind_bore

    h_star = brentq(velocity_mismatch, shallow, deep, xtol=1e-300, rtol=1e-15)
    u_star = velocity_behind_fan(h_star)
    bore_speed = h_star * u_star / (h_star - shallow)

    # At its head and its tail, the fan's formulas give the constant states on either side.
    s_in_fan = np.clip(s, -deep_celerity, u_star - np.sqrt(gravity * h_star))
    celerity = (2 * deep_celerity - s_in_fan) / 3
    depth = celerity**2 / gravity
    left_of_bore = np.stack([depth, depth * (s_in_fan + celerity)], axis=-1)
    return np.where((s < bore_speed)[..., None], left_of_bore, [shallow, 0.0])
