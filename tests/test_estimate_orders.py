"""The estimate for higher derivatives, second order in time, and rows with no time derivative."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde

from .framework import xp
from .helpers import line, on, plane, time_pde
from .manufactured import Formula, check, diagnosis_of, given, manufactured, values

J = dde.grad.jacobian
H = dde.grad.hessian
icbc = dde.icbc
PI = np.pi


def wave(x, t):
    return xp.sin(PI * (x - t))


def right_end(x, on_boundary):
    return on_boundary and x[0] > 0


def at_the_start(x, _):
    return dde.utils.isclose(x[-1], 0)


def slope(u, x):
    return J(u, x, j=0)


def rate(u, x):
    return J(u, x, j=x.shape[1] - 1)


def given_derivative(derivative, exact, where=on, geometry=None):
    """The condition that this derivative is the exact solution's."""

    def misfit(x, y, _):
        coordinates = xp.split(x, x.shape[1], 1)
        return derivative(y, x) - derivative(exact(*coordinates), x)

    return icbc.OperatorBC(geometry or line(), misfit, where)


def test_a_soliton_that_is_too_slow():
    def korteweg_de_vries(x, u):
        return rate(u, x) + 6 * u * slope(u, x) + slope(H(u, x), x)

    def soliton(speed):
        return lambda x, t: 2 / xp.cosh(x + 2 - speed * t) ** 2

    geometry = line(-10, 10)
    exact = soliton(4)
    conditions = [*given(geometry, exact, icbc.IC), icbc.PeriodicBC(geometry, 0, on)]
    check(korteweg_de_vries, conditions, geometry, exact, soliton(3.9))


HIGHER_ORDER = {
    "dispersion": lambda x, u: [rate(u, x) + 0.05 * slope(H(u, x), x)],
    "clamped": lambda x, u: [rate(u, x) + 0.1 * H(H(u, x), x)],
    "beam": lambda x, u: [rate(rate(u, x), x) + 0.1 * H(H(u, x), x)],
    "viscous string": lambda x, u: [rate(rate(u, x), x) - 4 * H(u, x) - 0.01 * rate(H(u, x), x)],
}
# What each equation needs besides the initial and the boundary values: a derivative, and where it is given.
FURTHER_CONDITIONS = {
    "dispersion": [(slope, right_end)],
    "clamped": [(slope, on)],
    "beam": [(H, on), (rate, at_the_start)],
    "viscous string": [(rate, at_the_start)],
}


@pytest.mark.parametrize("name", HIGHER_ORDER)
def test_higher_derivatives_with_a_misfit_in_every_condition(name):
    def wrong(x, t):
        return wave(x, t) + 0.03 * t * xp.cos(2 * x + 0.5)

    conditions = given(line(), wave, icbc.IC, icbc.DirichletBC)
    conditions += [given_derivative(derivative, wave, where) for derivative, where in FURTHER_CONDITIONS[name]]
    check(manufactured(HIGHER_ORDER[name], wave), conditions, line(), wave, wrong)


@pytest.mark.parametrize(
    ("name", "reason"), [("dispersion", "order 3 in space"), ("viscous string", "order 2 in time")]
)
def test_a_missing_condition_leaves_the_answer_unchecked(name, reason):
    conditions = given(line(), wave, icbc.IC, icbc.DirichletBC)
    data = time_pde(manufactured(HIGHER_ORDER[name], wave), conditions)
    diagnosis = diagnosis_of(data, wave)
    assert not diagnosis.trusted
    assert reason in diagnosis.verdict
    assert "many solutions" in diagnosis.verdict


def test_a_transform_may_clamp_the_ends():
    def exact(x, t):
        return (1 - x * x) ** 2 * xp.cos(t)

    net = Formula(lambda x, t: xp.cos(t) + 0.05 * t * xp.cos(x))
    net.apply_output_transform(lambda x, y: (1 - x[:, :1] ** 2) ** 2 * y)
    data = time_pde(manufactured(HIGHER_ORDER["clamped"], exact), given(line(), exact, icbc.IC))
    x = np.linspace(-1, 1, 999)
    final_error = 0.05 * np.mean((1 - x * x) ** 2 * np.cos(x))
    assert tal.diagnose(dde.Model(data, net)).error[0] == pytest.approx(final_error, rel=0.1)


def test_a_membrane_that_swings_too_fast(coarse_estimate):
    def membrane(x, u):
        return rate(rate(u, x), x) - 4 * (H(u, x) + H(u, x, i=1, j=1))

    def mode(frequency):
        return lambda x, y, t: xp.sin(PI * x / 2) * xp.cos(PI * y / 2) * xp.cos(frequency * t)

    exact = mode(PI * 2**0.5)
    conditions = given(plane(), exact, icbc.IC, icbc.DirichletBC)
    conditions.append(given_derivative(rate, exact, at_the_start, plane()))
    check(membrane, conditions, plane(), exact, mode(4.6))


# Each system for (u, v), and the outputs that are given on the boundary.
CONSTRAINED = {
    "isotherm": (lambda x, u, v: [rate(u + v, x) + 2 * slope(u, x) - 0.01 * H(u, x), v - u / (3 + u)], [0]),
    "flux as an output": (lambda x, u, v: [rate(u, x) + slope(v, x), v + 0.3 * slope(u, x)], [0]),
    "potential": (lambda x, u, v: [rate(u, x) + slope(u * slope(v, x), x) - 0.2 * H(u, x), H(v, x) + u], [0, 1]),
}


@pytest.mark.parametrize("name", CONSTRAINED)
def test_a_row_with_no_time_derivative(name):
    system, given_outputs = CONSTRAINED[name]

    def operator(x, y):
        return system(x, y[:, :1], y[:, 1:])

    def exact(x, t):
        return [wave(x, t), 0.2 * xp.cos(x + t)]

    def wrong(x, t):
        u, v = exact(x, t)
        return [u + 0.03 * t * xp.cos(2 * x + 0.5), v + 0.01 * t * (1 + x)]

    conditions = given(line(), exact, icbc.IC)
    conditions += [icbc.DirichletBC(line(), values(exact, j), on, j) for j in given_outputs]
    diagnosis = check(manufactured(operator, exact), conditions, line(), exact, wrong)
    assert "given in full" not in diagnosis.verdict


def test_a_heat_capacity_that_jumps():
    def melting(x, u):
        enthalpy = u + 2 * xp.clip(u / 0.1, 0, 1)
        return [rate(enthalpy, x) - 0.05 * H(u, x)]

    def exact(x, t):
        return xp.tanh(2 * (0.5 * t - x))

    def too_fast(x, t):
        return exact(x, 1.02 * t)

    conditions = given(line(), exact, icbc.IC, icbc.DirichletBC)
    check(manufactured(melting, exact), conditions, line(), exact, too_fast, rel=0.3)
