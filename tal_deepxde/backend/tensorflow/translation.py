"""Translating a traced TensorFlow graph into one formula for each entry of its results.

The graph is run on NumPy arrays of formulas. An operation that only moves entries about is left to TensorFlow, which is
given the formulas' indices to move. An operation that is neither listed here nor in `rules` raises `Untranslatable`.
"""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from ..elementary import apply_to_entries, as_truth_values
from ..formulas import ExpressionGraph, Untranslatable
from ..types import Tensor
from .rules import ELEMENTWISE

# The operations that return the same values. A variable's handle stands for its symbols, so reading it is one of them.
_IDENTITIES = {"Identity", "IdentityN", "EnsureShape", "Snapshot", "ReadVariableOp"}
# Those that only move entries about, or pad them with zeros.
_MOVES = {
    "BroadcastTo",
    "ConcatV2",
    "ExpandDims",
    "Fill",
    "GatherV2",
    "Pack",
    "Pad",
    "Reshape",
    "ReverseV2",
    "Slice",
    "Split",
    "SplitV",
    "Squeeze",
    "StridedSlice",
    "StridedSliceGrad",
    "Tile",
    "Transpose",
    "Unpack",
}
# The arguments of an operation's definition that `tf.raw_ops` calls "axis".
_AXIS_ARGUMENTS = {"split_dim", "squeeze_dims", "reduction_indices", "dim"}


def _run_eagerly(op: tf.Operation, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Run one operation of a graph on arrays, whose types need not be those that it was traced with."""
    arguments: dict[str, object] = {}
    remaining_inputs = list(inputs)
    inferred_attributes: set[str] = set()  # the types and the counts, which follow from the inputs
    for argument in op.op_def.input_arg:
        inferred_attributes.update((argument.type_attr, argument.number_attr))
        if argument.number_attr:  # This argument is a list of tensors.
            count = op.get_attr(argument.number_attr)
            arguments[argument.name] = [remaining_inputs.pop(0) for _ in range(count)]
        else:
            arguments[argument.name] = remaining_inputs.pop(0)
    for attribute in op.op_def.attr:
        if attribute.name not in inferred_attributes:
            arguments[attribute.name] = op.get_attr(attribute.name)
    keywords = {"axis" if name in _AXIS_ARGUMENTS else name: value for name, value in arguments.items()}
    results = getattr(tf.raw_ops, op.type)(**keywords)
    return [np.asarray(result) for result in tf.nest.flatten(results)]


def _can_hold_formulas(tensor: Tensor) -> bool:
    """Whether a tensor holds floats or booleans. Integers are shapes and indices, and stay integers."""
    return bool(tensor.dtype.is_floating or tensor.dtype.is_bool)


def _holds_formulas(array: np.ndarray) -> bool:
    return bool(array.dtype == object)


class Translation:
    """Runs a TensorFlow graph on arrays of formulas.

    Args:
        graph: The expression graph to which the formulas are added.
        known: The values of the TensorFlow graph's inputs by their names, as arrays of formulas or of numbers. Those
            of the other tensors are added as they are found.
    """

    def __init__(self, graph: ExpressionGraph, known: dict[str, np.ndarray]) -> None:
        self.graph = graph
        self.known = known

    def formulas_of(self, results: Sequence[Tensor]) -> list[np.ndarray]:
        """An array of formulas for each of these tensors, which belong to one graph."""
        all_ops = results[0].graph.get_operations()  # Each comes after those that make its inputs.
        if any(op.op_def.is_stateful and op.type != "ReadVariableOp" for op in all_ops):
            raise Untranslatable("It has side effects.")
        needed_ops = self._ops_needed_for(results)
        for op in all_ops:
            if op in needed_ops:
                inputs = [self.known[tensor.name] for tensor in op.inputs]
                outputs = self._translate(op, inputs)
                for tensor, output in zip(op.outputs, outputs, strict=True):
                    self.known[tensor.name] = np.asarray(output)
        return [self.graph.as_formulas(self.known[tensor.name]) for tensor in results]

    def _ops_needed_for(self, results: Sequence[Tensor]) -> set[tf.Operation]:
        """The operations that lie between the known tensors and these."""
        needed_ops = set()
        pending = list(results)
        while pending:
            tensor = pending.pop()
            if tensor.name not in self.known and tensor.op not in needed_ops:
                needed_ops.add(tensor.op)
                pending.extend(tensor.op.inputs)
        return needed_ops

    def _translate(self, op: tf.Operation, inputs: list[np.ndarray]) -> list[np.ndarray]:
        """The outputs of one operation. They are plain numbers for as long as they depend on no symbol."""
        if op.type == "Const":
            return [tf.make_ndarray(op.get_attr("value"))]
        if op.type in _IDENTITIES:
            return inputs
        if op.type in ("Shape", "ShapeN"):
            return [np.array(array.shape, op.get_attr("out_type").name) for array in inputs]
        if op.type != "Placeholder" and not any(_holds_formulas(array) for array in inputs):
            return _run_eagerly(op, inputs)
        if op.type in _MOVES:
            return self._translate_move(op, inputs)
        if not all(_can_hold_formulas(output) for output in op.outputs):
            raise Untranslatable(op.type)
        return [self._translate_arithmetic(op, inputs)]

    def _translate_move(self, op: tf.Operation, inputs: list[np.ndarray]) -> list[np.ndarray]:
        """Run an operation that only moves entries on the indices of their formulas.

        Entries that it pads with are zero, which is the index of the formula zero.
        """
        integer_inputs = []
        for tensor, array in zip(op.inputs, inputs, strict=True):
            if _can_hold_formulas(tensor):
                integer_inputs.append(self.graph.indices_of(array))
            else:
                integer_inputs.append(array)
        return [self.graph.formulas_at(indices) for indices in _run_eagerly(op, integer_inputs)]

    def _translate_arithmetic(self, op: tf.Operation, inputs: list[np.ndarray]) -> np.ndarray:
        """The one output of an operation that computes with formulas."""
        if op.type == "Cast":
            return as_truth_values(inputs[0]) if op.outputs[0].dtype.is_bool else inputs[0]
        if op.type in ("Sum", "Mean"):
            return _translate_reduction(op, *inputs)
        operands = [self.graph.as_formulas(array) for array in inputs]
        if op.type == "MatMul":
            return _translate_matrix_product(op, *operands)
        # Select acts on each entry as SelectV2 does, except that a vector of conditions selects whole rows.
        acts_as_select_v2 = op.type == "Select" and operands[0].ndim != 1
        name = "SelectV2" if acts_as_select_v2 else op.type
        if name not in ELEMENTWISE:
            raise Untranslatable(name)
        return apply_to_entries(ELEMENTWISE[name], *operands)


def _translate_reduction(op: tf.Operation, formulas: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The output of a Sum or a Mean along some axes."""
    total = np.asarray(formulas.sum(tuple(np.ravel(axes).tolist()), keepdims=op.get_attr("keep_dims")))
    if op.type == "Sum":
        return total
    terms_per_sum = formulas.size // total.size
    return np.asarray(total / terms_per_sum)


def _translate_matrix_product(op: tf.Operation, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The output of a MatMul, which may transpose either operand."""
    if op.get_attr("transpose_a"):
        left = left.T
    if op.get_attr("transpose_b"):
        right = right.T
    product: np.ndarray = left @ right
    return product
