"""Quadrature rules in space for a quantity. Each comes with a coarser one, and their difference is its error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..estimation.elements.space import Space
from ..geometry.cells import triangulate
from ..geometry.domain import Domain
from ..geometry.points import grid

Monitor = Callable[[np.ndarray], np.ndarray]  # as `triangulate` takes it

_NODES = {1: (1000, 400), 2: (4000, 1400), 3: (2500, 600)}  # of the two meshes, by the dimension
_PANELS = {2: (24, 15), 3: (12, 7)}  # along each axis of a box of this dimension, in the two rules


class Rule(NamedTuple):
    """Points in space (n, dim), and their weights (2, n): in the finer rule, and in the coarser one."""

    places: np.ndarray
    weights: np.ndarray

    @classmethod
    def of_pair(cls, *pair: tuple[np.ndarray, np.ndarray]) -> "Rule":
        """From the points and the weights of the finer rule, and then those of the coarser."""
        (fine_places, fine), (coarse_places, coarse) = pair
        weights = np.array([np.concatenate([fine, 0 * coarse]), np.concatenate([0 * fine, coarse])])
        return cls(np.vstack([fine_places, coarse_places]), weights)

    def select(self, which: np.ndarray) -> "Rule":
        return Rule(self.places[which], self.weights[:, which])

    def moved_to(self, which: np.ndarray) -> "Rule":
        """The rule on some of its points, with the weight of each other point given to the nearest of those."""
        _, nearest = KDTree(self.places[which]).query(self.places)
        return Rule(self.places[which], np.array([np.bincount(nearest, own) for own in self.weights]))


def _gauss_on_a_cube(dim: int, panels: int) -> tuple[np.ndarray, np.ndarray]:
    """The composite three-point Gauss rule on the unit cube."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    along = np.add.outer(np.arange(panels), (nodes + 1) / 2).ravel() / panels
    shares = np.tile(weights / 2 / panels, panels)
    return grid(*[along] * dim).reshape(-1, dim), grid(*[shares] * dim).prod(axis=-1).ravel()


def in_the_domain(domain: Domain, monitor: Monitor) -> Rule:
    """The rule over a domain in space. Its cells are small where the monitor varies quickly."""

    def on_a_mesh(nodes: int) -> tuple[np.ndarray, np.ndarray]:
        points = Space(triangulate(domain, monitor, nodes)).interior
        return points.unit, points.weights

    if domain.is_box and domain.dim == 3:  # A mesh would cut off its edges.
        pair = [_gauss_on_a_cube(3, panels) for panels in _PANELS[3]]
    else:
        pair = [on_a_mesh(nodes) for nodes in _NODES[domain.dim]]
    return Rule.of_pair(*((domain.from_unit(unit), weights * domain.size.prod()) for unit, weights in pair))


def _on_curves(domain: Domain) -> Rule:
    """The trapezoidal rule on the traced points, and on every other one. An end's weight goes to the point beside."""
    places = []
    weights = []
    for piece in domain.boundary.pieces:
        arc = piece.arc[piece.inner]
        own = np.zeros((2, len(arc)))
        for row, chosen in zip(own, [slice(None), slice(None, None, 2)], strict=True):
            row[chosen] = np.diff([0, *(arc[chosen][1:] + arc[chosen][:-1]) / 2, piece.arc[-1]])
        places.append(piece.points[piece.inner])
        weights.append(own)
    return Rule(np.vstack(places), np.hstack(weights))


def _on_faces(domain: Domain, panels: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points on the six faces of a box."""
    unit, weights = _gauss_on_a_cube(2, panels)
    faces = list(np.ndindex(3, 2))
    places = np.vstack([np.insert(unit, axis, side, axis=1) for axis, side in faces])
    areas = [domain.size.prod() / domain.size[axis] for axis, _ in faces]
    return domain.from_unit(places), np.outer(areas, weights).ravel()


def _on_facets(domain: Domain, monitor: Monitor, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss points of a mesh's surface, each moved to the nearest traced point."""
    points = Space(triangulate(domain, monitor, nodes)).boundary
    areas = points.weights * domain.size.prod() * np.linalg.norm(points.normals / domain.size, axis=1)
    return domain.boundary.points[domain.boundary.nearest(domain.from_unit(points.unit))], areas


def on_the_boundary(domain: Domain, monitor: Monitor) -> Rule:
    """The rule over the whole boundary of a domain in space. On an interval it is the sum over the two ends."""
    if domain.dim == 1:
        return Rule(domain.boundary.points, np.ones((2, len(domain.boundary.points))))
    if domain.dim == 2:
        return _on_curves(domain)
    if domain.is_box:
        return Rule.of_pair(*(_on_faces(domain, panels) for panels in _PANELS[2]))
    return Rule.of_pair(*(_on_facets(domain, monitor, nodes) for nodes in _NODES[3]))
