"""Steps of the Radau IIA method of order five for M·dw/dt + K·w = b, where M may be singular.

See Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8. A steady problem is one step of a
method with a single stage, in which nothing changes with time.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from .least_squares import LeastSquares
from .rows import Step
from .unknowns import Unknowns

_TOLERANCE = 1e-5  # of GMRES, relative to the change over a step
_MOST_ITERATIONS = 25
_QUICK = 6  # If GMRES took more iterations than this, the next step gets new factors.
_SIMILAR = 1.6  # So it does if its length differs from theirs by more than this factor.


@dataclass(frozen=True, eq=False)
class Collocation:
    """A collocation method.

    Attributes:
        nodes: The time of each stage, as a share of the step.
        differentiation: Takes the stages' changes since the start of a step of length one to their derivatives.
    """

    nodes: np.ndarray
    differentiation: np.ndarray

    @classmethod
    def at(cls, nodes: np.ndarray) -> "Collocation":
        powers = np.arange(1, len(nodes) + 1)
        values = nodes[:, None] ** powers
        slopes = powers * nodes[:, None] ** (powers - 1)
        return cls(nodes, slopes @ np.linalg.inv(values))


RADAU = Collocation.at(np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0]))
STEADY = Collocation(np.ones(1), np.zeros((1, 1)))


class StepSolver:
    """Solves the coupled stages of one step after another, by GMRES.

    Its preconditioner freezes M and K at a middle stage. The eigenvectors of the differentiation matrix then decouple
    the stages, and the factors serve for as long as GMRES converges quickly.
    """

    def __init__(self, unknowns: Unknowns, method: Collocation) -> None:
        self.unknowns = unknowns
        self.method = method
        self._eigenvalues, self._eigenvectors = np.linalg.eig(method.differentiation)
        self._factors: dict[int, LeastSquares] = {}
        self._length = np.inf
        self._holding = np.zeros(0, bool)  # which rows held when the factors were made
        self._iterations = 0

    def prepare(self, step: Step, length: float) -> None:
        """Make new factors for a step, unless the last ones will do."""
        similar = 1 / _SIMILAR < length / self._length < _SIMILAR
        if similar and self._iterations <= _QUICK and np.array_equal(step.weights > 0, self._holding):
            return
        mass, stiffness, _ = step.stages[len(step.stages) // 2]
        self._factors = {}
        for index, eigenvalue in enumerate(self._eigenvalues):
            if eigenvalue.imag >= 0:  # The conjugate of a complex one gives the conjugate solution.
                shift = (eigenvalue if eigenvalue.imag else eigenvalue.real) / length
                self._factors[index] = LeastSquares(stiffness + shift * mass, step.weights, self.unknowns)
        self._length = length
        self._holding = step.weights > 0
        self._iterations = 0

    def rates(self, changes: np.ndarray, length: float) -> np.ndarray:
        """The derivatives in time at the stages, from their changes since the start of the step."""
        return np.tensordot(self.method.differentiation / length, changes, 1)

    def _preconditioned(self, right: np.ndarray, penalized: np.ndarray) -> np.ndarray:
        """`LeastSquares.solve` for all stages at once, with the frozen matrices."""
        decoupling = np.linalg.inv(self._eigenvectors)
        solution = np.zeros(penalized.shape)
        for index, factors in self._factors.items():
            is_complex = self._eigenvalues[index].imag > 0
            left = decoupling[index] if is_complex else decoupling[index].real
            part = factors.solve(np.tensordot(left, right, 1), np.tensordot(left, penalized, 1))
            solution += (2 if is_complex else 1) * np.multiply.outer(self._eigenvectors[:, index], part).real
        return solution

    def changes(self, step: Step, length: float, start: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The change of the unknowns up to each stage, (stages, unknowns, columns).

        Args:
            start: The unknowns at the start of the step, (unknowns, columns).
            loads: (stages, rows, columns).
        """
        changes = np.zeros((len(loads), *start.shape))
        active = np.flatnonzero(start.any(axis=0) | loads.any(axis=(0, 1)))
        if not len(active):
            return changes
        shape = (*changes.shape[:2], len(active))

        def product(flat: np.ndarray) -> np.ndarray:
            trial = flat.reshape(shape)
            parts = zip(step.stages, trial, self.rates(trial, length), strict=True)
            applied = np.stack([stage.stiffness @ values + stage.mass @ rates for stage, values, rates in parts])
            return self._preconditioned(applied, trial).ravel()

        def count(_: float) -> None:
            self._iterations += 1

        start = start[:, active]
        misfits = loads[..., active] - np.stack([stage.stiffness @ start for stage in step.stages])
        right = self._preconditioned(misfits, np.broadcast_to(-start, shape)).ravel()
        operator = LinearOperator((right.size, right.size), product, dtype=float)
        self._iterations = 0
        options = {"restart": _MOST_ITERATIONS, "maxiter": 1, "callback": count, "callback_type": "pr_norm"}
        found, _ = gmres(operator, right, right, rtol=_TOLERANCE, **options)
        changes[..., active] = found.reshape(shape)
        return changes
