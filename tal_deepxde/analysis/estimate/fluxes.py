"""Finite volumes for the error's flux B·e + ∂(C·e) along one axis, on many lines of cells at once.

Arrays are (levels, lines, cells, ...) here: the axis in question comes last of the space axes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from .coefficients import inverse, spectral_radius
from .field import Field
from .misfits import Rows, Side, known_error, least_change, normalized

_LEAST_UPWINDING = 0.1
_SLOPE_PRIORITY = 0.03  # of a condition on a slope against one on a value, when waves cannot meet both


@dataclass(frozen=True)
class Lines:
    """The cells and the coefficients.

    Attributes:
        edges, velocity: Where the faces are and how fast they move, (levels, 1, cells + 1).
    """

    edges: np.ndarray
    velocity: np.ndarray
    points: np.ndarray
    values: np.ndarray
    time: np.ndarray
    flux: np.ndarray
    diffusion: np.ndarray


@dataclass(frozen=True)
class Stencil:
    """What leaves a cell, for each unit of its volume: left·e₋₁ + own·e + right·e₊₁ − inflow."""

    left: np.ndarray
    own: np.ndarray
    right: np.ndarray
    inflow: np.ndarray


def _between_cells(lines: Lines, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The flux through each cell's right face, as matrices on its error and on the next cell's.

    It is central where all is smooth, and Rusanov's near the sides and near a jump, unless diffusion resolves them.
    """

    def following(array: np.ndarray) -> np.ndarray:
        return np.roll(array, -1, axis=2)

    width, velocity = np.diff(lines.edges), lines.velocity[..., 1:, None, None]
    distance = ((width + following(width)) / 2)[..., None, None]
    undo = inverse(lines.time)
    waves = undo @ lines.flux
    moving = (lines.velocity[..., 1:] + lines.velocity[..., :-1])[..., None, None] / 2
    speed = spectral_radius(waves - moving * np.eye(waves.shape[-1]))
    speed = np.maximum(speed, following(speed)) + np.abs(np.diff(lines.velocity)) / 2
    jump = 10 * np.abs(following(lines.values) - lines.values).max(axis=-1)
    jump += 2 * np.abs(following(waves) - waves).max(axis=(-1, -2)) / (speed + 1e-300)
    if not periodic:
        jump[..., [0, -1]] = 1
    upwinding = np.clip(maximum_filter1d(jump, 5, mode="wrap" if periodic else "nearest"), _LEAST_UPWINDING, 1)
    diffusivity = -np.einsum("...ij,...ji->...i", lines.diffusion, undo)[..., None]
    added = np.maximum((upwinding * speed / 2)[..., None, None] - diffusivity / distance, 0)
    on_own = lines.flux / 2 + (added - velocity / 2) * lines.time - lines.diffusion / distance
    on_next = following(lines.flux) / 2 - (added + velocity / 2) * following(lines.time)
    return on_own, on_next + following(lines.diffusion) / distance


def _entering(waves: np.ndarray) -> np.ndarray:
    """The projection on the waves whose outward speed is negative."""
    speeds, vectors = np.linalg.eig(np.nan_to_num(waves))
    entering = speeds.real < -1e-4 * np.abs(speeds).max(axis=-1, keepdims=True)
    return ((vectors * entering[..., None, :]) @ np.linalg.pinv(vectors, 1e-8)).real


def _where_nothing_is_given(field: Field, side: Side, jet: np.ndarray, free: np.ndarray, observed: bool) -> Rows:
    """Nothing is meant to enter there; or, if observations stand in, whatever the network lets in."""
    each = np.eye(field.outputs) * free[..., None, None]
    slope = np.moveaxis(jet[field.stream(side.axis)], 0, -1) * (2 * side.end - 1) * free[..., None]
    return Rows(each, 0 * each, 0 * slope) if observed else Rows(0 * each, each, slope)


def _through_side(field: Field, lines: Lines, side: Side, observed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The flux out through a side: a matrix on the last cell's error, and a vector.

    Diffusion sees every condition. Transport sees them only as far as entering waves can meet them.
    """
    last, outward, identity = -side.end, 2 * side.end - 1, np.eye(field.outputs)
    points, half = lines.points[:, :, last].copy(), np.diff(lines.edges)[:, :, last, None, None] / 2
    points[..., side.axis] = side.end
    jet = field.jet(points)
    values = np.moveaxis(jet[0], 0, -1)
    given = normalized(side.rows(points, values), half)
    # Half-way to the prescribed state, or a network at rest would not notice what should flow in.
    halfway = field.effects(points, field.at_rest(values - known_error(given) / 2))
    at_value = field.effects(points, field.at_rest(values))
    flux = lines.flux[:, :, last] + np.nan_to_num(halfway[side.axis,] - at_value[side.axis,])
    inner = lines.diffusion[:, :, last]
    outer = inner + np.nan_to_num(halfway[side.axis, side.axis] - at_value[side.axis, side.axis])

    def face(rows: Rows, allowed: np.ndarray, priority: Any, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The error at the face, changed from the cell's within `allowed` so as to meet the rows."""
        change = allowed @ least_change(priority * (rows.by_value + rows.by_slope / length) @ allowed, 1e-7)
        return identity - change @ (priority * rows.by_value), change @ (priority * rows.misfit[..., None])

    diffused, diffused_known = face(given, identity, 1.0, half)
    free = (np.abs(given.by_value) + np.abs(given.by_slope)).sum(axis=(-1, -2)) == 0
    implied = normalized(_where_nothing_is_given(field, side, jet, free, observed), half)
    rows = Rows(*(np.concatenate(pair, axis=2) for pair in zip(given.parts(), implied.parts(), strict=True)))
    on_values = rows.by_value.any(axis=-1, keepdims=True)
    entering = _entering(outward * inverse(lines.time[:, :, last]) @ flux)
    # The fluxes beside it are upwind, so a slope acts over a whole cell.
    carried, carried_known = face(rows, entering, np.where(on_values, 1, _SLOPE_PRIORITY), half * (2 - on_values))
    # ∂ₙ(C·e) = C·∂ₙe + ∂ₙC·e
    spacing = half + np.diff(lines.edges)[:, :, last - outward, None, None] / 2
    matrix = outward * flux @ carried + outer @ (diffused - identity) / half
    matrix += (inner - lines.diffusion[:, :, last - outward]) / spacing
    return matrix, (outward * flux @ carried_known + outer @ diffused_known / half)[..., 0]


def _seam(field: Field, lines: Lines, axis: int) -> np.ndarray:
    """The residual that sits on a periodic boundary: the jump of the network's flux across it."""
    ends = np.stack([lines.points[:, :, 0]] * 2)
    ends[0, ..., axis], ends[1, ..., axis] = 0, 1
    jet = field.jet(ends)
    jump, effects = np.moveaxis(jet[:, :, 0] - jet[:, :, 1], 1, -1)[..., None], field.effects(ends[0], jet.mean(axis=2))
    return (effects[axis,] @ jump[0] + effects[axis, axis] @ jump[field.stream(axis)])[..., 0]


def stencil(field: Field, lines: Lines, axis: int, sides: list[Side], observed: bool) -> Stencil:
    """`sides` is empty on a periodic axis."""
    on_own, on_next = _between_cells(lines, periodic=not sides)
    if sides:
        on_own[:, :, -1] = on_next[:, :, -1] = 0
    own, inflow = on_own - np.roll(on_next, 1, axis=2), np.zeros(lines.values.shape)
    for side in sides:
        matrix, known = _through_side(field, lines, side, observed)
        own[:, :, -side.end] += matrix
        inflow[:, :, -side.end] -= known
    if not sides:
        inflow[:, :, [0, -1]] = _seam(field, lines, axis)[:, :, None] / 2
    width = np.diff(lines.edges)[..., None]
    left = -np.roll(on_own, 1, axis=2)
    return Stencil(left / width[..., None], own / width[..., None], on_next / width[..., None], inflow / width)
