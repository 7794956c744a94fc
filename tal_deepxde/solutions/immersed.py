"""Quadratic B-splines on the unit cube, for a reaction-diffusion equation in an insulated shape inside it.

A zero Neumann condition is natural, so Galerkin's method needs only the integrals over the shape (Parvizian, Düster and
Rank, 2007). They are sums over a lattice, whose points are weighted by how far inside the shape they lie.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline, NdBSpline
from scipy.sparse.linalg import LinearOperator, cg

from ..geometry.points import grid
from .cache import cached
from .types import ArrayFunction, Solution

_DEGREE = 2
_GAUSS_POINTS = 4  # along each axis of a cell
_RAMP = 0.5  # in cells: the distance over which a point's weight falls from one to zero
# Relative to the load. What is left below it belongs to splines that lie almost wholly in a hole, and falls slowly.
_RESIDUAL = 1e-4


def _along_axes(matrices: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """The array with one matrix applied along each of its axes: the product with their Kronecker product."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def solve_insulated(distance: ArrayFunction, reaction: ArrayFunction, source: ArrayFunction, cells: int) -> Solution:
    """Solve −Δu + reaction·u = source, with ∂u/∂n = 0.

    The same operator on the whole cube, with the mean reaction, is diagonal in the eigenvectors along one axis. It
    preconditions conjugate gradients, which then take some dozens of steps.

    Args:
        distance: The signed distance from the holes in the cube, which is positive in the shape.
        reaction, source: Like it, they take points (..., 3) to values (...).
    """
    knots = np.pad(np.linspace(0, 1, cells + 1), _DEGREE, "edge")
    count = cells + _DEGREE
    shape = (count,) * 3

    def compute() -> list[np.ndarray]:
        nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        x = np.ravel(np.arange(cells)[:, None] + (nodes + 1) / 2) / cells
        dx = np.tile(weights, cells) / (2 * cells)
        splines = BSpline(knots, np.eye(count), _DEGREE)
        values = splines(x)
        slopes = splines(x, nu=1)

        points = grid(x, x, x)
        volumes = np.einsum("i,j,k->ijk", dx, dx, dx) * np.clip(0.5 + distance(points) * cells / _RAMP, 0, 1)
        reacting = volumes * reaction(points)
        load = _along_axes([values.T] * 3, volumes * source(points))
        terms = [([values] * 3, reacting)]
        terms += [([slopes if other == axis else values for other in range(3)], volumes) for axis in range(3)]

        def operator(u: np.ndarray) -> np.ndarray:
            product = np.zeros(shape)
            for matrices, weight in terms:
                product += _along_axes([m.T for m in matrices], weight * _along_axes(matrices, u.reshape(shape)))
            return product.ravel()

        rates, modes = linalg.eigh(slopes.T * dx @ slopes, values.T * dx @ values)
        eigenvalues = grid(rates, rates, rates).sum(axis=-1) + reacting.sum() / volumes.sum()

        def on_the_cube(residual: np.ndarray) -> np.ndarray:
            return _along_axes([modes] * 3, _along_axes([modes.T] * 3, residual.reshape(shape)) / eigenvalues).ravel()

        size = (load.size, load.size)
        u, fault = cg(LinearOperator(size, operator), load.ravel(), rtol=_RESIDUAL, M=LinearOperator(size, on_the_cube))
        if fault:
            raise FloatingPointError("The reference solution's conjugate gradients have not converged.")
        return [u.reshape(shape)]

    probes = grid(*[np.linspace(0.05, 0.95, 7)] * 3)
    (coefficients,) = cached([distance(probes), reaction(probes), source(probes), cells], compute)
    spline = NdBSpline((knots,) * 3, coefficients, _DEGREE)
    return lambda points: np.asarray(spline(points)[..., None])
