"""The materials of the cells of a space that conforms to their interfaces, and the facets between them."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ...errors import NoEstimate
from ...geometry.level_sets import projected
from ...problem.materials import Materials
from ..equation import ErrorEquation
from .space import Points, Space

_HALVINGS = 6  # of the way from a point to the centroid of its cell


class InterfaceFacets(NamedTuple):
    """The Gauss points of the facets that stand for the interfaces.

    Attributes:
        below, above: The points in the cells on either side. Those below have the facets' normals.
        x: The nearest points of the interfaces themselves at the start, (n, columns) in the user's coordinates.
        normals: The interfaces' own there.
    """

    below: Points
    above: Points
    x: np.ndarray
    normals: np.ndarray

    def select(self, which: np.ndarray) -> "InterfaceFacets":
        return InterfaceFacets(self.below.select(which), self.above.select(which), self.x[which], self.normals[which])


class MaterialCells:
    """A cell belongs to the material at its centroid.

    Attributes:
        sides: Those of each cell, as `Materials.sides` gives them.
    """

    def __init__(self, equation: ErrorEquation, space: Space, materials: Materials) -> None:
        self.equation = equation
        self.space = space
        self.materials = materials
        self._centroids = space.cells.nodes[space.cells.simplices].mean(axis=1)
        self.sides = self._sides_at(self._centroids)

    def _points_at(self, places: np.ndarray) -> np.ndarray:
        """Places in the unit box, as points of the domain at its start."""
        return self.equation.domain.from_unit(self.equation.at_times(places, np.zeros(1))[0])

    def _sides_at(self, places: np.ndarray) -> np.ndarray:
        return self.materials.sides(self._points_at(places))

    def in_own_material(self, points: Points) -> np.ndarray:
        """The points in the unit box. Those between a facet and the curved interface beyond it are moved inwards."""
        places = points.unit.copy()
        centroids = self._centroids[points.cells]
        for share in 0.5 ** np.arange(_HALVINGS, -1, -1):
            is_astray = self._sides_at(places) != self.sides[points.cells]
            places[is_astray] += share * (centroids - places)[is_astray]
        return places

    @cached_property
    def facets(self) -> InterfaceFacets:
        """It raises `NoEstimate` if an interface has none."""
        space = self.space
        shared = space.cells.facets[1]
        parts = []
        for bit, surface in enumerate(self.materials.surfaces):
            is_above = self.sides[shared // (space.dim + 1)] >> bit & 1
            pairs = np.where(is_above[:, :1], shared[:, ::-1], shared)[is_above.sum(axis=1) == 1]
            below, above = space.on_both_sides(pairs)
            x = projected([surface], self._points_at(below.unit), self.materials.offset / 16)
            if not len(x) or not np.isfinite(x).all():
                raise NoEstimate("a material is too small for the cells")
            parts.append((below, above, x, surface.normals(x)))
        belows, aboves, projections, normals = zip(*parts, strict=True)
        return InterfaceFacets(
            reduce(Points.joined, belows), reduce(Points.joined, aboves), np.vstack(projections), np.vstack(normals)
        )

    @cached_property
    def reads(self) -> np.ndarray:
        """Whether each row of the equation reads each output in each cell, (rows, outputs, cells)."""
        return self.materials.reads(self._points_at(self._centroids))

    def is_read(self, output: int) -> np.ndarray:
        """Mark the cells in which some row reads an output."""
        return np.asarray(self.reads[:, output].any(axis=0))

    def inside_rows(self) -> np.ndarray:
        """Whether each row reads the same outputs all over each test function's support, (rows, tests).

        Where one output takes over from another, the user's own conditions take the place of the equation.
        """
        below, above, _, _ = self.facets
        changes = np.any(self.reads[..., below.cells] != self.reads[..., above.cells], axis=1)
        is_inside = changes @ abs(self.space.on_facets(below)) == 0
        return np.pad(is_inside, [(0, self.equation.rows - len(is_inside)), (0, 0)], constant_values=True)

    def holds(self, output: int) -> np.ndarray:
        """Mark the coefficients of an output that belong to some cell in which the equation reads it."""
        points = self.space.interior
        is_read = self.is_read(output)[points.cells]
        return np.asarray(is_read @ abs(self.space.derivative(points)) > 0)
