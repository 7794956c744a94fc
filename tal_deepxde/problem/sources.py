"""Where an equation is driven. A source may be too small for a batch of even points to meet."""

import numpy as np

from .survey import Survey
from .terms import Term

_SEARCHED, _ADDED = 2**15, 8  # points
_MISSED = 3.0  # times the strongest that the batch has met


def resting_residual(equation: Term, survey: Survey, x: np.ndarray, state: np.ndarray) -> np.ndarray:
    """(rows, points): the residual of one constant state."""
    jet = np.zeros((len(survey.full.streams), len(state), len(x)), equation.dtype)
    jet[0], x = state[:, None], x.astype(equation.dtype)
    with np.errstate(all="ignore"):
        return np.nan_to_num(survey.full.values(x, jet, equation.extras(x)), posinf=0, neginf=0).astype(float)


def with_small_sources(
    equation: Term, survey: Survey, x: np.ndarray, extras: np.ndarray, outputs: int
) -> tuple[np.ndarray, np.ndarray]:
    """A sample, some of whose points have moved into any source that it missed."""
    domain = equation.domain
    many = np.vstack([x, domain.from_unit(domain.spread(_SEARCHED)).astype(x.dtype)])
    sizes = resting_residual(equation, survey, many, np.ones(outputs))
    sizes = np.abs(sizes - np.median(sizes, axis=1, keepdims=True))
    missed = sizes[sizes.max(axis=1) > _MISSED * sizes[:, : len(x)].max(axis=1)]
    if not len(missed):
        return x, extras
    strongest = many[np.argsort(-(missed / missed.max(axis=1, keepdims=True)).max(axis=0))[:_ADDED]]
    return np.vstack([strongest, x[_ADDED:]]), np.vstack([equation.extras(strongest), extras[_ADDED:]])
