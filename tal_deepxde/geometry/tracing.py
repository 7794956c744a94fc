"""Tracing the boundary of one of DeepXDE's geometries.

The boundary of a union, a difference or an intersection lies within those of its primitives. So each primitive offers
its end points, edges or faces, and those parts of them are kept that have the shape on exactly one side.
"""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from ..backend import dde
from ..errors import SetupError
from .boundary import RELATIVE_TOLERANCE, Boundary, Piece
from .contours import end_points_of, traced_edges
from .high_dimensional import BallBoundary, HypercubeBoundary
from .primitives import bounds_of, diameter_of, is_stock, primitives_of
from .probing import is_inside
from .surfaces import area_of, faces_of

# About this many points are spread over all the edges or faces together.
_TOTAL_POINTS = 8192
# The least number of points on a straight edge.
_MIN_EDGE_POINTS = 64
# The least number of points on a closed curve.
_MIN_CURVE_POINTS = 8 * _MIN_EDGE_POINTS
# A part of an edge with fewer segments is dropped.
_MIN_PIECE_SEGMENTS = 4
# A part of a face with fewer points is dropped.
_MIN_PATCH_POINTS = 9
# Two normals point the same way if the cosine between them is above this.
_PARALLEL_COSINE = 0.9999


@lru_cache(maxsize=64)
def boundary_of(shape: "dde.geometry.Geometry | Boundary") -> Boundary:
    """Trace the boundary of a shape. Beyond three dimensions it is a hypercube or a ball. A boundary stays as it is.

    Raises:
        SetupError: If a boundary in 2D is empty or does not close.
    """
    if isinstance(shape, Boundary):
        return shape
    if shape.dim == 1:
        return Boundary(_trace_end_points(shape))
    if shape.dim > 3:
        return HypercubeBoundary(shape) if isinstance(shape, dde.geometry.Hypercube) else BallBoundary(shape)
    if shape.dim == 3:
        return Boundary(_trace_surface(shape))
    return Boundary(_trace_curves(shape))


def _probe_distance(shape: dde.geometry.Geometry) -> float:
    """Return how far to either side of a possible boundary point `inside` is asked.

    It must exceed DeepXDE's rounding of the shape, which grows with the distance from the origin.
    """
    largest_coordinate = np.abs(bounds_of(shape)).max()
    rounding = np.spacing(largest_coordinate.astype(dde.config.default_float()))
    return max(RELATIVE_TOLERANCE * diameter_of(shape), 4 * float(rounding))


# One dimension


def _trace_end_points(shape: dde.geometry.Geometry) -> list[Piece]:
    """Return a piece for each end of the intervals that make up a shape in 1D."""
    offered = [bounds_of(part) if is_stock(part) else end_points_of(part) for part in primitives_of(shape)]
    ends = np.unique(np.vstack(offered), axis=0)
    distance = _probe_distance(shape)
    inside_below = is_inside(shape, ends - distance)
    inside_above = is_inside(shape, ends + distance)
    pieces = []
    for index in np.flatnonzero(inside_below != inside_above):
        normal = 1.0 if inside_below[index] else -1.0
        pieces.append(Piece(ends[[index]], np.array([[normal]])))
    return pieces


# Two dimensions


def _trace_curves(shape: dde.geometry.Geometry) -> list[Piece]:
    """Return the smooth curves that bound a shape in 2D."""
    primitives = primitives_of(shape)
    # A primitive far larger than the shape must not thin out the points on the shape.
    diameters = [min(diameter_of(part), diameter_of(shape)) for part in primitives]
    spacing = np.pi * sum(diameters) / _TOTAL_POINTS
    distance = _probe_distance(shape)
    pieces: list[Piece] = []
    for primitive in primitives:
        for edge in _edges_of(primitive, spacing):
            orientations = _orientations(shape, edge, pieces, distance)
            pieces += _pieces_of_edge(edge, orientations)
    if not _closes(pieces, 3 * spacing):
        raise SetupError(
            f"The boundary of this {type(shape).__name__} cannot be traced: it is empty, or does not close. Check its "
            "`inside`, and leave out any slit or tip that is thinner than a thousandth of it."
        )
    return pieces


def _edges_of(primitive: dde.geometry.Geometry, spacing: float) -> list[np.ndarray]:
    """Return the smooth edges of a primitive, each as points (n, 2) in order, at most about `spacing` apart."""
    if not is_stock(primitive):
        return traced_edges(primitive, spacing)
    vertices = _vertices_of(primitive)
    if vertices is None:
        count = max(round(np.pi * diameter_of(primitive) / spacing), _MIN_CURVE_POINTS)
        return [_closed_curve_of(primitive, count)]
    edges = []
    for start, end in zip(vertices, np.roll(vertices, -1, axis=0), strict=True):
        count = max(round(np.linalg.norm(end - start) / spacing), _MIN_EDGE_POINTS)
        edges.append(np.linspace(start, end, count))
    return edges


def _vertices_of(primitive: dde.geometry.Geometry) -> np.ndarray | None:
    """Return the vertices (n, 2) of one of DeepXDE's polygons, in order, or None if the primitive is curved."""
    if isinstance(primitive, dde.geometry.Hypercube):
        left, bottom = primitive.bbox[0]
        right, top = primitive.bbox[1]
        return np.array([[left, bottom], [right, bottom], [right, top], [left, top]], float)
    if isinstance(primitive, dde.geometry.Triangle):
        return np.array([primitive.x1, primitive.x2, primitive.x3], float)
    if isinstance(primitive, dde.geometry.Polygon):
        return np.array(primitive.vertices, float)
    return None


def _closed_curve_of(primitive: dde.geometry.Geometry, count: int) -> np.ndarray:
    """Return about `count` points in order round one of DeepXDE's curved primitives, ending with the first again.

    Each of those primitives is star-shaped about its centre, so the polar angle puts its points in order.
    """
    if isinstance(primitive, dde.geometry.Hypersphere):
        # Only a Disk has evenly spaced boundary points.
        primitive = dde.geometry.Disk(primitive.center, primitive.radius)
    points = np.unique(primitive.uniform_boundary_points(count).astype(float), axis=0)
    x, y = (points - primitive.center).T
    points = points[np.argsort(np.arctan2(y, x))]
    # Points that nearly coincide would give a wrong tangent.
    chords = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    points = points[chords > np.median(chords) / 20]
    return np.vstack([points, points[:1]])


def _right_hand_normals(tangents: np.ndarray) -> np.ndarray:
    """Turn vectors (n, 2) clockwise by a right angle, and scale them to unit length."""
    turned = tangents[:, ::-1] * [1, -1]
    normals: np.ndarray = turned / np.linalg.norm(tangents, axis=1, keepdims=True)
    return normals


def _orientations(shape: dde.geometry.Geometry, edge: np.ndarray, earlier: list[Piece], distance: float) -> np.ndarray:
    """Tell, for each segment of an edge, on which side the outside of the shape lies.

    Returns:
        1 for the right and −1 for the left. It is 0 where the segment is no part of the boundary, or is covered by one
        of the `earlier` pieces, as on an edge that two parts of a union share.
    """
    midpoints = (edge[1:] + edge[:-1]) / 2
    right = _right_hand_normals(np.diff(edge, axis=0))
    inside_left = is_inside(shape, midpoints - distance * right)
    inside_right = is_inside(shape, midpoints + distance * right)
    orientations: np.ndarray = inside_left.astype(int) - inside_right.astype(int)
    orientations[_covered(earlier, midpoints, orientations[:, None] * right)] = 0
    return orientations


def _pieces_of_edge(edge: np.ndarray, orientations: np.ndarray) -> list[Piece]:
    """Make a piece of each run of consecutive segments that have the same nonzero orientation."""
    segments = np.arange(len(orientations))
    runs = np.split(segments, np.flatnonzero(np.diff(orientations)) + 1)
    closed = np.array_equal(edge[0], edge[-1])
    if closed and len(runs) > 1 and orientations[0] == orientations[-1]:
        # The last run continues into the first.
        runs = [np.concatenate([runs[-1], runs[0]]), *runs[1:-1]]
    pieces = []
    for run in runs:
        orientation = orientations[run[0]]
        if orientation and len(run) >= _MIN_PIECE_SEGMENTS:
            points = edge[np.append(run, run[-1] + 1)]
            tangents = np.gradient(points, axis=0)
            pieces.append(Piece(points, orientation * _right_hand_normals(tangents)))
    return pieces


def _closes(pieces: list[Piece], gap: float) -> bool:
    """Tell whether there are curves, and each end of each has another end within `gap` of it."""
    if not pieces:
        return False
    ends = np.vstack([piece.points[[0, -1]] for piece in pieces])
    meeting = KDTree(ends).query_ball_point(ends, gap)
    return all(len(group) >= 2 for group in meeting)


# Three dimensions


def _trace_surface(shape: dde.geometry.Geometry) -> list[Piece]:
    """Return the patches of its primitives' faces that bound a shape in 3D."""
    primitives = primitives_of(shape)
    area = sum(area_of(part) for part in primitives)
    spacing = np.sqrt(area / _TOTAL_POINTS / 1.5)
    distance = _probe_distance(shape)
    pieces: list[Piece] = []
    for primitive in primitives:
        for face in faces_of(primitive, spacing):
            inside_behind = is_inside(shape, face.points - distance * face.normals)
            inside_ahead = is_inside(shape, face.points + distance * face.normals)
            outward = np.where(inside_behind[:, None], face.normals, -face.normals)
            bounding = (inside_behind != inside_ahead) & ~_covered(pieces, face.points, outward)
            if np.count_nonzero(bounding) >= _MIN_PATCH_POINTS:
                pieces.append(Piece(face.points[bounding], outward[bounding]))
    return pieces


def _covered(pieces: list[Piece], points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Mark the points that already lie on one of the pieces, with the same outward normal."""
    if not pieces:
        return np.zeros(len(points), bool)
    boundary = Boundary(pieces)
    cosines = np.sum(boundary.normals_at(points) * normals, axis=1)
    covered: np.ndarray = boundary.holds(points) & (cosines > _PARALLEL_COSINE)
    return covered
