"""An equation that is linearised where all derivatives are zero:

    A·u_t + Σⱼ Bⱼ·∂ⱼu + Σⱼ Cⱼ·∂ⱼ²u + r₀ = 0

The eigenvalues of A⁻¹Bⱼ are wave speeds, and those of −A⁻¹Cⱼ diffusivities. A steady equation gets the A with which
each quantity that diffuses would relax to its solution.
"""

from dataclasses import dataclass

import numpy as np

from ..backend.pointwise import ALMOST_ZERO, Pointwise
from ..geometry.domain import Domain
from ..jets import Derivative, JetLayout


def at_rest(
    operator: Pointwise, x: np.ndarray, states: np.ndarray, point_data: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Errors at constant `states` (outputs, points), and their derivatives (columns, derivatives, outputs, points)."""
    jet = np.zeros((len(operator.layout), *states.shape), x.dtype)
    jet[0] = states
    errors, effects, _ = operator.linearized(x, jet, point_data)
    only_in_the_derivative = np.isnan(effects) & np.resize(np.isfinite(errors).all(axis=0), len(x))
    if only_in_the_derivative.any():  # as for a power of zero
        jet[0][jet[0] == 0] = ALMOST_ZERO
        effects = np.where(only_in_the_derivative, operator.linearized(x, jet, point_data).by_jet, effects)
    return errors.astype(float), effects.astype(float)


def coefficients(effects: np.ndarray, layout: JetLayout, derivative: Derivative) -> np.ndarray:
    """The matrix that multiplies one derivative of the outputs, (points, equations, outputs)."""
    if (derivative,) not in layout:
        return np.zeros_like(np.moveaxis(effects[:, 0], -1, 0))
    return np.moveaxis(effects[:, layout.index((derivative,))], -1, 0)


def balanced_inverse(matrices: np.ndarray) -> np.ndarray:
    """Pseudo-inverses. Rows and columns are scaled to one first, or the units would decide what is singular."""
    row_sizes = np.abs(matrices).max(axis=2, keepdims=True)
    row_sizes[row_sizes == 0] = 1
    column_sizes = np.abs(matrices / row_sizes).max(axis=1, keepdims=True)
    column_sizes[column_sizes == 0] = 1
    inverse = np.linalg.pinv(matrices / row_sizes / column_sizes)
    return inverse / column_sizes.transpose(0, 2, 1) / row_sizes.transpose(0, 2, 1)


@dataclass(frozen=True)
class Linearization:
    """The equation solved for u_t, at each of some points."""

    source: np.ndarray  # A⁻¹r₀, (points, outputs)
    damping: np.ndarray  # how quickly a source draws each output to its balance, (points, outputs)
    flux: np.ndarray  # A⁻¹Bⱼ, (space axes, points, outputs, outputs)
    diffusion: np.ndarray  # A⁻¹Cⱼ, likewise

    @classmethod
    def of(cls, errors: np.ndarray, effects: np.ndarray, layout: JetLayout, domain: Domain) -> "Linearization":
        """From what `at_rest` returns. What is not finite counts as zero."""
        errors, effects = (np.nan_to_num(a, posinf=0, neginf=0) for a in (errors, effects))
        if domain.time is None:
            by_time = -np.sum([coefficients(effects, layout, (axis, axis)) for axis in domain.space], axis=0)
            by_time /= np.median(np.abs(by_time).max(axis=(1, 2))) or 1.0
        else:
            by_time = coefficients(effects, layout, (domain.time,))
        inverse = balanced_inverse(by_time)
        return cls(
            source=np.einsum("poe,ep->po", inverse, errors),
            damping=np.einsum("poe,peo->po", inverse, coefficients(effects, layout, ())).clip(min=0),
            flux=np.stack([inverse @ coefficients(effects, layout, (axis,)) for axis in domain.space]),
            diffusion=np.stack([inverse @ coefficients(effects, layout, (axis, axis)) for axis in domain.space]),
        )
