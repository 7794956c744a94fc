"""Weighting observations by their noise, and outliers by Huber's rule."""

from collections.abc import Callable

import numpy as np
from scipy.stats import norm

from ..backend import dde
from ..problem.observations import Observations, PointObservations
from ..problem.terms import Term
from .continuation import ViscosityContinuation
from .lifted_pde import LiftedPDE
from .smoothness import curvatures

Solution = Callable[[np.ndarray], np.ndarray]  # from points (..., columns) to values (..., outputs)

HUBER = 2.5  # standard deviations, beyond which an observation pulls no harder. This loses 0.2% on normal noise.
QUIETEST = 1e-3  # the least noise, in amplitudes. Below it, training's own error would pass for outliers.
_FRONT_WIDTH = 0.01  # of the domain. There is a front where, within this distance, the solution changes by
_FRONT_HEIGHT = 0.3  # this share of its amplitude.
_NOISE_RATIO = 100.0  # the most between two sets. One that could be fitted exactly would otherwise silence the others.
_HEAVIEST = 10.0  # the largest weight of one set, in units of `Settings.data_weight`
_PERIOD = 4  # steps from one weighting to the next
_STEPS_BEFORE_THE_PRIOR = 40


def _unshared(observations: Observations, misfit: np.ndarray) -> np.ndarray:
    """The size of each misfit that its neighbours do not share. So a model that is a little off makes no outliers."""
    sizes: np.ndarray = np.abs(misfit)
    if len(observations.neighbours[0]) >= 3:
        sizes = np.minimum(sizes, np.abs(misfit - np.median(misfit[observations.neighbours], axis=1)))
    return sizes


def noise_level(observations: Observations, misfit: np.ndarray) -> float:
    """The root mean square of the misfits, without those beyond four robust standard deviations. NaN if any is."""
    if not np.isfinite(misfit).all():
        return np.nan
    robust_deviation = np.median(np.abs(misfit)) / norm.ppf(0.75)
    usual = _unshared(observations, misfit) <= 4 * robust_deviation
    return float(np.sqrt(np.mean(misfit[usual] ** 2)))


def _beyond_any_front(solution: Solution, observations: Observations, amplitude: float) -> np.ndarray:
    """The size of each misfit that no small shift of a front explains.

    The few observations inside a layer are all that tell its place and width, and must not pass for outliers.
    """
    domain = observations.domain
    steps = _FRONT_WIDTH * np.eye(domain.columns)[domain.space]
    shifted = domain.to_unit(observations.points) + np.vstack([np.zeros(domain.columns), steps, -steps])[:, None]
    nearby = solution(domain.from_unit(shifted.clip(0, 1)))[..., observations.component]
    at_a_front = np.ptp(nearby, axis=0) > _FRONT_HEIGHT * amplitude
    low = np.where(at_a_front, nearby.min(axis=0), nearby[0])
    high = np.where(at_a_front, nearby.max(axis=0), nearby[0])
    sizes: np.ndarray = np.abs(observations.values - np.clip(observations.values, low, high))
    return sizes


def huber_weights(
    solution: Solution, observations: Observations, misfit: np.ndarray, amplitude: float, noise: float
) -> np.ndarray:
    """Each observation's weight min(1, 2.5·σ/|misfit|), for the part of its misfit that nothing else explains."""
    unexplained = _unshared(observations, misfit)
    if isinstance(observations, PointObservations):
        unexplained = np.minimum(unexplained, _beyond_any_front(solution, observations, amplitude))
    # Until the fit is close, a stated noise level would make every observation look like an outlier.
    deviation = max(noise, noise_level(observations, misfit))
    weights: np.ndarray = observations.shares * np.minimum(1, HUBER * deviation / (unexplained + 1e-30))
    return weights


def _misfit(data: LiftedPDE, observations: Observations) -> np.ndarray:
    operator = next(part.operator for part in data.loss_terms if part.term is observations)
    x, point_data = data.problem.samples[observations]
    misfit: np.ndarray = operator.values(x, data.net.raw(x, operator.layout), point_data)[0].astype(float)
    return misfit


def weight_by_noise(data: LiftedPDE, factor: float = 1.0) -> bool:
    """Make the observations' loss proportional to χ² = Σ weight·(misfit/σ)². False if the misfits are not finite.

    The constant of proportionality, `data.cost_of_misfit`, gives the noisiest set about its unweighted loss, times
    the factor.
    """
    sets = data.problem.observations
    misfits = [_misfit(data, observations) for observations in sets]
    levels = np.array(
        [term.given_noise or noise_level(term, misfit) for term, misfit in zip(sets, misfits, strict=True)]
    )
    if not np.isfinite(levels).all():
        return False
    amplitudes = np.array([observations.amplitude(data.scales.amplitude) for observations in sets])
    relative = np.maximum(levels / amplitudes, QUIETEST)
    relative = np.maximum(relative, relative.max() / _NOISE_RATIO)
    counts = np.array([len(misfit) for misfit in misfits])
    precisions = counts / relative**2
    cost = factor * min(relative.max() ** 2 / counts.sum(), _HEAVIEST / precisions.max())
    scales: dict[Term, np.ndarray | float] = {}
    for k, observations in enumerate(sets):
        noise = relative[k] * amplitudes[k]
        weights = huber_weights(data.net.evaluate, observations, misfits[k], amplitudes[k], noise)
        data.observation_weights[observations] = weights
        scales[observations] = amplitudes[k] / np.sqrt(cost * precisions[k] * weights.mean())
    data.rescale(scales, cost)
    return True


class NoiseWeighting(dde.callbacks.Callback):
    """A callback that renews the observations' weights and the smoothness prior, in a run that began at `first_step`.

    The prior waits until the fit is close. Before that the misfit overstates the noise, and it would flatten the
    solution.
    """

    def __init__(self, first_step: int, continuation: ViscosityContinuation) -> None:
        super().__init__()
        self.continuation = continuation
        self.first_step = first_step

    def on_epoch_begin(self) -> None:
        data = self.model.data
        step = self.model.train_state.step
        if step % _PERIOD and data.cost_of_misfit:
            return
        close = bool(data.curvatures) or step - self.first_step >= _STEPS_BEFORE_THE_PRIOR
        stage = self.continuation.stages[self.continuation.stage]
        if weight_by_noise(data, stage.data_factor) and data.smoothness and close:
            data.curvatures = [(curvature, curvature.factors(data.net)) for curvature in curvatures(data.problem)]
