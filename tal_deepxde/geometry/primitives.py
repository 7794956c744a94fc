"""What the class of a DeepXDE geometry tells about it: the primitives that it is built from, and its true extent.

A composite is a union, a difference or an intersection (constructive solid geometry), and a primitive is any other
shape. Of a user's own class nothing is assumed beyond the methods that DeepXDE asks of every geometry.
"""

from collections.abc import Sequence

import numpy as np

from ..backend import dde

_COMPOSITES = dde.geometry.CSGUnion, dde.geometry.CSGDifference, dde.geometry.CSGIntersection
# The number of boundary points from which the extent of a star-shaped geometry is taken.
_STAR_POINTS = 2**15


def is_stock(shape: dde.geometry.Geometry, method: str = "inside") -> bool:
    """Tell whether this method of the shape is DeepXDE's own, and not a user's.

    A shape with DeepXDE's `inside` is what its class says, even if a user has subclassed it.
    """
    implementation = getattr(shape, method, None)
    module = str(getattr(implementation, "__module__", ""))
    return module.startswith("deepxde.")


def is_composite(shape: dde.geometry.Geometry) -> bool:
    """Tell whether the shape is DeepXDE's union, difference or intersection of its `geom1` and `geom2`."""
    return isinstance(shape, _COMPOSITES) and is_stock(shape)


def primitives_of(shape: dde.geometry.Geometry) -> list[dde.geometry.Geometry]:
    """List the primitives from which unions, differences and intersections build the shape."""
    if not is_composite(shape):
        return [shape]
    return primitives_of(shape.geom1) + primitives_of(shape.geom2)


def has_stock_normals(shape: dde.geometry.Geometry) -> bool:
    """Tell whether the `boundary_normal` of the shape, and of every part of it, is DeepXDE's own."""
    if not is_stock(shape, "boundary_normal"):
        return False
    if isinstance(shape, dde.geometry.GeometryXTime):
        return has_stock_normals(shape.geometry)
    if is_composite(shape):
        return has_stock_normals(shape.geom1) and has_stock_normals(shape.geom2)
    return True


def box_between(lower: Sequence[float], upper: Sequence[float]) -> dde.geometry.Geometry:
    """Make DeepXDE's interval or hypercube with these corners."""
    if len(lower) == 1:
        return dde.geometry.Interval(lower[0], upper[0])
    return dde.geometry.Hypercube(lower, upper)


def bounds_of(shape: dde.geometry.Geometry) -> np.ndarray:
    """Return the lower and the upper corner of the shape's bounding box, as an array (2, columns).

    DeepXDE's `bbox` does not always serve, as it leaves out part of an ellipse or of a star-shaped geometry.
    """
    if isinstance(shape, dde.geometry.GeometryXTime):
        times = [shape.timedomain.t0, shape.timedomain.t1]
        return np.column_stack([bounds_of(shape.geometry), times])
    if isinstance(shape, dde.geometry.Ellipse):
        return _bounds_of_ellipse(shape)
    if isinstance(shape, dde.geometry.StarShaped):
        return _bounds_of_star(shape)
    if is_composite(shape):
        return _bounds_of_composite(shape)
    return np.array(shape.bbox, float)


def _bounds_of_ellipse(ellipse: dde.geometry.Ellipse) -> np.ndarray:
    cos = np.cos(ellipse.angle)
    sin = np.sin(ellipse.angle)
    major_axis = ellipse.semimajor * np.array([cos, sin])
    minor_axis = ellipse.semiminor * np.array([sin, cos])
    half_sides = np.hypot(major_axis, minor_axis)
    return np.array([ellipse.center - half_sides, ellipse.center + half_sides])


def _bounds_of_star(star: dde.geometry.StarShaped) -> np.ndarray:
    points = star.uniform_boundary_points(_STAR_POINTS)
    lower = np.minimum(star.bbox[0], points.min(axis=0))
    upper = np.maximum(star.bbox[1], points.max(axis=0))
    return np.array([lower, upper])


def _bounds_of_composite(shape: dde.geometry.Geometry) -> np.ndarray:
    parts = np.array([bounds_of(shape.geom1), bounds_of(shape.geom2)])
    lowers = parts[:, 0]
    uppers = parts[:, 1]
    if isinstance(shape, dde.geometry.CSGUnion):
        return np.array([lowers.min(axis=0), uppers.max(axis=0)])
    if isinstance(shape, dde.geometry.CSGIntersection):
        return np.array([lowers.max(axis=0), uppers.min(axis=0)])
    # A difference lies within its first part.
    return np.array([lowers[0], uppers[0]])


def diameter_of(shape: dde.geometry.Geometry) -> float:
    """Return the shape's `diam`, or half the longest side of its bounding box if that is more.

    DeepXDE's `diam` of an ellipse is the distance between the foci, which can be far too small.
    """
    longest_side = np.ptp(bounds_of(shape), axis=0).max()
    return float(max(shape.diam, longest_side / 2))
