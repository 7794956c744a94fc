"""The adaptive solver: a model, a strategy and a state, with the ways in which a training run can begin."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..backend import variables
from ..backend.types import Variable
from ..estimation.evaluator import Evaluator
from ..estimation.slabs import SlabEstimate
from ..estimation.sources import allow_for_sources
from ..nn.growing import shrink_last_layer
from ..nn.lifted import LiftedFNN
from ..nn.slabs import MultiSlabFNN
from ..optimizers.gauss_newton import GaussNewton
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.steady_scales import scales_of
from ..quantities.tolerances import judgements
from ..settings import Settings
from ..training.convergence import Convergence
from ..training.model import Model
from ..training.multi_slab_pde import MultiSlabPDE
from .acceptance import AcceptanceTest, AssessedRun
from .budget import Budget
from .refinement import REFINING_STEPS, Transfer, with_further_stage
from .slab_lengths import slab_end
from .state import SolverState
from .strategy import Goal, Strategy
from .training_run import RunRecord, TrainingRun, new_network

_INEXACT_TOLERANCE = 4.0  # times the tolerance
_INEXACT_STEPS = 12  # with which an inexact slab goes on from its warm start


class AdaptiveSolver:
    """What the loop works on. Its training runs take turns in one `model`, which is the result in the end.

    Attributes:
        first: The run on the whole time span, with which the model was made. It is trained only if no shorter slab is
            chosen, but its scales and its cost serve as the measure for all others.
        problem: That run's.
    """

    def __init__(self, model: Model, first: TrainingRun, strategy: Strategy, goal: Goal) -> None:
        self.model = model
        self.first = first
        self.strategy = strategy
        self.goal = goal
        self.problem = first.problem
        self.viscosity = first.continuation.viscosity
        acceptance = AcceptanceTest(first.scales, goal.tolerance, np.zeros(self.problem.outputs), goal.quantities)
        self.state = SolverState(first, acceptance)
        self.let_converge(strategy.spare_steps)

    @property
    def unknowns(self) -> list[Variable]:
        return list(self.model.external_trainable_variables)

    @property
    def stopped(self) -> bool:
        """Whether a callback has stopped training."""
        return bool(self.model.stop_training)

    @property
    def uses_slabs(self) -> bool:
        """Whether the time span may be cut into slabs."""
        return self.strategy.controller.can_shorten and self.goal.max_work > 0

    @property
    def slab_start(self) -> float:
        """The time at which the slab under way begins."""
        accepted = self.state.accepted
        return accepted[-1].run.end if accepted else self.problem.domain.start

    @property
    def work(self) -> float:
        """That of the whole solve so far."""
        state = self.state
        return state.earlier_work + state.run.cost(self.model.train_state.step - state.first_step)

    @property
    def budget(self) -> Budget:
        work = self.work
        return Budget(
            left=self.goal.max_work - work,
            used=work - self.state.slab.work_before,
            per_run=self.first.cost(),
            start=self.slab_start,
            final=self.first.end,
        )

    @property
    def estimates(self) -> list[SlabEstimate] | None:
        """That of each accepted slab, if each has one."""
        estimates = [slab.estimate for slab in self.state.accepted if slab.estimate is not None]
        if not estimates or len(estimates) < len(self.state.accepted):
            return None
        return estimates

    def end_of_slab(self, length: float) -> float:
        """Where a slab of about this length should end. Slabs also end where the boundary data jump."""
        budget = self.budget
        return slab_end(
            self.slab_start, length, [*self.problem.jump_times, self.first.end], budget.left / budget.per_run
        )

    def _end_of_new_slab(self, length: float) -> float:
        """As `end_of_slab`, unless the guess has a slab that begins here too."""
        of_the_guess = self.strategy.guess.slab_end(self.slab_start)
        following = min(time for time in [*self.problem.jump_times, self.first.end] if time > self.slab_start)
        return of_the_guess if of_the_guess is not None and of_the_guess <= following else self.end_of_slab(length)

    def end_of_first_slab(self) -> float:
        return self._end_of_new_slab(self.strategy.slab_lengths.first()) if self.uses_slabs else self.first.end

    def note_guesses(self) -> None:
        self.state.guesses = [variables.read(unknown).copy() for unknown in self.unknowns]

    def return_to_guesses(self) -> None:
        for unknown, guess in zip(self.unknowns, self.state.guesses, strict=True):
            variables.assign(unknown, guess)

    def assess(self, run: TrainingRun) -> AssessedRun:
        """Estimate the error of a run that has ended, unless slabs are inexact."""
        if self.state.inexact:
            return AssessedRun.without_estimate(run, 0.0)
        with self.model.clock("diagnosis"):
            return self.state.acceptance.assess(run, self.state.accepted)

    def let_converge(self, spare_steps: float = np.inf) -> None:
        """Let the present run's stages end when they have converged, at most `spare_steps` later than planned."""
        if not self.goal.until_converged:
            return
        run = self.state.run
        if self.goal.max_work:
            spare_steps = min(spare_steps, self.budget.spare(run.cost(), run.end) / run.cost(1))
        tolerance = self.goal.tolerance * (_INEXACT_TOLERANCE if self.state.inexact else 1)
        if self.state.accepted:  # A stage measures changes in its own amplitudes, but errors count in the whole ranges.
            tolerance *= max(float(np.min(self.state.acceptance.ranges / (2 * run.scales.amplitude))), 1)
        run.continuation.convergence = Convergence(tolerance, spare_steps)

    def quantities_ratio(self) -> float:
        """The largest error of a quantity over its tolerance, once the accepted slabs cover the time span."""
        slabs = [Evaluator(slab.run.net, slab.run.data) for slab in self.state.accepted]
        found = judgements(self.goal.quantities, slabs, self.estimates or ())
        return max((judgement.ratio for judgement in found), default=0.0)

    def _slab_problem(self, end: float) -> Problem:
        """The problem from the end of the accepted slabs to `end`, with the viscosity at its target."""
        self.viscosity.assign(self.viscosity.target)
        self.viscosity.hold()
        if self.problem.observations and not self.state.unknowns_held:
            return self.problem
        accepted = self.state.accepted
        whole = self.problem if self.state.sweep is None else self.strategy.for_features() or self.problem
        return whole.on_slab(self.slab_start, end, accepted[-1].run.net.evaluate if accepted else None)

    def _begin(
        self,
        scales: Scales,
        settings: Settings,
        seed: int,
        net: LiftedFNN | None = None,
        optimizer: GaussNewton | None = None,
    ) -> TrainingRun:
        """Make a run, by default with a new network and a new optimizer, and let it be the one under way."""
        if net is None:
            net = new_network(scales.problem, settings, sorted(self.first.net.positive), seed)
        run = TrainingRun(scales, settings, net, self.viscosity, seed, self.first.data.observation_weights)
        state = self.state
        state.earlier_work = self.work
        state.first_step = self.model.train_state.step
        state.run_count += 1
        state.run = run
        run.enter(self.model, optimizer)
        return run

    def _new_seed(self) -> int:
        return int(np.random.SeedSequence([self.first.data.seed, self.state.run_count]).generate_state(1)[0])

    def begin_with_features(
        self, end: float, settings_for: Callable[[Problem], Settings], earlier: TrainingRun
    ) -> None:
        """Begin a run with random features up to `end`. Its scales come from an earlier run, at its nearest times."""
        with self.model.clock("compile"):
            problem = self._slab_problem(end)
            domain = earlier.problem.domain
            points = np.clip(problem.samples[problem.equation].x, domain.lower, domain.upper)
            scales = scales_of(problem, None, earlier.values_at(points))
            scales.amplitude = np.maximum(scales.amplitude, self.state.acceptance.ranges / 2)
            self._begin(scales, settings_for(problem), self._new_seed())

    def begin_from_new_weights(self, end: float, earlier_attempt: TrainingRun | None = None) -> None:
        """Begin a run on the slab up to `end`. Its scales come from the data, and from any earlier attempt's values."""
        state = self.state
        with self.model.clock("compile"):
            problem = self._slab_problem(end)
            points = problem.samples[problem.equation].x
            guess = self.strategy.guess.for_later_runs if state.slab.attempts else self.strategy.guess
            values = guess.values(problem) if earlier_attempt is None else earlier_attempt.values_at(points)
            scales = scales_of(problem, None, values)
            if earlier_attempt is None:
                allow_for_sources(scales)
            if state.accepted:
                scales.amplitude = np.maximum(scales.amplitude, state.acceptance.least_amplitude)
            run = self._begin(scales, guess.settings(self.strategy.settings_for(scales), scales), self._new_seed())
            self.let_converge(self.strategy.spare_steps)
            if any(attempt.diverged for attempt in state.slab.attempts):
                shrink_last_layer(run.net)
            guess.initialize(run)

    def continue_run(self, run: TrainingRun, settings: Settings, transfer: Transfer | None = None) -> None:
        """Begin a run whose first stages are those of `run`, and are done. A `transfer` gives it a new network."""
        if transfer is None:
            optimizer = GaussNewton(self.model.opt.damping, settings.corrections)
            optimizer.relative_dampings = self.model.opt.relative_dampings
        else:
            optimizer = GaussNewton(transfer.damping, settings.corrections)
        following = self._begin(run.scales, settings, run.data.seed, run.net if transfer is None else None, optimizer)
        following.data.adopt(run.data.scaling)
        if transfer is not None:
            transfer.set_weights(run.net, following.net)
        following.continuation.continue_from(run.continuation)

    def rebuild(self, record: RunRecord) -> TrainingRun:
        """Make a recorded run again, on the slab that comes next, and let it be the one under way."""
        for unknown, value in zip(self.unknowns, record.unknowns, strict=False):  # Version 2 stored none.
            variables.assign(unknown, value)
        self.state.unknowns_held = record.unknowns_held
        users_net = None if self.strategy.controller.can_replace_network else self.first.net
        scales = scales_of(self._slab_problem(record.span[1]), users_net, record.earlier_values)
        run = self._begin(scales, record.settings, record.seed, users_net)
        run.data.adopt(record.scaling)
        run.continuation.resume(record.continuation)
        return run

    def reassess(self, record: RunRecord) -> AssessedRun:
        """Make an assessed run again. Its estimate is not recorded, as it comes out the same."""
        assert record.error_ratio is not None
        return replace(self.assess(self.rebuild(record)), error_ratio=record.error_ratio)

    def begin_next_slab(self, length: float) -> None:
        """Begin the slab after the accepted ones: from a warm start if there is one, and else at about this length."""
        state = self.state
        if not state.warm_starts or state.warm_starts[0].span[0] != self.slab_start:  # An earlier slab was shortened.
            state.warm_starts = []
            self.begin_from_new_weights(self._end_of_new_slab(length))
            return
        present_unknowns = variables.flatten(self.unknowns)
        with self.model.clock("compile"):
            run = self.rebuild(state.warm_starts.pop(0))
            variables.assign_flat(self.unknowns, present_unknowns)
            self.continue_run(
                run, with_further_stage(run.settings, _INEXACT_STEPS if state.inexact else REFINING_STEPS)
            )
        self.let_converge(0 if state.inexact else REFINING_STEPS)

    def assemble(self, runs: Sequence[TrainingRun]) -> None:
        """Make the model the solution that consists of these runs, on consecutive slabs."""
        model = self.model
        last = runs[-1]
        if last.problem.is_slab:
            model.net = MultiSlabFNN([run.net for run in runs])
            model.data = MultiSlabPDE([run.data for run in runs], model.net)
            optimizer = GaussNewton(corrections=last.settings.corrections)
            model.compile(optimizer, loss_weights=model.loss_weights, verbose=0)
        elif last.data is not model.data:
            last.enter(model)
        model.earlier = ()
        model.settings = last.settings

    @contextmanager
    def assembled_afterwards(self) -> Iterator[None]:
        """However the block ends, the model then holds the accepted slabs and the best run on any unfinished one."""
        try:
            yield
        finally:
            state = self.state
            runs = [slab.run for slab in state.accepted]
            if not state.finished:
                runs.append(state.run if state.slab.best is None else state.slab.best.restored())
            self.assemble(runs)
