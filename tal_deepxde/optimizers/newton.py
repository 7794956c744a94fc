"""Newton's method for a least-squares problem that is only mildly nonlinear, with as few factorisations as will do.

Each factored JᵀJ serves several chord steps θ ← θ − (JᵀJ + λD)⁻¹·Jᵀr(θ), in which J is held. They also undo the damping
λ, which only keeps the matrix definite in spite of rounding.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, cast

import numpy as np

from .block_matrix import BlockCholesky
from .gauss_newton import GaussNewton
from .normal_equations import normal_equations, scaling_of
from .residuals import Grouping, LeastSquares, sum_of_squares

_DAMPINGS = np.geomspace(1e-14, 1e-6, 9)  # They are tried in turn, until the matrix is definite.
_MOST_FACTORISATIONS = 5
_CHORD_STEPS = 6
_HALVINGS = 4  # of a first step that does not lower the loss
_CONVERGED = 0.03  # The steps end when the next is expected to lower the loss by less than this share.
_STALLED = 0.8  # Newton's method ends when a factorisation has left this share of the loss.


class NewtonProblem(LeastSquares, Protocol):
    """A least-squares problem that can multiply by Jᵀ without holding J."""

    @property
    def grouping(self) -> Grouping:
        """That of the Jacobian's columns."""

    def transposed_jacobian(self, theta: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The function v ↦ Jᵀv, for the Jacobian at θ."""


class Minimum(NamedTuple):
    """Where some steps have ended, with the loss there, and whether further ones would gain little."""

    theta: np.ndarray
    loss: float
    converged: bool


class Chord:
    """The chord method, with the Jacobian at one θ.

    Raises:
        FloatingPointError: If that is not finite.
    """

    def __init__(self, problem: NewtonProblem, theta: np.ndarray) -> None:
        self.problem = problem
        self._transposed = problem.transposed_jacobian(theta)
        matrix = normal_equations(problem.blocks(theta), problem.grouping.widths, _DAMPINGS[0]).matrix
        diagonal = matrix.diagonal()
        scaling = scaling_of(matrix, isotropic=False, unknowns=0)
        for damping in _DAMPINGS if np.isfinite(diagonal).all() else ():
            matrix.set_diagonal(diagonal + damping * scaling)
            try:
                self._cholesky = BlockCholesky(matrix)
            except np.linalg.LinAlgError:
                continue
            return
        raise FloatingPointError("The Jacobian of the residuals is not finite.")

    def descend(self, theta: np.ndarray) -> Minimum:
        """Take steps from θ for as long as they lower the loss."""
        residuals = self.problem.residuals(theta)
        loss = sum_of_squares(residuals)
        for index in range(_CHORD_STEPS):
            gradient = self._transposed(residuals)
            step = self._cholesky.solve(gradient)
            if index and gradient @ step < _CONVERGED * loss:
                return Minimum(theta, loss, True)
            for share in 0.5 ** np.arange(1 if index else _HALVINGS):
                residuals = self.problem.residuals(theta - share * step)
                if sum_of_squares(residuals) <= loss:
                    break
            else:
                break
            theta = theta - share * step
            loss = sum_of_squares(residuals)
        return Minimum(theta, loss, False)


def minimize(problem: NewtonProblem, theta: np.ndarray) -> Minimum:
    """The least loss near θ, or the lowest that some factorisations reach.

    Raises:
        FloatingPointError: If the Jacobian is not finite.
    """
    minimum = Minimum(theta, np.inf, False)
    for _ in range(_MOST_FACTORISATIONS):
        before = minimum
        minimum = Chord(problem, before.theta).descend(before.theta)
        if minimum.converged or not minimum.loss < _STALLED * before.loss:
            break
    return minimum


class Newton(GaussNewton):
    """The optimizer for random features. Its one step is a whole `minimize`, on one batch."""

    def _step(self, theta: np.ndarray, problem: LeastSquares, *_: object) -> np.ndarray:  # type: ignore[override]
        try:
            theta, self.loss, _converged = minimize(cast(NewtonProblem, problem), theta)
        except FloatingPointError:
            return np.full_like(theta, np.nan)
        return theta
