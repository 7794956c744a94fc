"""The equation or a condition, linearised about the solution at sample points."""

from dataclasses import dataclass

import numpy as np

from ...backend.pointwise import ALMOST_ZERO, PointwiseOperator
from ...jets import VALUE
from ...problem.conditions import SlabInitialTerm
from ...problem.terms import Term, collocate
from ...sampling.point_generator import PointGenerator
from ...sampling.sampler import Sampler
from ...sampling.settings import Sampling
from ..evaluator import Evaluator
from ..slabs import SignedError, SlabEstimate
from .scope import beyond_three_dimensions
from .sines import Sines


@dataclass(frozen=True, eq=False)
class SampledTerm:
    """One term at its points.

    Attributes:
        jet: That of the solution, (derivatives, 1, points).
        residuals: (columns, rows), with the error that a time slab inherits.
        by_jet: Their Jacobian, (columns, derivatives, points).
        inherited: The part of the residuals that is that error.
        factors: (columns, 1). With them, the norm of the residuals is their root mean square over their typical size.
    """

    term: Term
    operator: PointwiseOperator
    x: np.ndarray
    point_data: np.ndarray
    jet: np.ndarray
    residuals: np.ndarray
    by_jet: np.ndarray
    inherited: np.ndarray | float
    factors: np.ndarray

    def rows(self, sines: Sines) -> tuple[np.ndarray, np.ndarray]:
        """The matrix (rows, sines) and the right-hand side of its part of the error equation."""
        blocks = []
        for coefficients, factor in zip(self.by_jet, self.factors, strict=True):
            at_points = sines.operated(self.x, self.operator.layout, factor * coefficients)
            blocks.append(at_points.reshape(self.term.points_per_row, -1, at_points.shape[1]).sum(axis=0))
        return np.vstack(blocks), np.ravel(self.factors * self.residuals)

    def leftover(self, error: SignedError) -> float:
        """The norm of the residuals of the solution less this error. They are not linearised."""
        corrected = (self.jet - error.jet(self.x, self.operator.layout)).astype(self.jet.dtype)
        residuals = self.operator.values(self.x, corrected, self.point_data) + self.inherited
        return float(np.linalg.norm(self.factors * residuals))

    def require_no_feedback(self) -> None:
        """Raise `NoEstimate` if a condition lets more in as the value rises. Short waves along a side may resonate."""
        domain = self.term.domain
        normals = domain.normals_at(self.x)
        by_normal_slope = np.zeros(self.by_jet[:, 0].shape)
        for index, (derivative, *_) in enumerate(self.operator.layout):
            if len(derivative) == 1:
                by_normal_slope += self.by_jet[:, index] * normals[:, derivative[0]]
        if np.any(by_normal_slope * self.by_jet[:, 0] < 0):
            raise beyond_three_dimensions(f"{self.term.name} may not let more flow in as the solution rises")


def sampled_terms(evaluator: Evaluator, before: SlabEstimate | None, count: int, seed: int) -> list[SampledTerm]:
    """The equation and each condition, at `count` points inside and on the boundary, and half as many at first."""
    problem = evaluator.problem
    sampling = Sampling(count, count // 2, count // (2 * problem.domain.dim), adapt_initial=False)
    generator = PointGenerator(np.random.default_rng([7, seed]), sampling, Sampler(problem.domain))
    sampled = []
    for term in [problem.equation, *problem.conditions]:
        operator = problem.operator(term)
        dtype = problem.dtype if operator.traced.formulas is None else "float64"
        x, point_data = (array.astype(dtype) for array in collocate(term, generator))
        jet = evaluator.precise_jet(x, operator.layout).astype(dtype)
        jet[0][jet[0] == 0] = ALMOST_ZERO
        residuals, by_jet, _ = operator.linearized(x, jet, point_data)
        if not (np.isfinite(residuals).all() and np.isfinite(by_jet).all()):
            raise FloatingPointError
        inherited: np.ndarray | float = 0.0
        if before is not None and isinstance(term, SlabInitialTerm):
            inherited = before.signed[0].jet(x, VALUE)[0]
        factors = 1 / (evaluator.size_of(term)[:, None].astype(float) * np.sqrt(residuals.shape[1]))
        sampled.append(
            SampledTerm(term, operator, x, point_data, jet, residuals + inherited, by_jet[:, :, 0], inherited, factors)
        )
    return sampled
