"""The paper's five problems: an ordinary `TimePDE` each, and the reference to score it against."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import interp1d

from ...backend import dde
from ...geometry.domain import Domain
from ...geometry.points import grid
from ...solutions import riemann, schemes
from ...solutions.burgers import Burgers, sines
from ...solutions.kept import kept
from ..benchmark import Problem
from .viscous import everywhere, scoring_points, time_pde

GAMMA = 1.4
STATIONARY = sines((1, 2 * np.pi))
MOVING = sines((1, 2 * np.pi), (0.5, np.pi))


def _centres(length: float, cells: int) -> np.ndarray:
    return (np.arange(cells) + 0.5) * length / cells


def _at_nodes(cells: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Cell values along the first axis, interpolated to the nodes of the test grid."""
    centres = _centres(axis[-1], len(cells))
    return interp1d(centres, cells, axis=0, copy=False, fill_value="extrapolate", assume_sorted=True)(axis)


def _kept(domain: Domain, solution: Callable[[np.ndarray, float], np.ndarray]) -> Any:
    def resolved(nu: float) -> tuple[np.ndarray, np.ndarray]:
        points = scoring_points(domain)[:: 4 // domain.dim**2]  # eleven times
        return points, kept([solution(points[1:2, ::512], nu), nu], lambda: [solution(points, nu)])[0]

    return resolved


def burgers(solution: Burgers) -> Problem:
    def data(nu: Any) -> Any:
        def pde(x: Any, u: Any) -> Any:
            u_x, u_t = dde.grad.jacobian(u, x, i=0, j=0), dde.grad.jacobian(u, x, i=0, j=1)
            return u_t + u * u_x - nu * dde.grad.hessian(u, x, i=0, j=0)

        return time_pde(
            dde.geometry.Interval(0, 1),
            1,
            pde,
            lambda geometry: [
                dde.icbc.IC(geometry, lambda x: solution.initial(x[:, :1]), everywhere),
                dde.icbc.DirichletBC(geometry, lambda x: 0, everywhere),
            ],
        )

    x = t = np.linspace(0, 1, 513)

    def finite_volume() -> np.ndarray:
        cells = schemes.godunov_burgers(solution.initial(_centres(1, 2048)), 1 / 2048, t)
        return _at_nodes(cells, x)[..., None]

    return Problem(
        data=data,
        viscosity=1e-4,
        fast_viscosity=3e-5,
        axes=(x, t),
        exact=lambda X: solution.inviscid(X[..., 0], X[..., 1])[..., None],
        viscous=lambda nu: solution.viscous(x[:, None], t, nu)[..., None],
        resolved=_kept(
            Domain.in_time((0, 0), (1, 1)), lambda X, nu: solution.viscous(X[..., 0], X[..., 1], nu)[..., None]
        ),
        finite_volume=finite_volume,
    )


def shock_tube(left: riemann.Gas, right: riemann.Gas, end: float, viscosity: float) -> Problem:
    def initial(x: np.ndarray) -> np.ndarray:
        return np.where(x[..., None] < 0.5, left, right)

    def data(nu: Any) -> Any:
        def pde(x: Any, y: Any) -> list[Any]:
            rho, u, p = y[:, 0:1], y[:, 1:2], y[:, 2:3]
            momentum = rho * u
            energy = p / (GAMMA - 1) + momentum * u / 2
            laws = (rho, momentum), (momentum, momentum * u + p), (energy, u * (energy + p))
            jacobian, hessian = dde.grad.jacobian, dde.grad.hessian
            return [jacobian(q, x, j=1) + jacobian(f, x, j=0) - nu * hessian(q, x, i=0, j=0) for q, f in laws]

        def conditions(geometry: Any) -> list[Any]:
            def value(j: int) -> Any:
                return lambda x: initial(x[:, 0])[:, j : j + 1]

            # The waves do not reach the ends, so those keep their initial values.
            kinds = dde.icbc.IC, dde.icbc.DirichletBC
            return [kind(geometry, value(j), everywhere, component=j) for kind in kinds for j in range(3)]

        return time_pde(dde.geometry.Interval(0, 1), end, pde, conditions)

    def exact(X: np.ndarray) -> np.ndarray:
        offset, t = X[..., 0] - 0.5, X[..., 1]
        speed = np.where(t > 0, offset / np.where(t > 0, t, 1), np.where(offset < 0, -np.inf, np.inf))
        return riemann.euler(left, right, speed, GAMMA)

    x, t = np.linspace(0, 1, 257), np.linspace(0, end, 129)

    def finite_volume() -> np.ndarray:
        return _at_nodes(schemes.euler(initial(_centres(1, 2048)), 1 / 2048, t, GAMMA), x)

    def on_cells(nu: float) -> np.ndarray:
        states = exact(grid(x, t))
        speed = np.max(np.abs(states[..., 1]) + np.sqrt(GAMMA * states[..., 2] / states[..., 0]))
        cells = 256 * int(np.ceil(speed / (2 * nu) / 256))
        arguments = initial(_centres(1, cells)), 1 / cells, t, nu, GAMMA
        return kept([left, right, *arguments[1:]], lambda: [schemes.viscous_euler(*arguments).astype(np.float32)])[0]

    def resolved(nu: float) -> tuple[np.ndarray, np.ndarray]:
        values = on_cells(nu)[:, ::8].swapaxes(0, 1)
        return grid(_centres(1, values.shape[1]), t[::8]).swapaxes(0, 1), values

    return Problem(
        data=data,
        viscosity=viscosity,
        fast_viscosity=viscosity / 2,
        axes=(x, t),
        exact=exact,
        variables=("rho", "u", "p"),
        positive=(0, 2),
        conserved=partial(schemes.conserved, gamma=GAMMA),
        viscous=lambda nu: _at_nodes(on_cells(nu), x),
        resolved=resolved,
        finite_volume=finite_volume,
    )


def burgers_2d() -> Problem:
    def initial(x: np.ndarray) -> np.ndarray:
        return np.sin(np.pi * (x[..., :1] + x[..., 1:2]) / 2)

    def data(nu: Any) -> Any:
        def pde(x: Any, u: Any) -> Any:
            u_x, u_y, u_t = (dde.grad.jacobian(u, x, i=0, j=j) for j in range(3))
            laplacian = dde.grad.hessian(u, x, i=0, j=0) + dde.grad.hessian(u, x, i=1, j=1)
            return u_t + u * (u_x + u_y) - nu * laplacian

        def periodic(geometry: Any, axis: int) -> Any:
            return dde.icbc.PeriodicBC(geometry, axis, lambda x, on: on and dde.utils.isclose(x[axis], 0))

        return time_pde(
            dde.geometry.Rectangle([0, 0], [4, 4]),
            1,
            pde,
            lambda geometry: [
                dde.icbc.IC(geometry, initial, everywhere),
                periodic(geometry, 0),
                periodic(geometry, 1),
            ],
        )

    x = np.linspace(0, 4, 257)

    def finite_volume() -> np.ndarray:
        cells = schemes.godunov_burgers(initial(grid(*[_centres(4, 512)] * 2))[..., 0], 4 / 512, [1], periodic=True)
        cells = np.pad(cells, [(1, 1), (1, 1), (0, 0)], "wrap")
        return np.mean([cells[i::2, j::2] for i in (0, 1) for j in (0, 1)], axis=0)[..., None]

    def on_the_diagonal(X: np.ndarray, nu: float) -> np.ndarray:
        s = np.linspace(0, 2, 2**14 + 1)
        lines = STATIONARY.viscous(s, X[:, :1, 2] / 2, nu / 4)
        return np.array([np.interp(own[:, :2].sum(axis=1) / 4, s, u) for own, u in zip(X, lines, strict=True)])[
            ..., None
        ]

    # Only the reference knows that this is the stationary shock in s = (x + y)/4.
    return Problem(
        data=data,
        viscosity=1e-3,
        axes=(x, x, np.ones(1)),
        exact=lambda X: STATIONARY.inviscid((X[..., 0] + X[..., 1]) / 4, X[..., 2] / 2)[..., None],
        viscous=lambda nu: STATIONARY.viscous(np.add.outer(x, x) / 4, np.array(0.5), nu / 4)[..., None, None],
        resolved=_kept(Domain.in_time((0, 0, 0), (4, 4, 1)), on_the_diagonal),
        finite_volume=finite_volume,
    )


BURGERS_STATIONARY = burgers(STATIONARY)
BURGERS_MOVING = burgers(MOVING)
SOD = shock_tube(riemann.Gas(1, 0, 1), riemann.Gas(0.125, 0, 0.1), 0.2, 1e-4)
LAX = shock_tube(riemann.Gas(0.445, 0.698, 3.528), riemann.Gas(0.5, 0, 0.571), 0.14, 3e-4)
BURGERS_2D = burgers_2d()
