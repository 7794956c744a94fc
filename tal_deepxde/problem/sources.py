"""Narrow sources in an equation, which may be too small for a batch of evenly spread points to meet.

A source shows in the residual of the constant state u = 1. It is narrow if that residual departs from its median in a
small part of the domain only.
"""

from dataclasses import dataclass

import numpy as np

from .derivative_pattern import DerivativePattern
from .terms import Term

_SEARCH_POINTS = 2**15  # at which the residual is evaluated
_STRONGEST_POINTS = 8  # of those are kept, to join the equation's sample
_NARROW = 0.02  # A source is narrow if its mean is below this share of its peak.
_ROUNDING = 1e-4  # A peak below this share of the median is no source.


@dataclass(frozen=True, eq=False)
class Sources:
    """The narrow sources of an equation.

    Attributes:
        equation: The equation's term.
        pattern: Its derivative pattern.
        rows: The indices of the rows of the equation that have a narrow source.
        background: The median residual of each of those rows, (rows, 1).
        peaks: The largest departure from it, (rows, 1).
        strongest: A few points at which the sources are strongest.
        width: The side of a cube that, filled to the peak, holds as much as the narrowest source.
    """

    equation: Term
    pattern: DerivativePattern
    rows: np.ndarray
    background: np.ndarray
    peaks: np.ndarray
    strongest: np.ndarray
    width: float

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """The sources' strengths at points x, as shares of their peaks, (rows, points)."""
        residual = _residual_of_constant(self.equation, self.pattern, x)[self.rows]
        shares: np.ndarray = np.abs(residual - self.background) / self.peaks
        return shares


def _residual_of_constant(equation: Term, pattern: DerivativePattern, x: np.ndarray) -> np.ndarray:
    """The residual (rows, points) if every output is one everywhere. What is not finite counts as zero."""
    x = x.astype(equation.dtype)
    jet = np.zeros((*pattern.used.shape, len(x)), equation.dtype)
    jet[0] = 1
    with np.errstate(all="ignore"):
        residual = pattern.full.values(x, jet, equation.point_data(x))
        finite_residual: np.ndarray = np.nan_to_num(residual, posinf=0, neginf=0)
    return finite_residual.astype(float)


def narrow_sources(equation: Term, pattern: DerivativePattern) -> Sources | None:
    """Search an equation for narrow sources, and return None if it has none.

    An interval is not searched, since a batch meets every source there. Nor is an equation that couples its points.
    """
    domain = equation.domain
    if domain.nontemporal_dim == 1 or pattern.couples:
        return None
    x = domain.from_unit(domain.even_points(_SEARCH_POINTS))
    residual = _residual_of_constant(equation, pattern, x)
    background = np.median(residual, axis=1, keepdims=True)
    departures = np.abs(residual - background)
    peaks = departures.max(axis=1, keepdims=True)
    is_narrow = departures.mean(axis=1) < _NARROW * peaks[:, 0]
    is_significant = peaks[:, 0] > _ROUNDING * np.abs(background[:, 0])
    rows = np.flatnonzero(is_narrow & is_significant)
    if not len(rows):
        return None

    shares = departures[rows] / peaks[rows]
    by_strength = np.argsort(-shares.max(axis=0), kind="stable")
    strongest = x[by_strength[:_STRONGEST_POINTS]].astype(equation.dtype)
    volume = shares.mean(axis=1).min() * domain.volume_fraction * domain.lengths.prod()
    width = float(volume ** (1 / domain.dim))
    return Sources(equation, pattern, rows, background[rows], peaks[rows], strongest, width)
