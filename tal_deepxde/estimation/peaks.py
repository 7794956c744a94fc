"""Peaks of an equation's source or coefficients that no sample would meet, found by branch and bound."""

from collections.abc import Sequence

import numpy as np

from ..backend import variables
from ..backend.formulas import Formula, Label
from ..backend.intervals import Bounds, enclosures
from ..problem.problem import Problem

_SAMPLE = 4096  # points that show the usual values
_MARGIN = 0.5  # A peak exceeds those by this share of their range.
_BEAM = 512  # the most boxes that are kept from one bisection to the next
_HALVINGS = 20  # of each side of the unit box
_MOST_PEAKS = 8
_APART = 5e-3  # Two peaks that are closer in the unit box count as one.


def peaks(problem: Problem, formulas: Sequence[Formula], state: np.ndarray) -> np.ndarray:
    """Points of the unit box (peaks, columns) at which a formula lies far outside its usual values.

    A box is bisected as long as interval arithmetic allows such values in it.

    Args:
        formulas: Of the problem's equation. They may not read auxiliary variables.
        state: The constant value of each output at which they are evaluated.
    """
    domain = problem.domain
    read_variables = problem.patterns[problem.equation].traced.variables

    def bounds_on(lower: np.ndarray, upper: np.ndarray) -> Bounds:
        """Arrays (formulas, boxes)."""
        corners = [problem.traced_points(domain.from_unit(corner)) for corner in (lower, upper)]

        def look_up(label: Label) -> Bounds:
            source, place, column = label
            if source == "x":
                return Bounds(corners[0][:, column], corners[1][:, column])
            if source == "variable":
                return Bounds.exactly(variables.read(read_variables[place]).ravel()[column])
            return Bounds.exactly(state[column] if source == () else 0.0)

        found = enclosures(formulas, look_up)
        return Bounds(*(np.array([np.broadcast_to(bounds[end], len(lower)) for bounds in found]) for end in (0, 1)))

    sample = domain.even_points(_SAMPLE)
    usual = np.nan_to_num(bounds_on(sample, sample).lower, posinf=0, neginf=0)
    least, largest = np.quantile(usual, [0.002, 0.998], axis=1, keepdims=True)
    spread = largest - least + 1e-6 * np.abs(largest) + 1e-100

    def excess(bounds: Bounds) -> np.ndarray:
        """How far each box may lie outside the usual values, in units of their range."""
        outside = np.fmax(bounds.upper - largest, least - bounds.lower) / spread
        return np.asarray(np.nan_to_num(outside).max(axis=0))

    lower = np.zeros((1, domain.columns))
    sides = np.ones(domain.columns)
    centres = []
    heights = []
    for axis in np.tile(np.arange(domain.columns), _HALVINGS):
        sides[axis] /= 2
        lower = np.vstack([lower, lower + sides * (np.arange(domain.columns) == axis)])
        possible = excess(bounds_on(lower, lower + sides))
        kept = np.argsort(-possible, kind="stable")[: min(_BEAM, np.count_nonzero(possible > _MARGIN))]
        if not len(kept):
            break
        lower = lower[kept]
        middle = lower + sides / 2
        centres.append(middle)
        heights.append(np.where(domain.inside(domain.from_unit(middle)), excess(bounds_on(middle, middle)), 0))
    if not centres:
        return lower[:0]
    return highest_apart(np.vstack(centres), np.concatenate(heights) - _MARGIN)


def highest_apart(points: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The highest few of the points whose height is positive, of which no two are close together."""
    points = points[np.argsort(-heights, kind="stable")[: np.count_nonzero(heights > 0)]]
    chosen: list[np.ndarray] = []
    while len(points) and len(chosen) < _MOST_PEAKS:
        chosen.append(points[0])
        points = points[np.abs(points - points[0]).max(axis=1) > _APART]
    return np.reshape(chosen, (-1, points.shape[1]))
