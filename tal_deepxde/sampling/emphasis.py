"""Which members of a family get more points. The weights do not undo that, so those members also count for more."""

import numpy as np

from ..geometry.domain import Domain

Emphasis = tuple[tuple[float, ...], ...]  # rows: the parameters in the unit box, then a factor on the density there
_AT_THE_ENDS = 0.9  # With 1 it would be Chebyshev's density. A member at an end has neighbours on one side only.
_REACH = 0.12  # of a row, in the unit box
_MOST = 4.0  # in one change


def _between(rows: Emphasis, members: np.ndarray) -> np.ndarray:
    """Shepard's interpolation of the logarithm."""
    if not rows:
        return np.ones(len(members))
    table = np.array(rows)
    closeness = (_REACH**2 + np.sum((members[:, None] - table[:, :-1]) ** 2, axis=-1)) ** -(1 + members.shape[1])
    return np.exp(closeness @ np.log(table[:, -1]) / closeness.sum(axis=1))


def density(rows: Emphasis, domain: Domain, unit: np.ndarray) -> np.ndarray:
    """Up to a factor."""
    members = unit[:, list(domain.parameters)].clip(0, 1)
    return _between(rows, members) / np.sqrt(1 - _AT_THE_ENDS * (2 * members - 1) ** 2).prod(axis=1)


def shifted(rows: Emphasis, members: np.ndarray, errors: np.ndarray) -> Emphasis:
    """Towards those of some members whose errors are largest."""
    factors = _between(rows, members) * np.clip(errors / np.median(errors), 2 / _MOST, _MOST)
    return tuple(map(tuple, np.column_stack([members, factors.clip(0.1, 30)]).round(3).tolist()))
