"""The equation, linearised about constant states, where all derivatives are zero:

    A·u_t + Σⱼ Bⱼ·∂ⱼu + Σⱼ Cⱼ·∂ⱼ²u + D·δu + r₀ = 0

Here δu is the departure from the state. The eigenvalues of A⁻¹Bⱼ are wave speeds, and those of −A⁻¹Cⱼ diffusivities.
A steady equation gets a pseudo-time: the A with which each quantity that diffuses would relax to its solution.
"""

from dataclasses import dataclass

import numpy as np

from ..backend.pointwise import ALMOST_ZERO, PointwiseOperator
from ..geometry.domain import Domain
from ..jets import Derivative, JetLayout

# `at_rest` may put `ALMOST_ZERO` in the place of a zero. What is computed from that stays below this.
NEGLIGIBLE = 1e3 * ALMOST_ZERO


def at_rest(
    operator: PointwiseOperator, x: np.ndarray, states: np.ndarray, point_data: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Linearise a term about constant states.

    Args:
        operator: The term's errors as a function of the jet.
        x: Points (points, columns).
        states: The value of each output at each point, (outputs, points). All their derivatives are zero.
        point_data: The point data at x.

    Returns:
        The errors (columns of errors, rows) and their Jacobian (columns of errors, derivatives, outputs, points),
        both in float64.
    """
    jet = np.zeros((len(operator.layout), *states.shape), x.dtype)
    jet[0] = states
    errors, jacobian, _ = operator.linearized(x, jet, point_data)
    has_finite_errors = np.resize(np.isfinite(errors).all(axis=0), len(x))
    is_indeterminate = np.isnan(jacobian) & has_finite_errors
    if is_indeterminate.any():  # as the derivative of a power is at zero
        jet[0][jet[0] == 0] = ALMOST_ZERO
        nearby_jacobian = operator.linearized(x, jet, point_data).by_jet
        jacobian = np.where(is_indeterminate, nearby_jacobian, jacobian)
    return errors.astype(float), jacobian.astype(float)


def coefficients(jacobian: np.ndarray, layout: JetLayout, derivative: Derivative) -> np.ndarray:
    """The matrix that multiplies one derivative of the outputs, (points, equations, outputs).

    It is taken from a Jacobian of `at_rest` with this layout, and is zero if the layout lacks that derivative.
    """
    if (derivative,) not in layout:
        return np.zeros_like(np.moveaxis(jacobian[:, 0], -1, 0))
    return np.moveaxis(jacobian[:, layout.index((derivative,))], -1, 0)


def balanced_inverse(matrices: np.ndarray) -> np.ndarray:
    """The pseudo-inverses of a stack of matrices (count, rows, columns), after equilibration.

    Rows and then columns are scaled to a largest entry of one, or else the units would decide what is singular.
    With those scales in diagonal matrices R and C, the result is C⁻¹·(R⁻¹·M·C⁻¹)⁺·R⁻¹.
    """
    row_sizes = np.abs(matrices).max(axis=2, keepdims=True)
    row_sizes[row_sizes == 0] = 1
    column_sizes = np.abs(matrices / row_sizes).max(axis=1, keepdims=True)
    column_sizes[column_sizes == 0] = 1
    equilibrated_inverse = np.linalg.pinv(matrices / row_sizes / column_sizes)
    inverse: np.ndarray = equilibrated_inverse / column_sizes.transpose(0, 2, 1) / row_sizes.transpose(0, 2, 1)
    return inverse


@dataclass(frozen=True)
class Linearization:
    """The linearised equation multiplied by A⁻¹, at each of some points. The module's docstring has the notation.

    Attributes:
        source: A⁻¹r₀, (points, outputs).
        damping: How quickly a source draws each output to its equilibrium, (points, outputs). It is the diagonal of
            A⁻¹D, where that is positive.
        flux: A⁻¹Bⱼ, (axes of space, points, outputs, outputs).
        diffusion: A⁻¹Cⱼ, of the same shape.
        evolves: Whether each output has a derivative in time. An incompressible flow's pressure has none.
    """

    source: np.ndarray
    damping: np.ndarray
    flux: np.ndarray
    diffusion: np.ndarray
    evolves: np.ndarray

    @classmethod
    def of(cls, errors: np.ndarray, jacobian: np.ndarray, layout: JetLayout, domain: Domain) -> "Linearization":
        """Make it from what `at_rest` returns for the equation. What is not finite counts as zero."""
        errors = np.nan_to_num(errors, posinf=0, neginf=0)
        jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
        mass = _mass_matrices(jacobian, layout, domain)
        inverse_mass = balanced_inverse(mass)
        reaction = coefficients(jacobian, layout, ())
        return cls(
            source=np.einsum("poe,ep->po", inverse_mass, errors),
            damping=np.einsum("poe,peo->po", inverse_mass, reaction).clip(min=0),
            flux=np.stack([inverse_mass @ coefficients(jacobian, layout, (axis,)) for axis in domain.space]),
            diffusion=np.stack([inverse_mass @ coefficients(jacobian, layout, (axis, axis)) for axis in domain.space]),
            evolves=np.asarray(mass.any(axis=(0, 1))),
        )


def _mass_matrices(jacobian: np.ndarray, layout: JetLayout, domain: Domain) -> np.ndarray:
    """A at each point, (points, equations, outputs). A steady equation takes −Σⱼ Cⱼ, scaled to a typical size of 1."""
    if domain.time is not None:
        return coefficients(jacobian, layout, (domain.time,))
    mass: np.ndarray = -np.sum([coefficients(jacobian, layout, (axis, axis)) for axis in domain.space], axis=0)
    typical_size = np.median(np.abs(mass).max(axis=(1, 2)))
    mass /= typical_size or 1.0
    return mass
