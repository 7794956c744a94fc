"""Quadratic finite elements on a rectangle with round holes, for Laplace's equation and the heat equation."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay
from skfem.models import laplace, mass, unit_load

from ..geometry.points import grid
from .cache import cached
from .snapshots import snapshot_index
from .types import Solution

_GRADING = 0.25  # how much longer an edge may be, for each radius of distance from a hole
_SDIRK = 1 - math.sqrt(0.5)  # the diagonal of Alexander's (1977) L-stable method of second order


class Hole(NamedTuple):
    """A disk that is cut out, and the value that its condition prescribes."""

    centre: tuple[float, float]
    radius: float
    value: float

    def distance(self, x: np.ndarray) -> np.ndarray:
        """The signed distance of points (..., 2) from its circle."""
        distance: np.ndarray = np.linalg.norm(x - self.centre, axis=-1) - self.radius
        return distance


def values_in_cells(basis: skfem.CellBasis, coefficients: np.ndarray, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A field's values at points (n, 2) whose cells are known. scikit-fem's own search is too slow for many points."""
    local = basis.mapping.invF(x.T[:, :, None], cells)[..., 0]
    values = np.zeros(len(x))
    for index, dofs in enumerate(basis.element_dofs):
        values += basis.elem.lbasis(local, index)[0] * coefficients[dofs[cells]]
    return values


class PerforatedRectangle:
    """The mesh. Rings of nodes round each hole merge into a square lattice.

    Args:
        spans: The rectangle's extent along each axis.
        spacing: That of the lattice.
        segments: The number of edges on each circle.
    """

    def __init__(
        self, spans: Sequence[tuple[float, float]], holes: Sequence[Hole], spacing: float, segments: int
    ) -> None:
        self.spans = spans
        self.holes = holes
        self.spacing = spacing
        self.segments = segments

    def _rings(self, hole: Hole) -> tuple[np.ndarray, float]:
        """The nodes round one hole, and how far from its circle they reach."""
        angle = 2 * np.pi / self.segments
        radius = hole.radius * math.sqrt(angle / math.sin(angle))  # The polygon then has the circle's area.
        edge = radius * angle
        rings: list[np.ndarray] = []
        while not rings or (edge < self.spacing and radius < (1 + 2 * _GRADING) * hole.radius):
            count = round(2 * np.pi * radius / edge)
            angles = 2 * np.pi * (np.arange(count) + len(rings) / 2) / count
            rings.append(hole.centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]))
            reach = radius - hole.radius
            radius += edge
            edge *= 1 + _GRADING
        return np.vstack(rings), reach

    @cached_property
    def _delaunay(self) -> Delaunay:
        axes = [np.linspace(low, high, round((high - low) / self.spacing) + 1) for low, high in self.spans]
        lattice = grid(*axes).reshape(-1, 2)
        round_the_holes = []
        for hole in self.holes:
            rings, reach = self._rings(hole)
            round_the_holes.append(rings)
            lattice = lattice[hole.distance(lattice) > reach + self.spacing / 2]
        return Delaunay(np.vstack([lattice, *round_the_holes]))

    @cached_property
    def _is_kept(self) -> np.ndarray:
        """Which of the Delaunay triangles lie in no hole."""
        corners = self._delaunay.points[self._delaunay.simplices]
        on_a_circle = [np.all(hole.distance(corners) < hole.radius / self.segments, axis=1) for hole in self.holes]
        return np.asarray(~np.any(on_a_circle, axis=0))

    @cached_property
    def basis(self) -> skfem.CellBasis:
        triangles = self._delaunay.simplices[self._is_kept]
        mesh = skfem.MeshTri(self._delaunay.points.T.copy(), triangles.T.copy())
        return skfem.Basis(mesh, skfem.ElementTriP2())

    def boundary_parts(self, outer_value: float) -> list[tuple[np.ndarray, float]]:
        """The facets of each hole and then those of the rectangle, each with their value."""
        mesh = self.basis.mesh
        facets = mesh.boundary_facets()
        midpoints = mesh.p[:, mesh.facets[:, facets]].mean(axis=1).T
        on_holes = [hole.distance(midpoints) < hole.radius / 100 for hole in self.holes]
        parts = [(facets[on_hole], hole.value) for on_hole, hole in zip(on_holes, self.holes, strict=True)]
        return [*parts, (facets[~np.any(on_holes, axis=0)], outer_value)]

    def values_at(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        """A field's values at points (n, 2). A point in a hole is first moved out to its edge."""
        x = x.astype(float)
        for hole in self.holes:
            outside_the_polygon = hole.radius * (1 + (np.pi / self.segments) ** 2)
            radii = np.maximum(hole.distance(x) + hole.radius, 1e-12)[:, None]
            x = hole.centre + (x + 1e-12 - hole.centre) * np.maximum(outside_the_polygon / radii, 1)
        cells = (np.cumsum(self._is_kept) - 1)[self._delaunay.find_simplex(x, tol=1e-6)]
        return values_in_cells(self.basis, coefficients, x, cells)

    @property
    def numbers(self) -> list[object]:
        """All that defines it, for the cache."""
        holes = [[*hole.centre, hole.radius, hole.value] for hole in self.holes]
        return [self.spans, holes, self.spacing, self.segments]


def harmonic_field(shape: PerforatedRectangle, outer_value: float) -> np.ndarray:
    """The coefficients for Δu = 0, with the holes' values on their circles and `outer_value` on the rectangle."""
    basis = shape.basis
    u = basis.zeros()
    for facets, value in shape.boundary_parts(outer_value):
        u[basis.get_dofs(facets)] = value
    return np.asarray(skfem.solve(*skfem.condense(laplace.assemble(basis), x=u, D=basis.get_dofs())))


def solve_laplace(shape: PerforatedRectangle, outer_value: float) -> Solution:
    """`harmonic_field` as a function of points. It is kept on disk."""
    (u,) = cached([*shape.numbers, outer_value], lambda: [harmonic_field(shape, outer_value)])
    return lambda x: shape.values_at(u, x.reshape(-1, 2)).reshape(*x.shape[:-1], 1)


def solve_heat(shape: PerforatedRectangle, outer_value: float, times: np.ndarray, steps: int) -> Solution:
    """u_t = Δu from u = 0, with ∂u/∂n = value − u on the boundary, in so many steps from each time to the next."""

    def compute() -> list[np.ndarray]:
        basis = shape.basis
        masses = mass.assemble(basis)
        stiffness = laplace.assemble(basis)
        load = basis.zeros()
        for facets, value in shape.boundary_parts(outer_value):
            on_the_part = basis.boundary(facets)
            stiffness += mass.assemble(on_the_part)
            load += value * unit_load.assemble(on_the_part)

        step = (times[1] - times[0]) / steps
        factor = splu(sparse.csc_array(masses + _SDIRK * step * stiffness), permc_spec="MMD_AT_PLUS_A")
        states = [basis.zeros()]
        for _ in times[1:]:
            u = states[-1]
            for _ in range(steps):
                first_rate = factor.solve(load - stiffness @ u)
                u = u + (1 - _SDIRK) * step * first_rate
                u = u + _SDIRK * step * factor.solve(load - stiffness @ u)
            states.append(u)
        return [np.array(states)]

    (states,) = cached([*shape.numbers, outer_value, times, steps], compute)

    def solution(points: np.ndarray) -> np.ndarray:
        rows = [shape.values_at(states[snapshot_index(times, row[0, -1])], row[:, :2]) for row in points]
        return np.array(rows)[..., None]

    return solution
