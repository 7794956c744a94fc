"""The settings of a continuation: its stages, and the fit of the coordinate network between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NotRequired, TypedDict

from ..errors import MAX_POINTS, SetupError, require_choice, require_count, require_positive

OPTIMIZERS = ("gauss-newton", "soap")


@dataclass(frozen=True)
class Fitting:
    """How the coordinate network is fitted to a mesh.

    Attributes:
        optimizer: "gauss-newton" or "soap".
        iterations: The steps of each fit.
        batch: The mesh nodes in each step.
        fold_weight: The paper's w_J, the weight of the penalty on a small Jacobian determinant.
        fold_margin: The paper's δ_J, the determinant below which that penalty acts.
        target: What it is fitted to. With "mesh" that is the mesh's coordinate at its own nodes, and with "grid" the
            same on a uniform grid, which needs an interval. With "solution" it is the leading principal components of
            the previous stage's solution. On a plane those are far steeper than the mesh's coordinate.

    Example:
        >>> from tal_deepxde.settings import Fitting
        >>> Fitting(iterations=200, fold_weight=0.1).target
        'mesh'
    """

    optimizer: str = "gauss-newton"
    iterations: int = 100
    batch: int = 3072
    fold_weight: float = 0.0
    fold_margin: float = 0.05
    target: str = "mesh"

    def __post_init__(self) -> None:
        require_choice("optimizer", self.optimizer, OPTIMIZERS)
        require_count("The coordinate fit's iterations", self.iterations)
        require_choice("target", self.target, ("mesh", "grid", "solution"))
        require_count("batch", self.batch, 1, MAX_POINTS)
        require_positive("fold_weight", self.fold_weight, or_zero=True)
        require_positive("fold_margin", self.fold_margin, or_zero=True)


@dataclass(frozen=True)
class Stage:
    """Training steps at one viscosity. Each stage after the first begins by adapting the points to the solution.

    Attributes:
        viscosity: Its value in this stage.
        iterations: The number of steps.
        refit: Also fit the coordinate network to the new mesh, and restart the optimizer.
        blur: Smooth the initial data over this fraction of the domain.
        ramp: Smooth jumps in the boundary values over this fraction of the time span. A value that disagrees with
            the initial data is such a jump.
        softness: Let a coefficient or a source that jumps at some value of the outputs, as a heat capacity does at a
            melting point, turn over about this fraction of their range. Only Gauss-Newton heeds it.
        data_factor: A factor on the weight of observations that are weighted by their noise.
        warm: Whether the network is trained already, although this stage is the first. The points then adapt to it.

    Example:
        >>> from tal_deepxde.settings import Stage
        >>> stages = (Stage(0.02, 20, blur=0.01), Stage(0.005, 40))
        >>> sum(stage.iterations for stage in stages)
        60
    """

    viscosity: float
    iterations: int
    refit: bool = True
    blur: float = 0.0
    ramp: float = 0.0
    softness: float = 0.0
    data_factor: float = 1.0
    warm: bool = False

    def __post_init__(self) -> None:
        require_positive("data_factor", self.data_factor)
        require_positive("A stage's viscosity", self.viscosity)
        require_count("A stage's iterations", self.iterations)
        require_positive("blur", self.blur, or_zero=True)
        require_positive("ramp", self.ramp, or_zero=True)
        require_positive("softness", self.softness, or_zero=True)


class StageRecord(TypedDict):
    """What happened in one stage. Models, checkpoints and results store it under these keys."""

    viscosity: float
    retries: int
    fit_error: NotRequired[float]  # the root mean square misfit of the coordinate network, if it was fitted
    folded_share: NotRequired[float]  # the share of the mesh's nodes at which its Jacobian is not positive
    first_loss: NotRequired[float]
    step: NotRequired[int]  # at its end, as are the next two
    loss: NotRequired[float]
    change: NotRequired[float | None]  # the solution's mean change over the stage, in amplitudes


def check_stages(stages: Sequence[Stage]) -> None:
    """Raise a `SetupError` unless there are stages, and their viscosity never rises."""
    require_count("The number of stages", len(stages), most=1000)
    for before, after in pairwise(stages):
        if after.viscosity > before.viscosity:
            raise SetupError(
                f"The viscosity rises from {before.viscosity:g} to {after.viscosity:g}. "
                "List the stages from the largest viscosity to the smallest."
            )
