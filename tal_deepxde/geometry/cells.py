"""Intervals, triangles or tetrahedra that fill a shape, and are small where a function changes quickly."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import Delaunay, KDTree

from .boundary import Piece
from .domain import Domain
from .points import grid

Function = Callable[[np.ndarray], np.ndarray]  # from points of the unit box to (points, values), in their ranges
_EVEN_SHARE = 0.45  # of the nodes
_REACH = 0.75  # of a box's side. Its probes reach into its neighbours, so sizes change gradually.
_SMALLEST = 2e-6
_FLAT = {1: 0.0, 2: 2e-2, 3: 5e-3}  # the volume, against its size, of a cell that only lines the boundary
_AT_A_CORNER = 0.3  # what counts as the function's change there


@dataclass(frozen=True, eq=False)
class Cells:
    """`simplices` lists the nodes of each cell."""

    nodes: np.ndarray
    simplices: np.ndarray

    @cached_property
    def _frames(self) -> np.ndarray:
        corners = self.nodes[self.simplices]
        return np.concatenate([corners, np.ones_like(corners[..., :1])], axis=-1)

    @cached_property
    def volumes(self) -> np.ndarray:
        return np.abs(np.linalg.det(self._frames)) / math.factorial(self.nodes.shape[1])

    @property
    def oriented(self) -> np.ndarray:
        """`simplices`, each in the order that gives it a positive signed volume, as VTK requires."""
        corners = self.nodes[self.simplices]
        inverted = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        swapped = self.simplices[:, [1, 0, *range(2, self.simplices.shape[1])]]
        return np.where(inverted[:, None], swapped, self.simplices)

    @cached_property
    def slopes(self) -> np.ndarray:
        """The gradient of each corner's hat function, (cells, corners, axes)."""
        return np.linalg.inv(self._frames).swapaxes(1, 2)[..., :-1]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.ptp(self.nodes[self.simplices], axis=1).max(axis=1)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each node's share of the domain."""
        held = np.bincount(self.simplices.ravel(), np.repeat(self.volumes, self.simplices.shape[1]))
        return held / held.sum()

    @cached_property
    def facets(self) -> tuple[np.ndarray, np.ndarray]:
        """Those on the boundary, and the pairs that cells share. Each is the opposite corner's place in `simplices`."""
        corners = self.simplices.shape[1]
        others = np.sort(self.simplices[:, [np.delete(np.arange(corners), k) for k in range(corners)]], axis=-1)
        keys = np.ravel_multi_index(tuple(others.reshape(-1, corners - 1).T), [len(self.nodes)] * (corners - 1))
        order = np.argsort(keys, kind="stable")
        first = np.flatnonzero(np.diff(keys[order]) == 0)
        shared = np.column_stack([order[first], order[first + 1]])
        return np.setdiff1d(order, shared), shared

    def hats(self, unit: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """The values at points of the hat functions of these cells' corners."""
        offset = unit - self.nodes[self.simplices[cell]].mean(axis=1)
        return 1 / self.simplices.shape[1] + np.einsum("pca,pa->pc", self.slopes[cell], offset)

    def locate(self, unit: np.ndarray) -> np.ndarray:
        """The cell that holds each point, or one beside it."""
        near = KDTree(self.nodes[self.simplices].mean(axis=1)).query(unit, np.arange(8) + 1)[1]
        depth = np.stack([self.hats(unit, cell).min(axis=1) for cell in near.T], axis=1)
        return near[np.arange(len(unit)), depth.argmax(axis=1)]


def _changes(domain: Domain, function: Function, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Over each box. A probe outside the shape moves to its boundary. NaN marks a box that is far outside."""
    offsets = _REACH * np.array([[0] * domain.dim, *product((-1, 1), repeat=domain.dim)])
    x = domain.from_unit(centres[:, None] + offsets * sizes[:, None, None])
    outside = ~domain.inside(x.reshape(-1, domain.dim)).reshape(x.shape[:2])
    x[outside] = domain.boundary.points[domain.boundary.nearest(x[outside])]
    unit = domain.to_unit(x)
    changes = np.ptp(function(unit.reshape(-1, domain.dim)).reshape(*x.shape[:2], -1), axis=1).max(axis=1)
    for corner in domain.to_unit(domain.boundary.corners):
        changes += np.where(np.abs(centres - corner).max(axis=1) < 1.5 * sizes, _AT_A_CORNER, 0)
    return np.where(outside[:, 0] & (np.abs(unit[:, 0] - centres).max(axis=1) > sizes), np.nan, changes)


def _boxes(domain: Domain, function: Function, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The centres and the sides of about so many. Even ones are halved where side times change is largest."""
    across = max(round((_EVEN_SHARE * count / domain.volume_fraction) ** (1 / domain.dim)), 4)
    new = grid(*[(np.arange(across) + 0.5) / across] * domain.dim).reshape(-1, domain.dim)
    new_sizes, boxes = np.full(len(new), 1 / across), np.zeros((0, domain.dim + 2))
    offsets = np.array(list(product((-0.25, 0.25), repeat=domain.dim)))
    while len(new):
        merit = np.where(new_sizes > _SMALLEST, new_sizes, 0) * _changes(domain, function, new, new_sizes)
        boxes = np.vstack([boxes, np.column_stack([new, new_sizes, merit])[~np.isnan(merit)]])
        room = min((count - len(boxes)) // len(offsets), count // 40)
        chosen = np.argsort(-boxes[:, -1], kind="stable")[: room if room > count // 200 else 0]
        chosen = chosen[boxes[chosen, -1] > boxes[:, -1].max() / 4]
        halved, boxes = boxes[chosen], np.delete(boxes, chosen, axis=0)
        new = (halved[:, None, :-2] + offsets * halved[:, None, -2:-1]).reshape(-1, domain.dim)
        new_sizes = np.repeat(halved[:, -2] / 2, len(offsets))
    return boxes[:, :-2], boxes[:, -2]


def _along(domain: Domain, piece: Piece, size_at: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Nodes on a piece of the boundary, as far apart as the boxes there are wide, and closer where it turns."""
    if len(piece.points) == 1:
        return domain.to_unit(piece.points)
    arc = np.linspace(0, piece.arc[-1], 4 * len(piece.arc))
    unit = domain.to_unit(piece.at(arc))
    counts = np.linalg.norm(np.diff(unit, axis=0), axis=1) / size_at((unit[1:] + unit[:-1]) / 2)
    turning = np.linalg.norm(np.diff(piece.normals[::8], axis=0), axis=1).sum()
    total = np.r_[0, np.cumsum(np.maximum(counts, 8 * turning / len(counts)))]
    return domain.to_unit(piece.at(np.interp(np.linspace(0, total[-1], round(total[-1]) + 2), total, arc)))


def _boundary_nodes(domain: Domain, size_at: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Two pieces that meet share one node."""
    lines = [_along(domain, piece, size_at) for piece in domain.boundary.pieces]
    ends = np.vstack([line[[0, -1]] for line in lines])
    meeting = KDTree(ends * domain.size).query_ball_point(ends * domain.size, 2 * domain.boundary.spacing + 1e-300)
    return np.vstack([ends[np.unique([min(group) for group in meeting])], *(line[1:-1] for line in lines)])


def _surface_nodes(domain: Domain, boxes: KDTree) -> np.ndarray:
    """A point of the outline for each box that holds any. One on an edge goes first, and else the most central."""
    outline = domain.boundary
    around = outline.normals[KDTree(outline.points).query(outline.points, 3)[1]]
    distance, box = boxes.query(unit := domain.to_unit(outline.points))
    order = np.lexsort([distance, -np.ptp(around, axis=1).sum(axis=1).round()])
    return unit[order[np.unique(box[order], return_index=True)[1]]]


def cells_for(domain: Domain, function: Function, count: int) -> Cells:
    """With about `count` nodes."""
    centres, sizes = _boxes(domain, function, count)
    boxes = KDTree(centres)
    if domain.dim < 3:
        rim = _boundary_nodes(domain, lambda unit: sizes[boxes.query(unit)[1]])
    else:  # The corners of a cube would give flat tetrahedra, so the nodes are shaken.
        rim = _surface_nodes(domain, boxes)
        centres = centres + np.random.default_rng(0).uniform(-0.2, 0.2, centres.shape) * sizes[:, None]
    clear = domain.inside(domain.from_unit(centres)) & (KDTree(rim).query(centres)[0] > 0.72 * sizes)
    nodes = np.vstack([rim, centres[clear]])
    if domain.dim == 1:
        order = np.argsort(nodes[:, 0])
        every = Cells(nodes, np.column_stack([order[:-1], order[1:]]))
    else:
        every = Cells(nodes, Delaunay(nodes).simplices)
    slivers = (
        every.volumes
        < np.where((every.simplices < len(rim)).all(axis=1), _FLAT[domain.dim], 1e-9) * every.sizes**domain.dim
    )
    kept = every.simplices[domain.inside(domain.from_unit(nodes[every.simplices].mean(axis=1))) & ~slivers]
    used, renumbered = np.unique(kept, return_inverse=True)
    return Cells(nodes[used], renumbered.reshape(kept.shape))
