"""The equation for the error e = network − exact, in conservation form:

    (A·e)_t + Σⱼ ∂ⱼ(Bⱼ·e) + Σⱼ ∂ⱼ²(Cⱼ·e) + S·e = r

r is the network's residual. With R the user's equation, A = ∂R/∂u_t, Cⱼ = ∂R/∂u_jj, Bⱼ = ∂R/∂u_j − 2∂ⱼCⱼ, and
S = ∂R/∂u − A_t − Σⱼ ∂ⱼ(∂R/∂u_j) + Σⱼ ∂ⱼ²Cⱼ, with derivatives taken along the network's solution. For a conservation
law, however it is written, S is zero. A misplaced shock is then a lump of A·e whose mass is the jump times the shift,
and a conservative scheme keeps that mass whether or not it resolves the layer.
"""

from dataclasses import dataclass

import numpy as np

from ...jets import Derivative
from .linearized_pde import LinearizedPDE
from .misfits import least_change

_STEEP = 12.0  # slopes above this many sizes over the waves' reach are layers
_CONSTRAINT_PRIORITY = 1e-2  # against a row of A, where the two disagree


@dataclass(frozen=True)
class Coefficients:
    """A, each Bⱼ, each Cⱼ and S, as (..., rows, fields).

    S is `source` plus `layer`: the part, inside layers, that is proportional to the solution's slopes. That is
    zero for a conservation law. For another system it is as large as the layer is thin.
    `inverse_mass` takes A·e back to e, and `diffusion_slope` holds each ∂ⱼCⱼ, without its jumps.
    """

    time: np.ndarray
    flux: list[np.ndarray]
    diffusion: list[np.ndarray]
    source: np.ndarray
    layer: np.ndarray
    inverse_mass: np.ndarray
    diffusion_slope: list[np.ndarray]


def _moved(
    field: LinearizedPDE, unit: np.ndarray, jet: np.ndarray, axis: int, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points and their jet a small step along an axis, by Taylor's formula."""
    unit, moved, first = unit.copy(), jet.copy(), field.diff_op(axis)
    unit[..., axis] += step
    moved[0] += step * jet[first]
    if axis != field.time:
        second = jet[field.diff_op(axis, axis)]
        moved[0] += step**2 / 2 * second
        moved[first] += step * second
    return unit, moved


def _without_jumps(behind: np.ndarray, here: np.ndarray, ahead: np.ndarray, least: float) -> list[np.ndarray]:
    """Where a coefficient jumps between these three, by `least` of its size, that end follows the other's line.

    The conservation form takes care of the jump itself.
    """
    back, forth = np.abs(here - behind), np.abs(ahead - here)
    jump = np.maximum(8 * np.minimum(back, forth), least * np.abs(here))
    return [np.where(back > jump, 2 * here - ahead, behind), np.where(forth > jump, 2 * here - behind, ahead)]


def _along(field: LinearizedPDE, unit: np.ndarray, jet: np.ndarray) -> Coefficients:
    """By central differences of the equation's derivatives, over steps far shorter than the layers."""
    here, relative = field.effects(unit, jet), np.finfo(field.dtype).eps ** 0.25
    parts, flux, diffusion_slope = [here[()]], [], []
    for axis in range(field.domain.columns):
        slope = np.abs(jet[field.diff_op(axis)]).max(axis=0)
        bend = np.abs(jet[field.diff_op(axis, axis)]).max(axis=0) if axis != field.time else 0
        step = relative / (4 + slope + np.sqrt(bend))
        ahead, behind = (field.effects(*_moved(field, unit, jet, axis, sign * step)) for sign in (1, -1))
        step, first, second = step[..., None, None], (axis,), (axis, axis)
        for key in {first, second} & set(here) if field.switches else ():
            behind[key], ahead[key] = _without_jumps(behind[key], here[key], ahead[key], relative)
        parts.append((behind[first] - ahead[first]) / (2 * step))
        if axis != field.time:
            parts.append((ahead[second] - 2 * here[second] + behind[second]) / step**2)
            diffusion_slope.append((ahead[second] - behind[second]) / (2 * step))
            flux.append(here[first] - 2 * diffusion_slope[-1])
    source = np.sum(parts, axis=0)
    rounding = max(30 * relative**2, 1e-5) * np.abs(parts).max(axis=(0, -1))[..., None]
    source[np.abs(source) < rounding] = 0
    diffusion, inverse_mass = [here[a, a] for a in field.domain.space], undoing(field, here)
    return Coefficients(
        here[field.time,], flux, diffusion, source, np.zeros_like(source), inverse_mass, diffusion_slope
    )


def coefficients(field: LinearizedPDE, unit: np.ndarray, jet: np.ndarray) -> Coefficients:
    found = _along(field, unit, jet)
    reach = field.evaluator.scales.reach / field.domain.lengths
    slopes = (np.abs(jet[field.diff_op(a), : field.outputs]).max(axis=0) * reach[a] for a in field.domain.space)
    steepness = np.max(list(slopes), axis=0)
    steep = (steepness > _STEEP / 4) & (np.abs(found.source).max(axis=(-1, -2)) > 1e-3 * np.abs(found.time).max())
    if steep.any():
        at_rest = _along(field, unit[steep], field.at_rest(field.values_in(jet)[steep])).source
        share = 1 - 1 / (1 + (steepness[steep, None, None] / _STEEP) ** 4)
        found.layer[steep] = share * (found.source[steep] - at_rest)
        found.source[steep] -= found.layer[steep]
    return found


def undoing(field: LinearizedPDE, effects: dict[Derivative, np.ndarray]) -> np.ndarray:
    """A's inverse. Where A leaves part of e open, the constraints fix it, as far as they do so point by point."""
    time, constraints = effects[field.time,], field.constraints[:, None]
    if not constraints.any():
        return _inverse(time)
    rows = np.where(constraints, effects[()], time)
    weights = np.where(constraints, _CONSTRAINT_PRIORITY, 1) / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-100)
    return least_change(rows * weights) * np.where(constraints, 0, weights).swapaxes(-1, -2)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """A matrix that is singular here and there, as A is in a vacuum, is taken as nearly so."""
    least = 1e-12 * np.abs(matrices).max() * np.eye(matrices.shape[-1])
    return 1 / (matrices + least) if matrices.shape[-1] == 1 else np.linalg.inv(matrices + least)


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """Slightly above it, by Gelfand's formula ‖M⁸‖^⅛, which is ten times quicker than eigenvalues."""
    if matrices.shape[-1] == 1:
        return np.abs(matrices[..., 0, 0])
    for _ in range(3):
        matrices = matrices @ matrices
    return np.einsum("...ij,...ij->...", matrices, matrices) ** (1 / 16)
