"""Numbers that are computed from variables each time that they are used."""

import operator
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import tracing
from ..errors import MAX_OUTPUTS, SetupError

_UFUNCS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.power: operator.pow,
    np.sqrt: lambda a: a**0.5,
}


def _binary(function: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[[Any, Any], Any]:
    return lambda self, other: _apply(function, *((other, self) if reflected else (self, other)))


class Live:
    """`compute` gives a float64 tensor. So `mu = 2 * nu` stays current, wherever it is written.

    Attributes:
        escapes: Shared by all that derive from one variable: the times that it was turned into a fixed tensor.
    """

    def __init__(self, compute: Callable[[], Any], escapes: list[None] | None = None) -> None:
        self._compute, self.escapes = compute, [] if escapes is None else escapes

    def _derived(self, compute: Callable[[], Any]) -> "Live":
        return (_LiveArray if len(compute().shape) else Live)(compute, self.escapes)

    def _tensor(self, dtype: Any = None) -> Any:
        return ops.tensor(self._compute(), dtype or dde.config.default_float())

    def __tf_tensor__(self, dtype: Any = None, name: str | None = None) -> Any:
        if not tracing():
            self.escapes.append(None)
        return self._tensor(dtype)

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        names = list(kwargs := kwargs or {})

        def call(*operands: Any) -> Any:
            return function(*operands[: len(args)], **dict(zip(names, operands[len(args) :], strict=True)))

        return _apply(call, *args, *kwargs.values())

    def now(self) -> np.ndarray:
        if tracing():
            raise SetupError(
                "float(), math or NumPy inside pde would freeze the Viscosity at one value. "
                "Use it as it is in arithmetic, or in the functions of TensorFlow or PyTorch."
            )
        return np.array(ops.to_numpy(self._compute()))

    def __float__(self) -> float:
        return float(self.now())

    def __format__(self, spec: str) -> str:
        return format(float(self), spec)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if ufunc in _UFUNCS and method == "__call__" and not kwargs:
            return _apply(_UFUNCS[ufunc], *inputs)
        return getattr(ufunc, method)(*(a.now() if isinstance(a, Live) else a for a in inputs), **kwargs)

    def __neg__(self) -> Any:
        return _apply(operator.neg, self)

    __add__, __radd__ = _binary(operator.add), _binary(operator.add, True)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, True)
    __mul__, __rmul__ = _binary(operator.mul), _binary(operator.mul, True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, True)
    __pow__, __rpow__ = _binary(operator.pow), _binary(operator.pow, True)


class _LiveArray(Live):
    """Such as one diffusivity for each output."""

    def __getitem__(self, index: Any) -> Live:
        self._compute()[index]
        return self._derived(lambda: self._compute()[index])

    def __len__(self) -> int:
        return int(self._compute().shape[0])

    def __iter__(self) -> Iterator[Live]:
        return (self[k] for k in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.now().astype(dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.now(), name)


def _is_coefficient(value: Any) -> bool:
    """A number or a few, as against a column with a value for each point."""
    if not ops.is_constant(value):
        return isinstance(value, Real)
    shape = tuple(value.shape)
    return len(shape) < 2 and sum(shape) <= MAX_OUTPUTS and ops.to_numpy(value).dtype.kind in "fi"


def _apply(function: Callable[..., Any], *operands: Any) -> Any:
    live = next(a for a in operands if isinstance(a, Live))
    others = [a for a in operands if not isinstance(a, Live | Real)]
    # Under PyTorch, a constant tensor inside `pde` may well hold values at the points.
    if all(_is_coefficient(a) and not (tracing() and ops.is_tensor(a)) for a in others):
        fixed = [
            a if isinstance(a, Live) else float(a) if isinstance(a, Real) else ops.to_numpy(a) * 1.0 for a in operands
        ]

        def current(a: Any) -> Any:
            return a._compute() if isinstance(a, Live) else a if isinstance(a, float) else ops.tensor(a, "float64")

        return live._derived(lambda: function(*map(current, fixed)))
    tensors = [a for a in others if ops.is_tensor(a)]
    if not tensors and not tracing():
        return function(*(a.now()[()] if isinstance(a, Live) else a for a in operands))
    dtype = next((a.dtype for a in tensors if "float" in ops.dtype_name(a)), dde.config.default_float())
    arrays = (ops.tensor(a, dtype) if isinstance(a, np.ndarray) else a for a in operands)
    return function(*(a._tensor(dtype) if isinstance(a, Live) else a for a in arrays))
