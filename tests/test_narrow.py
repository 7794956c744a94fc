"""Features of the data that are far smaller than the domain. Each network is the solution without the feature."""

import re

import numpy as np
import pytest

from tal_deepxde.backend import dde
from tal_deepxde.backend.elementary import OPERATIONS
from tal_deepxde.backend.intervals import Bounds, bound_operation
from tal_deepxde.estimation.evaluator import sole_evaluator
from tal_deepxde.estimation.line_scan import POSITIONS, sharp_spans

from . import hard_to_judge as hard
from .framework import xp
from .hard_to_judge import PI, H, J, at, icbc, in_time, on, posed, rod, zero
from .manufactured import Formula, diagnosis_of


@pytest.mark.parametrize("operation", sorted(set(OPERATIONS) - {"equal"}))
def test_bounds_hold_every_value_in_a_box(operation):
    rng = np.random.default_rng(0)
    count = OPERATIONS[operation].partials.__code__.co_argcount - 1 or (2 if operation == "less" else 1)
    lower = rng.uniform(-4, 4, (count, 300))
    upper = lower + 10 ** rng.uniform(-3, 0.7, lower.shape)
    if operation in ("power", "mod"):
        lower[1] = upper[1] = rng.choice([2, 3, 0.5] + [-1, -2] * (operation == "power"), 300)
    if operation == "where":
        lower[0], upper[0] = np.sort(rng.integers(2, size=(2, 300)), axis=0)
    bounds = bound_operation(operation, *map(Bounds, lower, upper))
    inside = rng.uniform(lower, upper, (50, *lower.shape))
    if operation == "where":
        inside[:, 0] = inside[:, 0].round()
    with np.errstate(all="ignore"):
        values = OPERATIONS[operation].evaluate(*inside.swapaxes(0, 1))
    slack = 1e-9 * (1 + np.abs(values))
    assert not np.any((values < bounds.lower - slack) | (values > bounds.upper + slack))
    with np.errstate(invalid="ignore"):
        widths = bounds.upper - bounds.lower
    assert np.nanmedian(widths) < 10 * np.nanmedian(np.ptp(values, axis=0)) + 0.1


@pytest.mark.parametrize("centre", [0.5, 0.51, 0.2345])
def test_the_top_of_a_wide_pulse_is_no_narrow_one(centre):
    for width in np.geomspace(0.008, 0.05, 12):
        spans = sharp_spans(np.exp(-(((POSITIONS - centre) / width) ** 2)))
        assert all(span.end - span.start > 2 * width for span in spans if span.is_pulse)


@pytest.mark.parametrize("seed", range(8))
def test_a_scan_finds_a_pulse_of_any_width_and_nothing_else(seed):
    rng = np.random.default_rng(seed)
    width = 10 ** rng.uniform(-4.9, -2.5)
    start = rng.uniform(0.05, 0.9)
    smooth = (300 + np.sin(rng.uniform(1, 40) * POSITIONS)).astype("float32").astype(float)
    assert sharp_spans(smooth) == []
    (span,) = sharp_spans(smooth + rng.uniform(0.3, 1e4) * (np.abs(POSITIONS - start - width / 2) < width / 2))
    assert span.is_pulse
    assert (span.start, span.end) == pytest.approx((start, start + width), abs=2e-5)
    (span,) = sharp_spans(smooth + (start < POSITIONS))
    assert not span.is_pulse


def decaying(rate, wavenumber):
    return lambda x, t: xp.sin(wavenumber * x) * xp.exp(-rate * t)


# For each case: the solution without the feature, and the mean of what the feature adds, over that solution's range.
MISSED = {
    "thin-layer": (lambda x: x * (1 - x) / 2, 0.52 * 0.48 / 2 / 0.125),
    "pulse": (decaying(0.1 * PI**2, PI), 2 / PI),
    "pulse-in-a-flux": (decaying(0.1 * PI**2 / 4, PI / 2), 0.1),
    "heater": (lambda x, y: x + 0 * y**3, 0.5 * 0.4137 * 0.5863 / 2),
    "narrow-member": (lambda x, p: xp.sin(PI * x) * (1 + p), 2 / PI / 2),
}


@pytest.mark.parametrize("name", MISSED)
def test_a_missed_feature_counts_and_is_named(name):
    case = hard.CASES[name]()
    without, expected = MISSED[name]
    diagnosis = diagnosis_of(case.data, without)
    assert diagnosis.error[0] == pytest.approx(expected, rel=0.15)
    assert re.search(case.cause, diagnosis.problems[0])


@pytest.mark.parametrize(("name", "width"), [("narrow-source", 2e-3), ("hot-spot", 5e-4)])
def test_a_spot_on_a_plane_is_located(name, width):
    model = dde.Model(hard.CASES[name]().data, Formula(lambda x, y: x + 0 * y**3))
    feature, *others = sole_evaluator(model).features
    assert (feature.lower[0] + feature.upper[0]) / 2 == pytest.approx(0.4137, abs=5e-5)
    assert feature.widths.max() == pytest.approx(width, rel=0.3)
    assert len(others) <= 1


def test_a_thin_layer_that_insulates():
    """It holds 78% of the resistance, and the network's straight line knows nothing of it."""

    def pde(x, u):
        return J(J(u, x) / (1 + 1e4 * xp.exp(-(((x - 0.5) / 2e-4) ** 2))), x)

    diagnosis = diagnosis_of(posed(rod(), pde, [icbc.DirichletBC(rod(), lambda x: x, on)]), lambda x: x + 0 * x**3)
    assert not diagnosis.trusted


def test_a_pulse_beside_a_shock_leaves_the_answer_unchecked_or_is_counted():
    def pde(x, u):
        return J(u, x, j=1) + u * J(u, x, j=0) - 1e-4 * H(u, x) - hard.between(x[:, 1:], 0.3, 0.30003) * 1e3

    def shock(x, t):
        return -xp.tanh((x - 0.5 + 0 * t) / 2e-4)

    tube = in_time(rod(), 1)
    start = icbc.IC(tube, lambda x: -np.tanh((x[:, :1] - 0.5) / 2e-4), on)
    ends = icbc.DirichletBC(tube, lambda x: 1 - 2 * x[:, :1], at(0, 0, 1))
    assert not diagnosis_of(posed(tube, pde, [start, ends]), shock).trusted


def test_smooth_data_have_no_features():
    data = hard.anisotropic().data
    assert sole_evaluator(dde.Model(data, Formula(lambda x, y, t: x * y * t))).features == []
    data = posed(rod(), lambda x, u: H(u, x) + xp.exp(-(((x - 0.3) / 0.1) ** 2)), [icbc.DirichletBC(rod(), zero, on)])
    assert sole_evaluator(dde.Model(data, Formula(xp.sin))).features == []


def test_a_thin_source_along_a_circle_leaves_the_answer_unchecked():
    def pde(x, u):
        radius = xp.sqrt((x[:, :1] - 0.5) ** 2 + (x[:, 1:] - 0.5) ** 2)
        return hard.laplacian(u, x) + 1e4 * hard.between(radius, 0.3, 0.3001)

    data = posed(hard.square(), pde, [icbc.DirichletBC(hard.square(), lambda x: x[:, :1], on)])
    diagnosis = diagnosis_of(data, lambda x, y: x + 0 * y**3)
    assert diagnosis.error is None
    assert "pde has a feature" in diagnosis.verdict
