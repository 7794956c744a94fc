"""Finding out what a user's function does with the field that it is given, by tracing it.

The function is run on a field of which nothing is known but that it can be differentiated. That shows the order of its
derivatives and the variables that it reads. If every row of its errors is the same expression in that row's points, the
trace also gives that expression, as formulas.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from . import framework_module
from .autodiff import TRACING_FAULTS
from .formulas import Formula, Untranslatable, agree, can_jump
from .interface import Trace
from .types import Tensor, Variable

_trace = framework_module("trace")
_ROWS = 2  # of errors in a trace: enough to tell whether rows depend on each other

# (x, y, point data) -> a list of errors, each (rows,) or (rows, columns). Derivatives of y are taken with `dde.grad`.
ResidualFunction: TypeAlias = Callable[[Tensor, Tensor, Tensor], list[Tensor]]


@dataclass(frozen=True)
class TracedFunction:
    """What a trace has shown of a function of (x, y, point data).

    Attributes:
        order: The order of the highest derivative of y that it takes.
        variables: Those that it reads. A symbol's label refers to one by its index in this list.
        widths: The number of columns of each error that it returns.
        holds_tensors: Whether it reads a tensor that was computed before the call.
        formulas: One for each column of one row of errors, or None if only the framework can run the function.
        can_jump: False if neither the errors nor anything that is differentiated on the way holds a switch.
    """

    order: int
    variables: list[Variable]
    widths: list[int]
    holds_tensors: bool
    formulas: list[Formula] | None = None
    can_jump: bool = True


def _formulas_of_one_row(trace: Trace, rows: int) -> list[Formula]:
    """The formulas of the first row of errors, from a trace that should have so many rows.

    Raises:
        Untranslatable: Unless each row is the same function of its points alone.
    """
    errors = trace.formulas(rows)
    for error in errors:
        if error.ndim not in (1, 2) or len(error) != rows:
            raise Untranslatable("It does not return one row for each point.")
    table = np.column_stack(errors)
    first_row = table[0]
    for index, row in enumerate(table):
        for formula, first in zip(row, first_row, strict=True):
            if formula.pattern != first.pattern or not formula.rows_read <= {index}:
                raise Untranslatable("Its rows differ, or depend on each other.")
    return list(first_row)


def trace_function(
    function: ResidualFunction,
    x: np.ndarray,
    point_data: np.ndarray,
    outputs: int,
    points_per_row: int | None,
    ours: bool = False,
) -> TracedFunction:
    """Trace a function of (x, y, point data), and translate it into formulas if that is possible.

    Args:
        function: What to trace.
        x: Points at which it can be called, (points, inputs).
        point_data: Their point data, (points, columns).
        outputs: The number of columns of y.
        points_per_row: How many points make one row of errors, or None if it works on these very points only.
        ours: Whether it holds no user's code. Then it is known not to depend on the number of points.
    """

    def trace_on_rows(rows: int, points_per_row: int) -> tuple[Trace, list[Formula]]:
        chosen = np.arange(rows * points_per_row) % len(x)
        trace = _trace.Trace(function, x[chosen], point_data[chosen], outputs)
        return trace, _formulas_of_one_row(trace, rows)

    def holds_for_more_rows(formulas: list[Formula], points_per_row: int) -> bool:
        # A trace turns the number of points into a constant, so a second one has another number.
        _, other_formulas = trace_on_rows(_ROWS + 1, points_per_row)
        return agree(formulas, other_formulas)

    if points_per_row is not None:
        # A fault in the function itself is raised again by the last trace, below.
        with suppress(Untranslatable, *TRACING_FAULTS):
            trace, formulas = trace_on_rows(_ROWS, points_per_row)
            if formulas and (ours or holds_for_more_rows(formulas, points_per_row)):
                # The whole graph is searched, as it also holds the quantities that were differentiated.
                has_switch = can_jump(formulas[0].graph.formulas)
                return TracedFunction(
                    trace.order, trace.variables, trace.widths, trace.holds_tensors, formulas, has_switch
                )
    trace = _trace.Trace(function, x, point_data, outputs)
    return TracedFunction(trace.order, trace.variables, trace.widths, trace.holds_tensors)
