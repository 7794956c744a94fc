"""The classical way to find coefficients: finite volumes inside a least-squares fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import least_squares

from .volumes import Law, finite_volumes

_STEP = 1e-5  # of the differences, relative to a parameter's size
_TIMES = 201


@dataclass(frozen=True)
class Readings:
    points: np.ndarray
    output: int
    values: np.ndarray
    noise: float


def fit_by_volumes(
    model: Callable[[np.ndarray, np.ndarray], tuple[Law, Any, np.ndarray]],
    start: np.ndarray,
    readings: Sequence[Readings],
    axes: Sequence[np.ndarray],
    cells: int,
    bounds: tuple[Any, Any] = (-np.inf, np.inf),
) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """The fitted solution on a grid (x, t, outputs), and each parameter with its standard error.

    `model` takes parameters (count, batch) and the cells' centres to the law, the viscosity and the initial fields.
    A fit on a quarter of the cells comes first. All differences of one Jacobian are marched together.
    """
    low, high = (round(float(end), 1) for end in axes[0][[0, -1]])
    times = np.linspace(0, axes[1][-1], _TIMES)

    def solution(parameters: np.ndarray, count: int) -> RegularGridInterpolator:
        x = low + (np.arange(count) + 0.5) * (high - low) / count
        law, viscosity, fields = model(parameters, x)
        states = finite_volumes(law, fields, 1, x[1] - x[0], viscosity, times)
        return RegularGridInterpolator((x, times), states.transpose(1, 3, 0, 2), bounds_error=False, fill_value=None)

    def misfits(parameters: np.ndarray, count: int) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                at = solution(parameters, count)
        except FloatingPointError:  # The fit then takes a shorter step.
            return np.full((sum(len(own.values) for own in readings), parameters.shape[1]), np.inf)
        return np.vstack([(at(own.points)[:, own.output] - own.values[:, None]) / (own.noise or 1) for own in readings])

    def jacobian(parameters: np.ndarray, count: int) -> np.ndarray:
        steps = _STEP * np.maximum(np.abs(parameters), 1)
        both = misfits(parameters[:, None] + np.column_stack([0 * steps, np.diag(steps)]), count)
        return (both[:, 1:] - both[:, :1]) / steps

    for count in (cells // 4, cells):
        scale = np.maximum(np.abs(start), 1)
        fit = least_squares(
            lambda p, n: misfits(p[:, None], n)[:, 0],
            start,
            jacobian,
            bounds,
            x_scale=scale,
            ftol=1e-4,
            max_nfev=40,
            args=(count,),
        )
        start = fit.x
    variance = 2 * fit.cost / (len(fit.fun) - len(start))
    errors = np.sqrt(variance * np.diag(np.linalg.pinv(fit.jac.T @ fit.jac, hermitian=True)))
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return solution(start[:, None], cells)(nodes)[..., 0], list(zip(start.tolist(), errors.tolist(), strict=True))
