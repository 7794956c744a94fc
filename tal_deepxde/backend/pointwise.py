"""Runs a user's unchanged `pde` or condition on forward-carried derivatives.

Jets are (derivatives, outputs, points). Errors are (columns, rows); a row belongs to one point, or to one in each half
of the points, as a periodic pair does.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..jets import Jet, JetLayout, layout_for
from . import ops, own, variables
from .autodiff import call_with_branches, on_arrays
from .formulas import Program, gradient
from .tracing import Errors, TracedFunction, read

_calls = own("calls")
# Stands in for an exact zero, where TensorFlow's third derivative of u**2 is 0·u⁻¹ = NaN.
ALMOST_ZERO = 1e-15


class Linearized(NamedTuple):
    errors: np.ndarray  # (columns, rows)
    by_jet: np.ndarray  # (columns, derivatives, outputs, points)
    by_unknown: np.ndarray  # (columns, rows, entries of the unknowns)


def nonzero(y: Any) -> Any:
    return y + ALMOST_ZERO * ops.tensor(y == 0, y.dtype)


def taylor(x: Any, layout: JetLayout, jet: Jet) -> Any:
    """Σ ∂^α u · d^α / α! with d = x − stop_gradient(x), as (points, outputs).

    Its value is the network's, and `dde.grad` differentiates only this polynomial, never the network.
    A summed derivative goes to its first derivative.
    """
    d = x - ops.frozen(x)
    steps = [d[:, axis : axis + 1] for axis in range(x.shape[1])]
    transpose = ops.library(x).transpose
    y = transpose(jet[0])
    for (derivative, *_), coefficient in zip(layout[1:], jet[1:], strict=True):
        term = transpose(coefficient) / math.prod(map(math.factorial, Counter(derivative).values()))
        for axis in derivative:
            term = term * steps[axis]
        y = y + term
    return y


class Pointwise:
    """Errors that depend on a field only through its jet at their own points. The framework runs them."""

    def __init__(self, function: Errors, reading: TracedFunction, layout: JetLayout, any_size: bool) -> None:
        self.function, self.traced, self.layout, self._any_size = function, reading, layout, any_size
        self._values = _calls.OnJets(
            lambda x, jet, point_data: [self.on_tensors(x, ops.unstack(jet), point_data)], any_size
        )
        self._columns: dict[tuple[int, ...], Any] = {}

    def on_tensors(self, x: Any, jet: Jet, point_data: Any) -> Any:
        x = _calls.watched(x)
        errors = self.function(x, taylor(x, self.layout, jet), point_data)
        return ops.join([error[None] if len(error.shape) == 1 else ops.library(x).transpose(error) for error in errors])

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self._values(x, jet, point_data)[0]

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any] = ()
    ) -> Linearized:
        if (key := tuple(map(id, unknowns))) not in self._columns:
            self._columns[key] = _calls.OnJets(
                lambda *arguments: self._column(list(unknowns), *arguments), self._any_size
            )
        first = self._columns[key](x, jet, point_data, 0)
        columns = [first, *(self._columns[key](x, jet, point_data, k) for k in range(1, len(first[0])))]
        return Linearized(first[0], *(np.stack([column[i] for column in columns]) for i in (1, 2)))

    def _column(self, unknowns: list[Any], x: Any, jet: Any, point_data: Any, column: Any) -> list[Any]:
        """One column at a time: tracing a reverse pass for each takes seconds on a system."""

        gradients = _calls.gradients
        errors = self.on_tensors(x, ops.unstack(jet), point_data)
        chosen = _calls.pick(errors, column)
        by_unknown = [chosen[:, None][:, :0]]
        # Reverse mode twice gives one unknown's effect on every row.
        probe = _calls.watched(ops.library(x).zeros_like(chosen))
        for effect in gradients(chosen, unknowns, probe) if unknowns else ():
            by_unknown += [gradients(entry, [probe])[0][:, None] for entry in ops.unstack(_calls.flattened(effect))]
        return [errors, gradients(chosen, [jet])[0], ops.join(by_unknown, 1)]


class Translated(Pointwise):
    """The same for a function that could be read as formulas. NumPy runs those."""

    def __init__(self, function: Errors, reading: TracedFunction, layout: JetLayout, points_per_row: int) -> None:
        super().__init__(function, reading, layout, True)
        assert reading.formulas is not None
        self._points_per_row = points_per_row
        self._index_of = {diff_op[0]: index for index, diff_op in enumerate(layout)}
        self._errors = Program(reading.formulas)
        slopes = {
            (column, label): slope
            for column, formula in enumerate(reading.formulas)
            for label, slope in gradient(formula).items()
            if label[0] in self._index_of
            or (label[0] == "variable" and variables.is_trainable(reading.variables[label[1]]))
        }
        self._slopes, self._both = list(slopes), Program([*reading.formulas, *slopes.values()])

    def _run(self, program: Program, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> list[Any]:
        rows = len(x) // self._points_per_row
        current = [variables.read(v).astype(jet.dtype).ravel() for v in self.traced.variables]
        arrays = {"x": x.T, "point_data": point_data.T} | {d: jet[index] for d, index in self._index_of.items()}

        def look_up(label: Any) -> Any:
            source, place, column = label
            if source == "variable":
                return current[place][column]
            return arrays[source][column, place * rows : (place + 1) * rows] if source in arrays else jet.dtype.type(0)

        results = program(look_up)
        if any(np.isnan(result).any() for result in results):
            return program(look_up, zero_wins=True)
        return results

    def _stacked(self, columns: list[Any], jet: np.ndarray) -> np.ndarray:
        errors = np.empty((len(columns), jet.shape[-1] // self._points_per_row), jet.dtype)
        for row, column in zip(errors, columns, strict=True):
            row[:] = column
        return errors

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self._stacked(self._run(self._errors, x, jet, point_data), jet)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any] = ()
    ) -> Linearized:
        results, width = self._run(self._both, x, jet, point_data), sum(self.traced.widths)
        errors = self._stacked(results[:width], jet)
        rows, starts = errors.shape[1], np.cumsum([0, *map(variables.size, unknowns)])
        start_of = {id(unknown): start for unknown, start in zip(unknowns, starts, strict=False)}
        by_jet, by_unknown = np.zeros((width, *jet.shape), jet.dtype), np.zeros((width, rows, starts[-1]), jet.dtype)
        for (column, (source, place, entry)), slope in zip(self._slopes, results[width:], strict=True):
            if source != "variable":
                by_jet[column, self._index_of[source], entry, place * rows : (place + 1) * rows] = slope
            elif (start := start_of.get(id(self.traced.variables[place]))) is not None:
                by_unknown[column, :, start + entry] = slope
        return Linearized(errors, by_jet, by_unknown)


def pointwise(function: Errors, reading: TracedFunction, layout: JetLayout, points_per_row: int | None) -> Pointwise:
    """The quickest way to run a function that `read` has read with the same `points_per_row`."""
    if reading.formulas is None or points_per_row is None:
        return Pointwise(function, reading, layout, points_per_row is not None)
    return Translated(function, reading, layout, points_per_row)


def operate_on_jet(
    operator: Callable[..., Any],
    x: np.ndarray,
    more: list[np.ndarray],
    jet: Callable[[JetLayout], np.ndarray],
    outputs: int,
) -> Any:
    """`operator(x, y, *more)` as arrays, for the field y whose jet at x is `jet(layout)`."""

    def listed(x: Any, y: Any, point_data: Any) -> list[Any]:
        results = call_with_branches(operator, x, y, *[point_data] * len(more))
        return list(map(_calls.flattened, results if isinstance(results, list | tuple) else [results]))

    def run(x: Any, jet: Any, *more: Any) -> Any:
        return call_with_branches(operator, x, nonzero(taylor(x, layout, ops.unstack(jet))), *more)

    depth = read(listed, x, more[0] if more else x, outputs, None).order
    layout = layout_for(combinations_with_replacement(range(x.shape[1]), depth))
    return on_arrays(run)(x, jet(layout), *more)
