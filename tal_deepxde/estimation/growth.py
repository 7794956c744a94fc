"""How much an equation's sources can amplify an error."""

import numpy as np

from ..errors import NoEstimate
from ..geometry.member import corner_members
from .conservative.coefficients import undoing
from .conservative.linearized_pde import LinearizedPDE
from .conservative.quadrature import on_lines
from .evaluator import Evaluator
from .members import MemberEvaluator


def fastest(rates: np.ndarray) -> np.ndarray:
    """The largest real part of each matrix's eigenvalues, where that is above one; elsewhere at most one."""
    found = np.nan_to_num(np.abs(rates).sum(axis=-1).max(axis=-1), posinf=0)
    own = rates[matters := found > 1]
    found[matters] = own[:, 0, 0] if own.shape[-1] == 1 else np.linalg.eigvals(own).real.max(axis=-1)
    return np.asarray(found)


def growth_exponent(evaluator: Evaluator, gone_wrong: bool) -> float:
    """The integral over time of the fastest rate of growth at the solution's values. Zero if it cannot be told.

    A network that has `gone_wrong` has mostly left the unstable state that it started in, so that state counts too.
    """
    if evaluator.domain.steady:
        return 0.0
    try:
        with np.errstate(all="ignore"):
            members: list[Evaluator] = [
                MemberEvaluator(evaluator, own) for own in corner_members(evaluator.domain) if own.values
            ]
            return max(_exponent(LinearizedPDE(own), gone_wrong) for own in members or [evaluator])
    except (NoEstimate, FloatingPointError, np.linalg.LinAlgError):
        return 0.0


def _exponent(field: LinearizedPDE, gone_wrong: bool) -> float:
    points = on_lines(field.domain.even_points(64), field.time, np.linspace(0, 1, 17))
    values = field.values(points)
    states = np.stack([values, np.broadcast_to(values[:, :1], values.shape) if gone_wrong else values])
    effects = field.effects(np.stack([points, points]), field.at_rest(states))
    effects = {derivative: np.nan_to_num(matrices, posinf=0, neginf=0) for derivative, matrices in effects.items()}
    return float(fastest(-undoing(field, effects) @ effects[()]).max(axis=(0, 1)).clip(min=0).mean())
