"""The error estimate against manufactured errors of known size, and the verdict that rests on it."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.estimation.banded import solve_lines
from tal_deepxde.suite.problems.awkward import FISHER

from .framework import xp
from .helpers import At, burgers, line, on, plane, quick, residual, time_pde
from .manufactured import Formula, check, given, manufactured, values

J, H, icbc, PI = dde.grad.jacobian, dde.grad.hessian, dde.icbc, np.pi


def shock(nu, shift=lambda t: 0):
    return lambda x, t: 0.5 - 0.5 * xp.tanh((x + 0.3 - 0.5 * t - shift(t)) / (4 * nu))


@pytest.mark.parametrize("nu", [1e-2, 1e-4])
@pytest.mark.parametrize("shift", [lambda t: 0.04, lambda t: 0.04 * t, lambda t: 0.04 * xp.sin(PI * t)])
def test_a_shifted_shock(nu, shift):
    """Shifted by a fiftieth of the domain, up to a hundred widths: from the start, ever more, or for a while."""
    conditions = given(line(), shock(nu), icbc.IC, icbc.DirichletBC)
    found = check(lambda x, u: residual(x, u, nu), conditions, line(), shock(nu), shock(nu, shift), rel=0.05)
    assert found.error == pytest.approx([0.02], rel=0.05) and not found.trusted
    assert ("from the initial data" in found.problems[0]) == (float(shift(xp.constant(0.0))) > 0)


def test_the_verdict_says_where_and_when_and_follows_the_tolerance():
    data = time_pde(lambda x, u: residual(x, u, 1e-3), given(line(), shock(1e-3), icbc.IC, icbc.DirichletBC))
    model = dde.Model(data, Formula(shock(1e-3, lambda t: 0.03 * (1 + xp.tanh((t - 0.6) / 0.01)))))
    verdict = tal.diagnose(model).verdict
    assert verdict.startswith("Do not trust this solution. The error is about 3% in output 0, arising near x = 0.0")
    assert " from t = 0.59 on" in verdict
    for tolerance, close in ((0.05, True), (0.1, False)):
        found = tal.diagnose(model, tolerance=tolerance)
        assert found.trusted and ("may still be above the tolerance" in found.verdict) == close
    assert [ax.get_title() for ax in tal.plot(model).axes if "estimated" in ax.get_title()] == [
        "estimated error in u",
        "estimated error, mean over space",
    ]


def test_a_front_whose_speed_depends_on_its_profile():
    """u_t + u·u_x = ν(1 + u)·u_xx has the speed 1/ln 2 − 1. A profile that is too wide loses no mass at another."""
    nu, speed = 1e-4, 0.5 - 1 / 24

    def wrong(x, t):
        return shock(2 * nu, lambda t: (speed - 0.5) * t)(x, t)

    data = time_pde(lambda x, u: residual(x, u, nu * (1 + u)), given(line(), wrong, icbc.IC, icbc.DirichletBC))
    (error,) = tal.diagnose(dde.Model(data, Formula(wrong))).error
    assert error == pytest.approx((speed - (1 / np.log(2) - 1)) / 2, rel=0.4)


def test_an_exact_solution_has_no_error():
    data = time_pde(lambda x, u: residual(x, u, 1e-4), given(line(), shock(1e-4), icbc.IC, icbc.DirichletBC))
    assert tal.diagnose(dde.Model(data, Formula(shock(1e-4)))).error[0] < 1e-5


def wave(x, t):
    return xp.sin(PI * (x - t))


def transport(x, u):
    return J(u, x, j=1) + J(u, x, j=0)


def inlet(x, on_boundary):
    return on_boundary and x[0] < 0


def test_a_misfit_at_the_inflow_comes_in_and_one_at_the_outflow_does_not():
    start = given(line(), wave, icbc.IC)
    conditions = [*start, icbc.DirichletBC(line(), values(wave), inlet)]
    found = check(transport, conditions, line(), wave, lambda x, t: wave(x, t) + 0.2 * xp.relu(t - x - 1) ** 2)
    assert "through the sides" in found.problems[0]
    blocked = [*conditions, icbc.DirichletBC(line(), lambda x: 0, lambda x, on_boundary: on_boundary and x[0] > 0)]
    assert tal.diagnose(dde.Model(time_pde(transport, blocked), Formula(wave))).error[0] < 1e-4


def test_a_wave_that_the_network_lets_in_where_nothing_is_given():
    def hump(x, t):
        return xp.exp(-50 * (x + 0.4 - t) ** 2)

    check(
        transport, given(line(), hump, icbc.IC), line(), hump, lambda x, t: hump(x, t) + hump(x + 1.1, t) / 5, rel=0.3
    )


def test_a_short_pulse_at_the_inflow_that_the_network_missed():
    """It lasts a thousandth of the time, and fills a fiftieth of the domain while it passes."""
    geometry = line(end=40)
    pulse = icbc.DirichletBC(geometry, lambda x: 1.0 * (np.abs(x[:, 1:] - 27.3) < 0.02), inlet)
    data = time_pde(transport, [icbc.IC(geometry, lambda x: 0, on), pulse], geometry)
    assert 0.02 / 2 < tal.diagnose(dde.Model(data, Formula(lambda x, t: 0 * x * t))).error[0] < 0.02 * 2


def test_a_network_that_is_periodic_by_its_features_needs_no_condition():
    net = Formula(wave)
    net.apply_feature_transform(lambda x: x)  # as if it gave sines and cosines
    assert tal.diagnose(dde.Model(time_pde(transport, given(line(), wave, icbc.IC)), net)).error[0] < 1e-5


def test_a_diffusivity_that_is_an_auxiliary_variable():
    def pde(x, u, diffusivity):
        return J(u, x, j=1) - diffusivity * H(u, x)

    conditions = [kind(line(), lambda x: x[:, :1], on) for kind in (icbc.IC, icbc.DirichletBC)]
    data = time_pde(pde, conditions, auxiliary_var_function=lambda x: 1 + np.sin(3 * x[:, :1]) / 2)
    (error,) = tal.diagnose(dde.Model(data, Formula(lambda x, t: x + 0.1 * t * xp.cos(PI * x / 2)))).error
    assert error == pytest.approx(0.1 * 2 / PI / 2, rel=0.02)


def test_a_jump_across_a_periodic_boundary():
    conditions = [*given(line(), wave, icbc.IC), icbc.PeriodicBC(line(), 0, on)]
    check(transport, conditions, line(), wave, lambda x, t: wave(x, t) + 0.2 * xp.relu(t - x - 1) ** 2)


@pytest.mark.parametrize("kind", ["DirichletBC", "NeumannBC", "RobinBC"])
def test_dominant_diffusion_with_a_misfit_in_each_kind_of_condition(kind):
    """The error x²/2 + t solves the equation, so only the conditions show it."""

    def exact(x, t):
        return xp.exp(-(PI**2) * t) * xp.cos(PI * x)

    side = {
        "DirichletBC": lambda: icbc.DirichletBC(line(), values(exact), on),
        "NeumannBC": lambda: icbc.NeumannBC(line(), lambda x: 0, on),
        "RobinBC": lambda: icbc.RobinBC(line(), lambda x, y: xp.constant(-np.exp(-(PI**2) * x[:, 1:])) - y, on),
    }[kind]()
    conditions = [*given(line(), exact, icbc.IC), side]
    check(
        lambda x, u: J(u, x, j=1) - H(u, x),
        conditions,
        line(),
        exact,
        lambda x, t: exact(x, t) + (x * x / 2 + t) / 50,
        0.05,
    )


OPERATORS = {
    "stiff": lambda x, u: [transport(x, u) + 1e4 * (u + u**3)],
    "growing": lambda x, u: [transport(x, u) - 3 * u],
    "not conservative": lambda x, u: [
        J(u, x, j=1) + (2 + xp.sin(PI * x[:, :1])) * J(u, x, j=0) - 0.01 * (2 + u) * H(u, x)
    ],
    "variable diffusion": lambda x, u: [(3 + u) * J(u, x, j=1) - J((1 + u**2) * J(u, x, j=0), x, j=0)],
    "run by the framework": lambda x, u: [J(u, x, j=1) + J(xp.asinh(u), x, j=0) - 0.01 * H(u, x)],
}


@pytest.mark.parametrize("name", OPERATORS)
def test_sources_and_variable_coefficients(name):
    def wrong(x, t):
        return wave(x, t) + 0.03 * t * xp.cos(2 * PI * x) + 0.01

    conditions = given(line(), wave, icbc.IC, icbc.DirichletBC)
    check(manufactured(OPERATORS[name], wave), conditions, line(), wave, wrong)


def test_a_gas_in_primitive_variables_between_walls():
    def gas(x, y):
        rho, u, p = y[:, :1], y[:, 1:2], y[:, 2:]
        energy = p / 0.4 + rho * u**2 / 2
        laws = (rho, rho * u), (rho * u, rho * u**2 + p), (energy, u * (energy + p))
        return [J(q, x, j=1) + J(f, x, j=0) - 1e-3 * H(q, x) for q, f in laws]

    def exact(x, t):
        return [
            1 + 0.3 * xp.cos(PI * x) * xp.cos(t),
            0.2 * xp.sin(PI * x) * xp.sin(t),
            300 + xp.cos(PI * x) * xp.cos(t),
        ]

    def wrong(x, t):
        errors = 0.02 * t * xp.cos(PI * x), 0.004 * t * xp.cos(x), 0.05 * t * x
        return [a + b for a, b in zip(exact(x, t), errors, strict=True)]

    geometry = line(end=0.3)
    walls = [(icbc.DirichletBC if j == 1 else icbc.NeumannBC)(geometry, lambda x: 0, on, component=j) for j in range(3)]
    check(manufactured(gas, exact), given(geometry, exact, icbc.IC, outputs=3) + walls, geometry, exact, wrong, rel=0.3)


def test_an_output_that_is_constant_takes_its_typical_size():
    def exact(x, t):
        return [wave(x, t), 300 + 0 * x]

    def pde(x, y):
        return [transport(x, y[:, :1]), transport(x, y[:, 1:])]

    conditions = given(line(), exact, icbc.IC, icbc.DirichletBC, outputs=2)
    check(pde, conditions, line(), exact, lambda x, t: [wave(x, t), 300 + t * xp.sin(PI * x)])


def oblique_front(shift=0.0, width=4e-3):
    return lambda x, y, t: (
        0.5
        - 0.5
        * xp.tanh((0.8 * x + 0.6 * y - 0.4 - 0.7 * t - shift * t) * 1.4 / (4e-3 + (width - 4e-3) * xp.tanh(20 * t)))
    )


@pytest.mark.parametrize("wrong", [oblique_front(shift=0.02), oblique_front(width=0.015)], ids=["shifted", "too wide"])
def test_an_oblique_shock_that_is_thinner_than_the_cells(wrong, monkeypatch):
    monkeypatch.setattr("tal_deepxde.estimation.slabs._CELLS", {2: 40})
    monkeypatch.setattr("tal_deepxde.estimation.slabs._STEPS", {2: 20})

    def pde(x, u):
        return J(u, x, j=2) + u * (J(u, x, j=0) + J(u, x, j=1)) - 1e-3 * (H(u, x) + H(u, x, i=1, j=1))

    check(pde, given(plane(), oblique_front(), icbc.IC, icbc.DirichletBC), plane(), oblique_front(), wrong, rel=0.4)


def test_with_observations_it_is_the_distance_from_a_true_solution():
    points = line().random_points(20)
    data = time_pde(transport, [icbc.PointSetBC(points, values(wave)(points))])
    found = tal.diagnose(dde.Model(data, Formula(lambda x, t: 1.05 * wave(x, t))))
    assert found.error[0] < 1e-4 and "distance from a true solution" in found.verdict and found.trusted
    assert not tal.diagnose(dde.Model(data, Formula(lambda x, t: wave(x, 1.05 * t)))).trusted
    assert "observations are not met" in tal.diagnose(dde.Model(data, Formula(lambda x, t: 0 * x))).problems[0]


@pytest.mark.parametrize(
    ("reason", "pde"),
    [
        ("mixed derivatives", lambda x, u: transport(x, u) + 0.1 * (H(u, x, i=0, j=1) + H(u, x))),
        ("2 equations for 1 outputs", lambda x, u: [transport(x, u), 2 * transport(x, u)]),
        ("grow faster", lambda x, u: transport(x, u) - 1e4 * (u - wave(x[:, :1], x[:, 1:]))),
    ],
)
def test_an_answer_that_is_unchecked_is_not_trusted_even_if_it_is_right(reason, pde):
    found = tal.diagnose(dde.Model(time_pde(pde, given(line(), wave, icbc.IC, icbc.DirichletBC)), Formula(wave)))
    assert found.error is None and "unchecked" in found.verdict and reason in found.verdict
    assert not found.trusted and ("logarithm" in str(found)) == (reason == "grow faster")


def test_errors_that_grow_ahead_of_a_front_are_named_with_their_remedy():
    def early(x, t):
        return xp.exp(-2 * xp.softplus(np.sqrt(1e4 / 60) * x - 5e4 / 6 * t)) + 1e-4

    found = tal.diagnose(dde.Model(FISHER.data(10.0), Formula(early)))
    assert "e^40" in found.problems[0] and "logarithm" in found.problems[0] and "max_work" not in str(found)


def test_a_condition_at_the_final_time_must_be_met():
    def inlet_or_end(x, on_boundary):
        return inlet(x, on_boundary) or dde.utils.isclose(x[1], 1)

    wrong = icbc.DirichletBC(line(), lambda x: values(wave)(x) + np.where(x[:, 1:] == 1, 1, 0), inlet_or_end)
    found = tal.diagnose(dde.Model(time_pde(transport, [*given(line(), wave, icbc.IC), wrong]), Formula(wave)))
    assert any("condition 1 (DirichletBC) is missed by 0.3" in problem for problem in found.problems)


@pytest.mark.parametrize("wrong", [lambda x, t: 1e6 * wave(x, t), lambda x, t: xp.sqrt(x - t)])
def test_a_broken_model_is_not_told_to_train_longer(wrong):
    found = tal.diagnose(dde.Model(burgers()[0], Formula(wrong)))
    assert not found.trusted and found.error[0] > 0.1
    assert "broke down" in str(found) and "Train longer" not in str(found) and "about" not in found.verdict


def test_solve_judges_by_its_tolerance(trained):
    model = trained[0]
    assert model.diagnosis.trusted and not tal.diagnose(model, tolerance=model.diagnosis.error[0] / 2).trusted
    with pytest.warns(tal.TrustWarning, match="above the tolerance of 1e-09"):
        assert tal.diagnose(quick(*burgers(), tolerance=1e-9)).tolerance == 1e-9


@pytest.mark.parametrize("tolerance", [0, -1e-3, np.nan, "1%"])
def test_a_faulty_tolerance_is_refused_before_training(tolerance):
    with pytest.raises(tal.SetupError, match=f"tolerance is {tolerance!r}"):
        quick(*burgers(), tolerance=tolerance, callbacks=[At([0], lambda _: pytest.fail("Training started."))])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("cells", [6, 7])
def test_banded_lines_solve_their_equations(periodic, cells):
    rng = np.random.default_rng(0)
    (left, own, right), load = rng.normal(size=(3, 2, cells, 3, 3)), rng.normal(size=(2, cells, 3, 4))
    left[:, 0] *= periodic
    right[:, -1] *= periodic
    x = solve_lines(left, own, right, load, periodic)
    np.testing.assert_allclose(left @ np.roll(x, 1, 1) + own @ x + right @ np.roll(x, -1, 1), load, atol=1e-8)
