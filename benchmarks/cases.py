"""Set-ups that users bring, each solved with `tal.solve`'s defaults, and the error that it must reach.

A case runs one of the scripts in examples/, or a script like them. Its reference is the suite's wherever the suite has
the same problem.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

import tal_deepxde as tal
from examples import bow, burgers, by_hand_2d, dam_break, hemker, infiltration, inverse, river_bed, sod, water_flood
from tal_deepxde.backend import dde
from tal_deepxde.backend.types import Tensor
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.geometry.points import grid
from tal_deepxde.solutions import schemes
from tal_deepxde.suite.benchmark import Problem as Benchmark
from tal_deepxde.suite.problems import laws
from tal_deepxde.suite.problems.as_written import AS_WRITTEN
from tal_deepxde.suite.problems.everyday import EVERYDAY
from tal_deepxde.suite.problems.paper import SOD
from tal_deepxde.suite.problems.parts import UNIT, Conditions, Span, box, constant, everywhere, space_time
from tal_deepxde.suite.problems.scoring import Reference
from tal_deepxde.suite.problems.steady import STEADY
from tal_deepxde.suite.problems.textbook import CIRCLING
from tal_deepxde.suite.problems.viscous import Solution, ViscousProblem, scoring_points, worst_mean_error


class Script(Protocol):
    """A user's script. It passes its options on to `tal.solve`, and returns the trained model."""

    def __call__(self, **options: object) -> dde.Model: ...


@dataclass(frozen=True)
class Case:
    """A script, the measure of its model's error, and the largest error that passes."""

    solve: Script
    error: Callable[[dde.Model], float]
    target: float


def _relative_l2_error(exact: Solution) -> Callable[[dde.Model], float]:
    """The measure that is the headline error of a model's first output, on 513 places at 129 times."""

    def first_output(points: np.ndarray) -> np.ndarray:
        return exact(points)[..., :1]

    def error(model: dde.Model) -> float:
        left, start = model.net.domain.lower
        right, end = model.net.domain.upper
        axes = [np.linspace(left, right, 513), np.linspace(start, end, 129)]
        benchmark = Benchmark(model.data, 0, axes, first_output)
        prediction = model.net.evaluate(benchmark.points)[..., :1]
        return Reference(benchmark).headline(prediction)["u"]

    return error


def _from_suite(problem: ViscousProblem) -> Case:
    """One of the suite's problems, which must reach its own tolerance in every output."""

    def solve(**options: object) -> dde.Model:
        nu = tal.Viscosity(problem.viscosity)
        return tal.solve(problem.data(nu), nu, outputs=problem.outputs, positive=problem.positive, **options)

    def error(model: dde.Model) -> float:
        points = scoring_points(Domain.of(model.data.geom))
        return float(worst_mean_error(model.net.evaluate(points), problem.exact(points)).max())

    return Case(solve, error, problem.tolerance)


def _from_example(script: Script, problem: ViscousProblem) -> Case:
    """An example that states one of the suite's problems in its own words, and is scored as that problem."""
    return replace(_from_suite(problem), solve=script)


def _solve_scalar(
    geometry: dde.geometry.GeometryXTime,
    conditions: Conditions,
    viscosity: float,
    transport: float = 1.0,
    **options: object,
) -> dde.Model:
    """Solve uₜ + transport·uuₓ = νuₓₓ: Burgers' equation or, without transport, the heat equation."""
    nu = tal.Viscosity(viscosity)

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return dde.grad.jacobian(u, x, j=1) + transport * u * dde.grad.jacobian(u, x, j=0) - nu * dde.grad.hessian(u, x)

    data = dde.data.TimePDE(geometry, pde, conditions, num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, nu, **options)


def _interval_in_time(span: Span, end: float) -> dde.geometry.GeometryXTime:
    return space_time(box([span]), end)


def _hard_conditions(**options: object) -> dde.Model:
    """The tutorial's Burgers problem with ν = 1e-4. An output transform imposes its conditions exactly."""

    def transform(x: Tensor, y: Tensor) -> Tensor:
        return -dde.backend.sin(np.pi * x[:, :1]) + x[:, 1:] * (1 - x[:, :1] ** 2) * y

    geometry = _interval_in_time(laws.TUTORIAL_SPAN, laws.TUTORIAL_END)
    net = tal.LiftedFNN(geometry, seed=options.get("seed", 0))
    net.apply_output_transform(transform)
    return _solve_scalar(geometry, [], viscosity=1e-4, net=net, **options)


def _periodic(**options: object) -> dde.Model:
    """Burgers' equation with ν = 2e-4 from u₀ = 1 + sin(2πx)/2, whose shock circles [0, 1] once."""
    geometry = _interval_in_time(UNIT, end=1)
    start = dde.icbc.IC(geometry, lambda x: CIRCLING.initial(x[:, :1]), everywhere)
    ends = dde.icbc.PeriodicBC(geometry, 0, everywhere)
    return _solve_scalar(geometry, [start, ends], viscosity=2e-4, **options)


def _transonic(**options: object) -> dde.Model:
    """Burgers' equation with ν = 1e-4 from u₀ = sign x. The jump must open into a fan, and not stay as a shock."""
    geometry = _interval_in_time((-1, 1), end=0.5)
    start = dde.icbc.IC(geometry, lambda x: np.sign(x[:, :1]), everywhere)
    ends = dde.icbc.NeumannBC(geometry, constant(0), everywhere)
    return _solve_scalar(geometry, [start, ends], viscosity=1e-4, **options)


def _fan(points: np.ndarray) -> np.ndarray:
    """The entropy solution from u₀ = sign x, which is x/t between −1 and 1."""
    return np.clip(laws.similarity_variable(points, 0), -1, 1)[..., None]


def _heat(**options: object) -> dde.Model:
    """The suite's cooling rod, but with its diffusivity given as a `Viscosity`."""
    geometry = _interval_in_time(UNIT, end=1)
    start = dde.icbc.IC(geometry, lambda x: np.sin(np.pi * x[:, :1]), everywhere)
    ends = dde.icbc.DirichletBC(geometry, constant(0), everywhere)
    return _solve_scalar(geometry, [start, ends], viscosity=0.1, transport=0.0, **options)


def _dam_break(metre: float) -> Case:
    """The dam break of the examples, in units of length of which `metre` make a metre."""

    def depth(points: np.ndarray) -> np.ndarray:
        in_metres = points / [metre, 1]
        return metre * AS_WRITTEN["inviscid-dam"].exact(in_metres)[..., :1]

    return Case(partial(dam_break.solve, metre), _relative_l2_error(depth), target=3e-2)


def _coefficient_error(model: dde.Model) -> float:
    """The error of the first unknown, whose true value is 1."""
    return abs(tal.uncertainty(model).values[0] - 1)


def _bump_error(model: dde.Model) -> float:
    """The relative L2 error of the bump on a square at its last time, against central differences that resolve it."""
    viscosity = 2e-3
    end = 0.4
    dt = 8e-4
    nodes, dx = np.linspace(0, 1, 385, retstep=True)

    def rate(u: np.ndarray) -> np.ndarray:
        """uₜ = νΔu − (u²/2)ₓ − (u²/2)_y inside, and zero on the boundary."""
        ahead = np.stack([u[2:, 1:-1], u[1:-1, 2:]])
        behind = np.stack([u[:-2, 1:-1], u[1:-1, :-2]])
        transport = ((ahead**2).sum(axis=0) - (behind**2).sum(axis=0)) / (4 * dx)
        neighbours = np.concatenate([ahead, behind]).sum(axis=0)
        diffusion = viscosity * (neighbours - 4 * u[1:-1, 1:-1]) / dx**2
        return np.pad(diffusion - transport, 1)

    start = by_hand_2d.bump(grid(nodes, nodes))[..., 0]
    exact = schemes.march(rate, start, [end], lambda _: dt)
    prediction = model.net.evaluate(grid(nodes, nodes, [end]))[..., 0]
    return float(np.linalg.norm(prediction - exact) / np.linalg.norm(exact))


def _bed_error(model: dde.Model) -> float:
    """The mean error of the fitted river bed, over the height of its bump."""
    points = grid(np.linspace(0, 10, 201), [1.0])[:, 0]
    exact = river_bed.true_bed(points[:, 0])
    fitted = model.predict(points)[:, 2]
    return float(np.abs(fitted - exact).mean() / np.ptp(exact))


_tutorial_error = _relative_l2_error(laws.cole_hopf(laws.TUTORIAL, laws.TUTORIAL_VISCOSITY))

CASES = {
    "tutorial": Case(burgers.solve, _tutorial_error, target=1e-4),
    "tutorial-1e-6": Case(partial(burgers.solve, tolerance=1e-6), _tutorial_error, target=1e-6),
    "hard-conditions": Case(_hard_conditions, _relative_l2_error(laws.entropy_solution(laws.TUTORIAL)), target=2e-2),
    "dam-break": _dam_break(metre=1.0),
    "dam-break-mm": _dam_break(metre=1000.0),
    "sod-by-hand": Case(sod.solve, _relative_l2_error(SOD.exact), target=3e-2),
    "periodic": Case(_periodic, _relative_l2_error(laws.entropy_solution(CIRCLING)), target=3e-2),
    "transonic": Case(_transonic, _relative_l2_error(_fan), target=2e-2),
    "inverse": Case(inverse.solve, _coefficient_error, target=1e-2),
    "by-hand-2d": Case(by_hand_2d.solve, _bump_error, target=1e-2),
    "heat": Case(_heat, _relative_l2_error(AS_WRITTEN["heat"].exact), target=1e-3),
    "channel": _from_suite(EVERYDAY["channel"]),
    "flood-wave": _from_suite(EVERYDAY["flood-wave"]),
    "chromatography": _from_suite(EVERYDAY["chromatography"]),
    "water-flood": _from_example(water_flood.solve, EVERYDAY["water-flood"]),
    "infiltration": _from_example(infiltration.solve, EVERYDAY["infiltration"]),
    "hemker": _from_example(hemker.solve, STEADY["hemker"]),
    "bow": _from_example(bow.solve, STEADY["bow"]),
    "river-bed": Case(river_bed.solve, _bed_error, target=3e-2),
}
