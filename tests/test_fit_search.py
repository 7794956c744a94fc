"""Fits that solve slab by slab between their steps, survive a step that fails, and try other starts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import assign, read
from tal_deepxde.geometry.points import grid
from tal_deepxde.inverse.multistart import Multistart, Optimum
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.settings import Architecture
from tal_deepxde.storage.checkpoints import Checkpoint
from tal_deepxde.suite.problems.steady import at

from .framework import xp
from .helpers import At, line, on, time_pde
from .strategies import override_strategy

pytestmark = pytest.mark.usefixtures("coarse_estimate")
SENSORS = grid([0.3, 0.6], np.linspace(0.05, 1, 20)).reshape(-1, 2)
NOISE = 0.01 * np.random.default_rng(0).normal(size=40)
TRUE_RATE = 0.8


def decaying(x, rate):
    """The solution of u_t = 0.1·u_xx − rate·u between insulated ends, from cos(πx)."""
    return np.cos(np.pi * x[:, 0]) * np.exp(-(rate + 0.1 * np.pi**2) * x[:, 1])


OBSERVED = decaying(SENSORS, TRUE_RATE) + NOISE


def least_squares(closed_form, values):
    """The rate that fits a closed form best to values at the sensors, and its standard error."""
    rates, covariance = curve_fit(closed_form, SENSORS, values)
    return rates.item(), np.sqrt(covariance.item())


def small(settings):
    return replace(
        settings,
        network=Architecture(6, (8,), frequency=0.3),
        sampling=replace(settings.sampling, interior=256, initial=32, boundary=32),
        coordinate=None,
        meshing=None,
    )


def fit(rate, observations=None, **options):
    """Fit the unknowns of which `rate()` is a function."""

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) - 0.1 * dde.grad.hessian(u, x) + rate() * u

    geometry = line(0, 1)
    conditions = [
        dde.icbc.IC(geometry, lambda x: np.cos(np.pi * x[:, :1]), on),
        dde.icbc.NeumannBC(geometry, lambda x: 0, on),
        observations or dde.icbc.PointSetBC(SENSORS, OBSERVED[:, None]),
    ]
    return tal.solve(time_pde(pde, conditions, geometry), settings=small, verbose=False, **options)


def interrupt(_):
    raise KeyboardInterrupt


def test_a_fit_in_slabs_is_least_squares_on_the_closed_form_and_can_be_resumed(tmp_path, monkeypatch):
    override_strategy(monkeypatch, first_length=0.5)
    rate = dde.Variable(2.4)
    model = fit(lambda: rate)
    assert len(model.net.windows) == 2
    assert model.diagnosis.trusted
    assert "inflow" not in str(model.diagnosis)

    best_rate, standard_error = least_squares(decaying, OBSERVED)
    uncertainty = tal.uncertainty(tal.load(tal.save(model, tmp_path)))
    assert read(rate) == pytest.approx(best_rate, abs=0.25 * standard_error)
    assert uncertainty.of(0) == pytest.approx(standard_error, rel=0.05)
    sensitivity = np.abs(SENSORS[:, 1] * decaying(SENSORS, best_rate))  # |∂u/∂rate|
    np.testing.assert_allclose(uncertainty.band(SENSORS)[:, 0], sensitivity * uncertainty.of(0), rtol=0.1, atol=2e-5)

    monkeypatch.setattr(Checkpoint, "interval", 0)
    interrupted_rate = dde.Variable(2.4)
    with pytest.raises(KeyboardInterrupt):
        fit(lambda: interrupted_rate, checkpoint=tmp_path, callbacks=[At([model.train_state.step - 30], interrupt)])
    resumed_rate = dde.Variable(2.4)
    fit(lambda: resumed_rate, checkpoint=tmp_path, resume=True)
    assert read(resumed_rate) == read(rate)


def test_observations_of_an_operator_get_a_noise_level_and_error_bars():
    def slope(x, rate):
        return -np.pi * np.tan(np.pi * x[:, 0]) * decaying(x, rate)

    slopes = slope(SENSORS, TRUE_RATE) + 5 * NOISE
    observations = dde.icbc.PointSetOperatorBC(SENSORS, slopes[:, None], lambda x, u, _: dde.grad.jacobian(u, x, j=0))
    rate = dde.Variable(0.5)
    uncertainty = tal.uncertainty(fit(lambda: rate, observations))
    best_rate, standard_error = least_squares(slope, slopes)
    assert read(rate) == pytest.approx(best_rate, abs=0.3 * standard_error)
    assert uncertainty.of(rate) == pytest.approx(standard_error, rel=0.1)
    assert uncertainty.noise[0] == pytest.approx(5 * NOISE.std(), rel=0.1)


def test_a_trial_step_whose_training_fails_is_followed_by_a_shorter_one():
    """Training at the first trial value gives NaN each time that it is begun, which ends in a `TrainingError`."""
    rate = dde.Variable(1.2)
    tried = []

    class SpoilTheFirstTrial(dde.callbacks.Callback):
        def on_batch_begin(self):
            value = float(read(rate))
            if tried[-1:] != [value]:
                tried.append(value)
            if len(tried) == 2:
                weight = self.model.net.trained_weights[-2]
                assign(weight, np.nan * read(weight))

    with pytest.warns(RuntimeWarning, match="starts again, more gently"):
        model = fit(lambda: rate, callbacks=[SpoilTheFirstTrial()])
    guess, failed, following = tried[:3]
    assert failed < following < guess
    best_rate, standard_error = least_squares(decaying, OBSERVED)
    assert read(rate) == pytest.approx(best_rate, abs=0.25 * standard_error)
    assert model.diagnosis.trusted


def test_a_false_minimum_is_left():
    """From its guess, a runs into a dip at 1.5, where the rate is still 1.5. The rate is 0.8 only below a = 0.7."""
    a = dde.Variable(1.2)
    fit(lambda: 2 * a / (1 + a**6) + 1.5 * a**6 / (1 + a**6) * (1 + (a - 1.5) ** 2))
    assert read(a) == pytest.approx(0.4, abs=0.03)


def flow_to_the_right(conditions):
    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) + dde.grad.jacobian(u, x, j=0) - 0.01 * dde.grad.hessian(u, x)

    return build_problem(time_pde(pde, conditions, line(0, 1)), 1)


def test_only_an_inlet_needs_a_condition():
    at_the_inlet = dde.icbc.DirichletBC(line(0, 1), lambda x: 1, at(0, 0))
    at_the_outlet = dde.icbc.DirichletBC(line(0, 1), lambda x: 1, at(0, 1))
    assert scales_of(flow_to_the_right([at_the_outlet])).has_open_inflow
    assert not scales_of(flow_to_the_right([at_the_inlet])).has_open_inflow


def test_a_pulse_in_a_flux_condition_ends_a_slab():
    def pulse(x, u):
        return (u - xp.constant(np.where(x[:, 1:] < 0.3, 1, 0).astype("float32"))) / 0.01

    at_rest = dde.icbc.IC(line(0, 1), lambda x: 0, on)
    problem = flow_to_the_right([at_rest, dde.icbc.RobinBC(line(0, 1), pulse, at(0, 0))])
    assert problem.jump_times == pytest.approx([0.3])
    assert problem.contradicts_initial_data


def test_a_second_fit_that_is_as_good_is_reported():
    def doubtful_optimum(position, deviance):
        return Optimum(np.array([position]), np.array([0.01]), deviance, count=20, pattern=0.03, solved=True)

    multistart = Multistart(guess=np.zeros(1), optima=[doubtful_optimum(1.0, 100.0)])
    assert multistart.next_start() == pytest.approx([-1.1])
    assert multistart.rival is None

    much_worse = doubtful_optimum(-2.0, 200.0)
    about_as_good = doubtful_optimum(-1.0, 101.0)
    multistart.optima += [much_worse, about_as_good]
    assert multistart.rival is about_as_good
    assert multistart.next_start() == pytest.approx([1.1])

    the_best_again = doubtful_optimum(1.01, 100.5)
    multistart.optima.append(the_best_again)
    assert multistart.next_start() is None
