"""The selected framework's base classes for layers, networks and models, and what is done to its optimizers."""

from typing import Any

from . import framework_module
from .types import FrameworkOptimizer

_classes = framework_module("classes")

# A part of a network that has weights. It is made as `Layer(dtype)`, and `variables.add_weights` gives it those.
Layer: Any = _classes.Layer

# A `dde.nn.NN` that is made and given weights in the same way. A subclass defines `build()` and `call(inputs)`.
# Other networks that it keeps in an attribute have to pass through `holding(networks)`.
Network: Any = _classes.Network

# A `dde.Model` that is compiled, saved and restored alike under both frameworks. A subclass defines
# `_prepare(lr, loss_fn, decay)`, which calls `_compile_as_deepxde`.
ModelBase: Any = _classes.Model

# The base of the framework's optimizers.
Optimizer: Any = _classes.Optimizer

# The base for an optimizer that is written for Keras. Under PyTorch, making one raises a SetupError.
KerasOptimizer: Any = _classes.KerasOptimizer


def restart(optimizer: FrameworkOptimizer) -> None:
    """Make an optimizer forget all earlier steps. This is done in place, so that nothing is traced again."""
    _classes.restart(optimizer)


def slow_down(optimizer: FrameworkOptimizer) -> None:
    """Divide an optimizer's learning rate by ten. One of Keras' schedules is left as it is."""
    _classes.slow_down(optimizer)
