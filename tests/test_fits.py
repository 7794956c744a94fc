"""Noise, error bars and the verdict on fits, where least squares has a closed form."""

from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import read
from tal_deepxde.inverse.uncertainty import _for_locking
from tal_deepxde.settings import Architecture, Sampling
from tal_deepxde.storage.checkpoints import Checkpoint

from .helpers import POINTS, At, line, on, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")
OBSERVED_POINTS = np.random.default_rng(1).random((200, 2)) * [2, 1] - [1, 0]
POSITIONS = OBSERVED_POINTS[:, :1]
TIMES = OBSERVED_POINTS[:, 1:]


def noisy(values, level, seed=0):
    return values + level * np.random.default_rng(seed).normal(size=values.shape)


def observations_of(values):
    return dde.icbc.PointSetBC(OBSERVED_POINTS, values)


def diffusion(x, u, nu):
    return dde.grad.jacobian(u, x, j=1) - nu * dde.grad.hessian(u, x)


def fit(data, nu, steps=24, changed_settings=None, **options):
    def cheap(settings):
        settings = replace(settings, **(changed_settings or {}))
        return replace(
            settings,
            stages=tuple(replace(stage, iterations=steps) for stage in settings.stages[-2:]),
            network=Architecture(6, (8,), frequency=0.3),
            sampling=Sampling(256, 32, 16, "lattice"),
            coordinate=None,
            meshing=None,
        )

    return tal.solve(data, nu, settings=cheap, verbose=False, **options)


def fit_diffusion(nu, observations, **options):
    """A fit of the heat equation, with no initial or boundary conditions."""
    return fit(time_pde(lambda x, u: diffusion(x, u, nu), [observations]), nu, **options)


def fit_heating(source, *observations, **options):
    """A fit of the heat equation with a uniform `source()`, between insulated ends. Its solution is source·t."""
    nu = tal.Viscosity(1.0)
    conditions = [dde.icbc.IC(line(), lambda x: 0, on), dde.icbc.NeumannBC(line(), lambda x: 0, on), *observations]
    return fit(time_pde(lambda x, u: diffusion(x, u, nu) - source(), conditions), nu, **options)


def regression_slope(values):
    return (values * TIMES).sum() / (TIMES**2).sum()


def regression_error(noise):
    """The standard error of that slope."""
    return noise / np.linalg.norm(TIMES)


HEATED = noisy(2 * TIMES, 0.05)


class Fitted(NamedTuple):
    model: tal.Model
    rate: object


@pytest.fixture(scope="module")
def fitted():
    rate = dde.Variable(0.5)
    return Fitted(fit_heating(lambda: rate, observations_of(HEATED)), rate)


def test_the_value_and_its_error_are_those_of_linear_regression(fitted):
    uncertainty = tal.uncertainty(fitted.model)
    error = regression_error(0.05)
    assert read(fitted.rate) == pytest.approx(regression_slope(HEATED), abs=error / 2)
    assert uncertainty.of(fitted.rate) == pytest.approx(error, rel=0.25)
    assert uncertainty.noise[0] == pytest.approx(0.05, rel=0.1)
    assert fitted.model.diagnosis.trusted
    assert "standard error" in str(uncertainty)

    late_points = POINTS[POINTS[:, 1] > 0.5]
    regression_band = error * late_points[:, 1:]
    assert np.mean(uncertainty.band(late_points) / regression_band) == pytest.approx(1.2, abs=0.4)


@pytest.mark.parametrize("locking", [0, 3])
@pytest.mark.one_backend_is_enough
def test_a_bar_widens_only_as_far_as_the_linearised_equation_locks(locking):
    """One weight w is observed. The equation ties it firmly to the unknown p, and may also hold p by itself.

    The noise then moves p by 1/(1 + locking) of its size.
    """
    constraints = 1e6 * np.array([[1, -1], [-1, 1]]) + np.diag([0, locking])
    fit = SimpleNamespace(constraint_matrix=constraints, weight_columns=1, ridge=0.0)
    observed = np.diag([1.0, 0])
    assert _for_locking(fit, observed, 0.0) == pytest.approx((1 + locking) / (1 + locking / 10), rel=1e-3)


def test_error_bars_are_saved_and_drawn(fitted, tmp_path):
    original = tal.uncertainty(fitted.model)
    loaded = tal.uncertainty(tal.load(tal.save(fitted.model, tmp_path)))
    assert loaded.of(0) == original.of(fitted.rate)
    assert str(loaded) == str(original)
    np.testing.assert_allclose(loaded.band(POINTS), original.band(POINTS), rtol=1e-4)
    assert any("95% band" in axes.get_title() for axes in tal.plot(fitted.model).axes)
    with pytest.raises(tal.SetupError, match="was not fitted"):
        original.of(dde.Variable(1.0))


@pytest.mark.parametrize(("guess", "unit"), [(1e-9, 1.0), (0.0, 1e7), (1e6, 1e-6)])
def test_an_unknown_is_found_whatever_its_size_and_its_guess(fitted, guess, unit):
    rate = dde.Variable(guess)
    uncertainty = tal.uncertainty(fit_heating(lambda: unit * rate, observations_of(HEATED)))
    assert unit * read(rate) == pytest.approx(read(fitted.rate), abs=0.005)
    assert unit * uncertainty.of(rate) == pytest.approx(tal.uncertainty(fitted.model).of(0), rel=0.3)


def test_a_quiet_sensor_outweighs_a_noisy_one():
    rate = dde.Variable(0.5)
    quiet = noisy(2 * TIMES, 0.02)
    loud = noisy(2 * TIMES, 0.5, seed=1)
    uncertainty = tal.uncertainty(fit_heating(lambda: rate, observations_of(quiet), observations_of(loud)))
    error = regression_error(0.02)
    assert uncertainty.noise == pytest.approx([0.02, 0.5], rel=0.15)
    assert read(rate) == pytest.approx(regression_slope(quiet), abs=error)
    assert uncertainty.of(rate) == pytest.approx(error, rel=0.4)


def test_outliers_are_reported_and_do_not_spoil_the_fit(fitted):
    values = HEATED.copy()
    values[[3, 77, 150]] += 40
    rate = dde.Variable(0.5)
    model = fit_heating(lambda: rate, observations_of(values))
    assert model.diagnosis.misfits[0].wild == (3, 77, 150)
    assert "outliers in rows 3, 77, 150" in str(model.diagnosis)
    assert read(rate) == pytest.approx(read(fitted.rate), abs=0.01)


def test_copied_rows_count_once_and_are_not_blamed_on_the_equation(fitted):
    rate = dde.Variable(0.5)
    three_times_over = dde.icbc.PointSetBC(np.tile(OBSERVED_POINTS, (3, 1)), np.tile(HEATED, (3, 1)))
    model = fit_heating(lambda: rate, three_times_over)
    assert model.diagnosis.trusted
    assert "400 copied rows" in str(model.diagnosis)
    assert tal.uncertainty(model).of(rate) == pytest.approx(tal.uncertainty(fitted.model).of(fitted.rate), rel=0.1)


def test_unknowns_that_occur_as_a_product_are_named():
    first = dde.Variable(0.5)
    second = dde.Variable(1.5)
    uncertainty = tal.uncertainty(fit_heating(lambda: first * second, observations_of(HEATED)))
    assert uncertainty.of(first) == np.inf
    assert uncertainty.of(second) == np.inf
    assert "cannot tell apart" in str(uncertainty)


@pytest.mark.parametrize(
    ("values", "stated_noise", "fault"),
    [(noisy(2 * TIMES**2, 0.05), None, "missed alike"), (noisy(2 * TIMES, 0.2), 0.05, "stated noise of 0.05")],
)
def test_data_from_another_equation_or_with_more_noise_are_flagged(values, stated_noise, fault):
    rate = dde.Variable(0.5)
    with pytest.warns(tal.TrustWarning, match=f"(?s)noise does not explain.*{fault}"):
        fit_heating(lambda: rate, observations_of(values), noise=stated_noise)


@pytest.mark.parametrize("guess", [0.01, 1.0])
def test_an_unknown_viscosity_is_found_from_a_poor_guess(guess):
    true_viscosity = 0.1
    decaying_sine = np.sin(np.pi * POSITIONS) * np.exp(-true_viscosity * np.pi**2 * TIMES)
    nu = tal.Viscosity(guess, unknown=True)
    model = fit_diffusion(nu, observations_of(noisy(decaying_sine, 0.005)))
    error = tal.uncertainty(model).of(nu)
    assert error < 0.001
    assert abs(float(nu) - true_viscosity) < 4 * error


def test_unknown_initial_data_do_not_follow_the_noise():
    """The true solution is a straight line, so any curvature comes from the noise."""

    def initial_curvature(**changed_settings):
        observations = observations_of(noisy(POSITIONS, 0.1))
        model = fit_diffusion(tal.Viscosity(1e-3), observations, steps=60, changed_settings=changed_settings)
        initial_points = POINTS[POINTS[:, 1] == 0]
        return np.abs(model.predict(initial_points, lambda x, u: dde.grad.hessian(u, x))).mean()

    assert initial_curvature() < initial_curvature(smoothness=0.0) / 2


def test_a_resumed_fit_equals_an_uninterrupted_one(tmp_path, monkeypatch):
    def predictions(**options):
        observations = observations_of(noisy(POSITIONS**2 + TIMES, 0.1))
        return fit_diffusion(tal.Viscosity(0.1, unknown=True), observations, **options).predict(POINTS)

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "interval", 0)
    with pytest.raises(KeyboardInterrupt):
        predictions(checkpoint=tmp_path, callbacks=[At([18], interrupt)])
    assert np.array_equal(predictions(checkpoint=tmp_path, resume=True), predictions())


def test_the_band_widens_where_no_sensor_sees():
    left_points = OBSERVED_POINTS[OBSERVED_POINTS[:, 0] < 0]
    observations = dde.icbc.PointSetBC(left_points, noisy(np.sin(2 * left_points[:, :1]), 0.01))
    uncertainty = tal.uncertainty(fit_diffusion(tal.Viscosity(0.01), observations))
    assert uncertainty.band([[0.9, 0.5]]) > 5 * uncertainty.band([[-0.5, 0.5]])


@pytest.mark.parametrize(("row", "message"), [([0, 0.5, np.nan], "NaN.* row 7"), ([3, 0.5, 1], "outside.* row 7")])
def test_a_faulty_observation_is_named_by_its_row(row, message):
    table = np.column_stack([OBSERVED_POINTS, TIMES])
    table[7] = row
    observations = dde.icbc.PointSetBC(table[:, :2], table[:, 2:])
    with pytest.raises(tal.SetupError, match=message):
        fit_diffusion(tal.Viscosity(1.0), observations)


def test_a_model_without_observations_has_no_error_bars(trained):
    model, _ = trained
    with pytest.raises(tal.SetupError, match="PointSetBC"):
        tal.uncertainty(model)
