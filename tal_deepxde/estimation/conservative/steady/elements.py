"""The error's equation Σ ∂ᵅ(Kᵅ·e) = r in linear elements, with α up to the second order.

Each product Kᵅ·e is interpolated as a whole (Fletcher's group formulation, 1983). So the scheme is conservative, and
keeps the mass of a misplaced shock whether or not it resolves the layer. The unknowns are e at the nodes, and then its
outward slope at each port of the boundary, times the size of the cell there. No condition is built in.
"""

import math
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ....geometry.cells import Cells
from ....jets import Derivative
from ....problem.linearization import balanced_inverse
from ...reduction import without
from ..coefficients import spectral_radius
from ..linearized_pde import LinearizedPDE

_DIFFERENCES = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])  # by their order
_LEAST_UPWINDING = 0.15


def _moved(field: LinearizedPDE, jet: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The jet at an offset (points, axes), by Taylor's formula."""
    moved, axes = jet.copy(), range(field.dim)
    for i in axes:
        bend = sum(offset[:, j] * jet[field.diff_op(*sorted((i, j)))] for j in axes)
        moved[0] += offset[:, i] * (jet[field.diff_op(i)] + bend / 2)
        moved[field.diff_op(i)] += bend
    return moved


def conservation_form(field: LinearizedPDE, unit: np.ndarray, jet: np.ndarray) -> dict[Derivative, np.ndarray]:
    """Each Kᵅ, as (points, rows, fields). By Leibniz's rule, differenced over steps far shorter than the layers."""
    relative, axes = np.finfo(field.dtype).eps ** 0.25, range(field.dim)
    steepness = sum(
        np.abs(part).max(axis=0) ** (1 / len(d)) for (d,), part in zip(field.layout[1:], jet[1:], strict=True)
    )
    step = relative / (4 + steepness)
    offsets = [np.outer(step, signs) for signs in product((-1, 0, 1), repeat=field.dim)]
    around = [field.effects(unit + offset, _moved(field, jet, offset)) for offset in offsets]
    form = {}
    for low in around[0]:
        parts = []
        for high in around[0]:
            if (rest := without(high, low)) is not None:
                weights = reduce(np.multiply.outer, [_DIFFERENCES[rest.count(axis)] for axis in axes]).ravel()
                count = math.prod(math.comb(high.count(axis), low.count(axis)) for axis in axes)
                change = sum(weight * own[high] for weight, own in zip(weights, around, strict=True) if weight)
                parts.append(count * change / (-step[:, None, None]) ** len(rest))
        form[low] = np.nan_to_num(np.sum(parts, axis=0), posinf=0, neginf=0)
        if not low:  # In a conservation law the parts cancel.
            form[low][np.abs(form[low]) < 30 * relative**2 * np.abs(parts).max(axis=0)] = 0
    return form


def _blocks(matrices: np.ndarray) -> Any:
    return sparse.bsr_array((matrices, np.arange(len(matrices)), np.arange(len(matrices) + 1))).tocsr()


class Elements:
    """Sparse matrices on one scalar at the nodes, and on the unknowns of `width` fields."""

    def __init__(self, cells: Cells, width: int) -> None:
        self.cells, self.width, self.dim = cells, width, cells.nodes.shape[1]
        # A port is one end of a facet of the boundary. `owners` holds its cell.
        self.owners, corner = np.divmod(np.repeat(cells.facets[0], self.dim), self.dim + 1)
        inward = cells.slopes[self.owners, corner]
        self.normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
        self.areas = cells.volumes[self.owners] * np.linalg.norm(inward, axis=1)
        hats = np.eye(self.dim + 1)  # Their values at each port, and in the middle of its facet, (ports, corners):
        self.at_port = hats[(corner + 1 + np.arange(len(corner)) % self.dim) % (self.dim + 1)]
        self.on_facet = (1 - hats[corner]) / self.dim
        self.places = len(cells.nodes) + len(self.owners)  # each with an unknown for every field

    def from_corners(self, cell: np.ndarray, weights: np.ndarray) -> Any:
        """One row for each of these cells: the sum over its corners with these weights."""
        starts = np.arange(len(cell) + 1) * (self.dim + 1)
        return sparse.csr_array((weights.ravel(), self.cells.simplices[cell].ravel(), starts), (len(cell), self.places))

    def slope(self, cell: np.ndarray, directions: np.ndarray) -> Any:
        return self.from_corners(cell, np.einsum("pca,pa->pc", self.cells.slopes[cell], directions))

    @cached_property
    def slope_defect(self) -> Any:
        """At each port, its own outward slope less that of its cell."""
        own = sparse.diags_array(
            1 / self.cells.sizes[self.owners], offsets=len(self.cells.nodes), shape=(len(self.owners), self.places)
        )
        return (own - self.slope(self.owners, self.normals)).tocsr()

    @cached_property
    def bends(self) -> Any:
        """The jump of the slope across each inner facet, times the size of a cell."""
        (first, second), (corner, _) = np.divmod(self.cells.facets[1].T, self.dim + 1)
        across = self.cells.slopes[first, corner]
        across = across / np.sum(across**2, axis=1, keepdims=True)
        return self.slope(first, across) - self.slope(second, across)

    def each_field(self, matrix: Any) -> Any:
        return sparse.kron(matrix, sparse.eye_array(self.width), "csr")

    def _dissipation(self, form: dict[Derivative, np.ndarray], values: np.ndarray, axis: int) -> np.ndarray:
        """The factor on each cell's diffusion along an axis. It is upwinding's near a jump, and less elsewhere."""
        cells = self.cells
        peclet = spectral_radius(balanced_inverse(form[axis, axis]) @ form[axis,])[cells.simplices].max(axis=1)
        jump = np.zeros(len(cells.nodes))
        np.maximum.at(jump, cells.simplices, np.ptp(values[cells.simplices], axis=1).max(axis=1, keepdims=True))
        upwinding = np.clip(6 * jump[cells.simplices].max(axis=1), _LEAST_UPWINDING, 1)
        return np.maximum(upwinding * peclet * np.sqrt(cells.sizes * cells.volumes ** (1 / self.dim)) / 2, 1)

    def degenerate(self, form: dict[Derivative, np.ndarray]) -> np.ndarray:
        """The ports at which diffusion across the boundary dies out, as on an axis. No condition is needed there."""
        sizes = np.array([np.abs(form[axis, axis]).max(axis=(1, 2)) for axis in range(self.dim)]).T
        nodes = self.cells.simplices[self.owners, self.at_port.argmax(axis=1)]
        return np.sum(self.normals**2 * sizes[nodes], axis=1) < 1e-4 * self.normals**2 @ sizes.mean(axis=0)

    def equation(self, form: dict[Derivative, np.ndarray], values: np.ndarray) -> Any:
        """A row for each node and each row of the equation: its integral under that node's hat function."""
        cells, every, axes = self.cells, np.arange(len(self.cells.volumes)), np.eye(self.dim)
        slopes = [self.from_corners(every, cells.slopes[..., axis]) for axis in range(self.dim)]
        integral = self.from_corners(every, np.outer(cells.volumes, np.ones(self.dim + 1) / (self.dim + 1))).T
        rim = self.from_corners(self.owners, self.at_port * self.areas[:, None]).T

        def second(i: int, j: int, factor: Any) -> Any:
            inner = slopes[i].T @ sparse.diags_array(cells.volumes * factor) @ slopes[j]
            return rim @ self.slope(self.owners, np.outer(self.normals[:, i], axes[j])) - inner

        terms, across = [], np.zeros((len(self.owners), self.width, self.width))
        for derivative, matrices in ((d, m) for d, m in form.items() if m.any()):
            if len(derivative) == 2:
                i, j = derivative
                factor = self._dissipation(form, values, i) if i == j else 1
                scalar = (second(i, j, factor) + second(j, i, factor)) / 2
                weights = self.at_port * self.normals[:, [i]] * self.normals[:, [j]]
                across += np.einsum("fc,fcrk->frk", weights, matrices[cells.simplices[self.owners]])
            else:
                scalar = integral @ slopes[derivative[0]] if derivative else sparse.diags_array(integral.sum(axis=1))
            terms.append(self.each_field(scalar) @ _blocks(np.concatenate([matrices, np.zeros_like(across)])))
        terms.append(self.each_field(rim) @ _blocks(across) @ self.each_field(self.slope_defect))
        return sum(terms[1:], terms[0]).tocsr()[: len(cells.nodes) * self.width]
