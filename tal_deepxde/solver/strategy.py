"""The one place at which the adaptive loop asks what kind of problem it has."""

import math
from functools import cache

from ..adaptivity.adaptive_solver import AdaptiveSolver
from ..adaptivity.controller import Controller, FamilyController, IntervalController, MultiDimensionalController
from ..adaptivity.loop import ForwardSolve
from ..adaptivity.slab_lengths import SlabLengths
from ..adaptivity.strategy import Goal, Strategy
from ..adaptivity.training_run import TrainingRun
from ..geometry.domain import Domain
from ..inverse.fit import Fit
from ..problem.problem import Problem
from ..training.marching import can_be_marched
from ..training.model import Model
from .features import suits_random_features
from .request import Request

_STRETCH_IN_A_FIT = 4.0  # Each slab costs its steps in every solve of a fit, so they are long at first.
_SPARE_STEPS_BEFORE_A_MARCH = 20  # A trajectory that a single network has not found by then is quicker marched.
_SMALL_ERROR = 3e-4  # A larger one is better mended by a shorter slab, or in a family by moving the points.


def _divides_below(model: Model, first: TrainingRun, can_shorten: bool, tolerance: float) -> float:
    """See `Controller`."""
    domain = first.problem.domain
    if _fits_unknowns(model, first):  # Its error is mostly the pull of the noise, which more weights do not lessen.
        return 0.0
    if domain.columns == 1 and not can_be_marched(first.problem):  # Refining is far cheaper there.
        return 0.0
    if can_shorten or domain.parameters:
        return _SMALL_ERROR / tolerance
    return math.inf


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
    architecture = first.net.architecture
    # Small networks would each need all the inputs for interfaces, and lose more than they gain.
    wants_one_network = (request.subdomains is not None or architecture.interfaces) and not architecture.splits
    follows_noise = bool(first.problem.unknown_fields)  # With more weights, such a field would do so all the more.
    can_split = can_replace_network and first.net.can_be_divided and not (wants_one_network or follows_noise)
    divides_below = _divides_below(model, first, can_shorten, request.tolerance)
    can_march = can_split and request.max_work != 0 and can_be_marched(first.problem)
    stretch = _STRETCH_IN_A_FIT if _fits_unknowns(model, first) else 1.0

    @cache
    def for_features() -> Problem | None:
        return request.in_float64() if suits_random_features(model, request, first.scales) else None

    return Strategy(
        settings_for=request.settings_for,
        controller=_controller_class(domain)(can_shorten, can_replace_network, can_split, divides_below),
        slab_lengths=SlabLengths(domain.duration, first.scales.crossings, request.tolerance, stretch),
        spare_steps=_SPARE_STEPS_BEFORE_A_MARCH if can_march else math.inf,
        guess=request.guess,
        for_features=for_features,
        # Trained layers call such a `pde` thousands of times, and random features some dozens.
        begins_with_features=domain.dim > 1 and first.problem.written.traced.formulas is None,
    )


def choose_outer_loop(model: Model, first: TrainingRun, request: Request, goal: Goal) -> ForwardSolve | Fit:
    """The loop around the marches over the time slabs: one march, or a fit that makes many."""
    solver = AdaptiveSolver(model, first, choose_strategy(model, first, request), goal)
    return Fit(solver) if _fits_unknowns(model, first) else ForwardSolve(solver)
