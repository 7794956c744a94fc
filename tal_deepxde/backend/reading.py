"""What a user's function does with its field, from a single trace."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..jets import Derivative
from . import tf
from .autodiff import TRACING_FAULTS, one_trace
from .formulas import Book, Formula
from .translation import Translation, Untranslatable

# (x, y, extras) -> a list of errors. Derivatives of y are taken with `dde.grad`.
Errors = Callable[[Any, Any, Any], list[Any]]
_ROWS = 2  # enough to tell whether rows depend on each other


@dataclass(frozen=True)
class Reading:
    """
    Attributes:
        order: How often the function differentiates its field.
        variables: The variables that it reads.
        widths: The columns of each error that it returns.
        formulas: Each column of one row of errors, or None if only TensorFlow can run the function. A symbol's
            label is (source, place, column). The source is "x", "extras" or a derivative of the field, and the
            place says which of the row's points; or it is "variable", with that variable's place and entry.
    """

    order: int
    variables: list[Any]
    widths: list[int]
    formulas: list[Formula] | None = None


class _Trace:
    """The function on a field of which nothing is known but that it can be differentiated."""

    def __init__(self, function: Errors, x: np.ndarray, extras: np.ndarray, outputs: int) -> None:
        self.sources: dict[Any, Any] = {}

        def run(x: Any, extras: Any) -> list[Any]:
            @cache
            def field(derivative: Derivative) -> Any:
                def gradient(outer: Any) -> Any:
                    higher = (field(tuple(sorted([*derivative, axis]))) for axis in range(x.shape[1]))
                    return tf.stack([tf.reduce_sum(outer * slope, 1) for slope in higher], 1)

                values = tf.custom_gradient(lambda x: (tf.zeros((x.shape[0], outputs), x.dtype), gradient))(x)
                self.sources[derivative] = values
                return values

            self.sources |= {"x": x, "extras": extras}
            self.errors = [tf.convert_to_tensor(error) for error in function(x, field(()), extras)]
            return self.errors

        with one_trace():
            self.graph = tf.function(run, autograph=False).get_concrete_function(x, extras).graph
        self.variables = list(self.graph.variables)
        self.order = max(len(source) for source in self.sources if isinstance(source, tuple))
        self.widths = [1 if len(error.shape) == 1 else error.shape[-1] for error in self.errors]

    def formulas(self) -> list[Formula]:
        book, known = Book(), {}
        for source, tensor in self.sources.items():
            points, columns = tensor.shape
            symbols = [book.symbol((source, i // _ROWS, j), i % _ROWS) for i, j in np.ndindex(points, columns)]
            known[tensor.name] = np.array(symbols, object).reshape(points, columns)
        places = {id(variable.handle): place for place, variable in enumerate(self.variables)}
        for outside, inside in self.graph.captures:
            if outside.dtype != tf.resource:
                known[inside.name] = np.asarray(outside)
            elif id(outside) in places and (variable := self.variables[places[id(outside)]]).dtype.is_floating:
                symbols = [book.symbol(("variable", places[id(outside)], k)) for k in range(np.size(variable))]
                known[inside.name] = np.array(symbols, object).reshape(variable.shape)
        errors = Translation(book, known)(self.errors)
        if any(error.ndim not in (1, 2) or len(error) != _ROWS for error in errors):
            raise Untranslatable("It does not return one row for each point.")
        rows = np.column_stack(errors)
        for index, row in enumerate(rows):
            if any(a.pattern != b.pattern or not a.points <= {index} for a, b in zip(row, rows[0], strict=True)):
                raise Untranslatable("Its rows differ, or depend on each other.")
        return list(rows[0])


def read(function: Errors, x: np.ndarray, extras: np.ndarray, outputs: int, points_per_row: int | None) -> Reading:
    """`points_per_row` is None for a function that works on these very points only."""
    if points_per_row is not None:
        few = np.arange(_ROWS * points_per_row) % len(x)
        with suppress(Untranslatable, *TRACING_FAULTS):  # A fault in the function itself is raised again below.
            trace = _Trace(function, x[few], extras[few], outputs)
            return Reading(trace.order, trace.variables, trace.widths, trace.formulas())
    trace = _Trace(function, x, extras, outputs)
    return Reading(trace.order, trace.variables, trace.widths)
