"""Families: each parameter is a further side of the geometry, as their users would write them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...backend import dde
from ...geometry.domain import Domain
from ...geometry.member import Member, corners_of
from ...geometry.points import grid, unit_points
from ...plotting.shapes import within
from ...problem.problem import Problem as Statement
from ...solutions import steady_gas
from ...solutions.burgers import sines
from ...solutions.volumes import Law
from ..benchmark import Problem
from .laws import BURGERS, GAS, ZERO, H, J, gas, gas_conserved, jump, plane_gas_laws
from .paper import GAMMA
from .runnable import by_times, cell_centres
from .steady import at, constant, elsewhere, laplacian, ramp_shape, slipping
from .viscous import TIMES, Solution, ViscousProblem, everywhere, on_interval, time_pde

MEMBERS = 20  # that are scored
_MEMBRANE = 0.35  # No wave of any tube then reaches an end.
_CARRIED = Law(lambda u: [(u, u)], np.ones_like, ends="symmetric", odd=(0,))


@dataclass(frozen=True, eq=False)
class Family:
    """`data` makes the problem from a viscosity, and `member` the exact solution from the parameters' values."""

    data: Callable[[Any], Any]
    viscosity: float
    member: Callable[..., Solution]
    tolerance: float
    positive: tuple[int, ...] = ()
    classical: Callable[..., tuple[Law, float]] | None = None  # a member's law and viscosity, on an interval


def scored_members(domain: Domain) -> list[Member]:
    """The corners, and others that are evenly spread."""
    corners = corners_of(domain)
    units = unit_points(np.random.default_rng(24), MEMBERS - len(corners), len(domain.parameters))
    return corners + [Member.at(domain, unit) for unit in units]


@dataclass(frozen=True, eq=False)
class FamilyProblem(Problem):
    """The last of `axes` runs through the scored members. Its whole part counts them, and the rest is their time."""

    @cached_property
    def members(self) -> list[Member]:
        return scored_members(Statement(self.data(self.viscosity), len(self.variables)).domain)

    @cached_property
    def points(self) -> np.ndarray:
        times = np.linspace(*self.members[0].domain.span, len(self.axes[-1]) // MEMBERS)
        own = grid(*self.axes[:-1], times)[..., : -1 if self.steady else None]
        return np.concatenate([member.in_family(own) for member in self.members], axis=-2)


def _runnable(name: str, spans: list[tuple[float, float]], variables: tuple[str, ...], steady: bool = False) -> Problem:
    family, cells, times = FAMILIES[name], 4096 if len(spans) == 1 else 256, 1 if steady else TIMES[1]

    def exact(points: np.ndarray) -> np.ndarray:
        found = []
        for member, own in zip(problem.members, np.split(points, MEMBERS, axis=-2), strict=True):
            solution, own = family.member(*member.values), own[..., member.columns]
            found.append(within(member.domain, own, solution) if steady else by_times(solution)(own))
        return np.concatenate(found, axis=-2)

    axes = [*(cell_centres(span, cells) for span in spans), np.arange(MEMBERS * times) / times]
    options: dict[str, Any] = {"positive": family.positive, "tolerance": family.tolerance, "steady": steady}
    problem = FamilyProblem(family.data, family.viscosity, axes, exact, variables=variables, **options)
    return problem


def _peclet(_: Any) -> Any:
    def pde(x: Any, u: Any) -> Any:
        return J(u, x, j=2) + J(u, x, j=0) - H(u, x) / x[:, 1:2]

    def conditions(geometry: Any) -> list[Any]:
        start = dde.icbc.IC(geometry, lambda x: np.sin(np.pi * x[:, :1]), everywhere)
        return [start, dde.icbc.DirichletBC(geometry, constant(0), at(0, 0, 1))]

    return time_pde(dde.geometry.Rectangle([0, 1], [1, 200]), 1, pde, conditions)


def one_peclet(number: float) -> ViscousProblem:
    cells = round(50 * number**0.7)
    grid = cells, min(0.5 * number / cells**2, 1 / cells)
    return on_interval(
        lambda d, x, nu, u: [d.x(u) - nu * d.xx(u)],
        lambda x: [np.sin(np.pi * x)],
        (0, 1),
        1,
        [(ZERO, ZERO)],
        1 / number,
        grid,
    )


def _sines(nu: Any) -> Any:
    def pde(x: Any, u: Any) -> Any:
        return J(u, x, j=3) + u * J(u, x, j=0) - nu * H(u, x)

    def conditions(geometry: Any) -> list[Any]:
        start = dde.icbc.IC(geometry, lambda x: x[:, 2:3] - x[:, 1:2] * np.sin(np.pi * x[:, :1]), everywhere)
        return [start, dde.icbc.PeriodicBC(geometry, 0, at(0, -1, 1))]

    return time_pde(dde.geometry.Cuboid([-1, 0.5, 0], [1, 1.5, 0.5]), 1, pde, conditions)


def _one_sine(a: float, b: float) -> Solution:
    return lambda X: sines((-a, np.pi), mean=b).viscous(X[..., 0], X[..., 1], 1e-3)[..., None]


def _tubes(nu: Any) -> Any:
    def pde(x: Any, y: Any) -> list[Any]:
        rho, u, p = y[:, :1], y[:, 1:2], y[:, 2:]
        _, momentum, energy = quantities = gas_conserved(rho, u, p)
        fluxes = momentum, momentum * u + p, u * (energy + p)
        return [J(q, x, j=3) + J(f, x, j=0) - nu * H(q, x) for q, f in zip(quantities, fluxes, strict=True)]

    def start(output: int) -> Callable[[np.ndarray], Any]:
        return lambda x: np.where(x[:, :1] < _MEMBRANE, 1, x[:, 1:3])[:, [output // 2]] if output != 1 else 0

    def conditions(geometry: Any) -> list[Any]:
        starts = [dde.icbc.IC(geometry, start(j), everywhere, j) for j in range(3)]
        return starts + [dde.icbc.DirichletBC(geometry, start(j), at(0, 0, 1), j) for j in range(3)]

    return time_pde(dde.geometry.Cuboid([0, 0.1, 0.05], [1, 0.5, 0.5]), 0.2, pde, conditions)


def one_tube(rho: float, p: float) -> ViscousProblem:
    return gas(jump((1, 0, 1), (rho, 0, p), _MEMBRANE), (0, 1), 0.2, 5e-4, (4000, 5e-5))


def _ramps(nu: Any) -> Any:
    """DeepXDE's only product of a shape with an interval is the one that is meant for time."""

    def pde(x: Any, y: Any) -> list[Any]:
        laws = plane_gas_laws(*(y[:, j : j + 1] for j in range(4)))
        return [J(f, x, j=0) + J(g, x, j=1) - nu * laplacian(q, x) for q, f, g in laws]

    geometry = dde.geometry.GeometryXTime(ramp_shape(), dde.geometry.TimeDomain(2, 4))
    wall = elsewhere(at(0, 0, 1.5), at(1, 1))
    state = constant(1), lambda x: x[:, 2:], constant(0), constant(1 / GAMMA)
    held = [dde.icbc.DirichletBC(geometry, value, elsewhere(wall, at(0, 1.5)), j) for j, value in enumerate(state)]
    return dde.data.PDE(geometry, pde, held + slipping(geometry, wall, (0, 3)), 7680, 1440)


def _one_ramp(mach: float) -> Solution:
    """Half of `ramp`'s cells along each axis are enough for this tolerance."""
    return steady_gas.solution(steady_gas.ramp(mach, GAMMA), 5e-4, GAMMA, 0.5)


FAMILIES = {
    "peclet": Family(
        _peclet, 0.0, lambda number: one_peclet(number).exact, 1e-3, (), lambda number: (_CARRIED, 1 / number)
    ),
    "sines": Family(_sines, 1e-3, _one_sine, 3e-3, (), lambda *_: (BURGERS, 1e-3)),
    "tubes": Family(_tubes, 5e-4, lambda rho, p: one_tube(rho, p).exact, 5e-3, (0, 2), lambda *_: (GAS, 5e-4)),
    "ramps": Family(_ramps, 5e-4, _one_ramp, 1e-2, (0, 3)),
}
PECLET, SINES = _runnable("peclet", [(0, 1)], ("u",)), _runnable("sines", [(-1, 1)], ("u",))
TUBES = _runnable("tubes", [(0, 1)], ("rho", "u", "p"))
RAMPS = _runnable("ramps", [(0, 1.5), (0, 1)], ("rho", "u", "v", "p"), steady=True)
