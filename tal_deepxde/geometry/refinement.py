"""Adaptive refinement of the unit box into smaller boxes, as in a quadtree or an octree, where a function varies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .domain import Domain
from .points import grid

# Maps points of the unit box (n, dim) to values (n, outputs), each output in units of its own range.
Function = Callable[[np.ndarray], np.ndarray]

# The fraction of the boxes that the uniform starting grid has.
_UNIFORM_SHARE = 0.45
# How far from a box's centre the function is probed along each axis, in sides. This reaches into the neighbours, so
# that sizes change gradually.
_PROBE_REACH = 0.75
# A box is not split unless its side is longer than this.
_MIN_SIDE = 2e-6
# What is added to the function's variation over a box near a corner of the boundary.
_CORNER_VARIATION = 0.3
# How near that is, in sides.
_CORNER_REACH = 1.5


@dataclass(frozen=True, eq=False)
class Boxes:
    """Cubes within the unit box that do not overlap, with their `centres` (n, dim) and `sides` (n,)."""

    centres: np.ndarray
    sides: np.ndarray

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres)

    def nearest(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each point, the distance to the nearest centre and the index of that box."""
        distances, indices = self._tree.query(unit)
        return distances, indices

    def side_at(self, unit: np.ndarray) -> np.ndarray:
        """Return, for each point, the side of the box with the nearest centre."""
        _, indices = self.nearest(unit)
        sides: np.ndarray = self.sides[indices]
        return sides

    def select(self, which: np.ndarray) -> "Boxes":
        """Return the boxes that an array of indices or Booleans picks."""
        return Boxes(self.centres[which], self.sides[which])

    def joined(self, other: "Boxes") -> "Boxes":
        """Return these boxes, followed by the others."""
        return Boxes(np.vstack([self.centres, other.centres]), np.concatenate([self.sides, other.sides]))

    def children(self) -> "Boxes":
        """Return the 2^dim boxes that each is split into, by halving it along every axis."""
        dim = self.centres.shape[1]
        offsets = np.array(list(product((-0.25, 0.25), repeat=dim)))
        centres = self.centres[:, None] + offsets * self.sides[:, None, None]
        return Boxes(centres.reshape(-1, dim), np.repeat(self.sides / 2, len(offsets)))


class Focus(NamedTuple):
    """A box within the unit box, between two corners (dim,), that is to be covered by boxes of this side at most."""

    lower: np.ndarray
    upper: np.ndarray
    side: float


def focused(boxes: Boxes, focus: Focus) -> Boxes:
    """Split boxes until those in a focus are small enough. Their sides may grow with their distance from it."""
    while True:
        distances = np.maximum(focus.lower - boxes.centres, boxes.centres - focus.upper).clip(min=0).max(axis=1)
        marked = boxes.sides > max(focus.side, _MIN_SIDE) + 0.7 * distances
        if not marked.any():
            return boxes
        boxes = boxes.select(~marked).joined(boxes.select(marked).children())


def refined_boxes(domain: Domain, function: Function, count: int) -> Boxes:
    """Cover a domain in space with about `count` boxes, which are small where the function varies quickly.

    Starting from a uniform grid, each round splits the boxes with the largest error indicator, which is the side times
    the function's variation over the box. Boxes far outside the shape are dropped.
    """
    boxes = Boxes(np.zeros((0, domain.dim)), np.zeros(0))
    indicators = np.zeros(0)
    new_boxes = _uniform_boxes(domain, count)
    while len(new_boxes.sides):
        splittable_sides = np.where(new_boxes.sides > _MIN_SIDE, new_boxes.sides, 0)
        new_indicators = splittable_sides * _variations(domain, function, new_boxes)
        wanted = ~np.isnan(new_indicators)
        boxes = boxes.joined(new_boxes.select(wanted))
        indicators = np.concatenate([indicators, new_indicators[wanted]])

        marked = _mark_for_splitting(indicators, count, domain.dim)
        unmarked = np.delete(np.arange(len(indicators)), marked)
        new_boxes = boxes.select(marked).children()
        boxes = boxes.select(unmarked)
        indicators = indicators[unmarked]
    return boxes


def _uniform_boxes(domain: Domain, count: int) -> Boxes:
    """Return the uniform starting grid, which has its share of `count` boxes inside the shape."""
    in_bounding_box = _UNIFORM_SHARE * count / domain.volume_fraction
    per_axis = max(round(in_bounding_box ** (1 / domain.dim)), 4)
    axis = (np.arange(per_axis) + 0.5) / per_axis
    centres = grid(*[axis] * domain.dim).reshape(-1, domain.dim)
    return Boxes(centres, np.full(len(centres), 1 / per_axis))


def _mark_for_splitting(indicators: np.ndarray, count: int, dim: int) -> np.ndarray:
    """Choose the boxes to split in one round, the largest indicator first, so that there are at most `count` after it.

    A round splits few, and only those within a factor 4 of the largest, so that later rounds can go deeper. When there
    is room for very few, it splits none, which ends the refinement.
    """
    room = (count - len(indicators)) // 2**dim
    limit = min(room, count // 40)
    if limit <= count // 200:
        limit = 0
    largest = np.argsort(-indicators, kind="stable")[:limit]
    marked: np.ndarray = largest[indicators[largest] > indicators.max() / 4]
    return marked


def _variations(domain: Domain, function: Function, boxes: Boxes) -> np.ndarray:
    """Measure the function's variation over each box: the largest range of any output at 1 + 2^dim probes.

    The probes lie at the centre and towards each corner. One outside the shape is moved to the boundary. A box that is
    far outside the shape gets NaN.
    """
    dim = domain.dim
    offsets = _PROBE_REACH * np.array([[0] * dim, *product((-1, 1), repeat=dim)])
    probes = domain.from_unit(boxes.centres[:, None] + offsets * boxes.sides[:, None, None])  # (boxes, probes, dim)
    outside = ~domain.inside(probes.reshape(-1, dim)).reshape(probes.shape[:2])
    probes[outside] = domain.boundary.points[domain.boundary.nearest(probes[outside])]
    unit = domain.to_unit(probes)

    values = function(unit.reshape(-1, dim)).reshape(*probes.shape[:2], -1)
    variations = np.ptp(values, axis=1).max(axis=1)
    for corner in domain.to_unit(domain.boundary.corners):
        near_corner = np.abs(boxes.centres - corner).max(axis=1) < _CORNER_REACH * boxes.sides
        variations += np.where(near_corner, _CORNER_VARIATION, 0)

    centre_moved_by = np.abs(unit[:, 0] - boxes.centres).max(axis=1)
    far_outside = outside[:, 0] & (centre_moved_by > boxes.sides)
    return np.where(far_outside, np.nan, variations)
