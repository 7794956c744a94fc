"""Equations and conditions that several problems share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...backend import dde
from ...solutions.burgers import Burgers
from ...solutions.differences import End, Ends
from ...solutions.volumes import Law
from .paper import GAMMA
from .viscous import ViscousProblem, on_interval

ZERO, FLAT = End(1, 0), End(0, 1)
WALLS = (FLAT, FLAT), (ZERO, ZERO), (FLAT, FLAT)  # for a gas
TAU = 2 * np.pi
J, H = dde.grad.jacobian, dde.grad.hessian


def held(value: float) -> End:
    return End(1, 0, lambda t: value)


def burgers(solution: Burgers, span: tuple[float, float], end: float, nu: float, periodic: bool) -> ViscousProblem:
    return on_interval(
        lambda d, x, nu, u: [u * d.x(u) - nu * d.xx(u)],
        lambda x: [solution.initial(x)],
        span,
        end,
        None if periodic else [(ZERO, ZERO)],
        nu,
        lambda X: solution.viscous(X[..., 0], X[..., 1], nu)[..., None],
    )


def gas_conserved(rho: Any, u: Any, p: Any) -> list[Any]:
    return [rho, rho * u, p / (GAMMA - 1) + rho * u**2 / 2]


def gas(
    initial: Callable[..., Any], span: tuple[float, float], end: float, nu: float, grid: Any, ends: Ends | None = None
) -> ViscousProblem:
    """Euler's equations for (ρ, u, p). By default the ends keep their initial state."""

    def terms(d: Any, x: Any, nu: Any, rho: Any, u: Any, p: Any) -> list[Any]:
        _, momentum, energy = quantities = gas_conserved(rho, u, p)
        fluxes = momentum, momentum * u + p, u * (energy + p)
        return [d.x(flux) - nu * d.xx(q) for q, flux in zip(quantities, fluxes, strict=True)]

    def primitive(rho: Any, momentum: Any, energy: Any) -> list[Any]:
        return [rho, momentum / rho, (GAMMA - 1) * (energy - momentum**2 / (2 * rho))]

    ends = ends or [(held(left), held(right)) for left, right in initial(np.array(span, float))]
    return on_interval(terms, initial, span, end, ends, nu, grid, (0, 2), conserved=gas_conserved, primitive=primitive)


def jump(left: tuple[float, ...], right: tuple[float, ...], at: float = 0.5) -> Callable[[np.ndarray], list[Any]]:
    return lambda x: [np.where(x < at, a, b) for a, b in zip(left, right, strict=True)]


def plane_gas_laws(rho: Any, u: Any, v: Any, p: Any) -> list[tuple[Any, Any, Any]]:
    """Each conserved quantity, with its fluxes along x and y."""
    a, b = rho * u, rho * v
    energy = p / (GAMMA - 1) + (a * u + b * v) / 2
    return [(rho, a, b), (a, a * u + p, a * v), (b, b * u, b * v + p), (energy, u * (energy + p), v * (energy + p))]


def plane_gas_state(rho: Any, a: Any, b: Any, energy: Any) -> list[Any]:
    return [rho, a / rho, b / rho, (GAMMA - 1) * (energy - (a * a + b * b) / (2 * rho))]


def gas_law(gamma: Any) -> Law:
    def quantities(rho: Any, u: Any, p: Any) -> list[tuple[Any, Any]]:
        energy = p / (gamma - 1) + rho * u * u / 2
        return [(rho, rho * u), (rho * u, rho * u * u + p), (energy, u * (energy + p))]

    return Law(
        quantities,
        lambda rho, u, p: abs(u) + np.sqrt(abs(gamma * p / rho)),
        lambda rho, m, energy: [rho, m / rho, (gamma - 1) * (energy - m * m / (2 * rho))],
    )


GAS = gas_law(GAMMA)
PLANE_GAS = Law(
    plane_gas_laws, lambda rho, u, v, p: np.maximum(abs(u), abs(v)) + np.sqrt(GAMMA * p / rho), plane_gas_state
)
BURGERS = Law(lambda u: [(u, u * u / 2)], np.abs, ends="wrap")
