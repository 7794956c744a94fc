"""The errors of an eigenfunction u and of its eigenvalue λ, in the elements.

With K the operator at λ and M its derivative by λ, the exact eigenfunctions Φ solve (K − δ·M)·Φ = 0, where δ is the
error of λ. Write u = Φ·a + e. The residual r = K·u then gives the bordered system

    K·e + M·Φ·(δ·a) = r,

in which e is fixed by being orthogonal to Φ. So u is compared with the multiple of an eigenfunction that is nearest.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ...backend import variables
from ...backend.types import Variable
from ...errors import NoEstimate
from ..slabs import Eigenvalue, SlabEstimate
from .conditions import ConditionRows
from .discretization import Elements
from .least_squares import LeastSquares
from .march import SolvedStep, equation_rows
from .rows import Rows, Step
from .solvability import Closure, closure_of

_SHIFT = 0.0137  # of the eigenvalue's size. The operator is regular there.
_NEIGHBOURS = 6  # eigenvalues that are sought
_LEAST_SIZE = 0.1  # of an eigenvalue, against the change of it that changes the equation by its typical size


@contextmanager
def _changed_by(variable: Variable, change: float) -> Iterator[float]:
    """Inside, the variable is larger by about so much. Yields by how much, once it is rounded."""
    before = variables.read(variable)
    variables.assign(variable, before + change)
    try:
        yield variables.read(variable).item() - before.item()
    finally:
        variables.assign(variable, before)


class _Spectrum(NamedTuple):
    """Some eigenvalues, as their differences from λ with the least first; and their vectors (unknowns, eigenvalues)."""

    differences: np.ndarray
    vectors: np.ndarray


class _Solution(NamedTuple):
    errors: np.ndarray  # (unknowns, columns)
    eigenvalue: Eigenvalue


@dataclass(frozen=True, eq=False)
class EigenElements(Elements):
    """One level of the elements, for an eigenvalue problem.

    Attributes:
        tolerance: Eigenvalues that differ by less than this share count as one multiple eigenvalue.
        coarser_eigenvalue: What the level before has found.
    """

    tolerance: float = 0.0
    coarser_eigenvalue: Eigenvalue | None = None

    @property
    def _variable(self) -> Variable:
        return self.equation.evaluator.eigenvalue

    @cached_property
    def _size(self) -> float:
        """What the eigenvalue's error is relative to: the eigenvalue itself, unless that is about zero."""
        problem = self.equation.problem
        slopes = []
        for term, pattern in problem.patterns.items():
            x, point_data = problem.samples[term]
            jet = self.equation.evaluator.jet(x, pattern.full.layout).astype(x.dtype)
            jet /= np.abs(jet[0]).max() + 1e-30
            by_unknown = pattern.full.linearized(x, jet, point_data, [self._variable]).by_unknown[..., 0]
            relative = np.abs(by_unknown).max(axis=1) / self.equation.evaluator.size_of(term)
            slopes.append(relative.max() * self.equation.evaluator.scales.amplitude.max())
        return max(abs(variables.read(self._variable).item()), _LEAST_SIZE / (float(np.max(slopes)) + 1e-30))

    @cached_property
    def system(self) -> tuple[list[Rows], Closure, bool]:
        own_rows = equation_rows(self.unknowns, self.times)
        conditions = ConditionRows(self.unknowns, self.times)
        with _changed_by(self._variable, _SHIFT * self._size):
            closure = self.closure or closure_of(own_rows, conditions, conditions.given())
        return [own_rows, *conditions.given()], closure, False

    def _spectrum(self, shifted: Step, mass: sparse.csr_array, shift: float) -> _Spectrum:
        """By Arnoldi's method for the inverse of the shifted operator."""
        factors = LeastSquares(shifted.stages[0].stiffness, shifted.weights, self.unknowns)
        size = self.unknowns.size

        def inverse(vector: np.ndarray) -> np.ndarray:
            return factors.solve(mass @ vector.reshape(size, 1), np.zeros((size, 1)))

        start = np.random.default_rng(0).normal(size=size)
        try:
            inverses, vectors = eigs(
                LinearOperator((size, size), inverse, dtype=float), _NEIGHBOURS, v0=start, tol=1e-9
            )
        except ArpackError as error:
            raise NoEstimate("no eigenvalue is found near the one that was trained") from error
        differences = shift - 1 / inverses
        order = np.argsort(np.abs(differences))
        return _Spectrum(differences[order], vectors[:, order])

    def _bordered(self, step: Step, border: np.ndarray, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An e and a c with K·e + border·c = r, for each column of the loads r.

        Each of the modes is pinned at one node, which makes K regular. Then c is what lets the rows be met.
        """
        _, stiffness, loads = step.stages[0]
        count = modes.shape[1]
        of_outputs = modes[: self.equation.outputs * self.unknowns.space.count]
        pinned = qr(of_outputs.T, mode="r", pivoting=True)[1][:count]
        matrix = sparse.vstack([stiffness, sparse.eye_array(self.unknowns.size, format="csr")[pinned]], "csr")
        factors = LeastSquares(matrix, np.r_[step.weights, np.ones(count)], self.unknowns)
        right = np.pad(np.hstack([border, loads]), [(0, count), (0, 0)])
        found = factors.solve(right, np.zeros((self.unknowns.size, right.shape[1])))
        left_over = factors.row_factors[:, None] * (right - matrix @ found)
        coefficients = np.linalg.lstsq(left_over[:, :count], left_over[:, count:])[0]
        return found[:, count:] - found[:, :count] @ coefficients, coefficients

    def _at_gauss_points(self, vectors: np.ndarray) -> np.ndarray:
        """The outputs of vectors (unknowns, any), weighted so that dot products are integrals."""
        points = self.unknowns.space.interior
        by_output = [self.unknowns.at(points, output, ()) @ vectors for output in range(self.equation.outputs)]
        return np.vstack(np.sqrt(points.weights)[:, None] * by_output)

    @cached_property
    def _solution(self) -> _Solution:
        all_rows, _, _ = self.system
        step = Step(all_rows, 0)
        with _changed_by(self._variable, _SHIFT * self._size) as shift:
            shifted = Step([all_rows[0], *ConditionRows(self.unknowns, self.times).given()], 0)
        mass = (shifted.stages[0].stiffness - step.stages[0].stiffness) / shift
        differences, vectors = self._spectrum(shifted, mass, shift)
        gaps = np.abs(differences - differences[0])
        is_ours = gaps <= self.tolerance * self._size
        # Of a conjugate pair, the real and the imaginary part span the same space.
        modes = np.where(differences.imag < 0, vectors.imag, vectors.real)[:, is_ours]
        errors, coefficients = self._bordered(step, mass @ modes, modes)

        points = self.unknowns.space.interior
        solution = (self.equation.values(points.unit).T * np.sqrt(points.weights)).ravel()
        projection = np.linalg.pinv(self._at_gauss_points(modes))
        shares = projection @ solution
        error = float(shares @ coefficients[:, 0] / (shares @ shares + 1e-300))
        coarser = 0.0 if self.coarser_eigenvalue is None else self.coarser_eigenvalue.error
        value = variables.read(self._variable).item()
        eigenvalue = Eigenvalue(
            value=value,
            error=error,
            uncertainty=abs(error - coarser) + float(gaps[is_ours].max() + abs(differences[0].imag)),
            size=self._size,
            multiplicity=int(is_ours.sum()),
            others=tuple((value + differences[~is_ours & (differences.imag == 0)].real).tolist()),
        )
        return _Solution(errors - modes @ (projection @ self._at_gauss_points(errors)), eigenvalue)

    def _steps(self, start: np.ndarray) -> list[SolvedStep]:
        """The system is linear, and can always be met."""
        return [SolvedStep(self._solution.errors[None], np.zeros((1, len(start))), {"": 0.0})]

    def solve(self, before: SlabEstimate | None) -> SlabEstimate:
        found = super().solve(before)
        # Zero is no eigenfunction, so nothing but the solution itself may give a size to its error.
        size = np.abs(found.levels.extremes).max() + 1e-30
        levels = found.levels._replace(if_constant=np.full(self.equation.outputs, size))
        return replace(found, levels=levels, eigenvalue=self._solution.eigenvalue)

    def finer(self, found: SlabEstimate) -> Self | None:
        finer = super().finer(found)
        return None if finer is None else replace(finer, coarser_eigenvalue=found.eigenvalue)
