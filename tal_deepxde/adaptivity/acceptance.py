"""The acceptance test: a training run's estimated error, against what its time slab is allowed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import NoEstimate, UnstableLinearization
from ..estimation.error import estimate_error
from ..estimation.evaluator import Evaluator
from ..estimation.growth import growth_exponent
from ..estimation.maps import CAUSES, LARGEST_LINEAR
from ..estimation.narrow import Feature
from ..estimation.slabs import SlabEstimate, ranges_of
from ..problem.scales import Scales
from ..problem.steady_scales import scales_of
from ..quantities.quantity import Quantity
from ..quantities.tolerances import demand_for, judgements
from ..training.continuation import Snapshot
from .controller import AIM
from .training_run import RunRecord, TrainingRun

_MISJUDGED = 3.0  # Scales are wrong if the solution is larger by this factor, or smaller by its square.
_MOSTLY = 0.6  # of an error
# No action can mend an error of more than this times the tolerance from what training does not see: kinks, and features
# of the data that are narrower than the second share of the unit box.
_FROM_THE_UNSEEN = 3.0
_UNSEEN_WIDTH = 5e-3
# Nor can it mend one above the first of these, if the equation amplifies errors by e to the second.
_AMPLIFIED = 1e3
_MOST_GROWTH = 20.0


@dataclass(frozen=True)
class AssessedRun:
    """A training run that has ended, with its estimated error.

    Attributes:
        snapshot: Its state when it ended. A refinement may have trained its network further since.
        estimate: None if there is none.
        error_ratio: Its error over its allowance. It is zero if nothing can be told or done, so that it is accepted.
        accurate_share, mostly_viscous: As in `Attempt`.
        error: The largest estimated error, in ranges of the outputs.
    """

    run: TrainingRun
    snapshot: Snapshot
    estimate: SlabEstimate | None
    error_ratio: float
    accurate_share: float = 0.0
    error: float = np.inf
    mostly_viscous: bool = False

    @classmethod
    def without_estimate(cls, run: TrainingRun, error_ratio: float) -> "AssessedRun":
        return cls(run, run.continuation.snapshot(), None, error_ratio)

    def restored(self) -> TrainingRun:
        """The run, with its network as it was when it was assessed."""
        self.run.continuation.restore(self.snapshot)
        return self.run

    def record(self) -> RunRecord:
        return replace(self.run.record(self.snapshot), error_ratio=self.error_ratio)


def error_ratios(total: np.ndarray, inherited: np.ndarray, tolerance: float, done: float, share: float) -> np.ndarray:
    """A slab's own error over its allowance, at each time: the largest of (total − inherited)/(allowed − inherited).

    A slab may use the whole aim for a while, but must hand on less. Half of the aim is there from the start, and the
    rest is given out evenly over the time span. Whatever it inherits, it may add some error of its own.

    Args:
        total: The error, as (times, outputs).
        inherited: Its part that comes from earlier slabs.
        done: The share of the time span that is over when the slab begins.
        share: The share that it takes.
    """
    aim = AIM * tolerance
    most_inherited = inherited.max(axis=0)
    may_add = np.maximum(aim - most_inherited, aim / 4) * max(share / (1 - done), 0.2)
    may_add = np.where(most_inherited > tolerance, most_inherited / 3, may_add)  # The tolerance is lost already.
    allowed = np.maximum(np.full((len(total), 1), aim), most_inherited + may_add)
    allowed[-1] = np.maximum(aim * (1 + done + share) / 2, most_inherited + may_add)
    ratios: np.ndarray = np.max((total - inherited) / (allowed - inherited), axis=1)
    return ratios


def _bound(estimate: SlabEstimate, ranges: np.ndarray) -> float:
    """The error with its uncertainty, in the worst output, over that output's range."""
    return float(np.max(estimate.bound / ranges))


def _has_points(run: TrainingRun, feature: Feature) -> bool:
    """Whether a narrow feature has points of its own in a run."""
    return bool(run.settings.sampling.pulses) and feature.is_a_source and feature.name == run.problem.equation.name


@dataclass
class AcceptanceTest:
    """The test that all runs of one solve must pass.

    Errors count against the outputs' ranges over the whole time span, which the early slabs can only guess.

    Attributes:
        whole: The scales of the whole time span.
        ranges: The least that those ranges will turn out to be. Each assessment may raise them.
        quantities: Those that the last slab must bring within their tolerances.
    """

    whole: Scales
    tolerance: float
    ranges: np.ndarray
    quantities: Sequence[Quantity] = ()

    @property
    def least_amplitude(self) -> np.ndarray:
        """For the scales of a later slab. An output that is nearly flat there is still judged by its whole range."""
        least: np.ndarray = self.ranges / 8
        return least

    def _expected_ranges(self, run: TrainingRun) -> np.ndarray:
        """The ranges that the data will bring. Before the last slab, that includes what outputs drive in each other."""
        given = self.whole.given_range
        if run.end == self.whole.problem.domain.end:
            return given
        return np.where(given > 0, given, self.whole.amplitude)

    def _at_rest(self, run: TrainingRun, ranges: np.ndarray) -> np.ndarray:
        """Which outputs have hardly moved yet, by their `ranges` so far."""
        at_rest: np.ndarray = ranges < self._expected_ranges(run) / 100
        return at_rest

    def ranges_for(self, run: TrainingRun, estimates: Sequence[SlabEstimate]) -> np.ndarray:
        """The ranges against which errors count, given the estimates of all slabs up to a run's."""
        ranges = np.maximum(ranges_of(estimates), self.ranges)
        return np.where(self._at_rest(run, ranges), self._expected_ranges(run), ranges)

    def has_wrong_scales(self, run: TrainingRun) -> bool:
        """Whether a run's solution so far has other sizes than the data suggested."""
        assumed = run.scales
        seen = scales_of(run.problem, None, run.values_at(assumed.sample_points))
        larger = np.any(seen.amplitude > _MISJUDGED * assumed.amplitude)
        faster = seen.rate > _MISJUDGED * assumed.rate or (seen.speed > 0 and assumed.speed == 0)
        least = self.least_amplitude if run.problem.is_later_slab else 0.0
        smaller = np.maximum(seen.amplitude, least) < assumed.amplitude / _MISJUDGED**2
        return bool(larger or faster or np.any(smaller & ~self._at_rest(run, 2 * seen.amplitude)))

    def _is_beyond_training(
        self, run: TrainingRun, evaluator: Evaluator, estimate: SlabEstimate, ranges: np.ndarray
    ) -> bool:
        """Whether the error has a cause that no action can mend."""
        unseen = estimate.caused_by("kinks")
        feature = estimate.unresolved
        if feature is not None and feature.width < _UNSEEN_WIDTH and not _has_points(run, feature):
            unseen = estimate.over_time
        if estimate.contradictions or np.max(unseen / ranges) > _FROM_THE_UNSEEN * self.tolerance:
            return True
        return bool(np.max(estimate.error / ranges) > _AMPLIFIED and growth_exponent(evaluator, True) > _MOST_GROWTH)

    def _ratio_of_distrust(
        self, runs: Sequence[TrainingRun], estimates: Sequence[SlabEstimate], ranges: np.ndarray
    ) -> float:
        """Zero, unless the last of these runs would cost the verdict: by its uncertainty, eigenvalue or quantities.

        It then has the error ratio of an error that exceeds the tolerance by the same factor.
        """
        *earlier_factors, factor = (_bound(estimate, ranges) / self.tolerance for estimate in estimates)
        if max(earlier_factors, default=0) > 1:  # The verdict is lost already.
            return 0.0
        if estimates[-1].eigenvalue is not None:
            factor = max(factor, estimates[-1].eigenvalue.relative_bound / self.tolerance)
        if self.quantities and runs[-1].end == self.whole.problem.domain.end:
            slabs = [Evaluator(run.net, run.data) for run in runs]
            factor = max([factor, *(judgement.ratio for judgement in judgements(self.quantities, slabs, estimates))])
        return factor / AIM if factor > 1 else 0.0

    def assess(self, run: TrainingRun, accepted: Sequence[AssessedRun]) -> AssessedRun:
        """Estimate the error of a run that follows the `accepted` slabs."""
        earlier = [slab.estimate for slab in accepted if slab.estimate is not None]
        if len(earlier) < len(accepted):  # The error that it inherits is not known.
            return AssessedRun.without_estimate(run, 0.0)
        snapshot = run.continuation.snapshot()
        evaluator = Evaluator(run.net, run.data)
        try:
            estimate = estimate_error(
                evaluator, demand_for(self.tolerance, self.quantities), earlier[-1] if earlier else None
            )
        except (FloatingPointError, UnstableLinearization):
            return AssessedRun(run, snapshot, None, np.inf)
        except NoEstimate:
            return AssessedRun(run, snapshot, None, 0.0)

        ranges = self.ranges_for(run, [*earlier, estimate])
        total = estimate.over_time / ranges
        by_cause = {cause: estimate.caused_by(cause) / ranges for cause in CAUSES}
        worst = total.max()
        if worst < LARGEST_LINEAR:  # The larger its error, the less a solution tells of the ranges.
            self.ranges = np.maximum(min(1 - 4 * worst, 0.8) * np.ptp(estimate.levels.extremes, axis=0), self.ranges)
        if not evaluator.has_random_features and self._is_beyond_training(run, evaluator, estimate, ranges):
            return AssessedRun(run, snapshot, estimate, 0.0, error=float(worst))

        start, end = run.problem.domain.span
        whole = self.whole.problem.domain
        done = (start - whole.start) / whole.duration
        # The aim leaves room for some uncertainty. With more, the error must be smaller still.
        margin = max(AIM * _bound(estimate, ranges) / (worst + 1e-300), 1)
        share = (end - start) / whole.duration
        ratios = error_ratios(margin * total, margin * by_cause["earlier"], self.tolerance, done, share)
        runs = [*(slab.run for slab in accepted), run]
        error_ratio = max(float(ratios.max()), self._ratio_of_distrust(runs, [*earlier, estimate], ranges))
        first_too_large = estimate.axes[-1][np.argmax(ratios > 1)]
        return AssessedRun(
            run=run,
            snapshot=snapshot,
            estimate=estimate,
            error_ratio=error_ratio,
            accurate_share=float((first_too_large - start) / (end - start)),
            error=float(worst),
            mostly_viscous=bool(by_cause["viscosity"].max() > _MOSTLY * np.max(total - by_cause["earlier"])),
        )
