"""Calling and differentiating users' functions of tensors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from ..exclusive import exclusive

# What a faulty function raises while it is traced.
FAULTS = (ValueError, TypeError, IndexError, NotImplementedError, tf.errors.InvalidArgumentError)
tracing, outside_any_trace, watched = tf.inside_function, tf.init_scope, tf.identity


def on_arrays(function: Callable[..., Any], any_rows: bool = False) -> Callable[..., Any]:
    traced = tf.function(function, reduce_retracing=True, autograph=False)

    def call(*arguments: Any) -> Any:
        x, *others = arguments
        with exclusive():
            first = tf.TensorSpec((None, *x.shape[1:]), x.dtype) if any_rows else x
            concrete = traced.get_concrete_function(first, *others)
        return tf.nest.map_structure(np.asarray, concrete(*arguments))

    return call


def call_with_branches(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function that may hold a Python `if` on a tensor."""
    try:
        return function(*arguments)
    except tf.errors.OperatorNotAllowedInGraphError:
        return tf.autograph.to_graph(function)(*arguments)


def gradients(y: Any, by: Sequence[Any], weights: Any = None) -> list[Any]:
    return tf.gradients(y, list(by), weights, unconnected_gradients="zero")


def pick(errors: Any, column: Any) -> Any:
    """One row. Its number is a tensor, so that one trace serves all."""
    return tf.reduce_sum(errors * tf.one_hot(column, tf.shape(errors)[0], dtype=errors.dtype)[:, None], 0)


def flattened(value: Any) -> Any:
    return tf.reshape(value, [-1])


class OnJets:
    """A function of (x, jet, point data, ...) traced once for any number of points, or once for each if it must be."""

    def __init__(self, function: Callable[..., Any], any_size: bool) -> None:
        self._function, self._any_size = tf.function(function, autograph=False), any_size
        self._concrete: dict[int | None, Any] = {}

    def __call__(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, *more: Any) -> list[np.ndarray]:
        arguments = [tf.constant(a) for a in (x, jet, point_data, *more)]
        with exclusive():
            if self._any_size and not self._concrete:
                shapes = (None, x.shape[1]), (*jet.shape[:2], None), (None, point_data.shape[1])
                specs = [tf.TensorSpec(shape, x.dtype) for shape in shapes]
                try:
                    self._concrete[None] = self._function.get_concrete_function(*specs, *arguments[3:])
                except (TypeError, ValueError):
                    self._any_size = False  # A fault in the function itself is raised again below.
            size = None if self._any_size else len(x)
            if size not in self._concrete:
                self._concrete[size] = self._function.get_concrete_function(*arguments)
        return [result.numpy() for result in self._concrete[size](*arguments)]
