"""Checks on the rows of a `PointSetBC` or a `PointSetOperatorBC`."""

import numpy as np

from ..errors import SetupError
from ..geometry.domain import Domain

_COARSEST = 1e-4  # rounding of a coordinate, as a share of its range


def check_point_set(name: str, places: np.ndarray, values: np.ndarray, domain: Domain) -> None:
    """`values` has a row for each point, or is the same for all."""
    if places.shape[1:] != (domain.columns,):
        raise SetupError(f"{name} has points of shape {places.shape}. Give a row for each: space, then any time.")
    if values.ndim == 0 or len(values) != len(places):
        values = np.broadcast_to(values.ravel(), (len(places), values.size))
    if not len(places):
        return
    values, rounding = values.reshape(len(places), -1), np.spacing(np.abs(places)) / 2
    inside = domain.inside(places, slack=1e-6 * domain.size + 4 * rounding)
    if not domain.is_box:  # Rounding may put a point of a curved boundary outside.
        in_space = np.nan_to_num(places[:, domain.space], posinf=0, neginf=0)
        inside |= domain.boundary.holds(in_space) & domain.holds_times(places)
    faults = {
        "NaN or infinity": ~np.isfinite(np.hstack([values, places])).all(axis=1),
        f"a point outside the domain, {domain.lower} to {domain.upper},": ~inside,
    }
    for fault, mask in faults.items():
        if len(rows := np.flatnonzero(mask)):
            more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
            value = ", ".join(f"{entry:g}" for entry in values[rows[0]])
            raise SetupError(
                f"{name} has {fault} in row {rows[0]}{more}, counting from 0: value {value} "
                f"at {places[rows[0]].tolist()}. Correct such rows, or leave them out."
            )
    for column, lower, size, moved in zip(domain.names, domain.lower, domain.size, rounding.max(axis=0), strict=True):
        if moved > _COARSEST * size:
            raise SetupError(
                f"DeepXDE has rounded the points of {name} to {places.dtype}, which moves {column} by up to {moved:g} "
                f"in a range of {size:g}. Measure {column} from {lower!r}, or call "
                "dde.config.set_default_float('float64') before making the condition."
            )


def first_copies(rows: np.ndarray) -> np.ndarray:
    """For each row, the index of the first that equals it."""
    _, first, group = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first[group.ravel()]
