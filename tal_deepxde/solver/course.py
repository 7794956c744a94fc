"""The course of a solve: which pass comes next, and which is taken for each window of time."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.wording import LARGEST_LINEAR
from ..backend.variables import assign, read
from ..errors import TrainingError
from ..estimation.error import joined
from ..estimation.maps import Estimate
from ..nn.growing import calm
from ..problem.diffusion import least_added
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.steady_scales import scales_of
from ..storage.migrations import stored_settings
from ..training.continuation import ViscosityContinuation
from ..training.convergence import Convergence
from ..training.model import Model
from . import strategy
from .budget import Budget, work_of_step
from .judging import Judge, Judged
from .passes import Pass
from .recipe import emphasised, refined, widened
from .request import Request
from .schedule import down_to, rounded
from .trainer import Trainer

REFINING_STEPS = 30
_RESCALINGS = 3  # for each window


@dataclass
class Books:
    """The part of a course's state that is plain numbers. `move` and `width` are as in `strategy.Outcome`."""

    guesses: list[Any] = field(default_factory=list)  # the unknowns' first values
    begun: bool = False
    ended: bool = False
    move: str = "start"
    width: int = 0
    rescalings: int = 0
    work_before_window: float = 0.0
    sharpened: float | None = None  # what an added viscosity has been lowered to
    apart: bool = False  # whether a fit's passes leave out its readings, and hold its unknowns


class Course:
    """`first` is the pass on the whole time span, which has entered the model already."""

    def __init__(self, model: Model, first: Pass, request: Request) -> None:
        self.model, self.first, self.request, self.whole = model, first, request, first.problem
        self.trainer, self.books = Trainer(model, first), Books()
        self.limited = False  # whether `max_work` has ruled out a move
        self.judge = Judge(first.scales, request.tolerance, np.zeros(self.whole.outputs))
        self.new_nets = request.net is None
        fits = first.data.unknowns or model.external_trainable_variables or self.whole.observations
        self.can_cut = self.new_nets and self.whole.divisible_in_time and not fits
        self.windows: list[Judged] = []  # those that have been taken
        self.outcomes: list[strategy.Outcome] = []  # of the passes on the window under way
        self.best: Judged | None = None  # of those
        self._let_converge(first)

    @property
    def continuation(self) -> ViscosityContinuation:
        return self.trainer.current.continuation

    @property
    def start(self) -> float:
        """Of the window under way."""
        return self.windows[-1].passed.end if self.windows else self.whole.domain.start

    @property
    def budget(self) -> Budget:
        work, before = self.trainer.work, self.books.work_before_window
        return Budget(self.request.max_work - work, work - before, self.first.cost(), self.start, self.first.end)

    @property
    def estimate(self) -> Estimate | None:
        """Of the windows that have been taken, if each has one."""
        legs = [window.leg for window in self.windows if window.leg is not None]
        return joined(legs) if legs and len(legs) == len(self.windows) else None

    def run(self, callbacks: list[Any]) -> None:
        """Until the last window is taken, or a callback stops it. The model then holds all that there is."""
        try:
            if not self.books.begun:
                self._begin()
            while not self.books.ended and not self.model.stop_training:
                self.model.earlier = [window.passed.net for window in self.windows]
                self._advance(self.trainer.current, callbacks)
        finally:
            passes = [window.passed for window in self.windows]
            if not self.books.ended:
                passes.append(self.trainer.current if self.best is None else self.best.restored())
            self.trainer.assemble(passes)

    def _begin(self) -> None:
        self.books.begun = True
        self._first_window(fresh=False)

    def _first_window(self, fresh: bool) -> None:
        """Unless it must be `fresh`, the pass that has entered the model may serve."""
        self.books.guesses = [read(v).tolist() for v in self.model.external_trainable_variables]
        end = self._window_end(self._first_length()) if self.request.max_work and self.can_cut else self.first.end
        self.books.apart = self._begins_apart(end)
        if fresh or self.books.apart or end != self.first.end:
            self._start_afresh(end)

    def _begins_apart(self, end: float) -> bool:
        return False

    def _advance(self, passed: Pass, callbacks: list[Any]) -> None:
        """Train the pass under way, and set up the next."""
        may_rescale = self.new_nets and self.first.cost() < self.budget.left and self.books.rescalings < _RESCALINGS
        try:
            if may_rescale and self.continuation.position <= passed.settings.stages[0].iterations:
                self.trainer.train(1, callbacks)
                if not self.model.stop_training and self.judge.has_wrong_scales(passed):
                    self.books.rescalings += 1
                    return self._start_afresh(passed.end, passed)
            self.trainer.train(len(passed.settings.stages), callbacks)
        except TrainingError as error:
            return self._failed(passed, error)
        if not self.continuation.remaining:
            self._decide(self._judged(passed))

    def _failed(self, passed: Pass, error: TrainingError) -> None:
        if self.best is None:
            raise error
        self._decide(Judged(passed, {}, None, np.inf))

    def _judged(self, passed: Pass) -> Judged:
        with self.model.clock("diagnosis"):
            return self.judge(passed, [window.leg for window in self.windows])

    def _decide(self, judged: Judged) -> None:
        passed, books = judged.passed, self.books
        length, broken = passed.end - self.start, judged.error > LARGEST_LINEAR
        outcome = strategy.Outcome(books.move, length, judged.excess, judged.sound, books.width, broken, judged.viscous)
        self.outcomes.append(outcome)
        if self.best is None or judged.excess < self.best.excess:
            self.best = judged
        domain = self.whole.domain
        kind = domain.nontemporal_dim > 1, passed.problem is self.whole, bool(domain.parameters)
        for move in strategy.moves(self.outcomes, self.can_cut, self.new_nets, *kind):
            if move == "sharpen" and self.request.viscosity.level < 1.5 * least_added(self.first.scales):
                break
            with self.model.clock("compile"):
                if self._begin_again(move, judged) if move in strategy.FRESH else self._go_on(move, judged):
                    books.move = move
                    return
            self.limited = True
        self._take(self.best)

    def _first_length(self) -> float:
        return strategy.first_length(self.whole.domain.duration, self.first.scales.crossings, self.request.tolerance)

    def _window_end(self, length: float) -> float:
        stops, budget = [*self.whole.events, self.first.end], self.budget
        return strategy.window_end(self.start, length, stops, budget.left / budget.usual)

    def _begin_again(self, move: str, judged: Judged) -> bool:
        """False if that would take too much work."""
        end, witness = judged.passed.end, None
        if move == "cut":
            end = self._window_end(strategy.cut_length(self.outcomes[-1]))
            witness = None if judged.leg is None else judged.passed
            if not self.start < end < judged.passed.end:
                return False
        if self.budget.spare(self.first.cost(), end) < 0:
            return False
        self.books.width = 0
        if not self.books.apart:
            self._guess_again()
        self._start_afresh(end, witness)
        return True

    def _guess_again(self) -> None:
        for unknown, guess in zip(self.model.external_trainable_variables, self.books.guesses, strict=True):
            assign(unknown, guess)

    def _go_on(self, move: str, judged: Judged) -> bool:
        """False if that would take too much work."""
        passed = judged.passed
        if move == "sharpen":
            return self._sharpen(passed)
        if move == "widen":
            settings, width = refined(widened(passed.settings), REFINING_STEPS), self.books.width + 1
        else:
            more_points = self.books.move in strategy.FRESH
            settings, width = refined(passed.settings, REFINING_STEPS, more_points), self.books.width
        if self.budget.spare(REFINING_STEPS * work_of_step(self.whole, settings), passed.end) < 0:
            return False
        if judged.leg is not None and (family := judged.leg.family) is not None:
            settings = emphasised(settings, {member: family.errors(member).max() for member in family.tried})
        self.books.width = width
        self.trainer.go_on(passed, settings)
        return True

    def _sharpen(self, passed: Pass) -> bool:
        """Lower the added viscosity, for later windows too. False if that would take too much work."""
        viscosity, stages = self.request.viscosity, passed.settings.stages
        lower = max(viscosity.level * strategy.sharpening(self.outcomes[-1]), least_added(self.first.scales))
        more = down_to(stages[-1], rounded(lower), self.whole.domain.nontemporal_dim)
        if self.budget.spare(passed.cost(sum(stage.iterations for stage in more)), passed.end) < 0:
            return False
        viscosity.target = self.books.sharpened = more[-1].viscosity
        self.trainer.go_on(passed, replace(passed.settings, stages=(*stages, *more)))
        self._let_converge(self.trainer.current)
        return True

    def _take(self, judged: Judged) -> None:
        books, end = self.books, judged.restored().end
        length, self.outcomes, self.best = strategy.next_length(self.outcomes, end - self.start), [], None
        self.windows.append(judged)
        books.move, books.width, books.rescalings = "start", 0, 0
        books.work_before_window, books.ended = self.trainer.work, end == self.first.end
        if end in self.whole.events:
            length = min(length, self._first_length())
        if books.ended:
            self._after_the_last_window()
        else:
            self._next_window(length)

    def _next_window(self, length: float) -> None:
        self._start_afresh(self._window_end(length))

    def _after_the_last_window(self) -> None:
        """A fit may go on."""

    def _problem(self, end: float) -> Problem:
        viscosity = self.continuation.viscosity
        viscosity.assign(viscosity.target)
        viscosity.hold()
        if self.whole.observations and not self.books.apart:
            return self.whole
        return self.whole.on_slab(self.start, end, self.windows[-1].passed.net.evaluate if self.windows else None)

    def _scales(self, problem: Problem, witness: Pass | None) -> Scales:
        """From the data, and from the solution of the `witness`."""
        scales = scales_of(problem, None, witness.seen(problem.samples[problem.equation][0]) if witness else None)
        if self.windows:
            scales.amplitude = np.maximum(scales.amplitude, self.judge.least_amplitude)
        return scales

    def _start_afresh(self, end: float, witness: Pass | None = None) -> None:
        with self.model.clock("compile"):
            scales = self._scales(self._problem(end), witness)
            seed = int(np.random.SeedSequence([self.first.data.seed, self.trainer.passes]).generate_state(1)[0])
            self._let_converge(passed := self.trainer.start(scales, self.request.settings_for(scales), seed))
            if any(outcome.broken for outcome in self.outcomes):
                calm(passed.net)

    def _let_converge(self, passed: Pass, spare: float = np.inf) -> None:
        """Its stages may take `spare` steps beyond those planned."""
        if self.request.converging:
            if self.request.max_work:
                spare = min(spare, self.budget.spare(passed.cost(), passed.end) / passed.cost(1))
            passed.continuation.convergence = Convergence(self.request.tolerance, spare)

    def get_state(self) -> dict[str, Any]:
        trainer = self.trainer
        counts = {"passes": trainer.passes, "work": trainer.earlier_work, "first_step": trainer.first_step}
        return {
            "books": asdict(self.books) | counts | {"ranges": self.judge.ranges.tolist()},
            "limited": self.limited,
            "outcomes": [asdict(outcome) for outcome in self.outcomes],
            "windows": [window.get_state() for window in self.windows],
            "best": self.best and self.best.get_state(),
            "current": trainer.current.get_state(),
        }

    def _rebuilt(self, stored: dict[str, Any]) -> Pass:
        """The window that comes next, as it was. It enters the model."""
        meshing, net = self.first.settings.meshing, self.request.net
        for unknown, value in zip(self.model.external_trainable_variables, stored.get("unknowns", ()), strict=False):
            assign(unknown, value)
        self.books.apart = stored.get("apart", False)
        scales = scales_of(self._problem(stored["span"][1]), net, stored["seen"])
        settings = stored_settings(stored["settings"], meshing.monitor if meshing else None)
        passed = self.trainer.start(scales, settings, stored["seed"], net)
        passed.set_state(stored)
        return passed

    def _judged_again(self, stored: dict[str, Any]) -> Judged:
        """The estimates are not stored. They come out the same again."""
        return replace(self._judged(self._rebuilt(stored)), excess=stored["excess"])

    def set_state(self, state: dict[str, Any]) -> None:
        for stored in state["windows"]:
            self.windows.append(self._judged_again(stored))
        self.best = state["best"] and self._judged_again(state["best"])
        self._rebuilt(state["current"])
        self.outcomes = [strategy.Outcome(**outcome) for outcome in state["outcomes"]]
        books, trainer = dict(state["books"]), self.trainer
        trainer.passes, trainer.earlier_work, trainer.first_step = map(books.pop, ("passes", "work", "first_step"))
        self.judge.ranges = np.array(books.pop("ranges"))
        self.books, self.limited = Books(**books), state["limited"]
        self.request.viscosity.target = self.books.sharpened or self.request.viscosity.target
