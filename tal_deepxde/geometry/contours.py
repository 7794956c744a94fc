"""The boundary of a user's own geometry class in 1D or 2D, found by evaluating its `inside` on a grid.

In 2D, marching squares gives closed polygons, whose vertices are then moved onto the boundary by bisection. Each
polygon is cut at its corners into smooth edges, and each edge is resampled at even distances.
"""

from typing import cast

import numpy as np
from contourpy import contour_generator
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from ..backend import dde
from ..errors import SetupError
from .points import grid
from .primitives import bounds_of, diameter_of
from .probing import crossings, is_inside, sample_boundary

# The cells of the grid in 1D.
_CELLS_IN_1D = 2**16
# The cells along each axis of the grid over a whole shape in 2D.
_CELLS = 1024
# The cells along each axis of a local grid, round one small polygon or hole.
_LOCAL_CELLS = 128
# A polygon with fewer vertices is traced again, on a local grid.
_MIN_VERTICES = 160
# The number of the shape's own boundary points against which the polygons are checked.
_CHECK_POINTS = 2048
# The least turn at a corner, in radians.
_MIN_CORNER_TURN = 2e-3
# The number of cells by which the grid may cut an acute corner short.
_TIP_CELLS = 40
# An edge gets at least this many points for each full turn of its tangent.
_POINTS_PER_TURN = 512
# The least number of points on an edge.
_MIN_EDGE_POINTS = 64


def end_points_of(shape: dde.geometry.Geometry) -> np.ndarray:
    """Find the boundary points (n, 1) of a shape in 1D."""
    lower, upper = bounds_of(shape)
    # These are the centres of the cells, and of one more beyond each end.
    centres = np.arange(-1, _CELLS_IN_1D + 1)[:, None] + 0.5
    nodes = lower + (upper - lower) * centres / _CELLS_IN_1D
    changes = np.flatnonzero(np.diff(is_inside(shape, nodes)))
    return crossings(shape, nodes[changes], nodes[changes + 1])


def traced_edges(shape: dde.geometry.Geometry, spacing: float) -> list[np.ndarray]:
    """Find the smooth edges of a shape in 2D, each as points (n, 2) in order, at most about `spacing` apart."""
    edges = []
    for polygon in _all_polygons(shape):
        # Vertices that nearly coincide would look like a corner.
        lengths = np.abs(_chords(polygon))
        shortest = min(np.median(lengths) / 4, 1e-4 * diameter_of(shape))
        for vertices in _cut_at_corners(polygon[lengths > shortest]):
            edges.append(_resample(shape, vertices, spacing))
    return edges


# Polygons. Each is an array (n, 2) of vertices in order, of which none is listed twice.


def _all_polygons(shape: dde.geometry.Geometry) -> list[np.ndarray]:
    """Approximate every closed curve of the boundary by a polygon.

    A hole that falls between the grid's nodes is found through the shape's own boundary points.
    """
    lower, upper = bounds_of(shape)
    cell = (upper - lower) / _CELLS
    polygons = _refine_small(shape, _marching_squares(shape, lower, upper, _CELLS), margin=1.5 * cell)
    samples = _verified_boundary_points(shape, cell / 8)
    far_away = 2 * upper - lower  # gives the search a vertex even while there is no polygon
    while len(samples):
        # Distances are measured in cells.
        vertices = np.vstack([*polygons, far_away])
        distances, _ = KDTree(vertices / cell).query(samples / cell)
        if distances.max() < 2:
            break
        missed = samples[distances.argmax()]
        holes = _marching_squares(shape, missed - 2 * cell, missed + 2 * cell, _LOCAL_CELLS)
        if not holes and distances.max() > _TIP_CELLS:
            raise SetupError(
                f"The boundary of this {type(shape).__name__} cannot be traced near {missed.tolist()}. Check that its "
                "bbox holds all of it, and leave out any slit that is thinner than a thousandth of it."
            )
        polygons += _refine_small(shape, holes, margin=cell / 16)
        beyond_local_grid = np.abs((samples - missed) / cell).max(axis=1) > 2
        samples = samples[beyond_local_grid]
    return polygons


def _verified_boundary_points(shape: dde.geometry.Geometry, step: np.ndarray) -> np.ndarray:
    """Return those of the shape's own boundary points that have both its inside and its outside within `step`.

    The others are dropped because a difference may offer points of the part that it removes.
    """
    samples = sample_boundary(shape, _CHECK_POINTS)
    stencil = grid([-1, 0, 1], [-1, 0, 1]).reshape(-1, 2)
    inside = is_inside(shape, samples[:, None] + step * stencil)
    verified: np.ndarray = samples[inside.any(axis=1) & ~inside.all(axis=1)]
    return verified


def _marching_squares(
    shape: dde.geometry.Geometry, lower: np.ndarray, upper: np.ndarray, cells: int
) -> list[np.ndarray]:
    """Return a polygon for each closed curve of the boundary within a box, from a grid of `cells` along each axis."""
    cell = (upper - lower) / cells
    # The grid overhangs the box by irrational amounts, so that no grid line runs along a straight edge.
    origin = lower - cell * np.sqrt([2, 3])
    indices = np.arange(cells + 4.0)
    inside = is_inside(shape, origin + cell * grid(indices, indices))
    lines = cast(list[np.ndarray], contour_generator(z=inside.T.astype(float)).lines(0.5))
    closed_lines = [line[:-1] for line in lines if np.array_equal(line[0], line[-1])]
    if not closed_lines:
        return []
    # Each vertex is the midpoint of an edge of the grid, so one of its two indices is whole and the other a half.
    midpoints = np.vstack(closed_lines)
    starts = origin + cell * np.floor(midpoints + 0.25)
    ends = origin + cell * np.ceil(midpoints - 0.25)
    vertices = crossings(shape, starts, ends)
    line_ends = np.cumsum([len(line) for line in closed_lines])
    return np.split(vertices, line_ends[:-1])


def _refine_small(shape: dde.geometry.Geometry, polygons: list[np.ndarray], margin: np.ndarray) -> list[np.ndarray]:
    """Trace each polygon with few vertices again, on a local grid that reaches `margin` beyond it.

    One that does not close on that grid was only a splinter of an acute corner, and is dropped.
    """
    refined = []
    for polygon in polygons:
        if len(polygon) >= _MIN_VERTICES:
            refined.append(polygon)
            continue
        lower = polygon.min(axis=0) - margin
        upper = polygon.max(axis=0) + margin
        matches = []
        for candidate in _marching_squares(shape, lower, upper, _LOCAL_CELLS):
            distance, _ = KDTree(candidate).query(polygon[0])
            if distance < margin.max() / 2:
                matches.append(candidate)
        if matches:
            longest = sorted(matches, key=len)[-1]
            refined.append(longest)
    return refined


# Edges


def _as_complex(vectors: np.ndarray) -> np.ndarray:
    """Write vectors (n, 2) as complex numbers, so that the argument of a quotient is the angle between two."""
    numbers: np.ndarray = vectors @ np.array([1, 1j])
    return numbers


def _chords(polygon: np.ndarray) -> np.ndarray:
    """Return the step from each vertex of a polygon to the next, as a complex number."""
    return _as_complex(np.roll(polygon, -1, axis=0) - polygon)


def _cut_at_corners(polygon: np.ndarray) -> list[np.ndarray]:
    """Cut a polygon into the vertices of its edges, each from corner to corner. A smooth one gives one closed edge."""
    runs = _smooth_runs(polygon)
    if not runs:
        return [np.vstack([polygon, polygon[:1]])]
    corners = [_corner_between(runs[index - 1], run) for index, run in enumerate(runs)]
    next_corners = corners[1:] + corners[:1]
    return [np.vstack([start, run, end]) for start, run, end in zip(corners, runs, next_corners, strict=True)]


def _smooth_runs(polygon: np.ndarray) -> list[np.ndarray]:
    """Return the runs of vertices between a polygon's corners, or none if it has no corners.

    A corner is a vertex that turns far more than its neighbours do. The grid cuts corners off, so the vertices next to
    one are left out, and so are very short runs.
    """
    chords = _chords(polygon)
    turns = np.abs(np.angle(chords / np.roll(chords, 1)))
    usual_turns = median_filter(turns, 11, mode="wrap")
    corners = np.flatnonzero(turns > _MIN_CORNER_TURN + 4 * usual_turns)
    if not len(corners):
        return []
    from_first_corner = np.roll(polygon, -corners[0], axis=0)
    runs = np.split(from_first_corner, corners[1:] - corners[0])
    return [run[2:-1] for run in runs if len(run) > 6]


def _corner_between(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Estimate the corner between two runs of vertices as the point where their tangents cross.

    If the tangents do not cross nearby, it is taken half-way between the runs.
    """
    gap = after[0] - before[-1]
    tangents = np.column_stack([before[-1] - before[-2], after[1] - after[0]])
    steps = np.linalg.lstsq(tangents, gap, rcond=1e-6)[0]
    cross_nearby = np.all((steps > 0) & (steps < 4 * _TIP_CELLS))
    offset = steps[0] * tangents[:, 0] if cross_nearby else gap / 2
    corner: np.ndarray = before[-1] + offset
    return corner


def _resample(shape: dde.geometry.Geometry, vertices: np.ndarray, spacing: float) -> np.ndarray:
    """Return boundary points at even distances along an edge with these vertices.

    They are taken on a cubic spline through the vertices, and moved along its normals onto the boundary.
    """
    chords = _as_complex(np.diff(vertices, axis=0))
    lengths = np.abs(chords)
    arc = np.concatenate([[0], np.cumsum(lengths)])
    total_turn = np.abs(np.angle(chords[1:] / chords[:-1])).sum()
    count_for_length = round(arc[-1] / spacing)
    count_for_turn = round(_POINTS_PER_TURN * total_turn / (2 * np.pi))
    count = max(count_for_length, count_for_turn, _MIN_EDGE_POINTS)

    closed = np.array_equal(vertices[0], vertices[-1])
    spline = CubicSpline(arc, vertices, bc_type="periodic" if closed else "not-a-knot")
    inner_arc = np.linspace(0, arc[-1], count)[1:-1]
    on_spline = spline(inner_arc)
    normals = spline(inner_arc, 1)[:, ::-1] * [1, -1]
    bracket = normals * np.median(lengths) / 50
    points = crossings(shape, on_spline - bracket, on_spline + bracket)
    if closed:
        return np.vstack([vertices[0], points, vertices[-1]])

    # A corner is only an estimate. Ends that are extrapolated quadratically keep the normals beside them right.
    first = [3, -3, 1] @ points[:3]
    last = [1, -3, 3] @ points[-3:]
    return np.vstack([first, points, last])
