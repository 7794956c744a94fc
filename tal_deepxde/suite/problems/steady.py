"""Steady problems with layers, shocks and corners, as their users would write them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...backend import dde
from ...jets import total
from ...solutions import steady_flows, steady_gas
from .laws import H, J, plane_gas_laws
from .paper import GAMMA
from .viscous import ViscousProblem, everywhere

Filter = Callable[[np.ndarray, bool], bool]

_MEETING = (1, 2.9, 0, 1 / GAMMA), (1.69997, 2.61934, -0.50632, 1.52819)  # the states of the shock that reflects


def steady_pde(shape: Any, pde: Any, conditions: list[Any]) -> Any:
    points = {1: (256, 2), 2: (2560, 400), 3: (7680, 1440)}[shape.dim]
    return dde.data.PDE(shape, pde, conditions, *points)


def at(axis: int, *places: float) -> Filter:
    return lambda x, on: on and any(abs(x[axis] - place) < 1e-5 for place in places)


def elsewhere(*filters: Filter) -> Filter:
    return lambda x, on: on and not any(other(x, on) for other in filters)


def constant(value: float) -> Callable[[np.ndarray], float]:
    return lambda x: value


def holding(shape: Any, state: Sequence[float], where: Filter) -> list[Any]:
    return [dde.icbc.DirichletBC(shape, constant(value), where, j) for j, value in enumerate(state)]


def laplacian(u: Any, x: Any, dim: int = 2) -> Any:
    return total(H(u, x, i=axis, j=axis) for axis in range(dim))


def _pipe(nu: Any) -> Any:
    shape = dde.geometry.Interval(0, 1)
    ends = holding(shape, [100], at(0, 0)) + holding(shape, [20], at(0, 1))
    return steady_pde(shape, lambda x, u: 10 * J(u, x, j=0) - nu * H(u, x), ends)


def _hemker(nu: Any) -> Any:
    def on_disk(x: np.ndarray, on: bool) -> bool:
        return on and x[0] ** 2 + x[1] ** 2 < 1.1

    shape = dde.geometry.Rectangle([-3, -3], [9, 3]) - dde.geometry.Disk([0, 0], 1)
    rest = dde.icbc.NeumannBC(shape, lambda x: 0, elsewhere(on_disk, at(0, -3)))
    conditions = [*holding(shape, [1], on_disk), *holding(shape, [0], at(0, -3)), rest]
    return steady_pde(shape, lambda x, u: J(u, x, j=0) - nu * laplacian(u, x), conditions)


def _corner(_: Any) -> Any:
    shape = dde.geometry.Polygon([[0, 0], [1, 0], [1, -1], [-1, -1], [-1, 1], [0, 1]])
    return steady_pde(shape, lambda x, u: -laplacian(u, x) - 1, holding(shape, [0], everywhere))


def incompressible(nu: Any) -> Any:
    def pde(x: Any, y: Any) -> list[Any]:
        u, v, p = (y[:, j : j + 1] for j in range(3))
        momentum = [
            u * J(w, x, j=0) + v * J(w, x, j=1) + J(p, x, j=j) - nu * laplacian(w, x) for j, w in enumerate([u, v])
        ]
        return [*momentum, J(u, x, j=0) + J(v, x, j=1)]

    return pde


def _cavity(nu: Any) -> Any:
    shape = dde.geometry.Rectangle([0, 0], [1, 1])
    pinned = dde.icbc.PointSetBC(np.zeros((1, 2)), np.zeros((1, 1)), 2)
    walls = holding(shape, [1, 0], at(1, 1)) + holding(shape, [0, 0], elsewhere(at(1, 1)))
    return steady_pde(shape, incompressible(nu), [*walls, pinned])


def slipping(geometry: Any, wall: Filter, scalars: Sequence[int]) -> list[Any]:
    """Outputs 1 and 2 are a velocity, with no part across the wall. Nothing else has a slope across it."""

    def normal(X: np.ndarray) -> list[Any]:
        normals = geometry.boundary_normal(X).astype(X.dtype)
        return [dde.backend.as_tensor(normals[:, [axis]]) for axis in (0, 1)]

    def across(x: Any, y: Any, X: np.ndarray) -> Any:
        nx, ny = normal(X)
        return y[:, 1:2] * nx + y[:, 2:3] * ny

    def shear(x: Any, y: Any, X: np.ndarray) -> Any:
        nx, ny = normal(X)
        u_n, v_n = (J(y, x, i=j, j=0) * nx + J(y, x, i=j, j=1) * ny for j in (1, 2))
        return v_n * nx - u_n * ny

    flat = [dde.icbc.NeumannBC(geometry, constant(0), wall, j) for j in scalars]
    return [dde.icbc.OperatorBC(geometry, operator, wall) for operator in (across, shear)] + flat


def gas_past(shape: Any, nu: Any, held: list[Any], wall: Filter) -> Any:
    def pde(x: Any, y: Any) -> list[Any]:
        laws = plane_gas_laws(*(y[:, j : j + 1] for j in range(4)))
        return [J(f, x, j=0) + J(g, x, j=1) - nu * laplacian(q, x) for q, f, g in laws]

    return steady_pde(shape, pde, held + slipping(shape, wall, (0, 3)))


def ramp_shape() -> Any:
    return dde.geometry.Polygon([[0, 0], [0.5, 0], [1.5, np.tan(np.radians(10))], [1.5, 1], [0, 1]])


def _ramp(nu: Any) -> Any:
    shape, wall = ramp_shape(), elsewhere(at(0, 0, 1.5), at(1, 1))
    return gas_past(shape, nu, holding(shape, [1, 2, 0, 1 / GAMMA], elsewhere(wall, at(0, 1.5))), wall)


def _reflection(nu: Any) -> Any:
    shape = dde.geometry.Rectangle([0, 0], [4.1, 1])
    left, top = _MEETING
    return gas_past(shape, nu, holding(shape, left, at(0, 0)) + holding(shape, top, at(1, 1)), at(1, 0))


def _bow(nu: Any) -> Any:
    shape = dde.geometry.Rectangle([-1.3, 0], [0, 2]) - dde.geometry.Disk([0, 0], 0.5)
    wall = elsewhere(at(0, -1.3, 0), at(1, 2))
    return gas_past(shape, nu, holding(shape, [1, 3, 0, 1 / GAMMA], elsewhere(wall, at(0, 0))), wall)


def gridded(data: Any, nu: float, solver: Callable[..., Any], fineness: float, **options: Any) -> ViscousProblem:
    """With the classical solution `solver(fineness)` for a reference."""
    exact, coarser = (steady_flows.deferred(solver, own) for own in (fineness, type(fineness)(fineness / 2)))
    return ViscousProblem(data, nu, exact, coarser, **options)


def gas(data: Any, nu: float, flow: steady_gas.Flow) -> ViscousProblem:
    return gridded(data, nu, partial(steady_gas.solution, flow, nu, GAMMA), 1.0, outputs=4, positive=(0, 3))


STEADY = {
    "pipe": ViscousProblem(_pipe, 0.01, lambda x: 100 - 80 * np.exp(1000 * (x - 1)), tolerance=1e-4),
    "hemker": gridded(_hemker, 1e-3, partial(steady_flows.hemker, 1e-3), 160, tolerance=2e-3),
    "corner": gridded(_corner, 0.0, steady_flows.corner, 160, tolerance=1e-3),
    "cavity": gridded(_cavity, 1e-3, partial(steady_flows.cavity, 1e-3), 384, outputs=3, tolerance=2e-3, floating=(2,)),
    "ramp": gas(_ramp, 5e-4, steady_gas.ramp(2, GAMMA)),
    "reflection": gas(_reflection, 1e-3, steady_gas.reflection(*_MEETING)),
    "bow": gas(_bow, 3e-3, steady_gas.bow(3, GAMMA)),
}
