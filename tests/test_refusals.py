"""Faulty set-ups are refused before any step, with the cause and the remedy."""

import math

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.settings import Architecture, Meshing, Sampling

from .framework import xp
from .helpers import At, burgers, line, on, plane, quick, residual, small, time_pde

NU = tal.Viscosity(0.01)


def pde(x, u):
    return residual(x, u, NU)


def diffusion(x, u):
    *space, time = range(x.shape[1])
    return dde.grad.jacobian(u, x, j=time) - NU * sum(dde.grad.hessian(u, x, i=k, j=k) for k in space)


def in_time(space):
    return dde.geometry.GeometryXTime(space, dde.geometry.TimeDomain(0, 1))


def pair(x, y):
    return [residual(x, y[:, :1], NU), residual(x, y[:, 1:2], NU)]


def dirichlet(values, where=on, **options):
    return time_pde(pde, [dde.icbc.DirichletBC(line(), values, where, **options)])


class Piston(dde.geometry.GeometryXTime):
    def on_boundary(self, x):
        return np.isclose(x[:, 0], 0) | np.isclose(x[:, 0], 1 - x[:, 1] / 2)


def built(net):
    net(xp.constant(ROWS))
    return net


ROWS = np.ones((4, 3), "float32")
SET_UPS = {
    "never uses Viscosity": lambda: (time_pde(lambda x, u: residual(x, u, 0.01)), {}),
    "would freeze the Viscosity": lambda: (time_pde(lambda x, u: residual(x, u, math.sqrt(NU))), {}),
    "PointCloud, which has no inside": lambda: (dde.data.PDE(dde.geometry.PointCloud(ROWS[:, :2]), pde, [], 4), {}),
    "Piston, a domain that moves": lambda: (
        time_pde(pde, [], Piston(dde.geometry.Interval(0, 1), line().timedomain)),
        {},
    ),
    "4 dimensions": lambda: (time_pde(diffusion, [], in_time(dde.geometry.Hypercube([0] * 4, [1] * 4))), {}),
    "outputs=1.*number of unknown fields": lambda: (time_pde(pair), {"outputs": 1}),
    "outputs=3.*number of unknown fields": lambda: (time_pde(pair), {"outputs": 3}),
    "outputs=2.*number of unknown fields": lambda: (time_pde(pde), {"outputs": 2}),
    "component 1, but outputs=1": lambda: (dirichlet(lambda x: 0, component=1), {"outputs": 1}),
    "condition 0 .DirichletBC. selects no points": lambda: (dirichlet(lambda x: 0, lambda x, _: x[0] > 5), {}),
    "condition 0 .DirichletBC. returns NaN": lambda: (dirichlet(lambda x: np.nan * x[:, :1]), {}),
    "entry of positive is 2": lambda: (time_pde(pde), {"positive": [2], "outputs": 1}),
    "outputs is 1000": lambda: (time_pde(pde), {"outputs": 1000}),
    "iterations is 0": lambda: (time_pde(pde), {"iterations": 0}),
    "seed is -1": lambda: (time_pde(pde), {"seed": -1}),
    "needs a checkpoint": lambda: (time_pde(pde), {"resume": True}),
    "needs a reference": lambda: (time_pde(pde), {"metrics": ["l2 relative error"]}),
    "net is a str.*dde.nn": lambda: (time_pde(pde), {"net": "FNN"}),
    "FNN, fails on points with 2 columns": lambda: (time_pde(pde), {"net": built(dde.nn.FNN([3, 1], "tanh", "zeros"))}),
    "outputs=2, but net has 1": lambda: (time_pde(pde), {"net": dde.nn.FNN([2, 1], "tanh", "zeros"), "outputs": 2}),
    "dde.data.IDE, whose integrals": lambda: (dde.data.IDE(dde.geometry.TimeDomain(0, 1), pde, [], 2, None, 4), {}),
    "dde.data.TimeFPDE, whose integrals": lambda: (dde.data.TimeFPDE(line(), pde, 1.5, [], [4], num_domain=4), {}),
    "dde.data.Triple, for learning an operator": lambda: (dde.data.Triple(*[(ROWS, ROWS), ROWS] * 2), {}),
    "the same geometry": lambda: (time_pde(pde), {"net": tal.LiftedFNN(line(0, 3))}),
    "at most 15,000": lambda: (time_pde(pde), {"settings": small(NU, network=Architecture(hidden=(128, 128)))}),
    "mesh nodes": lambda: (time_pde(diffusion, [], plane()), {"settings": small(NU, meshing=Meshing(nodes=10**5))}),
}


@pytest.mark.parametrize("message", SET_UPS)
def test_a_faulty_set_up(message):
    data, options = SET_UPS[message]()
    with pytest.raises(tal.SetupError, match=message):
        quick(data, NU, callbacks=[At([0], lambda _: pytest.fail("Training started."))], **options)


@pytest.mark.parametrize("value", [0, -1e-3, math.nan, math.inf, "1e-3", None, True])
def test_a_faulty_viscosity(value):
    with pytest.raises(tal.SetupError, match=f"viscosity is {value!r}.*above zero"):
        tal.Viscosity(value)


def test_faulty_stages_and_sizes():
    with pytest.raises(tal.SetupError, match="rises from 0.001 to 0.01"):
        tal.ViscosityContinuation(NU, [(1e-3, 5), (1e-2, 5)])
    with pytest.raises(tal.SetupError, match="last stage has viscosity 0.1"):
        tal.ViscosityContinuation(NU, [(0.1, 5)])
    with pytest.raises(tal.SetupError, match="interior is 1000000000.*10,000,000"):
        Sampling(10**9)
    with pytest.raises(tal.SetupError, match="Give the tal.Viscosity"):
        tal.solve(burgers()[0], 0.01)


def test_callbacks_refuse_a_model_that_would_ignore_them():
    model = dde.Model(burgers()[0], dde.nn.FNN([2, 1], "tanh", "zeros"))
    with pytest.raises(tal.SetupError, match="tal.LiftedPDE"):
        tal.ViscosityContinuation(NU, [(0.01, 1)]).set_model(model)
