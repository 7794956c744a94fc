"""What a user's function does with its field, from a trace."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import own
from .autodiff import TRACING_FAULTS
from .formulas import Formula, Untranslatable, agree, can_jump

_Trace = own("trace").Trace
_ROWS = 2  # of errors in a trace: enough to tell whether rows depend on each other
# (x, y, point data) -> a list of errors. Derivatives of y are taken with `dde.grad`.
Errors = Callable[[Any, Any, Any], list[Any]]


@dataclass(frozen=True)
class TracedFunction:
    """A symbol's label is (source, place, column). The source is "x", "point_data" or a derivative of y, and the
    place says which of the row's points; or it is "variable", with that variable's place and entry.
    """

    order: int  # how often the function differentiates its field
    variables: list[Any]  # those that it reads
    widths: list[int]  # the columns of each error that it returns
    holds_tensors: bool  # whether it reads a tensor that was computed before the call
    formulas: list[Formula] | None = None  # each column of one row of errors, unless only the framework can run it
    can_jump: bool = True  # False if neither the errors nor anything that is differentiated on the way holds a switch


def _one_row(trace: Any, count: int) -> list[Formula]:
    errors = trace.formulas(count)
    if any(error.ndim not in (1, 2) or len(error) != count for error in errors):
        raise Untranslatable("It does not return one row for each point.")
    rows = np.column_stack(errors)
    for index, row in enumerate(rows):
        if any(a.pattern != b.pattern or not a.points <= {index} for a, b in zip(row, rows[0], strict=True)):
            raise Untranslatable("Its rows differ, or depend on each other.")
    return list(rows[0])


def read(
    function: Errors,
    x: np.ndarray,
    point_data: np.ndarray,
    outputs: int,
    points_per_row: int | None,
    ours: bool = False,
) -> TracedFunction:
    """`points_per_row` is None for a function that works on these very points only. `ours` holds no user's code."""

    def traced(rows: int) -> tuple[Any, list[Formula]]:
        few = np.arange(rows * (points_per_row or 1)) % len(x)
        trace = _Trace(function, x[few], point_data[few], outputs)
        return trace, _one_row(trace, rows)

    if points_per_row is not None:
        with suppress(Untranslatable, *TRACING_FAULTS):  # A fault in the function itself is raised again below.
            trace, formulas = traced(_ROWS)
            # A trace turns the number of points into a constant, so a second one has another number.
            if formulas and (ours or agree(formulas, traced(_ROWS + 1)[1])):
                switches = can_jump(formulas[0].graph.formulas)
                return TracedFunction(
                    trace.order, trace.variables, trace.widths, trace.holds_tensors, formulas, switches
                )
    trace = _Trace(function, x, point_data, outputs)
    return TracedFunction(trace.order, trace.variables, trace.widths, trace.holds_tensors)
