"""From the operations that PyTorch runs to one formula for each entry of their results.

Each block of memory that depends on a symbol has a twin that holds the formulas' indices. Views therefore need no
translation. An operation that only moves entries about is run on those indices. One that is not listed here raises
`Untranslatable`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import mul, truediv
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import as_strided
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from ..formulas import COMPOSED, OPERATIONS, ExpressionGraph, Untranslatable, named, needed

_SEAMLESS = 20  # Above its threshold softplus is the identity. From this threshold on, the step there is below 3e-9.


def _clamp(a: Any, low: Any = None, high: Any = None) -> Any:
    a = a if low is None else a.then("maximum", low)
    return a if high is None else a.then("minimum", high)


def _softplus(a: Any, beta: Any = 1, threshold: Any = None) -> Any:
    smooth = (beta * a).then("softplus") / beta
    if threshold is None or threshold.number >= _SEAMLESS:
        return smooth
    return threshold.then("less", beta * a).then("where", a, smooth)


def _softplus_backward(outer: Any, a: Any, beta: Any, threshold: Any) -> Any:
    slope = (beta * a).then("sigmoid")
    if threshold.number >= _SEAMLESS:
        return outer * slope
    return outer * threshold.then("less", beta * a).then("where", 1, slope)


def _as_truth(formulas: Any) -> Any:
    """One where they are not zero, as in a tensor of booleans."""
    return np.frompyfunc(COMPOSED["ne"], 2, 1)(formulas, 0)


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    # Those that PyTorch calls by our name.
    **{name: named(name) for name in OPERATIONS if name not in ("softplus", "equal")},
    "add": lambda a, b, alpha=1: a + alpha * b,
    "sub": lambda a, b, alpha=1: a - alpha * b,
    "rsub": lambda a, b, alpha=1: b - alpha * a,
    "mul": mul,
    "div": truediv,
    "pow": pow,
    "remainder": named("mod"),
    "sgn": named("sign"),
    **COMPOSED,
    "clamp": _clamp,
    "clamp_min": _clamp,
    "clamp_max": named("minimum"),
    "masked_fill": lambda a, mask, value: mask.then("where", value, a),
    "lt": named("less"),
    "eq": named("equal"),
    **dict.fromkeys(("logical_and", "bitwise_and"), mul),
    **dict.fromkeys(("logical_or", "bitwise_or"), named("maximum")),
    **dict.fromkeys(("logical_not", "bitwise_not"), lambda a: 1 - a),
    "softplus": _softplus,
    "softplus_backward": _softplus_backward,
    "tanh_backward": lambda outer, y: outer * (1 - y * y),
    "sigmoid_backward": lambda outer, y: outer * y * (1 - y),
    "threshold_backward": lambda outer, a, least: least.then("less", a).then("where", outer, 0),
    "copy": lambda _, source: source,
}
_LOGICAL = {f"{kind}_{name}" for kind in ("logical", "bitwise") for name in ("and", "or", "not")}
_TESTS = {"lt", "le", "gt", "ge", "eq", "ne", "less", *_LOGICAL}  # Their formulas are zero or one.
_MOVES = {"cat", "stack", "slice_backward", "select_backward", "index", "index_select", "repeat", "flip", "roll"}
_SHAPE_ONLY = {"zeros_like", "ones_like", "full_like", "empty_like", "new_zeros", "new_ones", "new_empty_strided"}
_ESCAPES = {"numpy", "__array__", "tolist"}  # They give values without running an operation.


def _tensors(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [t for part in value for t in _tensors(part)]
    return [value] if torch.is_tensor(value) else []


def _address(tensor: Any) -> int:
    """Autograd's own zeros have no memory."""
    return 0 if tensor._is_zerotensor() else int(tensor.untyped_storage().data_ptr())


def _in_place(memory: np.ndarray, tensor: Any) -> np.ndarray:
    strides = [stride * memory.itemsize for stride in tensor.stride()]
    return as_strided(memory[tensor.storage_offset() :], tensor.shape, strides)


class _NoEscape(TorchFunctionMode):
    def __init__(self, follows: Callable[[Any], bool]) -> None:
        super().__init__()
        self._follows = follows

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(function, "__name__", "")
        if name in _ESCAPES or (name == "detach" and self._follows(args[0])):
            raise Untranslatable("It takes a tensor's values without their derivatives.")
        return function(*args, **kwargs or {})


class Translation(TorchDispatchMode):
    def __init__(self, graph: ExpressionGraph) -> None:
        super().__init__()
        self.graph = graph
        self._twins: dict[int, np.ndarray] = {}
        self._alive: list[Any] = []  # so that no address is used twice

    @contextmanager
    def watching(self) -> Iterator[None]:
        with _NoEscape(self._follows), self:
            yield

    def _follows(self, tensor: Any) -> bool:
        return bool(tensor.numel()) and _address(tensor) in self._twins

    def _numbers(self, tensor: Any) -> np.ndarray:
        with torch._C.DisableTorchFunction():
            values = np.zeros(tensor.shape) if tensor._is_zerotensor() else np.array(tensor.tolist(), float)
        return np.asarray(np.frompyfunc(self.graph.number, 1, 1)(values), object)

    def _indices(self, formulas: np.ndarray) -> np.ndarray:
        return np.vectorize(lambda formula: self.graph.number(formula).index, otypes=[np.int64])(formulas)

    def _formulas(self, indices: np.ndarray) -> np.ndarray:
        return np.asarray(np.frompyfunc(self.graph.formulas.__getitem__, 1, 1)(indices), object)

    def read(self, tensor: Any) -> np.ndarray:
        if not self._follows(tensor):
            return self._numbers(tensor).reshape(tensor.shape)
        return self._formulas(_in_place(self._twins[_address(tensor)], tensor))

    def write(self, tensor: Any, formulas: Any) -> None:
        if not tensor.numel():
            return
        if not self._follows(tensor):
            count = tensor.untyped_storage().nbytes() // tensor.element_size()
            if count > tensor.numel():  # A part of a constant is overwritten.
                whole = self._indices(self._numbers(tensor.as_strided((count,), (1,), 0)))
            self._twins[_address(tensor)] = whole if count > tensor.numel() else np.zeros(count, np.int64)
            self._alive.append(tensor)
        _in_place(self._twins[_address(tensor)], tensor)[...] = self._indices(formulas)

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = function.overloadpacket.__name__, kwargs or {}
        if torch.Tag.nondeterministic_seeded in function.tags:
            raise Untranslatable("It draws random numbers.")
        followed = {_address(t) for t in _tensors([args, *kwargs.values()]) if self._follows(t)}
        if not followed or name in _SHAPE_ONLY:
            return function(*args, **kwargs)
        if not torch.is_grad_enabled() and any(map(self._carries_a_gradient, _tensors([args, *kwargs.values()]))):
            raise Untranslatable("It takes a tensor's values without their derivatives.")
        if name.endswith("_"):  # The operands are read before they are overwritten.
            formulas = self._result(name[:-1], function, args, kwargs, args[0].dtype)
            self.write(result := function(*args, **kwargs), formulas)
            return result
        results = _tensors(result := function(*args, **kwargs))
        if not results or not all(_address(t) in followed or not t.numel() for t in results):
            if len(results) != 1:
                raise Untranslatable(name)
            self.write(result, self._result(name, function, args, kwargs, result.dtype))
        return result

    def _carries_a_gradient(self, tensor: Any) -> bool:
        """Whether it depends on the solution or on a variable, and autograd knows that."""
        if not tensor.requires_grad or not self._follows(tensor):
            return False
        symbols = (formula for formula in needed(self.read(tensor).ravel()) if formula.operation == "symbol")
        return any(symbol.label[0] not in ("x", "point_data") for symbol in symbols)

    def _result(self, name: str, function: Any, args: Any, kwargs: dict[str, Any], dtype: torch.dtype) -> Any:
        """The formulas of a result of this type. So the sum of two booleans is their "or"."""
        if dtype != torch.bool and not dtype.is_floating_point:
            raise Untranslatable(name)
        formulas = self._translate(name, function, args, kwargs)
        return _as_truth(formulas) if dtype == torch.bool and name not in _TESTS else formulas

    def _translate(self, name: str, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        if name in ("clone", "_to_copy", "to"):
            return self.read(args[0])
        if name in _MOVES:
            return self._move(function, args, kwargs)
        if name in ("sum", "mean"):
            formulas, axes = self.read(args[0]), tuple(args[1]) if args[1:] and args[1] else None
            total = np.asarray(formulas.sum(axes, keepdims=bool(args[2:] and args[2])))
            return total / (formulas.size // total.size) if name == "mean" else total
        if name == "mm":
            return self.read(args[0]) @ self.read(args[1])
        if name not in _ELEMENTWISE or set(kwargs) - {"alpha"}:
            raise Untranslatable(name)
        given = [*args, *kwargs.values()]
        operands = [self.read(a) if torch.is_tensor(a) else None if a is None else self.graph.number(a) for a in given]
        if name in _LOGICAL:
            are_boolean = [getattr(a, "dtype", None) == torch.bool for a in given]
            operands = [own if boolean else _as_truth(own) for own, boolean in zip(operands, are_boolean, strict=True)]
        return np.frompyfunc(_ELEMENTWISE[name], len(operands), 1)(*operands)

    def _move(self, function: Any, args: Any, kwargs: dict[str, Any]) -> np.ndarray:
        """Entries that the operation pads with are zero, which is the index of the formula zero."""
        if any(map(self._follows, _tensors(args[1:]))):
            raise Untranslatable("It selects entries by their values.")

        def indices(tensor: Any) -> Any:
            return torch.as_tensor(self._indices(self.read(tensor)), device=tensor.device)

        moved = indices(args[0]) if torch.is_tensor(args[0]) else list(map(indices, args[0]))
        with torch._C.DisableTorchFunction():
            return self._formulas(np.array(function(moved, *args[1:], **kwargs).tolist()))
