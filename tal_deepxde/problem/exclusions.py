"""The `exclusions` of a user's data: points at which neither the equation nor a condition is evaluated."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..geometry.domain import Domain

_RADIUS = 1e-5  # of an excluded point, in the unit box


def excluded(x: np.ndarray, data: Any, domain: Domain) -> np.ndarray:
    """Which of the points fall on one of the data's exclusions."""
    if data.exclusions is None or not len(data.exclusions):
        return np.zeros(len(x), bool)
    exclusions = domain.to_unit(np.reshape(data.exclusions, (-1, domain.columns)))
    return KDTree(exclusions).query(domain.to_unit(x))[0] < _RADIUS


def off_exclusions(x: np.ndarray, data: Any, domain: Domain, fixed_axis: int | None = None) -> np.ndarray:
    """The points, with those that are excluded moved a little towards the middle. Points of a side stay on it."""
    hit = excluded(x, data, domain)
    if not hit.any():
        return x
    unit = domain.to_unit(x[hit])
    steps = np.where(unit < 0.5, 2, -2) * _RADIUS * (np.arange(domain.columns) != fixed_axis)
    moved = x.copy()
    moved[hit] = domain.from_unit(unit + steps)
    return moved
