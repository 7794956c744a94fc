"""What a call of `solve` asks for, and the plan that follows from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ..adaptivity.budget import MAX_WORK
from ..adaptivity.guesses import Guess
from ..adaptivity.strategy import Goal
from ..errors import SetupError
from ..nn.lifted import LiftedFNN, chosen_seed
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.viscosity import Viscosity
from ..settings import Settings
from .recipe import recipe
from .subdomains import with_subdomains


@dataclass(frozen=True)
class Plan:
    """How a solve begins. A checkpoint may replace it with its own.

    Attributes:
        settings: Those of the first training run.
        default: What they would be without the caller's changes.
    """

    settings: Settings
    default: Settings
    seed: int
    dtype: str
    goal: Goal


@dataclass(frozen=True)
class Request:
    """The arguments of `solve` that say how to train, as they were given.

    Attributes:
        net: The caller's `LiftedFNN`. If there is one, no other is made.
        in_float64: Reads the problem again, as it is written and in that type, or gives None if it cannot be.
    """

    viscosity: Viscosity
    tolerance: float
    max_work: float | None
    settings: Settings | Callable[[Settings], Settings] | None
    seed: int | None
    iterations: int | None
    net: LiftedFNN | None
    subdomains: int | Sequence[int] | None = None
    guess: Guess = field(default_factory=Guess)
    in_float64: Callable[[], Problem | None] = lambda: None

    def __post_init__(self) -> None:
        if self.subdomains is not None and (self.net is not None or isinstance(self.settings, Settings)):
            raise SetupError(
                f"subdomains is {self.subdomains!r}, but a LiftedFNN or whole Settings say what the network is. "
                "Leave out one of them."
            )

    def plan(self, scales: Scales) -> Plan:
        """Steps that the caller has counted are kept to. Whole settings, or another optimizer, also make one run."""
        seed = chosen_seed(self.seed)
        if isinstance(self.settings, Settings):
            default = Settings(self.settings.stages)
            settings = self.settings
        else:
            default = self._default(scales)
            settings = self._edited(default)
        counted = isinstance(self.settings, Settings) or self.iterations is not None
        if counted or settings.optimizer != "gauss-newton":
            goal = Goal(self.tolerance, max_work=0.0, until_converged=False)
        else:
            default_stages = settings.stages == default.stages
            default_limit = MAX_WORK if default_stages else 0.0
            goal = Goal(self.tolerance, default_limit if self.max_work is None else self.max_work, default_stages)
        if not isinstance(self.settings, Settings):
            settings = self.guess.settings(settings, scales)
        if self.iterations is not None:
            settings = settings.with_iterations(self.iterations)
        return Plan(settings, default, seed, scales.problem.dtype, goal)

    def settings_for(self, scales: Scales) -> Settings:
        """Those of a later run from new weights."""
        return self._edited(self._default(scales))

    def keeps_the_defaults(self, scales: Scales) -> bool:
        """Whether the caller's `settings` change nothing."""
        if not callable(self.settings):
            return self.settings is None
        default = self._default(scales)
        return self.settings(default) == default

    def _edited(self, default: Settings) -> Settings:
        return self.settings(default) if callable(self.settings) else default

    def _default(self, scales: Scales) -> Settings:
        settings = recipe(scales, self.viscosity, self.tolerance)
        if self.net is not None:
            return settings
        return with_subdomains(settings, scales, self.subdomains)
