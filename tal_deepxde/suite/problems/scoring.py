"""The errors of a prediction on a benchmark's test grid."""

from collections.abc import Callable
from copy import copy
from functools import cache

import numpy as np

from ...errors import SetupError
from ..benchmark import Problem as Benchmark
from .viscous import worst_mean_error

_CURVE_TIMES = 64  # about how many of the grid's times a point on a curve of progress is scored at
_SHIFT = 1e-10  # how far to each side of a node a one-sided limit is taken, relative to the axis' length
_JUMP = 1e-3  # A node is on a discontinuity if its two limits differ by more than this share of the range.


def _one_sided_limits(problem: Benchmark, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exact solution just below and just above the points, along every axis of space at once."""
    if problem.tolerance or problem.inverse:  # These have a viscous solution, which is continuous.
        values = problem.exact(points)
        return values, values
    space_axes = problem.axes[:-1]
    shift = np.zeros(points.shape[-1])
    shift[: len(space_axes)] = [_SHIFT * np.ptp(axis) for axis in space_axes]
    return problem.exact(points - shift), problem.exact(points + shift)


class Reference:
    """A benchmark's exact solution on its test grid, and the errors of a prediction against it.

    Attributes:
        values: (*grid, outputs), with the mean of both sides on a discontinuity, and zero outside the geometry.
        columns: The number of a point's coordinates.
        times: The values of the last coordinate.
        inside: A mask (*grid) that is false outside the geometry.
        defined: The same, and also false at nodes exactly on a discontinuity, where there is no value.
        range: Each output's largest value less its smallest.

    Raises:
        SetupError: If the benchmark's `exact` returns the wrong shape, infinities, or nothing but NaN.
    """

    def __init__(self, problem: Benchmark) -> None:
        points = problem.points
        left, right = _one_sided_limits(problem, points)
        if left.shape != (*points.shape[:-1], len(problem.variables)):
            raise SetupError(
                f"exact returns shape {left.shape} for points of shape {points.shape}. Its last axis must have "
                f"one entry for each of variables={tuple(problem.variables)}."
            )
        outside = np.isnan(left).any(axis=-1)
        if np.isinf(left).any() or outside.all():
            raise SetupError("exact is infinite on the test grid, or NaN on all of it. Move the axes off such points.")

        self.problem = problem
        self.columns: int = points.shape[-1]
        self.times: np.ndarray = np.unique(points[..., -1])
        self.inside: np.ndarray = np.asarray(~outside)
        self.values: np.ndarray = np.nan_to_num((left + right) / 2)
        self.range: np.ndarray = np.ptp(self.values[self.inside], axis=0)
        continuous = np.abs(left - right) <= _JUMP * self.range
        self.defined: np.ndarray = continuous.all(axis=-1)

    def on_grid(self, prediction: np.ndarray) -> np.ndarray:
        """A method's prediction in the shape of `values`. That of a steady problem may lack the axis of time.

        Raises:
            ValueError: If it has any other shape.
        """
        prediction = np.asarray(prediction)
        if self.problem.steady and prediction.ndim == self.values.ndim - 1:
            prediction = prediction[..., None, :]
        if prediction.shape != self.values.shape:
            raise ValueError(f"The prediction has shape {prediction.shape}. Return {self.values.shape}.")
        return prediction

    def headline(self, prediction: np.ndarray) -> dict[str, float]:
        """The error by which a run is judged, for each output by name.

        If the benchmark has a tolerance, it is `worst_mean_error`. Otherwise it is the paper's relative L2 error,
        without the nodes on a discontinuity.
        """
        prediction = self.on_grid(prediction)
        if not self.problem.tolerance:
            return self._relative_error(prediction, self.defined, norm=2)
        in_space = self.inside[..., 0]
        predicted_by_time = prediction[in_space].swapaxes(0, 1)
        exact_by_time = self.values[in_space].swapaxes(0, 1)
        return self._by_name(worst_mean_error(predicted_by_time, exact_by_time, self.problem.floating))

    def at_some_times(self, predict: Callable[[np.ndarray], np.ndarray]) -> dict[str, float]:
        """The headline error on a few dozen of the grid's times, which is enough for a curve of progress.

        Args:
            predict: Takes points (..., columns) to a solution's values (..., outputs).
        """
        time_steps = len(self.problem.axes[-1]) - 1
        stride = max(time_steps // _CURVE_TIMES, 1)
        thinned = copy(self)
        thinned.values = self.values[..., ::stride, :]
        thinned.inside = self.inside[..., ::stride]
        thinned.defined = self.defined[..., ::stride]
        return thinned.headline(predict(self.problem.points[..., ::stride, :]))

    def metrics(self, prediction: np.ndarray) -> dict[str, dict[str, float]]:
        """The figures that are recorded beside the headline error, each for every output by name.

        Returns:
            "determined": the relative L2 error where observations determine the solution, if that is not everywhere.
            "all_nodes": the relative L2 error, with the nodes on a discontinuity.
            "all_outputs": the same over all outputs together, under the one name "all".
            "l1": the relative L1 error, without them.
            "as_published": the relative L2 error against the benchmark's `published_reference`, if any, without them.
            "conservation": the largest error over time in a conserved quantity's total, relative to that quantity's
                largest L1 norm.
            "overshoot": how far the prediction leaves the exact range, relative to that range.
        """
        metrics = {}
        inverse = self.problem.inverse
        if inverse is not None and inverse.determined is not None:
            metrics["determined"] = self._relative_error(prediction, inverse.determined(), norm=2)
        metrics["all_nodes"] = self._relative_error(prediction, self.inside, norm=2)
        errors = (prediction - self.values)[self.inside]
        metrics["all_outputs"] = {"all": float(np.linalg.norm(errors) / np.linalg.norm(self.values[self.inside]))}
        metrics["l1"] = self._relative_error(prediction, self.defined, norm=1)
        if self.problem.published_reference is not None:
            as_published = copy(self)
            as_published.values = self.problem.published_reference()
            metrics["as_published"] = as_published._relative_error(prediction, self.defined, norm=2)
        metrics["conservation"] = self._conservation_defect(prediction)
        metrics["overshoot"] = self._overshoot(prediction)
        return metrics

    def _by_name(self, values: np.ndarray) -> dict[str, float]:
        return {name: float(value) for name, value in zip(self.problem.variables, values, strict=True)}

    def _relative_error(self, prediction: np.ndarray, nodes: np.ndarray, norm: int) -> dict[str, float]:
        """‖prediction − exact‖ / ‖exact‖ over the nodes that a mask selects."""
        exact = self.values[nodes]
        error_norms = np.linalg.norm(prediction[nodes] - exact, norm, axis=0)
        return self._by_name(error_norms / np.linalg.norm(exact, norm, axis=0))

    def _conservation_defect(self, prediction: np.ndarray) -> dict[str, float]:
        space_axes = tuple(range(prediction.ndim - 2))
        exact = self.problem.conserved(self.values)
        errors = (self.problem.conserved(prediction) - exact) * self.defined[..., None]
        largest_defect = np.abs(errors.sum(axis=space_axes)).max(axis=0)
        largest_norm = np.abs(exact).sum(axis=space_axes).max(axis=0)
        return self._by_name(largest_defect / largest_norm)

    def _overshoot(self, prediction: np.ndarray) -> dict[str, float]:
        predicted = prediction[self.inside]
        exact = self.values[self.inside]
        above = predicted.max(axis=0) - exact.max(axis=0)
        below = exact.min(axis=0) - predicted.min(axis=0)
        beyond = np.maximum(above, below)
        return self._by_name(np.maximum(beyond, 0) / self.range)


@cache
def reference(problem: Benchmark) -> Reference:
    """A benchmark's `Reference`, which is computed once in a process."""
    return Reference(problem)
