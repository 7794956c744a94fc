"""The five problems of the TAL-PINN paper, on the paper's test grids.

Each is trained with an artificial viscosity, and scored against its inviscid solution.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import interp1d

from ...backend import dde
from ...backend.types import Tensor, UserFunction
from ...geometry.domain import Domain
from ...geometry.points import grid
from ...solutions import riemann, schemes
from ...solutions.burgers import Burgers, sines
from ...solutions.cache import cached
from ..benchmark import GivenViscosity
from ..benchmark import Problem as Benchmark
from .laws import (
    GAMMA,
    GAS_VARIABLES,
    LAX_END,
    LAX_LEFT,
    LAX_RIGHT,
    SOD_END,
    SOD_LEFT,
    SOD_RIGHT,
    cole_hopf,
    entropy_solution,
)
from .parts import UNIT, box, constant, everywhere, initial_conditions, on_side, space_time, time_pde
from .viscous import scoring_points

STATIONARY = sines((1, 2 * np.pi))  # u₀ = sin(2πx), whose shock stays at x = 1/2
MOVING = sines((1, 2 * np.pi), (0.5, np.pi))  # u₀ = sin(2πx) + sin(πx)/2, whose shock moves to the right
BURGERS_2D_SPANS = ((0, 4), (0, 4))

_VOLUMES = 2048  # the cells of the finite volumes on an interval


def _centres(length: float, cells: int) -> np.ndarray:
    """The centres of equal cells on [0, length]."""
    return (np.arange(cells) + 0.5) * length / cells


def _at_nodes(cell_values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Interpolate the values of cells, along their first axis, to nodes that start at 0 and span the same interval."""
    centres = _centres(nodes[-1], len(cell_values))
    interpolant = interp1d(centres, cell_values, axis=0, copy=False, fill_value="extrapolate", assume_sorted=True)
    values: np.ndarray = interpolant(nodes)
    return values


def _at_scoring_points(
    domain: Domain, solution: Callable[[np.ndarray, float], np.ndarray]
) -> Callable[[float], tuple[np.ndarray, np.ndarray]]:
    """A benchmark's `resolved`, from the viscous solution as a function of points and ν. It is kept on disk."""
    stride = 4 if domain.dim == 1 else 1  # Either leaves eleven times.

    def resolved(nu: float) -> tuple[np.ndarray, np.ndarray]:
        points = scoring_points(domain)[::stride]
        sample = solution(points[1:2, ::512], nu)  # A few values tell one solution from another.
        (values,) = cached([sample, nu], lambda: [solution(points, nu)])
        return points, values

    return resolved


def _burgers(solution: Burgers) -> Benchmark:
    """Burgers' equation, from a sum of sines that steepens into a shock.

    Equation: uₜ + uuₓ = νuₓₓ, with ν = 1e-4.
    Domain: x in [0, 1], up to t = 1.
    Conditions: the initial state of `solution`, and u = 0 at both ends.
    Reference: the entropy solution by the Lax-Oleinik formula. The viscous one is Cole and Hopf's.
    """
    x_nodes = np.linspace(0, 1, 513)
    times = np.linspace(0, 1, 513)

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, u: Tensor) -> Tensor:
            u_x = dde.grad.jacobian(u, x, i=0, j=0)
            u_t = dde.grad.jacobian(u, x, i=0, j=1)
            return u_t + u * u_x - nu * dde.grad.hessian(u, x, i=0, j=0)

        geometry = space_time(box([UNIT]), 1)
        start = dde.icbc.IC(geometry, lambda x: solution.initial(x[:, :1]), everywhere)
        ends = dde.icbc.DirichletBC(geometry, constant(0), everywhere)
        return time_pde(geometry, pde, [start, ends])

    def viscous_on_grid(nu: float) -> np.ndarray:
        return solution.viscous(x_nodes[:, None], times, nu)[..., None]

    def viscous_at(points: np.ndarray, nu: float) -> np.ndarray:
        return cole_hopf(solution, nu)(points)

    def finite_volume() -> np.ndarray:
        start = solution.initial(_centres(1, _VOLUMES))
        cell_values = schemes.godunov_burgers(start, 1 / _VOLUMES, times)
        return _at_nodes(cell_values, x_nodes)[..., None]

    def papers_reference() -> np.ndarray:
        """Godunov's method on twice as many cells as the test grid has, as in the code of the paper's authors."""
        finer = np.linspace(0, 1, 2 * len(x_nodes) - 1)
        return schemes.first_order_burgers(solution.initial(finer), finer[1], times)[::2, :, None]

    return Benchmark(
        data=data,
        viscosity=1e-4,
        fast_viscosity=3e-5,
        axes=(x_nodes, times),
        exact=entropy_solution(solution),
        viscous=viscous_on_grid,
        resolved=_at_scoring_points(Domain.in_time((0, 0), (1, 1)), viscous_at),
        finite_volume=finite_volume,
        published_reference=papers_reference,
    )


def _shock_tube(left: riemann.Gas, right: riemann.Gas, end: float, viscosity: float) -> Benchmark:
    """A shock tube: two states of an ideal gas, with a membrane between them that bursts at t = 0.

    Equation: Euler's, qₜ + fₓ = νqₓₓ with q = (ρ, ρu, E) and f = (ρu, ρu² + p, u(E + p)). The outputs are ρ, u and p.
    Domain: x in [0, 1], up to t = `end`.
    Conditions: `left` for x < 1/2 and `right` beyond. The waves do not reach the ends, which keep those states.
    Reference: the exact solution of the inviscid Riemann problem. The viscous one comes from a scheme.
    """
    x_nodes = np.linspace(0, 1, 257)
    times = np.linspace(0, end, 129)

    def initial(x: np.ndarray) -> np.ndarray:
        return np.where(x[..., None] < 0.5, left, right)

    def initial_values(output: int) -> UserFunction:
        return lambda x: initial(x[:, 0])[:, output : output + 1]

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, y: Tensor) -> list[Tensor]:
            rho = y[:, 0:1]
            u = y[:, 1:2]
            p = y[:, 2:3]
            momentum = rho * u
            energy = p / (GAMMA - 1) + momentum * u / 2
            laws = [(rho, momentum), (momentum, momentum * u + p), (energy, u * (energy + p))]
            residuals = []
            for q, flux in laws:
                transport = dde.grad.jacobian(q, x, j=1) + dde.grad.jacobian(flux, x, j=0)
                residuals.append(transport - nu * dde.grad.hessian(q, x, i=0, j=0))
            return residuals

        geometry = space_time(box([UNIT]), end)
        conditions = initial_conditions(geometry, [initial_values(output) for output in range(3)])
        for output in range(3):
            conditions.append(dde.icbc.DirichletBC(geometry, initial_values(output), everywhere, component=output))
        return time_pde(geometry, pde, conditions)

    def exact(points: np.ndarray) -> np.ndarray:
        offset = points[..., 0] - 0.5
        t = points[..., 1]
        speed_at_start = np.where(offset < 0, -np.inf, np.inf)
        speed_later = offset / np.where(t > 0, t, 1)
        return riemann.euler(left, right, np.where(t > 0, speed_later, speed_at_start), GAMMA)

    def finite_volume() -> np.ndarray:
        cell_values = schemes.euler(initial(_centres(1, _VOLUMES)), 1 / _VOLUMES, times, GAMMA)
        return _at_nodes(cell_values, x_nodes)

    def viscous_on_cells(nu: float) -> np.ndarray:
        """The viscous solution as (cells, times, outputs), on cells whose Péclet number is at most 2."""
        states = exact(grid(x_nodes, times))
        sound_speed = np.sqrt(GAMMA * states[..., 2] / states[..., 0])
        fastest_wave = np.max(np.abs(states[..., 1]) + sound_speed)
        cells = 256 * int(np.ceil(fastest_wave / (2 * nu) / 256))
        start = initial(_centres(1, cells))

        def compute() -> list[np.ndarray]:
            return [schemes.viscous_euler(start, 1 / cells, times, nu, GAMMA).astype(np.float32)]

        return cached([left, right, 1 / cells, times, nu, GAMMA], compute)[0]

    def resolved(nu: float) -> tuple[np.ndarray, np.ndarray]:
        values = viscous_on_cells(nu)[:, ::8].swapaxes(0, 1)
        centres = _centres(1, values.shape[1])
        points = grid(centres, times[::8]).swapaxes(0, 1)
        return points, values

    return Benchmark(
        data=data,
        viscosity=viscosity,
        fast_viscosity=viscosity / 2,
        axes=(x_nodes, times),
        exact=exact,
        variables=GAS_VARIABLES,
        positive=(0, 2),
        conserved=partial(schemes.conserved, gamma=GAMMA),
        viscous=lambda nu: _at_nodes(viscous_on_cells(nu), x_nodes),
        resolved=resolved,
        finite_volume=finite_volume,
    )


def _burgers_2d() -> Benchmark:
    """Burgers' equation on a square, with shocks along a diagonal.

    Equation: uₜ + u(uₓ + u_y) = νΔu, with ν = 1e-3.
    Domain: [0, 4]², up to t = 1. Only the last time is on the test grid.
    Conditions: u₀ = sin(π(x + y)/2), and periodic along both axes.
    Reference: in s = (x + y)/4 and τ = t/2 this is the stationary shock, with the viscosity ν/4. Only the reference
        knows that.
    """
    nodes = np.linspace(0, 4, 257)

    def initial(x: np.ndarray) -> np.ndarray:
        values: np.ndarray = np.sin(np.pi * (x[..., :1] + x[..., 1:2]) / 2)
        return values

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, u: Tensor) -> Tensor:
            u_x = dde.grad.jacobian(u, x, i=0, j=0)
            u_y = dde.grad.jacobian(u, x, i=0, j=1)
            u_t = dde.grad.jacobian(u, x, i=0, j=2)
            laplacian = dde.grad.hessian(u, x, i=0, j=0) + dde.grad.hessian(u, x, i=1, j=1)
            return u_t + u * (u_x + u_y) - nu * laplacian

        geometry = space_time(box(BURGERS_2D_SPANS), 1)
        conditions = [
            dde.icbc.IC(geometry, initial, everywhere),
            dde.icbc.PeriodicBC(geometry, 0, on_side(0, 0)),
            dde.icbc.PeriodicBC(geometry, 1, on_side(1, 0)),
        ]
        return time_pde(geometry, pde, conditions)

    def exact(points: np.ndarray) -> np.ndarray:
        s = (points[..., 0] + points[..., 1]) / 4
        return STATIONARY.inviscid(s, points[..., 2] / 2)[..., None]

    def viscous_on_grid(nu: float) -> np.ndarray:
        s = np.add.outer(nodes, nodes) / 4
        return STATIONARY.viscous(s, np.array(0.5), nu / 4)[..., None, None]

    def viscous_at(points: np.ndarray, nu: float) -> np.ndarray:
        """At points (times, n, 3), by interpolation from the diagonal."""
        diagonal = np.linspace(0, 2, 2**14 + 1)
        profiles = STATIONARY.viscous(diagonal, points[:, :1, 2] / 2, nu / 4)
        rows = []
        for row, profile in zip(points, profiles, strict=True):
            s = row[:, :2].sum(axis=1) / 4
            rows.append(np.interp(s, diagonal, profile))
        return np.array(rows)[..., None]

    def finite_volume() -> np.ndarray:
        cells = 512  # two for each step of the test grid
        centres = _centres(4, cells)
        start = initial(grid(centres, centres))[..., 0]
        cell_values = schemes.godunov_burgers(start, 4 / cells, [1], periodic=True)
        padded = np.pad(cell_values, [(1, 1), (1, 1), (0, 0)], "wrap")
        round_each_node = [padded[0::2, 0::2], padded[0::2, 1::2], padded[1::2, 0::2], padded[1::2, 1::2]]
        at_nodes: np.ndarray = np.mean(round_each_node, axis=0)
        return at_nodes[..., None]

    return Benchmark(
        data=data,
        viscosity=1e-3,
        axes=(nodes, nodes, np.ones(1)),
        exact=exact,
        viscous=viscous_on_grid,
        resolved=_at_scoring_points(Domain.in_time((0, 0, 0), (4, 4, 1)), viscous_at),
        finite_volume=finite_volume,
    )


BURGERS_STATIONARY = _burgers(STATIONARY)
BURGERS_MOVING = _burgers(MOVING)
SOD = _shock_tube(SOD_LEFT, SOD_RIGHT, SOD_END, viscosity=1e-4)
LAX = _shock_tube(LAX_LEFT, LAX_RIGHT, LAX_END, viscosity=3e-4)
BURGERS_2D = _burgers_2d()
