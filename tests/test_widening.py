"""How often 95% intervals hold, for straight lines that are fitted to many draws of some kind of noise."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tal_deepxde.geometry.domain import Domain
from tal_deepxde.geometry.points import grid
from tal_deepxde.inverse.widening import Sample, widening

PLACES = grid([0.2, 0.4, 0.6, 0.8], np.linspace(0, 1, 24)).reshape(-1, 2)
DESIGN = np.column_stack([np.ones(len(PLACES)), PLACES[:, 1], np.exp(-((PLACES[:, 1] - 0.5) ** 2) / 0.01)])
NOISES = {
    "independent": lambda rng: rng.normal(size=96),
    "correlated": lambda rng: lfilter([1], [1, -0.9], rng.normal(size=(4, 124)))[:, -24:].ravel(),
    "sensors": lambda rng: rng.normal(size=96) + np.repeat(rng.normal(size=4), 24) * DESIGN[:, 2] * 6,
}


def held(noise, correlated):
    """The share of intervals that hold the truth, without widening and with it."""
    rng, influence, found = np.random.default_rng(0), np.linalg.pinv(DESIGN).T, []
    for _ in range(50):
        error = (values := NOISES[noise](rng)) @ influence
        level = np.std(misfit := DESIGN @ error - values, ddof=3)
        sample = Sample(np.pad(PLACES, [(0, 0), (0, 1)]), misfit / level, influence * level)
        wider = widening(sample, Domain.in_time([0, 0], [1, 1]), correlated)
        found.append(np.abs(error) < 1.96 * level * np.linalg.norm(influence, axis=0) * np.array([wider**0, wider]))
    return np.mean(found, axis=(0, 2))


def test_independent_noise_is_left_as_it_is():
    plain, widened = held("independent", False)
    assert plain == pytest.approx(0.95, abs=0.04) and widened < plain + 0.02


@pytest.mark.parametrize(("noise", "correlated"), [("correlated", True), ("sensors", False)])
def test_other_noise_needs_the_widening(noise, correlated):
    plain, widened = held(noise, correlated)
    assert plain < 0.85 and 0.88 < widened < 0.995
