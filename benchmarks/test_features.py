"""Smooth problems with fine structure or a long span. Each test prints the figures of docs/features.md."""

import numpy as np
import pytest

from tests import smooth_cases
from tests.hard_to_judge import true_error

from .solving import solved


@pytest.mark.parametrize("name", smooth_cases.CASES)
def test_the_verdict_is_true_and_the_estimate_close(name, seed, report):
    case = smooth_cases.CASES[name]()
    model, summary = solved(case.data, seed=seed, **case.options)
    error = true_error(case, model)
    until = model.diagnosis.holds_until
    network = "random features" if model.settings.network.random_features else "trained layers"
    report(summary, network, f"error {error:.1e}", f"holds until {until}")
    assert error <= model.diagnosis.tolerance or not model.diagnosis.trusted
    assert min(error, 0.2) / 2 < max(model.diagnosis.error) < 3 * error
    if until is not None and not model.diagnosis.trusted:
        x = np.column_stack([np.linspace(0, 1, 400), np.full(400, until)])
        assert np.abs(model.predict(x) - case.exact(x)).mean() <= model.diagnosis.tolerance * np.ptp(case.exact(x))


def test_the_work_grows_in_proportion_to_the_span(seed, report):
    short, long = (solved(smooth_cases.shaken_rod(end).data, seed=seed, tolerance=1e-3)[0] for end in (40.0, 160.0))
    report(f"work {short.work:.0f} up to t = 40, and {long.work:.0f} up to t = 160")
    assert long.diagnosis.trusted
    assert long.work < 5 * short.work
