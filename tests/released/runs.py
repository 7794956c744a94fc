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


def _short(settings):
    network = replace(settings.network, fourier=6, hidden=(8, 8))
    sampling = replace(settings.sampling, interior=256, initial=32, boundary=16)
    return replace(settings, network=network, sampling=sampling)


def _laplacian(u, x):
    return dde.grad.hessian(u, x, i=0, j=0) + dde.grad.hessian(u, x, i=1, j=1)


def walls(value=1.0, **options):
    """Steady flow past a warm disk, whose wall gives the network inputs. Since e4a30fd."""
    channel = dde.geometry.Rectangle([-1, -1], [1, 1]) - dde.geometry.Disk([-0.2, -0.4], 0.3)

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=0) - 0.01 * _laplacian(u, x)

    conditions = [
        dde.icbc.DirichletBC(channel, lambda x: 0, lambda x, on: on and x[0] < -0.999),
        dde.icbc.DirichletBC(channel, lambda x: value, lambda x, on: on and max(abs(x)) < 0.9),
        dde.icbc.RobinBC(channel, lambda x, u: -u, lambda x, on: on and abs(x[1]) > 0.999),
    ]
    data = dde.data.PDE(channel, pde, conditions, 64, 32)
    return tal.solve(data, iterations=60, settings=_short, verbose=False, **options)


def family(**options):
    """The solutions p·(1 − x²) of u'' = −2p. Since e4a30fd."""
    box = dde.geometry.Rectangle([-1, 0.1], [1, 0.9])

    def pde(x, u):
        return dde.grad.hessian(u, x) + 2 * x[:, 1:]

    ends = dde.icbc.DirichletBC(box, lambda x: 0, lambda x, _: abs(x[0]) > 0.9999)
    return tal.solve(dde.data.PDE(box, pde, [ends], 64, 32), iterations=30, settings=_short, verbose=False, **options)


def rate(**options):
    """The rate of decay in u = exp(−2t)·cos(πx/2), from noisy readings, by steps of the unknown. Since e4a30fd."""
    rate, geometry, rng = dde.Variable(1.5), _geometry(), np.random.default_rng(0)

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) - 4 / np.pi**2 * rate * dde.grad.hessian(u, x)

    def exact(x):
        return np.exp(-2 * x[:, 1:]) * np.cos(np.pi * x[:, :1] / 2)

    places = rng.random((60, 2)) * [2, 1] - [1, 0]
    conditions = [
        dde.icbc.IC(geometry, exact, _on),
        dde.icbc.DirichletBC(geometry, lambda x: 0, _on),
        dde.icbc.PointSetBC(places, exact(places) + rng.normal(0, 0.01, (60, 1))),
    ]
    data = dde.data.TimePDE(geometry, pde, conditions, 64, 32, 32)
    return tal.solve(data, settings=lambda s: _coarse(_short(s)), verbose=False, **options)


class _Stop(dde.callbacks.Callback):
    def on_epoch_end(self):
        self.model.stop_training |= self.model.train_state.step >= 30


def stopped(callbacks=(), **options):
    """Burgers' equation, stopped by a callback in an early stage. Since e4a30fd."""
    return burgers(callbacks=[*callbacks, _Stop()], **options)
