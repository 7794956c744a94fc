"""Smoothing of an equation whose coefficient or source jumps at some value of an output, as at a melting point.

A *switch* is a comparison or a sign in the expression graph. A derivative does not know where a switch turns, so
Gauss-Newton can move that place only if it turns smoothly.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backend.formulas import Formula, Program, needed, substituted
from ..backend.pointwise import FormulaOperator, Linearized, PointwiseOperator
from ..backend.types import Tensor, Variable
from ..jets import Jet
from .point_data import SOFTNESS
from .scales import Scales

# A switch that turns within this share of an end of the output's range is a guard, such as max(h, 0), and stays sharp.
_EDGE = 0.02
_SEARCH_VALUES = 2**16  # of an output, at which its switches are evaluated
_MOST_THRESHOLDS = 8  # With more than these, an output's switches stay sharp.


class Softened:
    """An equation's operator whose switches turn smoothly, over a width that the point data give.

    It has the methods of `PointwiseOperator`. Where that width is zero, and on tensors, it is the exact operator.

    Args:
        exact: The equation as it is written.
        soft: The same with smooth switches.
    """

    def __init__(self, exact: PointwiseOperator, soft: PointwiseOperator) -> None:
        self.exact = exact
        self.soft = soft
        self.layout = exact.layout

    def _operator_for(self, point_data: np.ndarray) -> PointwiseOperator:
        return self.soft if point_data[:, SOFTNESS].all() else self.exact

    def on_tensors(self, x: Tensor, jet: Jet, point_data: Tensor) -> Tensor:
        return self.exact.on_tensors(x, jet, point_data)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self._operator_for(point_data).values(x, jet, point_data)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable] = ()
    ) -> Linearized:
        return self._operator_for(point_data).linearized(x, jet, point_data, unknowns)


def equation_operator(scales: Scales) -> PointwiseOperator | Softened:
    """The operator of a problem's equation, which is `Softened` if switches turn within the outputs' likely ranges.

    It stays exact if one of those switches keeps out values that are not finite.
    """
    problem = scales.problem
    exact = problem.operator(problem.equation)
    exact_formulas = exact.traced.formulas or []
    formulas = exact_formulas
    for value, switches in _switches_by_value(exact_formulas).items():
        _, _, output = value.label
        low, high = scales.extremes[:, output].tolist()
        formulas = _softened(formulas, value, switches, low, high)
    if formulas == exact_formulas:
        return exact
    soft = FormulaOperator(exact.function, replace(exact.traced, formulas=formulas), exact.layout, 1)
    if _loses_finite_values(exact, soft, scales):
        return exact
    return Softened(exact, soft)


def _loses_finite_values(exact: PointwiseOperator, soft: PointwiseOperator, scales: Scales) -> bool:
    """Whether the smooth operator is not finite somewhere in the outputs' ranges where the exact one is."""
    problem = scales.problem
    x, point_data = problem.samples[problem.equation]
    point_data = point_data.copy()
    point_data[:, SOFTNESS] = _EDGE
    low, high = scales.extremes
    jet = np.ones((len(exact.layout), problem.outputs, len(x)), x.dtype)
    jet[0] = np.linspace(low, high, len(x), axis=1)
    exact_is_finite = np.isfinite(exact.values(x, jet, point_data))
    soft_is_finite = np.isfinite(soft.values(x, jet, point_data))
    return bool(np.any(exact_is_finite & ~soft_is_finite))


def _switches_by_value(formulas: Sequence[Formula]) -> dict[Formula, list[Formula]]:
    """For each symbol that is the value of an output, the switches in the formulas that depend on nothing else."""
    switches = defaultdict(list)
    for formula in needed(formulas):
        if formula.operation not in ("less", "equal", "sign"):
            continue
        symbols = [part for part in needed([formula]) if part.operation == "symbol"]
        if len(symbols) != 1:
            continue
        source, _, _ = symbols[0].label
        if source == ():  # the derivative of order zero
            switches[symbols[0]].append(formula)
    return switches


def _softened(
    formulas: list[Formula], value: Formula, switches: list[Formula], low: float, high: float
) -> list[Formula]:
    """The formulas, with those switches made smooth that turn while an output goes from `low` to `high`.

    Args:
        formulas: One for each row of the equation.
        value: The symbol for the output's value.
        switches: Those that depend on this symbol alone.
        low: The least value that the output is likely to take.
        high: The largest.
    """
    values = low + (high - low) * np.linspace(_EDGE, 1 - _EDGE, _SEARCH_VALUES)
    positions = np.array(Program(switches)(lambda _: values))  # (switches, values)
    turns = np.flatnonzero(np.diff(positions).any(axis=0))  # the last index before each threshold
    if not 0 < len(turns) <= _MOST_THRESHOLDS:
        return formulas

    # Between two thresholds every switch is a constant. One that never turns is a guard, and is left in the formulas.
    # An equality holds only at a threshold, so it is replaced too.
    replaced = [i for i, switch in enumerate(switches) if switch.operation == "equal" or np.ptp(positions[i])]
    branches = []
    for start in [0, *(turns + 1)]:
        constants = {switches[i]: positions[i, start] for i in replaced}
        branches.append(substituted(formulas, constants))

    softness = value.graph.symbol(("point_data", 0, SOFTNESS), 0)
    width = softness * (high - low)
    distances = []
    for turn in turns:
        threshold = values[turn : turn + 2].mean()
        distances.append((value - threshold) / width)
    return _blended(branches, distances)


def _blended(branches: Sequence[Sequence[Formula]], distances: Sequence[Formula]) -> list[Formula]:
    """Join the branches of a piecewise formula smoothly, as r₀ + Σₖ σ(dₖ)·(rₖ₊₁ − rₖ) with the logistic function σ.

    This averages over the place of the thresholds, so the area under a narrow peak, such as a latent heat, stays.

    Args:
        branches: The rows rₖ of the equation that hold between one threshold and the next.
        distances: The signed distance dₖ of the output from each threshold, in units of the smoothing width.
    """
    rows = list(branches[0])
    for k, distance in enumerate(distances):
        for row, (below, above) in enumerate(zip(branches[k], branches[k + 1], strict=True)):
            if below is not above:
                rows[row] += distance.then("sigmoid") * (above - below)
    return rows
