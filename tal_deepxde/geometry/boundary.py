"""The boundary of a shape, as smooth pieces.

Each primitive of a union or a difference offers its edges or faces. `inside` then tells which bound the whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..backend import dde
from ..errors import SetupError
from .contours import ends_on_a_line, is_inside, traced_edges
from .primitives import bounds_of, diameter_of, is_stock, primitives_of
from .surfaces import area_of, faces_of

_POINTS, _LEAST_POINTS = 8192, 64  # on all edges together, and on each
_ASIDE = 1e-5  # of the diameter: how far from an edge `inside` is asked


@dataclass(frozen=True, eq=False)
class Piece:
    """Points with their outward normals. On an interval it is one point, and on a plane they are in order."""

    points: np.ndarray
    normals: np.ndarray

    @cached_property
    def arc(self) -> np.ndarray:
        """The length up to each point."""
        return np.r_[0, np.cumsum(np.linalg.norm(np.diff(self.points, axis=0), axis=1))]

    @property
    def straight(self) -> bool:
        return bool(np.ptp(self.normals, axis=0).max() < 1e-2)

    @property
    def inner(self) -> slice:
        """Without the ends, which lie on two pieces."""
        return slice(1, -1) if len(self.points) > 2 else slice(None)

    def at(self, arc: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(arc, self.arc, column) for column in self.points.T])


class Boundary:
    """`points` and `normals` are those of all pieces, evenly spread and without the corners.

    It can stand in for the shape, as in a loaded model.
    """

    def __init__(self, pieces: list[Piece]) -> None:
        self.pieces, self.dim = pieces, pieces[0].points.shape[1]
        self.points = np.vstack([piece.points[piece.inner] for piece in pieces])
        self.normals = np.vstack([piece.normals[piece.inner] for piece in pieces])
        self.owners = np.concatenate([[k] * len(piece.points[piece.inner]) for k, piece in enumerate(pieces)])
        self._tree = KDTree(self.points)
        self._largest = np.abs(self.points).max()
        if self.dim < 3:
            self.spacing = max(np.diff(piece.arc).max(initial=0) for piece in pieces)
        else:
            self.spacing = np.quantile(self._tree.query(self.points, [5])[0], 0.9)

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """For each of x, an index into `points`."""
        return self._tree.query(x)[1]

    def normals_at(self, x: np.ndarray) -> np.ndarray:
        return self.normals[self.nearest(x)]

    def holds(self, x: np.ndarray) -> np.ndarray:
        nearest, slack = self.nearest(x), _ASIDE * np.ptp(self.points, axis=0).max()
        offset = x - self.points[nearest]
        across = np.abs(np.sum(offset * self.normals[nearest], axis=1))
        return (np.linalg.norm(offset, axis=1) <= 2 * self.spacing + slack) & (across <= self.spacing / 8 + slack)

    def lists(self, x: np.ndarray) -> np.ndarray:
        """Whether each of x is one of `points`, up to its rounding."""
        rounding = max(2 * np.finfo(x.dtype).eps, 1e-12) * self._largest
        return np.isfinite(self._tree.query(x, distance_upper_bound=rounding)[0])

    def inside(self, x: np.ndarray) -> np.ndarray:
        """Two neighbours decide, so that both pieces count beside a corner."""
        nearest = self._tree.query(x, [1, 2] if self.dim > 1 else [1])[1]
        return np.sum((x[:, None] - self.points[nearest]) * self.normals[nearest], axis=(1, 2)) <= 0

    @cached_property
    def corners(self) -> np.ndarray:
        """Where two pieces meet at an angle, on a plane."""
        if self.dim != 2:
            return np.zeros((0, self.dim))
        ends = np.vstack([piece.points[[0, -1]] for piece in self.pieces])
        normals = np.vstack([piece.normals[[0, -1]] for piece in self.pieces])
        pairs = KDTree(ends).query_pairs(2 * self.spacing, output_type="ndarray")
        return ends[[a for a, b in pairs if normals[a] @ normals[b] < 0.999]].reshape(-1, self.dim)


def _aside(shape: Any) -> float:
    """How far from an edge `inside` is asked. Far from the origin, DeepXDE's rounding of a shape is larger."""
    rounding = np.spacing(np.abs(bounds_of(shape)).max().astype(dde.config.default_float()))
    return max(_ASIDE * diameter_of(shape), 4 * float(rounding))


def _vertices(shape: Any) -> np.ndarray | None:
    if isinstance(shape, dde.geometry.Hypercube):
        (left, bottom), (right, top) = shape.bbox
        return np.array([[left, bottom], [right, bottom], [right, top], [left, top]], float)
    if isinstance(shape, dde.geometry.Triangle):
        return np.array([shape.x1, shape.x2, shape.x3], float)
    return np.array(shape.vertices, float) if isinstance(shape, dde.geometry.Polygon) else None


def _loop(shape: Any, count: int) -> np.ndarray:
    """The boundary of one of DeepXDE's round shapes, each of which is star-shaped about its centre."""
    if isinstance(shape, dde.geometry.Hypersphere):
        shape = dde.geometry.Disk(shape.center, shape.radius)
    points = np.unique(shape.uniform_boundary_points(count).astype(float), axis=0)
    x, y = (points - shape.center).T
    points = points[np.argsort(np.arctan2(y, x))]
    steps = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    points = points[steps > np.median(steps) / 20]
    return np.vstack([points, points[:1]])


def _edges(shape: Any, spacing: float) -> list[np.ndarray]:
    if not is_stock(shape):
        return list(traced_edges(shape, spacing))
    if (vertices := _vertices(shape)) is None:
        return [_loop(shape, max(round(np.pi * diameter_of(shape) / spacing), 8 * _LEAST_POINTS))]
    pairs = zip(vertices, np.roll(vertices, -1, axis=0), strict=True)
    return [np.linspace(a, b, max(round(np.linalg.norm(b - a) / spacing), _LEAST_POINTS)) for a, b in pairs]


def _to_the_right(tangents: np.ndarray) -> np.ndarray:
    return tangents[:, ::-1] * [1, -1] / np.linalg.norm(tangents, axis=1, keepdims=True)


def _pieces(shape: Any, edge: np.ndarray, earlier: list[Piece], aside: float) -> Iterator[Piece]:
    """The runs of an edge that have the shape on just one side, and that no earlier piece covers."""
    middles, right = (edge[1:] + edge[:-1]) / 2, _to_the_right(np.diff(edge, axis=0))
    on_the_left, on_the_right = (is_inside(shape, middles + sign * aside * right) for sign in (-1, 1))
    outward = np.where(on_the_left == on_the_right, 0, np.where(on_the_left, 1, -1))
    if earlier:
        before = Boundary(earlier)
        along = outward * np.sum(before.normals_at(middles) * right, axis=1) > 0.9999
        outward[before.holds(middles) & along] = 0
    runs = np.split(np.arange(len(middles)), np.flatnonzero(np.diff(outward)) + 1)
    if len(runs) > 1 and np.array_equal(edge[0], edge[-1]) and outward[0] == outward[-1]:
        runs = [np.r_[runs[-1], runs[0]], *runs[1:-1]]
    for run in runs:
        if outward[run[0]] and len(run) > 3:
            points = edge[np.r_[run, run[-1] + 1]]
            yield Piece(points, outward[run[0]] * _to_the_right(np.gradient(points, axis=0)))


def _ends_of_intervals(shape: Any) -> list[Piece]:
    candidates = [bounds_of(part) if is_stock(part) else ends_on_a_line(part) for part in primitives_of(shape)]
    ends = np.unique(np.vstack(candidates), axis=0)
    below, above = (is_inside(shape, ends + sign * _aside(shape)) for sign in (-1, 1))
    bounding = np.flatnonzero(below != above)
    return [Piece(ends[[k]], np.array([[1.0 if below[k] else -1.0]])) for k in bounding]


def box_between(lower: Sequence[float], upper: Sequence[float]) -> Any:
    return dde.geometry.Interval(*lower, *upper) if len(lower) == 1 else dde.geometry.Hypercube(lower, upper)


def _surface(shape: Any, primitives: list[Any]) -> list[Piece]:
    """The parts of the primitives' faces that have the shape on just one side, and that no earlier piece covers."""
    spacing = np.sqrt(sum(area_of(part) for part in primitives) / _POINTS / 1.5)
    aside = _aside(shape)
    pieces: list[Piece] = []
    for points, normals in (face for part in primitives for face in faces_of(part, spacing)):
        behind, ahead = (is_inside(shape, points + sign * aside * normals) for sign in (-1, 1))
        bounding = behind != ahead
        outward = np.where(behind[:, None], normals, -normals)
        if pieces:
            before = Boundary(pieces)
            bounding &= ~(before.holds(points) & (np.sum(before.normals_at(points) * outward, axis=1) > 0.9999))
        if np.count_nonzero(bounding) > 8:
            pieces.append(Piece(points[bounding], outward[bounding]))
    return pieces


@lru_cache(maxsize=64)
def boundary_of(shape: Any) -> Boundary:
    """Of one of DeepXDE's geometries."""
    if isinstance(shape, Boundary):
        return shape
    if shape.dim == 1:
        return Boundary(_ends_of_intervals(shape))
    primitives = primitives_of(shape)
    if shape.dim == 3:
        return Boundary(_surface(shape, primitives))
    spacing = np.pi * sum(min(diameter_of(part), diameter_of(shape)) for part in primitives) / _POINTS
    aside = _aside(shape)
    pieces: list[Piece] = []
    for edge in (edge for part in primitives for edge in _edges(part, spacing)):
        pieces += list(_pieces(shape, edge, pieces, aside))
    ends = np.array([piece.points[[0, -1]] for piece in pieces]).reshape(-1, 2)
    meeting = KDTree(ends).query_ball_point(ends, 3 * spacing)
    if not pieces or min(map(len, meeting)) < 2:
        raise SetupError(
            f"The boundary of this {type(shape).__name__} cannot be traced: it is empty, or does not close. Check its "
            "`inside`, and leave out any slit or tip that is thinner than a thousandth of it."
        )
    return Boundary(pieces)
