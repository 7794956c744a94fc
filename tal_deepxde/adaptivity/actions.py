"""Carrying out the controller's actions. Each begins the next training run, unless that would take too much work."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..estimation.maps import LARGEST_LINEAR
from ..nn.growing import embed
from ..optimizers.gauss_newton import MAX_PARAMETERS_IN_GROUPS
from ..problem.diffusion import least_added_viscosity
from ..settings import Settings
from ..training.marching import can_be_marched
from ..training.model import loss_weights_of
from ..training.schedule import rounded, stages_down_to
from . import splitting
from .acceptance import AssessedRun
from .adaptive_solver import AdaptiveSolver
from .budget import MAX_WEIGHTS_IN_A_FIT, network_sizes, work_of_step
from .controller import Action
from .indicators import indicators_of
from .refinement import (
    REFINING_STEPS,
    Transfer,
    with_emphasis,
    with_further_stage,
    with_more_points,
    with_wider_network,
)
from .splitting import Division
from .training_run import TrainingRun

_DAMPING_ONCE_WIDENED = 1e-4
_NEARLY_THERE = 4.0  # an error ratio below which a round with subdomains, whose steps are dear, takes half as many
_WORTH_LOWERING = 1.5  # An added viscosity is lowered only if it is this far above the least that training resolves.
_LOWERING = 1 / 30, 1 / 2  # the range of the factor on it


def _affords(solver: AdaptiveSolver, cost: float, end: float) -> bool:
    """Whether the budget allows this work on a slab up to `end`. If not, the solver's state notes that."""
    if solver.budget.spare(cost, end) < 0:
        solver.state.limited = True
        return False
    return True


def _from_new_weights(solver: AdaptiveSolver, end: float, earlier_attempt: TrainingRun | None = None) -> bool:
    if not _affords(solver, solver.first.cost(), end):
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
    if not solver.slab_start < end < last.run.end:  # The budget has lengthened it.
        solver.state.limited = True
        return False
    return _from_new_weights(solver, end, None if last.estimate is None else last.run)


def _continue_with(
    solver: AdaptiveSolver, last: AssessedRun, settings: Settings, transfer: Transfer | None = None
) -> bool:
    """Go on for one more stage under these settings."""
    is_nearly_done = last.run.net.architecture.splits and last.error_ratio < _NEARLY_THERE
    steps = REFINING_STEPS // 2 if is_nearly_done else REFINING_STEPS
    settings = with_further_stage(settings, steps)
    if not _affords(solver, steps * work_of_step(solver.problem, settings), last.run.end):
        return False
    family = None if last.estimate is None else last.estimate.family
    if family is not None:
        settings = with_emphasis(settings, {member: family.errors(member).max() for member in family.tried})
    solver.continue_run(last.run, settings, transfer)
    return True


def _refine(solver: AdaptiveSolver, last: AssessedRun) -> bool:
    """A network's first refinement also doubles the points."""
    settings = last.run.settings
    if solver.state.slab.action.from_new_weights:
        settings = with_more_points(settings)
    return _continue_with(solver, last, settings)


def _widen(solver: AdaptiveSolver, last: AssessedRun) -> bool:
    if not _continue_with(solver, last, with_wider_network(last.run.settings), Transfer(embed, _DAMPING_ONCE_WIDENED)):
        return False
    solver.state.slab.widenings += 1
    return True


def _division(solver: AdaptiveSolver, last: AssessedRun) -> Division | None:
    """A march needs nothing of the run before, and so is tried once. The other ways need a solution to go on from."""
    run = last.run
    if solver.state.slab.action is Action.START and not run.net.architecture.splits and can_be_marched(run.problem):
        return splitting.by_marching(run, solver.goal.tolerance)
    if last.error > LARGEST_LINEAR:
        return None
    indicators = indicators_of(run, loss_weights_of(solver.model), last.estimate, solver.goal)
    if run.net.architecture.splits:
        return splitting.of_subdomains(run, indicators)
    return splitting.of_a_single_network(run, indicators, last.estimate is not None and last.estimate.on_thin_fronts)


def _split(solver: AdaptiveSolver, last: AssessedRun) -> bool:
    division = _division(solver, last)
    if division is None:
        return False
    most_weights = MAX_WEIGHTS_IN_A_FIT if solver.problem.is_fit else MAX_PARAMETERS_IN_GROUPS
    if sum(network_sizes(solver.problem, division.settings)) > most_weights:
        return False
    return _continue_with(solver, last, division.settings, division.transfer)


def _lower_viscosity(solver: AdaptiveSolver, last: AssessedRun) -> bool:
    """For later slabs too. A layer's width falls at least like √ν, so the factor is about 1/(error ratio)²."""
    if solver.viscosity.level < _WORTH_LOWERING * least_added_viscosity(solver.first.scales):
        return False
    run = last.run
    factor = float(np.clip(0.7 / last.error_ratio**2, *_LOWERING))
    lower = max(solver.viscosity.level * factor, least_added_viscosity(solver.first.scales))
    further = stages_down_to(run.settings.stages[-1], rounded(lower), solver.problem.domain.nontemporal_dim)
    if not _affords(solver, run.cost(sum(stage.iterations for stage in further)), run.end):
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
    Action.SPLIT: _split,
    Action.LOWER_VISCOSITY: _lower_viscosity,
}


def take_first_affordable(solver: AdaptiveSolver, actions: list[Action], last: AssessedRun) -> bool:
    """Begin the next run by the first of these actions that applies and is affordable. False if there is none."""
    for action in actions:
        with solver.model.clock("compile"):
            if _CARRY_OUT[action](solver, last):
                solver.state.slab.action = action
                return True
    return False
