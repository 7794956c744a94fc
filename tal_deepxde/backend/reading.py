"""What a user's function does with its field, from a single trace."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import own
from .autodiff import TRACING_FAULTS
from .formulas import ROWS, Formula, Untranslatable

_Trace = own("trace").Trace
# (x, y, extras) -> a list of errors. Derivatives of y are taken with `dde.grad`.
Errors = Callable[[Any, Any, Any], list[Any]]


@dataclass(frozen=True)
class Reading:
    """
    Attributes:
        order: How often the function differentiates its field.
        variables: The variables that it reads.
        widths: The columns of each error that it returns.
        holds_tensors: Whether it reads a tensor that was computed before the call.
        formulas: Each column of one row of errors, or None if only the framework can run the function. A symbol's
            label is (source, place, column). The source is "x", "extras" or a derivative of the field, and the
            place says which of the row's points; or it is "variable", with that variable's place and entry.
    """

    order: int
    variables: list[Any]
    widths: list[int]
    holds_tensors: bool
    formulas: list[Formula] | None = None


def _one_row(errors: list[np.ndarray]) -> list[Formula]:
    if any(error.ndim not in (1, 2) or len(error) != ROWS for error in errors):
        raise Untranslatable("It does not return one row for each point.")
    rows = np.column_stack(errors)
    for index, row in enumerate(rows):
        if any(a.pattern != b.pattern or not a.points <= {index} for a, b in zip(row, rows[0], strict=True)):
            raise Untranslatable("Its rows differ, or depend on each other.")
    return list(rows[0])


def read(function: Errors, x: np.ndarray, extras: np.ndarray, outputs: int, points_per_row: int | None) -> Reading:
    """`points_per_row` is None for a function that works on these very points only."""
    if points_per_row is not None:
        few = np.arange(ROWS * points_per_row) % len(x)
        with suppress(Untranslatable, *TRACING_FAULTS):  # A fault in the function itself is raised again below.
            trace = _Trace(function, x[few], extras[few], outputs)
            return Reading(trace.order, trace.variables, trace.widths, trace.holds_tensors, _one_row(trace.formulas()))
    trace = _Trace(function, x, extras, outputs)
    return Reading(trace.order, trace.variables, trace.widths, trace.holds_tensors)
