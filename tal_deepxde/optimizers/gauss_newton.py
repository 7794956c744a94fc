"""The Levenberg-Marquardt method, for a least-squares problem whose Jacobian arrives in blocks.

The loss is rᵀr, with the residuals r(θ) of the parameters θ, and J is the Jacobian ∂r/∂θ.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from .. import parallel
from ..errors import SetupError, require_count, require_positive
from .block_matrix import BlockCholesky, BlockMatrix, Blocks
from .blocks import DenseRows, Rows, transposed_product
from .memory import Memory
from .sparse_rows import SparseRows

# The most parameters for which the dense matrix JᵀJ is formed.
MAX_PARAMETERS = 15_000
# The most in all groups together, if it is sparse.
MAX_PARAMETERS_IN_GROUPS = 100_000
# A Jacobian above this size is computed again when it is needed, instead of being kept.
_KEPT_BYTES = 2**28
# Up to this many parameters in a group, each core takes whole blocks. Above it, a JᵀJ for each block under way takes
# too much memory, and BLAS threads well.
_MAX_PARAMETERS_FOR_SHARED_CORES = 2500

# The number of dampings that one step tries.
_TRIALS = 4
_MIN_DAMPING = 1e-14
_MAX_DAMPING = 1e6
# The factor on the damping after a trial that is refused.
_DAMPING_INCREASE = 4
# The factor on the damping after a trial that is accepted.
_DAMPING_DECREASE = 0.5
# The share of the mean of diag(JᵀJ) that is added to each entry of the scaling D.
_MEAN_SHARE = 0.1
# The damping of linear parameters, while that of the others is larger. With more, a component that spans many
# subdomains, and so hardly shows in the residual, takes hundreds of steps to grow. With less, large weights cancel.
_LINEAR_DAMPING = 1e-8
# It is at least this share of the others' damping, so that a step that is refused can be shortened.
_LEAST_LINEAR_SHARE = 1e-3
# A correction that leaves more than this fraction of the loss is the last.
_STALLED_FRACTION = 0.9
# A residual of the control batch whose square is above this share of the loss counts only by its logarithm.
_OUTLIER_SHARE = 0.01

# float32 is twice as fast as float64, and is enough while the damping is above these two limits. Below them its
# rounding has steps refused, so that the damping would never fall far enough for float64 to take over.
# This one is for the JᵀJ of each block.
_FLOAT32_PRODUCTS_ABOVE = 6e-6
# This one is for their sum and its Cholesky factor.
_FLOAT32_FACTORS_ABOVE = 2e-5
# While a block's mean of diag(JᵀJ) is below this multiple of its loss, rounding to float32 is under 1% of that loss.
_FLOAT32_RATIO = 2e4


class Residuals(Protocol):
    """A loss that is a sum of squares."""

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """Return the vector r(θ), whose squares sum to the loss."""


class LeastSquares(Residuals, Protocol):
    """A loss that is a sum of squares, with the Jacobian of its residuals."""

    def blocks(self, theta: np.ndarray) -> Iterator[Rows]:
        """Yield consecutive rows of J(θ), each block with the same rows of r(θ)."""


class Grouping(NamedTuple):
    """The groups of the parameters, of which the Jacobian's rows may meet only a few.

    Attributes:
        widths: The number of parameters in each.
        linear: The indices of some on which the solution depends linearly, and which may so take longer steps.
    """

    widths: list[int]
    linear: np.ndarray = np.zeros(0, int)


class _NormalEquations(NamedTuple):
    """A least-squares problem, linearized at one θ."""

    matrix: BlockMatrix  # JᵀJ
    gradient: np.ndarray  # Jᵀr, which is half the gradient of the loss
    loss: float  # rᵀr
    blocks: list[Rows]  # all of J, or nothing if it is too large to keep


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
    that overlaps, and there may be 100,000.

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
            grouping: That of the Jacobian's columns, if it comes as `SparseRows`.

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
        # The control batch is evaluated while other cores finish the products, and its result is kept for below.
        control_squares = cache(lambda: _squares(control, theta))
        equations = self._accumulate(theta, problem, grouping, meanwhile=control_squares)
        matrix = equations.matrix
        loss = equations.loss
        self.loss = loss
        if not np.isfinite(loss + matrix.diagonal().sum()):
            return np.full_like(theta, np.nan)

        recalled = self.memory.recalled(matrix)
        if recalled is not None:
            matrix.add(recalled.blocks)
        diagonal = matrix.diagonal()
        scaling = _scaling(diagonal, isotropic, unknowns)
        total_loss = loss + _cauchy_loss(control_squares(), loss)

        # Chance makes `control` refuse steps of any length. If the damping kept what those refusals add, it would climb
        # until training stalls. So the damping that `problem` alone has needed is tracked, and decides the next step's.
        first_damping = self.damping
        needed_damping = self.damping
        for _ in range(_TRIALS):
            damping_diagonal = self.damping * scaling
            damping_diagonal[grouping.linear] = _linear_damping(self.damping) * scaling[grouping.linear]
            matrix.set_diagonal(diagonal + damping_diagonal)
            try:
                cholesky = BlockCholesky(matrix)
            except np.linalg.LinAlgError:
                self._scale_damping(_DAMPING_INCREASE)
                needed_damping = self.damping
                continue
            system = _DampedSystem(cholesky, damping_diagonal, recalled)
            trial, trial_loss = self._trial(theta, problem, equations, system)
            if trial_loss + _cauchy_loss(_squares(control, trial), loss) < total_loss:
                self._scale_damping(_DAMPING_DECREASE)
                self.damping = min(self.damping, max(needed_damping / 2, 2 * first_damping))
                return trial
            self._scale_damping(_DAMPING_INCREASE)
            if not trial_loss < loss:  # A NaN counts as no decrease.
                needed_damping = self.damping
        self.damping = max(needed_damping / 2, first_damping)
        return theta

    def _trial(
        self, theta: np.ndarray, problem: LeastSquares, equations: _NormalEquations, system: _DampedSystem
    ) -> tuple[np.ndarray, float]:
        """Return the parameters at the end of a corrected step δ with one damping, and their loss.

        The corrections are chord iterations on Jᵀr(θ + δ) + Rδ = 0, with J held at θ. The first is the geodesic
        acceleration of Transtrum and Sethna (arXiv:1201.5885) and is always applied. A later one must lower the loss.
        """
        step = -system.solve(equations.gradient)
        trial = (theta + step).astype(theta.dtype)
        residuals = problem.residuals(trial)
        loss = np.inf
        for iteration in range(self.corrections):
            blocks = equations.blocks or problem.blocks(theta)
            correction = system.solve(transposed_product(blocks, residuals) + system.regularization(step))
            corrected = (trial - correction).astype(theta.dtype)
            residuals = problem.residuals(corrected)
            corrected_loss = _sum_of_squares(residuals)
            worth_another = corrected_loss < _STALLED_FRACTION * loss
            if iteration == 0 or corrected_loss < loss:
                trial = corrected
                step = step - correction
                loss = corrected_loss
            if not worth_another:
                break
        return trial, loss

    def _scale_damping(self, factor: float) -> None:
        self.damping = float(np.clip(self.damping * factor, _MIN_DAMPING, _MAX_DAMPING))

    def _accumulate(
        self, theta: np.ndarray, problem: LeastSquares, grouping: Grouping, meanwhile: Callable[[], object]
    ) -> _NormalEquations:
        """Sum the normal equations over the blocks of the Jacobian.

        Other cores compute the products of each block, and `meanwhile` is called once all have been handed out.
        """
        least_damping = _linear_damping(self.damping) if len(grouping.linear) else self.damping
        dtype = np.float32 if least_damping > _FLOAT32_FACTORS_ABOVE else np.float64
        matrix = BlockMatrix.zeros(grouping.widths, dtype)
        gradient = np.zeros(len(theta))
        loss = 0.0
        jacobian_bytes = 0
        kept: list[Rows] = []
        products = partial(_products, damping=least_damping)
        for block_matrix, block_gradient, block in parallel.ordered(products, problem.blocks(theta), meanwhile):
            matrix.add(block_matrix)
            del block_matrix  # It is as large as the sum, so it is freed before the next one is made.
            gradient += block_gradient
            jacobian, residuals = block
            loss += _sum_of_squares(residuals)
            jacobian_bytes += jacobian.nbytes
            if jacobian_bytes <= _KEPT_BYTES:
                kept.append(block)
            else:
                kept.clear()
        return _NormalEquations(matrix, gradient, loss, kept)


def _products(block: Rows, damping: float) -> tuple[Blocks, np.ndarray, Rows]:
    """Return JᵀJ and Jᵀr of one block, in the cheapest float type that is accurate enough, and the block."""
    jacobian, residuals = block
    float32_suffices = damping > _FLOAT32_PRODUCTS_ABOVE
    if isinstance(jacobian, SparseRows):
        return jacobian.gram_matrix(np.float32 if float32_suffices else np.float64), residuals @ jacobian, block
    float32_suffices = float32_suffices or _has_large_residuals((jacobian, residuals))
    jacobian = jacobian.astype(np.float32 if float32_suffices else np.float64, copy=False)
    return {(0, 0): jacobian.T @ jacobian}, residuals @ jacobian, block


def _linear_damping(damping: float) -> float:
    """Return the damping of the linear parameters, given that of the others."""
    return float(np.clip(_LINEAR_DAMPING, _LEAST_LINEAR_SHARE * damping, damping))


def _scaling(diagonal: np.ndarray, isotropic: bool, unknowns: int) -> np.ndarray:
    """Return the diagonal of the positive matrix D, from that of JᵀJ. See `GaussNewton.step` for the arguments."""
    weights = slice(len(diagonal) - unknowns)
    mean = diagonal[weights].mean()
    scaling = diagonal + _MEAN_SHARE * mean
    if isotropic:
        scaling[weights] = mean
    positive: np.ndarray = scaling + np.finfo(diagonal.dtype).tiny
    return positive


def _has_large_residuals(block: DenseRows) -> bool:
    """Tell whether a block's residuals are so large that float32's rounding of its JᵀJ is harmless at any damping."""
    jacobian, residuals = block
    entries = jacobian.ravel("K")
    trace = entries @ entries
    return bool(trace < _FLOAT32_RATIO * jacobian.shape[1] * (residuals @ residuals))


def _sum_of_squares(residuals: np.ndarray) -> float:
    return float(np.square(residuals, dtype=float).sum())


def _squares(batch: Residuals | None, theta: np.ndarray) -> np.ndarray:
    """Return the squared residuals of a batch in float64, or none if there is no batch."""
    if batch is None:
        return np.zeros(0)
    squares: np.ndarray = np.square(batch.residuals(theta), dtype=float)
    return squares


def _cauchy_loss(squares: np.ndarray, loss: float) -> float:
    """Return Cauchy's robust loss c·Σ log(1 + r²/c) of squared residuals r², where c is a small share of `loss`.

    With it, one point in a thin layer does not outweigh the rest of its batch.
    """
    scale = _OUTLIER_SHARE * loss + np.finfo(np.float32).tiny
    return float(scale * np.sum(np.log1p(squares / scale)))
