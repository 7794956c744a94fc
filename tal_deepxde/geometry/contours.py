"""The boundary of a user's own geometry class on a line or a plane, found by asking its `inside`.

Marching squares gives closed polygons, whose vertices are then moved onto the boundary by bisection. Each is cut at
its corners into smooth edges.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from contourpy import contour_generator
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from ..errors import SetupError
from .points import grid
from .primitives import bounds_of, diameter_of

_CELLS, _CELLS_OF_A_HOLE, _CELLS_ON_A_LINE = 1024, 128, 2**16  # along each axis
_RESOLVED = 160  # vertices. A polygon with fewer is traced again, on a grid of its own.
_HALVINGS = 36
_CORNER = 2e-3  # the least turn at a corner, in radians
_TIP = 40  # cells by which the grid may cut an acute corner short
_POINTS_OF_A_TURN, _LEAST_POINTS = 512, 64


def is_inside(shape: Any, x: np.ndarray) -> np.ndarray:
    """The shape's `inside`, at points (..., dim)."""
    return np.reshape(shape.inside(x.reshape(-1, x.shape[-1])), x.shape[:-1]).astype(bool)


def crossings(shape: Any, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Where each segment crosses the boundary. If both its ends are on one side, it is its middle."""
    middles = (starts + ends) / 2
    at_start = is_inside(shape, starts)
    crosses = at_start != is_inside(shape, ends)
    for _ in range(_HALVINGS):
        halves = (starts + ends) / 2
        further = (is_inside(shape, halves) == at_start)[:, None]
        starts = np.where(further, halves, starts)
        ends = np.where(further, ends, halves)
    return np.where(crosses[:, None], np.where(at_start[:, None], starts, ends), middles)


@contextmanager
def _seeded() -> Iterator[None]:
    """DeepXDE's geometries draw from NumPy's global generator. It is left as it was."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def own_boundary_points(shape: Any, count: int) -> np.ndarray:
    """The shape's `random_boundary_points`, the same every time."""
    with _seeded():
        return np.asarray(shape.random_boundary_points(count), float)


def ends_on_a_line(shape: Any) -> np.ndarray:
    """The boundary points (n, 1) of a shape in one dimension."""
    lower, upper = bounds_of(shape)
    nodes = lower + (upper - lower) * (np.arange(-1, _CELLS_ON_A_LINE + 1)[:, None] + 0.5) / _CELLS_ON_A_LINE
    changes = np.flatnonzero(np.diff(is_inside(shape, nodes)))
    return crossings(shape, nodes[changes], nodes[changes + 1])


def _polygons(shape: Any, lower: np.ndarray, upper: np.ndarray, cells: int) -> list[np.ndarray]:
    """The closed parts of the boundary in a box. No vertex is listed twice."""
    cell = (upper - lower) / cells
    origin = lower - cell * np.sqrt([2, 3])  # so that no grid line runs along a straight edge
    indices = np.arange(cells + 4.0)
    inside = is_inside(shape, origin + cell * grid(indices, indices))
    lines: Any = contour_generator(z=inside.T.astype(float)).lines(0.5)
    closed = [line[:-1] for line in lines if np.array_equal(line[0], line[-1])]
    if not closed:
        return []
    # Each vertex is at the middle of a grid edge.
    vertices = np.vstack(closed)
    found = crossings(shape, origin + cell * np.floor(vertices + 0.25), origin + cell * np.ceil(vertices - 0.25))
    return np.split(found, np.cumsum([len(line) for line in closed])[:-1])


def _resolved(shape: Any, polygon: np.ndarray, margin: np.ndarray) -> list[np.ndarray]:
    """The polygon, traced again if it is small. It is dropped if it was only a splinter of an acute corner."""
    if len(polygon) >= _RESOLVED:
        return [polygon]
    closer = _polygons(shape, polygon.min(axis=0) - margin, polygon.max(axis=0) + margin, _CELLS_OF_A_HOLE)
    same = [own for own in closer if KDTree(own).query(polygon[0])[0] < margin.max() / 2]
    return sorted(same, key=len)[-1:]


def _all_polygons(shape: Any) -> list[np.ndarray]:
    """A hole that falls between the grid's nodes is found through the shape's own boundary points."""
    lower, upper = bounds_of(shape)
    cell = (upper - lower) / _CELLS
    polygons = [own for rough in _polygons(shape, lower, upper, _CELLS) for own in _resolved(shape, rough, 1.5 * cell)]
    samples = own_boundary_points(shape, 2048)
    around = is_inside(shape, samples[:, None] + cell / 8 * grid([-1, 0, 1], [-1, 0, 1]).reshape(-1, 2))
    samples = samples[around.any(axis=1) & ~around.all(axis=1)]  # A difference may offer points of what it removes.
    while len(samples):
        distances = KDTree(np.vstack([*polygons, [2 * upper - lower]]) / cell).query(samples / cell)[0]
        if distances.max() < 2:
            break
        missed = samples[distances.argmax()]
        holes = _polygons(shape, missed - 2 * cell, missed + 2 * cell, _CELLS_OF_A_HOLE)
        if not holes and distances.max() > _TIP:
            raise SetupError(
                f"The boundary of this {type(shape).__name__} cannot be traced near {missed.tolist()}. Check that its "
                "bbox holds all of it, and leave out any slit that is thinner than a thousandth of it."
            )
        polygons += [own for rough in holes for own in _resolved(shape, rough, cell / 16)]
        samples = samples[np.abs((samples - missed) / cell).max(axis=1) > 2]
    return polygons


def _chords(polygon: np.ndarray) -> np.ndarray:
    """From each vertex to the next, as complex numbers."""
    return (np.roll(polygon, -1, axis=0) - polygon) @ np.array([1, 1j])


def _smooth_runs(polygon: np.ndarray) -> list[np.ndarray]:
    """The polygon cut at its corners, which no run reaches. It is empty if there are none."""
    chords = _chords(polygon)
    turns = np.abs(np.angle(chords / np.roll(chords, 1)))
    corners = np.flatnonzero(turns > _CORNER + 4 * median_filter(turns, 11, mode="wrap"))
    if not len(corners):
        return []
    runs = np.split(np.roll(polygon, -corners[0], axis=0), corners[1:] - corners[0])
    return [run[2:-1] for run in runs if len(run) > 6]


def _meeting(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where the tangents at the end of one run and the start of the next cross. Failing that, it is half-way."""
    gap = after[0] - before[-1]
    tangents = np.column_stack([before[-1] - before[-2], after[1] - after[0]])
    lengths = np.linalg.lstsq(tangents, gap, rcond=1e-6)[0]
    if np.all((lengths > 0) & (lengths < 4 * _TIP)):
        return before[-1] + lengths[0] * tangents[:, 0]
    return before[-1] + gap / 2


def _evenly(shape: Any, vertices: np.ndarray, spacing: float) -> np.ndarray:
    """Points of the boundary at even distances along a smooth curve through the vertices."""
    chords = np.diff(vertices, axis=0) @ np.array([1, 1j])
    arc = np.r_[0, np.cumsum(np.abs(chords))]
    turning = np.abs(np.angle(chords[1:] / chords[:-1])).sum()
    count = max(round(arc[-1] / spacing), round(_POINTS_OF_A_TURN * turning / (2 * np.pi)), _LEAST_POINTS)
    closed = np.array_equal(vertices[0], vertices[-1])
    curve = CubicSpline(arc, vertices, bc_type="periodic" if closed else "not-a-knot")
    inner = np.linspace(0, arc[-1], count)[1:-1]
    across = curve(inner, 1)[:, ::-1] * [1, -1] * np.median(np.abs(chords)) / 50
    points = crossings(shape, curve(inner) - across, curve(inner) + across)
    if closed:
        return np.vstack([vertices[0], points, vertices[-1]])
    # A corner is only estimated. Ends that continue the curve keep the normals beside them right.
    return np.vstack([[3, -3, 1] @ points[:3], points, [1, -3, 3] @ points[-3:]])


def traced_edges(shape: Any, spacing: float) -> Iterator[np.ndarray]:
    """The smooth edges of a shape on a plane, as points in order that are at most about `spacing` apart."""
    for polygon in _all_polygons(shape):
        lengths = np.abs(_chords(polygon))
        polygon = polygon[lengths > min(np.median(lengths) / 4, 1e-4 * diameter_of(shape))]
        runs = _smooth_runs(polygon)
        if not runs:
            yield _evenly(shape, np.vstack([polygon, polygon[:1]]), spacing)
        corners = [_meeting(runs[k - 1], run) for k, run in enumerate(runs)]
        for k, run in enumerate(runs):
            yield _evenly(shape, np.vstack([corners[k], run, corners[(k + 1) % len(runs)]]), spacing)
