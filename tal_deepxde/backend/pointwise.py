"""Runs a user's unchanged `pde` or condition on forward-carried derivatives.

The function is handed a Taylor polynomial in d = x − stop_gradient(x). Its value is the
network's, and `dde.grad` differentiates only the polynomial, never the network.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..jets import Jet, Streams
from . import tf

# (x, y, extras) or (x, jet, extras) -> a list of errors
Errors = Callable[[Any, Any, Any], list[Any]]

# Stands in for an exact zero, where TensorFlow's third derivative of u**2 is 0·u⁻¹ = NaN.
ALMOST_ZERO = 1e-15


def taylor(x: Any, streams: Streams, jet: Jet) -> Any:
    """Σ ∂^α u · d^α / α!, as (points, outputs). A summed stream goes to its first derivative."""
    d = x - tf.stop_gradient(x)
    steps = [d[:, axis : axis + 1] for axis in range(x.shape[1])]
    y = tf.transpose(jet[0])
    for (derivative, *_), coefficient in zip(streams[1:], jet[1:], strict=True):
        term = tf.transpose(coefficient) / math.prod(map(math.factorial, Counter(derivative).values()))
        for axis in derivative:
            term = term * steps[axis]
        y = y + term
    return y


def _as_rows(error: Any) -> Any:
    return error[None] if len(error.shape) == 1 else tf.transpose(error)


class _Traced:
    """A function traced once for any number of points, or once for each number if it must be."""

    def __init__(self, function: Callable[..., Any], any_size: bool) -> None:
        self._function, self._any_size = tf.function(function, autograph=False), any_size
        self._concrete: Any = None

    def __call__(self, x: np.ndarray, jet: np.ndarray, extras: np.ndarray, *more: Any) -> list[np.ndarray]:
        arguments = [tf.constant(a) for a in (x, jet, extras, *more)]
        if self._any_size and self._concrete is None:
            shapes = (None, x.shape[1]), (*jet.shape[:2], None), (None, extras.shape[1])
            specs = [tf.TensorSpec(shape, x.dtype) for shape in shapes]
            try:
                self._concrete = self._function.get_concrete_function(*specs, *arguments[3:])
            except (TypeError, ValueError):
                self._any_size = False  # A fault in the function itself is raised again below.
        return [result.numpy() for result in (self._concrete or self._function)(*arguments)]


class Pointwise:
    """Errors that depend on the network only through its jet at their own points.

    Jets are (streams, outputs, points). Errors are (columns, rows); a row belongs to one point,
    or to one in each half of the points, as a periodic pair does.
    """

    def __init__(self, function: Errors, streams: Streams, any_size: bool = True) -> None:
        self.function, self.streams = function, streams
        self.unknowns: Sequence[Any] = ()
        self.widths: list[int] = []  # columns of each error that the function returns
        self._any_size = any_size
        self.values = _Traced(lambda x, jet, extras: [self.errors(x, tf.unstack(jet), extras)], any_size)
        self._column = _Traced(self._linearize, any_size)

    @classmethod
    def of_field(cls, function: Errors, streams: Streams, any_size: bool = True) -> "Pointwise":
        """From a function of (x, y, extras) that takes its derivatives with `dde.grad`."""
        return cls(lambda x, jet, extras: function(x, taylor(x, streams, jet), extras), streams, any_size)

    def set_unknowns(self, unknowns: Sequence[Any]) -> None:
        if [id(v) for v in unknowns] != [id(v) for v in self.unknowns]:
            self.unknowns, self._column = list(unknowns), _Traced(self._linearize, self._any_size)

    def errors(self, x: Any, jet: Jet, extras: Any) -> Any:
        parts = [_as_rows(error) for error in self.function(tf.identity(x), jet, extras)]
        self.widths = [part.shape[0] for part in parts]
        return tf.concat(parts, 0)

    def linearized(self, x: np.ndarray, jet: np.ndarray, extras: np.ndarray) -> list[np.ndarray]:
        """Errors, their derivatives by the jet (columns, *jet), and by the unknowns (columns, rows, n)."""
        first = self._column(x, jet, extras, 0)
        columns = [first, *(self._column(x, jet, extras, k) for k in range(1, len(first[0])))]
        return [first[0], *(np.stack([column[i] for column in columns]) for i in (1, 2))]

    def _linearize(self, x: Any, jet: Any, extras: Any, column: Any) -> list[Any]:
        """One column at a time: tracing a reverse pass for each takes seconds on a system."""

        def gradients(y: Any, wrt: Any, weights: Any = None) -> Any:
            return tf.gradients(y, wrt, weights, unconnected_gradients="zero")

        errors = self.errors(x, tf.unstack(jet), extras)
        chosen = tf.reduce_sum(errors * tf.one_hot(column, tf.shape(errors)[0], dtype=errors.dtype)[:, None], 0)
        by_unknown = [chosen[:, None][:, :0]]
        # Reverse mode twice gives one unknown's effect on every row.
        probe = tf.zeros_like(chosen)
        for gradient in gradients(chosen, list(self.unknowns), probe) if self.unknowns else ():
            by_unknown += [gradients(entry, probe)[0][:, None] for entry in tf.unstack(tf.reshape(gradient, [-1]))]
        return [errors, gradients(chosen, jet)[0], tf.concat(by_unknown, 1)]


def highest_order(function: Errors, x: np.ndarray, extras: np.ndarray, outputs: int) -> tuple[int, list[Any]]:
    """How often the function differentiates its field, and the variables that it reads."""
    deepest = 0

    def field(x: Any, depth: int, columns: int) -> Any:
        @tf.custom_gradient
        def opaque(x: Any) -> tuple[Any, Callable[[Any], Any]]:
            nonlocal deepest
            deepest = max(deepest, depth)

            def gradient(outer: Any) -> Any:
                return tf.reduce_sum(outer, 1, keepdims=True) * field(x, depth + 1, x.shape[1])

            return tf.tile(x[:, :1], [1, columns]), gradient

        return opaque(x)

    def run(x: Any, extras: Any) -> list[Any]:
        return function(x, field(x, 0, outputs), extras)

    variables = tf.function(run, autograph=False).get_concrete_function(x, extras).variables
    return deepest, list(variables)
