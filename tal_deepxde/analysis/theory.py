"""Section 4 of the paper, measured on a model: the kernel, the sampling variance, the error bound."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import svdvals

from ..errors import SetupError, require_positive
from ..estimation.evaluator import sole_evaluator
from ..mesh.forward_map import Mesh
from ..problem.point_data import VOLUME
from ..training.least_squares import batch_errors
from ..training.lifted_pde import LiftedPDE
from ..training.model import loss_weights_of

_MAX_JACOBIAN = 2 * 10**8


def ntk_spectrum(model: Any) -> np.ndarray:
    """The eigenvalues of the weighted kernel K = J·Jᵀ on the model's batch, largest first.

    J holds the gradients of the weighted errors by the solution network's weights.
    """
    data = model.data
    if not isinstance(data, LiftedPDE):
        raise SetupError(f"The model's data is a {type(data).__name__}. Give a model made by tal.solve or tal.Model.")
    entries = len(data.batch[0]) * data.net.width * data.net.stack.size
    if entries > _MAX_JACOBIAN:
        raise SetupError(f"The Jacobian would have {entries:,} entries, above {_MAX_JACOBIAN:,}. Use fewer points.")
    problem = batch_errors(data, data.batch, loss_weights_of(model), ())
    blocks = problem.blocks(problem.pack(data.net.trained_weights))
    return svdvals(np.vstack([jacobian for jacobian, _ in blocks]).astype(float)) ** 2


@dataclass(frozen=True)
class SamplingVariance:
    """One sample's variance in estimating ∫g, g = |R|², over a domain of unit volume.

    Attributes:
        loss: ∫g.
        uniform, mesh: ∫g²/ρ − (∫g)², for ρ = 1 and for the mesh's density.
        condition: The share of the domain where ρ lies between 1 and g²/∫g². Theorem 4.2
            promises `mesh` ≤ `uniform` if that is all of it.
    """

    loss: float
    uniform: float
    mesh: float
    condition: float


def variances(g: np.ndarray, density: np.ndarray) -> SamplingVariance:
    """From g and the density ρ at points that were drawn from ρ."""
    volume = 1 / density / np.sum(1 / density)
    loss, square = volume @ g, volume @ g**2
    between = (density - 1) * (density - g**2 / square) <= 0
    mesh = volume @ (g**2 / density) - loss**2
    return SamplingVariance(float(loss), float(square - loss**2), float(mesh), float(volume @ between))


def sampling_variance(model: Any, data: Any = None, points: int = 2**18) -> SamplingVariance:
    """The variance of the residual estimator under uniform sampling and through the model's mesh."""
    evaluator = sole_evaluator(model, data)
    _, point_data, errors = evaluator.errors(evaluator.problem.equation, evaluator.mesh, points)
    drawn = point_data[:, VOLUME] > 0  # not the anchors
    return variances(np.sum(errors**2, axis=0)[drawn], 1 / (point_data[drawn, VOLUME].astype(float) * drawn.sum()))


@dataclass(frozen=True)
class ErrorBound:
    """Lemma 4.1's bound on the L² error against the viscous solution at the final time.

    Attributes:
        log10: Its logarithm; the bound itself overflows at a small viscosity.
        vacuous: Whether the solution's range alone gives a smaller bound.
    """

    log10: float
    vacuous: bool
    initial_error: float
    residual_norm: float


def log10_bound(
    initial: float, residual: float, viscosity: float, lipschitz: float, poincare: float, time: float
) -> float:
    """log₁₀ of exp(L_f²·t/2ν)·(‖e(0)‖ + C_P·‖R‖/√ν)."""
    bracket = initial + poincare * residual / math.sqrt(viscosity)
    return lipschitz**2 * time / (2 * viscosity * math.log(10)) + (math.log10(bracket) if bracket else -math.inf)


def error_bound(model: Any, viscosity: float, lipschitz: float, data: Any = None) -> ErrorBound:
    """Lemma 4.1 for a scalar law u_t + ∇·f(u) = ν·Δu, written so in `pde`, with |f′| ≤ `lipschitz`.

    The lemma takes the boundary conditions, zero or periodic, as met exactly.
    """
    viscosity = float(viscosity)
    require_positive("viscosity", viscosity)
    require_positive("lipschitz", lipschitz, or_zero=True)
    evaluator = sole_evaluator(model, data)
    if evaluator.problem.outputs != 1:
        raise SetupError(f"The model has {evaluator.problem.outputs} outputs. The lemma covers scalar equations only.")
    sides, time = evaluator.domain.lengths, evaluator.domain.duration
    volume, mesh = float(np.prod(sides)), evaluator.resolving_mesh()

    def norm(term: Any, mesh: Mesh, measure: float) -> float:
        _, point_data, errors = evaluator.errors(term, mesh)
        return math.sqrt(measure * float(errors[0] ** 2 @ point_data[:, VOLUME]))

    residual = norm(evaluator.problem.equation, mesh, volume * time)
    initial = max((norm(term, mesh, volume) for term in evaluator.problem.terms if term.kind == "initial"), default=0.0)
    walls = [side for axis, side in enumerate(sides) if axis not in evaluator.problem.periodic]
    poincare = 1 / (math.pi * math.hypot(*(1 / side for side in walls))) if walls else sides.max() / (2 * math.pi)
    log10 = log10_bound(initial, residual, viscosity, lipschitz, poincare, time)
    values = evaluator.values(evaluator.domain.from_unit(evaluator.domain.even_points(4096)))
    extent = max(float(np.ptp(values)), 2 * float(evaluator.scales.amplitude[0]))
    return ErrorBound(log10, log10 >= math.log10(extent * math.sqrt(volume)), initial, residual)
