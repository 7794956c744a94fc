"""Classical solutions of three steady benchmarks: Hemker's problem, an L-shaped domain and the lid-driven cavity."""

from collections.abc import Callable
from functools import cache
from typing import TypeVarTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ..geometry.points import grid
from .cache import cached
from .elements import solve_convection_diffusion
from .staggered import face_positions, solve_cavity
from .types import Solution

Arguments = TypeVarTuple("Arguments")


def _hemker_nodes(nu: float, count: int) -> np.ndarray:
    """Nodes on the upper half of Hemker's domain, (n, 2). The first 4·count of them lie on the disk.

    Up to the radius 1.3 they form `count` rings, graded geometrically to resolve the boundary layer. Beyond, they form
    rows that crowd at the height of the disk's top, where the wake has its layer.
    """
    radii = 1 + 2 * nu * ((1 + 0.15 / nu) ** np.linspace(0, 1, count) - 1)
    angles = np.linspace(0, np.pi, 4 * count)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    rings = np.multiply.outer(radii, directions).reshape(-1, 2)

    heights = 1 + 0.15 * np.sinh(np.linspace(-np.arcsinh(1 / 0.15), np.arcsinh(2 / 0.15), 2 * count))
    rows = grid(np.linspace(-3, 9, 4 * count), heights).reshape(-1, 2)
    beyond_rings = np.hypot(rows[:, 0], rows[:, 1]) > 1.3 + 1 / count

    nodes = np.vstack([rings, rows[beyond_rings]])
    # Rounding leaves the nodes on the line of symmetry slightly off it.
    nodes[nodes[:, 1] < 1e-9, 1] = 0
    return nodes


def hemker(nu: float, count: int) -> Solution:
    """Hemker's problem, u_x = ν·Δu on [−3, 9] × [−3, 3] without the unit disk, by linear finite elements.

    u is one on the disk and zero at the inlet x = −3, and ∂u/∂n = 0 elsewhere. By symmetry only the upper half is
    computed, on about 12·count² nodes.
    """
    nodes = _hemker_nodes(nu, count)
    dirichlet_values = np.full(len(nodes), np.nan)
    dirichlet_values[nodes[:, 0] == -3] = 0
    dirichlet_values[: 4 * count] = 1

    def outside_disk(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        radius: np.ndarray = np.hypot(x, y)
        return radius > 1

    upper_half = solve_convection_diffusion(nodes, outside_disk, dirichlet_values, speed=1.0, nu=nu, source=0.0)

    def solution(points: np.ndarray) -> np.ndarray:
        # Rounding may put the top row of nodes just below y = 3.
        height = np.abs(points[..., 1]).clip(max=3 - 1e-9)
        return upper_half(np.stack([points[..., 0], height], axis=-1))

    return solution


def corner(count: int) -> Solution:
    """Poisson's problem −Δu = 1 on [−1, 1]² without its upper right quarter, by linear finite elements.

    u is zero on the boundary. Each half of a side has `count` cells, graded towards the singular re-entrant corner.
    """
    uniform = np.linspace(-1, 1, 2 * count + 1)
    graded = uniform * np.abs(uniform) ** 0.6
    nodes = grid(graded, graded).reshape(-1, 2)
    on_outer_sides = np.abs(nodes).max(axis=1) == 1
    in_missing_quarter = nodes.min(axis=1) >= 0
    dirichlet_values = np.where(on_outer_sides | in_missing_quarter, 0, np.nan)

    def inside(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (x < 0) | (y < 0)

    return solve_convection_diffusion(nodes, inside, dirichlet_values, speed=0.0, nu=1.0, source=1.0)


def cavity(nu: float, count: int, keep: bool = True) -> Solution:
    """The lid-driven cavity: u, v and p in the unit square, under a lid of speed one. p is zero at the origin.

    Args:
        nu: The viscosity, which is the inverse of the Reynolds number.
        count: The number of cells along each side of the staggered grid.
        keep: Whether to use the cache on disk. A solve that is being timed must not.
    """
    if keep:
        psi, p = cached([[nu, count]], lambda: solve_cavity(nu, count))
    else:
        psi, p = solve_cavity(nu, count)

    faces = face_positions(count)
    widths = np.diff(faces)
    u = np.diff(psi, axis=1) / widths
    v = -np.diff(psi, axis=0) / widths[:, None]

    # Along an axis on which a field lies in the cells, its values on the two walls are added.
    centres_and_walls = np.r_[0, (faces[1:] + faces[:-1]) / 2, 1]
    u = np.pad(u, [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
    v = np.pad(v, [(1, 1), (0, 0)])
    p = np.pad(p, 1, "edge")
    interpolants = [
        RegularGridInterpolator((faces, centres_and_walls), u),
        RegularGridInterpolator((centres_and_walls, faces), v),
        RegularGridInterpolator((centres_and_walls, centres_and_walls), p),
    ]

    def solution(points: np.ndarray) -> np.ndarray:
        return np.stack([interpolant(points) for interpolant in interpolants], axis=-1)

    return solution


def deferred(make: Callable[[*Arguments], Solution], *arguments: *Arguments) -> Solution:
    """The solution `make(*arguments)`, which is not computed until it is first evaluated, and then only once."""

    @cache
    def computed() -> Solution:
        return make(*arguments)

    def solution(points: np.ndarray) -> np.ndarray:
        return computed()(points)

    return solution
