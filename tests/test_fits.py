"""Noise, error bars and the verdict on fits, where least squares has a closed form."""

from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import read
from tal_deepxde.settings import Architecture, Sampling
from tal_deepxde.storage.checkpoints import Checkpoint

from .helpers import POINTS, At, line, on, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")
J, H = dde.grad.jacobian, dde.grad.hessian
PLACES = np.random.default_rng(1).random((200, 2)) * [2, 1] - [1, 0]
TIMES = PLACES[:, 1:]


def noisy(values, level, seed=0):
    return values + level * np.random.default_rng(seed).normal(size=values.shape)


def fit(data, nu, steps=24, changes=(), **options):
    def cheap(settings):
        settings = replace(settings, **dict(changes))
        stages = tuple(replace(stage, iterations=steps) for stage in settings.stages[-2:])
        network, sampling = Architecture(6, (8,), frequency=0.3), Sampling(256, 32, 16, "lattice")
        return replace(settings, stages=stages, network=network, sampling=sampling, coordinate=None, meshing=None)

    return tal.solve(data, nu, settings=cheap, verbose=False, **options)


def heating(source, *readings, **options):
    """u = source·t, between insulated ends."""
    nu = tal.Viscosity(1.0)
    known = [dde.icbc.IC(line(), lambda x: 0, on), dde.icbc.NeumannBC(line(), lambda x: 0, on)]
    sets = [dde.icbc.PointSetBC(PLACES, values) for values in readings]
    return fit(time_pde(lambda x, u: J(u, x, j=1) - nu * H(u, x) - source(), known + sets), nu, **options)


def slope(values):
    return (values * TIMES).sum() / (TIMES**2).sum()


@pytest.fixture(scope="module")
def fitted():
    rate, values = dde.Variable(0.5), noisy(2 * TIMES, 0.05)
    return heating(lambda: rate, values), rate, values


def test_the_value_and_its_error_are_those_of_linear_regression(fitted):
    model, rate, values = fitted
    spread, error = tal.uncertainty(model), 0.05 / np.linalg.norm(TIMES)
    assert read(rate) == pytest.approx(slope(values), abs=error / 2)
    assert spread.of(rate) == pytest.approx(error, rel=0.25) and spread.noise[0] == pytest.approx(0.05, rel=0.1)
    assert model.diagnosis.trusted and "standard error" in str(spread)
    late = POINTS[POINTS[:, 1] > 0.5]
    assert np.mean(spread.band(late) / (error * late[:, 1:])) == pytest.approx(1.2, abs=0.4)


def test_error_bars_are_saved_and_drawn(fitted, tmp_path):
    model, rate, _ = fitted
    ours, loaded = tal.uncertainty(model), tal.uncertainty(tal.load(tal.save(model, tmp_path)))
    assert loaded.of(0) == ours.of(rate) and str(loaded) == str(ours)
    np.testing.assert_allclose(loaded.band(POINTS), ours.band(POINTS), rtol=1e-4)
    assert any("95% band" in ax.get_title() for ax in tal.plot(model).axes)
    with pytest.raises(tal.SetupError, match="was not fitted"):
        ours.of(dde.Variable(1.0))


@pytest.mark.parametrize(("guess", "unit"), [(1e-9, 1.0), (0.0, 1e7), (1e6, 1e-6)])
def test_an_unknown_is_found_whatever_its_size_and_its_guess(fitted, guess, unit):
    rate = dde.Variable(guess)
    spread = tal.uncertainty(heating(lambda: unit * rate, fitted[2]))
    assert unit * read(rate) == pytest.approx(read(fitted[1]), abs=0.005)
    assert unit * spread.of(rate) == pytest.approx(tal.uncertainty(fitted[0]).of(0), rel=0.3)


def test_a_quiet_sensor_outweighs_a_noisy_one():
    rate, quiet, loud = dde.Variable(0.5), noisy(2 * TIMES, 0.02), noisy(2 * TIMES, 0.5, 1)
    spread, error = tal.uncertainty(heating(lambda: rate, quiet, loud)), 0.02 / np.linalg.norm(TIMES)
    assert spread.noise == pytest.approx([0.02, 0.5], rel=0.15)
    assert read(rate) == pytest.approx(slope(quiet), abs=error) and spread.of(rate) == pytest.approx(error, rel=0.4)


def test_wild_readings_are_reported_and_do_not_spoil_the_fit(fitted):
    rate, values = dde.Variable(0.5), fitted[2].copy()
    values[[3, 77, 150]] += 40
    model = heating(lambda: rate, values)
    assert model.diagnosis.misfits[0].wild == (3, 77, 150) and "rows 3, 77, 150" in str(model.diagnosis)
    assert read(rate) == pytest.approx(read(fitted[1]), abs=0.01)


def test_copied_rows_count_once_and_are_not_blamed_on_the_equation(fitted):
    model, rate, values = fitted
    other, nu = dde.Variable(0.5), tal.Viscosity(1.0)
    conditions = [*model.data.bcs[:2], dde.icbc.PointSetBC(np.tile(PLACES, (3, 1)), np.tile(values, (3, 1)))]
    copied = fit(time_pde(lambda x, u: J(u, x, j=1) - nu * H(u, x) - other, conditions), nu)
    assert copied.diagnosis.trusted and "400 copied rows" in str(copied.diagnosis)
    assert tal.uncertainty(copied).of(other) == pytest.approx(tal.uncertainty(model).of(rate), rel=0.1)


def test_unknowns_that_occur_as_a_product_are_named(fitted):
    a, b = dde.Variable(0.5), dde.Variable(1.5)
    spread = tal.uncertainty(heating(lambda: a * b, fitted[2]))
    assert spread.of(a) == spread.of(b) == np.inf and "cannot tell apart" in str(spread)


@pytest.mark.parametrize(
    ("values", "noise", "fault"),
    [(noisy(2 * TIMES**2, 0.05), None, "missed alike"), (noisy(2 * TIMES, 0.2), 0.05, "stated noise of 0.05")],
)
def test_data_from_another_equation_or_with_more_noise_are_flagged(values, noise, fault):
    rate = dde.Variable(0.5)
    with pytest.warns(tal.TrustWarning, match=f"(?s)noise does not explain.*{fault}"):
        heating(lambda: rate, values, noise=noise)


@pytest.mark.parametrize("guess", [0.01, 1.0])
def test_an_unknown_viscosity_is_found_from_a_poor_guess(guess):
    nu = tal.Viscosity(guess, unknown=True)
    values = noisy(np.sin(np.pi * PLACES[:, :1]) * np.exp(-0.1 * np.pi**2 * TIMES), 0.005)
    model = fit(time_pde(lambda x, u: J(u, x, j=1) - nu * H(u, x), [dde.icbc.PointSetBC(PLACES, values)]), nu)
    error = tal.uncertainty(model).of(nu)
    assert abs(float(nu) - 0.1) < 4 * error < 0.004


def test_unknown_initial_data_do_not_follow_the_noise():
    def roughness(**changes):
        nu, readings = tal.Viscosity(1e-3), dde.icbc.PointSetBC(PLACES, noisy(PLACES[:, :1], 0.1))
        data = time_pde(lambda x, u: J(u, x, j=1) - nu * H(u, x), [readings])
        return np.abs(fit(data, nu, 60, changes).predict(POINTS[::11], lambda x, u: H(u, x))).mean()

    assert roughness() < roughness(smoothness=0.0) / 2


def test_a_resumed_fit_equals_an_uninterrupted_one(tmp_path, monkeypatch):
    def run(**options):
        nu, readings = (
            tal.Viscosity(0.1, unknown=True),
            dde.icbc.PointSetBC(PLACES, noisy(PLACES[:, :1] ** 2 + TIMES, 0.1)),
        )
        return fit(time_pde(lambda x, u: J(u, x, j=1) - nu * H(u, x), [readings]), nu, 24, **options).predict(POINTS)

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "interval", 0)
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path, callbacks=[At([18], interrupt)])
    assert np.array_equal(run(checkpoint=tmp_path, resume=True), run())


def test_the_band_widens_where_no_sensor_sees():
    nu, places = tal.Viscosity(0.01), PLACES[PLACES[:, 0] < 0]
    readings = dde.icbc.PointSetBC(places, noisy(np.sin(2 * places[:, :1]), 0.01))
    band = tal.uncertainty(fit(time_pde(lambda x, u: J(u, x, j=1) - nu * H(u, x), [readings]), nu)).band
    assert band([[0.9, 0.5]]) > 5 * band([[-0.5, 0.5]])


@pytest.mark.parametrize(("row", "message"), [([0, 0.5, np.nan], "NaN.* row 7"), ([3, 0.5, 1], "outside.* row 7")])
def test_a_faulty_reading_is_named_by_its_row(row, message):
    table = np.column_stack([PLACES, TIMES])
    table[7] = row
    nu, readings = tal.Viscosity(1.0), dde.icbc.PointSetBC(table[:, :2], table[:, 2:])
    with pytest.raises(tal.SetupError, match=message):
        fit(time_pde(lambda x, u: J(u, x, j=1) - nu * H(u, x), [readings]), nu)


def test_a_model_without_readings_has_no_error_bars(trained):
    with pytest.raises(tal.SetupError, match="PointSetBC"):
        tal.uncertainty(trained[0])
