"""Evenly spread points, with their outward normals, on the surface of a solid."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..backend import dde
from .contours import crossings, is_inside, own_boundary_points
from .points import grid
from .primitives import diameter_of, is_stock

_MARGIN = 1e-3  # of a face. DeepXDE's tolerance would put a point of an edge on two faces.
_BALL = 5e-5  # of the diameter: the radius within which a normal is measured


def area_of(solid: Any) -> float:
    """Exact for a cuboid and a sphere, and else that of the sphere round it."""
    if isinstance(solid, dde.geometry.Hypercube):
        return float(2 * solid.side_length @ np.roll(solid.side_length, 1))
    return float(np.pi * diameter_of(solid) ** 2)


def _of_a_cuboid(solid: Any, spacing: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    lower, size = solid.xmin.astype(float), solid.side_length.astype(float)
    for axis in range(3):
        for end in (0, 1):
            lines = [np.linspace(_MARGIN, 1 - _MARGIN, max(round(side / spacing), 8)) for side in size]
            lines[axis] = np.array([end])
            points = lower + size * grid(*lines).reshape(-1, 3)
            yield points, np.tile((2 * end - 1) * np.eye(3)[axis], (len(points), 1))


def _on_a_sphere(count: int) -> np.ndarray:
    """Evenly spread unit vectors, along Fibonacci's spiral."""
    height, turn = (2 * np.arange(count) + 1) / count - 1, np.pi * (3 - 5**0.5) * np.arange(count)
    return np.column_stack([*np.sqrt(1 - height**2) * np.array([np.cos(turn), np.sin(turn)]), height])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def _of_a_users_class(solid: Any, spacing: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Its own boundary points, thinned to an even spread, with normals that `inside` tells.

    The normal is first taken to point away from the inner half of a small ball. It is then made that of the plane
    through four nearby points of the surface. A point beside an edge is left out, as those do not lie in a plane.
    """
    points = own_boundary_points(solid, 4 * count)
    points = points[np.unique(np.floor(points / spacing), axis=0, return_index=True)[1]]
    radius = _BALL * diameter_of(solid)
    directions = _on_a_sphere(64)
    rough = _unit(-(is_inside(solid, points[:, None] + radius * directions) - 0.5) @ directions)
    first = _unit(np.cross(rough, np.eye(3)[np.abs(rough).argmin(axis=1)]))
    second = np.cross(rough, first)
    starts = [points + radius * offset for offset in (0, first, -first, second, -second)]
    centre, *around = (crossings(solid, start - radius * rough, start + radius * rough) for start in starts)
    normals = _unit(np.cross(around[0] - around[1], around[2] - around[3]))
    bulge = np.abs([np.sum((point - centre) * normals, axis=1) for point in around]).max(axis=0)
    flat = bulge < radius / 200
    return centre[flat], normals[flat]


def faces_of(solid: Any, spacing: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The points and the normals of each face."""
    count = max(round(area_of(solid) / spacing**2), 1024)
    if not is_stock(solid):
        yield _of_a_users_class(solid, spacing, count)
    elif isinstance(solid, dde.geometry.Hypercube):
        yield from _of_a_cuboid(solid, spacing)
    else:
        normals = _on_a_sphere(count)
        yield solid.center + solid.radius * normals, normals
