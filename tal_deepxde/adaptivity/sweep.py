"""A sweep of random features over the time span: the error that each slab may add, and the plan for the next sweep.

What the slabs' errors come to in the end depends on the equation: it may forget them, add them up or amplify them. One
sweep shows that, and the next one allows for it. This is the global error control of ODE solvers.
"""

from dataclasses import dataclass, replace

import numpy as np

from .controller import AIM

LEAST_LOCAL_TOLERANCE = 1e-9
_FACTORS = 0.01, 0.5  # the range of the factor on all local tolerances from one sweep to the next
_COST_POWER = -0.5  # A sweep's cost goes with its local tolerances to about this power.
_AMPLIFIED = 30.0  # Errors have grown if the last is so many times the largest that a slab was to add.
_SLABS_SHARE = 1 / 8  # of the aim, to which one slab's error may then grow


@dataclass(frozen=True)
class Sweep:
    """One march over the time span. Errors are in ranges of the outputs.

    Attributes:
        times: Increasing times, between which the plan is interpolated.
        planned: The error that a slab which begins at each should add at most.
        work_before: The work of the whole solve when it began.
        kept_splits: The number of first splits that are never undone.
        relaxation: The factor on the plan for the slab under way. It is above one while the plan is out of reach.
    """

    times: list[float]
    planned: list[float]
    work_before: float
    kept_splits: int
    relaxation: float = 1.0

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
        return replace(
            self, planned=[max(factor * error, LEAST_LOCAL_TOLERANCE) for error in self.planned], relaxation=1.0
        )

    def has_amplified(self, errors: np.ndarray) -> bool:
        """Whether the errors at the ends of its slabs have grown far beyond what those were to add."""
        return bool(errors.max() > _AMPLIFIED * max(self.planned))

    def against_growth(self, ends: list[float], errors: np.ndarray, tolerance: float) -> "Sweep":
        """The plan in which each slab's error grows to the same share of the tolerance, if it grows as these did.

        Early slabs are then stricter than before, and late ones looser.
        """
        so_far = np.maximum.accumulate(errors)
        planned = np.maximum(_SLABS_SHARE * AIM * tolerance * so_far / so_far[-1], LEAST_LOCAL_TOLERANCE)
        return replace(self, times=ends, planned=planned.tolist(), relaxation=1.0)
