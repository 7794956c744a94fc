"""Conditions whose own function calls the geometry's `boundary_normal`.

DeepXDE's normals are wrong at some points of a boundary. `condition_copies.py` mends those that a condition asks for,
but cannot reach a call inside the user's function. So such a condition keeps to the points at which DeepXDE's normal is
correct, and is refused if a part of the boundary has too few of them.
"""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from types import CodeType

import numpy as np
from scipy.spatial import KDTree

from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.primitives import has_stock_normals
from ..geometry.region import Region
from .unwrapping import DeepXDECondition, DeepXDEGeometry, users_function

_MOST_SINGLE_CALLS = 1024  # the number of points whose normals are asked for one by one
_LARGEST_GAP = 0.05  # the distance from a point with a wrong normal to one with a correct one, as a share of the domain
_NORMAL_TOLERANCE = 2e-2  # in each component of a unit normal


def with_correct_normals(
    name: str, source: DeepXDECondition, geometry: DeepXDEGeometry, regions: list[Region]
) -> list[Region]:
    """A condition's regions, without the points at which its function would get a wrong normal from the geometry.

    Args:
        name: How a message refers to the condition.
        source: The condition.
        geometry: The geometry of the user's data.
        regions: Where the condition holds.

    Raises:
        SetupError: If the normals are wrong on a whole part of the boundary.
    """
    function = getattr(source, "func", None)
    if not has_stock_normals(geometry) or not _calls_boundary_normal(users_function(function) or function):
        return regions
    return [_with_correct_pool(name, geometry, region) if region.on_traced_boundary else region for region in regions]


def _calls_boundary_normal(function: object, depth: int = 3) -> bool:
    """Whether a function names `boundary_normal`, or one that it refers to does, down to this depth of references."""
    if getattr(function, "__name__", None) == "boundary_normal":
        return True
    function = getattr(function, "__func__", function)
    if not depth or not inspect.isfunction(function):
        return False
    names = set(_names_in(function.__code__))
    if "boundary_normal" in names:
        return True
    referred_to = [function.__globals__.get(name) for name in names]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable is not assigned yet.
            referred_to.append(cell.cell_contents)
    return any(_calls_boundary_normal(other, depth - 1) for other in referred_to)


def _names_in(code: CodeType) -> Iterator[str]:
    """The global names and the attributes that some code uses, including the functions defined inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _with_correct_pool(name: str, geometry: DeepXDEGeometry, region: Region) -> Region:
    """A region of a traced boundary, with DeepXDE's normal correct at every point of its pool."""
    assert region.pool is not None
    domain = region.domain
    pool = region.pool
    pieces = domain.boundary.piece_indices[domain.boundary.nearest(pool[:, domain.space])]
    if _is_correct(geometry, domain, pool).all() and _is_correct_in_any_order(geometry, domain, pool, pieces):
        return region

    stride = len(pool) // _MOST_SINGLE_CALLS + 1
    pool = pool[::stride]
    pieces = pieces[::stride]
    is_correct = np.concatenate([_is_correct(geometry, domain, point[None]) for point in pool])
    correct_points = pool[is_correct]
    gaps, nearest = KDTree(correct_points[:, domain.space]).query(pool[:, domain.space])
    are_dense = gaps.max() < _LARGEST_GAP * domain.lengths.max()
    if not are_dense or not _is_correct_in_any_order(geometry, domain, correct_points, pieces[is_correct]):
        raise SetupError(
            f"{name} calls boundary_normal, and DeepXDE's is zero or wrong on a part of this boundary. Use a NeumannBC "
            "or a RobinBC whose function needs no normal, or write one condition for each edge, with its normal."
        )
    # Each wrong point moves to the nearest correct one, so that every part of the boundary keeps its share.
    moved = pool.copy()
    moved[:, domain.space] = correct_points[nearest][:, domain.space]
    return replace(region, pool=moved)


def _is_correct(geometry: DeepXDEGeometry, domain: Domain, x: np.ndarray) -> np.ndarray:
    """At which points DeepXDE's normal is the true one, when it is asked for all of them at once."""
    try:
        normals = geometry.boundary_normal(x)
    except ValueError:  # It raises near a vertex of a triangle.
        return np.zeros(len(x), bool)
    is_correct: np.ndarray = np.abs(normals - domain.normals_at(x)).max(axis=1) < _NORMAL_TOLERANCE
    return is_correct


def _is_correct_in_any_order(geometry: DeepXDEGeometry, domain: Domain, x: np.ndarray, pieces: np.ndarray) -> bool:
    """Whether DeepXDE's normals at x stay correct, whichever of the boundary's `pieces` the first point lies on.

    The first point decides whether a `Polygon` rounds its normals to whole numbers.
    """
    sample = x[:: len(x) // 64 + 1]
    _, first_of_each_piece = np.unique(pieces, return_index=True)
    return all(_is_correct(geometry, domain, np.vstack([first, sample])).all() for first in x[first_of_each_piece])
