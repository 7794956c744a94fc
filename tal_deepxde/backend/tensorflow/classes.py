"""Thin bases for our networks and models, and Keras' optimizers."""

from typing import Any

import h5py
import tensorflow as tf

from .. import dde

Optimizer = KerasOptimizer = tf.keras.optimizers.Optimizer


class _Weights:
    add_weight: Any

    def new_weight(self, shape: tuple[int, ...], trainable: bool) -> Any:
        return self.add_weight(shape=shape, initializer="zeros", trainable=trainable)


class Layer(_Weights, tf.keras.layers.Layer):
    def __init__(self, dtype: str) -> None:
        super().__init__(dtype=dtype)


class Network(_Weights, dde.nn.NN):
    def __init__(self, dtype: str) -> None:
        super().__init__()
        self.dtype_policy = dtype  # dde.nn.NN passes none on to Keras.

    def holding(self, networks: list[Any]) -> list[Any]:
        """Networks as an attribute whose weights count as ours."""
        return networks


class Model(dde.Model):
    """A subclass has `_prepare(lr, loss_fn, decay)`, which calls `_compile_as_deepxde`."""

    weights_suffix, compiles_steps = ".weights.h5", True
    opt_name: Any

    def _compile_tensorflow(self, lr: Any, loss_fn: Any, decay: Any) -> None:
        self._prepare(lr, loss_fn, decay)

    def _compile_as_deepxde(self, optimizer: Any, lr: Any, loss_fn: Any, decay: Any) -> None:
        """But keep the optimizer in `opt`, where DeepXDE hides it in a closure."""
        self.opt = dde.optimizers.get(optimizer, learning_rate=lr, decay=decay)
        chosen = self.opt_name
        self.opt_name = optimizer if dde.optimizers.is_external_optimizer(optimizer) else self.opt
        try:
            super()._compile_tensorflow(lr=None, loss_fn=loss_fn, decay=None)
        finally:
            self.opt_name = chosen

    def state_dict(self) -> dict[str, Any]:
        # DeepXDE's own version raises under Keras 3.
        unknowns = {f"external_trainable_variable:{i}": v for i, v in enumerate(self.external_trainable_variables)}
        return unknowns | {f"weight:{i}": w.value for i, w in enumerate(self.net.weights)}

    def _write_weights(self, path: Any, label: str) -> None:
        self.net.save_weights(path)
        with h5py.File(path, "r+") as file:
            file.attrs["tal-deepxde"] = label

    def _read_label(self, path: Any) -> str | None:
        if not h5py.is_hdf5(path):
            return None
        with h5py.File(path, "r") as file:
            return file.attrs.get("tal-deepxde")


def restart(optimizer: Any) -> None:
    if not optimizer.built:
        return
    # Not all state starts at zero: Nadam's and Adagrad's does not.
    fresh = type(optimizer).from_config(optimizer.get_config())
    fresh.build(optimizer._trainable_variables)
    for variable, start in zip(optimizer.variables, fresh.variables, strict=True):
        if variable is not optimizer._learning_rate:
            variable.assign(start)


def slow_down(optimizer: Any) -> None:
    if hasattr(optimizer._learning_rate, "assign"):
        optimizer.learning_rate = 0.1 * float(optimizer.learning_rate.numpy())
