"""Conditions whose own function calls the geometry's `boundary_normal`.

That call is beyond the reach of `adaptation.py`. So such a condition keeps to the points at which DeepXDE's normal is
right, and is refused if a part of the boundary has too few of them.
"""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from types import CodeType
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..errors import SetupError
from ..geometry.primitives import has_stock_normals
from ..geometry.region import Region
from .unwrapping import users_function

_TRIED = 1024  # points that are asked one by one
_LARGEST_GAP = 0.05  # of the domain: the distance from a wrong point to the nearest right one


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _asks_for_normals(function: Any, depth: int = 3) -> bool:
    """Whether the function names `boundary_normal`, or a function that it refers to does."""
    if getattr(function, "__name__", None) == "boundary_normal":
        return True
    function = getattr(function, "__func__", function)
    if not depth or not inspect.isfunction(function):
        return False
    names = set(_names_in(function.__code__))
    referred = [function.__globals__.get(name) for name in names]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable is not assigned yet.
            referred.append(cell.cell_contents)
    return "boundary_normal" in names or any(_asks_for_normals(other, depth - 1) for other in referred)


def _is_right(geometry: Any, region: Region, x: np.ndarray) -> np.ndarray:
    """At which points DeepXDE's normal is the true one, when it is asked for all of them at once."""
    try:
        normals = geometry.boundary_normal(x)
    except ValueError:  # near a vertex of a triangle
        return np.zeros(len(x), bool)
    return np.abs(normals - region.domain.normals_at(x)).max(axis=1) < 2e-2


def _is_right_in_any_order(geometry: Any, region: Region, x: np.ndarray, pieces: np.ndarray) -> bool:
    """The first point decides whether a `Polygon` rounds its normals to whole numbers."""
    few = x[:: len(x) // 64 + 1]
    firsts = x[np.unique(pieces, return_index=True)[1]]
    return all(_is_right(geometry, region, np.vstack([first, few])).all() for first in firsts)


def _where_right(name: str, geometry: Any, region: Region) -> Region:
    assert region.pool is not None
    domain, pool = region.domain, region.pool
    pieces = domain.boundary.owners[domain.boundary.nearest(pool[:, domain.space])]
    if _is_right(geometry, region, pool).all() and _is_right_in_any_order(geometry, region, pool, pieces):
        return region
    stride = len(pool) // _TRIED + 1
    pool, pieces = pool[::stride], pieces[::stride]
    right = np.concatenate([_is_right(geometry, region, point[None]) for point in pool])
    gaps, nearest = KDTree(pool[right][:, domain.space]).query(pool[:, domain.space])
    enough = gaps.max() < _LARGEST_GAP * domain.lengths.max()
    if not enough or not _is_right_in_any_order(geometry, region, pool[right], pieces[right]):
        raise SetupError(
            f"{name} calls boundary_normal, and DeepXDE's is zero or wrong on a part of this boundary. Use a NeumannBC "
            "or a RobinBC whose function needs no normal, or write one condition for each edge, with its normal."
        )
    # Each wrong point gives its place to the nearest right one, so that every part keeps its share.
    moved = pool.copy()
    moved[:, domain.space] = pool[right][nearest][:, domain.space]
    return replace(region, pool=moved)


def with_right_normals(name: str, source: Any, geometry: Any, regions: list[Region]) -> list[Region]:
    """A condition's regions, without the points at which its function would get a wrong normal from the geometry."""
    function = getattr(source, "func", None)
    if not has_stock_normals(geometry) or not _asks_for_normals(users_function(function) or function):
        return regions
    return [_where_right(name, geometry, region) if region.on_traced_boundary else region for region in regions]
