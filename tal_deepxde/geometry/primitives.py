"""What can be known of one of DeepXDE's geometries from its class: its parts and its true extent.

Of a user's own class nothing is assumed beyond the methods that DeepXDE asks of a geometry.
"""

from typing import Any

import numpy as np

from ..backend import dde

_CSG = dde.geometry.CSGUnion, dde.geometry.CSGDifference, dde.geometry.CSGIntersection


def is_stock(shape: Any, method: str = "inside") -> bool:
    """Whether this method of the shape is DeepXDE's own. By its `inside`, the shape is then what its class says."""
    return str(getattr(getattr(shape, method, None), "__module__", "")).startswith("deepxde.")


def is_composite(shape: Any) -> bool:
    """Whether it is DeepXDE's union, difference or intersection of `geom1` and `geom2`."""
    return isinstance(shape, _CSG) and is_stock(shape)


def primitives_of(shape: Any) -> list[Any]:
    """The shapes from which unions, differences and intersections build this one."""
    return [*primitives_of(shape.geom1), *primitives_of(shape.geom2)] if is_composite(shape) else [shape]


def has_stock_normals(shape: Any) -> bool:
    """Whether no class of the user's has a say in its `boundary_normal`."""
    if not is_stock(shape, "boundary_normal"):
        return False
    if isinstance(shape, dde.geometry.GeometryXTime):
        return has_stock_normals(shape.geometry)
    return not is_composite(shape) or (has_stock_normals(shape.geom1) and has_stock_normals(shape.geom2))


def bounds_of(shape: Any) -> np.ndarray:
    """The lower and the upper corner. It is `bbox`, but DeepXDE's leaves out part of an ellipse or a star."""
    if isinstance(shape, dde.geometry.GeometryXTime):
        return np.column_stack([bounds_of(shape.geometry), [shape.timedomain.t0, shape.timedomain.t1]])
    if isinstance(shape, dde.geometry.Ellipse):
        cos, sin = np.cos(shape.angle), np.sin(shape.angle)
        half = np.hypot(shape.semimajor * np.array([cos, sin]), shape.semiminor * np.array([sin, cos]))
        return np.array([shape.center - half, shape.center + half])
    if isinstance(shape, dde.geometry.StarShaped):
        rim = shape.uniform_boundary_points(2**15)
        return np.array([np.minimum(shape.bbox[0], rim.min(axis=0)), np.maximum(shape.bbox[1], rim.max(axis=0))])
    if not is_composite(shape):
        return np.array(shape.bbox, float)
    lowers, uppers = np.array([bounds_of(shape.geom1), bounds_of(shape.geom2)]).swapaxes(0, 1)
    if isinstance(shape, dde.geometry.CSGUnion):
        return np.array([lowers.min(axis=0), uppers.max(axis=0)])
    if isinstance(shape, dde.geometry.CSGIntersection):
        return np.array([lowers.max(axis=0), uppers.min(axis=0)])
    return np.array([lowers[0], uppers[0]])


def diameter_of(shape: Any) -> float:
    """Its `diam`, unless that is far too small. DeepXDE's of an ellipse is the distance between the foci."""
    return float(max(shape.diam, np.ptp(bounds_of(shape), axis=0).max() / 2))
