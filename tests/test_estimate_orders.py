"""The estimate for higher derivatives, second order in time, and rows with no time derivative."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde

from .framework import xp
from .helpers import line, on, plane, time_pde
from .manufactured import Formula, check, given, manufactured, values

J, H, icbc, PI = dde.grad.jacobian, dde.grad.hessian, dde.icbc, np.pi


def wave(x, t):
    return xp.sin(PI * (x - t))


def right(x, on_boundary):
    return on_boundary and x[0] > 0


def alike(derivative, exact, where=on, geometry=None):
    """The condition that this derivative is the exact solution's."""

    def misfit(x, y, _):
        return derivative(y, x) - derivative(exact(*xp.split(x, x.shape[1], 1)), x)

    return icbc.OperatorBC(geometry or line(), misfit, where)


def at_the_start(x, _):
    return dde.utils.isclose(x[-1], 0)


def slope(u, x):
    return J(u, x, j=0)


def rate(u, x):
    return J(u, x, j=x.shape[1] - 1)


def test_a_soliton_that_is_too_slow():
    def soliton(speed):
        return lambda x, t: 2 / xp.cosh(x + 2 - speed * t) ** 2

    geometry = line(-10, 10)
    conditions = [*given(geometry, soliton(4), icbc.IC), icbc.PeriodicBC(geometry, 0, on)]
    check(
        lambda x, u: rate(u, x) + 6 * u * slope(u, x) + slope(H(u, x), x),
        conditions,
        geometry,
        soliton(4),
        soliton(3.9),
    )


# Each equation, and its conditions besides the initial and the end values.
HIGHER = {
    "dispersion": (lambda x, u: [rate(u, x) + 0.05 * slope(H(u, x), x)], lambda: [alike(slope, wave, right)]),
    "clamped": (lambda x, u: [rate(u, x) + 0.1 * H(H(u, x), x)], lambda: [alike(slope, wave)]),
    "beam": (
        lambda x, u: [rate(rate(u, x), x) + 0.1 * H(H(u, x), x)],
        lambda: [alike(H, wave), alike(rate, wave, at_the_start)],
    ),
    "viscous string": (
        lambda x, u: [rate(rate(u, x), x) - 4 * H(u, x) - 0.01 * rate(H(u, x), x)],
        lambda: [alike(rate, wave, at_the_start)],
    ),
}


@pytest.mark.parametrize("name", HIGHER)
def test_higher_derivatives_with_a_misfit_in_every_condition(name):
    def wrong(x, t):
        return wave(x, t) + 0.03 * t * xp.cos(2 * x + 0.5)

    operator, more = HIGHER[name]
    conditions = given(line(), wave, icbc.IC, icbc.DirichletBC) + more()
    check(manufactured(operator, wave), conditions, line(), wave, wrong)


@pytest.mark.parametrize(
    ("name", "reason"), [("dispersion", "order 3 in space"), ("viscous string", "order 2 in time")]
)
def test_a_missing_condition_leaves_the_answer_unchecked(name, reason):
    data = time_pde(manufactured(HIGHER[name][0], wave), given(line(), wave, icbc.IC, icbc.DirichletBC))
    found = tal.diagnose(dde.Model(data, Formula(wave)))
    assert not found.trusted and reason in found.verdict and "many solutions" in found.verdict


def test_a_transform_may_clamp_the_ends():
    def exact(x, t):
        return (1 - x * x) ** 2 * xp.cos(t)

    net = Formula(lambda x, t: xp.cos(t) + 0.05 * t * xp.cos(x))
    net.apply_output_transform(lambda x, y: (1 - x[:, :1] ** 2) ** 2 * y)
    data = time_pde(manufactured(HIGHER["clamped"][0], exact), given(line(), exact, icbc.IC))
    x = np.linspace(-1, 1, 999)
    true = 0.05 * np.mean((1 - x * x) ** 2 * np.cos(x))
    assert tal.diagnose(dde.Model(data, net)).error[0] == pytest.approx(true, rel=0.1)


def test_a_membrane_that_swings_too_fast(monkeypatch):
    monkeypatch.setattr("tal_deepxde.estimation.slabs._CELLS", {2: 24})

    def mode(frequency):
        return lambda x, y, t: xp.sin(PI * x / 2) * xp.cos(PI * y / 2) * xp.cos(frequency * t)

    exact = mode(PI * 2**0.5)
    conditions = [*given(plane(), exact, icbc.IC, icbc.DirichletBC), alike(rate, exact, at_the_start, plane())]
    check(lambda x, u: rate(rate(u, x), x) - 4 * (H(u, x) + H(u, x, i=1, j=1)), conditions, plane(), exact, mode(4.6))


# Each system for (u, v), and the outputs that are given at the ends.
CONSTRAINED = {
    "isotherm": (lambda x, u, v: [rate(u + v, x) + 2 * slope(u, x) - 0.01 * H(u, x), v - u / (3 + u)], [0]),
    "flux as an output": (lambda x, u, v: [rate(u, x) + slope(v, x), v + 0.3 * slope(u, x)], [0]),
    "potential": (lambda x, u, v: [rate(u, x) + slope(u * slope(v, x), x) - 0.2 * H(u, x), H(v, x) + u], [0, 1]),
}


@pytest.mark.parametrize("name", CONSTRAINED)
def test_a_row_with_no_time_derivative(name):
    def exact(x, t):
        return [wave(x, t), 0.2 * xp.cos(x + t)]

    def wrong(x, t):
        errors = 0.03 * t * xp.cos(2 * x + 0.5), 0.01 * t * (1 + x)
        return [a + b for a, b in zip(exact(x, t), errors, strict=True)]

    rows, at_the_ends = CONSTRAINED[name]
    conditions = given(line(), exact, icbc.IC) + [
        icbc.DirichletBC(line(), values(exact, j), on, j) for j in at_the_ends
    ]
    found = check(manufactured(lambda x, y: rows(x, y[:, :1], y[:, 1:]), exact), conditions, line(), exact, wrong)
    assert "given in full" not in found.verdict


def test_a_heat_capacity_that_jumps():
    def melting(x, u):
        return [rate(u + 2 * xp.clip(u / 0.1, 0, 1), x) - 0.05 * H(u, x)]

    def exact(x, t):
        return xp.tanh(2 * (0.5 * t - x))

    conditions = given(line(), exact, icbc.IC, icbc.DirichletBC)
    check(manufactured(melting, exact), conditions, line(), exact, lambda x, t: exact(x, 1.02 * t), rel=0.3)
