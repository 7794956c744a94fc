"""Families of problems, in which each parameter is a further axis of the geometry, as their users would write them.

One network solves a whole family. It is scored on a fixed set of members, each against its own reference.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from ...backend import dde
from ...backend.types import Tensor
from ...geometry.domain import Domain
from ...geometry.member import Member, corner_members
from ...geometry.points import grid, unit_points
from ...plotting.shapes import within
from ...problem.building import build_problem
from ...solutions import steady_gas
from ...solutions.burgers import sines
from ...solutions.volumes import ConservationLaw
from ..benchmark import GivenViscosity
from ..benchmark import Problem as Benchmark
from .interval import IntervalSystem, jump
from .laws import (
    BURGERS,
    GAMMA,
    GAS,
    GAS_VARIABLES,
    PLANE_GAS_VARIABLES,
    SOD_LEFT,
    ZERO_AT_BOTH_ENDS,
    advection_terms,
    cole_hopf,
    gas,
    gas_laws,
)
from .on_boxes import cell_centres, on_test_grid
from .parts import UNIT, Span, box, constant, everywhere, hessian, initial_conditions, jacobian, space_time, time_pde
from .steady import RAMP_INFLOW, RAMP_SPANS, RAMP_WALL, at, ramp_shape, slipping, steady_euler
from .viscous import TIMES, Solution

MEMBERS = 20  # how many members of a family are scored
_MEMBERS_SEED = 24  # picks those that are no corners
_TEST_CELLS = {1: 4096, 2: 256}  # along each axis of a member's test grid, by dimension of space

_Result = TypeVar("_Result")
_OfParameters: TypeAlias = Callable[[float], _Result] | Callable[[float, float], _Result]  # one argument for each


@dataclass(frozen=True, eq=False, kw_only=True)
class Family:
    """The definition of a family: one `PDE` or `TimePDE` for all members, and a reference for each.

    Attributes:
        data: Makes the whole family's problem from a viscosity.
        viscosity: That of the references. It is 0 if the equation takes none.
        spans: The extent of a member's geometry along each axis of space.
        member: Takes the parameters' values to that member's reference, in the member's own columns.
        tolerance: The error that every member should reach.
        variables: The outputs' names.
        positive: The indices of the outputs that are positive.
        steady: Whether the members have no time.
        classical: Takes the parameters' values to the member's law and viscosity, for finite volumes on an interval.
    """

    data: Callable[[GivenViscosity], dde.data.PDE]
    viscosity: float
    spans: Sequence[Span]
    member: _OfParameters[Solution]
    tolerance: float
    variables: Sequence[str] = ("u",)
    positive: Sequence[int] = ()
    steady: bool = False
    classical: _OfParameters[tuple[ConservationLaw, float]] | None = None


def _scored_members(domain: Domain) -> list[Member]:
    """The members at the corners of the parameters' box, and then others that are evenly spread inside it."""
    corners = corner_members(domain)
    units = unit_points(np.random.default_rng(_MEMBERS_SEED), MEMBERS - len(corners), len(domain.parameters))
    return corners + [Member.at(domain, unit) for unit in units]


@dataclass(frozen=True, eq=False)
class FamilyBenchmark(Benchmark):
    """The benchmark of a family, whose test grid holds the scored members one after another along its last axis.

    The whole part of a value on that axis counts the members, and its fraction stands for a member's time.
    """

    @cached_property
    def members(self) -> list[Member]:
        """The members that are scored."""
        problem = build_problem(self.data(self.viscosity), len(self.variables))
        return _scored_members(problem.domain)

    @cached_property
    def points(self) -> np.ndarray:
        """The nodes of the test grid in the family's columns, as (*space, members × times, columns)."""
        times_per_member = len(self.axes[-1]) // MEMBERS
        times = np.linspace(*self.members[0].domain.span, times_per_member)
        member_points = grid(*self.axes[:-1], times)
        if self.steady:
            member_points = member_points[..., :-1]
        return np.concatenate([member.in_family(member_points) for member in self.members], axis=-2)


def _benchmark(family: Family) -> FamilyBenchmark:
    """A family's scored members, each on the centres of equal cells and at evenly spaced times."""

    def exact_of(member: Member, points: np.ndarray) -> np.ndarray:
        solution = family.member(*member.values)
        member_points = points[..., member.columns]
        if family.steady:
            return within(member.domain, member_points, solution)
        return on_test_grid(solution, member_points)

    def exact(points: np.ndarray) -> np.ndarray:
        blocks = np.split(points, MEMBERS, axis=-2)
        values = [exact_of(member, block) for member, block in zip(benchmark.members, blocks, strict=True)]
        return np.concatenate(values, axis=-2)

    cells = _TEST_CELLS[len(family.spans)]
    space_axes = [cell_centres(span, cells) for span in family.spans]
    times_per_member = 1 if family.steady else TIMES[1]
    member_axis = np.arange(MEMBERS * times_per_member) / times_per_member
    benchmark = FamilyBenchmark(
        data=family.data,
        viscosity=family.viscosity,
        axes=[*space_axes, member_axis],
        exact=exact,
        variables=family.variables,
        positive=family.positive,
        tolerance=family.tolerance,
        steady=family.steady,
    )
    return benchmark


def _peclet() -> Family:
    """A hump that is carried into a boundary layer, for a range of Péclet numbers.

    Equation: uₜ + uₓ = uₓₓ/Pe.
    Domain: the columns are x in [0, 1], Pe in [1, 200], and t up to 1.
    Conditions: u₀ = sin(πx), and u = 0 at both ends.
    Reference: central differences for each member.
    """
    end = 1

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return jacobian(u, x, j=2) + jacobian(u, x, j=0) - hessian(u, x) / x[:, 1:2]

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(box([UNIT, (1, 200)]), end)
        start = dde.icbc.IC(geometry, lambda x: np.sin(np.pi * x[:, :1]), everywhere)
        ends = dde.icbc.DirichletBC(geometry, constant(0), at(0, 0, 1))
        return time_pde(geometry, pde, [start, ends])

    def member(peclet: float) -> Solution:
        system = IntervalSystem(
            terms=advection_terms,
            initial=lambda x: [np.sin(np.pi * x)],
            span=UNIT,
            end=end,
            ends=ZERO_AT_BOTH_ENDS,
            viscosity=1 / peclet,
        )
        cells = round(50 * peclet**0.7)
        diffusive_limit = 0.5 * peclet / cells**2
        advective_limit = 1 / cells
        return system.by_differences(cells, dt=min(diffusive_limit, advective_limit))

    def classical(peclet: float) -> tuple[ConservationLaw, float]:
        advection = ConservationLaw(lambda u: [(u, u)], np.ones_like, ends="symmetric", odd=(0,))
        return advection, 1 / peclet

    return Family(data=data, viscosity=0.0, spans=[UNIT], member=member, tolerance=1e-3, classical=classical)


def _sines() -> Family:
    """A sine that steepens into a shock, for a range of amplitudes and means.

    Equation: uₜ + uuₓ = νuₓₓ, with ν = 1e-3.
    Domain: the columns are x in [−1, 1], a in [0.5, 1.5], b in [0, 0.5], and t up to 1.
    Conditions: u₀ = b − a sin(πx), and periodic in x.
    Reference: Cole and Hopf's solution for each member.
    """
    span = (-1, 1)
    viscosity = 1e-3

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, u: Tensor) -> Tensor:
            return jacobian(u, x, j=3) + u * jacobian(u, x, j=0) - nu * hessian(u, x)

        geometry = space_time(box([span, (0.5, 1.5), (0, 0.5)]), 1)
        start = dde.icbc.IC(geometry, lambda x: x[:, 2:3] - x[:, 1:2] * np.sin(np.pi * x[:, :1]), everywhere)
        ends = dde.icbc.PeriodicBC(geometry, 0, at(0, *span))
        return time_pde(geometry, pde, [start, ends])

    def member(amplitude: float, mean: float) -> Solution:
        return cole_hopf(sines((-amplitude, np.pi), mean=mean), viscosity)

    def classical(amplitude: float, mean: float) -> tuple[ConservationLaw, float]:
        return BURGERS, viscosity

    return Family(data=data, viscosity=viscosity, spans=[span], member=member, tolerance=3e-3, classical=classical)


def _tubes() -> Family:
    """A shock tube, for a range of densities and pressures on its right.

    Equation: Euler's for (ρ, u, p), with ν = 5e-4.
    Domain: the columns are x in [0, 1], ρᵣ in [0.1, 0.5], pᵣ in [0.05, 0.5], and t up to 0.2.
    Conditions: (1, 0, 1) for x < 0.35, and (ρᵣ, 0, pᵣ) beyond. The ends keep these states.
    Reference: central differences for each member.
    """
    end = 0.2
    viscosity = 5e-4
    membrane = 0.35  # No wave of any member then reaches an end.

    def initial_density(x: np.ndarray) -> np.ndarray:
        return np.where(x[:, :1] < membrane, 1, x[:, 1:2])

    def initial_pressure(x: np.ndarray) -> np.ndarray:
        return np.where(x[:, :1] < membrane, 1, x[:, 2:3])

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, y: Tensor) -> list[Tensor]:
            laws = gas_laws(y[:, :1], y[:, 1:2], y[:, 2:])
            return [jacobian(q, x, j=3) + jacobian(flux, x, j=0) - nu * hessian(q, x) for q, flux in laws]

        geometry = space_time(box([UNIT, (0.1, 0.5), (0.05, 0.5)]), end)
        state = [initial_density, constant(0), initial_pressure]
        conditions = initial_conditions(geometry, state)
        for output, values in enumerate(state):
            conditions.append(dde.icbc.DirichletBC(geometry, values, at(0, 0, 1), output))
        return time_pde(geometry, pde, conditions)

    def member(rho: float, p: float) -> Solution:
        system = gas(jump(SOD_LEFT, (rho, 0, p), at=membrane), UNIT, end, viscosity)
        return system.by_differences(cells=4000, dt=5e-5)

    def classical(rho: float, p: float) -> tuple[ConservationLaw, float]:
        return GAS, viscosity

    return Family(
        data=data,
        viscosity=viscosity,
        spans=[UNIT],
        member=member,
        tolerance=5e-3,
        variables=GAS_VARIABLES,
        positive=(0, 2),
        classical=classical,
    )


def _ramps() -> Family:
    """The oblique shock on a ramp, for a range of Mach numbers.

    Equation: steady Euler for (ρ, u, v, p), with ν = 5e-4.
    Domain: the columns are x and y in `ramp_shape`, and the Mach number in [2, 4].
    Conditions: the free stream on the left and at the top, and a slip wall along the floor.
    Reference: a scheme that resolves the shock, for each member.
    """
    viscosity = 5e-4

    def mach_number(x: np.ndarray) -> np.ndarray:
        return x[:, 2:]

    def data(nu: GivenViscosity) -> dde.data.PDE:
        # DeepXDE's only product of a geometry with an interval is the one that is meant for time.
        geometry = dde.geometry.GeometryXTime(ramp_shape(), dde.geometry.TimeDomain(2, 4))
        free_stream = [constant(1), mach_number, constant(0), constant(1 / GAMMA)]
        conditions = []
        for output, values in enumerate(free_stream):
            conditions.append(dde.icbc.DirichletBC(geometry, values, RAMP_INFLOW, output))
        conditions += slipping(geometry, RAMP_WALL, scalars=(0, 3))
        return dde.data.PDE(geometry, steady_euler(nu), conditions, num_domain=7680, num_boundary=1440)

    def member(mach: float) -> Solution:
        fineness = 0.5  # Half of the single ramp's cells along each axis are enough for this tolerance.
        return steady_gas.solution(steady_gas.ramp(mach, GAMMA), viscosity, GAMMA, fineness)

    return Family(
        data=data,
        viscosity=viscosity,
        spans=RAMP_SPANS,
        member=member,
        tolerance=1e-2,
        variables=PLANE_GAS_VARIABLES,
        positive=(0, 3),
        steady=True,
    )


FAMILIES = {
    "peclet": _peclet(),
    "sines": _sines(),
    "tubes": _tubes(),
    "ramps": _ramps(),
}

PECLET = _benchmark(FAMILIES["peclet"])
SINES = _benchmark(FAMILIES["sines"])
TUBES = _benchmark(FAMILIES["tubes"])
RAMPS = _benchmark(FAMILIES["ramps"])
