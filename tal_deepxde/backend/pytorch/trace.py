"""Tracing a user's function under PyTorch, by running it and watching what it does. See `interface.Trace`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from ...jets import Derivative
from ..exclusive import exclusive
from ..formulas import ExpressionGraph, Source
from ..types import Tensor, TensorFunction
from .calls import watched
from .tensors import leaves, tensor
from .translation import Translation

_FIELD_VALUE = 0.7  # PyTorch needs numbers to run on, so the field and each of its derivatives have this value.


class _Field(torch.autograd.Function):
    """Given values (points, outputs), whose derivative by column `axis` of x is whatever `derivative_by(axis)` is."""

    @staticmethod
    def forward(context: Any, x: Tensor, values: Tensor, derivative_by: Callable[[int], Tensor]) -> Tensor:
        context.derivative_by = derivative_by
        context.axes = range(x.shape[1])
        return values.clone()

    @staticmethod
    def backward(context: Any, cotangent: Tensor) -> tuple[Tensor, None, None]:
        by_axis = [(cotangent * context.derivative_by(axis)).sum(1) for axis in context.axes]
        return torch.stack(by_axis, 1), None, None


class Trace:
    """A function of (x, y, point data), run on a field y that is unknown but can be differentiated.

    It is run once to find its variables and its order, and once more if its formulas are asked for.
    """

    holds_tensors = False  # What is computed from a `Viscosity` stays current under PyTorch.

    def __init__(self, function: TensorFunction, x: np.ndarray, point_data: np.ndarray, outputs: int) -> None:
        self._function = function
        self._x = x
        self._point_data = point_data
        self._outputs = outputs
        inputs: dict[Source, Tensor] = {}
        with exclusive(), torch.enable_grad():
            errors = self._run(on_new_input=inputs.__setitem__)
            self.variables = [leaf for leaf in leaves(errors) if leaf is not inputs["x"]]
        self.order = max(len(source) for source in inputs if isinstance(source, tuple))
        self.widths: list[int] = [1 if error.ndim < 2 else error.shape[-1] for error in errors]

    def _run(self, on_new_input: Callable[[Source, Tensor], None]) -> list[Tensor]:
        """Call the function, and return its errors.

        Args:
            on_new_input: It is told of x, the point data and each derivative of y, before the function can use them.
        """
        x = watched(tensor(self._x))
        point_data = tensor(self._point_data)
        fields: dict[Derivative, Tensor] = {}

        def field(derivative: Derivative) -> Tensor:
            """A derivative of y, which is made when it is first asked for."""

            def derivative_by(axis: int) -> Tensor:
                return field(tuple(sorted([*derivative, axis])))

            if derivative not in fields:
                values = tensor(np.full((len(x), self._outputs), _FIELD_VALUE, self._x.dtype))
                on_new_input(derivative, values)
                fields[derivative] = _Field.apply(x, values, derivative_by)
            return fields[derivative]

        on_new_input("x", x)
        on_new_input("point_data", point_data)
        errors = self._function(x, field(()), point_data)
        return [tensor(error) for error in errors]

    def formulas(self, rows: int) -> list[np.ndarray]:
        """For each error, an array of formulas. The traced points make so many `rows` of errors."""
        graph = ExpressionGraph(rows)
        translation = Translation(graph)
        for place, variable in enumerate(self.variables):
            translation.write(variable, graph.variable_symbols(place, variable.shape))

        def give_symbols(source: Source, values: Tensor) -> None:
            translation.write(values, graph.point_symbols(source, values.shape))

        with exclusive(), torch.enable_grad(), translation.watching():
            errors = self._run(on_new_input=give_symbols)
        return [translation.read(error) for error in errors]
