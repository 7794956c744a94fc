"""Newton's method for a least-squares problem that is only mildly nonlinear, with as few factorisations as will do.

Each factored JᵀJ + λD serves several chord steps, in which J is held. The damping λ only keeps that matrix definite in
spite of rounding. So a step is found by conjugate gradients without it, with the factor as their preconditioner.
"""

from contextlib import suppress
from typing import NamedTuple, Protocol, cast

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .block_matrix import BlockCholesky
from .block_qr import BlockQR
from .gauss_newton import GaussNewton
from .normal_equations import normal_equations, scaling_of
from .residuals import Grouping, LeastSquares, sum_of_squares
from .sparse_rows import SparseRows

_DAMPINGS = np.geomspace(2e-15, 2e-6, 10)  # They are tried in turn, until the matrix is definite.
_QR_DAMPING = 1e-22
_NOT_FINITE = "The Jacobian of the residuals is not finite."
_MOST_FACTORISATIONS = 4
_CHORD_STEPS = 5
_CONJUGATE_STEPS = 8
_SMALL_GAIN = 0.01  # Those end when the next would lower the linearised loss by less than this share.
_HALVINGS = 4  # of a first step that does not lower the loss
_CONVERGED = 0.03  # The steps end when the next is expected to lower the loss by less than this share.
_NEAR = 1e4  # A Jacobian is from near the minimum if the loss was then within this factor of the least.
_STALLED = 0.8  # Newton's method ends when a factorisation has left this share of the loss.


class NewtonProblem(LeastSquares, Protocol):
    """A least-squares problem that can multiply by J and Jᵀ without holding them."""

    @property
    def grouping(self) -> Grouping:
        """That of the Jacobian's columns."""

    @property
    def is_banded(self) -> bool:
        """Whether each group meets so few others that QR is affordable."""

    def jacobian(self, theta: np.ndarray) -> LinearOperator:
        """J at θ."""

    def for_a_first_guess(self) -> "NewtonProblem | None":
        """A linear problem near it, if one is known."""


class Minimum(NamedTuple):
    """Where some steps have ended.

    Attributes:
        converged: Whether further ones would gain little.
        is_linear: Whether the first step has gained all that the linearised problem promised.
    """

    theta: np.ndarray
    loss: float
    converged: bool
    is_linear: bool = False


def _by_cholesky(problem: NewtonProblem, theta: np.ndarray) -> BlockCholesky:
    """The factor for the least damping with which the matrix is definite."""
    matrix = normal_equations(problem.blocks(theta), problem.grouping.widths, _DAMPINGS[0]).matrix
    diagonal = matrix.diagonal()
    scaling = scaling_of(matrix, isotropic=False, unknowns=0)
    for damping in _DAMPINGS if np.isfinite(diagonal).all() else ():
        matrix.set_diagonal(diagonal + damping * scaling)
        with suppress(np.linalg.LinAlgError):
            return BlockCholesky(matrix)
    raise FloatingPointError(_NOT_FINITE)


def _by_reflections(problem: NewtonProblem, theta: np.ndarray) -> BlockQR:
    blocks = [cast(SparseRows, jacobian) for jacobian, _ in problem.blocks(theta)]
    if not all(np.isfinite(part.transposed).all() for block in blocks for part in block.parts):
        raise FloatingPointError(_NOT_FINITE)
    return BlockQR(blocks, _QR_DAMPING)


class Chord:
    """The chord method, with the Jacobian at one θ.

    Raises:
        FloatingPointError: If that is not finite.
    """

    def __init__(self, problem: NewtonProblem, theta: np.ndarray) -> None:
        self.problem = problem
        self._jacobian = problem.jacobian(theta)
        self._factor = _by_reflections(problem, theta) if problem.is_banded else _by_cholesky(problem, theta)

    def _step(self, residuals: np.ndarray) -> tuple[np.ndarray, float]:
        """The δ that minimises ‖r − J·δ‖², and that minimum, as far as conjugate gradients get."""
        step = np.zeros(self._jacobian.shape[1])
        direction = step
        earlier_size = np.inf
        for _ in range(_CONJUGATE_STEPS):
            gradient = self._jacobian.rmatvec(residuals)
            preconditioned = self._factor.solve(gradient)
            size = gradient @ preconditioned
            if not size > 0:
                break
            direction = preconditioned + size / earlier_size * direction
            change = self._jacobian.matvec(direction)
            length = (change @ residuals) / (change @ change)
            step = step + length * direction
            residuals = residuals - length * change
            earlier_size = size
            if length * size < _SMALL_GAIN * sum_of_squares(residuals):
                break
        return step, sum_of_squares(residuals)

    def descend(self, theta: np.ndarray) -> Minimum:
        """Take steps from θ for as long as they lower the loss."""
        residuals = self.problem.residuals(theta)
        loss = sum_of_squares(residuals)
        for index in range(_CHORD_STEPS):
            step, expected = self._step(residuals)
            if index and expected > (1 - _CONVERGED) * loss:
                return Minimum(theta, loss, True)
            for share in 0.5 ** np.arange(1 if index else _HALVINGS):
                residuals = self.problem.residuals(theta - share * step)
                if sum_of_squares(residuals) <= loss:
                    break
            else:
                break
            theta = theta - share * step
            loss = sum_of_squares(residuals)
            if loss < (1 + _CONVERGED) * expected:
                return Minimum(theta, loss, True, is_linear=index == 0)
        return Minimum(theta, loss, False)


def minimize(problem: NewtonProblem, theta: np.ndarray, linearized: NewtonProblem | None = None) -> Minimum:
    """The least loss near θ, or the lowest that some factorisations reach.

    Args:
        linearized: If given, a linear problem whose solution is a better start than θ.

    Raises:
        FloatingPointError: If the Jacobian is not finite.
    """
    minimum = Minimum(theta, np.inf, False)
    if linearized is not None:
        start = Chord(linearized, theta).descend(theta)
        minimum = Minimum(start.theta, sum_of_squares(problem.residuals(start.theta)), False)
        if abs(minimum.loss - start.loss) < _CONVERGED * start.loss:
            return minimum._replace(converged=start.converged)
    for index in range(linearized is not None, _MOST_FACTORISATIONS):
        before = minimum
        minimum = Chord(problem, before.theta).descend(before.theta)
        # With the Jacobian of a distant θ, chord steps converge to a loss that may be far above the least.
        began_near = index > 0 and before.loss < _NEAR * minimum.loss
        if minimum.is_linear or (minimum.converged and began_near) or not minimum.loss < _STALLED * before.loss:
            break
    return minimum


class Newton(GaussNewton):
    """The optimizer for random features. Its one step is a whole `minimize`, on one batch."""

    def _step(self, theta: np.ndarray, problem: LeastSquares, *_: object) -> np.ndarray:
        problem = cast(NewtonProblem, problem)
        try:
            minimum = minimize(problem, theta, None if theta.any() else problem.for_a_first_guess())
        except FloatingPointError:
            return np.full_like(theta, np.nan)
        self.loss = minimum.loss
        return minimum.theta
