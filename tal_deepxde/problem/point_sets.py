"""Checks on the rows of a `PointSetBC` or a `PointSetOperatorBC`."""

import numpy as np

from ..errors import SetupError
from ..geometry.domain import Domain

_COARSEST_ROUNDING = 1e-4  # the largest rounding error of a coordinate that is accepted, as a share of its range


def check_point_set(name: str, places: np.ndarray, values: np.ndarray, domain: Domain) -> None:
    """Refuse a point set that cannot be trained on.

    Args:
        name: How the messages refer to the condition.
        places: Its points, (points, columns).
        values: One row for each point, or one for all.
        domain: Where the points must lie.

    Raises:
        SetupError: If the points have the wrong shape, a row is not finite or lies outside the domain, or the points'
            float type is too coarse for the domain.
    """
    if places.shape[1:] != (domain.columns,):
        raise SetupError(f"{name} has points of shape {places.shape}. Give a row for each: space, then any time.")
    if not len(places):
        return
    if values.ndim == 0 or len(values) != len(places):
        values = np.broadcast_to(values.ravel(), (len(places), values.size))
    values = values.reshape(len(places), -1)
    rounding = np.spacing(np.abs(places)) / 2

    is_finite = np.isfinite(np.hstack([values, places])).all(axis=1)
    _refuse_rows(name, "NaN or infinity", np.flatnonzero(~is_finite), places, values)
    is_inside = _is_inside(places, rounding, domain)
    fault = f"a point outside the domain, {domain.lower} to {domain.upper},"
    _refuse_rows(name, fault, np.flatnonzero(~is_inside), places, values)

    for column, lower, size, moved in zip(domain.names, domain.lower, domain.size, rounding.max(axis=0), strict=True):
        if moved > _COARSEST_ROUNDING * size:
            raise SetupError(
                f"DeepXDE has rounded the points of {name} to {places.dtype}, which moves {column} by up to {moved:g} "
                f"in a range of {size:g}. Measure {column} from {lower!r}, or call "
                "dde.config.set_default_float('float64') before making the condition."
            )


def _is_inside(places: np.ndarray, rounding: np.ndarray, domain: Domain) -> np.ndarray:
    """Whether each point lies in the domain or on its boundary, up to the rounding error of its coordinates."""
    is_inside = domain.inside(places, slack=1e-6 * domain.size + 4 * rounding)
    if not domain.is_box:  # Rounding may put a point of a curved boundary outside.
        is_inside |= domain.boundary.holds(places[:, domain.space]) & domain.holds_times(places)
    return is_inside


def _refuse_rows(name: str, fault: str, rows: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    """Raise a `SetupError` that shows the first of the faulty `rows`, if there are any."""
    if not len(rows):
        return
    first = rows[0]
    more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
    value = ", ".join(f"{entry:g}" for entry in values[first])
    raise SetupError(
        f"{name} has {fault} in row {first}{more}, counting from 0: value {value} "
        f"at {places[first].tolist()}. Correct such rows, or leave them out."
    )


def first_copies(rows: np.ndarray) -> np.ndarray:
    """For each row of a matrix, the index of the first row that equals it."""
    _, first_of_group, group = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first_of_group[group.ravel()]
