"""Calling and differentiating users' functions of tensors under TensorFlow. See `interface.CallsModule`.

A function is traced inside `exclusive`, since it may use `dde.grad`. Its graph runs outside, so threads can share it.
"""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from ..exclusive import exclusive
from ..interface import JetFunction
from ..types import ArrayFunction, ArrayOrTensor, Tensor, TensorFunction

FAULTS: tuple[type[Exception], ...] = (
    ValueError,
    TypeError,
    IndexError,
    NotImplementedError,
    tf.errors.InvalidArgumentError,
)

tracing = tf.inside_function
outside_any_trace = tf.init_scope
watched = tf.identity


def call_with_branches(function: TensorFunction, *arguments: Tensor) -> Tensor:
    """Call a function. If it turns out to hold a Python `if` on a tensor, call AutoGraph's conversion of it."""
    try:
        return function(*arguments)
    except tf.errors.OperatorNotAllowedInGraphError:
        converted = tf.autograph.to_graph(function)
        return converted(*arguments)


def on_arrays(function: TensorFunction, any_rows: bool = False) -> ArrayFunction:
    """A function of tensors as one of arrays. With `any_rows`, its trace leaves the number of points open."""
    traceable = tf.function(function, reduce_retracing=True, autograph=False)

    def call(x: np.ndarray, *others: object) -> ArrayOrTensor:
        with exclusive():
            traced_x = tf.TensorSpec((None, *x.shape[1:]), x.dtype) if any_rows else x
            traced = traceable.get_concrete_function(traced_x, *others)
        return tf.nest.map_structure(np.asarray, traced(x, *others))

    return call


class _TracedOnJets:
    """A function of (x, jet, point data, ...), traced once for any number of points, or for each number if need be."""

    def __init__(self, function: TensorFunction, any_size: bool) -> None:
        self._traceable = tf.function(function, autograph=False)
        self._any_size = any_size
        self._traces: dict[int | None, TensorFunction] = {}  # by the number of points, which is None if it is open

    def __call__(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, *indices: int) -> list[np.ndarray]:
        index_tensors = [tf.constant(index) for index in indices]
        arguments = [tf.constant(x), tf.constant(jet), tf.constant(point_data), *index_tensors]
        with exclusive():
            if self._any_size and not self._traces:
                self._trace_for_any_size(x, jet, point_data, index_tensors)
            size = None if self._any_size else len(x)
            if size not in self._traces:
                self._traces[size] = self._traceable.get_concrete_function(*arguments)
        results = self._traces[size](*arguments)
        return [result.numpy() for result in results]

    def _trace_for_any_size(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, index_tensors: list[Tensor]
    ) -> None:
        """Try a trace that leaves the number of points open. If it fails, each number gets a trace from then on."""
        x_spec = tf.TensorSpec((None, x.shape[1]), x.dtype)
        jet_spec = tf.TensorSpec((*jet.shape[:2], None), x.dtype)
        point_data_spec = tf.TensorSpec((None, point_data.shape[1]), x.dtype)
        try:
            trace = self._traceable.get_concrete_function(x_spec, jet_spec, point_data_spec, *index_tensors)
        except (TypeError, ValueError):
            self._any_size = False  # A fault in the function itself is raised again by the next trace.
        else:
            self._traces[None] = trace


def on_jets(function: TensorFunction, any_size: bool) -> JetFunction:
    return _TracedOnJets(function, any_size)


def gradients(y: Tensor, by: Sequence[Tensor], weights: Tensor | None = None) -> list[Tensor]:
    """The gradient of Σ weights·y by each of some tensors. This works only inside a trace."""
    return list(tf.gradients(y, list(by), weights, unconnected_gradients="zero"))


def pick(matrix: Tensor, index: Tensor) -> Tensor:
    """One row of a matrix. Its index is a tensor, so that one trace serves all rows."""
    is_chosen = tf.one_hot(index, tf.shape(matrix)[0], dtype=matrix.dtype)
    return tf.reduce_sum(matrix * is_chosen[:, None], 0)


def flattened(value: Tensor) -> Tensor:
    return tf.reshape(value, [-1])
