"""Tensors and variables.

DeepXDE makes a GPU the default device if there is one. Tensors are made there, and copied back to be read.
"""

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch

from ...jets import Jet

_DEVICE = torch.empty(0).device  # Another thread would not inherit the default.
_SHARED = ("tanh", "sin", "cos", "floor", "sign", "sqrt", "exp", "log", "zeros_like")
library = SimpleNamespace(
    **{name: getattr(torch, name) for name in _SHARED}, maximum=torch.clamp_min, transpose=torch.t, split=torch.chunk
)
is_tensor, frozen, unstack, stack = torch.is_tensor, torch.detach, torch.unbind, torch.stack
softplus, positive_part, join, sum_over = torch.nn.functional.softplus, torch.relu, torch.cat, torch.sum


def function(operation: str) -> Callable[..., Any]:
    """By its name in `formulas.OPERATIONS`."""
    renamed: dict[str, Any] = {"mod": torch.remainder, "equal": torch.eq, "freeze": frozen, "softplus": softplus}
    return renamed.get(operation) or getattr(torch, operation)


def tensor(value: Any, dtype: Any = None) -> Any:
    if not torch.is_tensor(value):
        value = torch.from_numpy(np.array(value, dtype if isinstance(dtype, str) else None))
    return value.to(_DEVICE, getattr(torch, dtype) if isinstance(dtype, str) else dtype)


def to_numpy(value: Any) -> np.ndarray:
    return value.detach().cpu().numpy() if torch.is_tensor(value) else np.asarray(value)


def dtype_name(value: Any) -> str:
    return str(value.dtype).removeprefix("torch.")


def rows(array: Any, indices: np.ndarray) -> Any:
    return array[indices.tolist()]


def transposed_product(a: Any, b: Any) -> Any:
    return a.T @ b


def branch(condition: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    return if_true() if condition else if_false()


def is_constant(value: Any) -> bool:
    return torch.is_tensor(value) and not value.requires_grad


def scalar(value: float, name: str, trainable: bool = False) -> Any:
    """It asks for a gradient even if it is not trained, so that `leaves` finds it. Some GPUs have no float64."""
    variable: Any = torch.tensor(value, dtype=torch.float64, device="cpu", requires_grad=True)
    variable.trainable = trainable
    return variable


def is_trainable(variable: Any) -> bool:
    return bool(getattr(variable, "trainable", variable.requires_grad))


def ready_for_optimizers(variables: Any) -> None:
    """PyTorch's take any tensor as it is."""


def read(variable: Any) -> np.ndarray:
    return to_numpy(variable).copy()


def assign(variable: Any, value: np.ndarray) -> None:
    variable.data.copy_(torch.from_numpy(np.array(value)).reshape(variable.shape))


def leaves(results: Iterable[Any]) -> list[Any]:
    """The tensors that ask for a gradient, and on which these results depend."""
    found, seen = [], set()
    pending = [(1 * result).grad_fn for result in results if torch.is_tensor(result)]
    while pending:
        if (node := pending.pop()) is not None and node not in seen:
            seen.add(node)
            found += [node.variable] if hasattr(node, "variable") else []
            pending += [following for following, _ in reversed(node.next_functions)]
    return found


def reads_an_unknown(function: Callable[[], Any]) -> bool:
    return any(map(is_trainable, leaves([function()])))


def fusion_barrier(jet: Jet) -> Jet:
    return jet
