"""Users' functions of tensors, called with arrays and differentiated by plain reverse mode."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from threading import RLock
from typing import Any

import numpy as np

from ..jets import Derivative, Jet, Streams, total
from . import dde, tf

# What a faulty function raises while it is traced.
TRACING_FAULTS = (ValueError, TypeError, IndexError, NotImplementedError, tf.errors.InvalidArgumentError)
_TRACING = RLock()


def tracing() -> bool:
    return bool(tf.inside_function())


@contextmanager
def one_trace() -> Iterator[None]:
    """DeepXDE's caches of derivatives are global, so only one thread may trace. They also keep every graph alive."""
    with _TRACING:
        try:
            yield
        finally:
            if not tracing():
                dde.grad.clear()


def outside_any_trace() -> Any:
    """A context in which variables can be made."""
    return tf.init_scope()


def on_arrays(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of tensors, which may use `dde.grad`, as one of arrays. It is traced on first use."""
    traced = tf.function(function, reduce_retracing=True, autograph=False)

    def call(*arguments: Any) -> Any:
        with one_trace():
            concrete = traced.get_concrete_function(*arguments)
        return tf.nest.map_structure(np.asarray, concrete(*arguments))

    return call


def call_with_branches(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function that may hold a Python `if` on a tensor."""
    try:
        return function(*arguments)
    except tf.errors.OperatorNotAllowedInGraphError:
        return tf.autograph.to_graph(function)(*arguments)


def slope_at(function: Callable[[Any, Any], Any], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The derivative of the sum of function(x, y) by y."""
    return on_arrays(lambda x, y: tf.gradients(function(x, y), y, unconnected_gradients="zero")[0])(x, y)


def autodiff_jet(function: Callable[[Any], Any], x: Any, streams: Streams) -> Jet:
    """The jet of any pointwise function of a tensor x. Derivatives need a trace."""
    if len(streams) == 1:
        return [tf.transpose(function(x))]
    x = tf.identity(x)
    values = function(x)

    @cache
    def partial(column: int, derivative: Derivative) -> Any:
        if not derivative:
            return values[:, column]
        (gradient,) = tf.gradients(partial(column, derivative[:-1]), x)
        return tf.zeros_like(x[:, 0]) if gradient is None else gradient[:, derivative[-1]]

    columns = range(values.shape[1])
    return [tf.stack([total(partial(j, d) for d in stream) for j in columns]) for stream in streams]
