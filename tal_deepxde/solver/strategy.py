"""The one place at which the adaptive loop asks what kind of problem it has."""

from ..adaptivity.adaptive_solver import AdaptiveSolver
from ..adaptivity.controller import Controller, FamilyController, IntervalController, MultiDimensionalController
from ..adaptivity.loop import ForwardSolve
from ..adaptivity.slab_lengths import SlabLengths
from ..adaptivity.strategy import Goal, Strategy
from ..adaptivity.training_run import TrainingRun
from ..geometry.domain import Domain
from ..inverse.fit import Fit
from ..training.model import Model
from .request import Request

_STRETCH_IN_A_FIT = 4.0  # Each slab costs its steps in every solve of a fit, so they are long at first.


def _controller_class(domain: Domain) -> type[Controller]:
    if domain.parameters:
        return FamilyController
    if domain.dim > 1:
        return MultiDimensionalController
    return IntervalController


def _fits_unknowns(model: Model, first: TrainingRun) -> bool:
    return first.problem.is_fit and bool(model.external_trainable_variables)


def _can_use_slabs(model: Model, first: TrainingRun) -> bool:
    """Whether the problem can be solved slab by slab, without its observations."""
    problem = first.problem
    if not problem.divisible_in_time:
        return False
    if not _fits_unknowns(model, first):
        return not (first.data.unknowns or model.external_trainable_variables or problem.observations)
    only_in_a_transform = len(first.data.variables) != len(problem.variables)
    return not only_in_a_transform and not first.scales.has_open_inflow


def choose_strategy(model: Model, first: TrainingRun, request: Request) -> Strategy:
    """The strategy for a problem, given its first training run, with which the model has been compiled."""
    domain = first.problem.domain
    can_replace_network = request.net is None
    can_shorten = can_replace_network and _can_use_slabs(model, first)
    stretch = _STRETCH_IN_A_FIT if _fits_unknowns(model, first) else 1.0
    return Strategy(
        settings_for=request.settings_for,
        controller=_controller_class(domain)(can_shorten, can_replace_network),
        slab_lengths=SlabLengths(domain.duration, first.scales.crossings, request.tolerance, stretch),
    )


def choose_outer_loop(model: Model, first: TrainingRun, request: Request, goal: Goal) -> ForwardSolve | Fit:
    """The loop around the marches over the time slabs: one march, or a fit that makes many."""
    solver = AdaptiveSolver(model, first, choose_strategy(model, first, request), goal)
    return Fit(solver) if _fits_unknowns(model, first) else ForwardSolve(solver)
