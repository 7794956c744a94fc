"""Set-ups that users bring, each solved with `tal.solve`'s defaults, and the error it must reach."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import tal_deepxde as tal
from examples import bow, burgers, by_hand_2d, dam_break, hemker, infiltration, inverse, river_bed, sod, water_flood
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.geometry.points import grid
from tal_deepxde.solutions import riemann, schemes
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.suite.benchmark import Problem
from tal_deepxde.suite.problems.everyday import EVERYDAY
from tal_deepxde.suite.problems.paper import SOD
from tal_deepxde.suite.problems.scoring import Reference
from tal_deepxde.suite.problems.steady import STEADY
from tal_deepxde.suite.problems.viscous import scoring_points, worst_mean_error

TUTORIAL = sines((-1, np.pi))


@dataclass(frozen=True)
class Case:
    solve: Callable[..., Any]
    error: Callable[[Any], float]
    target: float


def against(exact: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Callable[[Any], float]:
    """The headline error of the first output, on 513 x 129 nodes."""

    def error(model: Any) -> float:
        domain = model.net.domain
        axes = [np.linspace(a, b, n) for a, b, n in zip(domain.lower, domain.upper, (513, 129), strict=True)]
        problem = Problem(model.data, 0, axes, lambda X: exact(X[..., 0], X[..., 1])[..., None])
        return Reference(problem).headline(model.net.evaluate(problem.points)[..., :1])["u"]

    return error


def similarity(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    return x / np.maximum(t, 1e-100)


def scalar(
    viscosity: float,
    space: tuple[float, float],
    end: float,
    conditions: Callable[[Any], list[Any]],
    transport: float = 1.0,
    transform: Any = None,
    **options: Any,
) -> Any:
    """Burgers' equation or, without transport, the heat equation."""
    nu = tal.Viscosity(viscosity)

    def pde(x: Any, u: Any) -> Any:
        return dde.grad.jacobian(u, x, j=1) + transport * u * dde.grad.jacobian(u, x, j=0) - nu * dde.grad.hessian(u, x)

    geometry = dde.geometry.GeometryXTime(dde.geometry.Interval(*space), dde.geometry.TimeDomain(0, end))
    if transform is not None:
        options["net"] = tal.LiftedFNN(geometry, seed=options.get("seed", 0))
        options["net"].apply_output_transform(transform)
    return tal.solve(dde.data.TimePDE(geometry, pde, conditions(geometry), 2000, 100, 200), nu, **options)


def on(_: Any, selected: bool) -> bool:
    return selected


def hard_conditions(x: Any, y: Any) -> Any:
    return -dde.backend.sin(np.pi * x[:, :1]) + x[:, 1:] * (1 - x[:, :1] ** 2) * y


def periodic(geometry: Any) -> list[Any]:
    ic = dde.icbc.IC(geometry, lambda x: 1 + 0.5 * np.sin(2 * np.pi * x[:, :1]), on)
    return [ic, dde.icbc.PeriodicBC(geometry, 0, on)]


def transonic(geometry: Any) -> list[Any]:
    return [dde.icbc.IC(geometry, lambda x: np.sign(x[:, :1]), on), dde.icbc.NeumannBC(geometry, lambda x: 0, on)]


def heat(geometry: Any) -> list[Any]:
    return [
        dde.icbc.IC(geometry, lambda x: np.sin(np.pi * x[:, :1]), on),
        dde.icbc.DirichletBC(geometry, lambda x: 0, on),
    ]


def dam(metre: float) -> Case:
    def depth(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        return metre * riemann.dam_break(0.005, 0.001, similarity(x / metre - 5, t))[..., 0]

    return Case(partial(dam_break.solve, metre), against(depth), 3e-2)


def bump_error(model: Any) -> float:
    """At the last time, against central differences that resolve the viscous layer."""
    x, dx = np.linspace(0, 1, 385, retstep=True)

    def rate(u: np.ndarray) -> np.ndarray:
        neighbours = np.stack([u[2:, 1:-1], u[1:-1, 2:], u[:-2, 1:-1], u[1:-1, :-2]])
        transport = ((neighbours[:2] ** 2).sum(axis=0) - (neighbours[2:] ** 2).sum(axis=0)) / (4 * dx)
        return np.pad(2e-3 * (neighbours.sum(axis=0) - 4 * u[1:-1, 1:-1]) / dx**2 - transport, 1)

    exact = schemes.march(rate, by_hand_2d.bump(grid(x, x))[..., 0], [0.4], lambda _: 8e-4)
    return float(np.linalg.norm(model.net.evaluate(grid(x, x, [0.4]))[..., 0] - exact) / np.linalg.norm(exact))


def everyday(name: str, script: Callable[..., Any] | None = None) -> Case:
    """By the error that a tolerance speaks of, in the worst output."""
    problem = (EVERYDAY | STEADY)[name]

    def solve(**options: Any) -> Any:
        nu = tal.Viscosity(problem.viscosity)
        return tal.solve(problem.data(nu), nu, outputs=problem.outputs, positive=problem.positive, **options)

    def error(model: Any) -> float:
        points = scoring_points(Domain.of(model.data.geom))
        return float(worst_mean_error(model.net.evaluate(points), problem.exact(points)).max())

    return Case(script or solve, error, problem.tolerance)


def bed_error(model: Any) -> float:
    """The mean error of the fitted bed, over the height of its bump."""
    points = grid(np.linspace(0, 10, 201), [1.0])[:, 0]
    exact = river_bed.true_bed(points[:, 0])
    return float(np.abs(model.predict(points)[:, 2] - exact).mean() / np.ptp(exact))


tutorial_error = against(partial(TUTORIAL.viscous, viscosity=0.01 / np.pi))
CASES = {
    "tutorial": Case(burgers.solve, tutorial_error, 1e-4),
    "tutorial-1e-6": Case(partial(burgers.solve, tolerance=1e-6), tutorial_error, 1e-6),
    "hard-conditions": Case(
        partial(scalar, 1e-4, (-1, 1), 0.99, lambda _: [], transform=hard_conditions), against(TUTORIAL.inviscid), 2e-2
    ),
    "dam-break": dam(1.0),
    "dam-break-mm": dam(1000.0),
    "sod-by-hand": Case(sod.solve, against(lambda x, t: SOD.exact(np.stack([x, t], axis=-1))[..., 0]), 3e-2),
    "periodic": Case(
        partial(scalar, 2e-4, (0, 1), 1, periodic), against(sines((0.5, 2 * np.pi), mean=1).inviscid), 3e-2
    ),
    "transonic": Case(
        partial(scalar, 1e-4, (-1, 1), 0.5, transonic), against(lambda x, t: np.clip(similarity(x, t), -1, 1)), 2e-2
    ),
    "inverse": Case(inverse.solve, lambda model: abs(tal.uncertainty(model).values[0] - 1), 1e-2),
    "by-hand-2d": Case(by_hand_2d.solve, bump_error, 1e-2),
    "heat": Case(
        partial(scalar, 0.1, (0, 1), 1, heat, transport=0.0),
        against(lambda x, t: np.exp(-0.1 * np.pi**2 * t) * np.sin(np.pi * x)),
        1e-3,
    ),
    **{name: everyday(name) for name in ("channel", "flood-wave", "chromatography")},
    "water-flood": everyday("water-flood", water_flood.solve),
    "infiltration": everyday("infiltration", infiltration.solve),
    "hemker": everyday("hemker", hemker.solve),
    "bow": everyday("bow", bow.solve),
    "river-bed": Case(river_bed.solve, bed_error, 3e-2),
}
