"""What a course is to reach, and what it has noted so far."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..problem.scales import Scales
from ..settings import Settings


@dataclass(frozen=True)
class Goal:
    """What the caller asked for.

    Attributes:
        settings_for: The settings of a pass from new weights.
        own_net: The caller's network is the one to train, so there is no other.
        converging: Stages end when they have converged, and not after their `iterations`.
    """

    tolerance: float
    max_work: float
    settings_for: Callable[[Scales], Settings]
    own_net: bool
    converging: bool


@dataclass
class Books:
    """The part of a course's state that is plain numbers.

    Attributes:
        move, width: As in `strategy.Outcome`, for the pass under way.
        work: Of the passes before the one under way.
        ranges: The least that the outputs' ranges will turn out to be.
        guesses: The unknowns' first values.
    """

    ranges: list[float]
    guesses: list[Any] = field(default_factory=list)
    begun: bool = False
    ended: bool = False
    move: str = "start"
    width: int = 0
    rescalings: int = 0
    passes: int = 1
    work: float = 0.0
    work_before_window: float = 0.0
    first_step: int = 0
