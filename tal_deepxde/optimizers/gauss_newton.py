"""The Levenberg-Marquardt method, for a least-squares problem whose Jacobian arrives in blocks.

The loss is rᵀr, with the residuals r(θ) of the parameters θ, and J is the Jacobian ∂r/∂θ.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from .. import parallel
from ..errors import SetupError, require_count, require_positive
from .block_matrix import BlockCholesky, BlockMatrix
from .blocks import transposed_product
from .damping import DECREASE, DECREASE_WITH_MEMORY, CommonDamping, DampingSearch, GroupDamping
from .memory import Memory
from .normal_equations import NormalEquations, normal_equations, scaling_of
from .residuals import GroupedResiduals, Grouping, LeastSquares, Residuals, sum_of_squares

# The most parameters for which the dense matrix JᵀJ is formed.
MAX_PARAMETERS = 15_000
# The most in all groups together, if it is sparse.
MAX_PARAMETERS_IN_GROUPS = 100_000
# Up to this many parameters in a group, each core takes whole blocks. Above it, a JᵀJ for each block under way takes
# too much memory, and BLAS threads well.
_MAX_PARAMETERS_FOR_SHARED_CORES = 2500

# The number of dampings that one step tries.
_TRIALS = 4
# The damping of linear parameters, while that of the others is larger. With more, a component that spans many
# subdomains, and so hardly shows in the residual, takes hundreds of steps to grow. With less, large weights cancel.
_LINEAR_DAMPING = 1e-8
# It is at least this share of the others' damping, so that a step that is refused can be shortened.
_LEAST_LINEAR_SHARE = 1e-3
# A correction that leaves more than this fraction of the loss is the last.
_STALLED_FRACTION = 0.9


@dataclass(frozen=True)
class _DampedSystem:
    """The factored matrix JᵀJ + R of one trial. Its regularization R is λD, plus what is recalled of earlier JᵀJ.

    Attributes:
        damping_diagonal: The diagonal of λD.
        recalled: The matrix from the `Memory`, if there is one.
    """

    cholesky: BlockCholesky
    damping_diagonal: np.ndarray
    recalled: BlockMatrix | None

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """Return (JᵀJ + R)⁻¹·vector, in the float type of the factor."""
        return self.cholesky.solve(vector)

    def regularization(self, step: np.ndarray) -> np.ndarray:
        """Return R·step."""
        product: np.ndarray = self.damping_diagonal * step
        if self.recalled is not None:
            product = product + self.recalled @ step.astype(self.recalled.dtype)
        return product


def check_parameters(widths: list[int]) -> None:
    """Raise `SetupError` if a model, whose parameters are in groups of these sizes, has too many for Gauss-Newton."""
    if max(widths) > MAX_PARAMETERS:
        raise SetupError(
            f"Gauss-Newton takes at most {MAX_PARAMETERS:,} parameters, and this model has {max(widths):,}. "
            "Use a smaller network, or tal.SOAP."
        )
    if sum(widths) > MAX_PARAMETERS_IN_GROUPS:
        raise SetupError(
            f"Gauss-Newton takes at most {MAX_PARAMETERS_IN_GROUPS:,} parameters in all subdomains together, and this "
            f"model has {sum(widths):,}. Use fewer subdomains."
        )


class GaussNewton:
    """The damped Gauss-Newton (Levenberg-Marquardt) optimizer, with geodesic acceleration.

    A step δ solves (JᵀJ + λD) δ = −Jᵀr, where r are the residuals and J is their Jacobian. The scaling D is diag(JᵀJ)
    plus a share of its mean, and the damping λ adapts. Memory grows with the square of the number of parameters, of
    which there may be 15,000, and not with the number of points. With subdomains, JᵀJ has a block only for each pair
    that overlaps, each has a λ of its own, and there may be 100,000.

    Args:
        damping: The first λ.
        corrections: How often a step may be corrected for the residuals' curvature. A correction is cheap, as it
            uses the step's factors again. Several allow far longer steps once the loss is small.

    Returns:
        An optimizer for the `compile` of a `tal.Model`. A plain `dde.Model` does not take it.

    Example:
        >>> fit = tal.Model(data, tal.LiftedFNN(data.geom, seed=0))
        >>> fit.compile(tal.GaussNewton(damping=1e-2, corrections=2), verbose=0)
        >>> history, state = fit.train(iterations=1, verbose=0)
        >>> state.step
        1
    """

    def __init__(self, damping: float = 1e-2, corrections: int = 1) -> None:
        require_positive("damping", damping)
        require_count("corrections", corrections, 1, 100)
        self.corrections = corrections
        self.initial_damping = damping
        self.damping = damping
        self.relative_dampings = np.ones(1)  # with subdomains, each one's λ over that median
        self.loss = np.inf  # before the latest step
        self.memory = Memory()

    def __repr__(self) -> str:
        # A plain dde.Model prints this in its own error message.
        return "GaussNewton (which needs tal.Model in place of dde.Model)"

    def state_dict(self) -> dict[str, float]:
        """Return the state as a PyTorch optimizer does, for DeepXDE's `save`."""
        return {"damping": self.damping}

    def load_state_dict(self, state: dict[str, float]) -> None:
        """Set the state as a PyTorch optimizer does, for DeepXDE's `restore`."""
        self.damping = state.get("damping", self.initial_damping)

    def step(
        self,
        theta: np.ndarray,
        problem: LeastSquares,
        control: Residuals | None = None,
        isotropic: bool = False,
        unknowns: int = 0,
        grouping: Grouping | None = None,
    ) -> np.ndarray:
        """Take one step, trying larger dampings until the loss falls.

        Args:
            theta: The parameters, as one vector.
            problem: The batch to which the step is fitted.
            control: A second batch, to which it is not fitted. The step must lower the sum of both losses.
            isotropic: Whether D is the same for every weight of the network.
            unknowns: How many of the last parameters are unknown coefficients, and no weights. Each keeps its own
                entry of D, and none counts in the mean.
            grouping: That of the Jacobian's columns, if it comes as `SparseRows`. Both batches must then be
                `GroupedResiduals`.

        Returns:
            The next parameters, or the same ones if no trial lowered the loss. They are NaN if the loss or the Jacobian
            is not finite.
        """
        grouping = grouping or Grouping([len(theta)])
        check_parameters(grouping.widths)
        share_cores = max(grouping.widths) <= _MAX_PARAMETERS_FOR_SHARED_CORES
        with parallel.shared_cores() if share_cores else nullcontext():
            return self._step(theta, problem, control, isotropic, unknowns, grouping)

    def _step(
        self,
        theta: np.ndarray,
        problem: LeastSquares,
        control: Residuals | None,
        isotropic: bool,
        unknowns: int,
        grouping: Grouping,
    ) -> np.ndarray:
        dampings = self.damping * self.relative_dampings
        if len(dampings) != len(grouping.widths):
            dampings = np.full(len(grouping.widths), self.damping)
        # The control batch is evaluated while other cores finish the products, and its result is kept for below.
        of_the_control = cache(lambda: _residuals(control, theta))
        least_damping = _by_parameter(dampings, grouping).min()
        equations = normal_equations(problem.blocks(theta), grouping.widths, least_damping, of_the_control)
        matrix = equations.matrix
        self.loss = equations.loss
        if not np.isfinite(self.loss + matrix.diagonal().sum()):
            return np.full_like(theta, np.nan)

        recalled = self.memory.recalled(matrix)
        if recalled is not None:
            matrix.add(recalled.blocks)
        diagonal = matrix.diagonal()
        scaling = scaling_of(matrix, isotropic, unknowns)
        decrease = DECREASE_WITH_MEMORY if self.memory.weight else DECREASE
        search = _search(dampings, decrease, problem, control, equations, of_the_control())
        for _ in range(_TRIALS):
            damping_diagonal = _by_parameter(search.damping, grouping).astype(scaling.dtype) * scaling
            matrix.set_diagonal(diagonal + damping_diagonal)
            try:
                system = _DampedSystem(BlockCholesky(matrix, equations.long_rows), damping_diagonal, recalled)
            except np.linalg.LinAlgError:
                search.increase()
                continue
            trial, residuals = self._trial(theta, problem, equations, system)
            if search.accepts(residuals, _residuals(control, trial)):
                theta = trial
                break
        else:
            search.give_up()
        self.damping = float(np.median(search.damping))
        self.relative_dampings = search.damping / self.damping
        return theta

    def _trial(
        self, theta: np.ndarray, problem: LeastSquares, equations: NormalEquations, system: _DampedSystem
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters at the end of a corrected step δ with one damping, and their residuals.

        The corrections are chord iterations on Jᵀr(θ + δ) + Rδ = 0, with J held at θ. The first is the geodesic
        acceleration of Transtrum and Sethna (arXiv:1201.5885) and is always applied. A later one must lower the loss.
        """
        step = -system.solve(equations.gradient)
        trial = (theta + step).astype(theta.dtype)
        residuals = problem.residuals(trial)
        of_the_trial = residuals
        loss = np.inf
        for iteration in range(self.corrections):
            blocks = equations.blocks or problem.blocks(theta)
            correction = system.solve(transposed_product(blocks, residuals) + system.regularization(step))
            corrected = (trial - correction).astype(theta.dtype)
            residuals = problem.residuals(corrected)
            corrected_loss = sum_of_squares(residuals)
            worth_another = corrected_loss < _STALLED_FRACTION * loss
            if iteration == 0 or corrected_loss < loss:
                trial = corrected
                of_the_trial = residuals
                step = step - correction
                loss = corrected_loss
            if not worth_another:
                break
        return trial, of_the_trial


def _by_parameter(dampings: np.ndarray, grouping: Grouping) -> np.ndarray:
    """Return the damping of each parameter, from that of each group."""
    each = np.repeat(dampings, grouping.widths)
    of_the_others = each[grouping.linear]
    each[grouping.linear] = np.clip(_LINEAR_DAMPING, _LEAST_LINEAR_SHARE * of_the_others, of_the_others)
    return each


def _residuals(batch: Residuals | None, theta: np.ndarray) -> np.ndarray:
    """Return those of a batch, or none if there is no batch."""
    return np.zeros(0) if batch is None else batch.residuals(theta)


def _search(
    dampings: np.ndarray,
    decrease: float,
    problem: Residuals,
    control: Residuals | None,
    equations: NormalEquations,
    of_the_control: np.ndarray,
) -> DampingSearch:
    if len(dampings) == 1:
        return CommonDamping(dampings, equations.loss, of_the_control, decrease)
    owners = [cast(GroupedResiduals, batch).owners for batch in (problem, control) if batch is not None]
    return GroupDamping(dampings, np.concatenate(owners), equations.residuals, of_the_control)
