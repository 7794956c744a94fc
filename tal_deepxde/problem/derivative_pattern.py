"""The derivative pattern of a user's function: which derivatives of which outputs its errors depend on.

A jet is the outputs and their derivatives at a point, and its layout lists which derivatives it holds. The function is
linearised at random jets. A derivative is used if its entry of the Jacobian is not zero at some point, or if the
expression graph reads it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from ..backend import variables
from ..backend.formulas import Formula, can_jump, gradient
from ..backend.pointwise import PointwiseOperator, pointwise
from ..backend.tracing import ResidualFunction, trace_function
from ..backend.types import Variable
from ..jets import Derivative, JetLayout, layout_for

# What names a symbol of the expression graph: (source, place, column), as `TracedFunction` describes it.
SymbolLabel: TypeAlias = tuple[str | Derivative, int, int]
# The derivative of one formula by each symbol that it reads.
_Gradient: TypeAlias = dict[SymbolLabel, Formula]


class DerivativePattern:
    """Which derivatives a function of (x, y, point data) needs, found by trying all of them up to its order.

    Args:
        function: Returns a list of errors. It takes derivatives of y with `dde.grad`.
        x: The points at which to try it, (points, columns).
        point_data: The point data at those points.
        outputs: The number of columns of y.
        points_per_row: How many points one row of errors belongs to, or None if it works on these very points only.
        parameters: The columns of x by which nothing is differentiated.

    Attributes:
        traced: What a trace tells of the function: its order, its errors' widths, its variables and its formulas.
        on: Gives the function as an operator on jets of any layout.
        full: The function as an operator on every derivative up to its order.
        errors: Its errors at the random jets, (columns of errors, rows).
        couples: Whether a row depends on other rows' points, as it does through a mean over them or their number.
        used_by_row: Whether each derivative matters, (columns of errors, derivatives of `full`, outputs).
        used: The same for any column of errors, (derivatives of `full`, outputs).
        derivatives: Those that matter for some output.
        layout: The smallest layout that gives the same errors.
    """

    def __init__(
        self,
        function: ResidualFunction,
        x: np.ndarray,
        point_data: np.ndarray,
        outputs: int,
        points_per_row: int | None,
        parameters: Sequence[int] = (),
    ) -> None:
        traced = trace_function(function, x, point_data, outputs, points_per_row)

        def operator_on(layout: JetLayout) -> PointwiseOperator:
            return pointwise(function, traced, layout, points_per_row)

        axes = [column for column in range(x.shape[1]) if column not in parameters]
        full_layout = layout_for(combinations_with_replacement(axes, traced.order))
        self.traced = traced
        self.on: Callable[[JetLayout], PointwiseOperator] = cache(operator_on)
        self.full = self.on(full_layout)

        jet = _random_jet(len(full_layout), outputs, len(x))
        with in_general_position(traced.variables):
            self.errors, jacobian, _ = self.full.linearized(x, jet.astype(x.dtype), point_data)
        self.couples = False  # A function whose rows depend on each other has no formulas.
        if traced.formulas is None:
            self.couples = _couples_rows(self.full, x, jet.astype(x.dtype), point_data, points_per_row)

        is_finite = np.isfinite(jacobian).all(axis=(0, 1, 2))
        if is_finite.any():
            jacobian = jacobian[..., is_finite]
        gradients = [gradient(formula) for formula in traced.formulas or ()]
        self.used_by_row: np.ndarray = (jacobian != 0).any(axis=3)
        if gradients:  # The sample may miss a term of small support.
            self.used_by_row |= _read_by_formulas(gradients, full_layout, outputs)
        self.used: np.ndarray = np.any(self.used_by_row, axis=0)
        self.derivatives = [operator[0] for operator, used in zip(full_layout, self.used, strict=True) if used.any()]

        self.layout = layout_for(self.derivatives)
        if traced.order == 2:
            self.layout = _with_laplacian(self.layout, full_layout, jacobian, gradients, x.dtype)


def _random_jet(derivatives: int, outputs: int, points: int) -> np.ndarray:
    """A jet (derivatives, outputs, points) whose size varies from point to point, over seven orders of magnitude."""
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(derivatives, outputs, points))
    magnitudes = 10 ** rng.uniform(-3, 4, points)
    jet: np.ndarray = directions * magnitudes
    jet[0, :, ::2] = np.abs(jet[0, :, ::2])  # Densities and depths must be positive.
    return jet


@contextmanager
def in_general_position(coefficients: Sequence[Variable]) -> Iterator[None]:
    """Inside, each entry of these variables is moved by a random amount of its own.

    Coefficients that are zero or equal at present may not stay so, and must not hide a term.
    """
    saved = []
    for variable in coefficients:
        value = variables.read(variable)
        if value.dtype.kind == "f":
            saved.append((variable, value))
    rng = np.random.default_rng(0)
    try:
        for variable, value in saved:
            change = rng.uniform(0.1, 0.6, value.shape)
            underflows = np.abs(value) < np.finfo(value.dtype).tiny / np.finfo(value.dtype).eps
            variables.assign(variable, np.where(underflows, change, value * (1 + change)))
        yield
    finally:
        for variable, value in saved:
            variables.assign(variable, value)


def _couples_rows(
    operator: PointwiseOperator, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, points_per_row: int | None
) -> bool:
    """Whether a row of errors depends on the points of other rows.

    Two things are tried: leaving out the points of half the rows, and changing the jet of the first row. Neither may
    change the other rows.
    """
    jet = np.abs(np.tanh(jet)) + 0.5
    errors = operator.values(x, jet, point_data)
    if not errors.size or len(x) % errors.shape[1]:
        return False  # It is refused later, for its shape.
    rows = errors.shape[1]

    if points_per_row is not None and rows > 1:
        is_kept = np.arange(len(x)) % rows < rows // 2
        errors_of_half = operator.values(x[is_kept], jet[..., is_kept], point_data[is_kept])
        rounding = np.nan_to_num(1e-5 * np.abs(errors).mean())
        if not np.allclose(errors_of_half, errors[:, : rows // 2], rtol=1e-4, atol=rounding, equal_nan=True):
            return True

    jet[..., ::rows] *= 30
    perturbed_errors = operator.values(x, jet, point_data)
    return not np.allclose(perturbed_errors[:, 1:], errors[:, 1:], rtol=1e-6, atol=0, equal_nan=True)


def _read_by_formulas(gradients: list[_Gradient], layout: JetLayout, outputs: int) -> np.ndarray:
    """Which derivatives the formulas depend on, (columns of errors, derivatives, outputs)."""
    is_read = np.zeros((len(gradients), len(layout), outputs), bool)
    for column, by_symbol in enumerate(gradients):
        for (source, _, output), coefficient in by_symbol.items():
            if isinstance(source, tuple) and (source,) in layout and coefficient.number != 0:
                is_read[column, layout.index((source,)), output] = True
    return is_read


def _with_laplacian(
    layout: JetLayout, full_layout: JetLayout, jacobian: np.ndarray, gradients: list[_Gradient], dtype: np.dtype
) -> JetLayout:
    """The layout with one entry for u_xx + u_yy + ..., if these derivatives only ever occur as their sum.

    Args:
        layout: The layout that has each of them apart.
        full_layout: That of the Jacobian.
        jacobian: At the random jets, (columns of errors, derivatives, outputs, points).
        gradients: One for each column of errors, or none if the function has no formulas.
        dtype: The float type in which the Jacobian was computed.
    """
    unmixed = [derivative for (derivative,) in layout if len(derivative) == 2 and derivative[0] == derivative[1]]
    if len(unmixed) < 2:
        return layout
    first, *others = (jacobian[:, full_layout.index((derivative,))] for derivative in unmixed)
    rounding = 8 * np.finfo(dtype).eps
    if not all(np.allclose(first, other, rtol=rounding, atol=0) for other in others):
        return layout
    if _may_differ_behind_a_switch(gradients, unmixed):
        return layout
    remaining = [operator for operator in layout if operator[0] not in unmixed]
    return (*remaining, tuple(unmixed))


def _may_differ_behind_a_switch(gradients: list[_Gradient], derivatives: Sequence[Derivative]) -> bool:
    """Whether the coefficients of these derivatives may differ in a part of the domain that a sample misses."""
    for by_symbol in gradients:
        coefficients = []  # for each derivative, its coefficients by (place, output)
        for derivative in derivatives:
            coefficients.append({label[1:]: formula for label, formula in by_symbol.items() if label[0] == derivative})
        differ = any(other != coefficients[0] for other in coefficients)
        formulas = [formula for by_output in coefficients for formula in by_output.values()]
        if differ and can_jump(formulas):
            return True
    return False
