"""The inverse of a fit's normal matrix JᵀJ, which is singular if the data do not determine every unknown."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

ROUNDING = 1e-12  # the relative size below which an entry of JᵀJ is rounding error
_NULL_EIGENVALUE = 1e-6  # Below this, an eigenvalue of the unknowns' precision, scaled to a diagonal of ones, is zero.
_NULL_COMPONENT = 1e-3  # Above this, an entry of the projector onto the null space ties two unknowns together.


class InverseRoot(NamedTuple):
    """A square root of the inverse of a normal matrix, as far as that inverse exists.

    Attributes:
        root: R with R·Rᵀ = (JᵀJ)⁻¹, (columns, columns).
        inseparable: (unknowns, unknowns). It is true for each pair that shares a direction which nothing determines,
            and so on the diagonal for each unknown that is not determined.
    """

    root: np.ndarray
    inseparable: np.ndarray


def _generalized_inverse(precision: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A generalised inverse of the unknowns' precision matrix, and which pairs of them meet in its null space.

    Args:
        reference: The matrix's diagonal before the network's weights were allowed to make up for the unknowns. What
            is left of it may be mere rounding error.
    """
    # A diagonal of ones makes the test of the eigenvalues independent of the unknowns' units.
    norms = np.sqrt(np.maximum(np.diag(precision), 0))
    has_effect = norms**2 > ROUNDING * reference
    scale = np.divide(1, norms, out=np.zeros_like(norms), where=has_effect)
    scaling = np.outer(scale, scale)
    eigenvalues, eigenvectors = np.linalg.eigh(precision * scaling)

    null = eigenvalues < _NULL_EIGENVALUE
    scaled_inverse = (eigenvectors[:, ~null] / eigenvalues[~null]) @ eigenvectors[:, ~null].T
    null_projector = eigenvectors[:, null] @ eigenvectors[:, null].T
    return scaled_inverse * scaling, np.abs(null_projector) > _NULL_COMPONENT


def inverse_root(normal_matrix: np.ndarray, weight_columns: int) -> InverseRoot:
    """Factor the inverse of a normal matrix whose first columns are the network's weights, and the rest the unknowns.

    Write the matrix as [[A, B], [Bᵀ, D]], where A = UᵀU is positive definite, and let C = U⁻ᵀB. The unknowns' precision
    is the Schur complement D − CᵀC. If S·Sᵀ is its generalised inverse, then R = [[U⁻¹, −U⁻¹·C·S], [0, S]].
    """
    weights = slice(None, weight_columns)
    unknowns = slice(weight_columns, None)
    inverse_factor = np.eye(weight_columns)
    if weight_columns:
        inverse_factor = solve_triangular(cholesky(normal_matrix[weights, weights]), inverse_factor)
    coupling = inverse_factor.T @ normal_matrix[weights, unknowns]

    unknowns_block = normal_matrix[unknowns, unknowns]
    schur_complement = unknowns_block - coupling.T @ coupling
    covariance, inseparable = _generalized_inverse(schur_complement, np.diag(unknowns_block))
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    unknowns_root = eigenvectors * np.sqrt(eigenvalues.clip(min=0))

    root = np.block([[inverse_factor, -inverse_factor @ coupling @ unknowns_root], [0 * coupling.T, unknowns_root]])
    return InverseRoot(root, inseparable)
