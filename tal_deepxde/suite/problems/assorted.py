"""Problems of many kinds, on which the error estimate is tried. Some are beyond `solve`, which is the point."""

from typing import Any

import numpy as np

from ...backend import dde
from ...solutions.burgers import sines
from ...solutions.differences import End
from . import paper
from .everyday import EVERYDAY, water_flood
from .laws import FLAT, TAU, ZERO, H, J, burgers, gas, jump
from .paper import GAMMA
from .textbook import TEXTBOOK
from .viscous import ViscousProblem, everywhere, on_interval, sin, time_pde


def _primitive_gas(d: Any, x: Any, nu: Any, rho: Any, u: Any, p: Any) -> list[Any]:
    """No conservation law: the shock's speed depends on its profile."""
    transport = d.x(rho * u), u * d.x(u) + d.x(p) / rho, u * d.x(p) + GAMMA * p * d.x(u)
    return [term - nu * d.xx(field) for term, field in zip(transport, (rho, u, p), strict=True)]


def _relaxation(d: Any, x: Any, nu: Any, u: Any, v: Any) -> list[Any]:
    """Jin and Xin's system, which a stiff source drives towards Burgers' equation."""
    return [d.x(v) - nu * d.xx(u), 1.5 * d.x(u) + 500 * (v - u**2 / 2) - nu * d.xx(v)]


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


_SOD = jump((1, 0, 1), (0.125, 0, 0.1))
DEVELOPMENT = {
    "tutorial": burgers(sines((-1, np.pi)), (-1, 1), 0.99, 0.01 / np.pi, periodic=False),
    "burgers-moving": burgers(paper.MOVING, (0, 1), 1, 1e-4, periodic=False),
    **{name: TEXTBOOK[name] for name in ("long-burgers", "many-shocks", "square-wave")},
    "water-flood": water_flood(1e-3, (2400, 8e-5)),
    "warm-wall": on_interval(
        lambda d, x, nu, u: [-nu * ((1 + u**2) * d.xx(u) + 2 * u * d.x(u) ** 2)],
        lambda x: [0 * x],
        (0, 1),
        1,
        [(End(0, 1, lambda t: 4 * t), End(3, 1))],
        0.1,
        (160, 2e-5),
    ),
    "sod": gas(_SOD, (0, 1), 0.2, 4e-4, (6400, 3e-5)),
    "shu-osher": TEXTBOOK["shu-osher"],
    "primitive-gas": on_interval(
        _primitive_gas, _SOD, (0, 1), 0.2, [(FLAT, FLAT)] * 3, 5e-4, (6400, 2.5e-5), positive=(0, 2)
    ),
    "relaxation": on_interval(
        _relaxation, lambda x: [0.3 + 0.5 * np.sin(TAU * x), 0 * x], (0, 1), 1, None, 1e-3, (2000, 1e-4)
    ),
    "channel": EVERYDAY["channel"],
    "burgers-2d": ViscousProblem(
        paper.BURGERS_2D.data,
        1e-3,
        lambda X: paper.STATIONARY.viscous((X[..., 0] + X[..., 1]) / 4, X[..., 2] / 2, 1e-3 / 4)[..., None],
    ),
}
# These played no part in making the estimate.
HELD_OUT = {
    "lax": gas(jump((0.445, 0.698, 3.528), (0.5, 0, 0.571)), (0, 1), 0.14, 1e-3, (6400, 1.2e-5)),
    "tank": on_interval(
        lambda d, x, nu, h, m: [d.x(m) - nu * d.xx(h), d.x(m**2 / h + 9.81 * h**2 / 2) + 0.2 * m / h - nu * d.xx(m)],
        jump((1, 0), (0.5, 0), at=4),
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
    "round-dam": TEXTBOOK["round-dam"],
}
