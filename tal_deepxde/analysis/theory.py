"""Section 4 of the TAL-PINN paper, measured on a model: the tangent kernel, the sampling variance, the error bound."""

import math
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
from scipy.linalg import svdvals

from ..backend import dde
from ..errors import SetupError, require_positive
from ..estimation.evaluator import Evaluator, sole_evaluator
from ..mesh.forward_map import Mesh
from ..problem.point_data import VOLUME
from ..problem.terms import Term
from ..training.batch_residuals import batch_residuals
from ..training.lifted_pde import LiftedPDE
from ..training.model import loss_weights_of

_MAX_JACOBIAN_ENTRIES = 2 * 10**8  # `ntk_spectrum` holds the whole Jacobian in memory.
_RANGE_POINTS = 4096  # on which the solution's range is measured


def ntk_spectrum(model: dde.Model) -> np.ndarray:
    """Compute the eigenvalues of the weighted neural tangent kernel K = J·Jᵀ on the model's batch.

    J holds the gradients of the weighted residuals and misfits with respect to the solution network's weights.

    Args:
        model: One made by `tal.solve` or `tal.Model`, with a single time slab.

    Returns:
        The squared singular values of J, largest first. Any further eigenvalues of K are zero.

    Raises:
        SetupError: If the model is of another kind, or J would not fit in memory.

    Example:
        >>> from tal_deepxde.analysis.theory import ntk_spectrum
        >>> eigenvalues = ntk_spectrum(model)
        >>> bool(eigenvalues[0] > 1e6 * eigenvalues[-1])
        True
    """
    data = model.data
    if not isinstance(data, LiftedPDE):
        raise SetupError(f"The model's data is a {type(data).__name__}. Give a model made by tal.solve or tal.Model.")
    entries = len(data.batch[0]) * data.net.output_count * data.net.stack.size
    if entries > _MAX_JACOBIAN_ENTRIES:
        raise SetupError(
            f"The Jacobian would have {entries:,} entries, above {_MAX_JACOBIAN_ENTRIES:,}. Use fewer points."
        )
    problem = batch_residuals(data, data.batch, loss_weights_of(model), ())
    theta = problem.pack(data.net.trained_weights)
    jacobian = np.vstack([block for block, _ in problem.dense_blocks(theta)]).astype(float)
    eigenvalues: np.ndarray = svdvals(jacobian) ** 2
    return eigenvalues


@dataclass(frozen=True)
class SamplingVariance:
    """The variance of one sample in a Monte Carlo estimate of ∫g over a domain of unit volume.

    Here g = |R|² is the squared residual, and the samples are drawn with a density ρ.

    Attributes:
        loss: ∫g.
        uniform: The variance ∫g²/ρ − (∫g)² for ρ = 1.
        mesh: That variance for the mesh's density.
        condition: The fraction of the domain where ρ lies between 1 and g²/∫g². Theorem 4.2
            promises `mesh` ≤ `uniform` if that is all of it.
    """

    loss: float
    uniform: float
    mesh: float
    condition: float


def variances(g: np.ndarray, density: np.ndarray) -> SamplingVariance:
    """Compute the variances of Theorem 4.2, from g and the density ρ at points that were drawn from ρ."""
    quadrature_weights = 1 / density / np.sum(1 / density)
    loss = quadrature_weights @ g
    mean_square = quadrature_weights @ g**2
    uniform_variance = mean_square - loss**2
    mesh_variance = quadrature_weights @ (g**2 / density) - loss**2
    meets_condition = (density - 1) * (density - g**2 / mean_square) <= 0
    return SamplingVariance(
        loss=float(loss),
        uniform=float(uniform_variance),
        mesh=float(mesh_variance),
        condition=float(quadrature_weights @ meets_condition),
    )


def sampling_variance(model: dde.Model, data: dde.data.PDE | None = None, points: int = 2**18) -> SamplingVariance:
    """Measure the variance of the sampled residual loss, with uniform points and with points through the model's mesh.

    Args:
        model: A trained `dde.Model` with a single time slab.
        data: Its problem. It is needed only for a loaded model.
        points: The number of points on which the integrals are taken.

    Returns:
        Both variances, and where the condition of Theorem 4.2 holds.

    Example:
        >>> from tal_deepxde.analysis.theory import sampling_variance
        >>> variance = sampling_variance(model, points=2**12)
        >>> variance.uniform > 0 and variance.mesh > 0
        True
    """
    evaluator = sole_evaluator(model, data)
    _, point_data, residuals = evaluator.errors(evaluator.problem.equation, evaluator.mesh, points)
    is_drawn = point_data[:, VOLUME] > 0  # The anchors have no volume.
    squared_residuals = np.sum(residuals**2, axis=0)[is_drawn]
    density = 1 / (point_data[is_drawn, VOLUME].astype(float) * is_drawn.sum())
    return variances(squared_residuals, density)


@dataclass(frozen=True)
class ErrorBound:
    """Lemma 4.1's bound on the L² error against the viscous solution at the final time.

    Attributes:
        log10: Its logarithm. The bound itself overflows at a small viscosity.
        vacuous: Whether the solution's range alone gives a smaller bound.
        initial_error: The L² norm of the misfit of the initial condition.
        residual_norm: The L² norm of the residual over space and time.
    """

    log10: float
    vacuous: bool
    initial_error: float
    residual_norm: float


def log10_bound(
    initial: float, residual: float, viscosity: float, lipschitz: float, poincare: float, time: float
) -> float:
    """The decimal logarithm of Lemma 4.1's bound, exp(L²·t/2ν)·(‖e(0)‖ + C·‖R‖/√ν).

    The arguments are ‖e(0)‖, ‖R‖, ν, the flux's Lipschitz constant L, the Poincaré constant C, and t.
    """
    log10_growth = lipschitz**2 * time / (2 * viscosity * math.log(10))
    sources = initial + poincare * residual / math.sqrt(viscosity)
    log10_sources = math.log10(sources) if sources else -math.inf
    return log10_growth + log10_sources


def _l2_norm(evaluator: Evaluator, term: Term, mesh: Mesh, measure: float) -> float:
    """The L² norm of a term's residual, over a region whose length, area or volume is `measure`."""
    _, point_data, residuals = evaluator.errors(term, mesh)
    mean_square = float(residuals[0] ** 2 @ point_data[:, VOLUME])
    return math.sqrt(measure * mean_square)


def _poincare_constant(evaluator: Evaluator) -> float:
    """1/√λ, for the least positive eigenvalue λ of −Δ on the bounding box, with zero values on non-periodic sides.

    With such sides of lengths Lᵢ, λ = π²·Σ 1/Lᵢ². If every axis is periodic, λ = (2π/L)² for the longest side L.
    """
    sides = evaluator.domain.lengths
    inverse_lengths = [1 / side for axis, side in enumerate(sides) if axis not in evaluator.problem.periodic]
    if inverse_lengths:
        return 1 / (math.pi * math.hypot(*inverse_lengths))
    return float(sides.max() / (2 * math.pi))


def error_bound(
    model: dde.Model, viscosity: SupportsFloat, lipschitz: float, data: dde.data.PDE | None = None
) -> ErrorBound:
    """Evaluate Lemma 4.1's bound on the error of a scalar conservation law u_t + ∇·f(u) = ν·Δu.

    The lemma takes the boundary conditions, zero or periodic, as met exactly.

    Args:
        model: A trained `dde.Model` with one output and a single time slab, whose `pde` is written in that form.
        viscosity: ν, as a number or a `tal.Viscosity`.
        lipschitz: A bound on |f′| over the solution's values.
        data: The model's problem. It is needed only for a loaded model.

    Returns:
        The bound's logarithm, and whether the bound says anything.

    Raises:
        SetupError: If the model has several outputs, or a number is out of its range.

    Example:
        >>> from tal_deepxde.analysis.theory import error_bound
        >>> error_bound(model, viscosity=0.005, lipschitz=1.0).vacuous
        True
    """
    nu = float(viscosity)
    require_positive("viscosity", nu)
    require_positive("lipschitz", lipschitz, or_zero=True)
    evaluator = sole_evaluator(model, data)
    problem = evaluator.problem
    if problem.outputs != 1:
        raise SetupError(f"The model has {problem.outputs} outputs. The lemma covers scalar equations only.")

    domain = evaluator.domain
    volume = float(np.prod(domain.lengths))
    mesh = evaluator.resolving_mesh()
    residual_norm = _l2_norm(evaluator, problem.equation, mesh, volume * domain.duration)
    initial_errors = [_l2_norm(evaluator, term, mesh, volume) for term in problem.terms if term.kind == "initial"]
    initial_error = max(initial_errors, default=0.0)
    log10 = log10_bound(initial_error, residual_norm, nu, lipschitz, _poincare_constant(evaluator), domain.duration)

    values = evaluator.values(domain.from_unit(domain.even_points(_RANGE_POINTS)))
    solution_range = max(float(np.ptp(values)), 2 * float(evaluator.scales.amplitude[0]))
    trivial_bound = solution_range * math.sqrt(volume)
    return ErrorBound(log10, log10 >= math.log10(trivial_bound), initial_error, residual_norm)
