"""Tracing a user's function under TensorFlow, into a graph of its operations. See `interface.Trace`."""

from functools import cache

import numpy as np
import tensorflow as tf

from ...jets import Derivative
from ..exclusive import cached_gradients, exclusive
from ..formulas import ExpressionGraph, Source
from ..types import Tensor, TensorFunction, Variable
from .translation import Translation


class Trace:
    """A function of (x, y, point data), run on a field y that is unknown but can be differentiated."""

    def __init__(self, function: TensorFunction, x: np.ndarray, point_data: np.ndarray, outputs: int) -> None:
        # These are tensors of TensorFlow's graph, which `record` fills in.
        self._inputs: dict[Source, Tensor] = {}
        self._errors: list[Tensor] = []
        self._differentiated: list[Tensor] = []

        def record(x: Tensor, point_data: Tensor) -> list[Tensor]:
            self._inputs["x"] = x
            self._inputs["point_data"] = point_data
            y = self._unknown_field(x, outputs)
            self._errors = [tf.convert_to_tensor(error) for error in function(x, y, point_data)]
            self._differentiated = [value for value, _ in cached_gradients() if value.graph is x.graph]
            return self._errors

        with exclusive():
            self._traced_graph = tf.function(record, autograph=False).get_concrete_function(x, point_data).graph
        self.variables: list[Variable] = list(self._traced_graph.variables)
        # A variable is captured by its handle, whose type is not a float.
        self.holds_tensors = any(captured.dtype.is_floating for captured, _ in self._traced_graph.captures)
        self.order = max(len(source) for source in self._inputs if isinstance(source, tuple))
        self.widths: list[int] = [1 if len(error.shape) == 1 else error.shape[-1] for error in self._errors]

    def _unknown_field(self, x: Tensor, outputs: int) -> Tensor:
        """A tensor (points, outputs) whose derivatives by x are further such tensors. Each is noted as an input."""

        @cache
        def field(derivative: Derivative) -> Tensor:
            def reverse_pass(cotangent: Tensor) -> Tensor:
                by_axis = []
                for axis in range(x.shape[1]):
                    higher_derivative = field(tuple(sorted([*derivative, axis])))
                    by_axis.append(tf.reduce_sum(cotangent * higher_derivative, 1))
                return tf.stack(by_axis, 1)

            def forward_pass(x: Tensor) -> tuple[Tensor, TensorFunction]:
                return tf.zeros((x.shape[0], outputs), x.dtype), reverse_pass

            values = tf.custom_gradient(forward_pass)(x)
            self._inputs[derivative] = values
            return values

        return field(())

    def formulas(self, rows: int) -> list[np.ndarray]:
        """For each error, an array of formulas. The traced points make so many `rows` of errors.

        Their expression graph also holds each quantity that was differentiated, so that a switch in one can be found.
        """
        graph = ExpressionGraph(rows)
        known: dict[str, np.ndarray] = {}
        for source, tensor in self._inputs.items():
            known[tensor.name] = graph.point_symbols(source, tensor.shape)

        # Whatever the function reads from outside is captured, and has a placeholder in TensorFlow's graph.
        place_of_handle = {id(variable.handle): place for place, variable in enumerate(self.variables)}
        for captured, placeholder in self._traced_graph.captures:
            if captured.dtype != tf.resource:
                known[placeholder.name] = np.asarray(captured)
            elif id(captured) in place_of_handle:
                place = place_of_handle[id(captured)]
                variable = self.variables[place]
                if variable.dtype.is_floating:
                    known[placeholder.name] = graph.variable_symbols(place, variable.shape)

        translated = Translation(graph, known).formulas_of([*self._errors, *self._differentiated])
        return translated[: len(self._errors)]
