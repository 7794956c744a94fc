"""The adaptive loop on one time slab, and the march over the slabs. A steady problem is one slab.

Both begin by training the run that is under way. So they go on from a checkpoint as if they had never stopped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend import dde
from ..errors import NoEstimate, TrainingError
from ..estimation.enrichment.scope import require_one_solution
from ..estimation.evaluator import Evaluator
from ..estimation.maps import LARGEST_LINEAR
from .acceptance import AssessedRun
from .actions import take_first_affordable
from .adaptive_solver import AdaptiveSolver
from .controller import Action, Attempt
from .feature_sweeps import FeatureSweeps
from .state import SlabState
from .training_run import TrainingRun

Callbacks = Sequence[dde.callbacks.Callback]

_MOST_RESCALINGS = 3  # on one slab
_FAR_OFF = 4.0  # times the tolerance
_GROSS_ERROR = 0.02
_WORK_FOR_FEATURES = 1000.0  # With less left, they might end further off than the run that they replace.


def solve_slab(solver: AdaptiveSolver, callbacks: Callbacks) -> AssessedRun | None:
    """Solve, estimate, decide and refine, until no action is left. Returns the best run.

    It returns None if it was stopped, or if random features have taken over.

    Raises:
        TrainingError: If a run fails, and there is no earlier one on this slab to fall back on.
    """
    state = solver.state
    while not solver.stopped:
        try:
            if not train(solver, callbacks):
                continue
            assessed = solver.assess(state.run)
        except TrainingError:
            if state.slab.best is None:
                raise
            assessed = AssessedRun.without_estimate(state.run, np.inf)
        _note_attempt(solver, assessed)
        if _calls_for_features(solver, assessed):
            FeatureSweeps(solver).take_over(assessed.run)
            return None
        actions = solver.strategy.controller.decide(state.slab.attempts, on_whole_span=not assessed.run.problem.is_slab)
        if not take_first_affordable(solver, actions, assessed):
            return state.slab.best
    return None


def march(solver: AdaptiveSolver, callbacks: Callbacks) -> None:
    """Solve one slab after another, until the time span is covered or a callback stops it."""
    state = solver.state
    lengths = solver.strategy.slab_lengths
    while not state.finished:
        best = solve_slab(solver, callbacks)
        if best is None:
            return
        end = best.restored().end
        length = lengths.following(state.slab.attempts, end - solver.slab_start)
        if end in solver.problem.jump_times:  # The boundary data jump there, which is like a new start.
            length = min(length, lengths.first())
        begins_with_new_data = not state.accepted or solver.slab_start in solver.problem.jump_times
        if not begins_with_new_data and end - solver.slab_start < state.slab.attempts[0].length:
            state.has_shortened = True
        state.accepted.append(best)
        state.slab = SlabState(work_before=solver.work)
        state.finished = end == solver.first.end
        if state.has_shortened:
            length = min(length, lengths.longest([slab.run.problem.domain.duration for slab in state.accepted]))
        if not state.finished:
            solver.begin_next_slab(length)


def train(solver: AdaptiveSolver, callbacks: Callbacks) -> bool:
    """Train the run under way. False if it has not ended: a callback stopped it, or another has taken its place.

    That happens if its first stage shows the solution to have other sizes than its scales assumed.
    """
    state = solver.state
    run = state.run
    solver.model.earlier = [slab.run.net for slab in state.accepted]
    is_new = state.slab.action.from_new_weights
    in_first_stage = is_new and run.continuation.position <= run.settings.stages[0].iterations
    may_rescale = solver.strategy.controller.can_replace_network and state.slab.rescalings < _MOST_RESCALINGS
    if in_first_stage and may_rescale and solver.first.cost() < solver.budget.left:
        run.train(solver.model, 1, callbacks, state.first_step)
        if not solver.stopped and state.acceptance.has_wrong_scales(run):
            state.slab.rescalings += 1
            solver.begin_from_new_weights(run.end, earlier_attempt=run)
            return False
    run.train(solver.model, len(run.settings.stages), callbacks, state.first_step)
    return not run.continuation.remaining


def _calls_for_features(solver: AdaptiveSolver, assessed: AssessedRun) -> bool:
    """Whether the first run of a solve has ended too far off to be refined, and random features suit the problem.

    On an interval, shorter slabs mend all but a gross error cheaply.
    """
    state = solver.state
    if state.accepted or len(state.slab.attempts) > 1:
        return False
    least = _FAR_OFF * solver.goal.tolerance
    if solver.problem.domain.dim == 1:
        least = max(least, _GROSS_ERROR)
    has_no_solution = assessed.estimate is not None and bool(assessed.estimate.contradictions)
    return assessed.error >= least and not has_no_solution and _features_can_follow(solver, assessed.run)


def _features_can_follow(solver: AdaptiveSolver, run: TrainingRun) -> bool:
    """Whether random features may take a run's place."""
    if solver.budget.left < _WORK_FOR_FEATURES or solver.strategy.for_features() is None:
        return False
    try:
        with solver.model.clock("diagnosis"):
            require_one_solution(Evaluator(run.net, run.data))
    except NoEstimate:
        return False
    except FloatingPointError:  # The run is too far off to tell. The first good solution is checked again.
        return True
    return True


def _note_attempt(solver: AdaptiveSolver, assessed: AssessedRun) -> None:
    slab = solver.state.slab
    run = assessed.run
    is_from_the_guess = slab.action is Action.START and run.settings.stages[0].warm and assessed.error_ratio > 1
    misled = is_from_the_guess and solver.strategy.guess.has_misled(assessed.error, solver.goal.tolerance)
    attempt = Attempt(
        action=slab.action,
        length=run.end - solver.slab_start,
        error_ratio=assessed.error_ratio,
        accurate_share=assessed.accurate_share,
        widenings=slab.widenings,
        subdomains=run.net.architecture.subdomain_count,
        diverged=assessed.error > LARGEST_LINEAR or misled,
        mostly_viscous=assessed.mostly_viscous,
    )
    slab.attempts.append(attempt)
    if slab.best is None or assessed.error_ratio < slab.best.error_ratio:
        slab.best = assessed


@dataclass(frozen=True)
class ForwardSolve:
    """A solve with no unknowns to fit: one march over the time span."""

    solver: AdaptiveSolver

    def run(self, callbacks: Callbacks) -> None:
        solver = self.solver
        with solver.assembled_afterwards():
            if not solver.state.started:
                solver.state.started = True
                solver.note_guesses()
                end = solver.end_of_first_slab()
                if solver.strategy.begins_with_features and _features_can_follow(solver, solver.first):
                    FeatureSweeps(solver).take_over(solver.first)
                elif end != solver.first.end:
                    solver.begin_from_new_weights(end)
            if solver.state.sweep is None:
                march(solver, callbacks)
            if solver.state.sweep is not None:
                FeatureSweeps(solver).run(callbacks)
