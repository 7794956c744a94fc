"""Evenly spread points, with their outward normals, on DeepXDE's solids."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..backend import dde
from ..errors import SetupError
from .points import grid

_MARGIN = 1e-3  # of a face. DeepXDE's tolerance would put a point of an edge on two faces.


def area_of(solid: Any) -> float:
    """Exact for a cuboid and a sphere, and else that of the sphere round it."""
    if isinstance(solid, dde.geometry.Hypercube):
        return float(2 * solid.side_length @ np.roll(solid.side_length, 1))
    return float(np.pi * solid.diam**2)


def _of_a_cuboid(solid: Any, spacing: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    lower, size = solid.xmin.astype(float), solid.side_length.astype(float)
    for axis in range(3):
        for end in (0, 1):
            lines = [np.linspace(_MARGIN, 1 - _MARGIN, max(round(side / spacing), 8)) for side in size]
            lines[axis] = np.array([end])
            points = lower + size * grid(*lines).reshape(-1, 3)
            yield points, np.tile((2 * end - 1) * np.eye(3)[axis], (len(points), 1))


def faces_of(solid: Any, spacing: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    count = max(round(area_of(solid) / spacing**2), 1024)
    if isinstance(solid, dde.geometry.Hypercube):
        yield from _of_a_cuboid(solid, spacing)
    elif isinstance(solid, dde.geometry.Hypersphere):  # Fibonacci's spiral
        height, turn = (2 * np.arange(count) + 1) / count - 1, np.pi * (3 - 5**0.5) * np.arange(count)
        normals = np.column_stack([*np.sqrt(1 - height**2) * np.array([np.cos(turn), np.sin(turn)]), height])
        yield solid.center + solid.radius * normals, normals
    else:
        try:
            points = solid.random_boundary_points(count, "Halton").astype(float)
            yield points, solid.boundary_normal(points).astype(float)
        except NotImplementedError as error:
            raise SetupError(f"This {type(solid).__name__} has no boundary_normal. Give its class one.") from error
