"""Residuals that are point masses. Each wrong function here has no residual at any sample point."""

import numpy as np
import pytest

from tal_deepxde.backend import dde, tf

from .framework import only_tensorflow, xp
from .helpers import line, on, plane, time_pde
from .manufactured import check, diagnosis_of, given

J = dde.grad.jacobian
H = dde.grad.hessian
icbc = dde.icbc


def heat(x, u):
    return J(u, x, j=1) - 0.1 * H(u, x)


def spread(x, t):
    """|x|, after it has diffused on the whole line."""
    width = xp.sqrt(0.4 * t + 1e-12)
    return x * xp.erf(x / width) + width / np.sqrt(np.pi) * xp.exp(-((x / width) ** 2))


def test_a_corner_that_never_spreads():
    conditions = given(line(), spread, icbc.IC, icbc.DirichletBC)
    diagnosis = check(heat, conditions, line(), spread, lambda x, t: xp.abs(x) + 0 * t, rel=0.05)
    assert not diagnosis.trusted
    assert "a kink or a jump" in diagnosis.problems[0]


def test_a_step_that_never_spreads():
    def exact(x, t):
        return xp.erf((x - 0.01) / xp.sqrt(0.4 * t + 1e-12))

    def wrong(x, t):
        return xp.sign(x - 0.01) + 0 * x * t

    conditions = given(line(), exact, icbc.IC, icbc.DirichletBC)
    check(heat, conditions, line(), exact, wrong)


def test_an_oblique_crease_on_a_plane(coarse_estimate):
    def across(x, y):
        return 0.8 * (x - 1) + 0.6 * y

    def exact(x, y, t):
        return spread(across(x, y), t)

    def wrong(x, y, t):
        return xp.abs(across(x, y)) + 0 * t

    def pde(x, u):
        return J(u, x, j=2) - 0.1 * (H(u, x) + H(u, x, i=1, j=1))

    conditions = given(plane(), exact, icbc.IC, icbc.DirichletBC)
    check(pde, conditions, plane(), exact, wrong)


def test_straight_pieces_as_from_a_relu_network_can_be_right():
    """Without its kinks, the residual of this polygon along a parabola would be 0.1 everywhere."""
    knots = np.linspace(-0.95, 0.95, 20).tolist()

    def pieces(x, t):
        return sum(xp.relu(x - knot) / 10 for knot in knots) + 0.1 * t

    def exact(x, t):
        return (x + 1) ** 2 / 2 + 0.1 * t

    data = time_pde(heat, given(line(), exact, icbc.IC, icbc.DirichletBC))
    assert diagnosis_of(data, pieces).error[0] < 1e-3


def diagnosis_with_its_own_data(pde, function):
    """The diagnosis of a function that meets the initial and boundary conditions exactly."""
    conditions = given(line(), function, icbc.IC, icbc.DirichletBC)
    return diagnosis_of(time_pde(pde, conditions), function)


def conductivity(x):
    return xp.where(x[:, :1] < 0, 2 + 0 * x[:, :1], 20 + 0 * x[:, :1])


def steady(x, t):
    """With a flux that is the same on both sides of the jump in the conductivity."""
    return xp.where(x < 0, 10 * (x + 1), 10 + x) / 11 + 0 * t


def straight(x, t):
    return (x + 1) / 2 + 0 * x * x * t


@pytest.mark.one_backend_is_enough
def test_a_conductivity_that_jumps():
    """In divergence form `straight` should have become `steady`. In the other form it is a solution."""

    def divergence_form(x, u):
        return J(u, x, j=1) - J(conductivity(x) * J(u, x, j=0), x, j=0)

    def nondivergence_form(x, u):
        return J(u, x, j=1) - conductivity(x) * H(u, x)

    def error(pde, function):
        return diagnosis_with_its_own_data(pde, function).error[0]

    mean_difference = (10 / 11 - 0.5) / 2
    assert error(divergence_form, straight) == pytest.approx(mean_difference, rel=0.05)
    assert error(divergence_form, steady) < 1e-3
    assert error(nondivergence_form, straight) < 1e-3


def test_a_flux_that_jumps_holds_nothing_back():
    """The flow is ten times faster in the right half, which should have drained."""

    def pde(x, u):
        return J(u, x, j=1) + J(conductivity(x) / 20 * u, x, j=0)

    conditions = [
        icbc.IC(line(), lambda x: 1, on),
        icbc.DirichletBC(line(), lambda x: 1, lambda x, on_boundary: on_boundary and x[0] < 0),
    ]
    diagnosis = diagnosis_of(time_pde(pde, conditions), lambda x, t: 1 + 0 * x * t)
    assert diagnosis.error[0] > 0.2
    assert "a kink or a jump" in diagnosis.problems[0]


def melting(x, u):
    return J(u + xp.sign(u), x, j=1) - H(u, x)


def test_a_point_source_written_as_the_slope_of_a_step_counts():
    """The straight line has no residual at any point, and is wrong by a quarter: an eighth of its range."""
    interval = dde.geometry.Interval(-1, 1)
    ends = icbc.DirichletBC(interval, lambda x: x, on)
    data = dde.data.PDE(interval, lambda x, u: H(u, x) + J(u / 100 + xp.sign(x) / 2, x) - 0.01, [ends], 64, 2)
    diagnosis = diagnosis_of(data, lambda x: x)
    assert diagnosis.error[0] == pytest.approx(1 / 8, rel=0.02)


def conduction_by_tf_gradients(x, u):
    u_t = tf.gradients(u, x)[0][:, 1:]
    flux = conductivity(x) * tf.gradients(u, x)[0][:, :1]
    return u_t - tf.gradients(flux, x)[0][:, :1]


@pytest.mark.parametrize(
    ("reason", "pde", "function"),
    [
        ("the solution jumps in time", heat, lambda x, t: x * x + 0.1 * xp.sign(t - 0.5)),
        ("differentiates jumps in time", melting, lambda x, t: x * x / 2 + t - 0.6),
        pytest.param("does not use dde.grad", conduction_by_tf_gradients, straight, marks=only_tensorflow),
    ],
)
def test_a_jump_that_cannot_be_counted_leaves_the_answer_unchecked(reason, pde, function):
    diagnosis = diagnosis_with_its_own_data(pde, function)
    assert diagnosis.error is None
    assert reason in diagnosis.verdict
    assert not diagnosis.trusted
