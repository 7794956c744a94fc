"""Triangulations of a shape by intervals, triangles or tetrahedra, which are small where a function varies quickly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.spatial import Delaunay, KDTree

from .boundary import Piece
from .domain import Domain
from .refinement import Boxes, Focus, Function, focused, refined_boxes

# The number of cells with the nearest centroids among which a point is looked for.
_SEARCHED_CELLS = 8
# The least distance of an interior node from the boundary nodes, in sides of its box.
_BOUNDARY_CLEARANCE = 0.72
# The least number of boundary nodes for each radian by which a curve turns.
_NODES_PER_RADIAN = 8
# How far an interior node in 3D is moved at random along each axis, in sides of its box.
_JITTER = 0.2
# A cell is a sliver if its volume over size^dim is below this.
_SLIVER = 1e-9
# The same, by dimension, for a cell with all its nodes on the boundary. If it is flat, it only lines the boundary.
_BOUNDARY_SLIVER = {1: 0.0, 2: 2e-2, 3: 5e-3}


@dataclass(frozen=True, eq=False)
class Cells:
    """A triangulation within the unit box, with the geometry that linear finite elements need.

    Attributes:
        nodes: The coordinates of the nodes, (nodes, dim).
        simplices: The nodes at the vertices of each cell, (cells, dim + 1).
    """

    nodes: np.ndarray
    simplices: np.ndarray

    @cached_property
    def _vertex_matrices(self) -> np.ndarray:
        """For each cell, the square matrix with a row (x, 1) for each vertex x.

        The columns of its inverse are the coefficients of the cell's hat functions.
        """
        vertices = self.nodes[self.simplices]
        return np.concatenate([vertices, np.ones_like(vertices[..., :1])], axis=-1)

    @cached_property
    def volumes(self) -> np.ndarray:
        """The volume of each cell."""
        determinants = np.linalg.det(self._vertex_matrices)
        volumes: np.ndarray = np.abs(determinants) / math.factorial(self.nodes.shape[1])
        return volumes

    @property
    def oriented(self) -> np.ndarray:
        """`simplices`, each in an order that gives it a positive signed volume, as VTK requires."""
        vertices = self.nodes[self.simplices]
        inverted = np.linalg.det(vertices[:, 1:] - vertices[:, :1]) < 0
        first_two_swapped = self.simplices[:, [1, 0, *range(2, self.simplices.shape[1])]]
        return np.where(inverted[:, None], first_two_swapped, self.simplices)

    @cached_property
    def slopes(self) -> np.ndarray:
        """The gradient of each vertex's hat function on each cell, (cells, dim + 1, dim)."""
        coefficients = np.linalg.inv(self._vertex_matrices).swapaxes(1, 2)
        return coefficients[..., :-1]

    @cached_property
    def sizes(self) -> np.ndarray:
        """The longest side of each cell's bounding box."""
        sizes: np.ndarray = np.ptp(self.nodes[self.simplices], axis=1).max(axis=1)
        return sizes

    @cached_property
    def shares(self) -> np.ndarray:
        """Each node's share of the domain's volume, which is the lumped mass matrix scaled to sum to 1."""
        volume_at_vertices = np.repeat(self.volumes, self.simplices.shape[1])
        masses = np.bincount(self.simplices.ravel(), volume_at_vertices)
        shares: np.ndarray = masses / masses.sum()
        return shares

    @cached_property
    def facets(self) -> tuple[np.ndarray, np.ndarray]:
        """The facets on the boundary (n,), and the pairs of facets (m, 2) that two cells share.

        A facet of a cell is named by the opposite vertex, as an index into the flattened `simplices`.
        """
        dim = self.simplices.shape[1] - 1
        vertices = np.arange(dim + 1)
        all_but_one = [np.delete(vertices, opposite) for opposite in vertices]
        facet_nodes = np.sort(self.simplices[:, all_but_one], axis=-1).reshape(-1, dim)
        # Facets with the same nodes get the same key, so sorting brings them together.
        keys = np.asarray(np.ravel_multi_index(tuple(facet_nodes.T), [len(self.nodes)] * dim))
        order = np.argsort(keys, kind="stable")
        first_of_pair = np.flatnonzero(np.diff(keys[order]) == 0)
        shared = np.column_stack([order[first_of_pair], order[first_of_pair + 1]])
        return np.setdiff1d(order, shared), shared

    def hats(self, unit: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """Return the barycentric coordinates (n, dim + 1) of points (n, dim) in the cells (n,) given for them.

        These are the values of the hat functions of each cell's vertices.
        """
        centroids = self.nodes[self.simplices[cell]].mean(axis=1)
        at_centroid = 1 / self.simplices.shape[1]
        coordinates: np.ndarray = at_centroid + np.einsum("pca,pa->pc", self.slopes[cell], unit - centroids)
        return coordinates

    @cached_property
    def _centroids(self) -> KDTree:
        return KDTree(self.nodes[self.simplices].mean(axis=1))

    def locate(self, unit: np.ndarray) -> np.ndarray:
        """Find, for each of the points (n, dim), the cell that holds it, or else a cell beside it."""
        _, candidates = self._centroids.query(unit, np.arange(min(_SEARCHED_CELLS, len(self.simplices))) + 1)
        # The smallest barycentric coordinate is positive inside a cell, and falls with the distance from it.
        depths = np.stack([self.hats(unit, cell).min(axis=1) for cell in candidates.T], axis=1)
        cells: np.ndarray = candidates[np.arange(len(unit)), depths.argmax(axis=1)]
        return cells


def triangulate(domain: Domain, function: Function, count: int, foci: Sequence[Focus] = ()) -> Cells:
    """Triangulate a domain in space, with small cells where a function varies quickly.

    The interior nodes are the centres of adaptively refined boxes, and the boundary nodes are as far apart as the boxes
    beside them are wide. The cells are those of the Delaunay triangulation that lie in the shape.

    Args:
        domain: A domain whose columns are all space.
        function: Maps points of the unit box (n, dim) to values (n, outputs), each output in units of its own range.
        count: About how many nodes there should be.
        foci: Parts of the domain that get further nodes, whatever the function does there.
    """
    boxes = reduce(focused, foci, refined_boxes(domain, function, count))
    if domain.dim < 3:
        boundary_nodes = _nodes_on_curves(domain, boxes)
        centres = boxes.centres
    else:
        # Nodes at the corners of a cube would give flat tetrahedra.
        jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, boxes.centres.shape)
        centres = boxes.centres + jitter * boxes.sides[:, None]
        boundary_nodes = _nodes_on_faces(centres, boxes) if domain.is_box else _nodes_on_surface(domain, boxes)

    inside = domain.inside(domain.from_unit(centres))
    clearances, _ = KDTree(boundary_nodes).query(centres)
    interior_nodes = centres[inside & (clearances > _BOUNDARY_CLEARANCE * boxes.sides)]
    convex_hull = _delaunay(np.vstack([boundary_nodes, interior_nodes]))
    return _trimmed(convex_hull, domain, len(boundary_nodes))


def _delaunay(nodes: np.ndarray) -> Cells:
    """Return the Delaunay triangulation of the nodes, which fills their convex hull. SciPy has none in 1D."""
    if nodes.shape[1] > 1:
        return Cells(nodes, Delaunay(nodes).simplices)
    order = np.argsort(nodes[:, 0])
    return Cells(nodes, np.column_stack([order[:-1], order[1:]]))


def _trimmed(cells: Cells, domain: Domain, boundary_node_count: int) -> Cells:
    """Drop the cells outside the shape, the slivers, and the nodes that are then unused. Boundary nodes come first."""
    on_boundary = (cells.simplices < boundary_node_count).all(axis=1)
    thresholds = np.where(on_boundary, _BOUNDARY_SLIVER[domain.dim], _SLIVER)
    slivers = cells.volumes < thresholds * cells.sizes**domain.dim
    centroids = cells.nodes[cells.simplices].mean(axis=1)
    inside = domain.inside(domain.from_unit(centroids))
    kept = cells.simplices[inside & ~slivers]
    used_nodes, renumbered = np.unique(kept, return_inverse=True)
    return Cells(cells.nodes[used_nodes], renumbered.reshape(kept.shape))


def _nodes_on_curves(domain: Domain, boxes: Boxes) -> np.ndarray:
    """Place nodes on a boundary in 1D or 2D. Two pieces that meet share one node."""
    curves = [_nodes_on_piece(domain, piece, boxes) for piece in domain.boundary.pieces]
    ends = np.vstack([curve[[0, -1]] for curve in curves])
    scaled_ends = ends * domain.size
    gap = 2 * domain.boundary.spacing + 1e-300  # The spacing is zero in 1D.
    meeting = KDTree(scaled_ends).query_ball_point(scaled_ends, gap)
    distinct = np.unique([min(group) for group in meeting])
    between_ends = [curve[1:-1] for curve in curves]
    return np.vstack([ends[distinct], *between_ends])


def _nodes_on_piece(domain: Domain, piece: Piece, boxes: Boxes) -> np.ndarray:
    """Place nodes along one piece, as far apart as the boxes there are wide, and closer if the piece turns much.

    The number of nodes that each short segment deserves is summed along the piece, and that sum is equidistributed.
    """
    if len(piece.points) == 1:
        return domain.to_unit(piece.points)
    arc = np.linspace(0, piece.arc[-1], 4 * len(piece.arc))
    unit = domain.to_unit(piece.at(arc))
    lengths = np.linalg.norm(np.diff(unit, axis=0), axis=1)
    midpoints = (unit[1:] + unit[:-1]) / 2
    nodes_for_size = lengths / boxes.side_at(midpoints)
    total_turn = np.linalg.norm(np.diff(piece.normals[::8], axis=0), axis=1).sum()
    nodes_for_turn = _NODES_PER_RADIAN * total_turn / len(lengths)
    cumulative = np.concatenate([[0], np.cumsum(np.maximum(nodes_for_size, nodes_for_turn))])
    levels = np.linspace(0, cumulative[-1], round(cumulative[-1]) + 2)
    node_arcs = np.interp(levels, cumulative, arc)
    return domain.to_unit(piece.at(node_arcs))


def _nodes_on_faces(centres: np.ndarray, boxes: Boxes) -> np.ndarray:
    """Move the centre of each box onto all the faces of the unit cube that it touches. So the cells fill that cube."""
    nearest_faces = centres.round()
    touches = np.abs(centres - nearest_faces) < boxes.sides[:, None]
    return np.asarray(np.where(touches, nearest_faces, centres)[touches.any(axis=1)])


def _nodes_on_surface(domain: Domain, boxes: Boxes) -> np.ndarray:
    """Choose one point of a boundary in 3D for each box that holds any: one on an edge, or else the most central."""
    boundary = domain.boundary
    # On an edge, the normals of neighbouring points differ.
    _, neighbours = KDTree(boundary.points).query(boundary.points, 3)
    sharpness = np.ptp(boundary.normals[neighbours], axis=1).sum(axis=1).round()
    unit = domain.to_unit(boundary.points)
    distances, box_indices = boxes.nearest(unit)
    by_preference = np.lexsort([distances, -sharpness])
    _, first_in_box = np.unique(box_indices[by_preference], return_index=True)
    nodes: np.ndarray = unit[by_preference[first_in_box]]
    return nodes
