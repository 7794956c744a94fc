"""Whether a condition's filter can tell the points of a region apart, found by watching which coordinates it reads.

Most filters are like `lambda x, on_boundary: on_boundary and x[0] < 0`. On a side across the first axis, such a filter
gives every point the same answer, so that a few calls do the work of thousands.
"""

import numpy as np

from ..backend import dde
from ..geometry.region import Region
from .unwrapping import DeepXDECondition


class _RecordingPoint:
    """A point that records which of its coordinates are read. Any use of it but indexing raises."""

    def __init__(self, coordinates: np.ndarray) -> None:
        self._coordinates = coordinates
        self.was_read = np.zeros(len(coordinates), bool)

    def __getitem__(self, index: int | slice) -> object:
        self.was_read[index] = True
        return self._coordinates[index]


def may_vary(condition: DeepXDECondition, region: Region, dtype: str) -> bool:
    """Whether a condition's filter may select some points of a region and not others. False is a certain answer."""
    if isinstance(condition, dde.icbc.IC):
        stock_filter = dde.icbc.IC.filter
        users_predicate = condition.on_initial
        geometrys_predicate = condition.geom.on_initial
    elif isinstance(condition, dde.icbc.BC):
        stock_filter = dde.icbc.BC.filter
        users_predicate = condition.on_boundary
        geometrys_predicate = condition.geom.on_boundary
    else:
        return True

    unit = region.unit(np.random.default_rng(0), 1)
    x = region.domain.from_unit(unit).astype(dtype)
    point = _RecordingPoint(x[0])
    # DeepXDE takes a band inside a polygon for its boundary. There, `on_boundary or ...` would read no coordinate.
    is_on = np.array([False]) if region.axis is None else geometrys_predicate(x)
    try:
        users_predicate([point], is_on)
    except Exception:  # The filter needs a real array. If it is faulty, it raises again on one.
        return True
    varies_in_region = np.arange(region.domain.columns) != region.axis
    has_stock_filter = getattr(condition.filter, "__func__", None) is stock_filter
    return bool(point.was_read[varies_in_region].any()) or not has_stock_filter


def reads_column(condition: DeepXDECondition, x: np.ndarray, column: int) -> bool:
    """Whether a boundary condition's filter may read a column of any of these points. False is a certain answer."""
    if getattr(condition.filter, "__func__", None) is not dde.icbc.BC.filter:
        return True
    points = [_RecordingPoint(point) for point in x]
    try:
        condition.on_boundary(points, np.ones(len(x), bool))
    except Exception:  # As in `may_vary`.
        return True
    return any(point.was_read[column] for point in points)
