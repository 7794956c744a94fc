"""The likelihood of a fit's observations under normal noise, and its linearisation in the unknowns."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..adaptivity.training_run import TrainingRun
from ..backend.types import Variable
from ..nn.slabs import evaluate
from ..problem.observations import Observations
from ..training.noise import QUIETEST, huber_weights, noise_level
from .sensitivities import compute_sensitivities


class Likelihood(NamedTuple):
    """The noise level of each set of observations, and the deviance: −2·log of the likelihood, up to a constant."""

    noise_levels: list[float]
    deviance: float


def amplitudes_of(sets: Sequence[Observations], runs: Sequence[TrainingRun]) -> list[float]:
    """About half the range of what each set measures, in the solution that consists of these runs."""
    of_outputs = np.max([run.scales.amplitude for run in runs], axis=0)
    return [observations.amplitude(of_outputs) for observations in sets]


def likelihood(sets: Sequence[Observations], misfits: Sequence[np.ndarray], amplitudes: Sequence[float]) -> Likelihood:
    """The deviance Σ n·((s/σ)² + 2·log σ), over sets of n observations whose misfits have the root mean square s.

    The noise level σ is the stated one, or else s, but no less than training itself can resolve.
    """
    levels = []
    deviance = 0.0
    for observations, misfit, amplitude in zip(sets, misfits, amplitudes, strict=True):
        seen = max(noise_level(observations, misfit), 1e-300)
        level = max(observations.given_noise or seen, QUIETEST * amplitude)
        levels.append(level)
        deviance += observations.shares.sum() * ((seen / level) ** 2 + 2 * np.log(level))
    return Likelihood(levels, float(np.nan_to_num(deviance, nan=np.inf)))


def linearized_misfits(
    runs: Sequence[TrainingRun], loss_weights: np.ndarray, unknowns: Sequence[Variable], derivatives: np.ndarray
) -> tuple[float, np.ndarray | None]:
    """The least-squares problem for a step of the unknowns. This also renews the observations' weights.

    Args:
        runs: The solution, on consecutive time slabs that hold the unknowns fixed.
        derivatives: Of the unknowns' values by their position z.

    Returns:
        The deviance, and the matrix [∂r/∂z, r] of the misfits r, each times √weight/σ. If the solution is not finite,
        infinity and None.
    """
    sets = runs[0].problem.whole.observations
    try:
        with np.errstate(all="ignore"):
            sensitivities = compute_sensitivities([run.data for run in runs], loss_weights, unknowns)
    except ValueError:
        return np.inf, None
    amplitudes = amplitudes_of(sets, runs)
    levels, deviance = likelihood(sets, sensitivities.misfits, amplitudes)
    solution = partial(evaluate, [run.net for run in runs])
    blocks = []
    for k, observations in enumerate(sets):
        misfit = sensitivities.misfits[k]
        weights = huber_weights(solution, observations, misfit, amplitudes[k], levels[k])
        runs[0].data.observation_weights[observations] = weights
        system = np.column_stack([sensitivities.slopes[k] * derivatives, misfit])
        blocks.append(system * np.sqrt(weights[:, None]) / levels[k])
    return deviance, np.vstack(blocks) if np.isfinite(deviance) else None
