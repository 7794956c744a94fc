"""Calling and differentiating users' functions of tensors under PyTorch. See `interface.CallsModule`."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch

from ..exclusive import exclusive, is_exclusive
from ..types import ArrayFunction, ArrayOrTensor, Tensor, TensorFunction
from .tensors import tensor, to_numpy

FAULTS: tuple[type[Exception], ...] = (ValueError, TypeError, IndexError, RuntimeError)

flattened = torch.ravel


def tracing() -> bool:
    """PyTorch has no traces. What stands for one is a call that this package makes, which holds `exclusive`."""
    return is_exclusive()


def outside_any_trace() -> AbstractContextManager[object]:
    """PyTorch can make variables anywhere."""
    return nullcontext()


def call_with_branches(function: TensorFunction, *arguments: Tensor) -> Tensor:
    """Tensors always have values here, so a Python `if` on one needs no care."""
    return function(*arguments)


def watched(x: Tensor) -> Tensor:
    """The same values as a new tensor that asks for a gradient. If x asks for one too, they stay connected."""
    if x.requires_grad:
        return x.view_as(x)
    return x.detach().requires_grad_()


def on_arrays(function: TensorFunction, any_rows: bool = False) -> ArrayFunction:
    """A function of tensors as one of arrays. Nothing is traced, so it serves any number of rows in any case."""

    def call(*arguments: object) -> ArrayOrTensor:
        with exclusive(), torch.enable_grad():
            converted = []
            for argument in arguments:
                if isinstance(argument, np.ndarray):
                    converted.append(watched(tensor(argument)))
                else:
                    converted.append(argument)
            result = function(*converted)
        if isinstance(result, list | tuple):
            return type(result)(to_numpy(part) for part in result)
        return to_numpy(result)

    return call


def on_jets(function: TensorFunction, any_size: bool) -> ArrayFunction:
    """The same as `on_arrays`, since nothing is traced."""
    return on_arrays(function)


def gradients(y: Tensor, by: Sequence[Tensor], weights: Tensor | None = None) -> list[Tensor]:
    """The gradient of Σ weights·y by each of some tensors. It is zero by one that y does not depend on."""
    if not y.requires_grad:
        return [torch.zeros_like(x) for x in by]
    if weights is None:
        weights = torch.ones_like(y)
    slopes = torch.autograd.grad(y, list(by), weights, create_graph=True, allow_unused=True)
    return [torch.zeros_like(x) if slope is None else slope for x, slope in zip(by, slopes, strict=True)]


def pick(matrix: Tensor, index: int) -> Tensor:
    return matrix[index]
