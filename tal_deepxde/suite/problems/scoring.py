"""How errors are measured."""

from collections.abc import Callable
from copy import copy
from functools import cache

import numpy as np

from ...errors import SetupError
from ..benchmark import Problem
from .viscous import worst_mean_error

_SOME_TIMES = 64


class Reference:
    """A problem's exact solution on its test grid.

    Attributes:
        values: (*grid, outputs), with the mean of both sides on a discontinuity.
        columns: The number of a point's coordinates.
        times: The values of the last one.
        inside: (*grid): false outside the shape.
        defined: The same, and false at nodes exactly on a discontinuity, where there is no value.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        points = problem.points
        self.columns = points.shape[-1]
        self.times = np.unique(points[..., -1])
        if problem.tolerance or problem.inverse:  # a viscous solution
            left = right = problem.exact(points)
        else:
            nudge = np.zeros(points.shape[-1])
            nudge[: len(problem.axes) - 1] = [1e-10 * np.ptp(axis) for axis in problem.axes[:-1]]
            left = problem.exact(points - nudge)
            right = problem.exact(points + nudge)
        if left.shape != (*points.shape[:-1], len(problem.variables)):
            raise SetupError(
                f"exact returns shape {left.shape} for points of shape {points.shape}. Its last axis must have "
                f"one entry for each of variables={tuple(problem.variables)}."
            )
        if np.isinf(left).any() or np.isnan(left).any(axis=-1).all():
            raise SetupError("exact is infinite on the test grid, or NaN on all of it. Move the axes off such points.")
        self.inside = ~np.isnan(left).any(axis=-1)
        self.values = np.nan_to_num((left + right) / 2)
        self.range = np.ptp(self.values[self.inside], axis=0)
        self.defined = (np.abs(left - right) <= 1e-3 * self.range).all(axis=-1)

    def _named(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.problem.variables, map(float, values), strict=True))

    def _relative(self, prediction: np.ndarray, nodes: np.ndarray, norm: int) -> dict[str, float]:
        exact = self.values[nodes]
        return self._named(np.linalg.norm(prediction[nodes] - exact, norm, 0) / np.linalg.norm(exact, norm, 0))

    def on_grid(self, prediction: np.ndarray) -> np.ndarray:
        """A method's prediction in the shape of `values`. A steady one may lack the axis of time."""
        prediction = np.asarray(prediction)
        if self.problem.steady and prediction.ndim == self.values.ndim - 1:
            prediction = prediction[..., None, :]
        if prediction.shape != self.values.shape:
            raise ValueError(f"The prediction has shape {prediction.shape}. Return {self.values.shape}.")
        return prediction

    def headline(self, prediction: np.ndarray) -> dict[str, float]:
        """The paper's relative L2 error, without the nodes on a discontinuity; or that of the problem's tolerance."""
        prediction = self.on_grid(prediction)
        if self.problem.tolerance:
            ours, exact = (a[self.inside[..., 0]].swapaxes(0, 1) for a in (prediction, self.values))
            return self._named(worst_mean_error(ours, exact, self.problem.floating))
        return self._relative(prediction, self.defined, 2)

    def at_some_times(self, predict: Callable[[np.ndarray], np.ndarray]) -> dict[str, float]:
        """The headline on a few dozen of the grid's times, which is enough for a curve of progress."""
        times, part = slice(None, None, max((len(self.problem.axes[-1]) - 1) // _SOME_TIMES, 1)), copy(self)
        part.values, part.inside = self.values[..., times, :], self.inside[..., times]
        part.defined = self.defined[..., times]
        return part.headline(predict(self.problem.points[..., times, :]))

    def metrics(self, prediction: np.ndarray) -> dict[str, dict[str, float]]:
        """The figures recorded beside the headline.

        The conservation defect is the largest error over time in a conserved quantity's total,
        relative to its largest L1 norm. The overshoot is how far the prediction leaves the
        exact range, relative to that range.
        """
        space = tuple(range(prediction.ndim - 2))
        exact = self.problem.conserved(self.values)
        drift = ((self.problem.conserved(prediction) - exact) * self.defined[..., None]).sum(axis=space)
        ours, theirs = prediction[self.inside], self.values[self.inside]
        beyond = np.maximum(ours.max(axis=0) - theirs.max(axis=0), theirs.min(axis=0) - ours.min(axis=0))
        determined = self.problem.inverse and self.problem.inverse.determined
        seen = {"determined": self._relative(prediction, determined(), 2)} if determined else {}
        return seen | {
            "all_nodes": self._relative(prediction, self.inside, 2),
            "l1": self._relative(prediction, self.defined, 1),
            "conservation": self._named(np.abs(drift).max(axis=0) / np.abs(exact).sum(axis=space).max(axis=0)),
            "overshoot": self._named(np.maximum(beyond, 0) / self.range),
        }


@cache
def reference(problem: Problem) -> Reference:
    return Reference(problem)
