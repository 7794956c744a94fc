"""Tensors and variables under TensorFlow. See `interface.TensorsModule`."""

from collections.abc import Callable, Iterable

import numpy as np
import tensorflow as tf

from ...jets import Jet
from ..interface import ArrayLibrary
from ..types import ArrayOrTensor, DataType, Tensor, TensorFunction, Variable

library: ArrayLibrary = tf
is_tensor = tf.is_tensor
stack = tf.stack
unstack = tf.unstack
join = tf.concat
rows = tf.gather
sum_over = tf.reduce_sum
softplus = tf.nn.softplus
positive_part = tf.nn.relu
frozen = tf.stop_gradient
branch = tf.cond

# The elementary operations that `tf.math` does not have under the same name.
_NAMED_OTHERWISE = {"mod": tf.math.floormod, "where": tf.where, "freeze": frozen}


def elementary_function(operation: str) -> TensorFunction:
    function: TensorFunction = _NAMED_OTHERWISE.get(operation) or getattr(tf.math, operation)
    return function


def tensor(value: ArrayOrTensor, dtype: DataType = None) -> Tensor:
    if dtype is None:
        return tf.convert_to_tensor(value)
    if isinstance(value, float | list):
        # `tf.cast` would round Python's numbers to float32 first.
        value = tf.convert_to_tensor(value, dtype_hint=dtype)
    return tf.cast(value, dtype)


def to_numpy(value: ArrayOrTensor) -> np.ndarray:
    return np.asarray(value)


def dtype_name(value: ArrayOrTensor) -> str:
    # The `dtype` of a Keras variable is a name already.
    return str(getattr(value.dtype, "name", value.dtype))


def is_constant(value: object) -> bool:
    return isinstance(value, tf.Tensor) and not tf.is_symbolic_tensor(value)


def transposed_product(a: Tensor, b: Tensor) -> Tensor:
    return tf.matmul(a, b, transpose_a=True)


def fusion_barrier(jet: Jet) -> Jet:
    """The same jet, with a cotangent that XLA must compute once and store.

    XLA otherwise fuses the reverse pass of `pde` into the last layer's, and repeats it, without vector instructions,
    for every hidden unit. It does not fuse across a branch, so the cotangent is sent through one.
    """

    def through_a_branch(cotangent: Tensor) -> Tensor:
        # XLA cannot know the outcome of this test, and the first branch changes only a gradient that is lost already.
        has_failed = tf.math.is_nan(cotangent[0, 0, 0])
        return tf.cond(has_failed, lambda: cotangent * np.nan, lambda: cotangent)

    def identity(stacked: Tensor) -> tuple[Tensor, TensorFunction]:
        return tf.identity(stacked), through_a_branch

    barrier = tf.custom_gradient(identity)
    return list(tf.unstack(barrier(tf.stack(jet))))


def scalar(value: float, name: str, trainable: bool) -> Variable:
    return tf.Variable(value, dtype=tf.float64, trainable=trainable, name=name)


def is_trainable(variable: Variable) -> bool:
    return bool(variable.trainable)


def ready_for_optimizers(variables: Iterable[Variable]) -> None:
    """Before 3.10, Keras' optimizers ask every variable for an attribute that a `dde.Variable` lacks."""
    for variable in variables:
        if not hasattr(variable, "overwrite_with_gradient"):
            variable.overwrite_with_gradient = False


def read(variable: Variable) -> np.ndarray:
    """A variable's value, by the raw operation.

    Keras' methods take five times as long, and every step reads and assigns each weight.
    """
    value = tf.raw_ops.ReadVariableOp(resource=variable.handle, dtype=variable.dtype)
    return np.asarray(value.numpy())


def assign(variable: Variable, value: np.ndarray) -> None:
    """Set a variable's value by the raw operation, which is quick but does not check the shape."""
    if value.shape != tuple(variable.shape):
        raise ValueError(f"A variable of shape {tuple(variable.shape)} cannot take values of shape {value.shape}.")
    tf.raw_ops.AssignVariableOp(resource=variable.handle, value=value)


def reads_an_unknown(function: Callable[[], object]) -> bool:
    # A tape watches every trainable variable that is read under it.
    with tf.GradientTape() as tape:
        function()
    return bool(tape.watched_variables())
