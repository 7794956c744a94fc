"""Small problems and settings that train in a second or two."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.points import grid
from tal_deepxde.settings import Architecture, Fitting, Meshing, Sampling, Settings, Stage

ROOT = Path(__file__).parents[1]
TINY = Architecture(fourier=4, hidden=(6,), frequency=0.3)
POINTS = grid(np.linspace(-1, 1, 41), np.linspace(0, 1, 11)).reshape(-1, 2)


def on(_, selected):
    return selected


def line(left=-1, right=1, start=0, end=1):
    return dde.geometry.GeometryXTime(dde.geometry.Interval(left, right), dde.geometry.TimeDomain(start, end))


def plane():
    return dde.geometry.GeometryXTime(dde.geometry.Rectangle([0, -1], [2, 1]), dde.geometry.TimeDomain(0, 1))


def sine(x):
    return -np.sin(np.pi * x[:, :1])


def residual(x, u, nu, speed=1.0):
    return dde.grad.jacobian(u, x, j=1) + speed * u * dde.grad.jacobian(u, x, j=0) - nu * dde.grad.hessian(u, x)


def time_pde(pde, conditions=None, geometry=None, **options):
    geometry = geometry or line()
    if conditions is None:
        conditions = [dde.icbc.IC(geometry, sine, on), dde.icbc.DirichletBC(geometry, lambda x: 0, on)]
    return dde.data.TimePDE(geometry, pde, conditions, 64, 32, 32, **options)


def burgers(viscosity=0.01, speed=1.0, **options):
    nu = tal.Viscosity(viscosity)
    return time_pde(lambda x, u: residual(x, u, nu, speed), **options), nu


def small(nu, steps=3, optimizer="gauss-newton", **changes):
    settings = Settings(
        (Stage(3 * nu.target, steps), Stage(nu.target, steps)),
        network=TINY,
        coordinate=Architecture(hidden=(5,)),
        sampling=Sampling(128, 32, 16),
        meshing=Meshing(nodes=33, levels=9),
        fitting=Fitting(iterations=3, batch=128),
        optimizer=optimizer,
    )
    return replace(settings, **changes)


def quick(data, nu, steps=3, optimizer="gauss-newton", **options):
    return tal.solve(data, nu, **{"settings": small(nu, steps, optimizer), "verbose": False} | options)


def python(*arguments, cwd=ROOT, **variables):
    environment = {k: v for k, v in (os.environ | {"PYTHONPATH": str(ROOT)} | variables).items() if v is not None}
    return subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, env=environment, capture_output=True, text=True
    )


class At(dde.callbacks.Callback):
    """Calls `action(model)` before each of these steps."""

    def __init__(self, steps, action):
        super().__init__()
        self.steps, self.action = steps, action

    def on_batch_begin(self):
        if self.model.train_state.step in self.steps:
            self.action(self.model)
