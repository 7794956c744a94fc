"""Rows of the discrete error equation: a linearised term, integrated against test functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...jets import Derivative, total
from ..equation import Entry, LinearizedTerm
from .space import Points
from .unknowns import Unknowns

# The error is solved for several times over: in all, and for the part of it that each of these causes.
COLUMNS = "whole", "initial", "boundary", "earlier", "narrow", "kinks", "viscosity"
GIVES_WAY = 1e-2  # the weight of a row that is to be met only as far as the others allow

Trial = Callable[[int, Derivative], sparse.csr_array]  # gives a derivative in space of a field at some points


class Form:
    """Test functions and trial functions at the points of a quadrature.

    Args:
        tests: The value of each test function at each point, (points, tests).
        trial: For the coefficients. By default the fields' derivatives at the points.
        matrix_weights: If given, the coefficients are integrated with these, on as many of the first points.
        test_indices: The test functions that get a row. By default those that do not vanish at all its points.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        points: Points,
        tests: sparse.csr_array,
        trial: Trial | None = None,
        matrix_weights: np.ndarray | None = None,
        test_indices: np.ndarray | None = None,
    ) -> None:
        self.unknowns = unknowns
        self.points = points
        self.test_indices = np.unique(tests.indices) if test_indices is None else test_indices
        tests = tests[:, self.test_indices]
        self.integrals = (sparse.diags_array(points.weights) @ tests).T.tocsr()
        self._pointwise: Trial = cache(lambda field, derivative: unknowns.at(points, field, derivative))
        self._trial = trial or self._pointwise
        weights = points.weights if matrix_weights is None else matrix_weights
        self._matrix_integrals = (sparse.diags_array(weights) @ tests[: len(weights)]).T.tocsr()
        self._factors: dict[tuple[object, ...], tuple[sparse.csr_array, sparse.csr_array]] = {}
        self._latest: dict[tuple[Entry, ...], tuple[np.ndarray, sparse.csr_array]] = {}

    @cached_property
    def on_the_boundary(self) -> bool:
        return bool(self.points.normals.any())

    @cached_property
    def supports(self) -> np.ndarray:
        """The integral of each test function's size: on the boundary, over all of that and not only these points."""
        if self.on_the_boundary:
            return np.asarray(self.unknowns.space.boundary_supports[self.test_indices])
        return np.asarray(abs(self.integrals).sum(axis=1))

    def matrix(self, coefficients: dict[Entry, np.ndarray], rows: int) -> sparse.csr_array:
        """The matrix of ∫ v·Σ c·∂ᵅw for each row and each test function v. Derivatives in time are left off α."""
        tests, count = self._matrix_integrals.shape
        if not coefficients:
            return sparse.csr_array((rows * tests, self.unknowns.size))
        entries = tuple(coefficients)
        values = np.concatenate([own[:count] for own in coefficients.values()])
        if entries in self._latest and np.array_equal(values, self._latest[entries][0]):
            return self._latest[entries][1]

        split = self.unknowns.equation.split
        operands = [(entry.field, split(entry.derivative)[0]) for entry in entries]
        distinct = tuple(dict.fromkeys(operands))
        if distinct not in self._factors:
            left = sparse.block_diag([self._matrix_integrals] * rows, "csr")
            self._factors[distinct] = left, sparse.vstack([self._trial(*operand) for operand in distinct], "csr")
        left, right = self._factors[distinct]
        row_indices = np.add.outer([entry.row * count for entry in entries], np.arange(count))
        column_indices = np.add.outer([distinct.index(operand) * count for operand in operands], np.arange(count))
        middle = sparse.csr_array(
            (values, (row_indices.ravel(), column_indices.ravel())), (rows * count, right.shape[0])
        )
        matrix = left @ (middle @ right)
        self._latest[entries] = values, matrix
        return matrix

    def loads(self, values: np.ndarray) -> np.ndarray:
        """∫ v·f for values f (rows, times, points), as (times, rows·tests)."""
        rows, times, count = values.shape
        integrals = (self.integrals @ values.reshape(-1, count).T).T.reshape(rows, times, -1)
        return np.hstack(list(integrals))

    def error_jet(self, term: LinearizedTerm, values: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """What the term's remainder takes, given the unknowns and their derivatives in time, (times, size)."""
        equation = self.unknowns.equation
        jet = np.zeros((len(term.layout), equation.outputs, len(values), len(self.points)))
        for index, output in np.ndindex(*jet.shape[:2]):
            field, derivative = equation.reduction.place(output, term.layout[index][0])
            in_space, in_time = equation.split(derivative)
            vectors = rates if in_time else values
            jet[index, output] = equation.unit(field, derivative) * (self._pointwise(field, in_space) @ vectors.T).T
        return jet


@dataclass(frozen=True)
class Rows:
    """The rows of one term.

    Attributes:
        name: What messages call the term.
        in_step: Gives it, linearised at the form's points and at the stages of one time step.
        cause: The column, beside the whole, to which its residuals go.
        narrow: Gives, for one time step, which of its points (stages, n) lie in a narrow feature.
        weight: In the least squares. Rows with a small one give way, and what they leave over is no contradiction.
        row_weights: A further factor for each of the term's rows, (rows, 1) or (rows, tests).
        point_masses: Gives, for one time step and the term there, the loads (stages, rows) that no point shows.
        viscous: Gives, for one time step, the further residuals (rows, stages, n) from an added viscosity.
        on_interfaces: Further integrals with the same test functions, which are added to these.
    """

    name: str
    form: Form
    in_step: Callable[[int], LinearizedTerm]
    cause: str | None = None
    narrow: Callable[[int], np.ndarray] | None = None
    weight: float = 1.0
    row_weights: np.ndarray | float = 1.0
    point_masses: Callable[[int, LinearizedTerm], np.ndarray] | None = None
    viscous: Callable[[int], np.ndarray] | None = None
    on_interfaces: "Rows | None" = None


class Stage(NamedTuple):
    """The system M·dw/dt + K·w = b at one time. The loads b are (rows, columns)."""

    mass: sparse.csr_array
    stiffness: sparse.csr_array
    loads: np.ndarray


class Step:
    """The rows of all terms at the stages of one time step.

    Attributes:
        weights: Of each row in the least squares.
        parts: The rows of each term.
    """

    def __init__(self, all_rows: Sequence[Rows], index: int) -> None:
        self.all_rows = all_rows
        self.terms = [rows.in_step(index) for rows in all_rows]
        pairs = list(zip(all_rows, self.terms, strict=True))
        self._summands = [[pair] for pair in pairs]  # for each term, the integrals that add up to its rows
        for summands, rows in zip(self._summands, all_rows, strict=True):
            if rows.on_interfaces is not None:
                summands.append((rows.on_interfaces, rows.on_interfaces.in_step(index)))
        loads = [total(_loads(rows, term, index) for rows, term in summands) for summands in self._summands]
        if not all(np.isfinite(own).all() for own in loads):
            raise FloatingPointError
        ends = np.cumsum([own.shape[1] for own in loads]).tolist()
        self.parts = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self.weights = _weights(pairs)
        self.stages = [Stage(self._matrix(k, 1), self._matrix(k, 0), own) for k, own in enumerate(np.hstack(loads))]

    def _matrix(self, stage: int, order_in_time: int) -> sparse.csr_array:
        def matrix_of(rows: Rows, term: LinearizedTerm) -> sparse.csr_array:
            split = rows.form.unknowns.equation.split
            entries = [entry for entry in term.coefficients if split(entry.derivative)[1] == order_in_time]
            return rows.form.matrix({entry: term.coefficients[entry][stage] for entry in entries}, len(term.residuals))

        return sparse.vstack([total(matrix_of(*pair) for pair in summands) for summands in self._summands], "csr")

    def remainders(self, values: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The loads (stages, rows) for a second Newton step, given the first one's unknowns and their rates."""
        loads = np.zeros((len(self.stages), len(self.weights)))
        for summands, part in zip(self._summands, self.parts, strict=True):
            for rows, term in summands:
                if term.remainder is not None:
                    remainder = term.remainder(rows.form.error_jet(term, values, rates))
                    loads[:, part] += rows.form.loads(np.nan_to_num(remainder, posinf=0, neginf=0))
        return loads


def _loads(rows: Rows, term: LinearizedTerm, index: int) -> np.ndarray:
    """(stages, rows, columns)."""
    whole = rows.form.loads(term.residuals)
    loads: np.ndarray = whole[..., None] * np.isin(COLUMNS, ["whole", rows.cause or ""])
    if rows.narrow is not None:
        narrow = rows.form.loads(term.residuals * rows.narrow(index))
        loads[..., COLUMNS.index("narrow")] = narrow
        if rows.cause is not None:
            loads[..., COLUMNS.index(rows.cause)] -= narrow
    if rows.point_masses is not None:
        loads += rows.point_masses(index, term)[..., None] * np.isin(COLUMNS, ["whole", "kinks"])
    if rows.viscous is not None:
        loads += rows.form.loads(rows.viscous(index))[..., None] * np.isin(COLUMNS, ["whole", "viscosity"])
    return loads


def _coverage(form: Form, term: LinearizedTerm) -> np.ndarray:
    """The share of each test function's support on which each row holds at the middle stage, (rows, tests)."""
    holds = np.zeros((len(term.residuals), len(form.points)), bool)
    for entry, values in term.coefficients.items():
        holds[entry.row] |= values[len(values) // 2] != 0
    return np.asarray((abs(form.integrals) @ holds.T).T / (form.supports + 1e-300))


def _weights(terms: Sequence[tuple[Rows, LinearizedTerm]]) -> np.ndarray:
    """The weight of each row in the least squares.

    A row counts by the root of its coverage, so that two conditions which share a test function act as their sum. Where
    a condition on values ends, it holds alone, as in Galerkin's method. The slope is singular there.
    """
    coverages = [_coverage(rows.form, term) for rows, term in terms]
    is_partial = [
        (own > 0) & (own < 0.99) & rows.form.on_the_boundary for (rows, _), own in zip(terms, coverages, strict=True)
    ]
    on_slopes = [any(entry.derivative for entry in term.coefficients) for _, term in terms]
    ends = [np.zeros(0, int)]
    for (rows, _), partial, has_slopes in zip(terms, is_partial, on_slopes, strict=True):
        if not has_slopes and rows.weight == 1:
            ends.append(rows.form.test_indices[partial.any(axis=0)])
    weights = []
    for (rows, _), coverage, has_slopes in zip(terms, coverages, on_slopes, strict=True):
        gives_way = has_slopes & rows.form.on_the_boundary & np.isin(rows.form.test_indices, np.concatenate(ends))
        weights.append((rows.weight * rows.row_weights * np.sqrt(coverage) * np.where(gives_way, GIVES_WAY, 1)).ravel())
    return np.concatenate(weights)
