"""The classical way to find a PDE's coefficients from observations: finite volumes inside a least-squares fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import least_squares

from ..geometry.points import grid
from .types import NumberOrArray
from .volumes import ConservationLaw, finite_volumes

# The step of the Jacobian's forward differences, relative to a parameter's size, or to one if that is larger.
_RELATIVE_STEP = 1e-5
# The evenly spaced times at which a solution is stored. Between them it is interpolated linearly.
_STORED_TIMES = 201

# Takes a batch of parameter vectors, (parameters, batch), and the centres of the cells, to the conservation law, the
# viscosity and the initial fields, (outputs, cells, batch).
ForwardModel: TypeAlias = Callable[[np.ndarray, np.ndarray], tuple[ConservationLaw, NumberOrArray, np.ndarray]]


@dataclass(frozen=True)
class Observations:
    """Noisy observations of one output.

    Attributes:
        points: Where and when they were made, (n, 2).
        output: The index of the output.
        values: The observed values, (n,).
        noise: The standard deviation of their noise. If it is zero, the residuals are not scaled.
    """

    points: np.ndarray
    output: int
    values: np.ndarray
    noise: float


@dataclass(frozen=True)
class _LeastSquaresProblem:
    """The residuals between the observations and a finite-volume solution on one grid, as functions of parameters."""

    model: ForwardModel
    observations: Sequence[Observations]
    span: tuple[float, float]
    times: np.ndarray
    cells: int

    def solutions(self, batch: np.ndarray) -> RegularGridInterpolator:
        """The solutions for parameter vectors (parameters, batch). It takes points (n, 2) to (n, outputs, batch)."""
        left, right = self.span
        x = left + (np.arange(self.cells) + 0.5) * (right - left) / self.cells
        law, viscosity, initial_fields = self.model(batch, x)
        states = finite_volumes(law, initial_fields, 1, x[1] - x[0], viscosity, self.times)
        table = states.transpose(1, 3, 0, 2)  # (cells, times, outputs, batch)
        return RegularGridInterpolator((x, self.times), table, bounds_error=False, fill_value=None)

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """(solution − observed value)/noise for each observation."""
        return self._batch_residuals(parameters[:, None])[:, 0]

    def jacobian(self, parameters: np.ndarray) -> np.ndarray:
        """The residuals' derivatives, (observations, parameters), by forward differences that are solved together."""
        steps = _RELATIVE_STEP * np.maximum(np.abs(parameters), 1)
        shifts = np.column_stack([np.zeros_like(steps), np.diag(steps)])
        residuals = self._batch_residuals(parameters[:, None] + shifts)
        jacobian: np.ndarray = (residuals[:, 1:] - residuals[:, :1]) / steps
        return jacobian

    def _batch_residuals(self, batch: np.ndarray) -> np.ndarray:
        """The residuals for parameter vectors (parameters, batch), as (observations, batch)."""
        try:
            with np.errstate(all="ignore"):
                solutions = self.solutions(batch)
        except FloatingPointError:
            # Infinite residuals make the optimizer try a shorter step.
            count = sum(len(observed.values) for observed in self.observations)
            return np.full((count, batch.shape[1]), np.inf)

        blocks = []
        for observed in self.observations:
            predicted = solutions(observed.points)[:, observed.output]
            blocks.append((predicted - observed.values[:, None]) / (observed.noise or 1))
        return np.vstack(blocks)


def fit_by_volumes(
    model: ForwardModel,
    start: np.ndarray,
    observed: Sequence[Observations],
    axes: Sequence[np.ndarray],
    cells: int,
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Fit the parameters of a conservation law on an interval to observations, by weighted least squares.

    A fit on a quarter of the cells comes first, and gives the full fit its starting values. The covariance of the
    parameters is s²·(JᵀJ)⁺, where J is the residuals' Jacobian and s² their sum of squares per degree of freedom.

    Args:
        model: The problem as a function of its parameters.
        start: The first guess of the parameters.
        observed: The sets of observations.
        axes: The x and the t at which the fitted solution is wanted. The interval reaches from the first x to the last,
            each rounded to one decimal.
        cells: The number of finite volumes.
        bounds: The lower and the upper bounds on the parameters.

    Returns:
        The fitted solution, (x, t, outputs), and each parameter's value with its standard error.
    """
    span = (round(float(axes[0][0]), 1), round(float(axes[0][-1]), 1))
    times = np.linspace(0, axes[1][-1], _STORED_TIMES)

    parameters = start
    for count in (cells // 4, cells):
        problem = _LeastSquaresProblem(model, observed, span, times, count)
        sizes = np.maximum(np.abs(parameters), 1)
        fit = least_squares(
            problem.residuals, parameters, problem.jacobian, bounds, x_scale=sizes, ftol=1e-4, max_nfev=40
        )
        parameters = fit.x

    residual_variance = 2 * fit.cost / (len(fit.fun) - len(parameters))
    inverse_information = np.linalg.pinv(fit.jac.T @ fit.jac, hermitian=True)
    standard_errors = np.sqrt(residual_variance * np.diag(inverse_information))
    estimates = list(zip(parameters.tolist(), standard_errors.tolist(), strict=True))

    solution = problem.solutions(parameters[:, None])
    return solution(grid(*axes))[..., 0], estimates
