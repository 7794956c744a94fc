"""The adaptive loop for random features: sweeps over the time span, each with a smaller error allowed on a slab.

Within a sweep every slab hands its subdomains and its length on to the next. So the cost grows in proportion to the
span. A problem that cannot be cut into slabs is one slab, and needs one sweep.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..backend import dde
from ..errors import TrainingError
from ..estimation.maps import LARGEST_LINEAR
from ..estimation.slabs import SlabEstimate, ranges_of
from ..geometry.partition import MAX_SUBDOMAINS, Split, grid_splits
from ..nn.architecture import Architecture
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..settings import Settings, Stage
from ..training.feature_sampling import feature_sampling
from .acceptance import AssessedRun
from .adaptive_solver import AdaptiveSolver
from .budget import work_of_features
from .controller import AIM, Action, Attempt
from .equidistribution import Resolution, equidistributed
from .slab_lengths import slab_end
from .state import SlabState, WholeSweep
from .sweep import FOR_A_SWEEP, LOST, Outcome, Sweep
from .training_run import TrainingRun

_FREQUENCIES = {2: 55, 3: 61}  # in a subdomain, by the number of columns. They match polynomials of degree 13 and 7.
_SUBDOMAINS_PER_WAVE = 2.0  # of the data, at first
_FIRST_SLABS = 8  # into which the span is cut at first
_MOST_WEIGHTS = 60_000  # The estimate then takes some GB.

_FIRST_LOCAL_TOLERANCE = 5e-3  # the error that a slab of the first sweep may add
_GROWTH_POWER = 2.0  # A run's cost goes with its number of subdomains to at most this power.
_TARGET = 0.6  # of the local tolerance, at which the next run aims
_HELPED = 0.6  # Further runs on a slab have helped if the last two have left at most this share of the error.
_WRONG = LARGEST_LINEAR  # A slab that adds so much has lost the solution.
_MOST_RUNS = 16  # on one slab
# A sweep may spend this share of its work at once, as the first moments are often the hardest, and the rest evenly.
_HEAD_START = 0.25
_RELAXATION = 1.5  # the factor on the local tolerance after each slab that ends beyond that
_LEAST_SLABS = 12  # that the work which is left must still pay for, unless fewer are needed
_SHORTEST = 1e-5  # of the span


def _first_splits(scales: Scales) -> tuple[Split, ...]:
    """A grid in space with at least two subdomains along each axis, and more where the data are wavy."""
    problem = scales.problem
    counts = np.ceil(_SUBDOMAINS_PER_WAVE * scales.shortest_waves).clip(min=2)
    excess = max(counts.prod() / 64, 1) ** (1 / len(counts))
    return grid_splits([*np.ceil(counts / excess).clip(min=2).astype(int), *[1] * (not problem.domain.steady)])


def _halving_periodic_axes(splits: Sequence[Split], problem: Problem) -> int:
    """The number of first splits that keep two subdomains along each periodic axis, as a bump must not meet itself."""
    return max((index + 1 for index, split in enumerate(splits) if split.axis in problem.periodic), default=0)


@dataclass(frozen=True)
class FeatureSweeps:
    """The loop, for a solver whose strategy has a problem for random features.

    A run's error ratio here is the error that it adds, over the one that the sweep has planned.
    """

    solver: AdaptiveSolver

    @property
    def _sweep(self) -> Sweep:
        assert self.solver.state.sweep is not None
        return self.solver.state.sweep

    @property
    def _planned(self) -> float:
        """The error that the sweep has planned for the slab under way."""
        return self._sweep.planned_at(self.solver.slab_start)

    @property
    def _local_tolerance(self) -> float:
        """The error that this slab may add."""
        return min(self._sweep.relaxation * self._planned, max(_WRONG / 4, self._planned))

    def _added_by(self, slab: AssessedRun) -> float:
        """The error that an accepted slab has added."""
        return slab.error_ratio * self._sweep.planned_at(slab.run.problem.domain.start)

    @property
    def _in_slabs(self) -> bool:
        return self.solver.strategy.controller.can_shorten

    def _share_done(self, time: float) -> float:
        domain = self.solver.problem.domain
        return (time - domain.start) / domain.duration if self._in_slabs else 1.0

    def _network(self, splits: Sequence[Split]) -> Architecture:
        return Architecture(splits=tuple(splits), random_features=_FREQUENCIES[self.solver.problem.domain.columns])

    def _cost(self, splits: Sequence[Split]) -> float:
        return work_of_features(self.solver.problem, self._network(splits))

    def _end_of_slab(self, splits: Sequence[Split], length: float) -> float:
        """Where a slab of about this length should end.

        The slabs must get to the end, but while work is plenty the present ones may be far shorter than the rest.
        """
        solver = self.solver
        if not self._in_slabs:
            return solver.first.end
        runs = solver.budget.left / self._cost(splits)
        length = max(length, _SHORTEST * solver.problem.domain.duration)
        return slab_end(solver.slab_start, length, [solver.first.end], runs * max(runs / 2, 1))

    def _end_of_retry(self, resolution: Resolution, last: TrainingRun) -> float:
        """Where another run on the slab under way should end. However little work is left, it is not made longer."""
        length = last.problem.domain.duration * min(resolution.length_factor, 1)
        return min(self._end_of_slab(resolution.splits, length), last.end)

    def _begin(self, splits: Sequence[Split], length: float, earlier: TrainingRun) -> None:
        """Begin the first run on the next slab."""
        self._begin_until(splits, self._end_of_slab(splits, length), earlier)

    def _begin_until(self, splits: Sequence[Split], end: float, earlier: TrainingRun) -> None:
        """Begin a run up to `end`, with the scales that an earlier run's values give."""
        solver = self.solver
        network = self._network(splits)

        def settings_for(problem: Problem) -> Settings:
            stage = Stage(solver.viscosity.target, 1, refit=False)
            sampling = feature_sampling(problem, network)
            return Settings((stage,), network, None, sampling, None, periodic=problem.periodic)

        solver.begin_with_features(end, settings_for, earlier)

    def _begin_sweep(self, sweep: Sweep, splits: Sequence[Split], length: float, earlier: TrainingRun) -> None:
        solver = self.solver
        solver.state.sweep = replace(sweep, work_before=solver.work)
        solver.state.accepted = []
        solver.state.slab = SlabState(work_before=solver.work)
        self._begin(splits, length, earlier)

    def take_over(self, earlier: TrainingRun) -> None:
        """Begin the first sweep, in place of a run with trained layers."""
        solver = self.solver
        domain = solver.problem.domain
        aim = AIM * solver.goal.tolerance
        planned = max(aim, _FIRST_LOCAL_TOLERANCE) if self._in_slabs else aim
        splits = _first_splits(solver.first.scales)
        sweep = Sweep([domain.start], [planned], solver.work, _halving_periodic_axes(splits, solver.problem))
        self._begin_sweep(sweep, splits, domain.duration / _FIRST_SLABS, earlier)

    def _own_error(self, assessed: AssessedRun) -> float:
        """The error that a run adds, in ranges of the outputs. On the only slab, it is what the verdict will see."""
        solver = self.solver
        if not self._in_slabs:
            return assessed.error_ratio * AIM * solver.goal.tolerance
        if assessed.estimate is None or assessed.estimate.origins is None:
            return math.inf if assessed.error_ratio else 0.0
        ranges = solver.state.acceptance.ranges_for(assessed.run, [*(solver.estimates or ()), assessed.estimate])
        return float(np.max(assessed.estimate.origins.bound / ranges))

    def _is_ahead_of_its_work(self) -> bool:
        """Whether the sweep has spent more than it may have by the start of this slab."""
        solver = self.solver
        if not self._in_slabs:
            return False
        spent = solver.work - self._sweep.work_before
        share = _HEAD_START + (0.9 - _HEAD_START) * self._share_done(solver.slab_start)
        return spent > share * (spent + solver.budget.left)

    def _most_subdomains(self, splits: Sequence[Split], length: float) -> int:
        """How many subdomains may be added to these, for the memory and for the work that is left."""
        solver = self.solver
        problem = solver.problem
        if self._is_ahead_of_its_work():
            return 0
        runs = min(_LEAST_SLABS, math.ceil((solver.first.end - solver.slab_start) / length)) if self._in_slabs else 1
        width = problem.outputs * (2 * self._network(splits).random_features + 1)
        room = min(MAX_SUBDOMAINS, _MOST_WEIGHTS // width) - len(splits) - 1
        added = max(min(room, len(splits) + 1), 0)
        affordable_growth = (max(solver.budget.left, 0) / (runs * self._cost(splits))) ** (1 / _GROWTH_POWER) - 1
        added = max(min(added, math.floor(affordable_growth * (len(splits) + 1))), 0)
        solver.state.limited |= not added
        return added

    def _resolution_after(self, assessed: AssessedRun, own_error: float) -> Resolution:
        """That for the next run, after one that has added this error."""
        splits = assessed.run.net.architecture.splits
        origins = None if assessed.estimate is None else assessed.estimate.origins
        if origins is None:
            return Resolution(splits, 0.5 if own_error else 1.0)
        ratio = own_error / (_TARGET * self._local_tolerance)
        most = self._most_subdomains(splits, assessed.run.problem.domain.duration)
        return equidistributed(splits, origins, ratio, self._in_slabs, self._sweep.kept_splits, most)

    def _bounds(self, estimates: Sequence[SlabEstimate]) -> np.ndarray:
        """The error of each accepted slab with its uncertainty, in ranges of the worst output."""
        state = self.solver.state
        ranges = state.acceptance.ranges_for(state.accepted[-1].run, estimates)
        return np.array([np.max(estimate.bound / ranges) for estimate in estimates])

    def _next_length(self, last: TrainingRun, resolution: Resolution) -> float:
        """The length of the slab after this run's.

        Over a long slab, least squares drifts towards states that are easier to resolve, so that a thin pattern may
        die out. So while a later sweep is above the tolerance, its slabs grow only as far as the work demands.
        """
        solver = self.solver
        length = last.problem.domain.duration
        wanted = length * resolution.length_factor
        estimates = solver.estimates
        if self._sweep.number == 0 or estimates is None or self._bounds(estimates)[-1] <= solver.goal.tolerance:
            return wanted
        affordable_runs = FOR_A_SWEEP * max(solver.budget.left, 1e-9) / self._cost(resolution.splits)
        return min(wanted, max(length, (solver.first.end - solver.slab_start) / affordable_runs))

    def _has_lost_the_solution(self) -> bool:
        """Whether the last accepted slab has added a gross error, and not only a large uncertainty."""
        last = self.solver.state.accepted[-1] if self.solver.state.accepted else None
        if last is None or self._added_by(last) <= _WRONG:
            return False
        estimate = last.estimate
        return estimate is None or bool(np.max(estimate.caused_by("equation") / ranges_of([estimate])) > LOST)

    def _is_worth_another_run(self, resolution: Resolution, last: TrainingRun) -> bool:
        solver = self.solver
        errors = [attempt.error_ratio * self._planned for attempt in solver.state.slab.attempts]
        is_shorter = resolution.length_factor < 0.9 and self._end_of_retry(resolution, last) < last.end
        is_finer = is_shorter or len(resolution.splits) > len(last.net.architecture.splits)
        helps = len(errors) < 3 or min(errors[-2:]) < _HELPED * min(errors[:-2])
        is_wrong = min(errors) > LOST
        if errors[-1] <= self._local_tolerance or len(errors) >= _MOST_RUNS or self._has_lost_the_solution():
            return False
        if not is_finer or not (helps or is_wrong):
            return False
        if self._cost(resolution.splits) > solver.budget.left or (self._is_ahead_of_its_work() and not is_wrong):
            solver.state.limited = True
            return False
        return True

    def _solve_slab(self, callbacks: Sequence[dde.callbacks.Callback]) -> AssessedRun | None:
        """Solve, estimate and refine until the slab adds no more than it may. Returns the best run, unless stopped."""
        solver = self.solver
        state = solver.state
        while True:
            run = state.run
            solver.model.earlier = [slab.run.net for slab in state.accepted]
            try:
                run.train(solver.model, 1, callbacks, state.first_step)
                if solver.stopped:
                    return None
                assessed = solver.assess(run)
            except TrainingError:
                if len(state.slab.attempts) >= 3 and state.slab.best is None:
                    raise
                assessed = AssessedRun.without_estimate(run, np.inf)
            ratio = self._own_error(assessed) / self._planned
            state.slab.attempts.append(Attempt(Action.SPLIT, run.problem.domain.duration, ratio))
            if ratio < math.inf and (state.slab.best is None or ratio < state.slab.best.error_ratio):
                state.slab.best = replace(assessed, error_ratio=ratio)
            resolution = self._resolution_after(assessed, ratio * self._planned)
            if not self._is_worth_another_run(resolution, run):
                return state.slab.best or assessed
            end = self._end_of_retry(resolution, run)
            self._begin_until(resolution.splits, end, run if ratio < math.inf else solver.first)

    def _relaxation_after(self, slab: AssessedRun) -> float:
        """That for the next slab. It rises while work is short, or to what was reached, and else falls back."""
        relaxation = self._sweep.relaxation
        following = max(relaxation / _RELAXATION, 1.0)
        if self._is_ahead_of_its_work():
            self.solver.state.limited = True
            following = min(_RELAXATION * relaxation, _WRONG / self._planned)
        if slab.error_ratio > relaxation:
            following = max(following, _RELAXATION * slab.error_ratio)
        return following

    def _outcome(self) -> Outcome | None:
        """That of the accepted slabs, or None if they have no estimate, or the problem needs one sweep only."""
        solver = self.solver
        accepted = solver.state.accepted
        estimates = solver.estimates
        if estimates is None or not self._in_slabs:
            return None
        done = self._share_done(solver.slab_start)
        bounds = self._bounds(estimates)
        return Outcome(
            ends=[slab.run.end for slab in accepted],
            bounds=bounds,
            excess=max(bounds.max() / solver.goal.tolerance, solver.quantities_ratio() if done == 1 else 0.0),
            most_of_the_plan=max(slab.error_ratio for slab in accepted),
            done=done,
            work=solver.work - self._sweep.work_before,
        )

    def _next_sweep(self, outcome: Outcome | None) -> Sweep | None:
        """One to replace the accepted slabs, or None if this one is to stand or to go on."""
        if outcome is None:
            return None
        solver = self.solver
        decision = self._sweep.decide(outcome, solver.budget.left, solver.goal.tolerance)
        solver.state.limited |= decision.limited
        return decision.following

    def _keep_the_best(self, outcome: Outcome | None) -> None:
        """Keep the sweep that has just ended, unless an earlier one was better. A later one may run short of work."""
        state = self.solver.state
        shortfall = (math.inf, math.inf) if outcome is None else outcome.shortfall(self.solver.goal.tolerance)
        if state.best_sweep is None or shortfall <= state.best_sweep.shortfall:
            state.best_sweep = WholeSweep(state.accepted, shortfall)

    def run(self, callbacks: Sequence[dde.callbacks.Callback]) -> None:
        """Go on from the run under way, until the last sweep has ended or a callback stops it."""
        solver = self.solver
        state = solver.state
        while not state.finished:
            best = self._solve_slab(callbacks)
            if best is None:
                return
            run = best.restored()
            state.accepted.append(best)
            state.slab = SlabState(work_before=solver.work)
            outcome = self._outcome()
            if run.end == solver.first.end:
                self._keep_the_best(outcome)
            following = self._next_sweep(outcome)
            if following is not None:  # It starts as this one did.
                first = state.accepted[0].run
                self._begin_sweep(following, first.net.architecture.splits, first.problem.domain.duration, first)
            elif run.end == solver.first.end:
                assert state.best_sweep is not None
                state.accepted = state.best_sweep.slabs
                state.finished = True
            elif self._has_lost_the_solution():  # No later slab can mend that, so the rest gets the least work.
                self._begin(_first_splits(solver.first.scales), math.inf, solver.first)
            else:
                state.sweep = replace(self._sweep, relaxation=self._relaxation_after(best))
                resolution = self._resolution_after(best, self._added_by(best))
                self._begin(resolution.splits, self._next_length(run, resolution), run)
