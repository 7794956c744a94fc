"""Everything that can be set about a training run, as frozen values that validate themselves.

Each part is defined beside the code that it sets. This module is where users import them from.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import accumulate, pairwise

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
    """The settings of one training run.

    Attributes:
        stages: From the largest viscosity to the target.
        network: The layers of the solution network.
        coordinate: Those of the coordinate network. `None` leaves out that lift.
        sampling: The collocation points.
        meshing: How they adapt. `None` keeps them uniform.
        fitting: How the coordinate network is fitted.
        optimizer: "gauss-newton" or "soap".
        initial_weight: The weight of each initial condition in the loss. The equation's is one.
        boundary_weight: That of all boundary conditions on one output together.
        data_weight: That of each set of observations.
        scaled: Make outputs, residuals, conditions and the monitor dimensionless.
        periodic: The space axes along which the networks are periodic by construction.
        by_noise: Weight each set of observations by its noise level, and each outlier less. `data_weight` is then that
            of the noisiest.
        ridge: With that and Gauss-Newton, the precision of a normal prior on the network's weights.
        smoothness: Likewise, the weight of a prior against wiggles in initial and boundary values that are not given.
        corrections: As in `GaussNewton`.
        memory: The weight of earlier batches in its steps, once a stage is under way.
        layer_penalty: With Gauss-Newton, the weight of a penalty on boundary layers where a steady flow has fewer
            conditions than outputs.
        precondition_biases: With SOAP, whether the solution network's biases are preconditioned too, or get plain
            Adam. The coordinate network's always get plain Adam.

    Example:
        >>> from tal_deepxde.settings import Fitting, Settings, Stage
        >>> settings = Settings(stages=(Stage(0.02, 2), Stage(0.005, 1)), fitting=Fitting(iterations=2))
        >>> tal.solve(data, nu, settings=settings, verbose=False).train_state.step
        3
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
    layer_penalty: float = 0.0
    precondition_biases: bool = True

    def __post_init__(self) -> None:
        check_stages(self.stages)
        require_choice("optimizer", self.optimizer, OPTIMIZERS)
        require_count("corrections", self.corrections, 1, 100)
        for name in (
            "initial_weight",
            "boundary_weight",
            "data_weight",
            "ridge",
            "smoothness",
            "memory",
            "layer_penalty",
        ):
            require_positive(name, getattr(self, name), or_zero=True)

    @property
    def iterations(self) -> int:
        """The steps of all stages."""
        return sum(stage.iterations for stage in self.stages)

    def coordinate_on(self, domain: Domain) -> Architecture | None:
        """The coordinate network's layers. Particles give it no mesh to be fitted to, so there it is left out."""
        by_particles = self.meshing is not None and self.meshing.by_particles(domain)
        return None if by_particles and self.fitting.target != "solution" else self.coordinate

    def with_iterations(self, iterations: int) -> "Settings":
        """These settings with every number of steps scaled, so that the solution network takes so many in all.

        A stage whose share rounds to nothing is dropped. The last one never is.
        """
        require_count("iterations", iterations)
        planned_ends = accumulate(stage.iterations for stage in self.stages)
        ends = [0, *(end * iterations // self.iterations for end in planned_ends)]
        stages = []
        refit = False  # A stage that is dropped hands its refit on.
        for stage, (start, end) in zip(self.stages, pairwise(ends), strict=True):
            refit = refit or stage.refit
            if end > start:
                stages.append(replace(stage, iterations=end - start, refit=refit))
                refit = False
        fitting_steps = max(1, round(self.fitting.iterations * (iterations / self.iterations)))
        return replace(self, stages=tuple(stages), fitting=replace(self.fitting, iterations=fitting_steps))


def describe(value: object) -> object:
    """A dataclass, or a part of one, as JSON values. Code, such as a monitor or a class, is described by its name."""
    if is_dataclass(value) and not isinstance(value, type):
        name = {"name": type(value).__name__} if callable(value) else {}
        return name | {field.name: describe(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if callable(value):
        return getattr(value, "__qualname__", type(value).__name__)
    return value.item() if isinstance(value, np.generic) else value
