"""Users' functions of tensors, called with arrays and differentiated by plain reverse mode."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..jets import Derivative, Jet, JetLayout, total
from . import ops, own

_calls = own("calls")
TRACING_FAULTS: tuple[type[Exception], ...] = _calls.FAULTS
CALLING_FAULTS: tuple[type[Exception], ...] = (*TRACING_FAULTS, RuntimeError)  # outside a trace
tracing = _calls.tracing  # whether a user's function is being traced or read
outside_any_trace = _calls.outside_any_trace  # a context in which variables can be made
call_with_branches = _calls.call_with_branches  # for a function that may hold a Python `if` on a tensor
# A function of tensors, which may use `dde.grad`, as one of arrays. With `any_rows`, one trace serves any length.
on_arrays = _calls.on_arrays


def slope_at(function: Callable[[Any, Any], Any], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The derivative of the sum of function(x, y) by y."""
    return on_arrays(lambda x, y: _calls.gradients(function(x, y), [y])[0])(x, y)


def autodiff_jet(function: Callable[[Any], Any], x: Any, layout: JetLayout) -> Jet:
    """The jet of any pointwise function of a tensor x. Derivatives need a trace."""
    if len(layout) == 1:
        return [ops.library(x).transpose(function(x))]
    x = _calls.watched(x)
    values = function(x)

    @cache
    def gradient(column: int, derivative: Derivative) -> Any:
        return _calls.gradients(partial(column, derivative), [x])[0]

    def partial(column: int, derivative: Derivative) -> Any:
        return gradient(column, derivative[:-1])[:, derivative[-1]] if derivative else values[:, column]

    columns = range(values.shape[1])
    return [ops.stack([total(partial(j, d) for d in diff_op) for j in columns]) for diff_op in layout]
