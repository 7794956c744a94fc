"""The problems whose error a richer solution can show: those with one solution, no point mass and nothing narrow.

Both solutions are least squares at points. So both would miss a narrow feature or a point mass, and they would agree on
one of many solutions. The scans and the elements that serve the other estimates rule those out.
"""

from weakref import WeakSet

import numpy as np

from ... import parallel
from ...backend import variables
from ...errors import NoEstimate
from ...problem.terms import Term
from ..elements.discretization import Elements
from ..equation import ErrorEquation
from ..evaluator import Evaluator
from ..jumps import has_point_masses
from ..narrow import narrow_features

_NARROWEST = 0.02  # in the unit box. The points of the first subdomains meet a feature so wide.

_UNIQUE: WeakSet[Term] = WeakSet()  # the equations of the whole problems that have passed `require_one_solution`


def _require_smooth_data(evaluator: Evaluator) -> None:
    """Raise `NoEstimate` if the data have a narrow feature or jump in time, or if the residual has a point mass."""
    whole = evaluator.problem.whole
    for feature in narrow_features(whole, evaluator.scales):
        is_narrow = feature.is_pulse and feature.width < _NARROWEST
        if is_narrow or (not feature.is_pulse and whole.domain.time in feature.thin_axes):
            raise NoEstimate(f"{feature}, which random features may miss")
    if has_point_masses(ErrorEquation(evaluator)):
        raise NoEstimate("pde differentiates a quantity that jumps, which random features do not take")


def require_one_solution(evaluator: Evaluator) -> None:
    """Check the problem near a solution on its first slab, once.

    Raises:
        IllPosed: If it has many solutions.
        NoEstimate: If its data are not smooth, or it lacks a condition.
    """
    whole = evaluator.problem.whole
    if whole.equation in _UNIQUE:
        return
    with parallel.shared_cores(), variables.cached_reads(), np.errstate(all="ignore"):
        _require_smooth_data(evaluator)
        if not Elements.coarsest(ErrorEquation(evaluator)).is_complete():
            raise NoEstimate("a condition is missing, for which random features have no stand-in")
    _UNIQUE.add(whole.equation)
