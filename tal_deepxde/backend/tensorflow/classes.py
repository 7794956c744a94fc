"""The bases of layers, networks and models under TensorFlow, and what is done to Keras' optimizers.

See `backend.classes`.
"""

from collections.abc import Callable
from typing import Any

import h5py
import tensorflow as tf

from ...files import PathLike
from .. import dde
from ..types import FrameworkOptimizer, Variable

Optimizer = tf.keras.optimizers.Optimizer
KerasOptimizer = tf.keras.optimizers.Optimizer


class _MakesWeights:
    """What layers and networks share: a way to make weights that is the same under both frameworks."""

    add_weight: Callable[..., Variable]  # from Keras

    def new_weight(self, shape: tuple[int, ...], trainable: bool) -> Variable:
        """Add a weight of zeros, and return it."""
        return self.add_weight(shape=shape, initializer="zeros", trainable=trainable)


class Layer(_MakesWeights, tf.keras.layers.Layer):
    """A Keras layer of a given float type."""

    def __init__(self, dtype: str) -> None:
        super().__init__(dtype=dtype)


class Network(_MakesWeights, dde.nn.NN):
    """A DeepXDE network of a given float type."""

    def __init__(self, dtype: str) -> None:
        super().__init__()
        self.dtype_policy = dtype  # `dde.nn.NN` passes none on to Keras.

    def holding(self, networks: list["Network"]) -> list["Network"]:
        """A list of networks, in the form in which an attribute's weights count as this network's."""
        return networks


class Model(dde.Model):
    """A DeepXDE model whose subclass decides how it is compiled, and whose weight files carry a label.

    The subclass defines `_prepare(lr, loss_fn, decay)`, which calls `_compile_as_deepxde`. Those three arguments are
    what `dde.Model.compile` passes on.
    """

    weights_suffix = ".weights.h5"
    compiles_steps = True  # whether `gradient.compiled_step` can be used
    opt_name: str | FrameworkOptimizer

    def _compile_tensorflow(self, lr: float | None, loss_fn: Any, decay: Any) -> None:
        self._prepare(lr, loss_fn, decay)

    def _compile_as_deepxde(
        self, optimizer: str | FrameworkOptimizer, lr: float | None, loss_fn: Any, decay: Any
    ) -> None:
        """Compile as DeepXDE does, with an optimizer that need not be the one in `opt_name`.

        DeepXDE would hide the optimizer that it makes in a closure. So it is made here, kept in `opt`, and handed over.
        """
        self.opt = dde.optimizers.get(optimizer, learning_rate=lr, decay=decay)
        users_choice = self.opt_name
        # DeepXDE knows an external optimizer, such as L-BFGS, by its name.
        self.opt_name = optimizer if dde.optimizers.is_external_optimizer(optimizer) else self.opt
        try:
            super()._compile_tensorflow(lr=None, loss_fn=loss_fn, decay=None)
        finally:
            self.opt_name = users_choice

    def state_dict(self) -> dict[str, Variable]:
        """The unknowns and the network's weights, by name. DeepXDE's version of this raises under Keras 3."""
        state = {}
        for index, unknown in enumerate(self.external_trainable_variables):
            state[f"external_trainable_variable:{index}"] = unknown
        for index, weight in enumerate(self.net.weights):
            state[f"weight:{index}"] = weight.value
        return state

    def _write_weights(self, path: PathLike, label: str) -> None:
        """Write a weight file of Keras' format, which also holds a label."""
        self.net.save_weights(path)
        with h5py.File(path, "r+") as file:
            file.attrs["tal-deepxde"] = label

    def _read_label(self, path: PathLike) -> str | None:
        """The label of a weight file, or None if it has none."""
        if not h5py.is_hdf5(path):
            return None
        with h5py.File(path, "r") as file:
            label: str | None = file.attrs.get("tal-deepxde")
        return label


def restart(optimizer: FrameworkOptimizer) -> None:
    """Give an optimizer's variables the values of a new one's, but keep its learning rate."""
    if not optimizer.built:
        return
    # Not all state starts at zero: Nadam's and Adagrad's does not.
    fresh = type(optimizer).from_config(optimizer.get_config())
    fresh.build(optimizer._trainable_variables)
    for variable, initial in zip(optimizer.variables, fresh.variables, strict=True):
        if variable is not optimizer._learning_rate:
            variable.assign(initial)


def slow_down(optimizer: FrameworkOptimizer) -> None:
    is_schedule = not hasattr(optimizer._learning_rate, "assign")
    if not is_schedule:
        optimizer.learning_rate = 0.1 * float(optimizer.learning_rate.numpy())
