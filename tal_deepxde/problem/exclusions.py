"""The `exclusions` of a user's data: points at which neither the equation nor a condition is evaluated."""

import numpy as np
from scipy.spatial import KDTree

from ..backend import dde
from ..geometry.domain import Domain

_RADIUS = 1e-5  # A point this near to an exclusion, in the unit box, falls on it.


def excluded(x: np.ndarray, data: dde.data.PDE, domain: Domain) -> np.ndarray:
    """Whether each point falls on one of the data's exclusions."""
    if data.exclusions is None or not len(data.exclusions):
        return np.zeros(len(x), bool)
    exclusions = domain.to_unit(np.reshape(data.exclusions, (-1, domain.columns)))
    distances, _ = KDTree(exclusions).query(domain.to_unit(x))
    is_excluded: np.ndarray = distances < _RADIUS
    return is_excluded


def off_exclusions(x: np.ndarray, data: dde.data.PDE, domain: Domain, fixed_axis: int | None = None) -> np.ndarray:
    """The same points, with those that are excluded moved a little towards the middle of the domain.

    No point moves along `fixed_axis`, so that the points of a side stay on it.
    """
    is_excluded = excluded(x, data, domain)
    if not is_excluded.any():
        return x
    unit = domain.to_unit(x[is_excluded])
    may_move = np.arange(domain.columns) != fixed_axis
    steps = np.where(unit < 0.5, 2, -2) * _RADIUS * may_move
    moved = x.copy()
    moved[is_excluded] = domain.from_unit(unit + steps)
    return moved
