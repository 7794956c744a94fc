"""Recovering a family's shape from its geometry, which is the product of that shape and the parameters' ranges."""

import numpy as np

from ..backend import dde
from .points import unit_points
from .primitives import box_between, is_composite, is_stock

# The number of points at which a candidate's `inside` must agree with the product's.
_TEST_POINTS = 2**12


def section_of(shape: dde.geometry.Geometry, space: list[int]) -> "dde.geometry.Geometry | None":
    """Find the cross-section of a geometry in the columns `space`.

    Returns:
        A geometry in those columns alone, or None if the cross-section changes along the other columns.
    """
    lower, upper = shape.bbox
    unit = unit_points(np.random.default_rng(0), _TEST_POINTS, shape.dim)
    points = lower + (upper - lower) * unit
    for candidate in _candidate_sections(shape, space):
        if np.array_equal(candidate.inside(points[:, space]), shape.inside(points)):
            return candidate
    return None


def _candidate_sections(shape: dde.geometry.Geometry, space: list[int]) -> list[dde.geometry.Geometry]:
    """List the geometries that, by the way the shape is built, could be its cross-section."""
    if isinstance(shape, dde.geometry.Hypercube) and is_stock(shape):
        return [box_between(shape.xmin[space], shape.xmax[space])]
    if is_composite(shape):
        combine = type(shape)
        candidates = []
        for first in _candidate_sections(shape.geom1, space):
            for second in _candidate_sections(shape.geom2, space):
                candidates.append(combine(first, second))
        return candidates
    # A user's own class for a product keeps the shape in some attribute.
    parts = [value for value in vars(shape).values() if isinstance(value, dde.geometry.Geometry)]
    return [part for part in parts if part.dim == len(space)]
