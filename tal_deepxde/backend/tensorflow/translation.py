"""From a traced TensorFlow graph to one formula for each entry of its results.

The graph is run on arrays of formulas. An operation that only moves entries about is left to TensorFlow, which
is given the formulas' indices to move. An operation that is not listed here raises `Untranslatable`.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add, mul, sub, truediv
from typing import Any

import numpy as np
import tensorflow as tf

from ..formulas import COMPOSED, OPERATIONS, ExpressionGraph, Untranslatable, named

_COMPARISONS = {"Greater": "gt", "LessEqual": "le", "GreaterEqual": "ge", "NotEqual": "ne"}
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    # Those that TensorFlow calls by our name.
    **{name.capitalize(): named(name) for name in OPERATIONS if hasattr(tf.raw_ops, name.capitalize())},
    "AddV2": add,
    "AddN": lambda *terms: reduce(add, terms),
    "Sub": sub,
    "Mul": mul,
    "RealDiv": truediv,
    "Pow": pow,
    "FloorMod": named("mod"),
    "SelectV2": named("where"),
    "StopGradient": named("freeze"),
    "Square": lambda a: a * a,
    **{name: COMPOSED[name.lower()] for name in ("Neg", "Reciprocal", "Rsqrt", "Relu")},
    **{name: COMPOSED[ours] for name, ours in _COMPARISONS.items()},
    "LogicalAnd": mul,
    "LogicalOr": named("maximum"),
    "LogicalNot": lambda a: 1 - a,
    "ZerosLike": lambda a: a.graph.zero,
    "OnesLike": lambda a: a.graph.number(1),
    "TanhGrad": lambda y, outer: outer * (1 - y * y),
    "SigmoidGrad": lambda y, outer: outer * y * (1 - y),
    "SqrtGrad": lambda y, outer: 0.5 * outer / y,
    "RsqrtGrad": lambda y, outer: -0.5 * outer * y * y * y,
    "ReciprocalGrad": lambda y, outer: -outer * y * y,
    "ReluGrad": lambda outer, a: (-a).then("less", 0).then("where", outer, 0),
    "SoftplusGrad": lambda outer, a: outer * a.then("sigmoid"),
}
del _ELEMENTWISE["Where"], _ELEMENTWISE["Mod"]  # TensorFlow means something else by these.
_MOVES = {
    *("StridedSlice", "StridedSliceGrad", "Slice", "Pad", "ConcatV2", "Split", "SplitV", "Pack", "Unpack"),
    *("Reshape", "ExpandDims", "Squeeze", "Transpose", "Tile", "BroadcastTo", "Fill", "GatherV2", "ReverseV2"),
}
_AXES = {"split_dim", "squeeze_dims", "reduction_indices", "dim"}  # `tf.raw_ops` calls each of these axis
_UNCHANGED = {"Identity", "IdentityN", "EnsureShape", "Snapshot"}


def _run(op: Any, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Run one operation at once. Its types and counts follow from the inputs."""
    definition, remaining = op.op_def, list(inputs)
    arguments: dict[str, Any] = {}
    inferred = {name for a in definition.input_arg for name in (a.type_attr, a.number_attr)}
    for argument in definition.input_arg:
        if argument.number_attr:
            arguments[argument.name] = [remaining.pop(0) for _ in range(op.get_attr(argument.number_attr))]
        else:
            arguments[argument.name] = remaining.pop(0)
    arguments |= {a.name: op.get_attr(a.name) for a in definition.attr if a.name not in inferred}
    arguments = {"axis" if name in _AXES else name: value for name, value in arguments.items()}
    return [np.asarray(result) for result in tf.nest.flatten(getattr(tf.raw_ops, op.type)(**arguments))]


def _is_number(tensor: Any) -> bool:
    """Integers are shapes and indices, and stay integers."""
    return bool(tensor.dtype.is_floating or tensor.dtype.is_bool)


class Translation:
    """`known` maps the names of a graph's inputs to arrays of formulas."""

    def __init__(self, graph: ExpressionGraph, known: dict[str, np.ndarray]) -> None:
        self.graph, self.known = graph, known

    def __call__(self, results: Sequence[Any]) -> list[np.ndarray]:
        graph = results[0].graph
        if any(op.op_def.is_stateful and op.type != "ReadVariableOp" for op in graph.get_operations()):
            raise Untranslatable("It has side effects.")
        needed, pending = set(), list(results)
        while pending:
            tensor = pending.pop()
            if tensor.name not in self.known and tensor.op not in needed:
                needed.add(tensor.op)
                pending += tensor.op.inputs
        for op in graph.get_operations():
            if op in needed:
                outputs = self._translate(op, [self.known[tensor.name] for tensor in op.inputs])
                self.known |= {tensor.name: np.asarray(a) for tensor, a in zip(op.outputs, outputs, strict=True)}
        return [self._formulas(self.known[tensor.name]) for tensor in results]

    def _formulas(self, array: np.ndarray) -> np.ndarray:
        return array if array.dtype == object else np.asarray(np.frompyfunc(self.graph.number, 1, 1)(array))

    def _translate(self, op: Any, inputs: list[np.ndarray]) -> list[Any]:
        kind = op.type
        if kind == "Const":
            return [tf.make_ndarray(op.get_attr("value"))]
        if kind in _UNCHANGED or kind == "ReadVariableOp":
            return inputs
        if kind in ("Shape", "ShapeN"):
            return [np.array(a.shape, op.get_attr("out_type").name) for a in inputs]
        if kind != "Placeholder" and all(a.dtype != object for a in inputs):
            return _run(op, inputs)
        if kind in _MOVES:
            return self._move(op, inputs)
        if not all(map(_is_number, op.outputs)):
            raise Untranslatable(kind)
        if kind == "Cast":
            return [np.frompyfunc(COMPOSED["ne"], 2, 1)(inputs[0], 0)] if op.outputs[0].dtype.is_bool else inputs
        if kind in ("Sum", "Mean"):
            total = np.asarray(inputs[0].sum(tuple(np.ravel(inputs[1]).tolist()), keepdims=op.get_attr("keep_dims")))
            return [total / (inputs[0].size // total.size) if kind == "Mean" else total]
        operands = [self._formulas(a) for a in inputs]
        if kind == "MatMul":
            a, b = (m.T if op.get_attr(f"transpose_{side}") else m for m, side in zip(operands, "ab", strict=True))
            return [a @ b]
        if kind == "Select" and operands[0].ndim != 1:  # A vector of conditions would select whole rows.
            kind = "SelectV2"
        if kind not in _ELEMENTWISE:
            raise Untranslatable(kind)
        return [np.frompyfunc(_ELEMENTWISE[kind], len(operands), 1)(*operands)]

    def _move(self, op: Any, inputs: list[np.ndarray]) -> list[np.ndarray]:
        """Entries that the operation pads with are zero, which is the index of the formula zero."""
        index = np.vectorize(lambda formula: formula.index, otypes=[np.int64])
        indices = [index(self._formulas(a)) if _is_number(t) else a for t, a in zip(op.inputs, inputs, strict=True)]
        return [np.frompyfunc(self.graph.formulas.__getitem__, 1, 1)(moved) for moved in _run(op, indices)]
