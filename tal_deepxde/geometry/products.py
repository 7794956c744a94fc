"""A family's geometry is the product of a shape and the ranges of its parameters. This finds the shape."""

from typing import Any

import numpy as np

from ..backend import dde
from .boundary import box_between
from .points import unit_points
from .primitives import is_composite, is_stock

_PROBES = 2**12


def _candidates(shape: Any, space: list[int]) -> list[Any]:
    if isinstance(shape, dde.geometry.Hypercube) and is_stock(shape):
        return [box_between(shape.xmin[space], shape.xmax[space])]
    if is_composite(shape):
        return [type(shape)(a, b) for a in _candidates(shape.geom1, space) for b in _candidates(shape.geom2, space)]
    # A user's own class for a product holds the shape in some attribute.
    return [part for part in vars(shape).values() if isinstance(part, dde.geometry.Geometry) and part.dim == len(space)]


def section_of(shape: Any, space: list[int]) -> Any:
    """The shape in these of its columns. None if that changes with the others."""
    lower, upper = shape.bbox
    x = lower + (upper - lower) * unit_points(np.random.default_rng(0), _PROBES, shape.dim)
    sections = (own for own in _candidates(shape, space) if np.array_equal(own.inside(x[:, space]), shape.inside(x)))
    return next(sections, None)
