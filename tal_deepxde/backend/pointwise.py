"""Evaluating and linearising a user's unchanged `pde` or condition, given the jet of the solution.

Such a function takes its derivatives with `dde.grad`, which would differentiate the whole network by reverse mode.
Here it is given the Taylor polynomial that the network's jet defines, which has the same derivatives and costs little.

The arguments have the same shapes throughout: x is (points, inputs), a jet is (derivatives, outputs, points), and point
data are (points, columns). Errors are (columns, rows). A row belongs to one point, or to one in each half of the
points, as a periodic pair does.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..jets import Derivative, Jet, JetLayout, layout_for
from . import framework_module, ops, variables
from .autodiff import call_with_branches, on_arrays
from .formulas import Formula, Label, Program, Source, gradient
from .interface import JetFunction
from .tracing import ResidualFunction, TracedFunction, trace_function
from .types import ArrayOrTensor, Tensor, UserFunction, Variable

_calls = framework_module("calls")

# It stands in for an exact zero, at which TensorFlow's third derivative of u**2 is 0·u⁻¹ = NaN.
ALMOST_ZERO = 1e-15


class Linearized(NamedTuple):
    """Errors, with their Jacobians by the jet at their points and by the unknowns of an inverse problem."""

    errors: np.ndarray  # (columns, rows)
    by_jet: np.ndarray  # (columns, derivatives, outputs, points)
    by_unknown: np.ndarray  # (columns, rows, entries of the unknowns)


def nonzero(y: Tensor) -> Tensor:
    """A tensor with each exact zero replaced by `ALMOST_ZERO`, and with its derivatives unchanged."""
    is_zero = ops.tensor(y == 0, y.dtype)
    return y + ALMOST_ZERO * is_zero


def _multi_index_factorial(derivative: Derivative) -> int:
    """α! = Π αᵢ!, where αᵢ is how often the derivative differentiates by column i."""
    return math.prod(math.factorial(count) for count in Counter(derivative).values())


def taylor(x: Tensor, layout: JetLayout, jet: Jet) -> Tensor:
    """The Taylor polynomial of a field u about each point, as a tensor (points, outputs) that depends on x.

    It is Σ_α ∂^α u · d^α / α!, with d = x − stop_gradient(x). As d has the value zero and the slope one, the
    polynomial has the value and the derivatives of the jet. `dde.grad` differentiates only it, never the network.

    An operator that is a sum, such as the Laplacian, is credited whole to its first derivative. That is right for a
    function that uses only the sum.
    """
    displacement = x - ops.frozen(x)
    along_axis = [displacement[:, axis : axis + 1] for axis in range(x.shape[1])]
    transpose = ops.library(x).transpose
    polynomial = transpose(jet[0])
    for diff_op, values in zip(layout[1:], jet[1:], strict=True):
        derivative = diff_op[0]
        term = transpose(values) / _multi_index_factorial(derivative)
        for axis in derivative:
            term = term * along_axis[axis]
        polynomial = polynomial + term
    return polynomial


class PointwiseOperator:
    """An operator whose errors depend on a field only through the jet at their points. The framework runs it.

    Args:
        function: The errors, as a function of (x, y, point data).
        traced: What its trace has shown.
        layout: That of the jets that will be given.
        any_size: Whether the function works on any number of points.
    """

    def __init__(self, function: ResidualFunction, traced: TracedFunction, layout: JetLayout, any_size: bool) -> None:
        self.function = function
        self.traced = traced
        self.layout = layout
        self._any_size = any_size

        def errors_on_tensors(x: Tensor, jet: Tensor, point_data: Tensor) -> list[Tensor]:
            return [self.on_tensors(x, ops.unstack(jet), point_data)]

        self._errors_on_arrays = _calls.on_jets(errors_on_tensors, any_size)
        self._column_linearizers: dict[tuple[int, ...], JetFunction] = {}  # by the ids of the unknowns

    def on_tensors(self, x: Tensor, jet: Jet, point_data: Tensor) -> Tensor:
        """The errors as a tensor (columns, rows), which the framework can differentiate."""
        x = _calls.watched(x)
        y = taylor(x, self.layout, jet)
        if self.traced.order > max(len(diff_op[0]) for diff_op in self.layout):
            # The function takes a derivative that its errors do not read. A framework refuses to differentiate by x
            # what no longer depends on it, so this zero does, to any order.
            y = y + 0 * ops.library(x).exp(x[:, :1] - ops.frozen(x[:, :1]))
        blocks = []
        for error in self.function(x, y, point_data):
            if len(error.shape) == 1:
                blocks.append(error[None])
            else:
                blocks.append(ops.library(x).transpose(error))
        return ops.join(blocks)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        """The errors as an array (columns, rows)."""
        return self._errors_on_arrays(x, jet, point_data)[0]

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable] = ()
    ) -> Linearized:
        """The errors, and their Jacobians by the jet and by the entries of these unknowns."""
        linearize_column = self._column_linearizer(unknowns)
        errors, first_by_jet, first_by_unknown = linearize_column(x, jet, point_data, 0)
        by_jet = [first_by_jet]
        by_unknown = [first_by_unknown]
        for column in range(1, len(errors)):
            _, column_by_jet, column_by_unknown = linearize_column(x, jet, point_data, column)
            by_jet.append(column_by_jet)
            by_unknown.append(column_by_unknown)
        return Linearized(errors, np.stack(by_jet), np.stack(by_unknown))

    def _column_linearizer(self, unknowns: Sequence[Variable]) -> JetFunction:
        """A function of (x, jet, point data, column) that gives all errors, and the two Jacobians of that column.

        The column is an argument, because tracing a reverse pass for each one takes seconds on a system of equations.
        """

        def linearize_column(x: Tensor, jet: Tensor, point_data: Tensor, column: Tensor) -> list[Tensor]:
            errors = self.on_tensors(x, ops.unstack(jet), point_data)
            column_errors = _calls.pick(errors, column)
            by_unknown = _jacobian_by_unknowns(column_errors, list(unknowns))
            # Each point belongs to one row, so the gradient of the sum over the rows holds the whole Jacobian.
            by_jet = _calls.gradients(column_errors, [jet])[0]
            return [errors, by_jet, by_unknown]

        key = tuple(id(unknown) for unknown in unknowns)
        if key not in self._column_linearizers:
            self._column_linearizers[key] = _calls.on_jets(linearize_column, self._any_size)
        return self._column_linearizers[key]


def _jacobian_by_unknowns(errors: Tensor, unknowns: list[Variable]) -> Tensor:
    """The Jacobian J of errors (rows,) by all entries of the unknowns, as (rows, entries).

    Reverse mode gives Jᵀ·v for a vector v. Entry k of that is linear in v, and its gradient by v is column k of J. So
    a second reverse pass gives the derivative of every row by one entry.
    """
    columns = [errors[:, None][:, :0]]  # This empty one gives the result its shape if there are no unknowns.
    if unknowns:
        vector = _calls.watched(ops.library(errors).zeros_like(errors))
        for product in _calls.gradients(errors, unknowns, vector):
            for entry in ops.unstack(_calls.flattened(product)):
                column = _calls.gradients(entry, [vector])[0]
                columns.append(column[:, None])
    return ops.join(columns, 1)


class FormulaOperator(PointwiseOperator):
    """A pointwise operator whose function has been translated into formulas. NumPy runs those and their derivatives.

    Args:
        function: The errors, as a function of (x, y, point data). Only `on_tensors` calls it.
        traced: What its trace has shown, formulas included.
        layout: That of the jets that will be given. A derivative that it lacks counts as zero.
        points_per_row: How many points make one row of errors.
    """

    def __init__(
        self, function: ResidualFunction, traced: TracedFunction, layout: JetLayout, points_per_row: int
    ) -> None:
        super().__init__(function, traced, layout, any_size=True)
        assert traced.formulas is not None
        self._points_per_row = points_per_row
        # As in `taylor`, an operator that is a sum stands for its first derivative.
        self._jet_index: dict[Source, int] = {diff_op[0]: index for index, diff_op in enumerate(layout)}
        self._errors_program = Program(traced.formulas)

        # The entries of the Jacobians that the formulas have, each by its column of errors and its symbol.
        self._jacobian_entries: list[tuple[int, Label]] = []
        partials: list[Formula] = []
        for column, formula in enumerate(traced.formulas):
            for label, partial in gradient(formula).items():
                if self._can_be_trained(label):
                    self._jacobian_entries.append((column, label))
                    partials.append(partial)
        self._linearizing_program = Program([*traced.formulas, *partials])

    def _can_be_trained(self, label: Label) -> bool:
        """Whether a symbol is an entry of the jet, or of a trainable variable."""
        source, place, _ = label
        if source == "variable":
            return variables.is_trainable(self.traced.variables[place])
        return source in self._jet_index

    def _run(self, program: Program, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> list[ArrayOrTensor]:
        """The values of a program's formulas, each an array (rows,) or a number."""
        rows = len(x) // self._points_per_row
        variable_entries = [variables.read(variable).astype(jet.dtype).ravel() for variable in self.traced.variables]
        inputs: dict[Source, np.ndarray] = {"x": x.T, "point_data": point_data.T}  # each (columns, points)
        for derivative, index in self._jet_index.items():
            inputs[derivative] = jet[index]

        def look_up(label: Label) -> ArrayOrTensor:
            source, place, column = label
            if source == "variable":
                return variable_entries[place][column]
            if source in inputs:
                return inputs[source][column, place * rows : (place + 1) * rows]
            return jet.dtype.type(0)

        results = program(look_up)
        # A NaN may be only the 0·∞ of a guard's derivative. That is rare, so the slower evaluation comes second.
        if any(np.isnan(result).any() for result in results):
            return program(look_up, zero_wins=True)
        return results

    def _as_errors(self, columns: list[ArrayOrTensor], jet: np.ndarray) -> np.ndarray:
        """The values of the errors' formulas as one array (columns, rows) of the jet's float type."""
        rows = jet.shape[-1] // self._points_per_row
        errors = np.empty((len(columns), rows), jet.dtype)
        for index, column in enumerate(columns):
            errors[index] = column
        return errors

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        columns = self._run(self._errors_program, x, jet, point_data)
        return self._as_errors(columns, jet)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable] = ()
    ) -> Linearized:
        results = self._run(self._linearizing_program, x, jet, point_data)
        width = sum(self.traced.widths)
        errors = self._as_errors(results[:width], jet)
        partials = results[width:]
        rows = errors.shape[1]

        # The entries of the unknowns are numbered one after another.
        first_entry_of = {}
        entry_count = 0
        for unknown in unknowns:
            first_entry_of[id(unknown)] = entry_count
            entry_count += variables.size(unknown)

        by_jet = np.zeros((width, *jet.shape), jet.dtype)
        by_unknown = np.zeros((width, rows, entry_count), jet.dtype)
        for (column, label), partial in zip(self._jacobian_entries, partials, strict=True):
            source, place, entry = label
            if source == "variable":
                first_entry = first_entry_of.get(id(self.traced.variables[place]))
                if first_entry is not None:
                    by_unknown[column, :, first_entry + entry] = partial
            else:
                points = slice(place * rows, (place + 1) * rows)
                by_jet[column, self._jet_index[source], entry, points] = partial
        return Linearized(errors, by_jet, by_unknown)


def pointwise(
    function: ResidualFunction, traced: TracedFunction, layout: JetLayout, points_per_row: int | None
) -> PointwiseOperator:
    """The quickest operator for a function: NumPy on its formulas if it has any, and else the framework.

    Args:
        function: The errors, as a function of (x, y, point data).
        traced: What `tracing.trace_function` has returned for it.
        layout: That of the jets that will be given.
        points_per_row: As it was given to `tracing.trace_function`.
    """
    if traced.formulas is None or points_per_row is None:
        return PointwiseOperator(function, traced, layout, any_size=points_per_row is not None)
    return FormulaOperator(function, traced, layout, points_per_row)


def operate_on_jet(
    operator: UserFunction,
    x: np.ndarray,
    more: list[np.ndarray],
    jet: Callable[[JetLayout], np.ndarray],
    outputs: int,
) -> ArrayOrTensor:
    """Evaluate a user's operator, as `dde.Model.predict` takes one, on a field that is known by its jet.

    Args:
        operator: It is called as `operator(x, y, *more)`, and returns a tensor or a list or tuple of them.
        x: The points.
        more: The auxiliary values at the points, if the operator takes them. If not, it is empty.
        jet: It gives the jet of the field y at the points, in any layout.
        outputs: The number of columns of y.

    Returns:
        What the operator returns, with arrays in place of tensors.
    """

    def as_errors(x: Tensor, y: Tensor, auxiliary: Tensor) -> list[Tensor]:
        further_arguments = [auxiliary] * len(more)
        results = call_with_branches(operator, x, y, *further_arguments)
        if not isinstance(results, list | tuple):
            results = [results]
        return [_calls.flattened(result) for result in results]

    # A trace shows which order of derivatives the operator takes. It needs point data, even if they are not read.
    point_data = more[0] if more else x
    order = trace_function(as_errors, x, point_data, outputs, points_per_row=None).order
    layout = layout_for(combinations_with_replacement(range(x.shape[1]), order))

    def on_tensors(x: Tensor, stacked_jet: Tensor, *further_arguments: Tensor) -> Tensor:
        y = nonzero(taylor(x, layout, ops.unstack(stacked_jet)))
        return call_with_branches(operator, x, y, *further_arguments)

    return on_arrays(on_tensors)(x, jet(layout), *more)
