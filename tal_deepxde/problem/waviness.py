"""How many waves a problem's data have across the domain, counted along a few lines parallel to each axis."""

import numpy as np

from .linearization import at_rest
from .problem import Problem

_LINES = 8  # along each axis
_POINTS = 257  # on each line


def waves_along_axes(problem: Problem, state: np.ndarray) -> np.ndarray:
    """For each axis of space, the largest number of waves in the initial data or in the equation's source.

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
        counts.append(max(_count_waves(values.reshape(inside.shape), inside) for values in [*sources, *initial_data]))
    return np.array(counts)


def _count_waves(values: np.ndarray, inside: np.ndarray) -> float:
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
