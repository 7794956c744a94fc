"""The error estimate against manufactured errors of known size, and the verdict that rests on it."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.estimation.conservative.banded import solve_lines
from tal_deepxde.suite.problems.awkward import FISHER

from .framework import xp
from .helpers import At, burgers, line, on, plane, quick, residual, time_pde
from .manufactured import Formula, check, diagnosis_of, given, manufactured, values
from .strategies import override_resolution

J = dde.grad.jacobian
H = dde.grad.hessian
icbc = dde.icbc
PI = np.pi


def shock(nu, shift=lambda t: 0):
    """Burgers' travelling shock from 1 to 0. It is an exact solution if the shift is zero."""
    return lambda x, t: 0.5 - 0.5 * xp.tanh((x + 0.3 - 0.5 * t - shift(t)) / (4 * nu))


@pytest.mark.parametrize("nu", [1e-2, 1e-4])
@pytest.mark.parametrize("shift", [lambda t: 0.04, lambda t: 0.04 * t, lambda t: 0.04 * xp.sin(PI * t)])
def test_a_shifted_shock(nu, shift):
    """Shifted by a fiftieth of the domain, up to a hundred widths: from the start, ever more, or for a while."""
    conditions = given(line(), shock(nu), icbc.IC, icbc.DirichletBC)
    diagnosis = check(lambda x, u: residual(x, u, nu), conditions, line(), shock(nu), shock(nu, shift), rel=0.05)
    assert diagnosis.error == pytest.approx([0.02], rel=0.05)
    assert not diagnosis.trusted
    shifted_at_the_start = float(shift(xp.constant(0.0))) > 0
    assert ("from the initial data" in diagnosis.problems[0]) == shifted_at_the_start


def test_the_verdict_says_where_and_when_and_follows_the_tolerance():
    """Near t = 0.6, when it passes x = 0, the shock leaps by 3% of the domain."""

    def leap(t):
        return 0.03 * (1 + xp.tanh((t - 0.6) / 0.01))

    conditions = given(line(), shock(1e-3), icbc.IC, icbc.DirichletBC)
    data = time_pde(lambda x, u: residual(x, u, 1e-3), conditions)
    model = dde.Model(data, Formula(shock(1e-3, leap)))
    verdict = tal.diagnose(model).verdict
    assert verdict.startswith("Do not trust this solution. The error is about 3% in output 0, arising near x = 0.0")
    assert " from t = 0.59 on" in verdict

    met = tal.diagnose(model, tolerance=0.05)
    assert met.trusted
    within_its_uncertainty = tal.diagnose(model, tolerance=met.error[0] * (1 + 1e-6))
    assert not within_its_uncertainty.trusted

    titles = [ax.get_title() for ax in tal.plot(model).axes if "estimated" in ax.get_title()]
    assert titles == ["estimated error in u", "estimated error, mean over space"]


def test_a_front_whose_speed_depends_on_its_profile():
    """u_t + u·u_x = ν(1 + u)·u_xx has the speed 1/ln 2 − 1. A profile that is too wide loses no mass at another."""
    nu = 1e-4
    true_speed = 1 / np.log(2) - 1
    wrong_speed = 0.5 - 1 / 24
    wrong = shock(2 * nu, lambda t: (wrong_speed - 0.5) * t)
    conditions = given(line(), wrong, icbc.IC, icbc.DirichletBC)
    data = time_pde(lambda x, u: residual(x, u, nu * (1 + u)), conditions)
    (error,) = diagnosis_of(data, wrong).error
    assert error == pytest.approx((wrong_speed - true_speed) / 2, rel=0.4)


def test_an_exact_solution_has_no_error():
    exact = shock(1e-4)
    data = time_pde(lambda x, u: residual(x, u, 1e-4), given(line(), exact, icbc.IC, icbc.DirichletBC))
    assert diagnosis_of(data, exact).error[0] < 1e-5


def wave(x, t):
    return xp.sin(PI * (x - t))


def wave_with_a_wrong_inflow(x, t):
    """It solves the transport equation and has the initial data of `wave`, but other values at x = −1."""
    return wave(x, t) + 0.2 * xp.relu(t - x - 1) ** 2


def transport(x, u):
    return J(u, x, j=1) + J(u, x, j=0)


def inlet(x, on_boundary):
    return on_boundary and x[0] < 0


def outlet(x, on_boundary):
    return on_boundary and x[0] > 0


def test_a_misfit_at_the_inflow_comes_in_and_one_at_the_outflow_does_not():
    conditions = [*given(line(), wave, icbc.IC), icbc.DirichletBC(line(), values(wave), inlet)]
    diagnosis = check(transport, conditions, line(), wave, wave_with_a_wrong_inflow)
    assert "through the sides" in diagnosis.problems[0]

    zero_at_the_outflow = icbc.DirichletBC(line(), lambda x: 0, outlet)
    data = time_pde(transport, [*conditions, zero_at_the_outflow])
    assert diagnosis_of(data, wave).error[0] < 1e-4


def test_a_wave_that_the_network_lets_in_where_nothing_is_given():
    def hump(x, t):
        return xp.exp(-50 * (x + 0.4 - t) ** 2)

    def two_humps(x, t):
        return hump(x, t) + hump(x + 1.1, t) / 5

    check(transport, given(line(), hump, icbc.IC), line(), hump, two_humps, rel=0.3)


def test_a_short_pulse_at_the_inflow_that_the_network_missed():
    """It lasts a thousandth of the time, and fills a fiftieth of the domain while it passes."""
    geometry = line(end=40)
    pulse = icbc.DirichletBC(geometry, lambda x: 1.0 * (np.abs(x[:, 1:] - 27.3) < 0.02), inlet)
    data = time_pde(transport, [icbc.IC(geometry, lambda x: 0, on), pulse], geometry)
    diagnosis = diagnosis_of(data, lambda x, t: 0 * x * t)
    assert 0.02 / 2 < diagnosis.error[0] < 0.02 * 2


def test_a_network_that_is_periodic_by_its_features_needs_no_condition():
    net = Formula(wave)
    net.apply_feature_transform(lambda x: x)  # as if it gave sines and cosines
    data = time_pde(transport, given(line(), wave, icbc.IC))
    assert tal.diagnose(dde.Model(data, net)).error[0] < 1e-5


def test_a_diffusivity_that_is_an_auxiliary_variable():
    """The solution is u = x, whose range is 2, and cos(πx/2) has the mean 2/π."""

    def pde(x, u, diffusivity):
        return J(u, x, j=1) - diffusivity * H(u, x)

    def wrong(x, t):
        return x + 0.1 * t * xp.cos(PI * x / 2)

    conditions = [kind(line(), lambda x: x[:, :1], on) for kind in (icbc.IC, icbc.DirichletBC)]
    data = time_pde(pde, conditions, auxiliary_var_function=lambda x: 1 + np.sin(3 * x[:, :1]) / 2)
    (error,) = diagnosis_of(data, wrong).error
    assert error == pytest.approx(0.1 * 2 / PI / 2, rel=0.02)


def test_a_jump_across_a_periodic_boundary():
    conditions = [*given(line(), wave, icbc.IC), icbc.PeriodicBC(line(), 0, on)]
    check(transport, conditions, line(), wave, wave_with_a_wrong_inflow)


@pytest.mark.parametrize("kind", ["DirichletBC", "NeumannBC", "RobinBC"])
def test_dominant_diffusion_with_a_misfit_in_each_kind_of_condition(kind):
    """The error x²/2 + t solves the equation, so only the conditions show it."""

    def heat(x, u):
        return J(u, x, j=1) - H(u, x)

    def exact(x, t):
        return xp.exp(-(PI**2) * t) * xp.cos(PI * x)

    def wrong(x, t):
        return exact(x, t) + (x * x / 2 + t) / 50

    boundary_data = {
        "DirichletBC": values(exact),
        "NeumannBC": lambda x: 0,
        "RobinBC": lambda x, y: xp.constant(-np.exp(-(PI**2) * x[:, 1:])) - y,
    }
    boundary_condition = getattr(icbc, kind)(line(), boundary_data[kind], on)
    conditions = [*given(line(), exact, icbc.IC), boundary_condition]
    check(heat, conditions, line(), exact, wrong, rel=0.05)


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
        rho = y[:, :1]
        u = y[:, 1:2]
        p = y[:, 2:]
        energy = p / 0.4 + rho * u**2 / 2
        conserved = [rho, rho * u, energy]
        fluxes = [rho * u, rho * u**2 + p, u * (energy + p)]
        return [J(q, x, j=1) + J(f, x, j=0) - 1e-3 * H(q, x) for q, f in zip(conserved, fluxes, strict=True)]

    def exact(x, t):
        rho = 1 + 0.3 * xp.cos(PI * x) * xp.cos(t)
        u = 0.2 * xp.sin(PI * x) * xp.sin(t)
        p = 300 + xp.cos(PI * x) * xp.cos(t)
        return [rho, u, p]

    def wrong(x, t):
        rho, u, p = exact(x, t)
        return [rho + 0.02 * t * xp.cos(PI * x), u + 0.004 * t * xp.cos(x), p + 0.05 * t * x]

    geometry = line(end=0.3)
    conditions = [
        *given(geometry, exact, icbc.IC, outputs=3),
        icbc.NeumannBC(geometry, lambda x: 0, on, component=0),
        icbc.DirichletBC(geometry, lambda x: 0, on, component=1),
        icbc.NeumannBC(geometry, lambda x: 0, on, component=2),
    ]
    check(manufactured(gas, exact), conditions, geometry, exact, wrong, rel=0.3)


def test_an_output_that_is_constant_takes_its_typical_size():
    def exact(x, t):
        return [wave(x, t), 300 + 0 * x]

    def wrong(x, t):
        return [wave(x, t), 300 + t * xp.sin(PI * x)]

    def pde(x, y):
        return [transport(x, y[:, :1]), transport(x, y[:, 1:])]

    conditions = given(line(), exact, icbc.IC, icbc.DirichletBC, outputs=2)
    check(pde, conditions, line(), exact, wrong)


def oblique_front(shift=0.0, width=4e-3):
    """A shock on a plane that is exact by default. Otherwise it drifts, or soon takes on another width."""

    def front(x, y, t):
        distance = 0.8 * x + 0.6 * y - 0.4 - 0.7 * t - shift * t
        current_width = 4e-3 + (width - 4e-3) * xp.tanh(20 * t)
        return 0.5 - 0.5 * xp.tanh(distance * 1.4 / current_width)

    return front


@pytest.mark.parametrize("wrong", [oblique_front(shift=0.02), oblique_front(width=0.015)], ids=["shifted", "too wide"])
def test_an_oblique_shock_that_is_thinner_than_the_cells(wrong, monkeypatch):
    override_resolution(monkeypatch, 0.55)

    def pde(x, u):
        return J(u, x, j=2) + u * (J(u, x, j=0) + J(u, x, j=1)) - 1e-3 * (H(u, x) + H(u, x, i=1, j=1))

    exact = oblique_front()
    conditions = given(plane(), exact, icbc.IC, icbc.DirichletBC)
    check(pde, conditions, plane(), exact, wrong, rel=0.4)


def test_with_observations_it_is_the_distance_from_a_true_solution():
    """A wave that is too high still solves the equation. One that is too fast does not."""
    points = line().random_points(20)
    data = time_pde(transport, [icbc.PointSetBC(points, values(wave)(points))])

    too_high = diagnosis_of(data, lambda x, t: 1.05 * wave(x, t))
    assert too_high.error[0] < 1e-4
    assert "distance from a true solution" in too_high.verdict
    assert too_high.trusted

    too_fast = diagnosis_of(data, lambda x, t: wave(x, 1.05 * t))
    assert not too_fast.trusted

    zero = diagnosis_of(data, lambda x, t: 0 * x)
    assert "observations are not met" in zero.problems[0]


@pytest.mark.parametrize(
    "operator",
    [
        lambda x, u: [transport(x, u) - 0.1 * (H(u, x, i=0, j=1) + H(u, x))],
        lambda x, u: [transport(x, u) - 0.1 * H(u, x), 2 * transport(x, u) - 0.2 * H(u, x)],
    ],
    ids=["a mixed derivative", "two equations for one output"],
)
def test_forms_that_only_the_elements_take(operator):
    def wrong(x, t):
        return wave(x, t) + 0.03 * t * xp.cos(2 * x + 0.5)

    check(manufactured(operator, wave), given(line(), wave, icbc.IC, icbc.DirichletBC), line(), wave, wrong, rel=0.02)


def test_an_answer_that_is_unchecked_is_not_trusted_even_if_it_is_right():
    def pde(x, u):
        return transport(x, u) - 1e4 * (u - wave(x[:, :1], x[:, 1:]))

    diagnosis = diagnosis_of(time_pde(pde, given(line(), wave, icbc.IC, icbc.DirichletBC)), wave)
    assert diagnosis.error is None
    assert "unchecked" in diagnosis.verdict
    assert "grow faster" in diagnosis.verdict
    assert not diagnosis.trusted
    assert "logarithm" in str(diagnosis)


def test_errors_that_grow_ahead_of_a_front_are_named_with_their_remedy():
    def front_with_a_raised_foot(x, t):
        return xp.exp(-2 * xp.softplus(np.sqrt(1e4 / 60) * x - 5e4 / 6 * t)) + 1e-4

    diagnosis = diagnosis_of(FISHER.data(10.0), front_with_a_raised_foot)
    assert "e^40" in diagnosis.problems[0]
    assert "logarithm" in diagnosis.problems[0]
    assert "max_work" not in str(diagnosis)


def test_a_condition_at_the_final_time_must_be_met():
    def inlet_or_end(x, on_boundary):
        return inlet(x, on_boundary) or dde.utils.isclose(x[1], 1)

    def raised_at_the_end(x):
        return values(wave)(x) + np.where(x[:, 1:] == 1, 1, 0)

    unmet = icbc.DirichletBC(line(), raised_at_the_end, inlet_or_end)
    data = time_pde(transport, [*given(line(), wave, icbc.IC), unmet])
    problems = diagnosis_of(data, wave).problems
    assert any("condition 1 (DirichletBC) is missed by 0.3" in problem for problem in problems)


@pytest.mark.parametrize("wrong", [lambda x, t: 1e6 * wave(x, t), lambda x, t: xp.sqrt(x - t)])
def test_a_broken_model_is_not_told_to_train_longer(wrong):
    data, _ = burgers()
    diagnosis = diagnosis_of(data, wrong)
    assert not diagnosis.trusted
    assert diagnosis.error[0] > 0.1
    assert "broke down" in str(diagnosis)
    assert "Train longer" not in str(diagnosis)
    assert "about" not in diagnosis.verdict


def test_solve_judges_by_its_tolerance(trained):
    model, _ = trained
    assert model.diagnosis.trusted
    half_the_error = model.diagnosis.error[0] / 2
    assert not tal.diagnose(model, tolerance=half_the_error).trusted

    with pytest.warns(tal.TrustWarning, match="above the tolerance of 1e-09"):
        short_run = quick(*burgers(), tolerance=1e-9)
    assert tal.diagnose(short_run).tolerance == 1e-9


@pytest.mark.parametrize("tolerance", [0, -1e-3, np.nan, "1%"])
def test_a_faulty_tolerance_is_refused_before_training(tolerance):
    no_training = At([0], lambda _: pytest.fail("Training started."))
    with pytest.raises(tal.SetupError, match=f"tolerance is {tolerance!r}"):
        quick(*burgers(), tolerance=tolerance, callbacks=[no_training])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("cells", [6, 7])
def test_banded_lines_solve_their_equations(periodic, cells):
    rng = np.random.default_rng(0)
    lower, diagonal, upper = rng.normal(size=(3, 2, cells, 3, 3))
    load = rng.normal(size=(2, cells, 3, 4))
    if not periodic:
        lower[:, 0] = 0
        upper[:, -1] = 0
    x = solve_lines(lower, diagonal, upper, load, periodic)
    product = lower @ np.roll(x, 1, 1) + diagonal @ x + upper @ np.roll(x, -1, 1)
    np.testing.assert_allclose(product, load, atol=1e-8)
