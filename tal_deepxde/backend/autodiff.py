"""Calling users' functions of tensors with arrays, and differentiating them by the framework's reverse mode.

TensorFlow *traces* a function: it calls it once on placeholders, and afterwards runs the graph that it recorded.
PyTorch runs the function anew each time. Under PyTorch, any such run that this package makes counts as a trace.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache

import numpy as np

from ..jets import Derivative, Jet, JetLayout, total
from . import framework_module, ops
from .types import ArrayFunction, Tensor, TensorFunction

_calls = framework_module("calls")

# What a faulty function raises while it is traced.
TRACING_FAULTS: tuple[type[Exception], ...] = _calls.FAULTS
# What it raises when it is called outside a trace.
CALLING_FAULTS: tuple[type[Exception], ...] = (*TRACING_FAULTS, RuntimeError)


def tracing() -> bool:
    """Whether a user's function is being traced at this moment."""
    return _calls.tracing()


def outside_any_trace() -> AbstractContextManager[object]:
    """A context that leaves the current trace, so that variables can be made in it."""
    return _calls.outside_any_trace()


def call_with_branches(function: TensorFunction, *arguments: Tensor) -> Tensor:
    """Call a function that may hold a Python `if` on a tensor, which a plain TensorFlow trace refuses."""
    return _calls.call_with_branches(function, *arguments)


def on_arrays(function: TensorFunction, any_rows: bool = False) -> ArrayFunction:
    """Turn a function of tensors, which may use `dde.grad`, into a function of arrays.

    Args:
        function: Its first argument is the points. Arguments that are not arrays reach it unchanged.
        any_rows: Whether one trace is to serve any number of points. The function then cannot know that number.
    """
    return _calls.on_arrays(function, any_rows)


def slope_at(function: Callable[[Tensor, Tensor], Tensor], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The derivative by y of the sum of all entries of `function(x, y)`. It has the shape of y."""

    def slope_on_tensors(x: Tensor, y: Tensor) -> Tensor:
        return _calls.gradients(function(x, y), [y])[0]

    slope: np.ndarray = on_arrays(slope_on_tensors)(x, y)
    return slope


def autodiff_jet(function: Callable[[Tensor], Tensor], x: Tensor, layout: JetLayout) -> Jet:
    """The jet of any pointwise function, by repeated reverse mode. For derivatives it must be called in a trace.

    Args:
        function: It maps (points, inputs) to (points, outputs), and each row depends on its point alone.
        x: The points, as a tensor.
        layout: The derivatives to take.

    Returns:
        A tensor (outputs, points) for each operator of the layout.
    """
    if len(layout) == 1:
        return [ops.library(x).transpose(function(x))]
    x = _calls.watched(x)
    values = function(x)

    @cache
    def gradient_of(output: int, derivative: Derivative) -> Tensor:
        """The gradient of one derivative of one output, (points, inputs)."""
        return _calls.gradients(derivative_of(output, derivative), [x])[0]

    def derivative_of(output: int, derivative: Derivative) -> Tensor:
        """One derivative of one output, (points,)."""
        if not derivative:
            return values[:, output]
        return gradient_of(output, derivative[:-1])[:, derivative[-1]]

    jet = []
    for diff_op in layout:
        by_output = []
        for output in range(values.shape[1]):
            by_output.append(total(derivative_of(output, derivative) for derivative in diff_op))
        jet.append(ops.stack(by_output))
    return jet
