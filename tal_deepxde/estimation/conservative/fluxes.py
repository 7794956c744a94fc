"""Finite volumes for the error's flux B·e + ∂(C·e) along one axis, on many lines of cells at once.

Arrays are (levels, lines, cells, ...) here: the axis in question comes last of the space axes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..grid import Faces
from .coefficients import spectral_radius
from .linearized_pde import LinearizedPDE
from .misfits import Rows, Side, known_error, least_change, normalized

_LEAST_UPWINDING = 0.1
# The cells around a jump that are upwinded, and how fully. Rusanov's flux smears a system's slower waves too. Where
# cells do not follow a front, its error would then cancel with its neighbours'.
_FULL, _GENTLE = (5, 1.0), (1, 0.2)
_SLOPE_PRIORITY = 0.03  # of a condition on a slope against one on a value, when waves cannot meet both


@dataclass(frozen=True)
class Lines:
    """The cells and the coefficients."""

    edges: np.ndarray  # where the faces are, (levels, 1, cells + 1)
    velocity: np.ndarray  # how fast they move
    points: np.ndarray
    values: np.ndarray
    time: np.ndarray
    flux: np.ndarray
    diffusion: np.ndarray
    diffusion_slope: np.ndarray
    inverse_mass: np.ndarray
    open_after: np.ndarray  # whether a cell shares a face with the next, (lines, cells)
    widths: np.ndarray  # of a cell along every axis, where the cells are even


@dataclass(frozen=True)
class Stencil:
    """What leaves a cell, for each unit of its volume: left·e₋₁ + own·e + right·e₊₁ − inflow."""

    left: np.ndarray
    own: np.ndarray
    right: np.ndarray
    inflow: np.ndarray


def _between_cells(lines: Lines, periodic: bool, switches: bool) -> tuple[np.ndarray, np.ndarray]:
    """The flux through each cell's right face, as matrices on its error and on the next cell's.

    It is central where all is smooth, and Rusanov's near the sides and near a jump, unless diffusion resolves them.
    """

    def following(array: np.ndarray) -> np.ndarray:
        return np.roll(array, -1, axis=2)

    width, velocity = np.diff(lines.edges), lines.velocity[..., 1:, None, None]
    distance = ((width + following(width)) / 2)[..., None, None]
    waves = lines.inverse_mass @ lines.flux
    moving = (lines.velocity[..., 1:] + lines.velocity[..., :-1])[..., None, None] / 2
    speed = spectral_radius(waves - moving * np.eye(waves.shape[-1]))
    speed = np.maximum(speed, following(speed)) + np.abs(np.diff(lines.velocity)) / 2
    jump = 10 * np.abs(following(lines.values) - lines.values).max(axis=-1)
    jump += 2 * np.abs(following(waves) - waves).max(axis=(-1, -2)) / (speed + 1e-300)
    jump[:, ~(lines.open_after & np.roll(lines.open_after, 1, axis=1))] = 1
    near, most = _GENTLE if len(lines.widths) > 1 and waves.shape[-1] > 1 else _FULL
    upwinding = np.clip(maximum_filter1d(jump, near, mode="wrap" if periodic else "nearest"), _LEAST_UPWINDING, most)
    diffusivity = -np.einsum("...ij,...ji->...i", lines.diffusion, lines.inverse_mass)[..., None].clip(max=0)
    added = np.maximum((upwinding * speed / 2)[..., None, None] - diffusivity / distance, 0)
    on_own = lines.flux / 2 + (added - velocity / 2) * lines.time - lines.diffusion / distance
    on_next = following(lines.flux) / 2 - (added + velocity / 2) * following(lines.time)
    on_next += following(lines.diffusion) / distance
    if switches:  # Across a jump of C, the flux is C·∂e. So ∂(C·e) has the jump times e too much.
        change = following(lines.diffusion) - lines.diffusion
        sudden = change - distance * (lines.diffusion_slope + following(lines.diffusion_slope)) / 2
        too_much = np.where(np.abs(sudden) > np.abs(change) / 2, sudden, 0) / (2 * distance)
        return on_own - too_much, on_next - too_much
    return on_own, on_next


def _entering(waves: np.ndarray) -> np.ndarray:
    """The projection on the waves whose outward speed is negative."""
    speeds, vectors = np.linalg.eig(np.nan_to_num(waves))
    entering = speeds.real < -1e-4 * np.abs(speeds).max(axis=-1, keepdims=True)
    return ((vectors * entering[..., None, :]) @ np.linalg.pinv(vectors, 1e-8)).real


def _where_nothing_is_given(
    field: LinearizedPDE, along: np.ndarray, jet: np.ndarray, free: np.ndarray, observed: bool
) -> Rows:
    """Nothing is meant to enter there; or, if observations stand in, whatever the network lets in."""
    each = np.eye(field.width) * free[..., None, None]
    # TensorFlow's third derivative of a square is NaN at zero, as that of a transform's (1 − x²)² is on the side.
    slopes = np.nan_to_num(jet[[field.diff_op(axis) for axis in field.domain.space]])
    slope = np.einsum("pa,aflp->lpf", along, slopes) * free[..., None]
    return Rows(each, 0 * each, 0 * slope) if observed else Rows(0 * each, each, slope)


def _with_curvature(field: LinearizedPDE, rows: Rows, half: np.ndarray) -> tuple[Rows, np.ndarray]:
    """A slope at the face is the difference to the last cell's centre, plus half their distance times the curvature.

    Where the curvature is a field, that is how a value and a slope can both be given, as at a clamped end. Also
    returns how freely each field's value at the face may change.
    """
    by_value = rows.by_value.copy()
    freedom = np.tile(np.eye(field.width), (*half.shape[:2], 1, 1))
    for curvature, parent, step in field.reduction.definitions():
        if step == (0, 0):
            weight = half[..., 0] / 2 / field.ratio(curvature, parent, step)
            by_value[..., curvature] += rows.by_slope[..., parent] * weight
            freedom[..., curvature, curvature] = _SLOPE_PRIORITY / (weight * half[..., 0])[..., 0]
    return Rows(by_value, rows.by_slope, rows.misfit), freedom


def _through_side(
    field: LinearizedPDE, lines: Lines, side: Side, faces: Faces, observed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The flux out through some faces of a side: a matrix on the error of each one's cell, and a vector.

    Diffusion sees every condition. Transport sees them only as far as entering waves can meet them, except in the
    rows and the fields that have no time derivative, and so no waves.
    """
    axis, outward, identity, widths = faces.axis, faces.outward, np.eye(field.width), np.diff(lines.edges)[:, 0]
    last = np.s_[:, faces.lines, faces.cells]
    before = np.s_[:, faces.lines, (faces.cells - outward).clip(0, widths.shape[1] - 1)]
    # In the unit box: the direction in which a slope is taken, and the gradient that a slope of one stands for.
    along = faces.normals / field.domain.lengths
    gradient = faces.normals * field.domain.lengths * np.linalg.norm(along, axis=1, keepdims=True)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    half = widths[:, faces.cells, None, None] / 2
    if field.dim > 1:
        half = np.broadcast_to(
            (np.abs(gradient) * lines.widths).sum(axis=1)[:, None, None]
            / np.sum(gradient**2, axis=1)[:, None, None]
            / 2,
            half.shape,
        )
    points = lines.points[last]
    points[..., : field.dim] = faces.places
    jet = field.jet(points)
    values = field.values_in(jet)
    given = normalized(side.rows(points, values), half)
    # Half-way to the prescribed state, or a network at rest would not notice what should flow in.
    halfway = field.effects(points, field.at_rest(values - known_error(given)[..., : field.outputs] / 2))
    at_value = field.effects(points, field.at_rest(values))
    flux = lines.flux[last] + np.nan_to_num(halfway[axis,] - at_value[axis,])
    fluxes = [flux if a == axis else np.nan_to_num(halfway[a,]) for a in field.domain.space]
    inner = lines.diffusion[last]
    outer = inner + np.nan_to_num(halfway[axis, axis] - at_value[axis, axis])
    outer = outer * np.abs(gradient[:, axis, None, None])

    def face(rows: Rows, allowed: np.ndarray, priority: Any, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The error at the face, changed from the cell's within `allowed` so as to meet the rows."""
        change = allowed @ least_change(priority * (rows.by_value + rows.by_slope / length) @ allowed, 1e-7)
        return identity - change @ (priority * rows.by_value), change @ (priority * rows.misfit[..., None])

    diffused, diffused_known = face(*_with_curvature(field, given, half), 1.0, half)
    free = (np.abs(given.by_value) + np.abs(given.by_slope)).sum(axis=(-1, -2)) == 0
    implied = normalized(_where_nothing_is_given(field, along, jet, free, observed), half)
    rows = Rows(*(np.concatenate(pair, axis=2) for pair in zip(given.parts(), implied.parts(), strict=True)))
    on_values = rows.by_value.any(axis=-1, keepdims=True)
    entering = _entering(lines.inverse_mass[last] @ np.einsum("pa,alprf->lprf", gradient, fluxes))
    # The fluxes beside it are upwind, so a slope acts over a whole cell.
    carried, carried_known = face(rows, entering, np.where(on_values, 1, _SLOPE_PRIORITY), half * (2 - on_values))
    instant = field.constraints[:, None] | field.instant
    at_once, by_waves = outward * np.where(instant, flux, 0), outward * np.where(instant, 0, flux)
    # ∂ₙ(C·e) = C·∂ₙe + ∂ₙC·e
    spacing = (widths[:, faces.cells] + widths[:, before[2]])[..., None, None] / 2
    matrix = by_waves @ carried + at_once @ diffused + outer @ (diffused - identity) / half
    matrix += (inner - lines.diffusion[before]) / spacing
    return matrix, (by_waves @ carried_known + (at_once + outer / half) @ diffused_known)[..., 0]


def _seam(field: LinearizedPDE, lines: Lines, axis: int) -> np.ndarray:
    """The residual that sits on a periodic boundary: the jump of the network's flux across it."""
    ends = np.stack([lines.points[:, :, 0]] * 2)
    ends[0, ..., axis], ends[1, ..., axis] = 0, 1
    jet = field.jet(ends)
    jump, effects = np.moveaxis(jet[:, :, 0] - jet[:, :, 1], 1, -1)[..., None], field.effects(ends[0], jet.mean(axis=2))
    return (effects[axis,] @ jump[0] + effects[axis, axis] @ jump[field.diff_op(axis)])[..., 0]


def stencil(field: LinearizedPDE, lines: Lines, axis: int, sides: list[tuple[Side, Faces]], observed: bool) -> Stencil:
    periodic = axis in field.periodic
    on_own, on_next = _between_cells(lines, periodic, field.switches)
    on_own[:, ~lines.open_after] = on_next[:, ~lines.open_after] = 0
    own, inflow = on_own - np.roll(on_next, 1, axis=2), np.zeros(lines.time.shape[:-1])
    if periodic:
        inflow[:, :, [0, -1]] = _seam(field, lines, axis)[:, :, None] / 2 * lines.open_after[:, -1:, None]
    for side, faces in sides:
        matrix, known = _through_side(field, lines, side, faces, observed)
        own[:, faces.lines, faces.cells] += matrix
        inflow[:, faces.lines, faces.cells] -= known
    width = np.diff(lines.edges)[..., None]
    left = -np.roll(on_own, 1, axis=2)
    return Stencil(left / width[..., None], own / width[..., None], on_next / width[..., None], inflow / width)
