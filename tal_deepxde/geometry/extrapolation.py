"""Points at which a solution says nothing, because they lie clearly beyond what was solved."""

import warnings

import numpy as np

from ..errors import TrustWarning
from .domain import Domain

MARGIN = 0.02  # of each range. It allows for rounding, and for a difference quotient across an end.


def rows_beyond(domain: Domain, x: np.ndarray) -> np.ndarray:
    """Which of the points x (..., columns) lie beyond the bounding box. If any do, it warns the caller's caller."""
    lower, upper = domain.from_unit(np.outer([-MARGIN, 1 + MARGIN], np.ones(domain.columns)))
    outside = (x < lower) | (x > upper)
    beyond = np.asarray(outside.any(axis=-1))
    if beyond.any():
        first = np.unravel_index(outside.argmax(), outside.shape)
        k = int(first[-1])
        warnings.warn(
            f"The result is NaN at {np.count_nonzero(beyond):,} of {beyond.size:,} points, which lie beyond what was "
            f"solved: {domain.names[k]} is {x[first]:g}, but runs from {domain.lower[k]:g} to {domain.upper[k]:g}. "
            "Solve on a wider range, or pass extrapolate=True for values whose error is unknown.",
            TrustWarning,
            stacklevel=3,
        )
    return beyond
