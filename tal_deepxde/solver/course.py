"""The course of a solve: passes are trained and judged, and windows of time are taken one after another."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.diagnostics import ASSURED
from ..analysis.estimate.error import CAUSES, Estimate, Leg, joined, leg, ranges_of
from ..analysis.estimate.growth import growth_exponent
from ..analysis.estimate.refusals import NoEstimate, Unsteady
from ..analysis.probe import Probe
from ..analysis.wording import LARGEST_LINEAR
from ..backend.variables import assign, read
from ..errors import TrainingError
from ..nn.growing import calm, take_over
from ..nn.windowed import WindowedFNN
from ..optimizers.gauss_newton import GaussNewton
from ..problem.scales import Scales
from ..problem.statement import Statement
from ..settings import Settings
from ..storage.migrations import stored_settings
from ..training.continuation import ViscosityContinuation
from ..training.model import Model
from ..training.noise import NoiseWeighting
from ..training.resampler import MeasureWeightedResampler
from ..training.windowed_pde import WindowedPDE
from . import strategy
from .passes import Pass, new_network, work_of_step
from .recipe import refined, widened

_REFINING_STEPS = 30
_WINDOWS_SHARE = 0.25  # of the work that is left, unless it has more of the time that is left
_RESCALINGS = 3  # for each window
_MISJUDGED = 3.0  # an amplitude that is off by this factor
_FROM_KINKS = 3.0  # times the tolerance
_AMPLIFIED, _MOST_GROWTH = 1e3, 20.0  # an estimated error, and the logarithm of its growth


@dataclass(frozen=True)
class Goal:
    """What the caller asked for.

    Attributes:
        settings_for: The settings of a pass from new weights.
        own_net: The caller's network is the one to train, so there is no other.
    """

    tolerance: float
    max_work: float
    settings_for: Callable[[Scales], Settings]
    own_net: bool


@dataclass(frozen=True)
class Judged:
    """A pass that has ended, its state then, and its estimated error if it has one."""

    passed: Pass
    snapshot: dict[str, Any]
    leg: Leg | None
    excess: float
    sound: float = 0.0
    error: float = np.inf


@dataclass
class Books:
    """The part of a course's state that is plain numbers.

    Attributes:
        move, width: As in `strategy.Outcome`, for the pass under way.
        work: Of the passes before the one under way.
        ranges: The least that the outputs' ranges will turn out to be.
        guesses: The unknowns' first values.
    """

    ranges: list[float]
    guesses: list[Any] = field(default_factory=list)
    begun: bool = False
    ended: bool = False
    move: str = "start"
    width: int = 0
    rescalings: int = 0
    passes: int = 1
    work: float = 0.0
    work_before_window: float = 0.0
    first_step: int = 0


class Course:
    """Runs on one model, whose `data` and `net` are those of the pass under way until it ends.

    Attributes:
        windows: Those that have been taken.
        limited: Whether `max_work` has ruled out a move.
    """

    def __init__(self, model: Model, first: Pass, goal: Goal) -> None:
        self.model, self.first, self.current, self.goal = model, first, first, goal
        self.whole, self.viscosity = first.problem, first.continuation.viscosity
        self.windows: list[Judged] = []
        self.outcomes: list[strategy.Outcome] = []
        self.best: Judged | None = None
        self.books, self.limited = Books([0.0] * self.whole.outputs), False

    @property
    def continuation(self) -> ViscosityContinuation:
        return self.current.continuation

    @property
    def start(self) -> float:
        """Of the window under way."""
        return self.windows[-1].passed.end if self.windows else self.whole.box.lower[-1]

    @property
    def work(self) -> float:
        steps = self.model.train_state.step - self.books.first_step
        return self.books.work + steps * work_of_step(self.whole, self.current.settings)

    @property
    def _can_cut(self) -> bool:
        return self.whole.divisible_in_time and not self.goal.own_net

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
                self._advance(callbacks)
        finally:
            self._assemble()

    def _begin(self) -> None:
        self.books.begun, self.books.guesses = True, [read(v).tolist() for v in self.model.external_trainable_variables]
        if self.goal.max_work and self._can_cut:
            length = strategy.first_length(self.whole.box.size[-1], self.first.scales.crossings, self.goal.tolerance)
            if (end := self._window_end(length)) != self.first.end:
                self._start_afresh(end)

    def _advance(self, callbacks: list[Any]) -> None:
        """Train the pass under way, and set up the next."""
        first_stage = self.current.settings.stages[0].iterations
        try:
            if self.continuation.position <= first_stage and self._may_rescale():
                self._train(first_stage, callbacks)
                if not self.model.stop_training and self._misjudged():
                    self.books.rescalings += 1
                    return self._start_afresh(self.current.end, self.current)
            self._train(self.continuation.iterations, callbacks)
        except TrainingError:
            if self.best is None:
                raise
            return self._decide(Judged(self.current, {}, None, np.inf))
        if not self.continuation.remaining:
            self._decide(self._judged(self.current))

    def _train(self, until: int, callbacks: list[Any]) -> None:
        """A stage that fails takes extra steps."""
        continuation, every = self.continuation, max(5, self.continuation.iterations // 40)
        steps = [continuation, MeasureWeightedResampler(), *callbacks]
        if self.current.settings.by_noise and self.whole.observations:
            steps.insert(0, NoiseWeighting(self.books.first_step))
        while continuation.position < until and not self.model.stop_training:
            self.model.train(until - continuation.position, display_every=every, callbacks=steps, verbose=0)

    def _may_rescale(self) -> bool:
        affordable = self.work + self._cost(self.current.settings) < self.goal.max_work
        return affordable and self.books.rescalings < _RESCALINGS and not self.goal.own_net

    def _misjudged(self) -> bool:
        """Whether the first stage's solution has other sizes than the data suggested."""
        assumed, found = self.current.scales, Scales(self.current.problem, None, self.current.seen())
        larger = np.r_[found.amplitude, found.rate] > _MISJUDGED * np.r_[assumed.amplitude, assumed.rate]
        larger[-1] |= found.speed > 0 == assumed.speed
        smaller = found.amplitude < assumed.amplitude / _MISJUDGED**2
        return bool(larger.any() or np.any(smaller & ~self._quiet(2 * found.amplitude)))

    def _quiet(self, ranges: np.ndarray) -> np.ndarray:
        """The outputs in which nothing has happened yet, against what the data will bring."""
        return ranges < self.first.scales.given_range / 100

    def _judged(self, passed: Pass) -> Judged:
        legs, snapshot = [window.leg for window in self.windows], passed.continuation.snapshot()
        if None in legs:
            return Judged(passed, snapshot, None, 0.0)
        before: Any = legs
        try:
            with self.model.clock("diagnosis"):
                found = leg(probe := Probe(passed.net, passed.data), before[-1] if before else None)
        except (FloatingPointError, Unsteady):
            return Judged(passed, snapshot, None, np.inf)
        except NoEstimate:
            return Judged(passed, snapshot, None, 0.0)
        ranges = np.maximum(ranges_of([*before, found]), self.books.ranges)
        ranges = np.where(self._quiet(ranges), self.first.scales.given_range, ranges)
        if np.all(found.over_time < 0.05 * ranges):
            self.books.ranges = np.maximum(0.8 * np.ptp(found.extremes, axis=0), self.books.ranges).tolist()
        if self._hopeless(probe, found, ranges):
            return Judged(passed, snapshot, found, 0.0)
        (start, end), box = passed.problem.box.span, self.whole.box
        errors = found.over_time / ranges, found.causes[CAUSES.index("earlier")] / ranges
        place = (start - box.lower[-1]) / box.size[-1], (end - start) / box.size[-1]
        excess = strategy.excess(*errors, ASSURED[box.dim] * self.goal.tolerance, *place)
        sound = (found.axes[-1][np.argmax(excess > 1)] - start) / (end - start)
        return Judged(passed, snapshot, found, float(excess.max()), float(sound), float(errors[0].max()))

    def _hopeless(self, probe: Probe, found: Leg, ranges: np.ndarray) -> bool:
        """Whether no move can mend the error: training does not see kinks, nor reach an accuracy of e⁻²⁰."""
        from_kinks = found.causes[CAUSES.index("kinks")] / ranges
        amplified = np.max(found.over_time / ranges) > _AMPLIFIED and growth_exponent(probe, True) > _MOST_GROWTH
        return bool(amplified or from_kinks.max() > _FROM_KINKS * self.goal.tolerance)

    def _decide(self, judged: Judged) -> None:
        passed, books = judged.passed, self.books
        outcome = strategy.Outcome(books.move, passed.end - self.start, judged.excess, judged.sound, books.width)
        broken, converged = judged.error > LARGEST_LINEAR, passed.settings.corrections > 1
        self.outcomes.append(replace(outcome, broken=broken, converged=converged))
        if self.best is None or judged.excess < self.best.excess:
            self.best = judged
        on_a_plane, whole_span = self.whole.box.dim == 2, passed.problem is self.whole
        for move in strategy.moves(self.outcomes, self._can_cut, not self.goal.own_net, on_a_plane, whole_span):
            if self._make(move, judged):
                return
            self.limited = True
        self._take(self.best)

    def _cost(self, settings: Settings, steps: int | None = None) -> float:
        return (steps or settings.iterations) * work_of_step(self.whole, settings)

    def _window_end(self, length: float) -> float:
        passes_left = (self.goal.max_work - self.work) / self._cost(self.first.settings)
        return strategy.window_end(self.start, length, [*self.whole.events, self.first.end], passes_left)

    def _affordable(self, cost: float, end: float) -> bool:
        """Enough must be left for the rest of the time span, in windows twice as long. Nor may one window take most."""
        before, share = self.books.work_before_window, (end - self.start) / (self.first.end - self.start)
        if self.work + cost - before > max(share, _WINDOWS_SHARE) * (self.goal.max_work - before):
            return False
        later = np.ceil((self.first.end - end) / (2 * (end - self.start)))
        return bool(self.work + cost + later * self._cost(self.first.settings) <= self.goal.max_work)

    def _make(self, move: str, judged: Judged) -> bool:
        """False if that would take too much work."""
        passed = judged.passed
        if move in strategy.FRESH:
            end = self._window_end(strategy.cut_length(self.outcomes[-1])) if move == "cut" else passed.end
            possible = move != "cut" or self.start < end < passed.end
            if not (possible and self._affordable(self._cost(self.first.settings), end)):
                return False
            self.books.width = 0
            for unknown, guess in zip(self.model.external_trainable_variables, self.books.guesses, strict=True):
                assign(unknown, guess)
            self._start_afresh(end, passed if judged.leg is not None and move == "cut" else None)
        else:
            first = move == "refine" and self.books.move in strategy.FRESH
            settings = refined(
                passed.settings if move == "refine" else widened(passed.settings), _REFINING_STEPS, first
            )
            if not self._affordable(self._cost(settings, _REFINING_STEPS), passed.end):
                return False
            self.books.width += move == "widen"
            self._go_on(passed, settings)
        self.books.move = move
        return True

    def _take(self, judged: Judged) -> None:
        judged.passed.continuation.restore(judged.snapshot)
        length = judged.passed.end - self.start
        length, self.outcomes, self.best = strategy.next_length(self.outcomes, length), [], None
        self.windows.append(judged)
        self.books.work_before_window = self.work
        self.books = replace(self.books, move="start", width=0, rescalings=0, ended=judged.passed.end == self.first.end)
        if not self.books.ended:
            if self.start in self.whole.events:
                crossings = self.first.scales.crossings
                length = min(length, strategy.first_length(self.whole.box.size[-1], crossings, self.goal.tolerance))
            self._start_afresh(self._window_end(length))

    def _problem(self, end: float) -> Statement:
        return self.whole.during(self.start, end, self.windows[-1].passed.net.evaluate if self.windows else None)

    def _pass(self, scales: Scales, settings: Settings, seed: int, net: Any = None) -> Pass:
        net = net or new_network(scales.problem, settings, sorted(self.first.net.positive), seed)
        return Pass(scales, settings, net, self.viscosity, seed)

    def _enter(self, passed: Pass, optimizer: Any = None) -> None:
        self.books.work, self.books.first_step = self.work, self.model.train_state.step
        self.books.passes += 1
        self.current, self.model.earlier = passed, [window.passed.net for window in self.windows]
        passed.enter(self.model, optimizer)

    def _start_afresh(self, end: float, witness: Pass | None = None) -> None:
        """New weights, with scales from the data and from the solution of the `witness`."""
        with self.model.clock("compile"):
            self.viscosity.reset()
            problem = self._problem(end)
            seen = witness.seen(problem.samples[problem.equation][0]) if witness else None
            scales = Scales(problem, None, seen)
            if self.windows:  # An output that is nearly flat now is still judged by its whole range.
                scales.amplitude = np.maximum(scales.amplitude, np.array(self.books.ranges) / 8)
            seed = int(np.random.SeedSequence([self.first.data.seed, self.books.passes]).generate_state(1)[0])
            self._enter(self._pass(scales, self.goal.settings_for(scales), seed))
            if any(outcome.broken for outcome in self.outcomes):
                calm(self.current.net)

    def _go_on(self, passed: Pass, settings: Settings) -> None:
        """Further stages, on the same network or on a wider copy of it."""
        with self.model.clock("compile"):
            same = settings.network == passed.settings.network
            following = self._pass(passed.scales, settings, passed.data.seed, passed.net if same else None)
            if not same:
                take_over(following.net, passed.net)
            following.data.set_scales(passed.data.get_scales())
            self._enter(following, GaussNewton(self.model.opt.damping if same else 1e-4, settings.corrections))
            following.continuation.go_on_from(passed.continuation)

    def _assemble(self) -> None:
        model, passes = self.model, [window.passed for window in self.windows]
        if not self.books.ended:
            passes.append(self.current if self.best is None else self.best.passed)
            if self.best is not None:
                self.best.passed.continuation.restore(self.best.snapshot)
        model.earlier, last = (), passes[-1]
        if last.problem is self.whole:
            if last.data is not model.data:
                last.enter(model)
        else:
            model.net = WindowedFNN([passed.net for passed in passes])
            model.data = WindowedPDE([passed.data for passed in passes], model.net)
            optimizer = GaussNewton(corrections=last.settings.corrections)
            model.compile(optimizer, loss_weights=model.loss_weights, verbose=0)
            model.settings = last.settings

    def get_state(self) -> dict[str, Any]:
        def of(judged: Judged) -> dict[str, Any]:
            return judged.passed.get_state(judged.snapshot) | {"excess": judged.excess}

        return {
            "books": asdict(self.books),
            "limited": self.limited,
            "outcomes": [asdict(outcome) for outcome in self.outcomes],
            "windows": list(map(of, self.windows)),
            "best": self.best and of(self.best),
            "current": self.current.get_state(),
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """The estimates are not stored. They come out the same again."""
        meshing = self.first.settings.meshing

        def rebuilt(stored: dict[str, Any]) -> Pass:
            self.viscosity.reset()
            net = self.first.net if self.goal.own_net else None
            scales = Scales(self._problem(stored["span"][1]), net, stored["seen"])
            settings = stored_settings(stored["settings"], meshing.monitor if meshing else None)
            self._enter(passed := self._pass(scales, settings, stored["seed"], net))
            passed.set_state(stored)
            return passed

        for stored in state["windows"]:
            self.windows.append(replace(self._judged(rebuilt(stored)), excess=stored["excess"]))
        if stored := state["best"]:
            self.best = replace(self._judged(rebuilt(stored)), excess=stored["excess"])
        rebuilt(state["current"])
        self.outcomes = [strategy.Outcome(**outcome) for outcome in state["outcomes"]]
        self.books, self.limited = Books(**state["books"]), state["limited"]
