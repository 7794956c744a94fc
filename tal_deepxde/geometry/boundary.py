"""The boundary of a shape, held as smooth pieces, each a dense set of points with their outward normals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

# The precision to which a boundary is known, as a fraction of the shape's diameter.
RELATIVE_TOLERANCE = 1e-5
# A piece is straight if no component of its normal varies by this much.
_STRAIGHT_VARIATION = 1e-2
# Two pieces meet at a corner if the cosine between their normals is below this, which is a turn of 2.6°.
_CORNER_COSINE = 0.999
# Beyond three dimensions a search is slow, so the spacing is measured at one point in so many.
_STRIDE = 128


@dataclass(frozen=True, eq=False)
class Piece:
    """A smooth piece of a boundary: one point in 1D, a curve in 2D, and a patch of a surface beyond.

    Attributes:
        points: (n, dim). Those of a curve are in order.
        normals: The outward unit normal at each, (n, dim).
    """

    points: np.ndarray
    normals: np.ndarray

    @cached_property
    def arc(self) -> np.ndarray:
        """The arc length of a curve up to each of its points."""
        chords = np.linalg.norm(np.diff(self.points, axis=0), axis=1)
        return np.concatenate([[0], np.cumsum(chords)])

    @property
    def straight(self) -> bool:
        """Whether its normal is the same everywhere."""
        return bool(np.ptp(self.normals, axis=0).max() < _STRAIGHT_VARIATION)

    @property
    def inner(self) -> slice:
        """The slice of its points without the two ends, each of which lies on another piece too."""
        return slice(1, -1) if len(self.points) > 2 else slice(None)

    def at(self, arc: np.ndarray) -> np.ndarray:
        """Return the points of a curve at these arc lengths, by linear interpolation."""
        return np.column_stack([np.interp(arc, self.arc, coordinate) for coordinate in self.points.T])


class Boundary:
    """The whole boundary of a shape, which answers questions about a point from the nearest of its own points.

    It has an `inside`, so it can stand in for the shape, as it does in a loaded model. Every x is (n, dim).

    Attributes:
        pieces: The smooth pieces.
        dim: The dimension of space.
        points: The points of all pieces, evenly spread and without the corners.
        normals: The outward unit normal at each of them.
        owners: The index of the piece that each of them belongs to.
        spacing: The distance between neighbouring points, where it is large.
    """

    def __init__(self, pieces: list[Piece]) -> None:
        self.pieces = pieces
        self.dim: int = pieces[0].points.shape[1]
        inner_points = [piece.points[piece.inner] for piece in pieces]
        self.points = np.vstack(inner_points)
        self.normals = np.vstack([piece.normals[piece.inner] for piece in pieces])
        self.piece_indices = np.repeat(np.arange(len(pieces)), [len(points) for points in inner_points])
        self._tree = KDTree(self.points)
        self._largest_coordinate = np.abs(self.points).max()
        self.spacing = self._measure_spacing()

    def _measure_spacing(self) -> float:
        spacing: float
        if self.dim < 3:
            spacing = max(np.diff(piece.arc).max(initial=0) for piece in self.pieces)
        else:
            # A surface's points have no order. The fifth nearest, counting the point itself, is its fourth neighbour.
            stride = 1 if self.dim == 3 else _STRIDE
            distances, _ = self._tree.query(self.points[::stride], [5])
            spacing = np.quantile(distances, 0.9)
        return spacing

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """Return, for each of x, the index of the nearest of `points`."""
        indices: np.ndarray = self._tree.query(x)[1]
        return indices

    def normals_at(self, x: np.ndarray) -> np.ndarray:
        """Return, for each of x, the outward unit normal at the nearest of `points`."""
        normals: np.ndarray = self.normals[self.nearest(x)]
        return normals

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Mark those of x that lie on the boundary: near one of `points`, and much nearer still to its tangent."""
        nearest = self.nearest(x)
        slack = RELATIVE_TOLERANCE * np.ptp(self.points, axis=0).max()
        offsets = x - self.points[nearest]
        distances = np.linalg.norm(offsets, axis=1)
        normal_distances = np.abs(np.sum(offsets * self.normals[nearest], axis=1))
        near_a_point = distances <= 2 * self.spacing + slack
        near_its_tangent = normal_distances <= self.spacing / 8 + slack
        on_boundary: np.ndarray = near_a_point & near_its_tangent
        return on_boundary

    def has_point(self, x: np.ndarray) -> np.ndarray:
        """Mark those of x that are among `points`, up to the rounding of their float type."""
        rounding = max(2 * np.finfo(x.dtype).eps, 1e-12) * self._largest_coordinate
        distances, _ = self._tree.query(x, distance_upper_bound=rounding)
        within_rounding: np.ndarray = np.isfinite(distances)
        return within_rounding

    def inside(self, x: np.ndarray) -> np.ndarray:
        """Mark those of x that lie in the shape, by the sign of their distance along the nearest normals.

        Above one dimension the two nearest points decide together, so that both pieces count beside a corner.
        """
        ranks = [1, 2] if self.dim > 1 else [1]
        _, nearest = self._tree.query(x, ranks)
        offsets = x[:, None] - self.points[nearest]
        signed_distances: np.ndarray = np.sum(offsets * self.normals[nearest], axis=(1, 2))
        return signed_distances <= 0

    @cached_property
    def corners(self) -> np.ndarray:
        """The points (n, dim) where two pieces meet at an angle. Only a boundary in 2D has any."""
        if self.dim != 2:
            return np.zeros((0, self.dim))
        ends = np.vstack([piece.points[[0, -1]] for piece in self.pieces])
        normals = np.vstack([piece.normals[[0, -1]] for piece in self.pieces])
        meeting = KDTree(ends).query_pairs(2 * self.spacing, output_type="ndarray")
        at_an_angle = [first for first, second in meeting if normals[first] @ normals[second] < _CORNER_COSINE]
        return ends[at_an_angle].reshape(-1, self.dim)
