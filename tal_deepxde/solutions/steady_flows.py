"""Classical solutions of steady problems: linear elements for a scalar, and a staggered grid for a driven cavity."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse
from scipy.interpolate import LinearNDInterpolator, RectBivariateSpline, RegularGridInterpolator
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from ..geometry.points import grid
from .kept import kept

Solution = Callable[[np.ndarray], np.ndarray]  # points (..., 2) to (..., outputs)


def _by_elements(
    nodes: np.ndarray, inside: Callable[..., np.ndarray], given: np.ndarray, speed: float, nu: float, source: float
) -> Solution:
    """speed·u_x − nu·Δu = source, upwinded along streamlines (Brooks and Hughes, 1982).

    `given` is NaN at the free nodes. The rest of the boundary has no flux.
    """
    mesh = Delaunay(nodes)
    cells = mesh.simplices[inside(*nodes[mesh.simplices].mean(axis=1).T)]
    frames = np.concatenate([nodes[cells], np.ones((len(cells), 3, 1))], axis=-1)
    areas = np.abs(np.linalg.det(frames)) / 2
    cells, frames, areas = (a[areas > 1e-14] for a in (cells, frames, areas))
    slopes = np.linalg.inv(frames)[:, :2]
    length = 2 / np.abs(slopes[:, 0]).sum(axis=1)
    along = speed * slopes[:, 0]
    tests = 1 / 3 + np.maximum(speed * length / 2 - nu, 0)[:, None] * slopes[:, 0] / (speed or 1)
    local = (tests[:, :, None] * along[:, None] + nu * slopes.swapaxes(1, 2) @ slopes) * areas[:, None, None]
    places = np.repeat(cells, 3, axis=1).ravel(), np.tile(cells, 3).ravel()
    matrix = sparse.csr_array((local.ravel(), places), (len(nodes), len(nodes)))
    load = np.bincount(cells.ravel(), (source * tests * areas[:, None]).ravel(), len(nodes))
    free, values = np.isnan(given) & (matrix.diagonal() != 0), np.nan_to_num(given)
    values[free] = spsolve(matrix[free][:, free].tocsc(), (load - matrix @ values)[free])
    return LinearNDInterpolator(mesh, values[:, None])


def hemker(nu: float, count: int) -> Solution:
    """On the upper half: `count` rings round the disk, and rows that crowd at the height of its top."""
    radii, angles = 1 + 2 * nu * ((1 + 0.15 / nu) ** np.linspace(0, 1, count) - 1), np.linspace(0, np.pi, 4 * count)
    rings = np.multiply.outer(radii, np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
    rows = 1 + 0.15 * np.sinh(np.linspace(-np.arcsinh(1 / 0.15), np.arcsinh(2 / 0.15), 2 * count))
    far = grid(np.linspace(-3, 9, 4 * count), rows).reshape(-1, 2)
    nodes = np.vstack([rings, far[np.hypot(*far.T) > 1.3 + 1 / count]])
    nodes[:, 1] = np.where(nodes[:, 1] < 1e-9, 0, nodes[:, 1])
    given = np.where(np.arange(len(nodes)) < len(angles), 1, np.where(nodes[:, 0] == -3, 0, np.nan))
    upper = _by_elements(nodes, lambda x, y: np.hypot(x, y) > 1, given, 1.0, nu, 0.0)
    return lambda x: upper(np.stack([x[..., 0], np.abs(x[..., 1]).clip(max=3 - 1e-9)], axis=-1))


def corner(count: int) -> Solution:
    """−Δu = 1 on [−1, 1]² without its upper right quarter, with `count` cells on each half of a side."""
    even = np.linspace(-1, 1, 2 * count + 1)
    nodes = grid(*[even * np.abs(even) ** 0.6] * 2).reshape(-1, 2)
    fixed = (np.abs(nodes).max(axis=1) == 1) | (nodes.min(axis=1) >= 0)
    return _by_elements(nodes, lambda x, y: np.minimum(x, y) < 0, np.where(fixed, 0, np.nan), 0.0, 1.0, 1.0)


def _faces(count: int) -> np.ndarray:
    even = np.linspace(0, 1, count + 1)
    return even - 0.8 * np.sin(2 * np.pi * even) / (2 * np.pi)


def _cavity_fields(nu: float, count: int) -> list[np.ndarray]:
    """The stream function at the cells' corners, and the pressure in the cells. By Newton's method, from half the grid.

    The curl of the momentum equations on Harlow and Welch's (1965) grid holds no pressure.
    """
    faces, kron, same = _faces(count), sparse.kron, sparse.eye_array(count)
    centres, step = (
        (faces[1:] + faces[:-1]) / 2,
        sparse.eye_array(count, count + 1, k=1) - sparse.eye_array(count, count + 1),
    )
    inner = sparse.eye_array(count + 1, count - 1, k=-1)
    in_cells, mean = sparse.diags_array(1 / np.diff(faces)) @ step, abs(step) / 2
    at_faces, face_mean = sparse.diags_array(-1 / np.diff(np.r_[0, centres, 1])) @ step.T, inner @ inner.T @ mean.T
    between = inner.T @ at_faces
    u, v = kron(inner, in_cells @ inner), -kron(in_cells @ inner, inner)
    u_cell, v_cell = kron(mean, same) @ u, kron(same, mean) @ v
    wide = sparse.eye_array(count + 1)
    u_node, v_node = kron(wide, face_mean) @ u, kron(face_mean, wide) @ v
    # Each flux: its divergence, the two velocities whose product it carries, and its viscous part.
    along_x = [(kron(between, same), u_cell, u_cell, kron(in_cells, same) @ u)]
    along_x.append((kron(inner.T, in_cells), u_node, v_node, kron(wide, at_faces) @ u))
    along_y = [(kron(same, between), v_cell, v_cell, kron(same, in_cells) @ v)]
    along_y.append((kron(in_cells, inner.T), u_node, v_node, kron(at_faces, wide) @ v))
    lid = along_x[1][0] @ np.tile(np.r_[np.zeros(count), 1 / (1 - centres[-1])], count + 1)
    curl = sparse.hstack([kron(inner.T @ inner, between), -kron(between, inner.T @ inner)])

    def momentum(psi: np.ndarray, nu: float) -> tuple[np.ndarray, sparse.csr_array]:
        rows, slopes = [], []
        for fluxes in (along_x, along_y):
            rows.append(sum(d @ ((a @ psi) * (b @ psi) - nu * (c @ psi)) for d, a, b, c in fluxes))
            parts = [
                d @ (sparse.diags_array(a @ psi) @ b + sparse.diags_array(b @ psi) @ a - nu * c)
                for d, a, b, c in fluxes
            ]
            slopes.append(parts[0] + parts[1])
        return np.r_[rows[0] - nu * lid, rows[1]], sparse.vstack(slopes)

    psi, levels = np.zeros((count - 1) ** 2), np.geomspace(max(1e-2, nu), nu, 5)
    if count > 32:
        coarse = RectBivariateSpline(*[_faces(count // 2)] * 2, _cavity_fields(nu, count // 2)[0])
        psi, levels = coarse(faces[1:-1], faces[1:-1]).ravel(), levels[-1:]
    for level in levels:
        for _ in range(20):
            rows, slopes = momentum(psi, level)
            psi = psi - (change := spsolve((curl @ slopes).tocsc(), curl @ rows))
            if np.abs(change).max() < 1e-5:
                break
    by_x, by_y = np.split(-momentum(psi, nu)[0], 2)
    steps = np.vstack([np.zeros(count), by_x.reshape(-1, count) * np.diff(centres)[:, None]])
    steps[0, 1:] = np.cumsum(by_y[: count - 1] * np.diff(centres))
    return [np.pad(psi.reshape(count - 1, -1), 1), np.cumsum(steps, axis=0)]


def cavity(nu: float, count: int, keep: bool = True) -> Solution:
    """u, v and p in the unit square, under a lid of speed one. p is zero at the origin."""
    psi, p = kept([[nu, count]], lambda: _cavity_fields(nu, count)) if keep else _cavity_fields(nu, count)
    faces = _faces(count)
    ends = np.r_[0, (faces[1:] + faces[:-1]) / 2, 1]
    u = np.pad(np.diff(psi, axis=1) / np.diff(faces), [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
    v = np.pad(-np.diff(psi, axis=0) / np.diff(faces)[:, None], [(1, 1), (0, 0)])
    tables = [((faces, ends), u), ((ends, faces), v), ((ends, ends), np.pad(p, 1, "edge"))]
    return lambda x: np.stack([RegularGridInterpolator(*table)(x) for table in tables], axis=-1)


def deferred(make: Callable[..., Solution], *arguments: object) -> Solution:
    """It is made when it is first asked for."""
    made = cache(lambda: make(*arguments))
    return lambda x: made()(x)
