"""Weighting observations by their noise."""

from collections.abc import Callable

import numpy as np
from scipy.stats import norm

from ..backend import dde
from ..problem.observations import Observations, PointObservations
from .lifted_pde import LiftedPDE
from .smoothness import curvatures

Solution = Callable[[np.ndarray], np.ndarray]
HUBER = 2.5  # standard deviations, beyond which a reading pulls no harder. This loses 0.2% on normal noise.
_NEAR, _FRONT = 0.01, 0.3  # A front changes by that much of the amplitude within this much of the domain.
_PERIOD, _NEAR_AFTER = 4, 40  # steps
QUIETEST = 1e-3  # of the amplitude. Training's own error would pass for wild readings below this.
_NOISE_RATIO = 100.0  # between two sets. One that could be fitted exactly would otherwise silence the others.
_HEAVIEST = 10.0  # times `data_weight`


def _lone(readings: Observations, misfit: np.ndarray) -> np.ndarray:
    """The size of each misfit that its neighbours do not share. A model that is a little off makes no wild readings."""
    if len(readings.neighbours[0]) < 3:
        return np.abs(misfit)
    return np.minimum(np.abs(misfit), np.abs(misfit - np.median(misfit[readings.neighbours], axis=1)))


def noise_level(readings: Observations, misfit: np.ndarray) -> float:
    """The standard deviation of misfits, without the wild ones."""
    rough = np.median(np.abs(misfit)) / norm.ppf(0.75)
    usual = _lone(readings, misfit) <= 4 * rough
    return float(np.sqrt(np.mean(misfit[usual] ** 2))) if np.isfinite(misfit).all() else np.nan


def _off_any_front(solution: Solution, readings: Observations, amplitude: float) -> np.ndarray:
    """The size of each misfit that no small shift of a front explains.

    The few readings inside a layer are all that tell its place and width, and must not pass for wild.
    """
    domain = readings.domain
    along = _NEAR * np.eye(domain.columns)[domain.space]
    shifted = domain.to_unit(readings.places) + np.vstack([np.zeros(domain.columns), along, -along])[:, None]
    nearby = solution(domain.from_unit(shifted.clip(0, 1)))[..., readings.component]
    low, high = np.where(
        np.ptp(nearby, axis=0) > _FRONT * amplitude, [nearby.min(axis=0), nearby.max(axis=0)], nearby[0]
    )
    return np.abs(readings.values - np.clip(readings.values, low, high))


def renew_trust(solution: Solution, readings: Observations, misfit: np.ndarray, amplitude: float, level: float) -> None:
    """Huber's weights, for noise of this level."""
    unexplained = _lone(readings, misfit)
    if isinstance(readings, PointObservations):
        unexplained = np.minimum(unexplained, _off_any_front(solution, readings, amplitude))
    # Until the fit is near, a stated noise level would make every reading look wild.
    usual = max(level, noise_level(readings, misfit))
    readings.trust = readings.shares * np.minimum(1, HUBER * usual / (unexplained + 1e-30))


def _misfits(data: LiftedPDE, readings: Observations) -> np.ndarray:
    operator, (x, point_data) = (
        next(p.operator for p in data.parts if p.term is readings),
        data.problem.samples[readings],
    )
    return operator.values(x, data.net.raw(x, operator.layout), point_data)[0].astype(float)


def reweigh(data: LiftedPDE, near: bool) -> None:
    """Make the observations' loss proportional to Σ trust·(misfit/noise)².

    Until the fit is `near` the readings, their misfit overstates the noise, and a prior would flatten the solution.
    """
    sets = data.problem.observations
    errors = [_misfits(data, readings) for readings in sets]
    levels = np.array([r.given_noise or noise_level(r, own) for r, own in zip(sets, errors, strict=True)])
    if not np.isfinite(levels).all():
        return
    amplitudes = np.array([readings.amplitude(data.scales.amplitude) for readings in sets])
    relative = np.maximum(levels / amplitudes, QUIETEST)
    relative = np.maximum(relative, relative.max() / _NOISE_RATIO)
    precisions = np.array([len(own) for own in errors]) / relative**2
    cost = min(relative.max() ** 2 / sum(map(len, errors)), _HEAVIEST / precisions.max())
    scales = {}
    for readings, own, amplitude, level, precision in zip(sets, errors, amplitudes, relative, precisions, strict=True):
        renew_trust(data.net.evaluate, readings, own, amplitude, level * amplitude)
        scales[readings] = amplitude / np.sqrt(cost * precision * readings.trust.mean())
    if data.smoothness and near:
        data.bends = [(bend, bend.factors(data.net)) for bend in curvatures(data.problem)]
    data.rescale(scales, cost)


class NoiseWeighting(dde.callbacks.Callback):
    """For a pass that began at `first_step`."""

    def __init__(self, first_step: int) -> None:
        super().__init__()
        self.first_step = first_step

    def on_epoch_begin(self) -> None:
        data, step = self.model.data, self.model.train_state.step
        if step % _PERIOD == 0 or not data.cost_of_misfit:
            reweigh(data, bool(data.bends) or step - self.first_step >= _NEAR_AFTER)
