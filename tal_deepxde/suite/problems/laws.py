"""The equations that several problems share: Burgers', advection, Euler's, shallow water, and two-phase flow.

A function whose name ends in `_laws` returns a tuple (q, f₁, ...) for each conservation law qₜ + Σⱼ ∂ⱼfⱼ = νΔq: the
conserved quantity, and its flux along each axis. A `ConservationLaw` adds what finite volumes need to know.

Some formulas appear in two forms that are equal but for rounding. Recorded results depend on which one a problem uses.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ...backend.types import ArrayOrTensor, Tensor
from ...jets import total
from ...solutions import riemann
from ...solutions.burgers import Burgers, sines
from ...solutions.differences import Ends
from ...solutions.volumes import ConservationLaw
from .interval import ZERO, Derivatives, InitialState, IntervalSystem, held_at_start
from .parts import Fields, Span, hessian, jacobian
from .viscous import Solution

PlaneLaws: TypeAlias = list[tuple[ArrayOrTensor, ArrayOrTensor, ArrayOrTensor]]

TAU = 2 * np.pi  # the wavenumber of one period on the unit interval
GRAVITY = 9.81  # in m/s²
GAMMA = 1.4  # the ratio of specific heats of air
VISCOSITY_RATIO = 0.89 / 4.62  # of water to oil, in Buckley and Leverett's flux

# The shock tubes of Sod (1978) and Lax (1954): (ρ, u, p) on each side of the membrane, and the last time.
SOD_LEFT = riemann.Gas(1, 0, 1)
SOD_RIGHT = riemann.Gas(0.125, 0, 0.1)
SOD_END = 0.2
LAX_LEFT = riemann.Gas(0.445, 0.698, 3.528)
LAX_RIGHT = riemann.Gas(0.5, 0, 0.571)
LAX_END = 0.14

GAS_VARIABLES = ("rho", "u", "p")
PLANE_GAS_VARIABLES = ("rho", "u", "v", "p")
PLANE_WATER_VARIABLES = ("h", "hu", "hv")

# The Burgers problem of DeepXDE's tutorial, from u = −sin(πx) on [−1, 1].
TUTORIAL = sines((-1, np.pi))
TUTORIAL_VISCOSITY = 0.01 / np.pi
TUTORIAL_SPAN: Span = (-1, 1)
TUTORIAL_END = 0.99


def similarity_variable(points: np.ndarray, origin: float) -> np.ndarray:
    """(x − origin)/t, on which alone the solution of a Riemann problem depends. At t = 0 it is huge, but finite."""
    speed: np.ndarray = (points[..., 0] - origin) / np.maximum(points[..., 1], 1e-100)
    return speed


def plane_residuals(laws: PlaneLaws, x: Tensor, nu: ArrayOrTensor) -> list[Tensor]:
    """qₜ + fₓ + g_y − νΔq for each law (q, f, g), at points whose columns are x, y and t."""
    residuals = []
    for q, f, g in laws:
        transport = jacobian(q, x, j=2) + jacobian(f, x, j=0) + jacobian(g, x, j=1)
        diffusion = nu * (hessian(q, x) + hessian(q, x, i=1, j=1))
        residuals.append(transport - diffusion)
    return residuals


# Scalar equations on an interval


def advection_terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
    """The terms of uₜ + uₓ = νuₓₓ."""
    (u,) = fields
    return [d.x(u) - nu * d.xx(u)]


def _burgers_terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
    (u,) = fields
    return [u * d.x(u) - nu * d.xx(u)]


ZERO_AT_BOTH_ENDS: Ends = [(ZERO, ZERO)]  # for a scalar equation


def burgers(solution: Burgers, span: Span, end: float, viscosity: float, ends: Ends | None) -> IntervalSystem:
    """Burgers' equation uₜ + uuₓ = νuₓₓ, from the initial state of `solution`. Without `ends` it is periodic."""
    return IntervalSystem(
        terms=_burgers_terms,
        initial=lambda x: [solution.initial(x)],
        span=span,
        end=end,
        ends=ends,
        viscosity=viscosity,
    )


def cole_hopf(solution: Burgers, viscosity: float) -> Solution:
    """The exact solution of the viscous Burgers equation, at points (..., 2) of any shape."""
    return lambda points: solution.viscous(points[..., 0], points[..., 1], viscosity)[..., None]


def entropy_solution(solution: Burgers) -> Solution:
    """The exact solution of the inviscid Burgers equation, at points (..., 2) of any shape."""
    return lambda points: solution.inviscid(points[..., 0], points[..., 1])[..., None]


def water_flux(s: ArrayOrTensor) -> ArrayOrTensor:
    """Buckley and Leverett's flux of water through rock that holds oil, at the saturation s. It is not convex."""
    return 0.5 * s**2 / (s**2 + VISCOSITY_RATIO * (1 - s) ** 2)


BURGERS = ConservationLaw(lambda u: [(u, u * u / 2)], np.abs, ends="wrap")


# Euler's equations for an ideal gas


def gas_conserved(rho: ArrayOrTensor, u: ArrayOrTensor, p: ArrayOrTensor) -> Fields:
    """The density, the momentum ρu and the energy E = p/(γ − 1) + ρu²/2."""
    return [rho, rho * u, p / (GAMMA - 1) + rho * u**2 / 2]


def gas_primitive(rho: ArrayOrTensor, momentum: ArrayOrTensor, energy: ArrayOrTensor) -> Fields:
    """(ρ, u, p) from the conserved quantities."""
    return [rho, momentum / rho, (GAMMA - 1) * (energy - momentum**2 / (2 * rho))]


def gas_laws(rho: ArrayOrTensor, u: ArrayOrTensor, p: ArrayOrTensor) -> list[tuple[ArrayOrTensor, ArrayOrTensor]]:
    """Euler's equations on a line: q = (ρ, ρu, E), with the fluxes (ρu, ρu² + p, u(E + p))."""
    _, momentum, energy = gas_conserved(rho, u, p)
    return [(rho, momentum), (momentum, momentum * u + p), (energy, u * (energy + p))]


def primitive_gas_terms(d: Derivatives, fields: Fields) -> Fields:
    """The terms of ρₜ + (ρu)ₓ = 0, uₜ + uuₓ + pₓ/ρ = 0 and pₜ + upₓ + γpuₓ = 0.

    This form of Euler's equations conserves only mass, so it does not fix the speed of a shock.
    """
    rho, u, p = fields
    return [d.x(rho * u), u * d.x(u) + d.x(p) / rho, u * d.x(p) + GAMMA * p * d.x(u)]


def _viscous_gas_terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
    return [d.x(flux) - nu * d.xx(q) for q, flux in gas_laws(*fields)]


def gas(initial: InitialState, span: Span, end: float, viscosity: float, ends: Ends | None = None) -> IntervalSystem:
    """Euler's equations qₜ + fₓ = νqₓₓ for the outputs (ρ, u, p). By default the ends keep their initial state."""
    return IntervalSystem(
        terms=_viscous_gas_terms,
        initial=initial,
        span=span,
        end=end,
        ends=ends or held_at_start(initial, span),
        viscosity=viscosity,
        variables=GAS_VARIABLES,
        positive=(0, 2),
        conserved=gas_conserved,
        primitive=gas_primitive,
    )


def gas_law(gamma: ArrayOrTensor) -> ConservationLaw:
    """Euler's equations on a line for any ratio of specific heats, which may be an unknown or a batch of values."""

    def laws(rho: ArrayOrTensor, u: ArrayOrTensor, p: ArrayOrTensor) -> list[tuple[ArrayOrTensor, ArrayOrTensor]]:
        energy = p / (gamma - 1) + rho * u * u / 2
        return [(rho, rho * u), (rho * u, rho * u * u + p), (energy, u * (energy + p))]

    def fastest_wave(rho: ArrayOrTensor, u: ArrayOrTensor, p: ArrayOrTensor) -> ArrayOrTensor:
        return abs(u) + np.sqrt(abs(gamma * p / rho))

    def primitive(rho: ArrayOrTensor, momentum: ArrayOrTensor, energy: ArrayOrTensor) -> Fields:
        return [rho, momentum / rho, (gamma - 1) * (energy - momentum * momentum / (2 * rho))]

    return ConservationLaw(laws, fastest_wave, primitive)


def plane_gas_laws(rho: ArrayOrTensor, u: ArrayOrTensor, v: ArrayOrTensor, p: ArrayOrTensor) -> PlaneLaws:
    """Euler's equations on a plane, for q = (ρ, ρu, ρv, E)."""
    rho_u = rho * u
    rho_v = rho * v
    energy = p / (GAMMA - 1) + (rho_u * u + rho_v * v) / 2
    return [
        (rho, rho_u, rho_v),
        (rho_u, rho_u * u + p, rho_u * v),
        (rho_v, rho_v * u, rho_v * v + p),
        (energy, u * (energy + p), v * (energy + p)),
    ]


def plane_gas_primitive(rho: np.ndarray, rho_u: np.ndarray, rho_v: np.ndarray, energy: np.ndarray) -> Fields:
    """(ρ, u, v, p) from the conserved quantities."""
    kinetic_energy = (rho_u * rho_u + rho_v * rho_v) / (2 * rho)
    return [rho, rho_u / rho, rho_v / rho, (GAMMA - 1) * (energy - kinetic_energy)]


def _fastest_plane_gas_wave(rho: np.ndarray, u: np.ndarray, v: np.ndarray, p: np.ndarray) -> np.ndarray:
    speed: np.ndarray = np.maximum(abs(u), abs(v)) + np.sqrt(GAMMA * p / rho)
    return speed


def solid_gas_laws(
    rho: ArrayOrTensor, u: ArrayOrTensor, v: ArrayOrTensor, w: ArrayOrTensor, p: ArrayOrTensor
) -> Sequence[tuple[ArrayOrTensor, ...]]:
    """Euler's equations in three dimensions, for q = (ρ, ρu, ρv, ρw, E)."""
    velocity = (u, v, w)
    energy = p / (GAMMA - 1) + rho * (u * u + v * v + w * w) / 2
    momentum_laws = []
    for i, u_i in enumerate(velocity):
        momentum = rho * u_i
        fluxes = []
        for k, u_k in enumerate(velocity):
            flux = rho * u_i * u_k
            fluxes.append(flux + p if i == k else flux)
        momentum_laws.append((momentum, *fluxes))
    mass_fluxes = [rho * u_k for u_k in velocity]
    energy_fluxes = [u_k * (energy + p) for u_k in velocity]
    return [(rho, *mass_fluxes), *momentum_laws, (energy, *energy_fluxes)]


def _solid_gas_primitive(rho: np.ndarray, *others: np.ndarray) -> Fields:
    *momenta, energy = others
    velocity = [momentum / rho for momentum in momenta]
    kinetic_energy = total(momentum * momentum for momentum in momenta) / (2 * rho)
    return [rho, *velocity, (GAMMA - 1) * (energy - kinetic_energy)]


def _fastest_solid_gas_wave(rho: np.ndarray, u: np.ndarray, v: np.ndarray, w: np.ndarray, p: np.ndarray) -> np.ndarray:
    speed: np.ndarray = np.abs([u, v, w]).max(axis=0) + np.sqrt(GAMMA * p / rho)
    return speed


GAS = gas_law(GAMMA)
PLANE_GAS = ConservationLaw(plane_gas_laws, _fastest_plane_gas_wave, plane_gas_primitive)
SOLID_GAS = ConservationLaw(solid_gas_laws, _fastest_solid_gas_wave, _solid_gas_primitive)


# Shallow water


def plane_water_laws(h: ArrayOrTensor, hu: ArrayOrTensor, hv: ArrayOrTensor) -> PlaneLaws:
    """The shallow-water equations on a plane with unit gravity, for the depth h and the discharges hu and hv."""
    return [
        (h, hu, hv),
        (hu, hu * hu / h + h * h / 2, hu * hv / h),
        (hv, hu * hv / h, hv * hv / h + h * h / 2),
    ]


def _fastest_water_wave(h: np.ndarray, hu: np.ndarray, hv: np.ndarray) -> np.ndarray:
    speed: np.ndarray = np.maximum(abs(hu), abs(hv)) / h + np.sqrt(h)
    return speed


PLANE_WATER = ConservationLaw(plane_water_laws, _fastest_water_wave)
