"""Textbook problems that one small network cannot hold: long times, many shocks, and flows on a plane."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import erf

from ...backend import dde
from ...geometry.points import grid
from ...solutions.burgers import Burgers, sines
from ...solutions.kept import kept
from ...solutions.plane import resolved_on_square
from .laws import FLAT, TAU, WALLS, ZERO, H, J, burgers, gas, jump, plane_gas_laws, plane_gas_state
from .viscous import Solution, ViscousProblem, everywhere, on_interval, time_pde

# Configuration 4 of Lax and Liu (1998): (ρ, u, v, p) as [west or east][south or north].
QUADRANTS = np.array(
    [[(1.1, 0.8939, 0.8939, 1.1), (0.5065, 0.8939, 0, 0.35)], [(0.5065, 0, 0.8939, 0.35), (1.1, 0, 0, 1.1)]]
)


_MODES = (0.3, TAU, 0), (0.6, 3 * TAU, 1), (0.5, 5 * TAU, 2)
MANY_SHOCKS = Burgers(
    lambda x: 0.3 + np.sum([a * np.sin(k * x + phase) for a, k, phase in _MODES], axis=0),
    lambda x: 0.3 * x - sum(a / k * np.cos(k * x + phase) for a, k, phase in _MODES),
    bound=1.7,
    wavelength=0.2,
)


def _square_wave(X: np.ndarray) -> np.ndarray:
    s, width = (X[..., :1] - X[..., 1:] + 0.1) % 1 - 0.1, np.sqrt(4e-4 * X[..., 1:]) + 1e-12
    return (erf((s - 0.25) / width) - erf((s - 0.55) / width)) / 2


def _shu_osher(x: np.ndarray) -> list[Any]:
    return jump((3.857143, 2.629369, 10.33333), (1 + 0.2 * np.sin(5 * x), 0, 1), -4)(x)


def _round_dam() -> ViscousProblem:
    """Shallow water, with outputs h, hu and hv. The reference is solved along a radius."""

    def radial_terms(d: Any, r: Any, nu: Any, h: Any, m: Any) -> list[Any]:
        spreading = m / r, m**2 / h / r + nu * m / r**2
        laws = zip((h, m), (m, m**2 / h + h**2 / 2), spreading, strict=True)
        return [d.x(flux) + source - nu * (d.xx(q) + d.x(q) / r) for q, flux, source in laws]

    radial = on_interval(
        radial_terms, jump((2, 0), (1, 0)), (0, 4), 1, [(FLAT, FLAT), (ZERO, FLAT)], 5e-3, (3200, 8e-5)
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


def _blast(x: np.ndarray) -> list[Any]:
    """Woodward and Colella (1984)."""
    return [1 + 0 * x, 0 * x, np.select([x < 0.1, x > 0.9], [1000, 100], 0.01)]


def quadrants(x: np.ndarray) -> np.ndarray:
    return QUADRANTS[(x[..., 0] > 0.5).astype(int), (x[..., 1] > 0.5).astype(int)]


def _on_a_square(
    start: Any, laws: Any, state: Any, viscosity: float, speed: float, cells: int, low: float = 0, side: float = 1
) -> Solution:
    """`resolved_on_square`, on a square of any size."""

    def initial(unit: np.ndarray) -> np.ndarray:
        return start(low + side * unit)

    @cache
    def table(times: tuple[float, ...]) -> np.ndarray:
        numbers = viscosity / side, speed, np.divide(times, side).tolist(), cells
        fields = initial(grid(*[np.linspace(0, 1, 32)] * 2))
        known = fields, laws(*np.moveaxis(fields + 0.3, -1, 0)), *numbers
        return kept(known, lambda: [resolved_on_square(initial, laws, state, *numbers)])[0]

    def solution(points: np.ndarray) -> np.ndarray:
        values = start(points)
        for row, places, fields in zip(values, points, table(tuple(points[:, 0, -1])), strict=True):
            if places[0, -1]:
                index = (places.T[:2] - low) / side * cells - 0.5
                row.T[:] = [map_coordinates(u, index, mode="reflect") for u in fields]
        return values

    return solution


def _riemann_2d(viscosity: float = 1e-3) -> ViscousProblem:
    def conditions(geometry: Any) -> list[Any]:
        def start(j: int) -> Any:
            return dde.icbc.IC(geometry, lambda x: quadrants(x)[:, j : j + 1], everywhere, component=j)

        sides = [dde.icbc.NeumannBC(geometry, lambda x: 0, everywhere, component=j) for j in range(4)]
        return [*map(start, range(4)), *sides]

    def data(nu: Any) -> Any:
        def pde(x: Any, y: Any) -> list[Any]:
            laws = plane_gas_laws(*(y[:, j : j + 1] for j in range(4)))
            return [J(q, x, j=2) + J(f, x, j=0) + J(g, x, j=1) - nu * (H(q, x) + H(q, x, i=1, j=1)) for q, f, g in laws]

        return time_pde(dde.geometry.Rectangle([0, 0], [1, 1]), 0.25, pde, conditions)

    exact, coarser = (_on_a_square(quadrants, plane_gas_laws, plane_gas_state, viscosity, 2.2, n) for n in (640, 320))
    return ViscousProblem(data, viscosity, exact, coarser, 4, (0, 3))


def _rising_laws(s: Any) -> list[tuple[Any, Any, Any]]:
    """Buckley and Leverett's, with gravity along y. Neither flux is convex."""
    share = s * s / (s * s + (1 - s) ** 2)
    return [(s, share, share * (1 - 5 * (1 - s) ** 2))]


def _buckley_2d(viscosity: float = 1e-2) -> ViscousProblem:
    """A round patch of water in oil."""

    def start(x: np.ndarray) -> np.ndarray:
        return np.where(np.sum(x[..., :2] ** 2, axis=-1, keepdims=True) < 0.5, 1.0, 0.0)

    def conditions(geometry: Any) -> list[Any]:
        return [dde.icbc.IC(geometry, start, everywhere), dde.icbc.DirichletBC(geometry, lambda x: 0, everywhere)]

    def data(nu: Any) -> Any:
        def pde(x: Any, s: Any) -> Any:
            ((_, f, g),) = _rising_laws(s)
            return J(s, x, j=2) + J(f, x, j=0) + J(g, x, j=1) - nu * (H(s, x) + H(s, x, i=1, j=1))

        return time_pde(dde.geometry.Rectangle([-1.5, -1.5], [1.5, 1.5]), 0.5, pde, conditions)

    exact, coarser = (_on_a_square(start, _rising_laws, lambda s: [s], viscosity, 3.4, n, -1.5, 3) for n in (800, 400))
    return ViscousProblem(data, viscosity, exact, coarser)


def long_burgers(end: float) -> ViscousProblem:
    return replace(burgers(sines((0.5, TAU), mean=1), (0, 1), end, 2e-4, periodic=True), tolerance=1e-3)


_SQUARE_WAVE = on_interval(
    lambda d, x, nu, u: [d.x(u) - nu * d.xx(u)],
    lambda x: [1.0 * (abs(x - 0.4) < 0.15)],
    (0, 1),
    3,
    None,
    1e-4,
    _square_wave,
)
TEXTBOOK = {
    "long-burgers": long_burgers(8),
    "many-shocks": replace(burgers(MANY_SHOCKS, (0, 1), 2, 1e-3 / np.pi, periodic=True), tolerance=1e-3),
    "square-wave": replace(_SQUARE_WAVE, tolerance=1e-3),
    "shu-osher": gas(_shu_osher, (-5, 5), 1.8, 2e-3, (20_000, 6e-5)),
    "blast": gas(_blast, (0, 1), 0.038, 4e-3, (9600, 1.4e-6), ends=WALLS),
    "round-dam": replace(_round_dam(), tolerance=2e-3),
    "riemann-2d": _riemann_2d(),
    "buckley-2d": _buckley_2d(),
}
