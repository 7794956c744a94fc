"""Residuals that are point masses. Each wrong function here has no residual at any sample point."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde, tf

from .framework import only_tensorflow, xp
from .helpers import line, on, plane, time_pde
from .manufactured import Formula, check, given, values

J, H, icbc, PI = dde.grad.jacobian, dde.grad.hessian, dde.icbc, np.pi


def heat(x, u):
    return J(u, x, j=1) - 0.1 * H(u, x)


def spread(x, t):
    """|x|, after it has diffused on the whole line."""
    width = xp.sqrt(0.4 * t + 1e-12)
    return x * xp.erf(x / width) + width / np.sqrt(PI) * xp.exp(-((x / width) ** 2))


def test_a_corner_that_never_spreads():
    conditions = given(line(), spread, icbc.IC, icbc.DirichletBC)
    found = check(heat, conditions, line(), spread, lambda x, t: xp.abs(x) + 0 * t, rel=0.05)
    assert not found.trusted and "a kink or a jump" in found.problems[0]


def test_a_step_that_never_spreads():
    def exact(x, t):
        return xp.erf((x - 0.01) / xp.sqrt(0.4 * t + 1e-12))

    conditions = given(line(), exact, icbc.IC, icbc.DirichletBC)
    check(heat, conditions, line(), exact, lambda x, t: xp.sign(x - 0.01) + 0 * x * t)


def test_an_oblique_crease_on_a_plane():
    def across(x, y):
        return 0.8 * (x - 1) + 0.6 * y

    def exact(x, y, t):
        return spread(across(x, y), t)

    def pde(x, u):
        return J(u, x, j=2) - 0.1 * (H(u, x) + H(u, x, i=1, j=1))

    conditions = given(plane(), exact, icbc.IC, icbc.DirichletBC)
    check(pde, conditions, plane(), exact, lambda x, y, t: xp.abs(across(x, y)) + 0 * t)


def test_straight_pieces_as_from_a_relu_network_can_be_right():
    def pieces(x, t):
        return sum(xp.relu(x - knot) / 10 for knot in np.linspace(-0.95, 0.95, 20).tolist()) + 0.1 * t

    def exact(x, t):
        return (x + 1) ** 2 / 2 + 0.1 * t

    found = tal.diagnose(dde.Model(time_pde(heat, given(line(), exact, icbc.IC, icbc.DirichletBC)), Formula(pieces)))
    assert found.error[0] < 1e-3  # Without its kinks, the residual is 0.1 everywhere.


def conductivity(x):
    return xp.where(x[:, :1] < 0, 2 + 0 * x[:, :1], 20 + 0 * x[:, :1])


def steady(x, t):
    """With a flux that is the same on both sides of the jump."""
    return xp.where(x < 0, 10 * (x + 1), 10 + x) / 11 + 0 * t


def straight(x, t):
    return (x + 1) / 2 + 0 * x * x * t


def test_a_conductivity_that_jumps():
    def pde(x, u):
        return J(u, x, j=1) - J(conductivity(x) * J(u, x, j=0), x, j=0)

    def error(function, equation=pde):
        conditions = given(line(), function, icbc.IC, icbc.DirichletBC)
        return tal.diagnose(dde.Model(time_pde(equation, conditions), Formula(function))).error[0]

    assert error(straight) == pytest.approx((10 / 11 - 0.5) / 2, rel=0.05)  # It should have become `steady`.
    assert error(steady) < 1e-3
    assert error(straight, lambda x, u: J(u, x, j=1) - conductivity(x) * H(u, x)) < 1e-3  # Here it is a solution.


def test_a_flux_that_jumps_holds_nothing_back():
    def pde(x, u):
        return J(u, x, j=1) + J(conductivity(x) / 20 * u, x, j=0)

    conditions = [
        icbc.IC(line(), lambda x: 1, on),
        icbc.DirichletBC(line(), lambda x: 1, lambda x, on: on and x[0] < 0),
    ]
    found = tal.diagnose(dde.Model(time_pde(pde, conditions), Formula(lambda x, t: 1 + 0 * x * t)))
    assert found.error[0] > 0.2 and "a kink or a jump" in found.problems[0]  # The right half should have drained.


@pytest.mark.parametrize(
    ("reason", "pde", "function"),
    [
        ("the solution jumps in time", heat, lambda x, t: x * x + 0.1 * xp.sign(t - 0.5)),
        (
            "differentiates jumps in time",
            lambda x, u: J(u + xp.sign(u), x, j=1) - H(u, x),
            lambda x, t: x * x / 2 + t - 0.6,
        ),
        pytest.param(
            "does not use dde.grad",
            lambda x, u: (
                tf.gradients(u, x)[0][:, 1:] - tf.gradients(conductivity(x) * tf.gradients(u, x)[0][:, :1], x)[0][:, :1]
            ),
            straight,
            marks=only_tensorflow,
        ),
    ],
)
def test_a_jump_that_cannot_be_counted_leaves_the_answer_unchecked(reason, pde, function):
    conditions = [kind(line(), values(function), on) for kind in (icbc.IC, icbc.DirichletBC)]
    found = tal.diagnose(dde.Model(time_pde(pde, conditions), Formula(function)))
    assert found.error is None and reason in found.verdict and not found.trusted
