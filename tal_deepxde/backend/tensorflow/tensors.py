"""Tensors and variables."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

from ...jets import Jet

library = tf
is_tensor, frozen, unstack, stack = tf.is_tensor, tf.stop_gradient, tf.unstack, tf.stack
softplus, positive_part, rows, sum_over, branch = tf.nn.softplus, tf.nn.relu, tf.gather, tf.reduce_sum, tf.cond
to_numpy, join, transposed_product = np.asarray, tf.concat, partial(tf.matmul, transpose_a=True)


def function(operation: str) -> Callable[..., Any]:
    """By its name in `formulas.OPERATIONS`."""
    return {"mod": tf.math.floormod, "where": tf.where, "freeze": frozen}.get(operation) or getattr(tf.math, operation)


def tensor(value: Any, dtype: Any = None) -> Any:
    if dtype is None:
        return tf.convert_to_tensor(value)
    if isinstance(value, float | list):  # `tf.cast` would round Python's numbers to float32 first.
        value = tf.convert_to_tensor(value, dtype_hint=dtype)
    return tf.cast(value, dtype)


def dtype_name(value: Any) -> str:
    return str(getattr(value.dtype, "name", value.dtype))


def is_constant(value: Any) -> bool:
    return isinstance(value, tf.Tensor) and not tf.is_symbolic_tensor(value)


def scalar(value: float, name: str, trainable: bool = False) -> Any:
    return tf.Variable(value, dtype=tf.float64, trainable=trainable, name=name)


def is_trainable(variable: Any) -> bool:
    return bool(variable.trainable)


def ready_for_optimizers(variables: Any) -> None:
    """Before 3.10, Keras' optimizers ask every variable for an attribute that a `dde.Variable` lacks."""
    for variable in variables:
        if not hasattr(variable, "overwrite_with_gradient"):
            variable.overwrite_with_gradient = False


def read(variable: Any) -> np.ndarray:
    """Keras' own methods take five times as long, and every step reads and assigns each weight."""
    return np.asarray(tf.raw_ops.ReadVariableOp(resource=variable.handle, dtype=variable.dtype).numpy())


def assign(variable: Any, value: np.ndarray) -> None:
    if value.shape != tuple(variable.shape):
        raise ValueError(f"A variable of shape {tuple(variable.shape)} cannot take values of shape {value.shape}.")
    tf.raw_ops.AssignVariableOp(resource=variable.handle, value=value)


def reads_an_unknown(function: Callable[[], Any]) -> bool:
    with tf.GradientTape() as tape:
        function()
    return bool(tape.watched_variables())


def fusion_barrier(jet: Jet) -> Jet:
    """The same jet, with a cotangent that XLA must compute once and store.

    XLA otherwise fuses the reverse pass of `pde` into the last layer's, and repeats it, without
    vector instructions, for every hidden unit. It does not fuse across a branch.
    """

    @tf.custom_gradient
    def identity(stacked: Any) -> tuple[Any, Any]:
        def gradient(cotangent: Any) -> Any:
            return tf.cond(tf.math.is_nan(cotangent[0, 0, 0]), lambda: cotangent * np.nan, lambda: cotangent)

        return tf.identity(stacked), gradient

    return tf.unstack(identity(tf.stack(jet)))
