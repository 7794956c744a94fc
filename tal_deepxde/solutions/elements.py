"""Linear finite elements on triangles, for a steady convection-diffusion equation."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.interpolate import LinearNDInterpolator
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from .types import Solution

# A triangle whose area is below this has its three nodes on a line, and is left out.
_DEGENERATE_AREA = 1e-14


def _triangles(
    mesh: Delaunay, inside: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The triangles whose centroids lie in the domain, with their geometry.

    Returns:
        Their nodes' indices, (triangles, 3); their areas; and the gradients of their three basis functions, as
        (triangles, 2, 3).
    """
    centroids = mesh.points[mesh.simplices].mean(axis=1)
    triangles = mesh.simplices[inside(centroids[:, 0], centroids[:, 1])]
    # Each matrix has the rows (x, y, 1), so the columns of its inverse are the basis functions' coefficients.
    vandermonde = np.concatenate([mesh.points[triangles], np.ones((len(triangles), 3, 1))], axis=-1)
    areas = np.abs(np.linalg.det(vandermonde)) / 2
    proper = areas > _DEGENERATE_AREA
    gradients = np.linalg.inv(vandermonde[proper])[:, :2]
    return triangles[proper], areas[proper], gradients


def solve_convection_diffusion(
    nodes: np.ndarray,
    inside: Callable[[np.ndarray, np.ndarray], np.ndarray],
    dirichlet_values: np.ndarray,
    speed: float,
    nu: float,
    source: float,
) -> Solution:
    """Solve speed·u_x − ν·Δu = source on the nodes' Delaunay triangles, with streamline upwinding (SUPG).

    The test functions are φ + τ·speed·φ_x, with τ = max(speed·h/2 − ν, 0)/speed², where h is a triangle's length along
    the flow. See Brooks and Hughes, Comput. Methods Appl. Mech. Engrg. 32, 1982.

    Args:
        nodes: The mesh's nodes, (n, 2).
        inside: Takes x and y to whether they lie in the domain.
        dirichlet_values: u at each node where it is given, and NaN at the others. Where nothing is given on the
            boundary, ∂u/∂n = 0.
        speed: The flow's speed along x.
        nu: The diffusivity ν.
        source: The constant right-hand side.

    Returns:
        The piecewise linear solution. It is NaN outside the nodes' convex hull.
    """
    mesh = Delaunay(nodes)
    triangles, areas, gradients = _triangles(mesh, inside)
    x_derivatives = gradients[:, 0]

    streamwise_length = 2 / np.abs(x_derivatives).sum(axis=1)
    added_diffusivity = np.maximum(speed * streamwise_length / 2 - nu, 0)
    # All else in the integrals is constant on a triangle, so a test function enters only through its mean.
    test_means = 1 / 3 + added_diffusivity[:, None] * x_derivatives / (speed or 1)

    convection = test_means[:, :, None] * (speed * x_derivatives)[:, None]
    diffusion = nu * gradients.swapaxes(1, 2) @ gradients
    element_matrices = (convection + diffusion) * areas[:, None, None]
    element_loads = source * test_means * areas[:, None]

    rows = np.repeat(triangles, 3, axis=1).ravel()
    columns = np.tile(triangles, 3).ravel()
    matrix = sparse.csr_array((element_matrices.ravel(), (rows, columns)), (len(nodes), len(nodes)))
    load = np.bincount(triangles.ravel(), element_loads.ravel(), len(nodes))

    # A node that belongs to no triangle has an empty row, and stays at zero.
    free = np.isnan(dirichlet_values) & (matrix.diagonal() != 0)
    u = np.nan_to_num(dirichlet_values)
    right_hand_side = load - matrix @ u
    u[free] = spsolve(matrix[free][:, free].tocsc(), right_hand_side[free])
    solution: Solution = LinearNDInterpolator(mesh, u[:, None])
    return solution
