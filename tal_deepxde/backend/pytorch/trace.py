"""One run of a user's function, watched."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from ...jets import Derivative
from ..exclusive import exclusive
from ..formulas import ExpressionGraph
from .calls import watched
from .tensors import leaves, tensor
from .translation import Translation


class _Field(torch.autograd.Function):
    """Given values, whose derivatives by x are whatever `higher(axis)` gives."""

    @staticmethod
    def forward(context: Any, x: Any, values: Any, higher: Callable[[int], Any]) -> Any:
        context.higher, context.axes = higher, range(x.shape[1])
        return values.clone()

    @staticmethod
    def backward(context: Any, *outer: Any) -> Any:
        return torch.stack([(outer[0] * context.higher(axis)).sum(1) for axis in context.axes], 1), None, None


class Trace:
    """The function on a field of which nothing is known but that it can be differentiated."""

    holds_tensors = False  # What is computed from a `Viscosity` stays current here.

    def __init__(self, function: Callable[..., Any], x: np.ndarray, point_data: np.ndarray, outputs: int) -> None:
        self._call = function, x, point_data, outputs
        sources: dict[Any, Any] = {}
        with exclusive(), torch.enable_grad():
            errors = self._run(sources.__setitem__)
            self.variables = [leaf for leaf in leaves(errors) if leaf is not sources["x"]]
        self.order = max(len(source) for source in sources if isinstance(source, tuple))
        self.widths = [1 if error.ndim < 2 else error.shape[-1] for error in errors]

    def _run(self, announce: Callable[[Any, Any], None]) -> list[Any]:
        function, points, point_data, outputs = self._call
        x, point_data, fields = watched(tensor(points)), tensor(point_data), {}

        def field(derivative: Derivative) -> Any:
            if derivative not in fields:
                announce(derivative, values := tensor(np.full((len(x), outputs), 0.7, points.dtype)))
                fields[derivative] = _Field.apply(x, values, lambda axis: field(tuple(sorted([*derivative, axis]))))
            return fields[derivative]

        announce("x", x)
        announce("point_data", point_data)
        return [tensor(error) for error in function(x, field(()), point_data)]

    def formulas(self, rows: int) -> list[np.ndarray]:
        """For each error, an array of formulas."""
        graph = ExpressionGraph(rows)
        translation = Translation(graph)
        for place, variable in enumerate(self.variables):
            translation.write(variable, graph.variable_symbols(place, variable.shape))
        with exclusive(), torch.enable_grad(), translation.watching():
            errors = self._run(lambda source, given: translation.write(given, graph.point_symbols(source, given.shape)))
        return [translation.read(error) for error in errors]
