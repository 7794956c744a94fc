"""Where an equation's coefficient or source jumps at some value of the outputs, as at a melting point."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.formulas import Formula, Program
from ..backend.pointwise import Linearized, Pointwise, Translated
from ..backend.softening import blended, replaced, switches_by_value
from ..jets import Jet
from .extras import SOFTNESS
from .scales import Scales

_EDGE = 0.02  # of the range. A switch that turns at its end is a guard, such as max(h, 0), and stays as it is.
_STATES, _MOST_THRESHOLDS = 2**16, 8


def _softened(
    formulas: list[Formula], value: Formula, switches: list[Formula], low: float, high: float
) -> list[Formula]:
    """The formulas, with the switches that turn while an output's `value` goes from low to high made smooth."""
    states = low + (high - low) * np.linspace(_EDGE, 1 - _EDGE, _STATES)
    table = np.array(Program(switches)(lambda _: states))
    turns = np.flatnonzero(np.diff(table).any(axis=0))
    if not 0 < len(turns) <= _MOST_THRESHOLDS:
        return formulas
    fixed = [i for i, switch in enumerate(switches) if switch.operation == "equal" or np.ptp(table[i])]
    pieces = [replaced(formulas, {switches[i]: table[i, k] for i in fixed}) for k in [0, *(turns + 1)]]
    width = value.book.symbol(("extras", 0, SOFTNESS), 0) * (high - low)
    return blended(pieces, [(value - states[k : k + 2].mean()) / width for k in turns])


class Softened:
    """An equation's operator whose switches turn over the width that the extras give, if that is above zero."""

    def __init__(self, exact: Pointwise, soft: Pointwise) -> None:
        self.exact, self.soft, self.streams = exact, soft, exact.streams

    def _chosen(self, extras: np.ndarray) -> Pointwise:
        return self.soft if extras[:, SOFTNESS].all() else self.exact

    def on_tensors(self, x: Any, jet: Jet, extras: Any) -> Any:
        return self.exact.on_tensors(x, jet, extras)

    def values(self, x: np.ndarray, jet: np.ndarray, extras: np.ndarray) -> np.ndarray:
        return self._chosen(extras).values(x, jet, extras)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, extras: np.ndarray, unknowns: Sequence[Any] = ()
    ) -> Linearized:
        return self._chosen(extras).linearized(x, jet, extras, unknowns)


def equation_operator(scales: Scales) -> Pointwise | Softened:
    """Softened if it has such switches, unless one of them keeps out values that are not finite."""
    problem = scales.problem
    exact = problem.operator(problem.equation)
    formulas = exact.reading.formulas or []
    for value, switches in switches_by_value(formulas).items():
        formulas = _softened(formulas, value, switches, *scales.extremes[:, value.label[2]].tolist())
    if formulas == (exact.reading.formulas or []):
        return exact
    soft = Translated(exact.function, replace(exact.reading, formulas=formulas), exact.streams, 1)
    x, extras = (array.copy() for array in problem.samples[problem.equation])
    jet = np.ones((len(exact.streams), problem.outputs, len(x)), x.dtype)
    low, high = scales.extremes
    jet[0], extras[:, SOFTNESS] = np.linspace(low, high, len(x), axis=1), _EDGE
    broken = np.isfinite(exact.values(x, jet, extras)) & ~np.isfinite(soft.values(x, jet, extras))
    return exact if broken.any() else Softened(exact, soft)
