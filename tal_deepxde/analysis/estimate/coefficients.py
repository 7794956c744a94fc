"""The equation for the error e = network − exact, in conservation form:

    (A·e)_t + Σⱼ ∂ⱼ(Bⱼ·e) + Σⱼ ∂ⱼ²(Cⱼ·e) + S·e = r

r is the network's residual. With R the user's equation, A = ∂R/∂u_t, Cⱼ = ∂R/∂u_jj, Bⱼ = ∂R/∂u_j − 2∂ⱼCⱼ, and
S = ∂R/∂u − A_t − Σⱼ ∂ⱼ(∂R/∂u_j) + Σⱼ ∂ⱼ²Cⱼ, with derivatives taken along the network's solution. For a conservation
law, however it is written, S is zero. A misplaced shock is then a lump of A·e whose mass is the jump times the shift,
and a conservative scheme keeps that mass whether or not it resolves the layer.
"""

from dataclasses import dataclass

import numpy as np

from .field import Field

_STEEP = 12.0  # slopes above this many sizes over the waves' reach are layers


@dataclass(frozen=True)
class Coefficients:
    """A, each Bⱼ, each Cⱼ and S, as (..., equations, outputs).

    S is `source` plus `layer`: the part, inside layers, that is proportional to the solution's slopes. That is
    zero for a conservation law. For another system it is as large as the layer is thin.
    """

    time: np.ndarray
    flux: list[np.ndarray]
    diffusion: list[np.ndarray]
    source: np.ndarray
    layer: np.ndarray


def _moved(
    field: Field, unit: np.ndarray, jet: np.ndarray, axis: int, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points and their jet a small step along an axis, by Taylor's formula."""
    unit, moved, first = unit.copy(), jet.copy(), field.stream(axis)
    unit[..., axis] += step
    moved[0] += step * jet[first]
    if axis < field.dim:
        second = jet[field.stream(axis, axis)]
        moved[0] += step**2 / 2 * second
        moved[first] += step * second
    return unit, moved


def _along(field: Field, unit: np.ndarray, jet: np.ndarray) -> Coefficients:
    """By central differences of the equation's derivatives, over steps far shorter than the layers."""
    here, relative = field.effects(unit, jet), np.finfo(field.dtype).eps ** 0.25
    parts, flux = [here[()]], []
    for axis in range(field.dim + 1):
        slope = np.abs(jet[field.stream(axis)]).max(axis=0)
        bend = np.abs(jet[field.stream(axis, axis)]).max(axis=0) if axis < field.dim else 0
        step = relative / (4 + slope + np.sqrt(bend))
        ahead, behind = (field.effects(*_moved(field, unit, jet, axis, sign * step)) for sign in (1, -1))
        step, first, second = step[..., None, None], (axis,), (axis, axis)
        parts.append((behind[first] - ahead[first]) / (2 * step))
        if axis < field.dim:
            parts.append((ahead[second] - 2 * here[second] + behind[second]) / step**2)
            flux.append(here[first] - (ahead[second] - behind[second]) / step)
    source = np.sum(parts, axis=0)
    rounding = max(30 * relative**2, 1e-5) * np.abs(parts).max(axis=(0, -1))[..., None]
    source[np.abs(source) < rounding] = 0
    return Coefficients(here[(field.dim,)], flux, [here[a, a] for a in range(field.dim)], source, np.zeros_like(source))


def coefficients(field: Field, unit: np.ndarray, jet: np.ndarray) -> Coefficients:
    found = _along(field, unit, jet)
    reach = field.probe.scales.reach / field.box.size[:-1]
    steepness = np.max([np.abs(jet[field.stream(a)]).max(axis=0) * reach[a] for a in range(field.dim)], axis=0)
    steep = (steepness > _STEEP / 4) & (np.abs(found.source).max(axis=(-1, -2)) > 1e-3 * np.abs(found.time).max())
    if steep.any():
        at_rest = _along(field, unit[steep], field.at_rest(jet[0][:, steep].T)).source
        share = 1 - 1 / (1 + (steepness[steep, None, None] / _STEEP) ** 4)
        found.layer[steep] = share * (found.source[steep] - at_rest)
        found.source[steep] -= found.layer[steep]
    return found


def inverse(matrices: np.ndarray) -> np.ndarray:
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
