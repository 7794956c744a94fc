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
ROWS = np.ones((4, 3), "float32")


def pde(x, u):
    return residual(x, u, NU)


def two_equations(x, y):
    return [residual(x, y[:, :1], NU), residual(x, y[:, 1:2], NU)]


def diffusion(x, u):
    *space, time = range(x.shape[1])
    return dde.grad.jacobian(u, x, j=time) - NU * sum(dde.grad.hessian(u, x, i=k, j=k) for k in space)


def with_dirichlet(values, where=on, **options):
    return time_pde(pde, [dde.icbc.DirichletBC(line(), values, where, **options)])


class Piston(dde.geometry.GeometryXTime):
    """An interval whose right end moves."""

    def on_boundary(self, x):
        return np.isclose(x[:, 0], 0) | np.isclose(x[:, 0], 1 - x[:, 1] / 2)


def behind_a_piston():
    geometry = Piston(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 1))
    return time_pde(pde, [], geometry)


def network_with_three_inputs():
    net = dde.nn.FNN([3, 1], "tanh", "zeros")
    net(xp.constant(ROWS))  # Keras fixes the number of inputs at the first call.
    return net


def assert_refused(message, data, **options):
    no_training = At([0], lambda _: pytest.fail("Training started."))
    with pytest.raises(tal.SetupError, match=message):
        quick(data, NU, callbacks=[no_training], **options)


# Each message, and a function that makes the problem which causes it.
FAULTY_PROBLEMS = {
    "never uses Viscosity": lambda: time_pde(lambda x, u: residual(x, u, 0.01)),
    "would freeze the Viscosity": lambda: time_pde(lambda x, u: residual(x, u, math.sqrt(NU))),
    "PointCloud, which has no inside": lambda: dde.data.PDE(dde.geometry.PointCloud(ROWS[:, :2]), pde, [], 4),
    "Piston, a domain that moves": behind_a_piston,
    "condition 0 .DirichletBC. selects no points": lambda: with_dirichlet(lambda x: 0, lambda x, _: x[0] > 5),
    "condition 0 .DirichletBC. returns NaN": lambda: with_dirichlet(lambda x: np.nan * x[:, :1]),
    "dde.data.IDE, whose integrals": lambda: dde.data.IDE(dde.geometry.TimeDomain(0, 1), pde, [], 2, None, 4),
    "dde.data.TimeFPDE, whose integrals": lambda: dde.data.TimeFPDE(line(), pde, 1.5, [], [4], num_domain=4),
    "dde.data.Triple, for learning an operator": lambda: dde.data.Triple((ROWS, ROWS), ROWS, (ROWS, ROWS), ROWS),
}


@pytest.mark.parametrize("message", FAULTY_PROBLEMS)
def test_a_faulty_problem(message):
    assert_refused(message, FAULTY_PROBLEMS[message]())


# Each message, and a function that makes the arguments of `solve` which cause it on a sound problem.
FAULTY_OPTIONS = {
    "entry of positive is 2": lambda: {"positive": [2], "outputs": 1},
    "outputs is 1000": lambda: {"outputs": 1000},
    "iterations is 0": lambda: {"iterations": 0},
    "seed is -1": lambda: {"seed": -1},
    "needs a checkpoint": lambda: {"resume": True},
    "needs a reference": lambda: {"metrics": ["l2 relative error"]},
    "net is a str.*dde.nn": lambda: {"net": "FNN"},
    "FNN, fails on points with 2 columns": lambda: {"net": network_with_three_inputs()},
    "outputs=2, but net has 1": lambda: {"net": dde.nn.FNN([2, 1], "tanh", "zeros"), "outputs": 2},
    "the same geometry": lambda: {"net": tal.LiftedFNN(line(0, 3))},
    "at most 15,000": lambda: {"settings": small(NU, network=Architecture(hidden=(128, 128)))},
}


@pytest.mark.parametrize("message", FAULTY_OPTIONS)
def test_a_faulty_option(message):
    assert_refused(message, time_pde(pde), **FAULTY_OPTIONS[message]())


@pytest.mark.parametrize(("equations", "outputs"), [(two_equations, 1), (two_equations, 3), (pde, 2)])
def test_a_number_of_outputs_that_does_not_suit_the_equations(equations, outputs):
    assert_refused(f"outputs={outputs}.*number of unknown fields", time_pde(equations), outputs=outputs)


def test_a_condition_on_an_output_that_does_not_exist():
    assert_refused("component 1, but outputs=1", with_dirichlet(lambda x: 0, component=1), outputs=1)


def test_too_many_mesh_nodes_on_a_plane():
    settings = small(NU, meshing=Meshing(nodes=10**5))
    assert_refused("mesh nodes", time_pde(diffusion, [], plane()), settings=settings)


@pytest.mark.parametrize("value", [0, -1e-3, math.nan, math.inf, "1e-3", None, True])
def test_a_faulty_viscosity(value):
    with pytest.raises(tal.SetupError, match=f"viscosity is {value!r}.*above zero"):
        tal.Viscosity(value)


def test_a_number_in_place_of_a_viscosity():
    data, _ = burgers()
    with pytest.raises(tal.SetupError, match="Give the tal.Viscosity"):
        tal.solve(data, 0.01)


def test_faulty_stages():
    with pytest.raises(tal.SetupError, match="rises from 0.001 to 0.01"):
        tal.ViscosityContinuation(NU, [(1e-3, 5), (1e-2, 5)])
    with pytest.raises(tal.SetupError, match="last stage has viscosity 0.1"):
        tal.ViscosityContinuation(NU, [(0.1, 5)])


def test_too_many_points():
    with pytest.raises(tal.SetupError, match="interior is 1000000000.*10,000,000"):
        Sampling(10**9)


def test_callbacks_refuse_a_model_that_would_ignore_them():
    data, _ = burgers()
    model = dde.Model(data, dde.nn.FNN([2, 1], "tanh", "zeros"))
    with pytest.raises(tal.SetupError, match="tal.LiftedPDE"):
        tal.ViscosityContinuation(NU, [(0.01, 1)]).set_model(model)
