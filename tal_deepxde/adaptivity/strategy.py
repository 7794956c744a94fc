"""A strategy: the parts of the adaptive loop that differ between kinds of problem. `choose_strategy` picks them."""

from collections.abc import Callable
from dataclasses import dataclass

from ..problem.problem import Problem
from ..problem.scales import Scales
from ..quantities.quantity import Quantity
from ..settings import Settings
from .controller import Controller
from .guesses import Guess
from .slab_lengths import SlabLengths


@dataclass(frozen=True)
class Strategy:
    """How one problem is solved.

    Attributes:
        settings_for: Gives the settings of a run from new weights, for the scales of its time slab. They name its
            sampler and its feature maps.
        controller: Decides what follows each run.
        slab_lengths: Says how long the time slabs are.
        spare_steps: The most steps that a run from new weights may take beyond those planned.
        guess: Where such a run starts.
        for_features: Gives the problem for random features, or None if they may not take over.
        begins_with_features: Whether they do so at once, if they may, and not only after a run has failed.
    """

    settings_for: Callable[[Scales], Settings]
    controller: Controller
    slab_lengths: SlabLengths
    spare_steps: float
    guess: Guess
    for_features: Callable[[], Problem | None]
    begins_with_features: bool


@dataclass(frozen=True)
class Goal:
    """What the user asks of a solve.

    Attributes:
        max_work: The limit on work. With zero, one training run is made and accepted.
        until_converged: Whether a stage ends when it has converged, and not after its planned steps.
        quantities: Those whose tolerances must be met too, at the final time.
    """

    tolerance: float
    max_work: float
    until_converged: bool
    quantities: tuple[Quantity, ...] = ()
