"""Calling and differentiating users' functions of tensors."""

import operator
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch

from ..exclusive import exclusive, inside
from .tensors import tensor, to_numpy

FAULTS = (ValueError, TypeError, IndexError, RuntimeError)
tracing, outside_any_trace, flattened = inside, nullcontext, torch.ravel
call_with_branches, pick = operator.call, operator.getitem


def watched(x: Any) -> Any:
    """The same values, by which derivatives can be taken."""
    return x.view_as(x) if x.requires_grad else x.detach().requires_grad_()


def on_arrays(function: Callable[..., Any], any_rows: bool = False) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        with exclusive(), torch.enable_grad():
            result = function(*(watched(tensor(a)) if isinstance(a, np.ndarray) else a for a in arguments))
        return type(result)(map(to_numpy, result)) if isinstance(result, list | tuple) else to_numpy(result)

    return call


def gradients(y: Any, by: Sequence[Any], weights: Any = None) -> list[Any]:
    found: Any = [None] * len(by)
    if y.requires_grad:
        weights = torch.ones_like(y) if weights is None else weights
        found = torch.autograd.grad(y, list(by), weights, create_graph=True, allow_unused=True)
    return [torch.zeros_like(x) if slope is None else slope for x, slope in zip(by, found, strict=True)]


def OnJets(function: Callable[..., Any], any_size: bool) -> Callable[..., list[np.ndarray]]:  # noqa: N802
    return on_arrays(function)
