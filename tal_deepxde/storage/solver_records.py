"""The state of the adaptive solver, and of a fit around it, as a checkpoint stores them.

A key that is not required is missing in some earlier version. A comment gives the attribute where its name differs.
"""

from dataclasses import asdict
from typing import NotRequired, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from ..adaptivity.adaptive_solver import AdaptiveSolver
from ..adaptivity.controller import Action, Attempt
from ..adaptivity.loop import ForwardSolve
from ..adaptivity.state import SlabState, WholeSweep
from ..adaptivity.sweep import Sweep
from ..inverse.fit import Fit, FitState
from ..inverse.multistart import Multistart, Optimum
from ..inverse.trust_region import Coordinates, TrustRegion
from ..settings import Settings
from .run_records import StoredRun, run_from, stored_run


class _StoredCounters(TypedDict):
    guesses: list[ArrayLike]
    begun: bool  # started
    ended: bool  # finished
    move: str  # action
    width: int  # widenings
    rescalings: int
    work_before_window: float  # work_before
    sharpened: NotRequired[float | None]  # lowered_viscosity
    apart: NotRequired[bool]  # unknowns_held
    has_shortened: NotRequired[bool]
    passes: int  # run_count
    work: float  # earlier_work
    first_step: int
    ranges: list[float]


class _StoredAttempt(TypedDict):
    move: str  # action
    length: float
    excess: float  # error_ratio
    sound: float  # accurate_share
    width: int  # widenings
    subdomains: NotRequired[int]
    broken: NotRequired[bool]  # diverged
    viscous: NotRequired[bool]  # mostly_viscous


class _StoredTrustRegion(TypedDict):
    place: np.ndarray | None  # position
    deviance: float
    rows: np.ndarray | None  # factor
    radius: float
    steps: int
    close_steps: int  # exact_steps


class _StoredOptimum(TypedDict):
    place: np.ndarray  # position
    errors: np.ndarray
    deviance: float
    readings: int  # count
    pattern: float
    solved: bool


class _StoredMultistart(TypedDict):
    first: np.ndarray  # guess
    optima: list[_StoredOptimum]


class _StoredFit(TypedDict):
    rough: bool  # inexact
    waiting: list[StoredRun]  # warm_starts
    accepted: list[StoredRun]  # at_best_position
    kept: list[StoredRun]  # at_best_optimum
    scale: np.ndarray
    descent: _StoredTrustRegion
    starts: _StoredMultistart


class _StoredSweep(TypedDict):
    times: list[float]
    planned: list[float]
    work_before: float
    kept_splits: int
    relaxation: float
    number: int


class _StoredWholeSweep(TypedDict):
    slabs: list[StoredRun]
    shortfall: list[float]


class StoredSolver(TypedDict):
    books: _StoredCounters
    limited: bool
    outcomes: list[_StoredAttempt]  # attempts
    windows: list[StoredRun]  # accepted
    best: StoredRun | None
    current: StoredRun  # run
    fit: NotRequired[_StoredFit]
    sweep: NotRequired[_StoredSweep]
    best_sweep: NotRequired[_StoredWholeSweep]


def _stored_attempt(attempt: Attempt) -> _StoredAttempt:
    return _StoredAttempt(
        move=attempt.action.value,
        length=attempt.length,
        excess=attempt.error_ratio,
        sound=attempt.accurate_share,
        width=attempt.widenings,
        subdomains=attempt.subdomains,
        broken=attempt.diverged,
        viscous=attempt.mostly_viscous,
    )


def _attempt_from(stored: _StoredAttempt) -> Attempt:
    return Attempt(
        action=Action(stored["move"]),
        length=stored["length"],
        error_ratio=stored["excess"],
        accurate_share=stored["sound"],
        widenings=stored["width"],
        subdomains=stored.get("subdomains", 1),
        diverged=stored.get("broken", False),
        mostly_viscous=stored.get("viscous", False),
    )


def _stored_optimum(optimum: Optimum) -> _StoredOptimum:
    return _StoredOptimum(
        place=optimum.position,
        errors=optimum.errors,
        deviance=optimum.deviance,
        readings=optimum.count,
        pattern=optimum.pattern,
        solved=optimum.solved,
    )


def _optimum_from(stored: _StoredOptimum) -> Optimum:
    return Optimum(
        position=stored["place"],
        errors=stored["errors"],
        deviance=stored["deviance"],
        count=stored["readings"],
        pattern=stored["pattern"],
        solved=stored["solved"],
    )


def _stored_fit(fit: Fit) -> _StoredFit:
    region = fit.state.trust_region
    multistart = fit.state.multistart
    return _StoredFit(
        rough=fit.solver.state.inexact,
        waiting=[stored_run(run) for run in fit.solver.state.warm_starts],
        accepted=[stored_run(run) for run in fit.state.at_best_position],
        kept=[stored_run(run) for run in fit.state.at_best_optimum],
        scale=fit.state.coordinates.scale,
        descent=_StoredTrustRegion(
            place=region.position,
            deviance=region.deviance,
            rows=region.factor,
            radius=region.radius,
            steps=region.steps,
            close_steps=region.exact_steps,
        ),
        starts=_StoredMultistart(
            first=multistart.guess, optima=[_stored_optimum(optimum) for optimum in multistart.optima]
        ),
    )


def _restore_fit(fit: Fit, stored: _StoredFit, offered: Settings) -> None:
    region = stored["descent"]
    optima = [_optimum_from(optimum) for optimum in stored["starts"]["optima"]]
    fit.solver.state.inexact = stored["rough"]
    fit.solver.state.warm_starts = [run_from(run, offered) for run in stored["waiting"]]
    fit.state = FitState(
        coordinates=Coordinates(stored["scale"]),
        multistart=Multistart(stored["starts"]["first"], optima),
        trust_region=TrustRegion(
            position=region["place"],
            deviance=region["deviance"],
            factor=region["rows"],
            radius=region["radius"],
            steps=region["steps"],
            exact_steps=region["close_steps"],
        ),
        at_best_position=[run_from(run, offered) for run in stored["accepted"]],
        at_best_optimum=[run_from(run, offered) for run in stored["kept"]],
    )


def stored_solver(outer_loop: ForwardSolve | Fit) -> StoredSolver:
    state = outer_loop.solver.state
    slab = state.slab
    counters = _StoredCounters(
        guesses=[guess.tolist() for guess in state.guesses],
        begun=state.started,
        ended=state.finished,
        move=slab.action.value,
        width=slab.widenings,
        rescalings=slab.rescalings,
        work_before_window=slab.work_before,
        sharpened=state.lowered_viscosity,
        apart=state.unknowns_held,
        has_shortened=state.has_shortened,
        passes=state.run_count,
        work=state.earlier_work,
        first_step=state.first_step,
        ranges=state.acceptance.ranges.tolist(),
    )
    stored = StoredSolver(
        books=counters,
        limited=state.limited,
        outcomes=[_stored_attempt(attempt) for attempt in slab.attempts],
        windows=[stored_run(accepted.record()) for accepted in state.accepted],
        best=None if slab.best is None else stored_run(slab.best.record()),
        current=stored_run(state.run.record()),
    )
    if isinstance(outer_loop, Fit):
        stored["fit"] = _stored_fit(outer_loop)
    if state.sweep is not None:
        stored["sweep"] = cast(_StoredSweep, asdict(state.sweep))
    if state.best_sweep is not None:
        slabs = [stored_run(slab.record()) for slab in state.best_sweep.slabs]
        stored["best_sweep"] = _StoredWholeSweep(slabs=slabs, shortfall=list(state.best_sweep.shortfall))
    return stored


def _restore_slabs(solver: AdaptiveSolver, slabs: list[StoredRun]) -> None:
    """Make these runs again, as the accepted slabs from the start of the time span on."""
    solver.state.accepted = []
    for run in slabs:
        solver.state.accepted.append(solver.reassess(run_from(run, solver.first.settings)))


def restore_solver(outer_loop: ForwardSolve | Fit, stored: StoredSolver) -> None:
    """Bring a solve that has not begun to the stored state. Its runs are made again, slab by slab."""
    solver = outer_loop.solver
    state = solver.state
    offered = solver.first.settings
    if isinstance(outer_loop, Fit) and "fit" in stored:
        _restore_fit(outer_loop, stored["fit"], offered)
    if "sweep" in stored:
        state.sweep = Sweep(**stored["sweep"])
    if "best_sweep" in stored:
        _restore_slabs(solver, stored["best_sweep"]["slabs"])
        excess, inaccurate_from = stored["best_sweep"]["shortfall"]
        state.best_sweep = WholeSweep(state.accepted, (excess, inaccurate_from))
    _restore_slabs(solver, stored["windows"])
    best = None if stored["best"] is None else solver.reassess(run_from(stored["best"], offered))
    solver.rebuild(run_from(stored["current"], offered))

    # Making those runs has changed some of the counters, so they come last.
    counters = stored["books"]
    state.slab = SlabState(
        attempts=[_attempt_from(attempt) for attempt in stored["outcomes"]],
        best=best,
        action=Action(counters["move"]),
        widenings=counters["width"],
        rescalings=counters["rescalings"],
        work_before=counters["work_before_window"],
    )
    state.started = counters["begun"]
    state.finished = counters["ended"]
    state.limited = stored["limited"]
    state.has_shortened = counters.get("has_shortened", False)
    state.run_count = counters["passes"]
    state.earlier_work = counters["work"]
    state.first_step = counters["first_step"]
    state.lowered_viscosity = counters.get("sharpened")
    state.guesses = [np.array(guess) for guess in counters["guesses"]]
    state.unknowns_held = counters.get("apart", False)
    state.acceptance.ranges = np.array(counters["ranges"])
    if state.lowered_viscosity is not None:
        solver.viscosity.target = state.lowered_viscosity
