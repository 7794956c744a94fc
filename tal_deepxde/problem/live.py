"""Numbers that are computed from variables each time that they are used.

A user may write `mu = 2 * nu` outside `pde`, long before the viscosity `nu` is lowered. So arithmetic between a `Live`
and constants is deferred, and gives another `Live`. It becomes a tensor only when it meets the tensors inside `pde`.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from ..backend import dde, ops
from ..backend.autodiff import tracing
from ..backend.types import ArrayOrTensor, Tensor
from ..errors import MAX_OUTPUTS, SetupError


class _Operation(Protocol):
    """An arithmetic operator, or a function of the framework."""

    def __call__(self, *operands: ArrayOrTensor, **options: ArrayOrTensor) -> ArrayOrTensor: ...


def _square_root(value: ArrayOrTensor) -> ArrayOrTensor:
    return value**0.5


# The functions of NumPy that can be deferred, each with an equivalent that works on tensors.
_UFUNCS: dict[np.ufunc, _Operation] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.power: operator.pow,
    np.sqrt: _square_root,
}


class Live:
    """A number whose value is computed afresh whenever it is used.

    Arithmetic with constants gives another `Live`. With a tensor it gives a tensor, and with an array of values at
    points it gives an array.

    Args:
        compute: Gives the current value, as a float64 tensor.
        escapes: The `escapes` of the `Live` from which this one derives.

    Attributes:
        escapes: One entry for each time that it was turned into a tensor outside a trace, which freezes its value.
            All that derive from one variable share this list.
    """

    def __init__(self, compute: Callable[[], Tensor], escapes: list[None] | None = None) -> None:
        self._compute = compute
        self.escapes: list[None] = [] if escapes is None else escapes

    def now(self) -> np.ndarray:
        """The current value as an array.

        Raises:
            SetupError: If `pde` is being traced, since the trace would keep this value for ever.
        """
        if tracing():
            raise SetupError(
                "float(), math or NumPy inside pde would freeze the Viscosity at one value. "
                "Use it as it is in arithmetic, or in the functions of TensorFlow or PyTorch."
            )
        return np.array(ops.to_numpy(self._compute()))

    def _derived(self, compute: Callable[[], Tensor]) -> "Live":
        """Another `Live` that depends on the same variable."""
        if len(compute().shape):
            return _LiveArray(compute, self.escapes)
        return Live(compute, self.escapes)

    def _tensor(self, dtype: object = None) -> Tensor:
        """The current value as a tensor of this float type, or else of DeepXDE's default one."""
        return ops.tensor(self._compute(), dtype or dde.config.default_float())

    def __float__(self) -> float:
        return float(self.now())

    def __format__(self, spec: str) -> str:
        return format(float(self), spec)

    def __tf_tensor__(self, dtype: object = None, name: str | None = None) -> Tensor:
        """TensorFlow calls this to convert an argument of one of its functions."""
        if not tracing():
            self.escapes.append(None)
        return self._tensor(dtype)

    @classmethod
    def __torch_function__(
        cls,
        function: _Operation,
        types: object,
        args: Sequence[object] = (),
        kwargs: Mapping[str, object] | None = None,
    ) -> ArrayOrTensor:
        """PyTorch calls this in place of one of its functions, if an argument is a `Live`."""
        kwargs = kwargs or {}
        names = list(kwargs)

        def call(*operands: ArrayOrTensor) -> ArrayOrTensor:
            positional = operands[: len(args)]
            named = dict(zip(names, operands[len(args) :], strict=True))
            return function(*positional, **named)

        return _apply(call, *args, *kwargs.values())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **kwargs: object) -> ArrayOrTensor:
        """NumPy calls this in place of one of its functions. One that cannot be deferred gets the current value."""
        if ufunc in _UFUNCS and method == "__call__" and not kwargs:
            return _apply(_UFUNCS[ufunc], *inputs)
        values = [operand.now() if isinstance(operand, Live) else operand for operand in inputs]
        return getattr(ufunc, method)(*values, **kwargs)

    def __neg__(self) -> ArrayOrTensor:
        return _apply(operator.neg, self)

    def __add__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.add, self, other)

    def __radd__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.add, other, self)

    def __sub__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.sub, self, other)

    def __rsub__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.sub, other, self)

    def __mul__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.mul, self, other)

    def __rmul__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.mul, other, self)

    def __truediv__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.truediv, self, other)

    def __rtruediv__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.truediv, other, self)

    def __pow__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.pow, self, other)

    def __rpow__(self, other: object) -> ArrayOrTensor:
        return _apply(operator.pow, other, self)


class _LiveArray(Live):
    """A few such numbers in a row, such as one diffusivity for each output."""

    def __getitem__(self, index: object) -> Live:
        self._compute()[index]  # A wrong index raises here, and not when the entry is first used.
        return self._derived(lambda: self._compute()[index])

    def __len__(self) -> int:
        return int(self._compute().shape[0])

    def __iter__(self) -> Iterator[Live]:
        return (self[index] for index in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return self.now().astype(dtype)

    def __getattr__(self, name: str) -> object:
        """Any public attribute of an array, such as `shape` or `max`, is that of the current value."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.now(), name)


def _apply(operation: _Operation, *operands: object) -> ArrayOrTensor:
    """Apply an operation to operands of which at least one is a `Live`.

    Returns:
        Another `Live` if the other operands are coefficients. Otherwise an array, or a tensor if one of them is a
        tensor or `pde` is being traced.
    """
    others = [operand for operand in operands if not isinstance(operand, Live | Real)]
    if all(_is_coefficient(operand) for operand in others):
        return _deferred(operation, operands)
    tensors = [operand for operand in others if ops.is_tensor(operand)]
    if tensors or tracing():
        return _on_tensors(operation, operands, _float_type_of(tensors))
    values = [operand.now()[()] if isinstance(operand, Live) else operand for operand in operands]
    return operation(*values)


def _is_coefficient(value: ArrayOrTensor) -> bool:
    """Whether an array or a tensor is a constant number or a few, as against a column with a value for each point."""
    if not ops.is_constant(value):
        return False
    shape = tuple(value.shape)
    if len(shape) > 1 or sum(shape) > MAX_OUTPUTS or ops.to_numpy(value).dtype.kind not in "fi":
        return False
    # Under PyTorch, a constant tensor inside `pde` may well hold values at the points.
    return not (tracing() and ops.is_tensor(value))


def _deferred(operation: _Operation, operands: Sequence[object]) -> Live:
    """A `Live` that applies the operation whenever it is used. The constant operands are copied."""
    kept: list[Live | float | np.ndarray] = []
    for operand in operands:
        if isinstance(operand, Live):
            kept.append(operand)
        elif isinstance(operand, Real):
            kept.append(float(operand))
        else:
            kept.append(ops.to_numpy(operand) * 1.0)

    def current_value(operand: Live | float | np.ndarray) -> Tensor:
        if isinstance(operand, Live):
            return operand._compute()
        if isinstance(operand, float):
            return operand
        return ops.tensor(operand, "float64")

    first_live = next(operand for operand in operands if isinstance(operand, Live))
    return first_live._derived(lambda: operation(*map(current_value, kept)))


def _float_type_of(tensors: Sequence[Tensor]) -> object:
    """The float type of the first of these tensors that has one, or else DeepXDE's default."""
    for tensor in tensors:
        if "float" in ops.dtype_name(tensor):
            return tensor.dtype
    return dde.config.default_float()


def _on_tensors(operation: _Operation, operands: Sequence[object], dtype: object) -> Tensor:
    """Apply the operation at once, with each `Live` and each array turned into a tensor of this float type."""
    converted = []
    for operand in operands:
        if isinstance(operand, Live):
            converted.append(operand._tensor(dtype))
        elif isinstance(operand, np.ndarray):
            converted.append(ops.tensor(operand, dtype))
        else:
            converted.append(operand)
    return operation(*converted)
