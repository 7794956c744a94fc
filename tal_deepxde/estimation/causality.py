"""A check on the estimate for an initial value problem of ODEs: its error equation, integrated from the start.

The elements solve that equation by least squares on the whole span. That drops a mode which grows by more than they
resolve, as one does from a network that rests on an unstable equilibrium. Stepping in time is coarser, but keeps it.
"""

import numpy as np

from ..errors import UnstableLinearization
from .evaluator import Evaluator
from .maps import LARGEST_LINEAR
from .slabs import SlabEstimate, ranges_of

_STEPS = 2**14
_DISAGREEMENT = 10.0  # the factor on the estimate from which the steps contradict it
_MOST_CONDITION = 1e10  # of the highest derivatives' coefficients
_HUGE = 1e100


def _first_order_system(evaluator: Evaluator, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The A (points, n, n) and b (points, n) of w′ = A·w + b, and the index in w of each output's error.

    The state w holds the errors and their lower derivatives. None if the equation cannot be solved for the highest.
    """
    problem = evaluator.problem
    pattern = problem.patterns[problem.equation]
    layout = pattern.full.layout
    jet = evaluator.precise_jet(x, layout).astype(x.dtype)
    residuals, by_jet, _ = pattern.full.linearized(x, jet, problem.point_data(x))
    by_order = np.moveaxis(by_jet[:, np.argsort([len(derivative) for (derivative,) in layout])].astype(float), -1, 0)
    orders = np.array([np.flatnonzero(used).max(initial=0) for used in np.abs(by_order).max(axis=(0, 1)).T])
    leading = by_order[:, :, orders, np.arange(len(orders))]
    if len(residuals) != len(orders) or not orders.all() or not np.linalg.cond(leading).max() < _MOST_CONDITION:
        return None

    lower = np.concatenate([by_order[:, :, :order, output] for output, order in enumerate(orders)], axis=-1)
    last = np.cumsum(orders) - 1
    matrices = np.tile(np.eye(orders.sum(), k=1), (len(x), 1, 1))
    matrices[:, last] = -np.linalg.solve(leading, lower)
    loads = np.zeros(matrices.shape[:2])
    loads[:, last] = np.linalg.solve(leading, residuals.T[..., None])[..., 0]
    return matrices, loads, last + 1 - orders


def _stepped_error(evaluator: Evaluator) -> np.ndarray:
    """The mean size of each output's error from the residual alone, by the implicit midpoint rule. Zero if untold."""
    domain = evaluator.domain
    x = domain.from_unit((np.arange(_STEPS)[:, None] + 0.5) / _STEPS).astype(evaluator.problem.dtype)
    step = domain.size[0] / _STEPS
    try:
        system = _first_order_system(evaluator, x)
        if system is None:
            return np.zeros(1)
        matrices, loads, of_outputs = system
        inverses = np.linalg.inv(np.eye(loads.shape[1]) - step / 2 * matrices)
    except np.linalg.LinAlgError:
        return np.zeros(1)
    state = np.zeros(loads.shape[1])
    midpoints = np.zeros(loads.shape)
    for k, (inverse, load) in enumerate(zip(inverses, loads, strict=True)):
        midpoints[k] = inverse @ (state + step / 2 * load)
        state = np.clip(2 * midpoints[k] - state, -_HUGE, _HUGE)
    return np.asarray(np.abs(midpoints[:, of_outputs]).mean(axis=0))


def require_causal(evaluator: Evaluator, found: SlabEstimate, tolerance: float) -> None:
    """Raise `UnstableLinearization` if stepping finds an error far above both an estimate and the tolerance."""
    if not evaluator.problem.is_ode_from_initial_values:
        return
    ranges = ranges_of([found])
    if np.max(found.error / ranges) > LARGEST_LINEAR:  # It says that the error is large already.
        return
    if np.max(_stepped_error(evaluator) / ranges) > _DISAGREEMENT * max(np.max(found.bound / ranges), tolerance):
        raise UnstableLinearization("an error would grow from the network's values too quickly to be followed")
