"""The bases of layers, networks and models under PyTorch, and what is done to its optimizers.

See `backend.classes`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from ...files import PathLike
from .. import dde, require_tensorflow
from ..types import ArrayOrTensor, FrameworkOptimizer, Tensor, Variable
from .tensors import tensor

Optimizer = torch.optim.Optimizer


class KerasOptimizer:
    """A stand-in for Keras' base class. An optimizer that extends it can be imported, but refuses to be made."""

    def __init__(self, **options: object) -> None:
        require_tensorflow(f"tal.{type(self).__name__}, a Keras optimizer,")


class Layer(torch.nn.Module):
    """A module that has a float type and makes its weights one by one, as a Keras layer does."""

    built = False

    def __init__(self, dtype: str) -> None:
        super().__init__()
        self.dtype = dtype
        self._weight_count = 0

    def new_weight(self, shape: tuple[int, ...], trainable: bool) -> Variable:
        """Add a weight of zeros, and return it."""
        zeros = tensor(np.zeros(shape, self.dtype))
        name = f"weight{self._weight_count}"  # Users' weight files hold this name.
        self._weight_count += 1
        if trainable:
            self.register_parameter(name, torch.nn.Parameter(zeros))
        else:
            # It has to be a buffer, since DeepXDE turns on the gradient of every parameter.
            self.register_buffer(name, zeros)
        return getattr(self, name)


class Network(Layer, dde.nn.NN):
    """A DeepXDE network that is written as for Keras: a subclass defines `build()` and `call(inputs)`."""

    def holding(self, networks: list["Network"]) -> Any:
        """A list of networks, in the form in which an attribute's weights count as this network's."""
        return torch.nn.ModuleList(networks)

    def parameters(self, recurse: bool = True) -> Iterator[Variable]:
        """The trainable weights, which are made first if they do not exist yet."""
        self.build()
        weights: Iterator[Variable] = super().parameters(recurse)
        return weights

    def forward(self, inputs: ArrayOrTensor) -> Tensor:
        self.build()
        return self.call(tensor(inputs, self.dtype))


class Model(dde.Model):
    """A DeepXDE model whose subclass decides how it is compiled, and whose weight files carry a label.

    The subclass defines `_prepare(lr, loss_fn, decay)`, which calls `_compile_as_deepxde`. Those three arguments are
    what `dde.Model.compile` passes on.
    """

    weights_suffix = ".pt"
    compiles_steps = False  # whether `gradient.compiled_step` can be used
    opt_name: str | FrameworkOptimizer

    def _compile_pytorch(self, lr: float | None, loss_fn: Any, decay: Any) -> None:
        self._prepare(lr, loss_fn, decay)

    def _compile_as_deepxde(
        self, optimizer: str | FrameworkOptimizer, lr: float | None, loss_fn: Any, decay: Any
    ) -> None:
        """Compile as DeepXDE does, with an optimizer that need not be the one in `opt_name`."""
        users_choice = self.opt_name
        self.opt_name = optimizer
        try:
            super()._compile_pytorch(lr=lr, loss_fn=loss_fn, decay=decay)
        finally:
            self.opt_name = users_choice

    def restore(self, save_path: PathLike, device: Any = None, verbose: int = 0) -> None:
        """Load a weight file as `dde.Model.restore` does, but leave out the state of another kind of optimizer."""
        stored = torch.load(save_path, map_location=device, weights_only=True)
        self.net.load_state_dict(stored["model_state_dict"])
        our_optimizer = type(self.opt).__name__
        stored_optimizer = stored.get("optimizer", our_optimizer)  # DeepXDE's files do not name it.
        if stored_optimizer == our_optimizer:
            self.opt.load_state_dict(stored["optimizer_state_dict"])
        if verbose:
            print(f"Restored the model from {save_path}")

    def _write_weights(self, path: PathLike, label: str) -> None:
        """Write a weight file of DeepXDE's format, which also holds a label and the kind of optimizer."""
        content = {
            "model_state_dict": self.net.state_dict(),
            "optimizer_state_dict": self.opt.state_dict(),
            "optimizer": type(self.opt).__name__,
            "tal-deepxde": label,
        }
        torch.save(content, path)

    def _read_label(self, path: PathLike) -> str | None:
        """The label of a weight file, or None if it has none."""
        stored = torch.load(path, "cpu", weights_only=True)
        label: str | None = stored.get("tal-deepxde")
        return label


def restart(optimizer: FrameworkOptimizer) -> None:
    """Drop an optimizer's state, which it makes anew at its next step."""
    optimizer.state.clear()


def slow_down(optimizer: FrameworkOptimizer) -> None:
    for group in optimizer.param_groups:
        group["lr"] *= 0.1
