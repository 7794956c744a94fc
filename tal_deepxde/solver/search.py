"""Where a fit's unknowns go next, decided from plain numbers.

A `place` has asinh(value / scale) for each. So a step changes a large value by a factor, and a small one may change
its sign. An unknown viscosity is a logarithm already.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from ..inverse.misfits import GROSS

CLOSE = 0.02  # After a shorter step the next place is nearly the optimum.
_LONGEST = 0.7  # a factor of two
_LEAST_GAIN = 0.04  # in χ². That is a fifth of a standard error.
_MOST_STEPS, _MOST_CLOSE, _TRIALS = 40, 4, 8
_OTHER_START = 1.1  # a factor of three
_SAME = 0.05
_PATTERN = 0.02  # of the range. A misfit that neighbours share is usual below this.


@dataclass
class Descent:
    """Gauss-Newton's steps from one start, within a box that shrinks when one fails."""

    place: Any = None  # the best so far
    deviance: float = np.inf
    rows: Any = None  # the triangular factor of [slopes, misfits] there
    radius: float = _LONGEST
    steps: int = 0
    close_steps: int = 0

    def visit(self, place: np.ndarray, deviance: float, rows: np.ndarray | None, checked: bool) -> bool:
        """Whether this is the best place now. One whose solution was `checked` is, as it is the more accurate."""
        self.steps += 1
        if checked:
            self.close_steps += 1
        if rows is not None and (checked or deviance < self.deviance):
            self.place, self.deviance, self.rows = place, deviance, np.linalg.qr(rows, "r")
            self.radius = min(2 * self.radius, _LONGEST)
            return True
        if self.place is not None:
            self.radius = float(np.abs(place - self.place).max() / 3)
        return False

    def step(self, admits: Callable[[np.ndarray], bool]) -> np.ndarray:
        """Zero once there is nothing to gain. An unknown that leads to a place that is not admitted moves less."""
        each, limits = np.eye(len(self.place)), np.full(len(self.place), self.radius)
        slopes = np.vstack([self.rows[:, :-1], 0.3 * each])  # What the readings leave open stays.
        misfits = np.r_[self.rows[:, -1], np.zeros(len(each))]
        for _ in range(_TRIALS if self.steps < _MOST_STEPS and self.close_steps <= _MOST_CLOSE else 0):
            step = lsq_linear(slopes, -misfits, (-limits - 1e-9, limits + 1e-9), "bvls").x
            if misfits @ misfits - np.sum((misfits + slopes @ step) ** 2) < _LEAST_GAIN:
                break
            if admits(self.place + step):
                return step
            blocked = np.array([not admits(self.place + step * one) for one in each])
            limits = np.where(blocked | ~blocked.any(), np.abs(step) / 3, limits)
        return np.zeros(len(each))


@dataclass
class Optimum:
    """Where one start has led."""

    place: Any
    errors: Any  # of the place
    deviance: float
    readings: int
    pattern: float  # the largest misfit that neighbours share, against the range
    solved: bool

    @property
    def rank(self) -> tuple[int, float]:
        return 0 if self.solved else 1, self.deviance

    @property
    def doubtful(self) -> bool:
        """An unknown has run off to where it has no effect, or the misfit has a pattern."""
        return not (np.max(self.errors) < _LONGEST and self.pattern < _PATTERN)

    def is_apart_from(self, other: "Optimum") -> bool:
        return bool(
            np.any(np.abs(self.place - other.place) > np.maximum(3 * np.minimum(self.errors, other.errors), _SAME))
        )

    def is_about_as_good_as(self, other: "Optimum") -> bool:
        """Within a tenth, in the size of the misfit."""
        return self.deviance < other.deviance + max(0.2 * self.readings, 6)


@dataclass
class Starts:
    """`first` is the user's guess."""

    first: Any
    optima: list[Optimum] = field(default_factory=list)

    @property
    def best(self) -> Optimum:
        return min(self.optima, key=lambda optimum: optimum.rank)

    @property
    def rival(self) -> Optimum | None:
        good = (own for own in self.optima if own.solved and own.is_about_as_good_as(self.best))
        return next((own for own in good if own.is_apart_from(self.best)), None)

    def another(self) -> np.ndarray | None:
        """While the best is doubtful, and has been found only once.

        Smaller values come first: too much diffusion or exchange hides the effect of the other unknowns. But if the
        fit has hardly moved, larger ones may bring a front to the sensors.
        """
        best, count = self.best, len(self.optima)
        good = [own for own in self.optima if own is not best and own.is_about_as_good_as(best)]
        # A gross misfit is worth every start. Where no front reaches a sensor, all places are equally bad.
        again = best.pattern < GROSS and any(
            best.pattern < _PATTERN or np.abs(own.place - best.place).max() < _SAME for own in good
        )
        away = np.clip(self.first - self.optima[0].place, -_OTHER_START, _OTHER_START)
        moved = np.abs(away).max() > _SAME
        shifts = [-_OTHER_START, away, _OTHER_START] if moved else [_OTHER_START, -_OTHER_START]
        return self.first + shifts[count - 1] if best.doubtful and not again and count <= len(shifts) else None
