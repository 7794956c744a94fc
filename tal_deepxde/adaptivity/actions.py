"""Carrying out the controller's actions. Each begins the next training run, unless that would take too much work."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..optimizers.gauss_newton import MAX_PARAMETERS_IN_GROUPS
from ..problem.diffusion import least_added_viscosity
from ..settings import Settings
from ..training.schedule import rounded, stages_down_to
from .acceptance import AssessedRun
from .adaptive_solver import AdaptiveSolver
from .budget import work_of_step
from .controller import Action
from .refinement import REFINING_STEPS, with_emphasis, with_further_stage, with_more_points, with_wider_network
from .training_run import TrainingRun

_WORTH_LOWERING = 1.5  # An added viscosity is lowered only if it is this far above the least that training resolves.
_LOWERING = 1 / 30, 1 / 2  # the range of the factor on it


def _from_new_weights(solver: AdaptiveSolver, end: float, earlier_attempt: TrainingRun | None = None) -> bool:
    if solver.budget.spare(solver.first.cost(), end) < 0:
        return False
    solver.state.slab.widenings = 0
    if not solver.state.unknowns_held:
        solver.return_to_guesses()
    solver.begin_from_new_weights(end, earlier_attempt)
    return True


def _restart(solver: AdaptiveSolver, last: AssessedRun) -> bool:
    return _from_new_weights(solver, last.run.end)


def _shorten(solver: AdaptiveSolver, last: AssessedRun) -> bool:
    end = solver.end_of_slab(solver.strategy.slab_lengths.shortened(solver.state.slab.attempts[-1]))
    if not solver.slab_start < end < last.run.end:
        return False
    return _from_new_weights(solver, end, None if last.estimate is None else last.run)


def _continue_with(solver: AdaptiveSolver, last: AssessedRun, settings: Settings) -> bool:
    """Go on for one more stage under these settings."""
    settings = with_further_stage(settings, REFINING_STEPS)
    if solver.budget.spare(REFINING_STEPS * work_of_step(solver.problem, settings), last.run.end) < 0:
        return False
    family = None if last.estimate is None else last.estimate.family
    if family is not None:
        settings = with_emphasis(settings, {member: family.errors(member).max() for member in family.tried})
    solver.continue_run(last.run, settings)
    return True


def _refine(solver: AdaptiveSolver, last: AssessedRun) -> bool:
    """A network's first refinement also doubles the points."""
    settings = last.run.settings
    if solver.state.slab.action.from_new_weights:
        settings = with_more_points(settings)
    return _continue_with(solver, last, settings)


def _widen(solver: AdaptiveSolver, last: AssessedRun) -> bool:
    if 2 * last.run.net.stack.size > MAX_PARAMETERS_IN_GROUPS:
        return False
    if not _continue_with(solver, last, with_wider_network(last.run.settings)):
        return False
    solver.state.slab.widenings += 1
    return True


def _viscosity_can_fall(solver: AdaptiveSolver) -> bool:
    return solver.viscosity.level >= _WORTH_LOWERING * least_added_viscosity(solver.first.scales)


def _lower_viscosity(solver: AdaptiveSolver, last: AssessedRun) -> bool:
    """For later slabs too. A layer's width falls at least like √ν, so the factor is about 1/(error ratio)²."""
    run = last.run
    factor = float(np.clip(0.7 / last.error_ratio**2, *_LOWERING))
    lower = max(solver.viscosity.level * factor, least_added_viscosity(solver.first.scales))
    further = stages_down_to(run.settings.stages[-1], rounded(lower), solver.problem.domain.nontemporal_dim)
    if solver.budget.spare(run.cost(sum(stage.iterations for stage in further)), run.end) < 0:
        return False
    solver.viscosity.target = further[-1].viscosity
    solver.state.lowered_viscosity = further[-1].viscosity
    solver.continue_run(run, replace(run.settings, stages=(*run.settings.stages, *further)))
    solver.let_converge()
    return True


_CARRY_OUT: dict[Action, Callable[[AdaptiveSolver, AssessedRun], bool]] = {
    Action.RESTART: _restart,
    Action.SHORTEN: _shorten,
    Action.REFINE: _refine,
    Action.WIDEN: _widen,
    Action.LOWER_VISCOSITY: _lower_viscosity,
}


def take_first_affordable(solver: AdaptiveSolver, actions: list[Action], last: AssessedRun) -> bool:
    """Begin the next run by the first of these actions that the budget allows. False if there is none."""
    for action in actions:
        if action is Action.LOWER_VISCOSITY and not _viscosity_can_fall(solver):
            continue
        with solver.model.clock("compile"):
            if _CARRY_OUT[action](solver, last):
                solver.state.slab.action = action
                return True
        solver.state.limited = True
    return False
