"""Fits of an output that has no equation, and of ODEs from a poor guess."""

import numpy as np
import pytest

import tal_deepxde as tal
from examples import heat_source, outbreak
from tal_deepxde.problem.building import build_problem

from . import posted_cases
from .hard_to_judge import posed, rod

pytestmark = pytest.mark.one_backend_is_enough


def test_the_field_is_the_output_with_the_lowest_derivatives():
    assert build_problem(posted_cases.conductivity().data, 2).unknown_fields == [1]


def test_without_observations_an_output_needs_an_equation():
    with pytest.raises(tal.SetupError, match="does not fit outputs=2"):
        build_problem(posed(rod(), heat_source.pde, []), 2)


def test_the_band_covers_the_source_and_is_wide_beyond_the_thermometers(tmp_path):
    with pytest.warns(tal.TrustWarning, match="determine output 1 only to"):
        model = heat_source.solve(iterations=50, verbose=False)
    x = np.linspace(0.1, 0.99, 90)[:, None]
    errors = np.abs(model.predict(x)[:, 1:] - heat_source.true_source(x))[:, 0]
    band = tal.uncertainty(model).band(x)[:, 1]
    assert np.all(errors < 3 * band)
    assert errors[:50].max() < 0.1 * np.ptp(heat_source.true_source(x))
    assert band[-1] > 3 * band[:50].mean()
    assert model.diagnosis.error[1] > errors.mean() / np.ptp(heat_source.true_source(x)) / 2
    assert "do not determine it on" in str(tal.uncertainty(tal.load(tal.save(model, tmp_path))))


def test_an_epidemics_rates_are_found_from_a_poor_guess():
    model = outbreak.solve(verbose=False)
    found = tal.uncertainty(model)
    truth = dict(zip(["infection_rate", "recovery_rate"], outbreak.TRUE_RATES, strict=True))
    assert model.diagnosis.trusted
    for name, value in zip(found.names, found.values, strict=True):
        assert abs(value - truth[name]) < 3 * found.of(name) < 0.05 * truth[name]
