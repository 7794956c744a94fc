"""A viscosity that reads like a number inside `pde`, and can change after `pde` was traced."""

import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from ..backend import dde, ops, variables
from ..backend.autodiff import tracing
from ..errors import SetupError, require_positive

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


class _Live:
    """A number computed from the viscosity each time it is used, so `mu = 2 * nu` stays current."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self._compute = compute

    def __tf_tensor__(self, dtype: Any = None, name: str | None = None) -> Any:
        return ops.tensor(self._compute(), dtype or dde.config.default_float())

    def __float__(self) -> float:
        if tracing():
            raise SetupError(
                "float(), math or NumPy inside pde would freeze the Viscosity at one value. "
                "Use it as it is in arithmetic, or in TensorFlow functions."
            )
        return float(self._compute())

    def __format__(self, spec: str) -> str:
        return format(float(self), spec)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if ufunc in _UFUNCS and method == "__call__" and not kwargs:
            return _apply(_UFUNCS[ufunc], *inputs)
        return getattr(ufunc, method)(*(float(a) if isinstance(a, _Live) else a for a in inputs), **kwargs)

    def __neg__(self) -> Any:
        return _apply(operator.neg, self)

    __add__, __radd__ = _binary(operator.add), _binary(operator.add, True)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, True)
    __mul__, __rmul__ = _binary(operator.mul), _binary(operator.mul, True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, True)
    __pow__, __rpow__ = _binary(operator.pow), _binary(operator.pow, True)


def _apply(function: Callable[..., Any], *operands: Any) -> Any:
    others = [a for a in operands if not isinstance(a, _Live | Real)]
    if not others:
        return _Live(lambda: function(*(a._compute() if isinstance(a, _Live) else float(a) for a in operands)))
    if ops.is_tensor(others[0]) or tracing():
        return function(*(a.__tf_tensor__(others[0].dtype) if isinstance(a, _Live) else a for a in operands))
    return function(*(float(a) if isinstance(a, _Live) else a for a in operands))


class Viscosity(_Live):
    """The viscosity in `pde`. It is `target` except while a continuation works down to it.

    A Python float would not do: TensorFlow freezes it when it traces `pde`.
    """

    def __init__(self, target: float) -> None:
        require_positive("The viscosity", target)
        self.target = float(target)
        self.variable = variables.scalar(self.target, "viscosity")
        super().__init__(self.variable.read_value)

    def assign(self, value: float) -> None:
        """Set the current value. `target` stays."""
        require_positive("The viscosity", value)
        self.variable.assign(float(value))

    def __repr__(self) -> str:
        return f"Viscosity({self.target!r})"
