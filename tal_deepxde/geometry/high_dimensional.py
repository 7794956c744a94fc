"""The boundaries of a hypercube and of a ball beyond three dimensions.

No set of points is dense there, and the nearest often lies on another face. So these answer from the shape's formula.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from ..backend import dde
from .boundary import RELATIVE_TOLERANCE, Boundary, Piece
from .points import unit_points

_POINTS = 2**15  # on the whole boundary: several times as many as any single network has weights
_EDGE_MARGIN = 1e-3  # the share of a face that is left free along its edges


class HypercubeBoundary(Boundary):
    """The faces of a hypercube. Piece 2k is the lower face across axis k, and piece 2k + 1 the upper."""

    def __init__(self, cube: dde.geometry.Hypercube) -> None:
        self._lower = cube.xmin.astype(float)
        self._sides = cube.xmax.astype(float) - self._lower
        rng = np.random.default_rng(0)
        count = _POINTS // (2 * cube.dim)
        faces = []
        for axis, side in np.ndindex(cube.dim, 2):
            along = _EDGE_MARGIN + (1 - 2 * _EDGE_MARGIN) * unit_points(rng, count, cube.dim - 1)
            unit = np.insert(rng.permutation(along), axis, side, axis=1)
            normal = (2 * side - 1) * np.eye(cube.dim)[axis]
            faces.append(Piece(self._lower + self._sides * unit, np.tile(normal, (count, 1))))
        super().__init__(faces)

    def _heights(self, x: np.ndarray) -> np.ndarray:
        """How far each of x lies outside each face, as a share of the side across it: (n, faces)."""
        unit = (x - self._lower) / self._sides
        return np.stack([-unit, unit - 1], axis=-1).reshape(len(x), 2 * self.dim)

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """Return, for each of x, the index of the nearest of `points` on the nearest face."""
        faces = self._heights(x).argmax(axis=1)
        indices = np.zeros(len(x), int)
        for face in np.unique(faces):
            on_the_face = np.flatnonzero(self.piece_indices == face)
            _, among_those = KDTree(self.points[on_the_face]).query(x[faces == face])
            indices[faces == face] = on_the_face[among_those]
        return indices

    def normals_at(self, x: np.ndarray) -> np.ndarray:
        normals = np.array([piece.normals[0] for piece in self.pieces])
        return np.asarray(normals[self._heights(x).argmax(axis=1)])

    def holds(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(self._heights(x).max(axis=1)) <= RELATIVE_TOLERANCE)

    def inside(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._heights(x).max(axis=1) <= 0)


class BallBoundary(Boundary):
    """The surface of a ball, as one piece."""

    def __init__(self, ball: dde.geometry.Hypersphere) -> None:
        self._centre = ball.center.astype(float)
        self._radius = float(ball.radius)
        rng = np.random.default_rng(0)
        # The direction of a vector of independent normal numbers is uniform.
        directions = ndtri(rng.permutation(unit_points(rng, _POINTS, ball.dim)).clip(1e-9, 1 - 1e-9))
        normals = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        super().__init__([Piece(self._centre + self._radius * normals, normals)])

    def _heights(self, x: np.ndarray) -> np.ndarray:
        """How far each of x lies outside the surface, as a share of the radius."""
        return np.asarray(np.linalg.norm(x - self._centre, axis=1) / self._radius - 1)

    def normals_at(self, x: np.ndarray) -> np.ndarray:
        offsets = x - self._centre
        return np.asarray(offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-300))

    def holds(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(self._heights(x)) <= 2 * RELATIVE_TOLERANCE)

    def inside(self, x: np.ndarray) -> np.ndarray:
        return self._heights(x) <= 0
