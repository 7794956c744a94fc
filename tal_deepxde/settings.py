"""Everything that can be set about a run, as frozen values that validate themselves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .errors import SetupError, require_choice, require_count, require_positive
from .mesh.monitors import Arclength

MAX_OUTPUTS = 64
MAX_POINTS = 10**7
MAX_MESH_NODES = 10**8
MAX_WIDTH = 4096
OPTIMIZERS = ("gauss-newton", "soap")


@dataclass(frozen=True)
class Architecture:
    """The layers of a network.

    Attributes:
        fourier: Width of the first layer, sin 2π(Wv + b); 0 leaves it out.
        hidden: Widths of the hidden layers.
        branch: If given, each output has its own hidden layers of these widths and no bias,
            and the last layer of `hidden` is linear.
        frequency: Standard deviation of the Fourier layer's initial weights.
        normalize: Scale the inputs to [−1, 1].
    """

    fourier: int = 0
    hidden: tuple[int, ...] = (20, 20)
    branch: tuple[int, ...] = ()
    activation: str = "tanh"
    frequency: float = 1.0
    normalize: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "hidden", tuple(self.hidden))
        object.__setattr__(self, "branch", tuple(self.branch))
        require_count("fourier", self.fourier, 0, MAX_WIDTH)
        require_count("The number of hidden layers", len(self.hidden), most=100)
        for width in self.hidden + self.branch:
            require_count("A layer's width", width, most=MAX_WIDTH)
        require_choice("activation", self.activation, ("tanh", "silu"))
        require_positive("frequency", self.frequency)


NETWORK = Architecture(fourier=16, hidden=(20, 20), frequency=0.25)
COORDINATE = Architecture(hidden=(16, 16))


@dataclass(frozen=True)
class Sampling:
    """The points of one step, and how they are weighted.

    Attributes:
        interior, initial, boundary: Points in the domain, for each initial condition, and on
            each side for each boundary condition.
        sequence: "sobol" (freshly shifted) or "pseudo".
        measure: Whose cell size h weights a residual: the "mesh"'s or the "coordinate" network's.
        power: Squared residuals are weighted by h to this power. 1 gives the plain integral.
        conservation: Weight of the residual's squared integrals over control volumes.
        windows: The number of those volumes along time.
        early: Times are uniform ones to this power, so above 1 early times get more points.
        adapt_initial: Draw initial points through the mesh too.
    """

    interior: int = 2048
    initial: int = 128
    boundary: int = 32
    sequence: str = "sobol"
    measure: str = "mesh"
    power: float = 2.5
    conservation: float = 100.0
    windows: int = 12
    early: float = 1.0
    adapt_initial: bool = True

    def __post_init__(self) -> None:
        require_count("interior", self.interior, 1, MAX_POINTS)
        require_count("initial", self.initial, 1, MAX_POINTS)
        require_count("boundary", self.boundary, 0, MAX_POINTS)
        require_count("windows", self.windows, 2, 1000)
        require_choice("sequence", self.sequence, ("sobol", "pseudo"))
        require_choice("measure", self.measure, ("mesh", "coordinate"))
        require_positive("early", self.early)
        require_positive("power", self.power, or_zero=True)
        require_positive("conservation", self.conservation, or_zero=True)


@dataclass(frozen=True)
class Meshing:
    """How a mesh is built from a solution.

    Attributes:
        monitor: See `tal_deepxde.mesh.monitors`.
        nodes, levels: Nodes along each space axis, and time levels.
        smoothing: Passes of (1, 2, 1)/4 over the monitor.
        grading: In one dimension, if above zero: evaluate the monitor on the mesh itself, and let
            1/M grow by at most this much per unit length. Resolves layers of any width.
        focus: If above zero, sample from this many points that follow the monitor itself.
    """

    monitor: Callable[..., np.ndarray] = Arclength()
    nodes: int = 257
    levels: int = 129
    smoothing: int = 4
    grading: float = 0.0
    focus: int = 0

    def __post_init__(self) -> None:
        if not callable(self.monitor):
            raise SetupError(f"monitor is {self.monitor!r}. Give a function (u, gradient, volume).")
        require_count("nodes", self.nodes, 5, 10**6)
        require_count("levels", self.levels, 2, 10**5)
        require_count("smoothing", self.smoothing, 0, 10**4)
        require_count("focus", self.focus, 0, MAX_POINTS)
        require_positive("grading", self.grading, or_zero=True)


@dataclass(frozen=True)
class Fitting:
    """How the coordinate network is fitted to a mesh.

    Attributes:
        fold_weight, fold_margin: The paper's w_J and δ_J.
        carry_over: Gauss-Newton steps that refit the solution network to its earlier values
            once the coordinate has changed.
    """

    optimizer: str = "gauss-newton"
    iterations: int = 100
    batch: int = 3072
    fold_weight: float = 0.0
    fold_margin: float = 0.05
    carry_over: int = 20

    def __post_init__(self) -> None:
        require_choice("optimizer", self.optimizer, OPTIMIZERS)
        require_count("The coordinate fit's iterations", self.iterations)
        require_count("batch", self.batch, 1, MAX_POINTS)
        require_count("carry_over", self.carry_over, 0)
        require_positive("fold_weight", self.fold_weight, or_zero=True)
        require_positive("fold_margin", self.fold_margin, or_zero=True)


@dataclass(frozen=True)
class Stage:
    """Steps at one viscosity. Each stage after the first starts by rebuilding the mesh.

    Attributes:
        refit: Also fit the coordinate network to that mesh and restart the optimizer.
        blur: Smooth the initial data over this fraction of the domain.
    """

    viscosity: float
    iterations: int
    refit: bool = True
    blur: float = 0.0

    def __post_init__(self) -> None:
        require_positive("A stage's viscosity", self.viscosity)
        require_count("A stage's iterations", self.iterations)
        require_positive("blur", self.blur, or_zero=True)


def check_stages(stages: Sequence[Stage]) -> None:
    require_count("The number of stages", len(stages), most=1000)
    for before, after in pairwise(stages):
        if after.viscosity > before.viscosity:
            raise SetupError(
                f"The viscosity rises from {before.viscosity:g} to {after.viscosity:g}. "
                "List the stages from the largest viscosity to the smallest."
            )


@dataclass(frozen=True)
class Settings:
    """A whole run. `coordinate=None` leaves out lifting, and `meshing=None` the mesh.

    Attributes:
        scaled: Make outputs, residuals, conditions and the monitor dimensionless.
        periodic: The space axes along which the networks are periodic by construction.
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

    def __post_init__(self) -> None:
        check_stages(self.stages)
        require_choice("optimizer", self.optimizer, OPTIMIZERS)
        for name in ("initial_weight", "boundary_weight", "data_weight"):
            require_positive(name, getattr(self, name), or_zero=True)

    @property
    def iterations(self) -> int:
        return sum(stage.iterations for stage in self.stages)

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
        fitting = replace(
            self.fitting,
            iterations=max(1, round(self.fitting.iterations * ratio)),
            carry_over=round(self.fitting.carry_over * ratio),
        )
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
