"""Levenberg-Marquardt on a least-squares problem whose Jacobian arrives in blocks."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve, get_blas_funcs
from threadpoolctl import ThreadpoolController

from ..errors import SetupError, require_positive

MAX_PARAMETERS = 15_000
_KEPT_BYTES = 2**28  # a Jacobian above this size is computed twice instead of being kept
_TRIALS = 4
_OUTLIER = 0.01  # a control row above this share of the loss counts only by its logarithm
_DAMPING_RANGE = 1e-14, 1e6
_SINGLE_PRECISION = 2e-5  # float32 is twice as fast, and enough while the damping is above this


class LeastSquares(Protocol):
    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """The vector r whose squares sum to the loss."""

    def blocks(self, theta: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Consecutive rows of ∂r/∂θ and of r."""


def check_parameters(count: int) -> None:
    if count > MAX_PARAMETERS:
        raise SetupError(
            f"Gauss-Newton takes at most {MAX_PARAMETERS:,} parameters, and this model has {count:,}. "
            "Use a smaller network, or tal.SOAP."
        )


@cache
def _numpys_own_blas() -> ThreadpoolController:
    """NumPy's wheel and SciPy's each bring a BLAS. With both threaded, their idle threads halve the speed."""
    loaded = ThreadpoolController().select(user_api="blas")
    paths = [info["filepath"] for info in loaded.info()]
    return loaded.select(filepath=[path for path in paths if len(paths) > 1 and "numpy" in Path(path).parts[-2]])


class GaussNewton:
    """Damped Gauss-Newton steps with geodesic acceleration, for `tal.Model.compile`.

    A step solves (JᵀJ + λD) δ = −Jᵀr, where D is diag(JᵀJ) plus a share of its mean and λ adapts.
    Memory grows with the square of the parameters, of which there may be 15,000, and not with
    the points.

    Args:
        damping: The first λ.
    """

    def __init__(self, damping: float = 1e-2) -> None:
        require_positive("damping", damping)
        self.initial_damping = self.damping = damping

    def __repr__(self) -> str:
        # A plain dde.Model prints this in its own error message.
        return "GaussNewton (which needs tal.Model in place of dde.Model)"

    def step(
        self, theta: np.ndarray, problem: LeastSquares, control: LeastSquares | None = None, isotropic: bool = False
    ) -> np.ndarray:
        """The next parameters, or the same ones if no trial lowered the loss.

        A step is judged on `problem` plus `control`, a batch that it was not fitted to.
        With `isotropic`, D is the same for every parameter.
        A loss or a Jacobian that is not finite gives NaN parameters.
        """
        check_parameters(len(theta))
        with _numpys_own_blas().limit(limits=1):
            return self._step(theta, problem, control, isotropic)

    def _step(
        self, theta: np.ndarray, problem: LeastSquares, control: LeastSquares | None, isotropic: bool
    ) -> np.ndarray:
        normal, gradient, loss, kept = self._accumulate(theta, problem)
        if not np.isfinite(loss + np.trace(normal)):
            return np.full_like(theta, np.nan)
        diagonal = np.diag(normal).copy()
        metric = diagonal.mean() if isotropic else diagonal + 0.1 * diagonal.mean()
        metric = metric + np.finfo(normal.dtype).tiny
        before, first = loss + _robust_loss(control, theta, loss), self.damping
        needed = first  # by `problem` alone
        for _ in range(_TRIALS):
            np.fill_diagonal(normal, diagonal + self.damping * metric)
            try:
                factor = cho_factor(normal, lower=True, check_finite=False)
            except np.linalg.LinAlgError:
                needed = self._adapt(4)
                continue
            velocity = -cho_solve(factor, gradient.astype(normal.dtype), check_finite=False)
            trial = (theta + velocity).astype(theta.dtype)
            # The residual's curvature along the step (Transtrum and Sethna, arXiv:1201.5885).
            bent = _pull_back(kept or problem.blocks(theta), problem.residuals(trial))
            bent += self.damping * metric * velocity
            trial -= cho_solve(factor, bent.astype(normal.dtype), check_finite=False)
            own = float(np.sum(np.square(problem.residuals(trial), dtype=float)))
            if own + _robust_loss(control, trial, loss) < before:
                # Chance makes `control` refuse steps of any length. If the damping kept what those
                # refusals add, it would climb until training stalls.
                self.damping = min(self._adapt(0.5), max(needed / 2, 2 * first))
                return trial
            self._adapt(4)
            if not own < loss:
                needed = self.damping
        self.damping = max(needed / 2, first)
        return theta

    def _adapt(self, factor: float) -> float:
        self.damping = float(np.clip(self.damping * factor, *_DAMPING_RANGE))
        return self.damping

    def _accumulate(
        self, theta: np.ndarray, problem: LeastSquares
    ) -> tuple[np.ndarray, np.ndarray, float, list[tuple[np.ndarray, np.ndarray]]]:
        """The lower triangle of JᵀJ, Jᵀr, rᵀr, and the blocks if they are few enough to keep."""
        dtype = np.float32 if self.damping > _SINGLE_PRECISION else np.float64
        normal = np.zeros((len(theta),) * 2, dtype, order="F")
        syrk = get_blas_funcs("syrk", [normal])
        gradient, loss, size = np.zeros(len(theta)), 0.0, 0
        kept: list[tuple[np.ndarray, np.ndarray]] = []
        for jacobian, residual in problem.blocks(theta):
            normal = syrk(1.0, jacobian.astype(dtype, copy=False).T, 1.0, normal, lower=1, overwrite_c=1)
            gradient += residual @ jacobian
            loss += float(np.sum(np.square(residual, dtype=float)))
            size += jacobian.nbytes
            kept = [*kept, (jacobian, residual)] if size <= _KEPT_BYTES else []
        return normal, gradient, loss, kept


def _robust_loss(control: LeastSquares | None, theta: np.ndarray, loss: float) -> float:
    """Cauchy's loss, so that one point in a thin layer does not outvote the rest of its batch."""
    if control is None:
        return 0.0
    knee = _OUTLIER * loss + np.finfo(np.float32).tiny
    return float(knee * np.sum(np.log1p(np.square(control.residuals(theta), dtype=float) / knee)))


def _pull_back(blocks: Iterator[tuple[np.ndarray, np.ndarray]] | list, rows: np.ndarray) -> np.ndarray:
    """Jᵀ·rows."""
    result, start = 0.0, 0
    for jacobian, _ in blocks:
        result = result + (rows[start : start + len(jacobian)] @ jacobian).astype(float)
        start += len(jacobian)
    return np.asarray(result)
