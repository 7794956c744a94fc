"""The stages of a continuation and its coordinate fits, as values."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ..errors import MAX_POINTS, SetupError, require_choice, require_count, require_positive

OPTIMIZERS = ("gauss-newton", "soap")


@dataclass(frozen=True)
class Fitting:
    """How the coordinate network is fitted to a mesh.

    Attributes:
        fold_weight, fold_margin: The paper's w_J and δ_J.
        target: The "mesh"'s own coordinate, or the leading components of the previous stage's "solution". On a
            plane those are far steeper than the mesh's coordinate.
        carry_over: Has no effect. Refitting the solution to a new coordinate gains nothing.
    """

    optimizer: str = "gauss-newton"
    iterations: int = 100
    batch: int = 3072
    fold_weight: float = 0.0
    fold_margin: float = 0.05
    carry_over: int = 0
    target: str = "mesh"

    def __post_init__(self) -> None:
        require_choice("optimizer", self.optimizer, OPTIMIZERS)
        require_count("The coordinate fit's iterations", self.iterations)
        require_choice("target", self.target, ("mesh", "solution"))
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
        ramp: Smooth jumps in the values on the sides over this fraction of the time span. A value that
            disagrees with the initial data is such a jump.
        softness: Let a coefficient or a source that jumps at some value of the outputs, as a heat capacity does at a
            melting point, turn over about this fraction of their range. Only Gauss-Newton heeds it.
    """

    viscosity: float
    iterations: int
    refit: bool = True
    blur: float = 0.0
    ramp: float = 0.0
    softness: float = 0.0

    def __post_init__(self) -> None:
        require_positive("A stage's viscosity", self.viscosity)
        require_count("A stage's iterations", self.iterations)
        require_positive("blur", self.blur, or_zero=True)
        require_positive("ramp", self.ramp, or_zero=True)
        require_positive("softness", self.softness, or_zero=True)


def check_stages(stages: Sequence[Stage]) -> None:
    require_count("The number of stages", len(stages), most=1000)
    for before, after in pairwise(stages):
        if after.viscosity > before.viscosity:
            raise SetupError(
                f"The viscosity rises from {before.viscosity:g} to {after.viscosity:g}. "
                "List the stages from the largest viscosity to the smallest."
            )
