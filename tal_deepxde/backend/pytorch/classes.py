"""Thin bases for our networks and models, and PyTorch's optimizers."""

from typing import Any

import numpy as np
import torch

from .. import dde, require_tensorflow
from .tensors import tensor

Optimizer = torch.optim.Optimizer


class KerasOptimizer:
    def __init__(self, **_: Any) -> None:
        require_tensorflow(f"tal.{type(self).__name__}, a Keras optimizer,")


class Layer(torch.nn.Module):
    built = False

    def __init__(self, dtype: str) -> None:
        super().__init__()
        self.dtype, self._count = dtype, 0

    def new_weight(self, shape: tuple[int, ...], trainable: bool) -> Any:
        """One that is not trained is a buffer, since DeepXDE turns on the gradient of every parameter."""
        values, name = tensor(np.zeros(shape, self.dtype)), f"weight{self._count}"
        self._count += 1
        self.register_parameter(name, torch.nn.Parameter(values)) if trainable else self.register_buffer(name, values)
        return getattr(self, name)


class Network(Layer, dde.nn.NN):
    def holding(self, networks: list[Any]) -> Any:
        """Networks as an attribute whose weights count as ours."""
        return torch.nn.ModuleList(networks)

    def parameters(self, recurse: bool = True) -> Any:
        self.build()
        return super().parameters(recurse)

    def forward(self, inputs: Any) -> Any:
        self.build()
        return self.call(tensor(inputs, self.dtype))


class Model(dde.Model):
    """A subclass has `_prepare(lr, loss_fn, decay)`, which calls `_compile_as_deepxde`."""

    weights_suffix, compiles_steps = ".pt", False
    opt_name: Any

    def _compile_pytorch(self, lr: Any, loss_fn: Any, decay: Any) -> None:
        self._prepare(lr, loss_fn, decay)

    def _compile_as_deepxde(self, optimizer: Any, lr: Any, loss_fn: Any, decay: Any) -> None:
        chosen, self.opt_name = self.opt_name, optimizer
        try:
            super()._compile_pytorch(lr=lr, loss_fn=loss_fn, decay=decay)
        finally:
            self.opt_name = chosen

    def restore(self, save_path: Any, device: Any = None, verbose: int = 0) -> None:
        """As `dde.Model.restore`, but the state of another kind of optimizer is left out."""
        stored = torch.load(save_path, map_location=device, weights_only=True)
        self.net.load_state_dict(stored["model_state_dict"])
        if stored.get("optimizer", kind := type(self.opt).__name__) == kind:
            self.opt.load_state_dict(stored["optimizer_state_dict"])
        if verbose:
            print(f"Restored the model from {save_path}")

    def _write_weights(self, path: Any, label: str) -> None:
        states = {"model_state_dict": self.net.state_dict(), "optimizer_state_dict": self.opt.state_dict()}
        torch.save(states | {"optimizer": type(self.opt).__name__, "tal-deepxde": label}, path)

    def _read_label(self, path: Any) -> str | None:
        return torch.load(path, "cpu", weights_only=True).get("tal-deepxde")


def restart(optimizer: Any) -> None:
    optimizer.state.clear()


def slow_down(optimizer: Any) -> None:
    for group in optimizer.param_groups:
        group["lr"] *= 0.1
