"""The solution between two stages of training, as the samplers and the feature maps see it when they adapt."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..geometry.domain import Domain
from .settings import Sampling

_STEP = 2e-5  # of the forward differences, in the unit box

PointFunction = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class CurrentSolution:
    """The network's solution at the start of a stage, with what else is known then about where it is steep.

    Attributes:
        evaluate: The solution at points of the domain, from (..., columns) to (..., outputs).
        amplitude: About half the range of each output.
        positive: The outputs that must stay positive.
        scaled: Whether the run works in dimensionless terms. See `Settings.scaled`.
        periodic: The space axes along which the solution is periodic.
        ramp: The share of the time span over which the last stage smoothed jumps in the boundary values.
        layer_width: Gives the width of the thinnest boundary layer at the new stage's viscosity.
        feature_densities: Gives densities of points that would resolve the network's inputs for walls and for corners,
            (points, 2). None if it has no such inputs.
        source_sizes: Gives the narrow source terms relative to their peaks, (sources, points). None if there are none.
        sampling: The run's numbers of points.
        seed: The run's seed. Derive every random generator from it and the stage, so that a run can be resumed.
        stage: The index of the stage that is about to begin. At 0 the network is still untrained.
        attempt: How often that stage has failed. Adapt more gently if it has.
    """

    domain: Domain
    dtype: str
    evaluate: PointFunction
    amplitude: np.ndarray
    positive: tuple[int, ...] = ()
    scaled: bool
    periodic: tuple[int, ...]
    ramp: float
    layer_width: Callable[[], float]
    feature_densities: PointFunction | None
    source_sizes: PointFunction | None
    sampling: Sampling
    seed: int
    stage: int
    attempt: int

    def slopes(self, unit: np.ndarray) -> np.ndarray:
        """|∇ₓu| at points of the unit box, in amplitudes for each unit of length, by forward differences.

        The norm is over the space axes and the outputs, so the result has shape (points,).
        """
        domain = self.domain
        directions = np.vstack([np.zeros(domain.columns), np.eye(domain.columns)[domain.space]])
        values = self.evaluate(domain.from_unit(unit + _STEP * directions[:, None])) / self.amplitude
        differences = (values[1:] - values[0]) / domain.lengths[:, None, None]
        slopes: np.ndarray = np.linalg.norm(differences, axis=(0, 2)) / _STEP
        return slopes
