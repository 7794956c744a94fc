"""Short runs that together cover every kind of problem and every action of the adaptive solver.

Their networks are tiny and their answers poor. They serve `identical.py`, which only asks whether an answer changed.
They use public names alone, so that any revision can make them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import deepxde as dde
import numpy as np

import tal_deepxde as tal
from tal_deepxde.settings import Architecture, Fitting, Meshing, Sampling, Settings, Stage

jacobian = dde.grad.jacobian
hessian = dde.grad.hessian
framework = dde.backend.tf if dde.backend.backend_name == "tensorflow" else dde.backend.torch


@dataclass
class ShortRun:
    """A problem, and the further arguments with which `tal.solve` is called on it."""

    data: dde.data.PDE
    options: dict[str, object] = field(default_factory=dict)


def on(_: np.ndarray, selected: bool) -> bool:
    return selected


def zero(_: np.ndarray) -> float:
    return 0.0


def sine(x: np.ndarray) -> np.ndarray:
    return -np.sin(np.pi * x[:, :1])


def in_time(shape: dde.geometry.Geometry, end: float = 1.0) -> dde.geometry.GeometryXTime:
    return dde.geometry.GeometryXTime(shape, dde.geometry.TimeDomain(0, end))


def line(end: float = 1.0) -> dde.geometry.GeometryXTime:
    return in_time(dde.geometry.Interval(-1, 1), end)


def small(settings: Settings) -> Settings:
    """The default settings with a tiny network, few points and a coarse mesh."""
    return replace(
        settings,
        network=replace(settings.network, fourier=5, hidden=(7,)),
        coordinate=Architecture(hidden=(5,)),
        sampling=replace(settings.sampling, interior=192, initial=32, boundary=min(settings.sampling.boundary, 16)),
        meshing=replace(settings.meshing, nodes=17, levels=5, focus=min(settings.meshing.focus, 512)),
        fitting=replace(settings.fitting, iterations=3, batch=128),
    )


def brief(settings: Settings) -> Settings:
    """As `small`, with at most three stages of five steps."""
    stages = tuple(replace(stage, iterations=5) for stage in settings.stages[-3:])
    return replace(small(settings), stages=stages)


def time_pde(
    geometry: dde.geometry.GeometryXTime, pde: Callable[..., object], conditions: Sequence[object], **options: object
) -> dde.data.TimePDE:
    return dde.data.TimePDE(geometry, pde, list(conditions), 64, 32, 32, **options)


def burgers(nu: tal.Viscosity) -> dde.data.TimePDE:
    geometry = line()
    conditions = [dde.icbc.IC(geometry, sine, on), dde.icbc.DirichletBC(geometry, zero, on)]
    return time_pde(
        geometry, lambda x, u: jacobian(u, x, j=1) + u * jacobian(u, x, j=0) - nu * hessian(u, x), conditions
    )


def shock() -> ShortRun:
    """Stages that end when they have converged, and then refinement."""
    nu = tal.Viscosity(0.01)
    return ShortRun(burgers(nu), {"viscosity": nu, "settings": small, "max_work": 75})


def as_in_the_paper() -> ShortRun:
    """Settings that are given whole, with the coordinate's measure and a penalty on folding."""
    nu = tal.Viscosity(0.01)
    settings = Settings(
        (Stage(0.03, 4), Stage(0.01, 4)),
        network=Architecture(4, (6, 6), (4,), "silu", normalize=False),
        coordinate=Architecture(hidden=(5,)),
        sampling=Sampling(128, 32, 16, "pseudo", "coordinate", 1.0, 0.0, adapt_initial=False),
        meshing=Meshing(nodes=33, levels=9),
        fitting=Fitting(iterations=3, batch=128, fold_weight=0.1),
        scaled=False,
    )
    if dde.backend.backend_name == "tensorflow":
        settings = replace(settings, optimizer="soap", fitting=replace(settings.fitting, optimizer="soap"))
    return ShortRun(burgers(nu), {"viscosity": nu, "settings": settings})


def inviscid() -> ShortRun:
    """An added viscosity, a system with a positive output, a jump at the start, and Neumann conditions."""
    geometry = line(0.4)

    def pde(x, y):
        h = y[:, :1]
        q = y[:, 1:]
        return [jacobian(h, x, j=1) + jacobian(q, x, j=0), jacobian(q, x, j=1) + jacobian(q**2 / h + h**2 / 2, x, j=0)]

    conditions = [
        dde.icbc.IC(geometry, lambda x: 1.0 + (x[:, :1] < 0), on),
        dde.icbc.IC(geometry, zero, on, component=1),
        dde.icbc.NeumannBC(geometry, zero, on),
        dde.icbc.DirichletBC(geometry, zero, on, component=1),
    ]
    return ShortRun(time_pde(geometry, pde, conditions), {"positive": [0], "settings": brief, "max_work": 22})


def sharpened() -> ShortRun:
    """An added viscosity that is itself most of the error, so that it is lowered."""
    geometry = line(0.5)
    conditions = [
        dde.icbc.IC(geometry, lambda x: 1.0 * (x[:, :1] < -0.25), on),
        dde.icbc.DirichletBC(geometry, lambda x: 1.0, lambda x, on: on and x[0] < 0),
    ]
    data = time_pde(geometry, lambda x, u: jacobian(u, x, j=1) + jacobian(u, x, j=0), conditions)

    def with_fewer_points(settings: Settings) -> Settings:
        return replace(settings, sampling=replace(settings.sampling, interior=512))

    return ShortRun(data, {"settings": with_fewer_points, "max_work": 90})


def periodic() -> ShortRun:
    """A wave that circles the domain, in time slabs."""
    geometry = line()
    conditions = [dde.icbc.IC(geometry, sine, on), dde.icbc.PeriodicBC(geometry, 0, on)]
    data = time_pde(
        geometry, lambda x, u: jacobian(u, x, j=1) + 6 * jacobian(u, x, j=0) - 0.05 * hessian(u, x), conditions
    )
    return ShortRun(data, {"tolerance": 2e-3, "settings": brief, "max_work": 45})


def melting() -> ShortRun:
    """A switch in the equation, a boundary value that jumps, a Robin condition, anchors and exclusions."""
    geometry = line()

    def pde(x, u):
        capacity = 3 + 2 * framework.sign(u - 0.4)
        return capacity * jacobian(u, x, j=1) - 0.3 * hessian(u, x)

    conditions = [
        dde.icbc.IC(geometry, zero, on),
        dde.icbc.DirichletBC(geometry, lambda x: 1 - 0.5 * (x[:, 1:] > 0.6), lambda x, on: on and x[0] < 0),
        dde.icbc.RobinBC(geometry, lambda x, u: -u, lambda x, on: on and x[0] > 0),
    ]
    anchors = np.random.default_rng(0).random((20, 2))
    data = time_pde(geometry, pde, conditions, anchors=anchors, exclusions=[[-1, 0]])
    return ShortRun(data, {"settings": brief, "max_work": 14})


def heated() -> ShortRun:
    """Data that understate the solution's size, an auxiliary variable, and float64."""
    geometry = line()

    def pde(x, u, k):
        return jacobian(u, x, j=1) - jacobian(k * jacobian(u, x, j=0), x, j=0) - 4 * u

    conditions = [dde.icbc.IC(geometry, sine, on), dde.icbc.DirichletBC(geometry, zero, on)]
    data = time_pde(geometry, pde, conditions, auxiliary_var_function=lambda x: 0.06 + 0.01 * x[:, :1])
    return ShortRun(data, {"tolerance": 1e-5, "settings": brief, "max_work": 12})


def transformed() -> ShortRun:
    """A stock network whose transforms build in the initial condition."""
    geometry = line()
    net = dde.nn.FNN([2, 4, 1], "tanh", "Glorot normal")
    net.apply_feature_transform(lambda x: 3 * x)
    net.apply_output_transform(lambda x, y: 1 - x[:, :1] ** 2 + x[:, 1:] * y)
    conditions = [dde.icbc.DirichletBC(geometry, zero, on)]
    data = time_pde(geometry, lambda x, u: jacobian(u, x, j=1) - 0.2 * hessian(u, x), conditions)
    return ShortRun(data, {"net": net, "settings": small, "iterations": 8})


def on_a_plane(shape: dde.geometry.Geometry) -> dde.data.TimePDE:
    geometry = in_time(shape, 0.3)

    def pde(x, u):
        laplacian = hessian(u, x, i=0, j=0) + hessian(u, x, i=1, j=1)
        return jacobian(u, x, j=2) + jacobian(u, x, j=0) + 0.5 * jacobian(u, x, j=1) - 0.01 * laplacian

    conditions = [
        dde.icbc.IC(geometry, lambda x: np.exp(-8 * x[:, :1] ** 2 - 8 * x[:, 1:2] ** 2), on),
        dde.icbc.DirichletBC(geometry, zero, lambda x, on: on and x[0] < 0),
        dde.icbc.NeumannBC(geometry, zero, lambda x, on: on and x[0] >= 0),
    ]
    return time_pde(geometry, pde, conditions)


def particles() -> ShortRun:
    """A disk in time, with particles."""
    return ShortRun(on_a_plane(dde.geometry.Disk([0, 0], 1)), {"settings": brief, "max_work": 12})


def moving_mesh() -> ShortRun:
    """A rectangle in time, with the moving mesh."""

    def with_a_mesh(settings: Settings) -> Settings:
        settings = small(settings)
        return replace(settings, meshing=replace(settings.meshing, particles=False))

    return ShortRun(on_a_plane(dde.geometry.Rectangle([-1, -1], [1, 1])), {"settings": with_a_mesh, "iterations": 9})


def walls() -> ShortRun:
    """A steady problem on a shape, whose walls and corners give the network inputs."""
    channel = dde.geometry.Rectangle([-1, -1], [1, 1]) - dde.geometry.Rectangle([-0.2, -1], [0.2, 0])

    def pde(x, u):
        return jacobian(u, x, j=0) - 0.01 * (hessian(u, x, i=0, j=0) + hessian(u, x, i=1, j=1))

    conditions = [
        dde.icbc.DirichletBC(channel, zero, lambda x, on: on and x[0] < -0.999),
        dde.icbc.DirichletBC(channel, lambda x: 1.0, lambda x, on: on and abs(x[0]) < 0.3 and x[1] < 0.1),
        dde.icbc.RobinBC(channel, lambda x, u: -u, lambda x, on: on and x[1] > 0.999),
    ]
    return ShortRun(dde.data.PDE(channel, pde, conditions, 64, 32), {"settings": brief, "max_work": 12})


def solid() -> ShortRun:
    """A steady problem in three dimensions, with a narrow source."""
    cube = dde.geometry.Cuboid([0, 0, 0], [1, 1, 1])

    def pde(x, u):
        distance = (x[:, :1] - 0.4) ** 2 + (x[:, 1:2] - 0.5) ** 2 + (x[:, 2:] - 0.6) ** 2
        return sum(hessian(u, x, i=k, j=k) for k in range(3)) + dde.backend.exp(-200 * distance)

    data = dde.data.PDE(cube, pde, [dde.icbc.DirichletBC(cube, zero, on)], 64, 32)
    return ShortRun(data, {"settings": small, "iterations": 6})


def family() -> ShortRun:
    """Boundary layers for a range of diffusivities."""
    box = dde.geometry.Rectangle([0, 0.01], [1, 0.2])
    conditions = [
        dde.icbc.DirichletBC(box, zero, lambda x, _: x[0] < 1e-6),
        dde.icbc.RobinBC(box, lambda x, u: 30 * (1 - u), lambda x, _: x[0] > 1 - 1e-6),
    ]
    data = dde.data.PDE(box, lambda x, u: jacobian(u, x, j=0) - x[:, 1:] * hessian(u, x), conditions, 64, 32)
    return ShortRun(data, {"settings": brief, "tolerance": 1e-3, "max_work": 22})


def decay(x: np.ndarray) -> np.ndarray:
    return np.exp(-2 * x[:, 1:]) * np.cos(np.pi * x[:, :1] / 2)


def observed(exact: Callable[[np.ndarray], np.ndarray], noise: float) -> dde.icbc.PointSetBC:
    rng = np.random.default_rng(0)
    points = rng.random((60, 2)) * [2, 1] - [1, 0]
    return dde.icbc.PointSetBC(points, exact(points) + rng.normal(0, noise, (60, 1)))


def diffusivity(exact: Callable[[np.ndarray], np.ndarray] = decay, max_work: float = 90) -> ShortRun:
    """A fit in which the network and the unknown take turns."""
    geometry = line()
    unknown = dde.Variable(0.4)
    conditions = [dde.icbc.IC(geometry, decay, on), dde.icbc.DirichletBC(geometry, zero, on), observed(exact, 0.01)]
    data = time_pde(geometry, lambda x, u: jacobian(u, x, j=1) - unknown * hessian(u, x), conditions)
    return ShortRun(data, {"settings": small, "max_work": max_work})


def wrong_model() -> ShortRun:
    """Observations that no value explains, so that further starts are tried."""
    return diffusivity(lambda x: decay(x) + 0.4 * x[:, :1] * x[:, 1:], 330)


def unknown_viscosity() -> ShortRun:
    """A fit whose first values come from training the network and the unknown together."""
    nu = tal.Viscosity(0.005, unknown=True)
    data = burgers(nu)
    observations = observed(lambda x: sine(x) / (1 + x[:, 1:]), 0.02)
    data = time_pde(data.geom, data.pde, [*data.bcs, observations])
    return ShortRun(data, {"viscosity": nu, "settings": brief, "max_work": 18, "noise": 0.02})


def speed() -> ShortRun:
    """A fit in several time slabs."""
    geometry = line(3.0)
    unknown = dde.Variable(3.9)
    rng = np.random.default_rng(0)
    points = rng.random((80, 2)) * [2, 3] - [1, 0]
    values = sine(points - 4 * points[:, 1:]) * np.exp(-0.1 * np.pi**2 * points[:, 1:]) + rng.normal(0, 0.01, (80, 1))
    conditions = [dde.icbc.IC(geometry, sine, on), dde.icbc.PeriodicBC(geometry, 0, on)]

    def pde(x, u):
        return jacobian(u, x, j=1) + unknown * jacobian(u, x, j=0) - 0.1 * hessian(u, x)

    data = time_pde(geometry, pde, [*conditions, dde.icbc.PointSetBC(points, values)])
    return ShortRun(data, {"settings": brief, "max_work": 70})


def unknown_start() -> ShortRun:
    """A fit with no initial condition, and so with priors."""
    geometry = line()
    unknown = dde.Variable(0.6)
    conditions = [dde.icbc.DirichletBC(geometry, zero, on), observed(decay, 0.01)]
    data = time_pde(geometry, lambda x, u: jacobian(u, x, j=1) - unknown * hessian(u, x), conditions)
    return ShortRun(data, {"settings": small, "iterations": 48})


SHORT_RUNS: dict[str, Callable[[], ShortRun]] = {
    run.__name__: run
    for run in (
        shock,
        as_in_the_paper,
        inviscid,
        sharpened,
        periodic,
        melting,
        heated,
        transformed,
        particles,
        moving_mesh,
        walls,
        solid,
        family,
        diffusivity,
        wrong_model,
        unknown_viscosity,
        speed,
        unknown_start,
    )
}
