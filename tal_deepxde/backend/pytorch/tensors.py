"""Tensors and variables under PyTorch. See `interface.TensorsModule`.

DeepXDE makes a GPU the default device if there is one. Tensors are made there, and copied back to be read.
"""

from collections.abc import Callable, Iterable

import numpy as np
import torch

from ...jets import Jet
from ..interface import ArrayLibrary
from ..types import ArrayOrTensor, DataType, Tensor, TensorFunction, Variable

_DEVICE = torch.empty(0).device  # It is noted here, as another thread would not inherit the default.


class _Library:
    """PyTorch's functions under NumPy's names."""

    tanh = staticmethod(torch.tanh)
    sin = staticmethod(torch.sin)
    cos = staticmethod(torch.cos)
    floor = staticmethod(torch.floor)
    sign = staticmethod(torch.sign)
    sqrt = staticmethod(torch.sqrt)
    exp = staticmethod(torch.exp)
    zeros_like = staticmethod(torch.zeros_like)
    maximum = staticmethod(torch.clamp_min)  # `torch.maximum` does not take a number.
    where = staticmethod(torch.where)
    transpose = staticmethod(torch.t)
    split = staticmethod(torch.chunk)


library: ArrayLibrary = _Library()
is_tensor = torch.is_tensor
stack = torch.stack
unstack = torch.unbind
join = torch.cat
sum_over = torch.sum
softplus = torch.nn.functional.softplus
positive_part = torch.relu
frozen = torch.detach

# The elementary operations that `torch` does not have under the same name and meaning.
_NAMED_OTHERWISE = {"mod": torch.remainder, "equal": torch.eq, "freeze": frozen, "softplus": softplus}


def elementary_function(operation: str) -> TensorFunction:
    function: TensorFunction = _NAMED_OTHERWISE.get(operation) or getattr(torch, operation)
    return function


def tensor(value: ArrayOrTensor, dtype: DataType = None) -> Tensor:
    """A value as a tensor on the default device. The type may be a name, one of PyTorch's, or None to keep it."""
    if isinstance(dtype, str):
        numpy_dtype = dtype
        torch_dtype = getattr(torch, dtype)
    else:
        numpy_dtype = None
        torch_dtype = dtype
    if not torch.is_tensor(value):
        value = torch.from_numpy(np.array(value, numpy_dtype))
    return value.to(_DEVICE, torch_dtype)


def to_numpy(value: ArrayOrTensor) -> np.ndarray:
    if torch.is_tensor(value):
        value = value.detach().cpu().numpy()
    return np.asarray(value)


def dtype_name(value: ArrayOrTensor) -> str:
    return str(value.dtype).removeprefix("torch.")


def is_constant(value: ArrayOrTensor) -> bool:
    return torch.is_tensor(value) and not value.requires_grad


def rows(matrix: Tensor, indices: np.ndarray) -> Tensor:
    return matrix[indices.tolist()]


def transposed_product(a: Tensor, b: Tensor) -> Tensor:
    return a.T @ b


def branch(condition: Tensor, if_true: Callable[[], Jet], if_false: Callable[[], Jet]) -> Jet:
    return if_true() if condition else if_false()


def fusion_barrier(jet: Jet) -> Jet:
    """Nothing is compiled under PyTorch, so nothing is fused."""
    return jet


def scalar(value: float, name: str, trainable: bool) -> Variable:
    """A float64 variable. It stays on the CPU, as some GPUs have no float64.

    It asks for a gradient even if it is not trained, so that `leaves` finds it. An attribute says whether it is.
    """
    variable = torch.tensor(value, dtype=torch.float64, device="cpu", requires_grad=True)
    variable.trainable = trainable
    return variable


def is_trainable(variable: Variable) -> bool:
    """What `scalar` has noted, or for any other variable whether it asks for a gradient."""
    return bool(getattr(variable, "trainable", variable.requires_grad))


def ready_for_optimizers(variables: Iterable[Variable]) -> None:
    """PyTorch's optimizers take any tensor as it is."""


def read(variable: Variable) -> np.ndarray:
    # Without the copy, the array would share the memory of a variable on the CPU.
    return to_numpy(variable).copy()


def assign(variable: Variable, value: np.ndarray) -> None:
    new_value = torch.from_numpy(np.array(value)).reshape(variable.shape)
    variable.data.copy_(new_value)


def leaves(results: Iterable[Tensor]) -> list[Variable]:
    """The leaves of autograd's graph of these results: the tensors they depend on that ask for a gradient."""
    # A result that is itself a leaf has no node in the graph until something is computed from it.
    pending = [(1 * result).grad_fn for result in results if torch.is_tensor(result)]
    visited = set()
    leaf_tensors = []
    while pending:
        node = pending.pop()
        if node is None or node in visited:
            continue
        visited.add(node)
        if hasattr(node, "variable"):
            leaf_tensors.append(node.variable)
        for operand_node, _ in reversed(node.next_functions):
            pending.append(operand_node)
    return leaf_tensors


def reads_an_unknown(function: Callable[[], object]) -> bool:
    return any(is_trainable(leaf) for leaf in leaves([function()]))
