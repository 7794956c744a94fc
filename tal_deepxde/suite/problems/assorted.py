"""Problems of many kinds, on which the error estimate is tried. Some are beyond `solve`, which is the point."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erf

from ...backend import dde
from ...solutions.burgers import Burgers, sines
from ...solutions.differences import End
from . import paper
from .paper import GAMMA
from .viscous import ViscousProblem, everywhere, on_interval, sin, time_pde

ZERO, FLAT = End(1, 0), End(0, 1)
TAU = 2 * np.pi
J, H = dde.grad.jacobian, dde.grad.hessian


def _held(value: float) -> End:
    return End(1, 0, lambda t: value)


def _burgers(solution: Burgers, span: tuple[float, float], end: float, nu: float, periodic: bool) -> ViscousProblem:
    return on_interval(
        lambda d, x, nu, u: [u * d.x(u) - nu * d.xx(u)],
        lambda x: [solution.initial(x)],
        span,
        end,
        None if periodic else [(ZERO, ZERO)],
        nu,
        lambda X: solution.viscous(X[..., 0], X[..., 1], nu)[..., None],
    )


def _many_shocks() -> Burgers:
    modes = (0.3, TAU, 0), (0.6, 3 * TAU, 1), (0.5, 5 * TAU, 2)
    return Burgers(
        lambda x: 0.3 + np.sum([a * np.sin(k * x + phase) for a, k, phase in modes], axis=0),
        lambda x: 0.3 * x - sum(a / k * np.cos(k * x + phase) for a, k, phase in modes),
        bound=1.7,
        wavelength=0.2,
    )


def _square_wave(X: np.ndarray) -> np.ndarray:
    s, width = (X[..., :1] - X[..., 1:] + 0.1) % 1 - 0.1, np.sqrt(4e-4 * X[..., 1:]) + 1e-12
    return (erf((s - 0.25) / width) - erf((s - 0.55) / width)) / 2


def _gas_conserved(rho: Any, u: Any, p: Any) -> list[Any]:
    return [rho, rho * u, p / (GAMMA - 1) + rho * u**2 / 2]


def _gas(initial: Callable[..., Any], span: tuple[float, float], end: float, nu: float, grid: Any) -> ViscousProblem:
    def terms(d: Any, x: Any, nu: Any, rho: Any, u: Any, p: Any) -> list[Any]:
        _, momentum, energy = quantities = _gas_conserved(rho, u, p)
        fluxes = momentum, momentum * u + p, u * (energy + p)
        return [d.x(flux) - nu * d.xx(q) for q, flux in zip(quantities, fluxes, strict=True)]

    def primitive(rho: Any, momentum: Any, energy: Any) -> list[Any]:
        return [rho, momentum / rho, (GAMMA - 1) * (energy - momentum**2 / (2 * rho))]

    ends = [(_held(left), _held(right)) for left, right in initial(np.array(span, float))]
    return on_interval(terms, initial, span, end, ends, nu, grid, (0, 2), conserved=_gas_conserved, primitive=primitive)


def _jump(left: tuple[float, ...], right: tuple[float, ...], at: float = 0.5) -> Callable[[np.ndarray], list[Any]]:
    return lambda x: [np.where(x < at, a, b) for a, b in zip(left, right, strict=True)]


def _shu_osher(x: np.ndarray) -> list[Any]:
    return _jump((3.857143, 2.629369, 10.33333), (1 + 0.2 * np.sin(5 * x), 0, 1), -4)(x)


def _primitive_gas(d: Any, x: Any, nu: Any, rho: Any, u: Any, p: Any) -> list[Any]:
    """No conservation law: the shock's speed depends on its profile."""
    transport = d.x(rho * u), u * d.x(u) + d.x(p) / rho, u * d.x(p) + GAMMA * p * d.x(u)
    return [term - nu * d.xx(field) for term, field in zip(transport, (rho, u, p), strict=True)]


def _relaxation(d: Any, x: Any, nu: Any, u: Any, v: Any) -> list[Any]:
    """Jin and Xin's system, which a stiff source drives towards Burgers' equation."""
    return [d.x(v) - nu * d.xx(u), 1.5 * d.x(u) + 500 * (v - u**2 / 2) - nu * d.xx(v)]


def _channel() -> ViscousProblem:
    """A long, thin rectangle, where diffusion dominates and the solution does not depend on y."""
    along = on_interval(
        lambda d, x, nu, c: [0.2 * d.x(c) - nu * d.xx(c)],
        lambda x: [0 * x],
        (0, 0.02),
        0.1,
        [(_held(1), FLAT)],
        0.01,
        (40, 6e-6),
    )

    def conditions(geometry: Any) -> list[Any]:
        def inlet(x: np.ndarray, on: bool) -> bool:
            return on and dde.utils.isclose(x[0], 0)

        return [
            dde.icbc.IC(geometry, lambda x: 0, everywhere),
            dde.icbc.DirichletBC(geometry, lambda x: 1, inlet),
            dde.icbc.NeumannBC(geometry, lambda x: 0, lambda x, on: on and not inlet(x, on)),
        ]

    def data(nu: Any) -> Any:
        def pde(x: Any, c: Any) -> Any:
            return J(c, x, j=2) + 0.2 * J(c, x, j=0) - nu * (H(c, x) + H(c, x, i=1, j=1))

        return time_pde(dde.geometry.Rectangle([0, 0], [0.02, 0.002]), 0.1, pde, conditions)

    return ViscousProblem(data, along.viscosity, along.exact, along.coarser)


def _fisher(X: np.ndarray) -> np.ndarray:
    """Ablowitz and Zeppetella's wave of u_t = ν·u_xx + 10·u(1 − u), for ν = 2e-3."""
    return (1 + np.exp((X[..., :1] - 0.25) * np.sqrt(10 / 6 / 2e-3) - 50 / 6 * X[..., 1:])) ** -2


def _spinning_spot() -> ViscousProblem:
    def exact(X: np.ndarray) -> np.ndarray:
        x, y, t = X[..., :1], X[..., 1:2], X[..., 2:]
        spread = 0.04 + 4 * 2e-3 * t
        return 0.04 / spread * np.exp(-((x - 0.4 * np.cos(t)) ** 2 + (y - 0.4 * np.sin(t)) ** 2) / spread)

    def data(nu: Any) -> Any:
        def pde(x: Any, u: Any) -> Any:
            turning = x[:, :1] * J(u, x, j=1) - x[:, 1:2] * J(u, x, j=0)
            return J(u, x, j=2) + turning - nu * (H(u, x) + H(u, x, i=1, j=1))

        def conditions(geometry: Any) -> list[Any]:
            return [kind(geometry, exact, everywhere) for kind in (dde.icbc.IC, dde.icbc.DirichletBC)]

        return time_pde(dde.geometry.Rectangle([-0.6, -0.6], [0.8, 0.8]), 2, pde, conditions)

    return ViscousProblem(data, 2e-3, exact)


def _round_dam() -> ViscousProblem:
    """Shallow water, with outputs h, hu and hv. The reference is solved along a radius."""

    def radial_terms(d: Any, r: Any, nu: Any, h: Any, m: Any) -> list[Any]:
        spreading = m / r, m**2 / h / r + nu * m / r**2
        laws = zip((h, m), (m, m**2 / h + h**2 / 2), spreading, strict=True)
        return [d.x(flux) + source - nu * (d.xx(q) + d.x(q) / r) for q, flux, source in laws]

    radial = on_interval(
        radial_terms, _jump((2, 0), (1, 0)), (0, 4), 1, [(FLAT, FLAT), (ZERO, FLAT)], 5e-3, (3200, 8e-5)
    )

    def around(solution: Any) -> Any:
        def exact(X: np.ndarray) -> np.ndarray:
            r = np.linalg.norm(X[..., :2], axis=-1, keepdims=True)
            fields = solution(np.concatenate([r, X[..., 2:]], axis=-1))
            return np.concatenate([fields[..., :1], fields[..., 1:] * X[..., :2] / r], axis=-1)

        return exact

    def conditions(geometry: Any) -> list[Any]:
        initial = [lambda x: 1.0 + (np.hypot(x[:, :1], x[:, 1:2]) < 0.5), lambda x: 0, lambda x: 0]
        starts = [dde.icbc.IC(geometry, values, everywhere, component=j) for j, values in enumerate(initial)]
        return starts + [dde.icbc.NeumannBC(geometry, lambda x: 0, everywhere, component=j) for j in range(3)]

    def data(nu: Any) -> Any:
        def pde(x: Any, y: Any) -> list[Any]:
            h, a, b = y[:, :1], y[:, 1:2], y[:, 2:]
            laws = (h, a, b), (a, a * a / h + h * h / 2, a * b / h), (b, a * b / h, b * b / h + h * h / 2)
            return [J(q, x, j=2) + J(f, x, j=0) + J(g, x, j=1) - nu * (H(q, x) + H(q, x, i=1, j=1)) for q, f, g in laws]

        return time_pde(dde.geometry.Rectangle([-2.5, -2.5], [2.5, 2.5]), 1, pde, conditions)

    return ViscousProblem(data, 5e-3, around(radial.exact), around(radial.coarser), 3, (0,))


_SOD = _jump((1, 0, 1), (0.125, 0, 0.1))
DEVELOPMENT = {
    "tutorial": _burgers(sines((-1, np.pi)), (-1, 1), 0.99, 0.01 / np.pi, periodic=False),
    "burgers-moving": _burgers(paper.MOVING, (0, 1), 1, 1e-4, periodic=False),
    "long-burgers": _burgers(sines((0.5, TAU), mean=1), (0, 1), 8, 2e-4, periodic=True),
    "many-shocks": _burgers(_many_shocks(), (0, 1), 2, 1e-3 / np.pi, periodic=True),
    "square-wave": on_interval(
        lambda d, x, nu, u: [d.x(u) - nu * d.xx(u)],
        lambda x: [1.0 * (abs(x - 0.4) < 0.15)],
        (0, 1),
        3,
        None,
        1e-4,
        _square_wave,
    ),
    "water-flood": on_interval(
        lambda d, x, nu, s: [d.x(0.5 * s**2 / (s**2 + 0.89 / 4.62 * (1 - s) ** 2)) - nu * d.xx(s)],
        lambda x: [0 * x],
        (0, 1),
        1,
        [(_held(1), None)],
        1e-3,
        (2400, 8e-5),
    ),
    "warm-wall": on_interval(
        lambda d, x, nu, u: [-nu * ((1 + u**2) * d.xx(u) + 2 * u * d.x(u) ** 2)],
        lambda x: [0 * x],
        (0, 1),
        1,
        [(End(0, 1, lambda t: 4 * t), End(3, 1))],
        0.1,
        (160, 2e-5),
    ),
    "sod": _gas(_SOD, (0, 1), 0.2, 4e-4, (6400, 3e-5)),
    "shu-osher": _gas(_shu_osher, (-5, 5), 1.8, 2e-3, (20_000, 6e-5)),
    "primitive-gas": on_interval(
        _primitive_gas, _SOD, (0, 1), 0.2, [(FLAT, FLAT)] * 3, 5e-4, (6400, 2.5e-5), positive=(0, 2)
    ),
    "relaxation": on_interval(
        _relaxation, lambda x: [0.3 + 0.5 * np.sin(TAU * x), 0 * x], (0, 1), 1, None, 1e-3, (2000, 1e-4)
    ),
    "channel": _channel(),
    "burgers-2d": ViscousProblem(
        paper.BURGERS_2D.data,
        1e-3,
        lambda X: paper.STATIONARY.viscous((X[..., 0] + X[..., 1]) / 4, X[..., 2] / 2, 1e-3 / 4)[..., None],
    ),
}
# These played no part in making the estimate.
HELD_OUT = {
    "lax": _gas(_jump((0.445, 0.698, 3.528), (0.5, 0, 0.571)), (0, 1), 0.14, 1e-3, (6400, 1.2e-5)),
    "tank": on_interval(
        lambda d, x, nu, h, m: [d.x(m) - nu * d.xx(h), d.x(m**2 / h + 9.81 * h**2 / 2) + 0.2 * m / h - nu * d.xx(m)],
        _jump((1, 0), (0.5, 0), at=4),
        (0, 10),
        3,
        [(FLAT, FLAT), (ZERO, ZERO)],
        0.01,
        (4000, 3e-4),
        positive=(0,),
    ),
    "rush-hour": on_interval(
        lambda d, x, nu, rho: [d.x(rho * (1 - rho)) - nu * d.xx(rho)],
        lambda x: [0.1 + 0.7 * np.exp(-(((x - 0.6) / 0.1) ** 2))],
        (0, 1),
        1,
        [(End(1, 0, lambda t: 0.1 + 0.3 * np.sin(np.pi * t) ** 2), None)],
        5e-4,
        (4000, 6e-5),
    ),
    "uneven-wind": on_interval(
        lambda d, x, nu, u: [(1 + 0.5 * sin(TAU * x)) * d.x(u) - nu * d.xx(u)],
        lambda x: [np.tanh(8 * np.sin(TAU * x))],
        (0, 1),
        1,
        None,
        5e-4,
        (3000, 1e-4),
    ),
    "fisher": on_interval(
        lambda d, x, nu, u: [-nu * d.xx(u) - 10 * u * (1 - u)],
        lambda x: [_fisher(np.stack([x, 0 * x], axis=-1))[..., 0]],
        (-0.25, 1),
        1,
        [(FLAT, ZERO)],
        2e-3,
        _fisher,
    ),
    "spinning-spot": _spinning_spot(),
    "round-dam": _round_dam(),
}
