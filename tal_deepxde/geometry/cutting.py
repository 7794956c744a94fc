"""Making a triangulation conform to a surface, by moving the nodes that are near it and splitting the other edges.

Splitting alone would leave slivers wherever the surface passes close to a node.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from .cells import Cells

Excess = Callable[[np.ndarray], np.ndarray]  # of points (n, dim) of the unit box. It is zero on the surface.

_SNAPPED = 0.25  # A node moves to a crossing that is within this share of one of its edges.
_ON_THE_SURFACE = 1e-9  # the same, for a node that counts as lying on the surface already
_LEAST_VOLUME = 0.1  # No move leaves less than this share of a cell.
_BISECTIONS = 45
_FLAT = 0.98  # The boundary has a corner at a node where the cosine between two of its normals is below this.


def _crossed_edges(simplices: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The distinct edges (edges, 2) whose two nodes have opposite signs, in sorted order."""
    pairs = np.sort(simplices[:, list(combinations(range(simplices.shape[1]), 2))], axis=2)
    edges = np.unique(pairs.reshape(-1, 2), axis=0)
    return np.asarray(edges[signs[edges].prod(axis=1) < 0])


def _crossings(nodes: np.ndarray, edges: np.ndarray, excess: Excess) -> np.ndarray:
    """For edges whose ends lie on opposite sides, the share of the way from the first at which the surface is met."""
    start, end = nodes[edges.T]
    at_the_start = np.sign(excess(start))
    shares = np.full(len(edges), 0.5)
    for halving in range(2, _BISECTIONS):
        shares += 0.5**halving * at_the_start * np.sign(excess(start + shares[:, None] * (end - start)))
    return shares


def _along_the_boundary(cells: Cells, moves: np.ndarray) -> np.ndarray:
    """Mark the moves (from node, towards node) that leave the boundary as it is."""
    owners, opposite = np.divmod(cells.facets[0], cells.simplices.shape[1])
    normals = cells.slopes[owners, opposite]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    is_on_the_facet = np.arange(cells.simplices.shape[1]) != opposite[:, None]
    facet_nodes = cells.simplices[owners][is_on_the_facet]
    facet_normals = np.repeat(normals, cells.nodes.shape[1], axis=0)
    directions = np.diff(cells.nodes[moves], axis=1)[:, 0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    allowed = np.ones(len(moves), bool)
    for index in np.flatnonzero(np.isin(moves[:, 0], facet_nodes)):
        leaves = np.abs(facet_normals[facet_nodes == moves[index, 0]] @ directions[index]).max()
        allowed[index] = leaves < np.sqrt(1 - _FLAT**2) and moves[index, 1] in facet_nodes
    return allowed


def _signed_volumes(nodes: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """Up to a common factor."""
    return np.asarray(np.linalg.det(nodes[simplices[:, 1:]] - nodes[simplices[:, :1]]))


def _snapped(cells: Cells, excess: Excess, on_earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, of which those near the surface are moved onto it along an edge; and which now lie on it.

    Args:
        on_earlier: Which nodes lie on each of the earlier surfaces, (nodes, surfaces). They stay on those.
    """
    signs = np.sign(excess(cells.nodes))
    edges = _crossed_edges(cells.simplices, signs)
    shares = _crossings(cells.nodes, edges, excess)
    moves = np.vstack([edges, edges[:, ::-1]])
    shares = np.concatenate([shares, 1 - shares])
    keeps_its_surfaces = np.all(on_earlier[moves[:, 0]] <= on_earlier[moves[:, 1]], axis=1)
    is_allowed = (shares < _SNAPPED) & keeps_its_surfaces & _along_the_boundary(cells, moves)
    nodes = cells.nodes.copy()
    on_surface = signs == 0
    for index in np.argsort(shares, kind="stable"):
        node, other = moves[index]
        if (is_allowed[index] or shares[index] < _ON_THE_SURFACE) and not on_surface[moves[index]].any():
            nodes[node] += shares[index] * (nodes[other] - nodes[node])
            on_surface[node] = True
    has_moved = np.linalg.norm(nodes - cells.nodes, axis=1) > _ON_THE_SURFACE
    before = _signed_volumes(cells.nodes, cells.simplices)
    while True:
        is_crushed = _signed_volumes(nodes, cells.simplices) / before < _LEAST_VOLUME
        moved_back = np.intersect1d(cells.simplices[is_crushed], np.flatnonzero(has_moved))
        if not len(moved_back):
            return nodes, on_surface
        nodes[moved_back] = cells.nodes[moved_back]
        has_moved[moved_back] = False
        on_surface[moved_back] = False


def _split(simplices: np.ndarray, edges: np.ndarray, first_new_node: int) -> np.ndarray:
    """The simplices, with edge k split at the node `first_new_node` + k.

    Each splits the last of its listed edges first. That order is the same on both sides of a facet.
    """
    pairs = np.array(list(combinations(range(simplices.shape[1]), 2)))
    base = first_new_node + len(edges)
    keys = edges @ [base, 1]
    while len(edges):
        own_keys = np.sort(simplices[:, pairs], axis=2) @ [base, 1]
        places = np.searchsorted(keys, own_keys).clip(max=len(keys) - 1)
        listed = np.where(keys[places] == own_keys, places, -1)
        (cut,) = np.nonzero(listed.max(axis=1) >= 0)
        if not len(cut):
            break
        halves = np.stack([simplices[cut]] * 2)
        for half, vertex in zip(halves, pairs[listed[cut].argmax(axis=1)].T, strict=True):
            half[np.arange(len(cut)), vertex] = first_new_node + listed[cut].max(axis=1)
        simplices = np.vstack([np.delete(simplices, cut, axis=0), *halves])
    return simplices


def conforming(cells: Cells, surfaces: Sequence[Excess]) -> Cells:
    """A triangulation of the same shape, in which no edge has its ends on opposite sides of any of the surfaces."""
    on_earlier = np.zeros((len(cells.nodes), 0), bool)
    for excess in surfaces:
        nodes, on_surface = _snapped(cells, excess, on_earlier)
        signs = np.where(on_surface, 0, np.sign(excess(nodes)))
        edges = _crossed_edges(cells.simplices, signs)
        start, end = nodes[edges.T]
        new_nodes = start + _crossings(nodes, edges, excess)[:, None] * (end - start)
        cells = Cells(np.vstack([nodes, new_nodes]), _split(cells.simplices, edges, len(nodes)))
        on_earlier = np.vstack([on_earlier, on_earlier[edges].all(axis=1)])
        on_earlier = np.column_stack([on_earlier, np.r_[on_surface, np.ones(len(edges), bool)]])
    return cells
