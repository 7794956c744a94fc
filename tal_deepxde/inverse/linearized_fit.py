"""A fit as a linear least-squares problem about its optimum, from which its covariance follows.

The problem's *columns* are the quantities that were fitted freely. With one network, they are its weights and then
the unknowns. In time slabs the weights follow the unknowns, so the columns are the unknowns alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ..backend.types import Variable
from ..errors import SetupError
from ..training.batch_residuals import batch_residuals
from ..training.lifted_pde import LiftedPDE
from ..training.multi_slab_pde import MultiSlabPDE
from .sensitivities import BATCH_KEY, augmented_jacobian, compute_sensitivities, gram_matrix, unweighted_jacobian

_BATCHES = 2  # of the equation's points, over which its JᵀJ is averaged

# A fitted field's band takes this share of the prior that smoothed it, so that it is wide where little was observed.
_TRUST_IN_THE_PRIOR = 0.1


class LinearizedFit(ABC):
    """The Jacobians and the misfits of a fit at its optimum.

    Attributes:
        weight_columns: How many of the first columns are weights of the network.
        constraint_matrix: JᵀJ of the equation and the conditions, which hold the network to solutions. It is
            (columns, columns).
        misfits: Fitted minus observed, for each set of observations.
        ridge: The factor on each squared weight in the loss.
    """

    weight_columns: int
    constraint_matrix: np.ndarray
    misfits: list[np.ndarray]
    ridge: float

    @abstractmethod
    def jacobian(self, k: int) -> Iterator[np.ndarray]:
        """Yield the Jacobian of the misfits of set `k`, (observations, columns), in blocks of rows."""

    @abstractmethod
    def loss_factors(self, noise: np.ndarray) -> np.ndarray:
        """The factor on each set's squared misfits in the loss, given each set's noise level."""

    @abstractmethod
    def weight_changes(self, changes: np.ndarray) -> np.ndarray:
        """Turn changes of the columns, (columns, n), into those of all the network's weights, (weights, n)."""


class JointFit(LinearizedFit):
    """A fit with one network, whose weights were trained together with the unknowns."""

    def __init__(self, data: LiftedPDE, loss_weights: np.ndarray, unknowns: Sequence[Variable]) -> None:
        self._data = data
        self._unknowns = unknowns
        sets = data.problem.observations
        problems = [batch_residuals(data, data.draw(k, BATCH_KEY), loss_weights, unknowns) for k in range(_BATCHES)]
        group_index = {part.term: k for k, part in enumerate(data.loss_terms)}

        gram_matrices = []
        for problem in problems:
            constraints = [problem.groups[k] for term, k in group_index.items() if term not in sets]
            gram = gram_matrix(augmented_jacobian(problem, data, constraints))
            gram_matrices.append(gram[:-1, :-1])  # without the column of residuals
        self.constraint_matrix = np.mean(gram_matrices, axis=0)

        loss_factors = []
        for observations in sets:
            group = problems[0].groups[group_index[observations]]
            loss_factors.append(float(group.factor[0]) ** 2 / data.observation_weights[observations].sum())
        self._loss_factors = np.array(loss_factors)
        if not self._loss_factors.all():
            raise SetupError("A PointSetBC has a loss weight of zero, so it was not fitted. Give it a weight.")

        self.weight_columns = data.net.stack.size
        self.ridge = problems[0].ridge * (_TRUST_IN_THE_PRIOR if data.problem.unknown_fields else 1.0)
        self.misfits = []
        for k in range(len(sets)):
            # A view would keep each whole block in memory.
            blocks = [rows[:, -1].copy() for rows in self._augmented_jacobian(k)]
            self.misfits.append(np.concatenate(blocks))

    def _augmented_jacobian(self, k: int) -> Iterator[np.ndarray]:
        """Blocks of the Jacobian of set `k`, with its misfits as one more column."""
        observations = self._data.problem.observations[k]
        x, point_data = self._data.problem.samples[observations]
        return unweighted_jacobian(self._data, observations, x, point_data, self._unknowns)

    def jacobian(self, k: int) -> Iterator[np.ndarray]:
        for rows in self._augmented_jacobian(k):
            yield rows[:, :-1].copy()

    def loss_factors(self, noise: np.ndarray) -> np.ndarray:
        """The factors with which the network was trained, whatever the noise is."""
        return self._loss_factors

    def weight_changes(self, changes: np.ndarray) -> np.ndarray:
        return changes[: self.weight_columns]


class ReducedSpaceFit(LinearizedFit):
    """A fit in time slabs, where the weights are a function of the unknowns. It is least squares in those alone."""

    def __init__(self, data: MultiSlabPDE, loss_weights: np.ndarray, unknowns: Sequence[Variable]) -> None:
        self._sensitivities = compute_sensitivities(data.slabs, loss_weights, unknowns)
        unknown_count = self._sensitivities.weights.shape[1]
        self.weight_columns = 0
        self.constraint_matrix = np.zeros((unknown_count, unknown_count))
        self.misfits = self._sensitivities.misfits
        self.ridge = 0.0

    def jacobian(self, k: int) -> Iterator[np.ndarray]:
        yield self._sensitivities.slopes[k]

    def loss_factors(self, noise: np.ndarray) -> np.ndarray:
        """The inverse variances, so that the loss is χ²."""
        inverse_variances: np.ndarray = noise**-2
        return inverse_variances

    def weight_changes(self, changes: np.ndarray) -> np.ndarray:
        weight_changes: np.ndarray = self._sensitivities.weights @ changes
        return weight_changes
