"""Where an equation is driven. A source may be too small for a batch of even points to meet."""

from dataclasses import dataclass

import numpy as np

from .derivative_pattern import DerivativePattern
from .terms import Term

_SEARCHED, _ADDED = 2**15, 8  # points
_NARROW = 0.02  # a source's mean against its peak


@dataclass(frozen=True, eq=False)
class Sources:
    """The narrow ones: where the residual of a constant state departs from its usual value in a small part."""

    equation: Term
    pattern: DerivativePattern
    rows: np.ndarray
    usual: np.ndarray  # (rows, 1)
    peaks: np.ndarray
    strongest: np.ndarray  # some points
    width: float  # of a cube that holds as much as the narrowest

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """Against their peaks, (rows, points)."""
        return np.abs(_resting_residual(self.equation, self.pattern, x)[self.rows] - self.usual) / self.peaks


def _resting_residual(equation: Term, pattern: DerivativePattern, x: np.ndarray) -> np.ndarray:
    jet, x = np.zeros((*pattern.used.shape, len(x)), equation.dtype), x.astype(equation.dtype)
    jet[0] = 1
    with np.errstate(all="ignore"):
        return np.nan_to_num(pattern.full.values(x, jet, equation.point_data(x)), posinf=0, neginf=0).astype(float)


def narrow_sources(equation: Term, pattern: DerivativePattern) -> Sources | None:
    """On an interval a batch meets them all."""
    domain = equation.domain
    if domain.nontemporal_dim == 1 or pattern.couples:
        return None
    residual = _resting_residual(equation, pattern, x := domain.from_unit(domain.even_points(_SEARCHED)))
    usual = np.median(residual, axis=1, keepdims=True)
    peaks = (sizes := np.abs(residual - usual)).max(axis=1, keepdims=True)
    (rows,) = np.nonzero((sizes.mean(axis=1) < _NARROW * peaks[:, 0]) & (peaks > 1e-4 * np.abs(usual))[:, 0])
    if not len(rows):
        return None
    sizes = sizes[rows] / peaks[rows]
    strongest = x[np.argsort(-sizes.max(axis=0), kind="stable")[:_ADDED]].astype(equation.dtype)
    width = (sizes.mean(axis=1).min() * domain.volume_fraction * domain.lengths.prod()) ** (1 / domain.dim)
    return Sources(equation, pattern, rows, usual[rows], peaks[rows], strongest, float(width))
