"""Detecting extrapolation: points that lie so far beyond the solved domain that a solution says nothing there."""

import warnings

import numpy as np

from ..errors import TrustWarning
from .domain import Domain

# How far a point may leave each column's range, as a fraction of that range. It allows for rounding, and for a
# difference quotient across an end.
MARGIN = 0.02


def rows_beyond(domain: Domain, x: np.ndarray) -> np.ndarray:
    """Mark the points x (..., columns) that lie beyond the domain's bounding box, and warn if there are any.

    The warning points at the caller's caller, which is the user's own line.
    """
    widened_unit_box = np.outer([-MARGIN, 1 + MARGIN], np.ones(domain.columns))
    lower, upper = domain.from_unit(widened_unit_box)
    out_of_range = (x < lower) | (x > upper)
    beyond = np.asarray(out_of_range.any(axis=-1))
    if beyond.any():
        first = np.unravel_index(out_of_range.argmax(), out_of_range.shape)
        column = int(first[-1])
        warnings.warn(
            f"The result is NaN at {np.count_nonzero(beyond):,} of {beyond.size:,} points, which lie beyond what was "
            f"solved: {domain.names[column]} is {x[first]:g}, "
            f"but runs from {domain.lower[column]:g} to {domain.upper[column]:g}. "
            "Solve on a wider range, or pass extrapolate=True for values whose error is unknown.",
            TrustWarning,
            stacklevel=3,
        )
    return beyond
