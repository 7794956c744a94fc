"""Textbook problems that one small network cannot hold: long times, many shocks, and flows on a plane.

Those on an interval are defined here, and those on a plane in `planar`.
"""

import numpy as np
from scipy.special import erf

from ...solutions.burgers import Burgers, sines
from .interval import FLAT, ZERO, IntervalSystem, jump
from .laws import TAU, advection_terms, burgers, cole_hopf, gas
from .parts import UNIT, Fields
from .planar import buckley_2d, riemann_2d, round_dam
from .viscous import ViscousProblem

CIRCLING = sines((0.5, TAU), mean=1)  # Burgers' solution from u₀ = 1 + sin(2πx)/2

_MODES = (0.3, TAU, 0), (0.6, 3 * TAU, 1), (0.5, 5 * TAU, 2)  # the (a, k, φ) of each term a·sin(kx + φ)


def _three_modes(x: np.ndarray) -> np.ndarray:
    waves = [a * np.sin(k * x + phase) for a, k, phase in _MODES]
    values: np.ndarray = 0.3 + np.sum(waves, axis=0)
    return values


def _integral_of_three_modes(x: np.ndarray) -> np.ndarray:
    values: np.ndarray = 0.3 * x - sum(a / k * np.cos(k * x + phase) for a, k, phase in _MODES)
    return values


MANY_SHOCKS = Burgers(_three_modes, _integral_of_three_modes, bound=1.7, wavelength=0.2)


def long_burgers(end: float) -> ViscousProblem:
    """A shock that circles a periodic interval once in each unit of time, and decays.

    Equation: uₜ + uuₓ = νuₓₓ, with ν = 2e-4.
    Domain: x in [0, 1], up to t = `end`.
    Conditions: u₀ = 1 + sin(2πx)/2, and periodic.
    Reference: Cole and Hopf's solution.
    """
    system = burgers(CIRCLING, UNIT, end, viscosity=2e-4, ends=None)
    return system.with_reference(cole_hopf(CIRCLING, system.viscosity), tolerance=1e-3)


def _many_shocks() -> ViscousProblem:
    """Several shocks that form and merge.

    Equation: uₜ + uuₓ = νuₓₓ, with ν = 1e-3/π.
    Domain: x in [0, 1], up to t = 2.
    Conditions: u₀ = 0.3 + 0.3 sin(2πx) + 0.6 sin(6πx + 1) + 0.5 sin(10πx + 2), and periodic.
    Reference: Cole and Hopf's solution.
    """
    system = burgers(MANY_SHOCKS, UNIT, end=2, viscosity=1e-3 / np.pi, ends=None)
    return system.with_reference(cole_hopf(MANY_SHOCKS, system.viscosity), tolerance=1e-3)


def _square_wave() -> ViscousProblem:
    """A square wave that is carried three times round a periodic interval.

    Equation: uₜ + uₓ = νuₓₓ, with ν = 1e-4.
    Domain: x in [0, 1], up to t = 3.
    Conditions: u₀ = 1 on (0.25, 0.55) and 0 elsewhere, and periodic.
    Reference: the closed form, a difference of two error functions of width √(4νt).
    """

    def exact(points: np.ndarray) -> np.ndarray:
        x = points[..., :1]
        t = points[..., 1:]
        foot = (x - t + 0.1) % 1 - 0.1  # of the characteristic, in the period that has the wave in its middle
        width = np.sqrt(4e-4 * t) + 1e-12
        values: np.ndarray = (erf((foot - 0.25) / width) - erf((foot - 0.55) / width)) / 2
        return values

    system = IntervalSystem(
        terms=advection_terms,
        initial=lambda x: [1.0 * (abs(x - 0.4) < 0.15)],
        span=UNIT,
        end=3,
        ends=None,
        viscosity=1e-4,
    )
    return system.with_reference(exact, tolerance=1e-3)


def _shu_osher() -> ViscousProblem:
    """A shock of Mach 3 that runs into a wave of density (Shu and Osher, 1989).

    Equation: Euler's for (ρ, u, p), with ν = 2e-3.
    Domain: x in [−5, 5], up to t = 1.8.
    Conditions: (3.857143, 2.629369, 10.33333) for x < −4, and (1 + 0.2 sin 5x, 0, 1) beyond. The ends keep these.
    Reference: central differences.
    """

    def initial(x: np.ndarray) -> Fields:
        behind = 3.857143, 2.629369, 10.33333
        ahead = 1 + 0.2 * np.sin(5 * x), 0, 1
        return jump(behind, ahead, at=-4)(x)

    return gas(initial, (-5, 5), end=1.8, viscosity=2e-3).with_differences(cells=20_000, dt=6e-5)


def _blast() -> ViscousProblem:
    """Two blast waves that meet between walls (Woodward and Colella, 1984).

    Equation: Euler's for (ρ, u, p), with ν = 4e-3.
    Domain: x in [0, 1], up to t = 0.038.
    Conditions: ρ = 1 and u = 0, with p = 1000 for x < 0.1, 100 for x > 0.9 and 0.01 between. At both walls u = 0,
        and ρ and p have no slope.
    Reference: central differences.
    """

    def initial(x: np.ndarray) -> Fields:
        pressure = np.select([x < 0.1, x > 0.9], [1000, 100], 0.01)
        return [1 + 0 * x, 0 * x, pressure]

    walls = [(FLAT, FLAT), (ZERO, ZERO), (FLAT, FLAT)]
    return gas(initial, UNIT, end=0.038, viscosity=4e-3, ends=walls).with_differences(cells=9600, dt=1.4e-6)


TEXTBOOK = {
    "long-burgers": long_burgers(end=8),
    "many-shocks": _many_shocks(),
    "square-wave": _square_wave(),
    "shu-osher": _shu_osher(),
    "blast": _blast(),
    "round-dam": round_dam(),
    "riemann-2d": riemann_2d(),
    "buckley-2d": buckley_2d(),
}
