"""Translating the operations that PyTorch runs into one formula for each entry of their results.

Each block of memory that depends on a symbol has a *shadow*: an array of the same length that holds the index of each
entry's formula. A view shares the shadow of its base, and so needs no translation. An operation that only moves entries
about is run on those indices. An operation that is neither listed here nor in `rules` raises `Untranslatable`.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import as_strided
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from ..elementary import apply_to_entries, as_truth_values
from ..formulas import ExpressionGraph, Formula, Untranslatable, needed
from ..types import DataType, Tensor, TensorFunction
from .rules import ELEMENTWISE, LOGICAL, PREDICATES

# The operations that return the same values.
_COPIES = {"clone", "_to_copy", "to"}
# Those that only move entries about, or pad them with zeros.
_MOVES = {"cat", "stack", "slice_backward", "select_backward", "index", "index_select", "repeat", "flip", "roll"}
# Those that use only the shape and the type of their operand.
_SHAPE_ONLY = {"zeros_like", "ones_like", "full_like", "empty_like", "new_zeros", "new_ones", "new_empty_strided"}
# The methods that give a tensor's values without running an operation.
_VALUE_READERS = {"numpy", "__array__", "tolist"}

_LOSES_DERIVATIVES = "It takes a tensor's values without their derivatives."


def _tensors_in(value: object) -> list[Tensor]:
    """The tensors in a value, which may be a tensor itself or nested lists and tuples."""
    if torch.is_tensor(value):
        return [value]
    tensors = []
    if isinstance(value, list | tuple):
        for part in value:
            tensors.extend(_tensors_in(part))
    return tensors


def _address(tensor: Tensor) -> int:
    """The address of the block of memory that a tensor is a view of."""
    if tensor._is_zerotensor():  # Autograd's own zeros have no memory.
        return 0
    return int(tensor.untyped_storage().data_ptr())


def _same_view(shadow: np.ndarray, tensor: Tensor) -> np.ndarray:
    """The view of a shadow that has the offset, the shape and the strides that a tensor has in its memory."""
    strides = [stride * shadow.itemsize for stride in tensor.stride()]
    return as_strided(shadow[tensor.storage_offset() :], tensor.shape, strides)


class _Call(NamedTuple):
    """One call of one of PyTorch's operations."""

    name: str  # without the underscore that marks an operation in place
    function: TensorFunction
    args: Sequence[Any]
    kwargs: dict[str, Any]

    def arguments(self) -> list[Any]:
        return [*self.args, *self.kwargs.values()]

    def run(self) -> Tensor:
        return self.function(*self.args, **self.kwargs)


class _RefuseReadingValues(TorchFunctionMode):
    """A mode that refuses the calls that take a tensor's values in a way that `Translation` would not see."""

    def __init__(self, has_shadow: Callable[[Tensor], bool]) -> None:
        super().__init__()
        self._has_shadow = has_shadow

    def __torch_function__(
        self, function: TensorFunction, types: object, args: Sequence[Any] = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        name = getattr(function, "__name__", "")
        if name in _VALUE_READERS or (name == "detach" and self._has_shadow(args[0])):
            raise Untranslatable(_LOSES_DERIVATIVES)
        return function(*args, **(kwargs or {}))


class Translation(TorchDispatchMode):
    """A mode in which PyTorch, beside each operation that it runs, builds the formulas of the result.

    `write` gives the inputs their symbols, the function runs inside `watching`, and `read` gives its results' formulas.
    """

    def __init__(self, graph: ExpressionGraph) -> None:
        super().__init__()
        self.graph = graph
        self._shadows: dict[int, np.ndarray] = {}  # by the address of their memory
        self._kept_alive: list[Tensor] = []  # so that no address is used twice

    @contextmanager
    def watching(self) -> Iterator[None]:
        """A context in which every operation is translated."""
        with _RefuseReadingValues(self._has_shadow), self:
            yield

    def read(self, tensor: Tensor) -> np.ndarray:
        """The formulas of a tensor's entries. Those of a tensor that depends on no symbol are numbers."""
        if not self._has_shadow(tensor):
            return self._numbers(tensor).reshape(tensor.shape)
        indices = _same_view(self._shadows[_address(tensor)], tensor)
        return self.graph.formulas_at(indices)

    def write(self, tensor: Tensor, formulas: np.ndarray) -> None:
        """Note that a tensor's entries have these formulas, which are broadcast to its shape."""
        if not tensor.numel():
            return
        if not self._has_shadow(tensor):
            self._shadows[_address(tensor)] = self._new_shadow(tensor)
            self._kept_alive.append(tensor)
        indices = _same_view(self._shadows[_address(tensor)], tensor)
        indices[...] = self.graph.indices_of(formulas)

    def _has_shadow(self, tensor: Tensor) -> bool:
        return bool(tensor.numel()) and _address(tensor) in self._shadows

    def _new_shadow(self, tensor: Tensor) -> np.ndarray:
        """A shadow for the memory of a tensor whose entries are about to be given formulas."""
        length = tensor.untyped_storage().nbytes() // tensor.element_size()
        if length <= tensor.numel():
            return np.zeros(length, np.int64)
        # A part of a constant is overwritten, and the rest keeps its numbers.
        whole_memory = tensor.as_strided((length,), (1,), 0)
        return self.graph.indices_of(self._numbers(whole_memory))

    def _numbers(self, tensor: Tensor) -> np.ndarray:
        """The values of a tensor, as formulas that are numbers."""
        with torch._C.DisableTorchFunction():  # `_RefuseReadingValues` is not meant for us.
            values = np.zeros(tensor.shape) if tensor._is_zerotensor() else np.array(tensor.tolist(), float)
        return self.graph.as_formulas(values)

    def __torch_dispatch__(
        self, function: Any, types: object, args: Sequence[Any] = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        """Run one operation, and note the formulas of its result. PyTorch calls this in place of the operation."""
        if torch.Tag.nondeterministic_seeded in function.tags:
            raise Untranslatable("It draws random numbers.")
        full_name = function.overloadpacket.__name__
        call = _Call(full_name.removesuffix("_"), function, args, kwargs or {})
        operands = [operand for operand in _tensors_in(call.arguments()) if self._has_shadow(operand)]
        if not operands or full_name in _SHAPE_ONLY:
            return call.run()
        if not torch.is_grad_enabled() and any(self._carries_a_gradient(operand) for operand in operands):
            raise Untranslatable(_LOSES_DERIVATIVES)
        if full_name.endswith("_"):
            return self._run_in_place(call)
        return self._run_out_of_place(call, operands)

    def _run_in_place(self, call: _Call) -> Tensor:
        """Run and translate an operation that overwrites its first operand, whose formulas are read beforehand."""
        formulas = self._result_formulas(call, call.args[0].dtype)
        result = call.run()
        self.write(result, formulas)
        return result

    def _run_out_of_place(self, call: _Call, operands: list[Tensor]) -> Tensor:
        """Run an operation on operands that have shadows, and translate it unless it returns only views of those."""
        operand_addresses = {_address(operand) for operand in operands}
        result = call.run()
        tensors = _tensors_in(result)
        if tensors and all(_address(tensor) in operand_addresses or not tensor.numel() for tensor in tensors):
            return result
        if len(tensors) != 1:
            raise Untranslatable(call.name)
        self.write(result, self._result_formulas(call, result.dtype))
        return result

    def _carries_a_gradient(self, tensor: Tensor) -> bool:
        """Whether a tensor with a shadow depends on the solution or on a variable, and autograd knows that."""
        if not tensor.requires_grad:
            return False
        for formula in needed(self.read(tensor).ravel()):
            if formula.operation == "symbol" and formula.label[0] not in ("x", "point_data"):
                return True
        return False

    def _result_formulas(self, call: _Call, dtype: DataType) -> np.ndarray:
        """The formulas of an operation's result, which has this type. So the sum of two booleans is their "or"."""
        if dtype != torch.bool and not dtype.is_floating_point:
            raise Untranslatable(call.name)
        formulas = self._translate(call)
        if dtype == torch.bool and call.name not in PREDICATES:
            return as_truth_values(formulas)
        return formulas

    def _translate(self, call: _Call) -> np.ndarray:
        """The formulas of an operation's result, taken as real numbers."""
        if call.name in _COPIES:
            return self.read(call.args[0])
        if call.name in _MOVES:
            return self._translate_move(call)
        if call.name in ("sum", "mean"):
            return self._translate_reduction(call)
        if call.name == "mm":
            product: np.ndarray = self.read(call.args[0]) @ self.read(call.args[1])
            return product
        return self._translate_elementwise(call)

    def _translate_move(self, call: _Call) -> np.ndarray:
        """Run an operation that only moves entries on the indices of their formulas.

        Entries that it pads with are zero, which is the index of the formula zero.
        """
        moved, *options = call.args
        if any(self._has_shadow(tensor) for tensor in _tensors_in(options)):
            raise Untranslatable("It selects entries by their values.")

        def index_tensor(tensor: Tensor) -> Tensor:
            return torch.as_tensor(self.graph.indices_of(self.read(tensor)), device=tensor.device)

        indices = index_tensor(moved) if torch.is_tensor(moved) else [index_tensor(part) for part in moved]
        with torch._C.DisableTorchFunction():
            moved_indices = call.function(indices, *options, **call.kwargs)
            return self.graph.formulas_at(np.array(moved_indices.tolist()))

    def _translate_reduction(self, call: _Call) -> np.ndarray:
        """A sum or a mean, whose arguments are (tensor, axes, keepdim). Without axes it is over all entries."""
        formulas = self.read(call.args[0])
        has_axes = len(call.args) > 1 and call.args[1]
        axes = tuple(call.args[1]) if has_axes else None
        keepdims = len(call.args) > 2 and bool(call.args[2])
        total = np.asarray(np.sum(formulas, axes, keepdims=keepdims))
        if call.name == "sum":
            return total
        terms_per_sum = formulas.size // total.size
        return np.asarray(total / terms_per_sum)

    def _translate_elementwise(self, call: _Call) -> np.ndarray:
        """An operation that has a rule. The only keyword that the rules know is the factor `alpha` of a sum."""
        if call.name not in ELEMENTWISE or set(call.kwargs) - {"alpha"}:
            raise Untranslatable(call.name)
        arguments = call.arguments()
        operands = [self._operand(argument) for argument in arguments]
        if call.name in LOGICAL:
            for index, argument in enumerate(arguments):
                if getattr(argument, "dtype", None) != torch.bool:
                    operands[index] = as_truth_values(operands[index])
        return apply_to_entries(ELEMENTWISE[call.name], *operands)

    def _operand(self, argument: Tensor | float | None) -> np.ndarray | Formula | None:
        """An operation's argument in the form that a rule takes. None stands for one that was left out."""
        if argument is None:
            return None
        if torch.is_tensor(argument):
            return self.read(argument)
        return self.graph.number(argument)
