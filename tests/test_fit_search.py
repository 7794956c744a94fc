"""Fits that take turns with windows of time, and that try other starts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit
from tal_deepxde.solver.search import Optimum, Starts

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import read
from tal_deepxde.geometry.points import grid
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.settings import Architecture
from tal_deepxde.storage.checkpoints import Checkpoint
from tal_deepxde.suite.problems.steady import at

from .helpers import At, line, on, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")
J, H = dde.grad.jacobian, dde.grad.hessian
SENSORS = grid([0.3, 0.6], np.linspace(0.05, 1, 20)).reshape(-1, 2)
NOISE = 0.01 * np.random.default_rng(0).normal(size=40)


def small(settings):
    sampling = replace(settings.sampling, interior=256, initial=32, boundary=32)
    return replace(
        settings, network=Architecture(6, (8,), frequency=0.3), sampling=sampling, coordinate=None, meshing=None
    )


def decaying(x, k):
    return np.cos(np.pi * x[:, 0]) * np.exp(-(k + 0.1 * np.pi**2) * x[:, 1])


def fit(rate, readings=None, **options):
    geometry = line(0, 1)
    readings = readings or dde.icbc.PointSetBC(SENSORS, (decaying(SENSORS, 0.8) + NOISE)[:, None])
    start = dde.icbc.IC(geometry, lambda x: np.cos(np.pi * x[:, :1]), on)
    conditions = [start, dde.icbc.NeumannBC(geometry, lambda x: 0, on), readings]
    data = time_pde(lambda x, u: J(u, x, j=1) - 0.1 * H(u, x) + rate() * u, conditions, geometry)
    return tal.solve(data, settings=small, verbose=False, **options)


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr("tal_deepxde.solver.fitting.FittingCourse._first_length", lambda _: 0.5)


def test_a_fit_in_windows_is_least_squares_on_the_closed_form(windows, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    k, again = dde.Variable(2.4), dde.Variable(2.4)
    model, ((value,), ((variance,),)) = fit(lambda: k), curve_fit(decaying, SENSORS, decaying(SENSORS, 0.8) + NOISE)
    spread = tal.uncertainty(tal.load(tal.save(model, tmp_path)))
    assert len(model.net.windows) == 2 and model.diagnosis.trusted and "inflow" not in str(model.diagnosis)
    assert read(k) == pytest.approx(value, abs=0.25 * variance**0.5) and spread.of(0) == pytest.approx(
        variance**0.5, rel=0.05
    )
    np.testing.assert_allclose(
        spread.band(SENSORS)[:, 0], np.abs(SENSORS[:, 1] * decaying(SENSORS, value)) * spread.of(0), rtol=0.1, atol=2e-5
    )

    monkeypatch.setattr(Checkpoint, "interval", 0)
    with pytest.raises(KeyboardInterrupt):
        fit(lambda: again, checkpoint=tmp_path, callbacks=[At([model.train_state.step - 30], interrupt)])
    resumed = dde.Variable(2.4)
    fit(lambda: resumed, checkpoint=tmp_path, resume=True)
    assert read(resumed) == read(k)


def test_readings_of_an_operator_get_a_noise_level_and_error_bars():
    def slope(x, k):
        return -np.pi * np.tan(np.pi * x[:, 0]) * decaying(x, k)

    k, values = dde.Variable(0.5), slope(SENSORS, 0.8) + 5 * NOISE
    model = fit(lambda: k, dde.icbc.PointSetOperatorBC(SENSORS, values[:, None], lambda x, u, _: J(u, x, j=0)))
    spread, ((value,), ((variance,),)) = tal.uncertainty(model), curve_fit(slope, SENSORS, values)
    assert read(k) == pytest.approx(value, abs=0.3 * variance**0.5) and spread.of(k) == pytest.approx(
        variance**0.5, rel=0.1
    )
    assert spread.noise[0] == pytest.approx(5 * NOISE.std(), rel=0.1)


def test_a_false_minimum_is_left():
    """From 1.0 the rate runs down into a dip at a = 1.5, where it is still 1.5. It is 0.8 only below a = 0.7."""
    a = dde.Variable(1.2)
    fit(lambda: 2 * a / (1 + a**6) + 1.5 * a**6 / (1 + a**6) * (1 + (a - 1.5) ** 2))
    assert read(a) == pytest.approx(0.4, abs=0.03)


def test_only_an_inlet_needs_a_condition():
    def is_open(*sides):
        conditions = [dde.icbc.DirichletBC(line(0, 1), lambda x: 1, at(0, side)) for side in sides]
        data = time_pde(lambda x, u: J(u, x, j=1) + J(u, x, j=0) - 0.01 * H(u, x), conditions, line(0, 1))
        return scales_of(build_problem(data, 1)).has_open_inflow

    assert is_open(1) and not is_open(0)


def test_a_pulse_in_a_flux_condition_ends_a_window():
    def inlet(x, u):
        return (u - np.where(x[:, 1:] < 0.3, 1, 0).astype("float32")) / 0.01

    conditions = [dde.icbc.IC(line(0, 1), lambda x: 0, on), dde.icbc.RobinBC(line(0, 1), inlet, at(0, 0))]
    problem = build_problem(
        time_pde(lambda x, u: J(u, x, j=1) + J(u, x, j=0) - 0.01 * H(u, x), conditions, line(0, 1)), 1
    )
    assert problem.jump_times == pytest.approx([0.3]) and problem.contradicts_initial_data


def test_a_second_fit_that_is_as_good_is_reported():
    def optimum(place, deviance):
        return Optimum(np.array([place]), np.array([0.01]), deviance, 20, 0.03, True)

    starts = Starts(np.zeros(1), [optimum(1.0, 100.0)])
    assert starts.another() == pytest.approx([-1.1]) and starts.rival is None
    starts.optima += [optimum(-2.0, 200.0), optimum(-1.0, 101.0)]
    assert starts.rival.place == [-1] and starts.another() == pytest.approx([1.1])
    starts.optima.append(optimum(1.01, 100.5))
    assert starts.another() is None
