"""Evenly spread points, with their outward normals, on the surface of a primitive in 3D."""

import numpy as np

from ..backend import dde
from .boundary import Piece
from .points import grid
from .primitives import diameter_of, is_stock
from .probing import crossings, is_inside, sample_boundary

# The fraction of a cuboid's face that is left free along its edges, where DeepXDE's tolerance would put a point on
# two faces.
_EDGE_MARGIN = 1e-3
# The least number of points along each side of a cuboid's face.
_MIN_SIDE_POINTS = 8
# The least number of points that are asked for on any other surface.
_MIN_SURFACE_POINTS = 1024
# The radius within which a normal is measured, as a fraction of the solid's diameter.
_STENCIL_RADIUS = 5e-5
# The number of directions from which a normal is first estimated.
_DIRECTIONS = 64


def area_of(solid: dde.geometry.Geometry) -> float:
    """Return the surface area of a cuboid, or else that of the sphere with the solid's diameter."""
    if isinstance(solid, dde.geometry.Hypercube):
        return float(2 * solid.side_length @ np.roll(solid.side_length, 1))
    return float(np.pi * diameter_of(solid) ** 2)


def faces_of(solid: dde.geometry.Geometry, spacing: float) -> list[Piece]:
    """Cover the surface of a primitive with points about `spacing` apart. All but a cuboid count as one face."""
    count = max(round(area_of(solid) / spacing**2), _MIN_SURFACE_POINTS)
    if not is_stock(solid):
        return [_probed_surface(solid, spacing, count)]
    if isinstance(solid, dde.geometry.Hypercube):
        return _faces_of_cuboid(solid, spacing)
    # DeepXDE's only other primitive in 3D is the sphere.
    normals = _fibonacci_sphere(count)
    return [Piece(solid.center + solid.radius * normals, normals)]


def _faces_of_cuboid(cuboid: dde.geometry.Hypercube, spacing: float) -> list[Piece]:
    """Cover each of the six faces with a regular grid."""
    lower = cuboid.xmin.astype(float)
    sides = cuboid.side_length.astype(float)
    counts = [max(round(side / spacing), _MIN_SIDE_POINTS) for side in sides]
    faces = []
    for axis in range(3):
        for end, sign in ((0, -1), (1, 1)):
            coordinates = [np.linspace(_EDGE_MARGIN, 1 - _EDGE_MARGIN, count) for count in counts]
            coordinates[axis] = np.array([end])
            points = lower + sides * grid(*coordinates).reshape(-1, 3)
            normal = sign * np.eye(3)[axis]
            faces.append(Piece(points, np.tile(normal, (len(points), 1))))
    return faces


def _fibonacci_sphere(count: int) -> np.ndarray:
    """Return evenly spread unit vectors (count, 3), at equal steps in height and by the golden angle in longitude."""
    steps = np.arange(count)
    heights = (2 * steps + 1) / count - 1
    longitudes = np.pi * (3 - 5**0.5) * steps
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(longitudes), radii * np.sin(longitudes), heights])


def _normalized(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors (n, 3) to unit length. A zero vector stays zero."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    normalized: np.ndarray = vectors / (lengths + 1e-300)
    return normalized


def _probed_surface(solid: dde.geometry.Geometry, spacing: float, count: int) -> Piece:
    """Cover the surface of a user's own class with its own boundary points, and find the normals from its `inside`.

    A normal is first taken to point away from the inner half of a small ball. It is then made that of the plane
    through four nearby points of the surface. A point beside an edge is left out, as those do not lie in a plane.
    """
    # Keeping one sample in each cell of a grid makes their density even.
    samples = sample_boundary(solid, 4 * count)
    _, first_in_cell = np.unique(np.floor(samples / spacing), axis=0, return_index=True)
    points = samples[first_in_cell]

    radius = _STENCIL_RADIUS * diameter_of(solid)
    directions = _fibonacci_sphere(_DIRECTIONS)
    inside = is_inside(solid, points[:, None] + radius * directions)
    outwardness = -(inside - 0.5)
    rough_normals = _normalized(outwardness @ directions)

    least_aligned_axes = np.eye(3)[np.abs(rough_normals).argmin(axis=1)]
    tangents = _normalized(np.cross(rough_normals, least_aligned_axes))
    bitangents = np.cross(rough_normals, tangents)

    def surface_point(direction: np.ndarray | float) -> np.ndarray:
        """Step from each point in a tangential direction, and return to the surface along the rough normal."""
        start = points + radius * direction
        return crossings(solid, start - radius * rough_normals, start + radius * rough_normals)

    centre = surface_point(0)
    east = surface_point(tangents)
    west = surface_point(-tangents)
    north = surface_point(bitangents)
    south = surface_point(-bitangents)
    normals = _normalized(np.cross(east - west, north - south))

    heights = [np.sum((neighbour - centre) * normals, axis=1) for neighbour in (east, west, north, south)]
    flat = np.abs(heights).max(axis=0) < radius / 200
    return Piece(centre[flat], normals[flat])
