"""How often 95% intervals hold the truth, for a linear model that is fitted to many draws of some kind of noise."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tal_deepxde.geometry.domain import Domain
from tal_deepxde.geometry.points import grid
from tal_deepxde.inverse.widening import Sample, widening

SENSORS = 4
TIMES = 24
DRAWS = 50
POINTS = grid([0.2, 0.4, 0.6, 0.8], np.linspace(0, 1, TIMES)).reshape(-1, 2)
PULSE = np.exp(-((POINTS[:, 1] - 0.5) ** 2) / 0.01)
DESIGN = np.column_stack([np.ones(len(POINTS)), POINTS[:, 1], PULSE])  # The unknowns are the factors on these.


def independent_noise(rng):
    return rng.normal(size=len(POINTS))


def noise_correlated_in_time(rng):
    """An autoregressive series for each sensor, without the first hundred values, in which it settles."""
    series = lfilter([1], [1, -0.9], rng.normal(size=(SENSORS, 100 + TIMES)))
    return series[:, -TIMES:].ravel()


def noise_of_disagreeing_sensors(rng):
    """Each sensor sees the pulse at a height of its own."""
    noise = independent_noise(rng)
    heights = 6 * rng.normal(size=SENSORS)
    return noise + np.repeat(heights, TIMES) * PULSE


def coverage(draw_noise, correlated):
    """The share of intervals that hold the truth, without widening and with it. The true unknowns are zero."""
    rng = np.random.default_rng(0)
    domain = Domain.in_time([0, 0], [1, 1])
    influence = np.linalg.pinv(DESIGN).T
    points_with_set = np.column_stack([POINTS, np.zeros(len(POINTS))])
    plain_holds = []
    widened_holds = []
    for _ in range(DRAWS):
        values = draw_noise(rng)
        errors = values @ influence
        misfits = DESIGN @ errors - values
        noise_level = np.std(misfits, ddof=DESIGN.shape[1])
        half_widths = 1.96 * noise_level * np.linalg.norm(influence, axis=0)
        sample = Sample(points_with_set, misfits / noise_level, influence * noise_level)
        plain_holds.append(np.abs(errors) < half_widths)
        widened_holds.append(np.abs(errors) < half_widths * widening(sample, domain, correlated))
    return np.mean(plain_holds), np.mean(widened_holds)


def test_independent_noise_is_left_as_it_is():
    plain, widened = coverage(independent_noise, correlated=False)
    assert plain == pytest.approx(0.95, abs=0.04)
    assert widened < plain + 0.02


@pytest.mark.parametrize(
    ("draw_noise", "correlated"), [(noise_correlated_in_time, True), (noise_of_disagreeing_sensors, False)]
)
def test_other_noise_needs_the_widening(draw_noise, correlated):
    plain, widened = coverage(draw_noise, correlated)
    assert plain < 0.85
    assert 0.88 < widened < 0.995
