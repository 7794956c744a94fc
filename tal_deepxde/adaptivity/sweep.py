"""A sweep of random features over the time span: the error that each slab may add, and the plan for the next sweep.

What the slabs' errors come to in the end depends on the equation: it may forget them, add them up or amplify them. One
sweep shows that, and the next one allows for it. This is the global error control of ODE solvers.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..estimation.maps import LARGEST_LINEAR
from .controller import AIM

LEAST_LOCAL_TOLERANCE = 1e-9
LOST = 0.05  # With an error above this, a sweep has lost the solution.
FOR_A_SWEEP = 0.8  # the share of the work left that a further sweep may be expected to take
_CHEAP = 0.25  # A sweep that is lost is given up, if all of it would cost under this share of the work left.
_EARLY = 0.1  # A sweep has hardly begun while it has spent under this share of the work that is left.
_OUT_OF_REACH = 3.0  # If a slab has added so many times the planned error, a further sweep would do no better.
# A sweep that is planned against growth may cost so many times the last, as its early slabs are held near the rounding.
_REPLANNED_COST = 2.0
_FACTORS = 0.01, 0.5  # the range of the factor on all local tolerances from one sweep to the next
_COST_POWER = -0.5  # A sweep's cost goes with its local tolerances to about this power.
_AMPLIFIED = 30.0  # Errors have grown if the last is so many times the largest that a slab was to add.
_SLABS_SHARE = 1 / 8  # of the aim, to which one slab's error may then grow


class Outcome(NamedTuple):
    """What a sweep has come to so far.

    Attributes:
        ends: The time at which each accepted slab ends.
        bounds: The error of each with its uncertainty, in ranges of the worst output.
        excess: The largest of those over the tolerance, or a quantity's error over its own if that is more.
        most_of_the_plan: The most that a slab has added, over what was planned for it.
        done: The share of the time span that they cover.
        work: What they took.
    """

    ends: list[float]
    bounds: np.ndarray
    excess: float
    most_of_the_plan: float
    done: float
    work: float

    def shortfall(self, tolerance: float) -> tuple[float, float]:
        """A key by which the better of two whole sweeps sorts first.

        That is the one with the smaller error. Errors too large to be estimated count as equal, and then it is the one
        that stays within the tolerance for longer.
        """
        accurate_slabs = int(np.sum(np.maximum.accumulate(self.bounds) <= tolerance))
        accurate_until = self.ends[accurate_slabs - 1] if accurate_slabs else -math.inf
        return min(self.excess, max(LARGEST_LINEAR / tolerance, 2.0)), -accurate_until


class Decision(NamedTuple):
    """The sweep that is to replace the present one, if any, and whether only the limit on work has ruled one out."""

    following: "Sweep | None"
    limited: bool = False


@dataclass(frozen=True)
class Sweep:
    """One march over the time span. Errors are in ranges of the outputs.

    Attributes:
        times: Increasing times, between which the plan is interpolated.
        planned: The error that a slab which begins at each should add at most.
        work_before: The work of the whole solve when it began.
        kept_splits: The number of first splits that are never undone.
        relaxation: The factor on the plan for the slab under way. It is above one while the plan is out of reach.
        number: How many sweeps have come before it.
    """

    times: list[float]
    planned: list[float]
    work_before: float
    kept_splits: int
    relaxation: float = 1.0
    number: int = 0

    def planned_at(self, time: float) -> float:
        return float(np.exp(np.interp(time, self.times, np.log(self.planned))))

    def scaled(self, excess: float, affordable_growth: float) -> "Sweep | None":
        """The next plan, if this one in full would leave `excess` times the tolerance. None if it gains little.

        Args:
            affordable_growth: The factor by which a sweep may cost more than this one.
        """
        factor = max(float(np.clip(AIM / excess, *_FACTORS)), affordable_growth ** (1 / _COST_POWER))
        if factor > _FACTORS[1]:
            return None
        return self._with_plan(self.times, factor * np.array(self.planned))

    def has_amplified(self, errors: np.ndarray) -> bool:
        """Whether the errors at the ends of its slabs have grown far beyond what those were to add."""
        return bool(errors.max() > _AMPLIFIED * max(self.planned))

    def against_growth(self, ends: list[float], errors: np.ndarray, tolerance: float) -> "Sweep":
        """The plan in which each slab's error grows to the same share of the tolerance, if it grows as these did.

        Early slabs are then stricter than before, and late ones looser.
        """
        so_far = np.maximum.accumulate(errors)
        return self._with_plan(ends, _SLABS_SHARE * AIM * tolerance * so_far / so_far[-1])

    def _with_plan(self, times: list[float], planned: np.ndarray) -> "Sweep":
        """The sweep after this one."""
        attainable = np.maximum(planned, LEAST_LOCAL_TOLERANCE)
        return replace(self, times=times, planned=attainable.tolist(), relaxation=1.0, number=self.number + 1)

    def _could_be_bettered(self, outcome: Outcome) -> bool:
        is_at_the_rounding = min(self.planned) <= LEAST_LOCAL_TOLERANCE
        return outcome.excess > 1 and not is_at_the_rounding and outcome.most_of_the_plan <= _OUT_OF_REACH

    def decide(self, outcome: Outcome, work_left: float, tolerance: float) -> Decision:
        """Whether a stricter sweep should take this one's place, after a slab has been accepted."""
        if not self._could_be_bettered(outcome):
            return Decision(None)
        cost = outcome.work / outcome.done
        affordable_growth = FOR_A_SWEEP * max(work_left, 1e-9) / cost
        if outcome.done == 1:
            can_be_replanned = outcome.bounds.max() < LARGEST_LINEAR and affordable_growth > _REPLANNED_COST
            if can_be_replanned and self.has_amplified(outcome.bounds):
                return Decision(self.against_growth(outcome.ends, outcome.bounds, tolerance))
        elif cost <= _CHEAP * work_left:
            if outcome.bounds.max() < LOST:
                return Decision(None)
        elif self.number == 0 and outcome.work < _EARLY * work_left:
            # A dear sweep leaves no work for a better one, so the first is given up if it misses the tolerance early
            # on. The first moments are often the dearest, so they tell little of the next one's cost.
            affordable_growth = math.inf
        else:
            return Decision(None)
        following = self.scaled(outcome.excess / float(np.clip(outcome.most_of_the_plan, 1e-3, 1)), affordable_growth)
        return Decision(following, limited=following is None)
