"""Coefficients that jump at some value of the outputs."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.point_data import AUXILIARY, SOFTNESS
from tal_deepxde.problem.switches import Softened, equation_operator
from tal_deepxde.problem.transient_scales import TransientScales
from tal_deepxde.solver.recipe import recipe

from .framework import xp
from .helpers import time_pde

J, H = dde.grad.jacobian, dde.grad.hessian
NU = tal.Viscosity(0.05)
STORAGE = {
    "clip": lambda x, u: J(u + 2 * xp.clip(u / 0.05, 0, 1), x, j=1),
    "relu": lambda x, u: J(u + 40 * (xp.relu(u) - xp.relu(u - 0.05)), x, j=1),
    "where": lambda x, u: (1 + 40 * xp.cast(xp.abs(u - 0.025) < 0.025, u.dtype)) * J(u, x, j=1),
}


def scales_of(storage):
    return TransientScales(build_problem(time_pde(lambda x, u: storage(x, u) - NU * H(u, x)), 1))


@pytest.mark.parametrize("name", STORAGE)
def test_a_soft_heat_capacity_keeps_the_latent_heat(name):
    operator, u = equation_operator(scales_of(STORAGE[name])), np.linspace(-1, 1, 4001)
    jet, point_data = np.zeros((len(operator.layout), 1, len(u))), np.zeros((len(u), AUXILIARY))
    jet[0, 0], jet[operator.layout.index(((1,),))] = u, 1
    for softness, steepest in (0.03, 0.05), (0.002, 2), (0, 41):
        point_data[:, SOFTNESS] = softness
        (capacity,) = operator.values(np.zeros((len(u), 2)), jet, point_data)
        assert trapezoid(capacity, u) == pytest.approx(2 + 2, rel=1e-2)
        assert steepest / 4 < np.abs(np.diff(capacity)).max() < steepest


def test_the_stages_sharpen_a_switch_as_far_as_the_tolerance_asks():
    scales = scales_of(STORAGE["clip"])
    coarse, fine = ([s.softness for s in recipe(scales, NU, t).stages] for t in (5e-3, 5e-4))
    assert coarse[0] == fine[0] > coarse[-1] > fine[-1] > 0 and fine == sorted(fine, reverse=True)


@pytest.mark.parametrize(
    "source", [lambda u: xp.relu(u + 1) ** 1.5, lambda u: xp.where(u > 0, xp.sqrt(u), 0 * u)], ids=["guard", "root"]
)
def test_a_guard_stays_sharp(source):
    assert not isinstance(equation_operator(scales_of(lambda x, u: J(u, x, j=1) + source(u))), Softened)
