"""What a user asks for, and what they get."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..backend import dde
from ..backend.types import UserFunction
from ..errors import SetupError, require_count, require_positive

_MOST_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class Quantity:
    """A number that is computed from the solution: an integral of a function of it, or its values at some points.

    With neither `on_boundary` nor `points`, it is the integral over the whole domain in space.

    Args:
        func: `func(x, y, X)`, as in `dde.icbc.OperatorBC`: x and y are the points and the outputs as tensors, which
            `dde.grad` can differentiate, and X holds the points as an array. It returns a row for each point.
        on_boundary: `on_boundary(x, on)` selects the part of the boundary over which `func` is integrated.
        points: Where `func` is evaluated, one to a row. They have the columns of space, or else all columns.
        tolerance: The largest absolute error that `solve` may leave in it.
        weights: One for each of the `points`. The quantity is then the weighted sum of the values there, so that
            `[1, -1]` gives a difference.

    Example:
        The momentum in the domain, and the velocity at one place:

        >>> momentum = tal.Quantity(lambda x, u, X: u, tolerance=1e-2)
        >>> probe = tal.Quantity(lambda x, u, X: u, points=[[0.5]])
        >>> probe.points.shape
        (1, 1)
    """

    func: UserFunction
    on_boundary: Callable[[np.ndarray, bool], bool] | None = None
    points: ArrayLike | None = None
    tolerance: float | None = None
    weights: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not callable(self.func) or dde.utils.get_num_args(self.func) < 3:
            raise SetupError(f"func is {self.func!r}. Give a function of (x, y, X), as for a dde.icbc.OperatorBC.")
        if self.on_boundary is not None and not callable(self.on_boundary):
            raise SetupError(f"on_boundary is {self.on_boundary!r}. Give a function of (x, on_boundary).")
        if self.on_boundary is not None and self.points is not None:
            raise SetupError("A Quantity has both on_boundary and points. Make one Quantity for each.")
        if self.tolerance is not None:
            require_positive("A Quantity's tolerance", self.tolerance)
        if self.points is not None:
            object.__setattr__(self, "points", _as_rows(self.points))
        if self.weights is not None:
            object.__setattr__(self, "weights", _as_weights(self.weights, self.points))


def _as_weights(weights: ArrayLike, points: ArrayLike | None) -> np.ndarray:
    if points is None:
        raise SetupError("A Quantity has weights but no points. Give the points, or put the weight into func.")
    count = np.shape(points)[0]
    fault = SetupError(f"weights is {weights!r}. Give a finite number for each of the {count} points.")
    try:
        row = np.array(weights, float)
    except (TypeError, ValueError) as error:
        raise fault from error
    if row.shape != (count,) or not np.isfinite(row).all():
        raise fault
    return row


def _as_rows(points: ArrayLike) -> np.ndarray:
    remedy = "Give finite numbers, with a row for each point, as in [[0.0, 0.01]]."
    try:
        rows = np.array(points, float)
    except (TypeError, ValueError) as error:
        raise SetupError(f"points is {points!r}. {remedy}") from error
    if rows.ndim != 2 or not np.isfinite(rows).all():
        raise SetupError(f"points is {points!r}. {remedy}")
    require_count("The number of a Quantity's points", len(rows), 1, _MOST_POINTS)
    return rows


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The value of a `Quantity` for the network, and its estimated distance from that for the exact solution.

    Attributes:
        value: Its axes are the times, if several were asked for; the points, if it has any and no weights; and the
            columns of `func`, if that has several.
        error: Of the same shape. It includes the estimate's own uncertainty. None if it could not be estimated.
        reason: Why not, in that case.
    """

    value: np.ndarray
    error: np.ndarray | None
    reason: str = ""

    def __str__(self) -> str:
        value = np.array2string(self.value, precision=6)
        if self.error is None:
            return f"{value}, unchecked: its error is not estimated, as {self.reason}."
        return f"{value} ± {np.array2string(self.error, formatter={'float_kind': '{:.1e}'.format})}"
