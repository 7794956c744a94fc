"""The density of points over the parameters of a family.

The points' weights do not undo this density, so a member that gets more points also counts for more in the loss.
"""

import numpy as np

from ..geometry.domain import Domain

Emphasis = tuple[tuple[float, ...], ...]  # rows: a member's parameters in the unit box, then a factor on the density

# A member at the end of a range has neighbours on one side only, so it needs more points. 1 gives Chebyshev's density.
_TOWARDS_THE_ENDS = 0.9
_RADIUS = 0.12  # of a row's influence, in the unit box
_LARGEST_CHANGE = 4.0  # the factor by which one refinement may raise the density
_FACTOR_RANGE = 0.1, 30


def _interpolated(rows: Emphasis, members: np.ndarray) -> np.ndarray:
    """The factor at `members` (count, parameters), by Shepard's inverse-distance interpolation of its logarithm."""
    if not rows:
        return np.ones(len(members))
    table = np.array(rows)
    squared_distances = np.sum((members[:, None] - table[:, :-1]) ** 2, axis=-1)
    weights = (_RADIUS**2 + squared_distances) ** -(1 + members.shape[1])
    factors: np.ndarray = np.exp(weights @ np.log(table[:, -1]) / weights.sum(axis=1))
    return factors


def density(rows: Emphasis, domain: Domain, unit: np.ndarray) -> np.ndarray:
    """The density at points of the unit box, up to a constant: the rows' factor over Πₖ √(1 − 0.9·(2pₖ − 1)²)."""
    members = unit[:, list(domain.parameters)].clip(0, 1)
    spacing = np.sqrt(1 - _TOWARDS_THE_ENDS * (2 * members - 1) ** 2).prod(axis=1)
    values: np.ndarray = _interpolated(rows, members) / spacing
    return values


def shifted(rows: Emphasis, members: np.ndarray, errors: np.ndarray) -> Emphasis:
    """New rows at `members`, whose factors have grown or shrunk with each one's error against the median error."""
    changes = np.clip(errors / np.median(errors), 2 / _LARGEST_CHANGE, _LARGEST_CHANGE)
    factors = (_interpolated(rows, members) * changes).clip(*_FACTOR_RANGE)
    table = np.column_stack([members, factors]).round(3)
    return tuple(tuple(row) for row in table.tolist())
