"""The state of an adaptive solve. A checkpoint stores all of it, so a solve can go on from any step."""

from dataclasses import dataclass, field

import numpy as np

from .acceptance import AcceptanceTest, AssessedRun
from .controller import Action, Attempt
from .sweep import Sweep
from .training_run import RunRecord, TrainingRun


@dataclass
class SlabState:
    """What has been tried on the time slab under way.

    Attributes:
        attempts: The outcome of each training run on it.
        best: The run with the smallest error ratio among those.
        action: What led to the run under way.
        widenings: How often that run's network has been widened.
        rescalings: How often a run was begun again because its scales were wrong.
        work_before: The work of the whole solve when the slab began.
    """

    attempts: list[Attempt] = field(default_factory=list)
    best: AssessedRun | None = None
    action: Action = Action.START
    widenings: int = 0
    rescalings: int = 0
    work_before: float = 0.0


@dataclass(frozen=True)
class WholeSweep:
    """The slabs of a sweep that has reached the end of the time span, and the `Outcome.shortfall` that it had."""

    slabs: list[AssessedRun]
    shortfall: tuple[float, float]


@dataclass
class SolverState:
    """All that changes during a solve.

    Attributes:
        run: The training run under way.
        accepted: The run that was accepted for each earlier time slab.
        started: Whether the first slab has been chosen.
        finished: Whether the last slab has been accepted.
        limited: Whether the limit on work has ruled out an action.
        has_shortened: Whether a slab has had to be shortened, other than one that begins with new data.
        run_count: The runs so far. Each new one takes its seed from this.
        earlier_work: The work of all runs but the one under way.
        first_step: The model's step at which that one began.
        lowered_viscosity: What an added viscosity has been lowered to, if it has.
        guesses: The unknowns' values at the start, to which a restart goes back.
        unknowns_held: In a fit, whether the slabs leave out the observations, and so hold the unknowns fixed.
        inexact: In a fit, whether slabs are trained to a looser tolerance and accepted without an estimate.
        warm_starts: In a fit, the runs from which the next slabs go on.
        sweep: The one under way, once random features have taken over.
        best_sweep: The best of those that have reached the end.
    """

    run: TrainingRun
    acceptance: AcceptanceTest
    slab: SlabState = field(default_factory=SlabState)
    accepted: list[AssessedRun] = field(default_factory=list)
    started: bool = False
    finished: bool = False
    limited: bool = False
    has_shortened: bool = False
    run_count: int = 1
    earlier_work: float = 0.0
    first_step: int = 0
    lowered_viscosity: float | None = None
    guesses: list[np.ndarray] = field(default_factory=list)
    unknowns_held: bool = False
    inexact: bool = False
    warm_starts: list[RunRecord] = field(default_factory=list)
    sweep: Sweep | None = None
    best_sweep: WholeSweep | None = None
