"""Levenberg-Marquardt on a least-squares problem whose Jacobian arrives in blocks."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import cache
from typing import Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .. import parallel
from ..errors import SetupError, require_count, require_positive
from .memory import Memory

Rows = tuple[np.ndarray, np.ndarray]  # of the Jacobian, and of the residuals

MAX_PARAMETERS = 15_000
_KEPT_BYTES = 2**28  # a Jacobian above this size is computed twice instead of being kept
_SHARED_PARAMETERS = 2500  # above this, a JᵀJ for each block under way takes too much memory, and BLAS threads well
_LEAST_ROWS = 512  # smaller blocks are joined
_TRIALS = 4
_SETTLED = 0.9  # A correction that leaves more of the loss is the last.
_OUTLIER = 0.01  # a control row above this share of the loss counts only by its logarithm
_DAMPING_RANGE = 1e-14, 1e6
# float32 is twice as fast. It is enough while the damping is above these, for each block's JᵀJ, and for
# their sum and its factors. Lower, its rounding refuses steps, and the damping never gets down to float64.
_SINGLE_PRODUCTS, _SINGLE_FACTORS = 6e-6, 2e-5
_ROUGH = 2e4  # a block's mean of diag(JᵀJ) over its loss, up to which its rounding is under 1% of that loss


class Residuals(Protocol):
    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """The vector r whose squares sum to the loss."""


class LeastSquares(Residuals, Protocol):
    def blocks(self, theta: np.ndarray) -> Iterator[Rows]:
        """Consecutive rows of ∂r/∂θ and of r."""


def check_parameters(count: int) -> None:
    if count > MAX_PARAMETERS:
        raise SetupError(
            f"Gauss-Newton takes at most {MAX_PARAMETERS:,} parameters, and this model has {count:,}. "
            "Use a smaller network, or tal.SOAP."
        )


class GaussNewton:
    """Damped Gauss-Newton steps with geodesic acceleration, for `tal.Model.compile`.

    A step solves (JᵀJ + λD) δ = −Jᵀr, where D is diag(JᵀJ) plus a share of its mean and λ adapts.
    Memory grows with the square of the parameters, of which there may be 15,000, and not with
    the points.

    Args:
        damping: The first λ.
        corrections: How often a step may be corrected for the residuals' curvature. A correction is cheap, as it
            uses the step's factors again. Several allow far longer steps once the loss is small.
    """

    def __init__(self, damping: float = 1e-2, corrections: int = 1) -> None:
        require_positive("damping", damping)
        require_count("corrections", corrections, 1, 100)
        self.corrections = corrections
        self.initial_damping = self.damping = damping
        self.loss, self.memory = np.inf, Memory()  # The loss is that before the last step.

    def __repr__(self) -> str:
        # A plain dde.Model prints this in its own error message.
        return "GaussNewton (which needs tal.Model in place of dde.Model)"

    def state_dict(self) -> dict[str, float]:
        """As PyTorch's optimizers have it, for DeepXDE's `save` and `restore`."""
        return {"damping": self.damping}

    def load_state_dict(self, state: dict[str, float]) -> None:
        self.damping = state.get("damping", self.initial_damping)

    def step(
        self,
        theta: np.ndarray,
        problem: LeastSquares,
        control: Residuals | None = None,
        isotropic: bool = False,
        unknowns: int = 0,
    ) -> np.ndarray:
        """The next parameters, or the same ones if no trial lowered the loss.

        A step is judged on `problem` plus `control`, a batch that it was not fitted to.
        With `isotropic`, D is the same for every weight. The last `unknowns` parameters are no weights: each has
        its own entry of D, and none counts in the mean.
        A loss or a Jacobian that is not finite gives NaN parameters.
        """
        check_parameters(len(theta))
        with parallel.shared_cores() if len(theta) <= _SHARED_PARAMETERS else nullcontext():
            return self._step(theta, problem, control, isotropic, unknowns)

    def _step(
        self, theta: np.ndarray, problem: LeastSquares, control: Residuals | None, isotropic: bool, unknowns: int
    ) -> np.ndarray:
        checked = cache(lambda: _squares(control, theta))
        normal, gradient, loss, kept = self._accumulate(theta, problem, meanwhile=checked)
        self.loss = loss
        if not np.isfinite(loss + np.trace(normal)):
            return np.full_like(theta, np.nan)
        if (recalled := self.memory.recalled(normal)) is not None:
            normal += recalled
        diagonal = np.diag(normal).copy()
        weights = slice(len(theta) - unknowns)
        metric = diagonal + 0.1 * diagonal[weights].mean()
        if isotropic:
            metric[weights] = diagonal[weights].mean()
        metric = metric + np.finfo(normal.dtype).tiny

        def restraint(step: np.ndarray) -> np.ndarray:
            damped = self.damping * metric * step
            return damped if recalled is None else damped + recalled @ step.astype(recalled.dtype)

        before, first = loss + _robust_loss(checked(), loss), self.damping
        needed = first  # by `problem` alone
        for _ in range(_TRIALS):
            np.fill_diagonal(normal, diagonal + self.damping * metric)
            try:
                factor = cho_factor(normal.T, lower=True, check_finite=False)
            except np.linalg.LinAlgError:
                needed = self._adapt(4)
                continue
            trial, own = self._trial(theta, problem, kept, factor, gradient, restraint)
            if own + _robust_loss(_squares(control, trial), loss) < before:
                # Chance makes `control` refuse steps of any length. If the damping kept what those
                # refusals add, it would climb until training stalls.
                self.damping = min(self._adapt(0.5), max(needed / 2, 2 * first))
                return trial
            self._adapt(4)
            if not own < loss:
                needed = self.damping
        self.damping = max(needed / 2, first)
        return theta

    def _trial(
        self,
        theta: np.ndarray,
        problem: LeastSquares,
        kept: list[Rows],
        factor: tuple[np.ndarray, bool],
        gradient: np.ndarray,
        restraint: Callable[[np.ndarray], np.ndarray],
    ) -> tuple[np.ndarray, float]:
        """The end of a step, and its loss.

        The corrections solve Jᵀr(θ + δ) + restraint(δ) = 0 with the J of θ. The first is the geodesic acceleration of
        Transtrum and Sethna (arXiv:1201.5885).
        """

        def solve(vector: np.ndarray) -> np.ndarray:
            return np.asarray(cho_solve(factor, vector.astype(factor[0].dtype), check_finite=False))

        step = -solve(gradient)
        trial, loss = (theta + step).astype(theta.dtype), np.inf
        rows = problem.residuals(trial)
        for count in range(self.corrections):
            change = solve(_pull_back(kept or problem.blocks(theta), rows) + restraint(step))
            rows = problem.residuals(corrected := (trial - change).astype(theta.dtype))
            before, after = loss, float(np.square(rows, dtype=float).sum())
            if after < before or not count:
                trial, step, loss = corrected, step - change, after
            if not after < _SETTLED * before:
                break
        return trial, loss

    def _adapt(self, factor: float) -> float:
        self.damping = float(np.clip(self.damping * factor, *_DAMPING_RANGE))
        return self.damping

    def _accumulate(
        self, theta: np.ndarray, problem: LeastSquares, meanwhile: Callable[[], object]
    ) -> tuple[np.ndarray, np.ndarray, float, list[Rows]]:
        """JᵀJ, Jᵀr, rᵀr, and the blocks if they are few enough to keep. Other cores take the products."""
        dtype = np.float32 if self.damping > _SINGLE_FACTORS else np.float64

        def products(block: Rows) -> tuple[np.ndarray, np.ndarray, Rows]:
            single = self.damping > _SINGLE_PRODUCTS or _is_rough(block)
            jacobian: np.ndarray = block[0].astype(np.float32 if single else np.float64, copy=False)
            return jacobian.T @ jacobian, block[1] @ jacobian, block

        normal, gradient, loss, size = np.zeros((len(theta),) * 2, dtype), np.zeros(len(theta)), 0.0, 0
        kept: list[Rows] = []
        for square, pulled, block in parallel.ordered(products, _joined(problem.blocks(theta)), meanwhile):
            normal += square
            del square
            gradient += pulled
            loss += float(np.sum(np.square(block[1], dtype=float)))
            size += block[0].nbytes
            kept = [*kept, block] if size <= _KEPT_BYTES else []
        return normal, gradient, loss, kept


def _is_rough(block: Rows) -> bool:
    """Whether its residuals are so large that float32's rounding of JᵀJ is small beside them, at any damping."""
    jacobian, rows = block
    entries = jacobian.ravel("K")
    return bool(entries @ entries < _ROUGH * jacobian.shape[1] * (rows @ rows))


def _joined(blocks: Iterable[Rows]) -> Iterator[Rows]:
    """The same rows in the same order, with runs of small blocks made one."""
    small: list[Rows] = []

    def flush() -> Iterator[Rows]:
        if small:
            yield np.hstack([jacobian.T for jacobian, _ in small]).T, np.concatenate([rows for _, rows in small])
            small.clear()

    for block in blocks:
        if len(block[1]) < _LEAST_ROWS:
            small.append(block)
            if sum(len(rows) for _, rows in small) >= 2 * _LEAST_ROWS:
                yield from flush()
        else:
            yield from flush()
            yield block
    yield from flush()


def _squares(problem: Residuals | None, theta: np.ndarray) -> np.ndarray:
    return np.zeros(0) if problem is None else np.square(problem.residuals(theta), dtype=float)


def _robust_loss(squares: np.ndarray, loss: float) -> float:
    """Cauchy's loss, so that one point in a thin layer does not outvote the rest of its batch."""
    knee = _OUTLIER * loss + np.finfo(np.float32).tiny
    return float(knee * np.sum(np.log1p(squares / knee)))


def _pull_back(blocks: Iterable[Rows], rows: np.ndarray) -> np.ndarray:
    """Jᵀ·rows."""
    result, start = 0.0, 0
    for jacobian, _ in blocks:
        result = result + (rows[start : start + len(jacobian)] @ jacobian).astype(float)
        start += len(jacobian)
    return np.asarray(result)
