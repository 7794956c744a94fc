"""The small runs whose files are kept here. Only public names are used, so every release can make them."""

from dataclasses import replace

import deepxde as dde
import numpy as np

import tal_deepxde as tal

POINTS = np.column_stack([np.linspace(-1, 1, 21), np.linspace(0.1, 0.9, 21)])


def _on(_, selected):
    return selected


def _geometry():
    return dde.geometry.GeometryXTime(dde.geometry.Interval(-1, 1), dde.geometry.TimeDomain(0, 1))


def _coarse(settings):
    """The default recipe on a mesh that keeps the files small."""
    return replace(settings, meshing=replace(settings.meshing, nodes=65, levels=17))


def burgers(speed=1.0, **options):
    nu, geometry = tal.Viscosity(0.003), _geometry()

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) + speed * u * dde.grad.jacobian(u, x, j=0) - nu * dde.grad.hessian(u, x)

    conditions = [
        dde.icbc.IC(geometry, lambda x: -np.sin(np.pi * x[:, :1]), _on),
        dde.icbc.DirichletBC(geometry, lambda x: 0, _on),
    ]
    data = dde.data.TimePDE(geometry, pde, conditions, 64, 32, 32)
    return tal.solve(data, nu, **{"iterations": 80, "settings": _coarse, "verbose": False} | options)


def system(**options):
    """Shallow water from a jump, with unknown gravity, under SOAP."""
    nu, gravity, geometry = tal.Viscosity(0.003), dde.Variable(1.0), _geometry()

    def pde(x, y):
        h, hu = y[:, :1], y[:, 1:]
        laws = (h, hu), (hu, hu**2 / h + gravity * h**2 / 2)
        jacobian = dde.grad.jacobian
        return [jacobian(q, x, j=1) + jacobian(f, x, j=0) - nu * dde.grad.hessian(q, x) for q, f in laws]

    def with_soap(settings):
        sampling = replace(settings.sampling, interior=128)
        network = replace(settings.network, fourier=4, hidden=(6,))
        return replace(_coarse(settings), optimizer="soap", sampling=sampling, network=network)

    conditions = [
        dde.icbc.IC(geometry, lambda x: 1.0 + (x[:, :1] < 0), _on),
        dde.icbc.IC(geometry, lambda x: 0, _on, component=1),
        dde.icbc.NeumannBC(geometry, lambda x: 0, _on),
    ]
    data = dde.data.TimePDE(geometry, pde, conditions, 64, 32, 32)
    return tal.solve(data, nu, outputs=2, positive=[0], iterations=20, settings=with_soap, verbose=False, **options)


def _tiny(settings):
    stages = tuple(replace(stage, iterations=10) for stage in settings.stages[-2:])
    network = replace(settings.network, fourier=6, hidden=(8,))
    sampling = replace(settings.sampling, interior=256, initial=32, boundary=16)
    meshing = replace(settings.meshing, nodes=17, levels=5)
    return replace(settings, stages=stages, network=network, sampling=sampling, coordinate=None, meshing=meshing)


def wave(x):
    return -np.sin(np.pi * (x[:, :1] - 6 * x[:, 1:])) * np.exp(-0.01 * np.pi**2 * x[:, 1:])


def windows(**options):
    """A wave that passes through three times, in windows of time. Since 48b536c."""
    nu, geometry = tal.Viscosity(0.01), _geometry()

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) + 6 * dde.grad.jacobian(u, x, j=0) - nu * dde.grad.hessian(u, x)

    def slope(x):
        return (wave(x + [1e-4, 0]) - wave(x - [1e-4, 0])) / 2e-4

    conditions = [
        dde.icbc.IC(geometry, wave, _on),
        dde.icbc.DirichletBC(geometry, wave, lambda x, on: on and x[0] < 0),
        dde.icbc.NeumannBC(geometry, slope, lambda x, on: on and x[0] > 0),
    ]
    data = dde.data.TimePDE(geometry, pde, conditions, 64, 32, 32)
    return tal.solve(data, nu, tolerance=2e-3, settings=_tiny, max_work=30, verbose=False, **options)


def fit(**options):
    """The rate of heating in u = 2t, from noisy readings. Since 48b536c."""
    nu, rate, geometry, rng = tal.Viscosity(1.0), dde.Variable(0.5), _geometry(), np.random.default_rng(0)

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) - nu * dde.grad.hessian(u, x) - rate

    places = rng.random((60, 2)) * [2, 1] - [1, 0]
    conditions = [
        dde.icbc.IC(geometry, lambda x: 0, _on),
        dde.icbc.NeumannBC(geometry, lambda x: 0, _on),
        dde.icbc.PointSetBC(places, 2 * places[:, 1:] + rng.normal(0, 0.05, (60, 1))),
    ]
    data = dde.data.TimePDE(geometry, pde, conditions, 64, 32, 32)
    return tal.solve(data, nu, iterations=24, settings=_tiny, verbose=False, **options)
