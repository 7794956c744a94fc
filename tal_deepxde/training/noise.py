"""Weighting observations by their noise."""

from collections.abc import Callable

import numpy as np
from scipy.stats import norm

from ..backend import dde
from ..problem.conditions import Observations
from .lifted_pde import LiftedPDE

HUBER = 2.5  # standard deviations, beyond which a reading pulls no harder. This loses 0.2% on normal noise.
_PERIOD = 4  # steps
_QUIETEST = 1e-3  # of the amplitude. Training's own error would pass for wild readings below this.
_NOISE_RATIO = 100.0  # between two sets. One that could be fitted exactly would otherwise silence the others.
_HEAVIEST = 10.0  # times `data_weight`


def misfits(solution: Callable[[np.ndarray], np.ndarray], readings: Observations) -> np.ndarray:
    return solution(readings.places)[:, readings.component].astype(float) - readings.values


def noise_level(misfit: np.ndarray) -> float:
    """The standard deviation of misfits, without the wild ones."""
    rough = np.median(np.abs(misfit)) / norm.ppf(0.75)
    return float(np.sqrt(np.mean(misfit[np.abs(misfit) <= 4 * rough] ** 2))) if np.isfinite(misfit).all() else np.nan


def reweigh(data: LiftedPDE) -> None:
    """Make the observations' loss proportional to Σ trust·(misfit/noise)²."""
    sets = data.problem.observations
    errors = [misfits(data.net.evaluate, readings) for readings in sets]
    levels = np.array([r.given_noise or noise_level(own) for r, own in zip(sets, errors, strict=True)])
    if not np.isfinite(levels).all():
        return
    amplitudes = data.scales.amplitude[[readings.component for readings in sets]]
    relative = np.maximum(levels / amplitudes, _QUIETEST)
    relative = np.maximum(relative, relative.max() / _NOISE_RATIO)
    precisions = np.array([len(own) for own in errors]) / relative**2
    cost = min(relative.max() ** 2 / sum(map(len, errors)), _HEAVIEST / precisions.max())
    scales = {}
    for readings, own, amplitude, level, precision in zip(sets, errors, amplitudes, relative, precisions, strict=True):
        # Until the fit is near, a stated noise level would make every reading look wild.
        usual = max(level * amplitude, noise_level(own))
        readings.trust = np.minimum(1, HUBER * usual / np.maximum(np.abs(own), 1e-300))
        scales[readings] = amplitude / np.sqrt(cost * precision * readings.trust.mean())
    data.rescale(scales, cost)


class NoiseWeighting(dde.callbacks.Callback):
    def on_epoch_begin(self) -> None:
        if self.model.train_state.step % _PERIOD == 0 or not self.model.data.cost_of_misfit:
            reweigh(self.model.data)
