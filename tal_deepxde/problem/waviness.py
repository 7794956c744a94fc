"""How many waves a problem's data have across the domain, counted along a few lines parallel to each axis."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.signal import find_peaks

from .linearization import at_rest
from .problem import Problem

_LINES = 8  # along each axis
_POINTS = 257  # on each line
_PROMINENCE = 0.02  # of a function's range. A smaller ripple is no wave.
_ALONG_A_LINE = [[0, 0, 0], [1, 1, 1], [0, 0, 0]]  # which points of the lines are neighbours
_LEAST_CRESTS = 3  # in a train of waves

Count = Callable[[np.ndarray, np.ndarray], float]  # of values (lines, points), and of whether each is in the domain


def waves_along_axes(problem: Problem, state: np.ndarray, count: Count) -> np.ndarray:
    """For each axis of space, the largest `count` of waves in the initial data or in the equation's source.

    Args:
        problem: The problem.
        state: One value for each output. The source is the residual of this constant state.
    """
    domain = problem.domain
    equation = problem.equation
    counts = []
    for axis in domain.space:
        unit = np.repeat(domain.even_points(_LINES)[:, None], _POINTS, axis=1)
        unit[..., axis] = np.linspace(1e-3, 1 - 1e-3, _POINTS)
        x = domain.from_unit(unit).reshape(-1, domain.columns).astype(problem.dtype)
        inside = domain.inside(x)
        interior_point = problem.samples[equation][0][0]
        x[~inside] = interior_point  # The user's functions need not work outside the shape.

        states = np.outer(state, np.ones(len(x)))
        with np.errstate(all="ignore"):
            sources, _ = at_rest(problem.written.full, x, states, equation.point_data(x))
        initial_data = [start.targets(domain.at(x, domain.start)) for start in problem.initial_conditions.values()]
        inside = inside.reshape(_LINES, _POINTS)
        counts.append(max(count(values.reshape(inside.shape), inside) for values in [*sources, *initial_data]))
    return np.array(counts)


def count_waves(values: np.ndarray, inside: np.ndarray) -> float:
    """The largest number of waves on any line: the total variation of the slope, divided by twice the slope's range.

    That is exact for a sine, and is one for a front of any width.

    Args:
        values: A function's values, (lines, points).
        inside: Whether each of those points lies in the domain.
    """
    values = np.nan_to_num(np.where(inside, values, 0), posinf=0, neginf=0).astype(float)
    both_inside = inside[:, 1:] & inside[:, :-1]
    slopes = np.where(both_inside, np.diff(values, axis=-1), 0)
    total_variation = np.abs(np.diff(slopes, axis=-1)).sum(axis=-1).max()
    # The range has a floor, so that rounding errors make no waves.
    least_range = (0.1 * np.ptp(values) + 1e-2 * np.abs(values).max()) / _POINTS + 1e-300
    return float(total_variation / (2 * max(np.ptp(slopes), least_range)))


def count_shortest_waves(values: np.ndarray, inside: np.ndarray) -> float:
    """How many of the shorter waves in a train would fill a line. It is zero if no line has a train of waves."""
    if not inside.any():
        return 0.0
    values = np.nan_to_num(values, posinf=0, neginf=0).astype(float)
    prominence = _PROMINENCE * np.ptp(values[inside]) + 1e-5 * np.abs(values[inside]).max()  # Rounding makes no waves.
    segments, _ = ndimage.label(inside, _ALONG_A_LINE)
    counts = [0.0]
    for segment in ndimage.find_objects(segments):
        crests, _ = find_peaks(values[segment][0], prominence=prominence)
        if len(crests) >= _LEAST_CRESTS:
            counts.append((_POINTS - 1) / np.quantile(np.diff(crests), 0.25))
    return float(max(counts))
