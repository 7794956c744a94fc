"""How good a pass is, against what its window of time may have."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.wording import LARGEST_LINEAR
from ..errors import NoEstimate, Unsteady
from ..estimation.error import estimate_error
from ..estimation.evaluator import Evaluator
from ..estimation.growth import growth_exponent
from ..estimation.maps import CAUSES
from ..estimation.slabs import SlabEstimate, ranges_of
from ..problem.scales import Scales
from ..problem.steady_scales import scales_of
from . import strategy
from .passes import Pass

_MISJUDGED = 3.0  # an amplitude that is off by this factor
_FROM_KINKS = 3.0  # times the tolerance
_AMPLIFIED, _MOST_GROWTH = 1e3, 20.0  # an estimated error, and the logarithm of its growth


@dataclass(frozen=True)
class Judged:
    """A pass that has ended, its state then, and its estimated error if it has one."""

    passed: Pass
    snapshot: dict[str, Any]
    leg: SlabEstimate | None
    excess: float
    sound: float = 0.0
    error: float = np.inf
    viscous: bool = False

    def restored(self) -> Pass:
        self.passed.continuation.restore(self.snapshot)
        return self.passed

    def get_state(self) -> dict[str, Any]:
        return self.passed.get_state(self.snapshot) | {"excess": self.excess}


@dataclass
class Judge:
    """`whole` holds the scales of the whole time span."""

    whole: Scales
    tolerance: float
    ranges: np.ndarray  # the least that the outputs' ranges will turn out to be

    def _expected(self, passed: Pass) -> np.ndarray:
        """The ranges that the data will bring. Before the end, that includes what the outputs drive in each other."""
        given = self.whole.given_range
        return (
            given if passed.end == self.whole.problem.domain.end else np.where(given > 0, given, self.whole.amplitude)
        )

    def _quiet(self, passed: Pass, ranges: np.ndarray) -> np.ndarray:
        """The outputs in which nothing has happened yet."""
        return ranges < self._expected(passed) / 100

    @property
    def least_amplitude(self) -> np.ndarray:
        """In a later window. An output that is nearly flat there is still judged by its whole range."""
        return self.ranges / 8

    def has_wrong_scales(self, passed: Pass) -> bool:
        """Whether its solution so far has other sizes than the data suggested."""
        assumed, found = passed.scales, scales_of(passed.problem, None, passed.seen())
        larger = np.r_[found.amplitude, found.rate] > _MISJUDGED * np.r_[assumed.amplitude, assumed.rate]
        larger[-1] |= found.speed > 0 == assumed.speed
        least = self.least_amplitude if passed.problem.is_later_slab else 0.0
        smaller = np.maximum(found.amplitude, least) < assumed.amplitude / _MISJUDGED**2
        return bool(larger.any() or np.any(smaller & ~self._quiet(passed, 2 * found.amplitude)))

    def __call__(self, passed: Pass, before: list[Any]) -> Judged:
        """`before` holds the earlier windows' legs."""
        snapshot = passed.continuation.snapshot()
        if None in before:
            return Judged(passed, snapshot, None, 0.0)
        try:
            found = estimate_error(probe := Evaluator(passed.net, passed.data), before[-1] if before else None)
        except (FloatingPointError, Unsteady):
            return Judged(passed, snapshot, None, np.inf)
        except NoEstimate:
            return Judged(passed, snapshot, None, 0.0)
        ranges = np.maximum(ranges_of([*before, found]), self.ranges)
        ranges = np.where(self._quiet(passed, ranges), self._expected(passed), ranges)
        if (worst := np.max(found.over_time / ranges)) < LARGEST_LINEAR:  # The worse it is, the less it tells.
            self.ranges = np.maximum(min(1 - 4 * worst, 0.8) * np.ptp(found.extremes, axis=0), self.ranges)
        if self._hopeless(probe, found, ranges):
            return Judged(passed, snapshot, found, 0.0)
        (start, end), domain = passed.problem.domain.span, self.whole.problem.domain
        errors = found.over_time / ranges, found.causes[CAUSES.index("earlier")] / ranges
        place = (start - domain.start) / domain.duration, (end - start) / domain.duration
        excess = strategy.excess(*errors, self.tolerance, *place)
        sound = (found.axes[-1][np.argmax(excess > 1)] - start) / (end - start)
        viscous = np.max(found.causes[CAUSES.index("viscosity")] / ranges) > 0.6 * np.max(errors[0] - errors[1])
        return Judged(passed, snapshot, found, float(excess.max()), float(sound), float(errors[0].max()), bool(viscous))

    def _hopeless(self, probe: Evaluator, found: SlabEstimate, ranges: np.ndarray) -> bool:
        """Whether no move can mend the error: training does not see kinks, nor reach an accuracy of e⁻²⁰."""
        from_kinks = found.causes[CAUSES.index("kinks")] / ranges
        amplified = np.max(found.over_time / ranges) > _AMPLIFIED and growth_exponent(probe, True) > _MOST_GROWTH
        return bool(amplified or from_kinks.max() > _FROM_KINKS * self.tolerance)
