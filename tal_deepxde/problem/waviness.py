"""How many waves a problem's data have across the domain."""

import numpy as np

from .linearization import at_rest
from .problem import Problem

_LINES, _POINTS = 8, 257


def _waves(lines: np.ndarray, inside: np.ndarray) -> float:
    """The slope's total variation over twice its range. That is exact for a sine, and one for a front of any width."""
    lines = np.nan_to_num(np.where(inside, lines, 0), posinf=0, neginf=0).astype(float)
    slopes = np.where(inside[:, 1:] & inside[:, :-1], np.diff(lines, axis=-1), 0)
    least = (0.1 * np.ptp(lines) + 1e-2 * np.abs(lines).max()) / _POINTS + 1e-300  # Rounding makes no waves.
    return float(np.abs(np.diff(slopes, axis=-1)).sum(axis=-1).max() / (2 * max(np.ptp(slopes), least)))


def waves_along_axes(problem: Problem, state: np.ndarray) -> np.ndarray:
    """Of the initial data, and of the source at this `state` of the outputs."""
    domain, equation, found = problem.domain, problem.equation, []
    for axis in domain.space:
        unit = np.repeat(domain.even_points(_LINES)[:, None], _POINTS, axis=1)
        unit[..., axis] = np.linspace(1e-3, 1 - 1e-3, _POINTS)
        x = domain.from_unit(unit).reshape(-1, domain.columns).astype(problem.dtype)
        inside = domain.inside(x)
        x[~inside] = problem.samples[equation][0][0]  # The user's functions need not work outside the shape.
        with np.errstate(all="ignore"):
            sources, _ = at_rest(problem.written.full, x, np.outer(state, np.ones(len(x))), equation.point_data(x))
        data = [*sources, *(start.targets(domain.at(x, domain.start)) for start in problem.starts.values())]
        inside = inside.reshape(_LINES, _POINTS)
        found.append(max(_waves(values.reshape(inside.shape), inside) for values in data))
    return np.array(found)
