"""Adaptive quadrature for the residual, which may be far rougher than the error that it causes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...errors import NoEstimate
from ..narrow import Feature
from .space import FITTED_DEGREE, Points, Space, monomials, rule_on

Integrand = Callable[[np.ndarray], np.ndarray]  # from points of the unit box in space (n, dim) to values (any, n)

_PIECES_ACROSS = {1: 32, 2: 4, 3: 2}  # a narrow feature, by the dimension
_MOST_FOR_FEATURES = 2**15  # pieces
_THINNEST_OBLIQUE = 5e-3  # The Gauss points meet a layer that is wider, and bisection then follows it.
_SMALLEST_PIECE = 1e-8
_ROUNDS = 12  # of bisection where the integrand is rough
_ROUGH = 0.05  # A piece is bisected if its roughness exceeds this share of the mean integral of a cell.
_NEAR_A_VERTEX = 1e-3  # of the way from a vertex to the centroid


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Simplices that make up the cells of a space.

    Attributes:
        cells: The cell in which each lies.
        vertices: Their barycentric coordinates in that cell, (pieces, vertices, dim + 1).
        shares: The share of that cell which each takes.
    """

    space: Space
    cells: np.ndarray
    vertices: np.ndarray
    shares: np.ndarray

    @classmethod
    def whole(cls, space: Space) -> "_Pieces":
        count = len(space.cells.simplices)
        return cls(space, np.arange(count), np.tile(np.eye(space.dim + 1), (count, 1, 1)), np.ones(count))

    @property
    def corners(self) -> np.ndarray:
        """The vertices in the unit box, (pieces, vertices, dim)."""
        mesh = self.space.cells
        corners: np.ndarray = self.vertices @ mesh.nodes[mesh.simplices[self.cells]]
        return corners

    @property
    def volumes(self) -> np.ndarray:
        volumes: np.ndarray = self.shares * self.space.cells.volumes[self.cells]
        return volumes

    def select(self, which: np.ndarray) -> "_Pieces":
        return _Pieces(self.space, self.cells[which], self.vertices[which], self.shares[which])

    def joined(self, other: "_Pieces") -> "_Pieces":
        cells = np.concatenate([self.cells, other.cells])
        vertices = np.concatenate([self.vertices, other.vertices])
        return _Pieces(self.space, cells, vertices, np.concatenate([self.shares, other.shares]))

    def halves(self) -> "_Pieces":
        """Both halves of each, by bisecting its longest edge."""
        corners = self.corners
        lengths = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1)
        ends = np.divmod(lengths.reshape(len(lengths), corners.shape[1] ** 2).argmax(axis=1), corners.shape[1])
        rows = np.arange(len(lengths))
        midpoints = (self.vertices[rows, ends[0]] + self.vertices[rows, ends[1]]) / 2
        halves = np.stack([self.vertices, self.vertices])
        for half, end in zip(halves, ends, strict=True):
            half[rows, end] = midpoints
        return _Pieces(self.space, np.tile(self.cells, 2), np.concatenate(halves), np.tile(self.shares / 2, 2))

    def gauss_points(self) -> Points:
        hats, weights = rule_on(self.space.dim)
        in_cells = (hats @ self.vertices).reshape(-1, hats.shape[1])
        return self.space.points(np.repeat(self.cells, len(weights)), in_cells, np.outer(self.volumes, weights).ravel())


def _resolving(pieces: _Pieces, feature: Feature) -> _Pieces:
    """The pieces, bisected until those that meet a feature are much narrower than it."""
    dim = pieces.space.dim
    thin = [axis for axis in feature.thin_axes if axis < dim]
    if feature.is_oblique and feature.width < _THINNEST_OBLIQUE:
        raise NoEstimate(f"{feature}, a thin layer that curves or moves, and so cannot be followed")
    # Beyond one dimension, a jump runs along a curve that is not known. Bisection for roughness follows that.
    if not thin or (dim > 1 and not feature.is_pulse):
        return pieces
    widest = np.maximum(feature.widths[thin] / _PIECES_ACROSS[dim], _SMALLEST_PIECE)
    while True:
        corners = pieces.corners
        meets = np.all((corners.max(axis=1) >= feature.lower[:dim]) & (corners.min(axis=1) <= feature.upper[:dim]), 1)
        marked = meets & np.any(np.ptp(corners, axis=1)[:, thin] > widest, axis=1)
        if not marked.any():
            return pieces
        if np.count_nonzero(marked) > _MOST_FOR_FEATURES:
            raise NoEstimate(f"{feature}, which is too thin to integrate")
        pieces = pieces.select(~marked).joined(pieces.select(marked).halves())


@cache
def _null_rule(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points, and the matrix that takes values there to their departure from the nearest polynomial.

    They are the Gauss points, and one beside each vertex. A straight jump through a simplex separates some of those.
    """
    near_vertices = (1 - _NEAR_A_VERTEX) * np.eye(dim + 1) + _NEAR_A_VERTEX / (dim + 1)
    hats = np.vstack([rule_on(dim).hats, near_vertices])
    basis = monomials(hats, FITTED_DEGREE[dim])
    return hats, np.eye(len(hats)) - basis @ np.linalg.pinv(basis)


def _roughness(pieces: _Pieces, integrand: Integrand) -> tuple[np.ndarray, float]:
    """For each piece, the integral of what no polynomial follows. Then the integral of the size, over all of them."""
    hats, departure = _null_rule(pieces.space.dim)
    unit = hats @ pieces.corners
    values = integrand(unit.reshape(-1, unit.shape[-1])).reshape(-1, *unit.shape[:2])
    values = np.nan_to_num(values, posinf=0, neginf=0)
    roughness = np.abs(values @ departure).mean(axis=(0, 2)) * pieces.volumes
    at_gauss_points = values[..., : len(hats) - len(unit[0, 0]) - 1]
    return roughness, float(np.abs(at_gauss_points).mean(axis=(0, 2)) @ pieces.volumes)


def adapted_points(space: Space, integrand: Integrand, features: Sequence[Feature]) -> Points:
    """Quadrature points that resolve an integrand, at about three times the cost of the space's own at most.

    The space's own Gauss points come first. Those of a cell that was bisected have a weight of zero.

    Args:
        features: Those that the integrand is known to have.

    Raises:
        NoEstimate: If a feature would take too many points.
    """
    pieces = _Pieces.whole(space)
    cell_count = len(pieces.cells)
    for feature in features:
        pieces = _resolving(pieces, feature)
    roughness, size = _roughness(pieces, integrand)
    bisections_left = 2 * cell_count
    for _ in range(_ROUNDS):
        count = min(int(np.sum(roughness > _ROUGH * size / cell_count)), bisections_left // 4)
        if not count:
            break
        order = np.argsort(-roughness, kind="stable")
        halves = pieces.select(order[:count]).halves()
        pieces = pieces.select(order[count:]).joined(halves)
        roughness = np.concatenate([roughness[order[count:]], _roughness(halves, integrand)[0]])
        bisections_left -= count

    is_part = pieces.shares < 1
    was_bisected = np.isin(space.interior.cells, pieces.cells[is_part])
    own = replace(space.interior, weights=np.where(was_bisected, 0, space.interior.weights))
    return own.joined(pieces.select(is_part).gauss_points())
