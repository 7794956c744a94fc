"""Further starts of a fit, while its best optimum is in doubt. Positions are as in `trust_region.py`."""

from dataclasses import dataclass, field

import numpy as np

from .misfits import GROSS_MISFIT
from .trust_region import LARGEST_RADIUS

_SHIFT = 1.1  # from the user's guess to another start: a factor of three
_SAME = 0.05  # Positions that are closer than this are the same.
_USUAL_PATTERN = 0.02  # of the range. A misfit that neighbouring observations share is usual below this.


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where one start has led.

    Attributes:
        errors: The standard errors of the position.
        count: The number of observations.
        pattern: The largest misfit that neighbouring observations share, against the range.
        solved: Whether the equation was solved to the tolerance there.
    """

    position: np.ndarray
    errors: np.ndarray
    deviance: float
    count: int
    pattern: float
    solved: bool

    @property
    def doubtful(self) -> bool:
        """Whether an unknown has run off to where it has no effect, or the misfit has a pattern."""
        return not (np.max(self.errors) < LARGEST_RADIUS and self.pattern < _USUAL_PATTERN)

    def is_apart_from(self, other: "Optimum") -> bool:
        """Whether some entry differs by more than three standard errors."""
        least = np.maximum(3 * np.minimum(self.errors, other.errors), _SAME)
        return bool(np.any(np.abs(self.position - other.position) > least))

    def is_about_as_good_as(self, other: "Optimum") -> bool:
        """Whether its misfits are at most about a tenth larger."""
        return self.deviance < other.deviance + max(0.2 * self.count, 6)


@dataclass
class Multistart:
    """The optima that have been found, and the rule for the next start.

    Attributes:
        guess: The position of the user's own start.
    """

    guess: np.ndarray
    optima: list[Optimum] = field(default_factory=list)

    @property
    def best(self) -> Optimum:
        """That with the least deviance, among those at which the equation was solved if there are any."""
        return min(self.optima, key=lambda optimum: (not optimum.solved, optimum.deviance))

    @property
    def rival(self) -> Optimum | None:
        """Another solution of the fit that is about as good as the best, if one was found."""
        for optimum in self.optima:
            if optimum.solved and optimum.is_about_as_good_as(self.best) and optimum.is_apart_from(self.best):
                return optimum
        return None

    def _best_is_confirmed(self) -> bool:
        """Whether another start did about as well. A gross misfit is worth every start all the same.

        Where no front reaches a sensor, all positions are equally bad. So a pattern is confirmed only by the same one.
        """
        best = self.best
        if not best.pattern < GROSS_MISFIT:
            return False
        others = [optimum for optimum in self.optima if optimum is not best and optimum.is_about_as_good_as(best)]
        if best.pattern < _USUAL_PATTERN:
            return bool(others)
        return any(np.abs(other.position - best.position).max() < _SAME for other in others)

    def next_start(self) -> np.ndarray | None:
        """The position to start from next, or None if the best optimum is to be kept.

        Smaller values come first, as too much diffusion or exchange hides the effect of the other unknowns. But if the
        first fit has hardly moved, larger ones may bring a front to the sensors.
        """
        if not self.best.doubtful or self._best_is_confirmed():
            return None
        away_from_the_first = np.clip(self.guess - self.optima[0].position, -_SHIFT, _SHIFT)
        shifts: list[np.ndarray | float] = [_SHIFT, -_SHIFT]
        if np.abs(away_from_the_first).max() > _SAME:
            shifts = [-_SHIFT, away_from_the_first, _SHIFT]
        if len(self.optima) > len(shifts):
            return None
        start: np.ndarray = self.guess + shifts[len(self.optima) - 1]
        return start
