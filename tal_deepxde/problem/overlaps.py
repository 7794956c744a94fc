"""Which points belong to a region already, given the tolerances of DeepXDE's tests.

DeepXDE compares coordinates with `isclose`, so a filter for one side also selects a thin rim of the neighbouring sides
and of the interior. Those points must not become regions of their own.
"""

import numpy as np
from scipy.spatial import KDTree

from ..backend import dde
from ..backend.types import ArrayOrTensor
from ..geometry.domain import Domain
from ..geometry.region import Region
from .condition_copies import on_boundary

POOL_SIZE = 8192  # the number of probes from which a filter selects the pool of a region
_POLYGON_BAND = 5e-3  # how far into a polygon DeepXDE's `on_boundary` reaches, in the unit box


def isclose_tolerance(coordinate: ArrayOrTensor) -> ArrayOrTensor:
    """The distance from a coordinate, or from each of an array, within which `dde.utils.isclose` holds.

    It is a large part of a domain that is tiny, or far from the origin.
    """
    absolute_tolerance = 1e-6 if dde.config.default_float() == "float32" else 1e-8
    return 1e-5 * abs(coordinate) + absolute_tolerance


def counts_as_boundary(domain: Domain, x: np.ndarray) -> np.ndarray:
    """Which points a filter is told are on the boundary. On a polygon that is a band of its inside too."""
    places = x[:, domain.space]
    is_on_boundary: np.ndarray = on_boundary(domain.shape, places) | domain.boundary.has_point(places)
    return is_on_boundary


def off_the_sides(points: np.ndarray, regions: list[Region]) -> np.ndarray:
    """The points that lie on none of the sides or boundaries of which these regions are parts, even by `isclose`."""
    for region in regions:
        domain = region.domain
        if region.on_traced_boundary:
            points = points[~counts_as_boundary(domain, points)]
        elif region.axis is not None:
            corner = domain.upper if region.side else domain.lower
            coordinate = corner[region.axis]
            tolerance = 1e-6 * domain.size[region.axis] + 1.02 * isclose_tolerance(coordinate)
            distances = np.abs(points[:, region.axis].astype(float) - coordinate)
            points = points[distances > tolerance]
    return points


def not_covered(points: np.ndarray, region: Region) -> np.ndarray:
    """The points for which a region does not stand already.

    A region with a pool stands for the points within three times the pool's spacing, if they are on its side.
    """
    domain = region.domain
    is_interior = region.axis is None and not region.on_traced_boundary
    if region.pool is None:
        return points[:0] if is_interior else off_the_sides(points, [region])

    tree = KDTree(domain.to_unit(region.pool))
    spacing = 0.0  # the largest distance from a point of the pool to its nearest neighbour
    if domain.columns > 1 and len(region.pool) > 1:
        neighbour_distances, _ = tree.query(tree.data, [2])
        spacing = neighbour_distances.max()
    distances, _ = tree.query(domain.to_unit(points))
    if is_interior:
        is_near = distances <= 3 * max(spacing, 1 / POOL_SIZE)
        distant: np.ndarray = points[~is_near]
        return distant
    is_near = distances <= 3 * spacing + _POLYGON_BAND
    return np.vstack([points[~is_near], off_the_sides(points[is_near], [region])])
