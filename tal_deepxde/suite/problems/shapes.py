"""Problems in time on a shape or in three dimensions, as their users would write them."""

from functools import cache
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from ...backend import dde, ops
from ...geometry.points import grid
from ...jets import total
from ...solutions import shapes
from ...solutions.kept import kept
from ...solutions.volumes import Law, finite_volumes
from .laws import FLAT, ZERO, J, gas_conserved, jump
from .paper import GAMMA
from .steady import at, constant, laplacian, slipping
from .viscous import TIMES, Solution, ViscousProblem, everywhere, on_interval, time_pde

_CUBE = [0, 0, 0], [1, 1, 1]
_CAPACITY, _POWER, _WIDTHS = 4.005e-3, 940, (1, 1.67, 1.67)  # of the weld


def _starts(geometry: Any, *functions: Any) -> list[Any]:
    return [dde.icbc.IC(geometry, function, everywhere, j) for j, function in enumerate(functions)]


def _pillar(nu: Any) -> Any:
    def pde(x: Any, y: Any) -> list[Any]:
        h, a, b = y[:, :1], y[:, 1:2], y[:, 2:]
        laws = (h, a, b), (a, a * a / h + h * h / 2, a * b / h), (b, a * b / h, b * b / h + h * h / 2)
        return [J(q, x, j=2) + J(f, x, j=0) + J(g, x, j=1) - nu * laplacian(q, x) for q, f, g in laws]

    def conditions(geometry: Any) -> list[Any]:
        starts = _starts(geometry, lambda x: np.where(x[:, :1] < 1, 2.0, 1.0), constant(0), constant(0))
        return starts + slipping(geometry, everywhere, [0])

    return time_pde(dde.geometry.Rectangle([0, 0], [4, 2]) - dde.geometry.Disk([2, 1], 0.3), 1.5, pde, conditions)


def _round_the_pillar(cells: int) -> Solution:
    @cache
    def table(times: tuple[float, ...]) -> np.ndarray:
        return kept([times, [5e-3, cells, 0.3]], lambda: [shapes.pillar(5e-3, times, cells)])[0]

    def solution(points: np.ndarray) -> np.ndarray:
        index = np.stack([points[..., 0], np.abs(points[..., 1] - 1)], axis=1) * cells - 0.5
        states = zip(table(tuple(points[:, 0, -1])), index, strict=True)
        values = np.array([[map_coordinates(u, own, order=1, mode="nearest") for u in state] for state, own in states])
        values[:, 2] *= np.sign(points[..., 1] - 1)
        values[:, 0] = np.where(points[..., 2] == 0, np.where(points[..., 0] < 1, 2, 1), values[:, 0])
        return values.swapaxes(1, 2)

    return solution


def _front(X: np.ndarray) -> np.ndarray:
    return 0.5 - 0.5 * np.tanh((X[..., :3].sum(axis=-1, keepdims=True) - 0.8 - 1.5 * X[..., 3:]) / 4e-3)


def _front_3d(nu: Any) -> Any:
    def pde(x: Any, u: Any) -> Any:
        return J(u, x, j=3) + u * total(J(u, x, j=axis) for axis in range(3)) - nu * laplacian(u, x, 3)

    def conditions(geometry: Any) -> list[Any]:
        return [*_starts(geometry, _front), dde.icbc.DirichletBC(geometry, _front, everywhere)]

    return time_pde(dde.geometry.Cuboid(*_CUBE), 1, pde, conditions)


def solid_gas_laws(rho: Any, u: Any, v: Any, w: Any, p: Any) -> list[tuple[Any, ...]]:
    """Each conserved quantity, with its fluxes along x, y and z."""
    speeds, energy = (u, v, w), p / (GAMMA - 1) + rho * (u * u + v * v + w * w) / 2
    momenta = [
        (rho * own, *(rho * own * other + p if i == k else rho * own * other for k, other in enumerate(speeds)))
        for i, own in enumerate(speeds)
    ]
    return [(rho, *(rho * own for own in speeds)), *momenta, (energy, *(own * (energy + p) for own in speeds))]


def _explosion() -> ViscousProblem:
    """Toro's, in an octant. The reference is solved along a radius."""

    def radial_terms(d: Any, r: Any, nu: Any, rho: Any, u: Any, p: Any) -> list[Any]:
        _, m, energy = quantities = gas_conserved(rho, u, p)
        fluxes, spreading = (m, m * u + p, u * (energy + p)), (m, m * u + nu * m / r, u * (energy + p))
        laws = zip(quantities, fluxes, spreading, strict=True)
        return [d.x(flux) + 2 * source / r - nu * (d.xx(q) + 2 * d.x(q) / r) for q, flux, source in laws]

    def primitive(rho: Any, m: Any, energy: Any) -> list[Any]:
        return [rho, m / rho, (GAMMA - 1) * (energy - m * m / (2 * rho))]

    ends, start = [(FLAT, FLAT), (ZERO, FLAT), (FLAT, FLAT)], jump((1, 0, 1), (0.125, 0, 0.1), 0.4)
    forms: dict[str, Any] = {"conserved": gas_conserved, "primitive": primitive}
    radial = on_interval(radial_terms, start, (0, 2), 0.25, ends, 3e-3, (4000, 1e-5), (0, 2), **forms)

    def around(solution: Any) -> Solution:
        def exact(X: np.ndarray) -> np.ndarray:
            r = np.linalg.norm(X[..., :3], axis=-1, keepdims=True) + 1e-12
            rho, u, p = np.split(solution(np.concatenate([r, X[..., 3:]], axis=-1)), 3, axis=-1)
            return np.concatenate([rho, u * X[..., :3] / r, p], axis=-1)

        return exact

    def conditions(geometry: Any) -> list[Any]:
        def inner(x: np.ndarray) -> list[Any]:
            return start(np.linalg.norm(x[:, :3], axis=1, keepdims=True))

        found = _starts(geometry, lambda x: inner(x)[0], *[constant(0)] * 3, lambda x: inner(x)[2])
        for axis in range(3):
            kinds = [dde.icbc.DirichletBC if j == axis + 1 else dde.icbc.NeumannBC for j in range(5)]
            found += [kind(geometry, constant(0), at(axis, 0), j) for j, kind in enumerate(kinds)]
        return found

    def data(nu: Any) -> Any:
        def pde(x: Any, y: Any) -> list[Any]:
            return [
                J(q, x, j=3) + total(J(flux, x, j=axis) for axis, flux in enumerate(fluxes)) - nu * laplacian(q, x, 3)
                for q, *fluxes in solid_gas_laws(*(y[:, j : j + 1] for j in range(5)))
            ]

        return time_pde(dde.geometry.Cuboid(*_CUBE), 0.25, pde, conditions)

    return ViscousProblem(data, 3e-3, around(radial.exact), around(radial.coarser), 5, (0, 4), 1e-2)


def _weld(_: Any) -> Any:
    def pde(x: Any, T: Any) -> Any:
        offsets = x[:, :1] - 10 - 10 * x[:, 3:], x[:, 1:2], x[:, 2:3] - 5
        source = _POWER * ops.library(x).exp(-3 * total((a / w) ** 2 for a, w in zip(offsets, _WIDTHS, strict=True)))
        return _CAPACITY * J(T, x, j=3) - 0.05 * laplacian(T, x, 3) - source

    def conditions(geometry: Any) -> list[Any]:
        return [*_starts(geometry, constant(273.15)), dde.icbc.NeumannBC(geometry, constant(0), everywhere)]

    return time_pde(dde.geometry.Cuboid([0, -10, 0], [40, 10, 5]), 2, pde, conditions)


def _welded(nodes: int) -> Solution:
    return lambda X: 273.15 + _POWER / _CAPACITY * shapes.moving_source(X, 0.05 / _CAPACITY, _WIDTHS, nodes)


def _in_the_cube(law: Law, start: np.ndarray, viscosity: float, end: float) -> Solution:
    """Finite volumes from fields (*cells, outputs), for points at evenly spaced times."""
    cells = len(start)
    values = finite_volumes(law, np.moveaxis(start, -1, 0), 3, 1 / cells, viscosity, np.linspace(0, end, TIMES[3]))

    def solution(points: np.ndarray) -> np.ndarray:
        pairs = zip(np.moveaxis(values, -1, 0), points[..., :3].swapaxes(1, 2) * cells - 0.5, strict=True)
        found = [[map_coordinates(u, index, order=1, mode="nearest") for u in state] for state, index in pairs]
        return np.swapaxes(found, 1, 2)

    return solution


def front_by_volumes(cells: int) -> Solution:
    """The exact solution fills the cells beyond each side. It is the same along every axis."""
    inner, beyond = (np.arange(cells) + 0.5) / cells, np.array([-1.5, -0.5, cells + 0.5, cells + 1.5]) / cells

    def ghosts(_: int, time: float) -> np.ndarray:
        return np.moveaxis(_front(grid(beyond, inner, inner, [time])[..., 0, :]), -1, 1)

    law = Law(lambda u: [(u, *[u * u / 2] * 3)], np.abs, ends=ghosts)
    return _in_the_cube(law, _front(grid(inner, inner, inner, [0.0])[..., 0, :]), 1e-3, 1)


def explosion_by_volumes(cells: int) -> Solution:
    """No wave reaches the outer faces, so all can be walls. A cell starts with its share of each gas."""

    def state(rho: Any, *others: Any) -> list[Any]:
        *momenta, energy = others
        return [rho, *(m / rho for m in momenta), (GAMMA - 1) * (energy - total(m * m for m in momenta) / (2 * rho))]

    def speed(rho: Any, u: Any, v: Any, w: Any, p: Any) -> Any:
        return np.abs([u, v, w]).max(axis=0) + np.sqrt(GAMMA * p / rho)

    radius = np.linalg.norm(grid(*[(np.arange(cells) + 0.5) / cells] * 3), axis=-1, keepdims=True)
    inner = np.clip(0.5 + (0.4 - radius) * cells, 0, 1)
    start = inner * np.array([1, 0, 0, 0, 1]) + (1 - inner) * np.array([0.125, 0, 0, 0, 0.1])
    return _in_the_cube(Law(solid_gas_laws, speed, state, "symmetric", (1, 2, 3)), start, 3e-3, 0.25)


SHAPES = {
    "pillar": ViscousProblem(_pillar, 5e-3, _round_the_pillar(240), _round_the_pillar(120), 3, (0,)),
    "front-3d": ViscousProblem(_front_3d, 1e-3, _front, tolerance=1e-3),
    "explosion": _explosion(),
    "weld": ViscousProblem(_weld, 0.0, _welded(48), _welded(24), tolerance=1e-3),
}
