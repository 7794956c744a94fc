"""Where an equation's coefficient or source jumps at some value of the outputs, as at a melting point.

A derivative does not know where a switch turns, so Gauss-Newton can move that place only if it turns smoothly.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.formulas import Formula, Program, needed
from ..backend.pointwise import Linearized, Pointwise, Translated
from ..jets import Jet
from .point_data import SOFTNESS
from .scales import Scales

_EDGE = 0.02  # of the range. A switch that turns at its end is a guard, such as max(h, 0), and stays as it is.
_STATES, _MOST_THRESHOLDS = 2**16, 8


def _switches_by_value(results: Sequence[Formula]) -> dict[Formula, list[Formula]]:
    """For each symbol that is a value of the field, the switches that depend on nothing else."""
    found = defaultdict(list)
    for formula in needed(results):
        if formula.operation in ("less", "equal", "sign"):
            symbols = [part for part in needed([formula]) if part.operation == "symbol"]
            if len(symbols) == 1 and symbols[0].label[0] == ():
                found[symbols[0]].append(formula)
    return found


def _replaced(results: Sequence[Formula], parts: Mapping[Formula, Formula | float]) -> list[Formula]:
    new: dict[Formula, Formula] = {}
    for formula in needed(results):
        if formula in parts:
            new[formula] = formula.graph.number(parts[formula])
        elif formula.operands:
            new[formula] = formula.graph.apply(formula.operation, *(new[operand] for operand in formula.operands))
        else:
            new[formula] = formula
    return [new[result] for result in results]


def _blended(pieces: Sequence[Sequence[Formula]], steps: Sequence[Formula]) -> list[Formula]:
    """r₀ + Σₖ σ(stepₖ)·(rₖ₊₁ − rₖ), for the formulas rₖ that hold between one threshold and the next.

    This averages over the place of the thresholds, so the area under a narrow peak, such as a latent heat, stays.
    """
    results = list(pieces[0])
    for step, below, above in zip(steps, pieces, pieces[1:], strict=False):
        for column, (a, b) in enumerate(zip(below, above, strict=True)):
            if a is not b:
                results[column] += step.then("sigmoid") * (b - a)
    return results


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
    pieces = [_replaced(formulas, {switches[i]: table[i, k] for i in fixed}) for k in [0, *(turns + 1)]]
    width = value.graph.symbol(("point_data", 0, SOFTNESS), 0) * (high - low)
    return _blended(pieces, [(value - states[k : k + 2].mean()) / width for k in turns])


class Softened:
    """An equation's operator whose switches turn over the width that the point data give, if that is above zero."""

    def __init__(self, exact: Pointwise, soft: Pointwise) -> None:
        self.exact, self.soft, self.layout = exact, soft, exact.layout

    def _chosen(self, point_data: np.ndarray) -> Pointwise:
        return self.soft if point_data[:, SOFTNESS].all() else self.exact

    def on_tensors(self, x: Any, jet: Jet, point_data: Any) -> Any:
        return self.exact.on_tensors(x, jet, point_data)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self._chosen(point_data).values(x, jet, point_data)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any] = ()
    ) -> Linearized:
        return self._chosen(point_data).linearized(x, jet, point_data, unknowns)


def equation_operator(scales: Scales) -> Pointwise | Softened:
    """Softened if it has such switches, unless one of them keeps out values that are not finite."""
    problem = scales.problem
    exact = problem.operator(problem.equation)
    formulas = exact.traced.formulas or []
    for value, switches in _switches_by_value(formulas).items():
        formulas = _softened(formulas, value, switches, *scales.extremes[:, value.label[2]].tolist())
    if formulas == (exact.traced.formulas or []):
        return exact
    soft = Translated(exact.function, replace(exact.traced, formulas=formulas), exact.layout, 1)
    x, point_data = (array.copy() for array in problem.samples[problem.equation])
    jet = np.ones((len(exact.layout), problem.outputs, len(x)), x.dtype)
    low, high = scales.extremes
    jet[0], point_data[:, SOFTNESS] = np.linspace(low, high, len(x), axis=1), _EDGE
    broken = np.isfinite(exact.values(x, jet, point_data)) & ~np.isfinite(soft.values(x, jet, point_data))
    return exact if broken.any() else Softened(exact, soft)
