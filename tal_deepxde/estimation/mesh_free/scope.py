"""Which problems the estimate without a mesh takes.

Its bound rests on the most that the problem amplifies a residual, and that is measured among smooth functions alone.
So it takes only what diffuses enough for the most amplified function to be smooth, and data that samples can show.
"""

from typing import NamedTuple

import numpy as np

from ...errors import NoEstimate
from ...problem.problem import Problem
from ...problem.regions import selected
from ..equation import Entry, ErrorEquation
from ..jumps import has_a_kink, jump_beyond_the_elements

_POINTS = 2**12
_MARGIN = 1e-3  # by which probes keep clear of the unit box's other sides
_MOST_PECLET = 10.0
_MOST_REACTION = 1.5 * np.pi**2  # against diffusion. At most half a wave along one axis can then resonate.
_MOST_GROWTH = 2.0  # the power of e by which a reaction may amplify over one time slab


def beyond_three_dimensions(reason: str) -> NoEstimate:
    return NoEstimate(f"beyond three dimensions, {reason}")


class _Coefficients(NamedTuple):
    """Those of mass·∂u/∂t = diffusion:∇∇u + drift·∇u + reaction·u, at even points of the unit box.

    Attributes:
        diffusivity: The least eigenvalue of the diffusion, with a slack for rounding.
        drift: The size of its largest component.
    """

    mass: np.ndarray
    diffusivity: np.ndarray
    drift: np.ndarray
    reaction: np.ndarray


def _coefficients_of(equation: ErrorEquation) -> _Coefficients:
    domain = equation.domain
    coefficients = equation.linearize_equation(domain.even_points(_POINTS)[None]).coefficients

    def coefficient(*derivative: int) -> np.ndarray:
        return np.ravel(coefficients.get(Entry(0, 0, tuple(sorted(derivative))), np.zeros(_POINTS)))

    # A mixed derivative's coefficient is the sum of two entries of the symmetric matrix.
    pairs = np.array([[coefficient(i, j) for j in domain.space] for i in domain.space]).T
    diffusion = pairs * (1 + np.eye(domain.dim)) / 2
    sign = np.sign(np.trace(diffusion, axis1=1, axis2=2).mean())
    eigenvalues = np.linalg.eigvalsh(sign * diffusion)
    return _Coefficients(
        mass=np.zeros(_POINTS) if domain.time is None else -sign * coefficient(domain.time),
        diffusivity=eigenvalues[:, 0] + 1e-6 * np.abs(eigenvalues).max(axis=1),
        drift=np.abs([coefficient(axis) for axis in domain.space]).max(axis=0),
        reaction=sign * coefficient(),
    )


def _require_diffusion(coefficients: _Coefficients) -> None:
    """Raise `NoEstimate` unless the equation is elliptic or parabolic, with a mild drift and a mild reaction."""
    diffusivity = coefficients.diffusivity
    mass = np.abs(coefficients.mass)
    if not np.all(diffusivity > 0) or coefficients.mass.min() < 0 < coefficients.mass.max():
        raise beyond_three_dimensions("the equation must be elliptic or parabolic")
    if np.any(coefficients.drift > _MOST_PECLET * (diffusivity + mass)):
        raise beyond_three_dimensions("the equation's drift is too strong for its diffusion")
    if np.any(coefficients.reaction > _MOST_REACTION * diffusivity + _MOST_GROWTH * mass):
        raise beyond_three_dimensions("the equation's reaction is too strong for its diffusion")


def _require_conditions(problem: Problem, mass: np.ndarray) -> None:
    """Raise `NoEstimate` unless conditions hold on the whole boundary, and at the time from which it diffuses."""
    domain = problem.domain
    boundary = domain.boundary
    inside = domain.from_unit(_MARGIN + (1 - 2 * _MARGIN) * domain.even_points(_POINTS))
    chosen = np.linspace(0, len(boundary.points) - 1, _POINTS).astype(int)
    x = inside.copy()
    x[:, domain.space] = boundary.points[chosen]
    x = x[~boundary.normals[chosen][:, list(problem.periodic)].any(axis=1)]
    if mass.any():
        x = np.vstack([x, domain.at(inside, domain.start if mass.max() > 0 else domain.end)])
    x = x.astype(problem.dtype)
    for condition in problem.conditions:
        if len(x) and condition.regions and condition.points_per_row == 1:
            x = x[~selected(condition.source, x)]
    if len(x):
        raise beyond_three_dimensions(f"a condition is needed all round, and none holds at {domain.in_words(x[0])}")


def require_in_scope(equation: ErrorEquation) -> None:
    """Raise `NoEstimate`, with the cause, for a problem whose error might be underestimated."""
    problem = equation.problem
    if equation.width > 1 or len(equation.row_sizes) > 1:
        raise beyond_three_dimensions("only one equation of the second order is checked, with one output")
    if equation.evaluator.added:
        raise beyond_three_dimensions("what an added viscosity changes is not estimated")
    if problem.is_fit or problem.observations or equation.evaluator.eigenvalue is not None:
        raise beyond_three_dimensions("fits and eigenvalue problems are not checked")
    if problem.materials is not None or jump_beyond_the_elements(equation) or has_a_kink(equation):
        raise beyond_three_dimensions("neither a coefficient nor the solution's slope may jump")
    if any(feature.is_pulse for feature in equation.features):
        raise beyond_three_dimensions("sample points would miss a narrow feature of the data")
    coefficients = _coefficients_of(equation)
    _require_diffusion(coefficients)
    _require_conditions(problem.whole, coefficients.mass)
