"""Everything that can be set about a run, as frozen values that validate themselves.

Each part is defined beside the code that it sets. This module is where users import them from.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .errors import require_choice, require_count, require_positive
from .geometry.domain import Domain
from .mesh.meshing import Meshing
from .nn.architecture import COORDINATE, NETWORK, Architecture
from .sampling.settings import Sampling
from .training.stages import OPTIMIZERS, Fitting, Stage, check_stages

__all__ = ["Architecture", "Fitting", "Meshing", "Sampling", "Settings", "Stage"]


@dataclass(frozen=True)
class Settings:
    """A whole run. `coordinate=None` leaves out lifting, and `meshing=None` the mesh.

    Attributes:
        scaled: Make outputs, residuals, conditions and the monitor dimensionless.
        periodic: The space axes along which the networks are periodic by construction.
        by_noise: Weight each `PointSetBC` by its noise level, and each wild reading less. `data_weight` is then
            that of the noisiest.
        ridge: With that and Gauss-Newton, the precision of a normal prior on the network's weights.
        smoothness: Likewise, the weight of a prior against wiggles in initial and boundary values that are not given.
        corrections: As in `GaussNewton`.
        memory: The weight of earlier batches in its steps, once a stage is under way.
    """

    stages: tuple[Stage, ...]
    network: Architecture = NETWORK
    coordinate: Architecture | None = COORDINATE
    sampling: Sampling = Sampling()
    meshing: Meshing | None = Meshing()
    fitting: Fitting = Fitting()
    optimizer: str = "gauss-newton"
    initial_weight: float = 10.0
    boundary_weight: float = 10.0
    data_weight: float = 1.0
    scaled: bool = True
    periodic: tuple[int, ...] = ()
    by_noise: bool = False
    ridge: float = 0.0
    smoothness: float = 0.0
    corrections: int = 1
    memory: float = 0.0

    def __post_init__(self) -> None:
        check_stages(self.stages)
        require_choice("optimizer", self.optimizer, OPTIMIZERS)
        require_count("corrections", self.corrections, 1, 100)
        for name in ("initial_weight", "boundary_weight", "data_weight", "ridge", "smoothness", "memory"):
            require_positive(name, getattr(self, name), or_zero=True)

    @property
    def iterations(self) -> int:
        return sum(stage.iterations for stage in self.stages)

    def coordinate_on(self, domain: Domain) -> Architecture | None:
        """Particles have no coordinate to fit, unless that is asked to follow the solution."""
        idle = self.meshing is not None and self.meshing.by_particles(domain) and self.fitting.target == "mesh"
        return None if idle else self.coordinate

    def with_iterations(self, iterations: int) -> "Settings":
        """Every budget scaled so that the solution network takes this many steps in all.

        A stage whose share rounds to nothing is dropped; the last one never is.
        """
        require_count("iterations", iterations)
        ratio = iterations / self.iterations
        ends = [0, *(n * iterations // self.iterations for n in accumulate(s.iterations for s in self.stages))]
        stages, refit = [], False
        for stage, (start, end) in zip(self.stages, pairwise(ends), strict=True):
            refit = refit or stage.refit
            if end > start:
                stages.append(replace(stage, iterations=end - start, refit=refit))
                refit = False
        fitting = replace(self.fitting, iterations=max(1, round(self.fitting.iterations * ratio)))
        return replace(self, stages=tuple(stages), fitting=fitting)


def describe(value: Any) -> Any:
    """Settings as JSON values. A function, such as a monitor, is described by its name."""
    if is_dataclass(value):
        named = {"name": type(value).__name__} if callable(value) else {}
        return named | {field.name: describe(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if callable(value):
        return getattr(value, "__qualname__", type(value).__name__)
    return value.item() if isinstance(value, np.generic) else value
