"""Coefficients that jump at some value of the outputs."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.point_data import AUXILIARY, SOFTNESS
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.problem.switches import Softened, equation_operator
from tal_deepxde.solver.recipe import recipe

from .framework import xp
from .helpers import time_pde

J = dde.grad.jacobian
H = dde.grad.hessian
NU = tal.Viscosity(0.05)
STORAGE = {  # Three ways to write a latent heat of 2, which is taken up between u = 0 and u = 0.05.
    "clip": lambda x, u: J(u + 2 * xp.clip(u / 0.05, 0, 1), x, j=1),
    "relu": lambda x, u: J(u + 40 * (xp.relu(u) - xp.relu(u - 0.05)), x, j=1),
    "where": lambda x, u: (1 + 40 * xp.cast(xp.abs(u - 0.025) < 0.025, u.dtype)) * J(u, x, j=1),
}


def scales_with(storage):
    """The scales of a heat equation with this term in place of u_t."""
    data = time_pde(lambda x, u: storage(x, u) - NU * H(u, x))
    return scales_of(build_problem(data, 1))


@pytest.mark.parametrize("name", STORAGE)
def test_a_soft_heat_capacity_keeps_the_latent_heat(name):
    """With u_t = 1 the residual is the heat capacity. From u = −1 to 1 it integrates to 2, plus the latent heat."""
    operator = equation_operator(scales_with(STORAGE[name]))
    u = np.linspace(-1, 1, 4001)
    x = np.zeros((len(u), 2))
    time_derivative = operator.layout.index(((1,),))
    jet = np.zeros((len(operator.layout), 1, len(u)))
    jet[0, 0] = u
    jet[time_derivative] = 1
    point_data = np.zeros((len(u), AUXILIARY))
    for softness, step_limit in [(0.03, 0.05), (0.002, 2), (0, 41)]:
        point_data[:, SOFTNESS] = softness
        (capacity,) = operator.values(x, jet, point_data)
        largest_step = np.abs(np.diff(capacity)).max()
        assert trapezoid(capacity, u) == pytest.approx(2 + 2, rel=1e-2)
        assert step_limit / 4 < largest_step < step_limit


def test_the_stages_sharpen_a_switch_as_far_as_the_tolerance_asks():
    scales = scales_with(STORAGE["clip"])
    coarse = [stage.softness for stage in recipe(scales, NU, 5e-3).stages]
    fine = [stage.softness for stage in recipe(scales, NU, 5e-4).stages]
    assert coarse[0] == fine[0]
    assert coarse[0] > coarse[-1] > fine[-1] > 0
    assert fine == sorted(fine, reverse=True)


@pytest.mark.parametrize(
    "source", [lambda u: xp.relu(u + 1) ** 1.5, lambda u: xp.where(u > 0, xp.sqrt(u), 0 * u)], ids=["guard", "root"]
)
def test_a_guard_stays_sharp(source):
    """Such a switch only keeps a root's argument from going below zero."""
    scales = scales_with(lambda x, u: J(u, x, j=1) + source(u))
    assert not isinstance(equation_operator(scales), Softened)
