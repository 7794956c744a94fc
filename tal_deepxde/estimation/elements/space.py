"""A space of continuous Lagrange elements, as sparse matrices from its coefficients to values at points.

scikit-fem supplies the mesh's topology, the elements, their numbering and the quadrature rules.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import skfem
from scipy import sparse
from scipy.spatial import KDTree
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine, RefTet, RefTri

from ...geometry.cells import Cells
from ...jets import Derivative

_TURN = 0.02  # the distance in the unit box that a turn of the normal by one radian counts as
_FURTHEST_OUTSIDE = 0.25  # A point outside its cell is moved to where no barycentric coordinate is below minus this.


class _ElementLineP4(skfem.ElementH1):
    """The Lagrange element of degree four on an interval. scikit-fem's own of that degree is not nodal."""

    nodal_dofs = 1
    interior_dofs = 3
    maxdeg = 4
    dofnames = ("u",) * 4
    doflocs = np.array([[0.0], [1.0], [0.17], [0.5], [0.83]])  # close to the Gauss-Lobatto nodes
    refdom = RefLine

    def lbasis(self, X: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray]:
        nodes = self.doflocs[:, 0]
        vanishing = np.polynomial.Polynomial.fromroots(np.delete(nodes, i))
        shape_function = vanishing / vanishing(nodes[i])
        return shape_function(X[0]), shape_function.deriv()(X)


_MESHES = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}
_ELEMENTS = {1: _ElementLineP4, 2: skfem.ElementTriP2, 3: skfem.ElementTetP2}
_RULES = {1: (RefLine, 15), 2: (RefTri, 6), 3: (RefTet, 7)}  # with 8, 12 and 24 points, and no negative weight
FITTED_DEGREE = {1: 7, 2: 3, 3: 3}  # of the polynomials that the points of those rules determine


class Rule(NamedTuple):
    """A quadrature rule on a simplex: barycentric coordinates (points, vertices), and weights that sum to one."""

    hats: np.ndarray
    weights: np.ndarray


@cache
def rule_on(dim: int) -> Rule:
    """The Gauss rule on a simplex of this dimension, which may be a single point."""
    if dim == 0:
        return Rule(np.ones((1, 1)), np.ones(1))
    points, weights = get_quadrature(*_RULES[dim])
    return Rule(np.column_stack([1 - points.sum(axis=0), points.T]), weights / weights.sum())


def monomials(hats: np.ndarray, degree: int, by: int | None = None) -> np.ndarray:
    """The monomials up to a degree on a simplex, (points, monomials); or their derivatives by a reference axis."""
    dim = hats.shape[1] - 1
    centred = hats[:, None, 1:] - 1 / (dim + 1)
    powers = np.array([own for own in product(range(degree + 1), repeat=dim) if sum(own) <= degree])
    if by is None:
        return np.asarray(np.prod(centred**powers, axis=-1))
    lowered = np.maximum(powers - (np.arange(dim) == by), 0)
    return np.asarray(powers[:, by] * np.prod(centred**lowered, axis=-1))


@dataclass(frozen=True, eq=False)
class Points:
    """Points in the cells of a space.

    Attributes:
        cells: The cell of each, (n,).
        hats: Its barycentric coordinates there, (n, dim + 1).
        unit: Its coordinates in the unit box, (n, dim).
        weights: Its weight in an integral.
        normals: For points on facets, the outward unit normal in the unit box. Otherwise zero.
    """

    cells: np.ndarray
    hats: np.ndarray
    unit: np.ndarray
    weights: np.ndarray
    normals: np.ndarray

    def __len__(self) -> int:
        return len(self.cells)

    def select(self, which: np.ndarray | slice) -> "Points":
        return Points(self.cells[which], self.hats[which], self.unit[which], self.weights[which], self.normals[which])

    def joined(self, other: "Points") -> "Points":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Points(*(np.concatenate(pair) for pair in pairs))


class Space:
    """Scalar functions on a triangulation of the unit box: of degree four in one dimension, and else of degree two.

    Attributes:
        count: The number of coefficients.
        boundary_dofs: The indices of those on the boundary.
    """

    def __init__(self, cells: Cells) -> None:
        self.dim: int = cells.nodes.shape[1]
        self.mesh = _MESHES[self.dim](np.ascontiguousarray(cells.nodes.T), np.ascontiguousarray(cells.simplices.T))
        self.cells = Cells(self.mesh.p.T, self.mesh.t.T)  # scikit-fem may reorder the vertices of a cell.
        self._element = _ELEMENTS[self.dim]()
        numbering = skfem.assembly.Dofs(self.mesh, self._element)
        self.count = int(numbering.N)
        self._cell_dofs: np.ndarray = numbering.element_dofs.T
        self.boundary_dofs: np.ndarray = numbering.get_facet_dofs(self.mesh.boundary_facets()).flatten()
        # Along each reference axis, the matrix from a polynomial's nodal values to those of its derivative.
        nodes = self._element.doflocs.T
        self._differentiation = np.stack([self._element.lbasis(nodes, i)[1] for i in range(nodes.shape[1])], axis=-1)

    def points(self, cells: np.ndarray, hats: np.ndarray, weights: np.ndarray) -> Points:
        unit = np.einsum("pc,pca->pa", hats, self.cells.nodes[self.cells.simplices[cells]])
        return Points(cells, hats, unit, weights, np.zeros(unit.shape))

    def locate(self, unit: np.ndarray) -> Points:
        """Points (n, dim) of the unit box, each in its cell or in one beside it. Their weights are one."""
        cells = self.cells.locate(unit)
        hats = np.maximum(self.cells.hats(unit, cells), -_FURTHEST_OUTSIDE)
        return self.points(cells, hats / hats.sum(axis=1, keepdims=True), np.ones(len(unit)))

    def locate_on_boundary(self, unit: np.ndarray, facing: np.ndarray) -> Points:
        """Points (n, dim) on the shape's boundary, each moved to the nearest facet that has about this normal."""
        boundary = self.boundary
        tree = KDTree(np.hstack([boundary.unit, _TURN * boundary.normals]))
        _, nearest = tree.query(np.hstack([unit, _TURN * facing]))
        beside = self.boundary.select(nearest)
        hats = np.where(beside.hats > 0, np.maximum(self.cells.hats(unit, beside.cells), 1e-9), 0)
        moved = self.points(beside.cells, hats / hats.sum(axis=1, keepdims=True), np.ones(len(unit)))
        return replace(moved, normals=beside.normals)

    @cached_property
    def nodes(self) -> np.ndarray:
        """The point at which each coefficient is the function's value, (count, dim)."""
        reference = self._element.doflocs
        nodes = np.zeros((self.count, self.dim))
        hats = np.column_stack([1 - reference.sum(axis=1), reference])
        nodes[self._cell_dofs] = hats @ self.cells.nodes[self.cells.simplices]
        return nodes

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        """From the coefficients to each Gauss point's term in the mean over the domain."""
        weights = self.interior.weights
        return (sparse.diags_array(weights / weights.sum()) @ self.derivative(self.interior)).tocsr()

    def mean(self, coefficients: np.ndarray) -> np.ndarray:
        """The mean over the domain of each of some functions (count, functions)."""
        return np.asarray(self._averaging.sum(axis=0) @ coefficients)

    def mean_size(self, coefficients: np.ndarray) -> np.ndarray:
        """The same of their absolute values."""
        return np.asarray(np.abs(self._averaging @ coefficients).sum(axis=0))

    @cached_property
    def interior(self) -> Points:
        """The Gauss points of all cells, cell by cell."""
        hats, weights = rule_on(self.dim)
        volumes = self.cells.volumes
        cells = np.repeat(np.arange(len(volumes)), len(weights))
        return self.points(cells, np.tile(hats, (len(volumes), 1)), np.outer(volumes, weights).ravel())

    def _on_facets(self, facets: np.ndarray, rule: Rule) -> Points:
        """Points on facets, which are named as `Cells.facets` names them."""
        cells, opposite = np.divmod(np.repeat(facets, len(rule.weights)), self.dim + 1)
        hats = np.zeros((len(cells), self.dim + 1))
        hats[np.arange(self.dim + 1) != opposite[:, None]] = np.tile(rule.hats, (len(facets), 1)).ravel()
        inward = self.cells.slopes[cells, opposite]
        inverse_heights = np.linalg.norm(inward, axis=1)
        areas = self.dim * self.cells.volumes[cells] * inverse_heights
        found = self.points(cells, hats, areas * np.tile(rule.weights, len(facets)))
        return replace(found, normals=-inward / inverse_heights[:, None])

    def on_both_sides(self, pairs: np.ndarray) -> tuple[Points, Points]:
        """The Gauss points of shared facets (n, 2), in the first cell of each and in the second."""
        rule = rule_on(self.dim - 1)
        first = self._on_facets(pairs[:, 0], rule)
        cells = np.repeat(pairs[:, 1] // (self.dim + 1), len(rule.weights))
        return first, self.points(cells, self.cells.hats(first.unit, cells), first.weights)

    @cached_property
    def boundary(self) -> Points:
        """The Gauss points of the facets on the boundary."""
        return self._on_facets(self.cells.facets[0], rule_on(self.dim - 1))

    @cached_property
    def boundary_supports(self) -> np.ndarray:
        """The integral over the boundary of the size of each basis function there."""
        return np.asarray(self.boundary.weights @ abs(self.trace(self.boundary)))

    def derivative(self, points: Points, derivative: Derivative = ()) -> sparse.csr_array:
        """The matrix that gives a derivative within the cell of each point, (points, count)."""
        reference = points.hats[:, 1:].T
        values = np.column_stack([self._element.lbasis(reference, i)[0] for i in range(self._cell_dofs.shape[1])])
        for axis in derivative:
            chain_rule = self.cells.slopes[points.cells, 1:, axis]
            values = np.einsum("pk,kpb->pb", chain_rule, values @ self._differentiation)
        return _rows(values, self._cell_dofs[points.cells], self.count)

    def trace(self, points: Points) -> sparse.csr_array:
        """The matrix from the coefficients on the boundary to the values at points there."""
        return self.on_facets(points)[:, self.boundary_dofs]

    def on_facets(self, points: Points) -> sparse.csr_array:
        """The matrix from all coefficients to the values at points on facets."""
        matrix = self.derivative(points)
        matrix.data[np.abs(matrix.data) < 1e-7] = 0  # The others vanish on the facet, but for rounding.
        matrix.eliminate_zeros()
        return matrix

    def _fitted(self, points: Points, axis: int | None = None) -> sparse.csr_array:
        """The matrix that fits a polynomial to values at each cell's Gauss points, and evaluates that at these points.

        With an axis, it evaluates the polynomial's derivative along that.
        """
        hats, weights = rule_on(self.dim)
        degree = FITTED_DEGREE[self.dim]
        roots = np.sqrt(weights)
        fit = np.linalg.pinv(roots[:, None] * monomials(hats, degree)) * roots
        distinct, which = np.unique(points.hats, axis=0, return_inverse=True)
        if axis is None:
            values = (monomials(distinct, degree) @ fit)[which.ravel()]
        else:
            chain_rule = self.cells.slopes[points.cells, 1:, axis]
            slopes = [(monomials(distinct, degree, by=k) @ fit)[which.ravel()] for k in range(self.dim)]
            values = np.einsum("pk,kpq->pq", chain_rule, slopes)
        columns = points.cells[:, None] * len(weights) + np.arange(len(weights))
        return _rows(values, columns, len(self.interior))

    def weak_derivative(self, axis: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """∂ᵢg at the Gauss points, in the sense of integration by parts. For any f that is given at those points,

            Σ weight·f·∂ᵢg = −∫ ∂ᵢf·g + ∮ f·nᵢ·g.

        So a jump of g counts, and Galerkin's method needs no derivative of a coefficient.

        Returns:
            The matrix on the values of g at the `interior` points, and that on its values at the `boundary` points.
        """
        interior = self.interior
        boundary = self.boundary
        per_weight = sparse.diags_array(1 / interior.weights)
        inner = self._fitted(interior, axis).T @ sparse.diags_array(interior.weights)
        outer = self._fitted(boundary).T @ sparse.diags_array(boundary.weights * boundary.normals[:, axis])
        return (-per_weight @ inner).tocsr(), (per_weight @ outer).tocsr()

    @cached_property
    def slope_jumps(self) -> sparse.csr_array:
        """The jump of the normal derivative across each inner facet, near each of its vertices. Rows have norm one."""
        first, second = self.cells.facets[1].T
        near_vertices = (np.eye(self.dim) + 0.3) / (1 + 0.3 * self.dim)
        one_side = self._on_facets(first, Rule(near_vertices, np.ones(self.dim)))
        other_cells = np.repeat(second // (self.dim + 1), self.dim)
        other_side = self.points(other_cells, self.cells.hats(one_side.unit, other_cells), one_side.weights)
        jumps = sum(
            sparse.diags_array(one_side.normals[:, axis])
            @ (self.derivative(one_side, (axis,)) - self.derivative(other_side, (axis,)))
            for axis in range(self.dim)
        )
        return (sparse.diags_array(1 / sparse.linalg.norm(jumps, axis=1)) @ jumps).tocsr()


def _rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    """A sparse matrix with equally many entries in each row. Both arrays are (rows, entries)."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))
