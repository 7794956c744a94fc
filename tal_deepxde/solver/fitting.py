"""The course of a fit with unknowns.

A pass on the whole time span trains the network and the unknowns together. The readings then pull the network off the
equation a little, and no window of time can be cut. So where the conditions determine the solution, the two take turns:
a *sweep* solves each window with the unknowns held, and then those take a step.
"""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from ..backend import variables
from ..errors import TrainingError
from ..estimation.evaluator import Evaluator
from ..estimation.growth import growth_exponent
from ..inverse.misfits import judge, judged_misfits
from ..inverse.sensitivities import response
from ..inverse.uncertainty import uncertainty
from ..nn.slabs import evaluate
from ..training.model import Model, loss_weights_of
from ..training.noise import QUIETEST, noise_level, renew_trust
from .course import REFINING_STEPS, Course
from .judging import Judged
from .passes import Pass
from .recipe import refined
from .request import Request
from .search import CLOSE, Descent, Optimum, Starts
from .strategy import AIM

_ROUGHER = 4.0  # times the tolerance, in a sweep that is not judged
_ROUGH_STEPS, _LONGER = 12, 4.0
_ASTRAY = 2.5  # a factor of twelve
_SCALE, _IF_ZERO = 0.1, 0.3  # of the guess; see `search.py`


class FittingCourse(Course):
    """The lists of windows that it keeps hold `Pass.get_state`'s."""

    rough = False  # whether the sweep under way goes unjudged

    def __init__(self, model: Model, first: Pass, request: Request) -> None:
        super().__init__(model, first, request)
        self.unknowns = list(model.external_trainable_variables)
        in_the_problem = len(first.data.variables) == len(self.whole.variables)  # and none in a transform alone
        self.can_cut = (
            self.new_nets and self.whole.divisible_in_time and in_the_problem and not first.scales.has_open_inflow
        )
        self.waiting: list[Any] = []  # the windows that it has yet to solve
        self.accepted: list[Any] = []  # those at the descent's best place
        self.kept: list[Any] = []  # those of the best start
        guesses, factor = np.abs(variables.flatten(self.unknowns), dtype=float), self.request.viscosity.log_factor
        logarithms = np.concatenate([[v is factor] * variables.size(v) for v in self.unknowns])
        self.scale = np.where(logarithms, 0.0, np.where(guesses > 0, _SCALE * guesses, _IF_ZERO))
        self.descent, self.starts = Descent(), Starts(self._place())

    def _place(self) -> np.ndarray:
        values = variables.flatten(self.unknowns).astype(float)
        return np.where(self.scale > 0, np.arcsinh(values / (self.scale + 1e-300)), values)

    def _values_at(self, place: np.ndarray) -> np.ndarray:
        return np.where(self.scale > 0, self.scale * np.sinh(place), place)

    def _slopes_at(self, place: np.ndarray) -> np.ndarray:
        return np.where(self.scale > 0, self.scale * np.cosh(place), 1.0)

    def run(self, callbacks: list[Any]) -> None:
        super().run(callbacks)
        if self.starts.optima and (rival := self.starts.rival) is not None:
            self.model.data.rival = self._values_at(rival.place).tolist()

    def _judged(self, passed: Pass) -> Judged:
        return Judged(passed, passed.continuation.snapshot(), None, 0.0) if self.rough else super()._judged(passed)

    def _decide(self, judged: Judged) -> None:
        passed = judged.passed
        if passed.problem is not self.whole or not self.can_cut or not self.request.max_work:
            return super()._decide(judged)
        misfits = judged_misfits([Evaluator(passed.net, passed.data)], self.request.tolerance)
        # It may also meet the readings by making a term vanish, and with that the equation.
        far = np.abs(self._place() - self.starts.first).max() > _ASTRAY
        self.books.apart, self.rough = True, bool(far) or any(misfit.fault for misfit in misfits)
        if self.rough:  # The joint pass has gone astray.
            self._guess_again()
        self._start_afresh(self._window_end(self._first_length()))

    def _first_length(self) -> float:
        """Each window costs its steps in every sweep, so they are long at first."""
        return _LONGER * super()._first_length()

    def _let_converge(self, passed: Pass, spare: float = np.inf) -> None:
        super()._let_converge(passed, spare)
        if self.rough and (convergence := passed.continuation.convergence) is not None:
            convergence.tolerance *= _ROUGHER

    def _begins_apart(self, end: float) -> bool:
        """A thin layer cannot follow a long step of the unknowns. There a joint pass finds the first values."""
        thick = len({stage.viscosity for stage in self.first.settings.stages}) == 1
        self.rough = self.can_cut and bool(self.request.max_work)
        return self.rough and (thick or end != self.first.end or bool(self.starts.optima))

    def _next_window(self, length: float) -> None:
        """A window of the last sweep goes on from where it was, unless one before it has been cut."""
        if not self.waiting or self.waiting[0]["span"][0] != self.start:
            self.waiting = []
            return super()._next_window(length)
        values = variables.flatten(self.unknowns)
        with self.model.clock("compile"):
            passed = self._rebuilt(self.waiting.pop(0))
            variables.assign_flat(self.unknowns, values)
            self.trainer.go_on(passed, refined(passed.settings, _ROUGH_STEPS if self.rough else REFINING_STEPS))
        self._let_converge(self.trainer.current, 0 if self.rough else REFINING_STEPS)

    def _after_the_last_window(self) -> None:
        if self.request.max_work and self.new_nets and not (self.books.apart and self._sweep_again()):
            self._compare_starts()

    def _amplitudes(self) -> list[float]:
        of_outputs = np.max([window.passed.scales.amplitude for window in self.windows], axis=0)
        return [readings.amplitude(of_outputs) for readings in self.whole.observations]

    def _levels(self, misfits: list[np.ndarray]) -> tuple[list[float], float]:
        """Each set's noise level, and −2·log of the likelihood."""
        levels, deviance = [], 0.0
        for readings, misfit, amplitude in zip(self.whole.observations, misfits, self._amplitudes(), strict=True):
            seen = max(noise_level(readings, misfit), 1e-300)
            levels.append(max(readings.given_noise or seen, QUIETEST * amplitude))
            deviance += readings.shares.sum() * ((seen / levels[-1]) ** 2 + 2 * np.log(levels[-1]))
        return levels, float(np.nan_to_num(deviance, nan=np.inf))

    def _linearised(self) -> tuple[float, np.ndarray | None]:
        """The deviance, and weighted rows [slopes by the place, misfit]."""
        passes, sets = [window.passed for window in self.windows], self.whole.observations
        try:
            with self.model.clock("pde"), np.errstate(all="ignore"):
                found = response([own.data for own in passes], loss_weights_of(self.model), self.unknowns)
        except ValueError:
            return np.inf, None
        (levels, deviance), rows = self._levels(found.misfits), []
        solution, by_place = partial(evaluate, [own.net for own in passes]), self._slopes_at(self._place())
        for readings, misfit, slopes, amplitude, level in zip(
            sets, found.misfits, found.slopes, self._amplitudes(), levels, strict=True
        ):
            renew_trust(solution, readings, misfit, amplitude, level)
            rows.append(np.column_stack([slopes * by_place, misfit]) * np.sqrt(readings.trust[:, None]) / level)
        return deviance, np.vstack(rows) if np.isfinite(deviance) else None

    def _sweep_again(self) -> bool:
        """False if the unknowns have arrived, and the windows have been judged there."""
        descent, states = self.descent, [window.get_state() for window in self.windows]
        if descent.visit(self._place(), *self._linearised(), checked=not self.rough):
            self.accepted = states
        if descent.place is None:
            return False
        if (step := self._step()).any() or self.rough:
            self._sweep_to(step)
        return not self.books.ended

    def _growth_at(self, place: np.ndarray) -> float:
        """The logarithm of the factor by which errors can grow there, over the whole time span."""
        passed, before = self.trainer.current, variables.flatten(self.unknowns)
        variables.assign_flat(self.unknowns, self._values_at(place))
        exponent = growth_exponent(Evaluator(passed.net, passed.data), gone_wrong=False)
        variables.assign_flat(self.unknowns, before)
        return exponent * self.whole.domain.duration / passed.problem.domain.duration

    def _step(self) -> np.ndarray:
        """Where the equation turns unstable, as with a capacity below zero, a network would still fit the readings."""
        allowed = 2 * max(self._growth_at(self.descent.place), 1)
        step = self.descent.step(lambda place: self._growth_at(place) <= allowed)
        if step.any() and self.budget.left < 3 * len(self.accepted) * self.first.cost(REFINING_STEPS):
            step, self.limited = 0 * step, True
        return step

    def _sweep_to(self, step: np.ndarray) -> None:
        """From the best place."""
        variables.assign_flat(self.unknowns, self._values_at(self.descent.place + step))
        self.rough, self.waiting = bool(np.abs(step).max() > CLOSE), list(self.accepted)
        self.windows, self.books.ended = [], False
        self._next_window(0.0)

    def _optimum(self) -> Optimum:
        self.trainer.assemble([window.passed for window in self.windows])
        sets, place = self.whole.observations, self._place()
        count, solved = sum(len(own.places) for own in sets), all(own.excess < 1 / AIM for own in self.windows)
        try:
            with self.model.clock("diagnosis"):
                spread = uncertainty(self.model)
        except ValueError:  # The solution is not finite.
            return Optimum(place, np.inf * np.ones(len(place)), np.inf, count, np.inf, False)
        misfits = [own["fitted"] - own["values"] for own in spread.readings]
        triples = zip(sets, misfits, self._amplitudes(), strict=True)
        pattern = max(
            judge(own, misfit, size, self.request.tolerance).shared / (2 * size) for own, misfit, size in triples
        )
        errors = spread.errors / spread.widened / np.where(self.scale > 0, self._slopes_at(place), spread.values)
        return Optimum(place, errors, self._levels(misfits)[1], count, pattern, solved)

    def _compare_starts(self) -> None:
        starts = self.starts
        starts.optima.append(self._optimum())
        if starts.best is starts.optima[-1]:
            self.kept = [window.get_state() for window in self.windows]
        place = starts.another()
        if place is not None and self.budget.left > self.trainer.work / len(starts.optima):
            variables.assign_flat(self.unknowns, self._values_at(place))
            self.windows, self.descent, self.books.ended, self.books.apart = [], Descent(), False, False
            self._first_window(fresh=True)
        elif starts.best is not starts.optima[-1]:
            self._return_to_the_best()

    def _return_to_the_best(self) -> None:
        self.windows, self.outcomes, self.best, self.rough = [], [], None, False
        for stored in self.kept:
            self.windows.append(self._judged_again(stored))
        self.books.ended, self.books.apart = True, self.kept[0]["apart"]
        if self.books.apart:
            self._linearised()  # for the readings' trust

    def _failed(self, passed: Pass, error: TrainingError) -> None:
        """Values at which the equation cannot be solved are only a step, or a start, that has failed."""
        if self.best is None and self.descent.place is not None and self.rough:
            self.descent.visit(self._place(), np.inf, None, checked=False)
            self._sweep_to(self._step())
        elif self.best is None and self.kept:
            self._return_to_the_best()
        else:
            super()._failed(passed, error)

    def get_state(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("rough", "waiting", "accepted", "kept", "scale")}
        return super().get_state() | {"fit": own | {"descent": asdict(self.descent), "starts": asdict(self.starts)}}

    def set_state(self, state: dict[str, Any]) -> None:
        if (own := state.get("fit")) is not None:
            vars(self).update(own)
            self.descent = Descent(**own["descent"])
            self.starts = Starts(own["starts"]["first"], [Optimum(**each) for each in own["starts"]["optima"]])
        super().set_state(state)
