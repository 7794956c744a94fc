"""One trace of a user's function."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import tensorflow as tf

from ...jets import Derivative
from ..exclusive import cached_gradients, exclusive
from ..formulas import ExpressionGraph
from .translation import Translation


class Trace:
    """The function on a field of which nothing is known but that it can be differentiated."""

    def __init__(self, function: Callable[..., Any], x: np.ndarray, point_data: np.ndarray, outputs: int) -> None:
        self.sources: dict[Any, Any] = {}

        def run(x: Any, point_data: Any) -> list[Any]:
            @cache
            def field(derivative: Derivative) -> Any:
                def gradient(outer: Any) -> Any:
                    higher = (field(tuple(sorted([*derivative, axis]))) for axis in range(x.shape[1]))
                    return tf.stack([tf.reduce_sum(outer * slope, 1) for slope in higher], 1)

                values = tf.custom_gradient(lambda x: (tf.zeros((x.shape[0], outputs), x.dtype), gradient))(x)
                self.sources[derivative] = values
                return values

            self.sources |= {"x": x, "point_data": point_data}
            self.errors = [tf.convert_to_tensor(error) for error in function(x, field(()), point_data)]
            self._differentiated = [value for value, _ in cached_gradients() if value.graph is x.graph]
            return self.errors

        with exclusive():
            self.graph = tf.function(run, autograph=False).get_concrete_function(x, point_data).graph
        self.variables = list(self.graph.variables)
        self.holds_tensors = any(outside.dtype.is_floating for outside, _ in self.graph.captures)
        self.order = max(len(source) for source in self.sources if isinstance(source, tuple))
        self.widths = [1 if len(error.shape) == 1 else error.shape[-1] for error in self.errors]

    def formulas(self, rows: int) -> list[np.ndarray]:
        """For each error, an array of formulas. Their book also holds each quantity that was differentiated."""
        graph, known = ExpressionGraph(rows), {}
        for source, tensor in self.sources.items():
            known[tensor.name] = graph.point_symbols(source, tensor.shape)
        places = {id(variable.handle): place for place, variable in enumerate(self.variables)}
        for outside, inside in self.graph.captures:
            if outside.dtype != tf.resource:
                known[inside.name] = np.asarray(outside)
            elif id(outside) in places and (variable := self.variables[places[id(outside)]]).dtype.is_floating:
                known[inside.name] = graph.variable_symbols(places[id(outside)], variable.shape)
        return Translation(graph, known)([*self.errors, *self._differentiated])[: len(self.errors)]
