"""Copies of DeepXDE's conditions that mean at our points what the originals mean at DeepXDE's.

Each step here works round one behaviour of DeepXDE:

- A point set with a `batch_size` offers only one batch of its rows.
- `on_boundary` compares with tolerances that a rounded point of a slanted edge can miss. It also denies the edges that
  the parts of a union share, and gives one answer for all points of a `StarShaped`.
- `boundary_normal` is zero at such points, is rounded to whole numbers after one of them on a `Polygon`, raises near
  the vertices of a `Triangle`, and is missing on an `Ellipse`.
- A filter fails on an empty array, and was written for points of DeepXDE's float type.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy

import numpy as np

from ..backend import dde
from ..backend.types import UserFunction
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.primitives import has_stock_normals
from .unwrapping import DeepXDECondition, DeepXDEGeometry, users_function


def on_boundary(geometry: DeepXDEGeometry, x: np.ndarray) -> np.ndarray:
    """Call the geometry's own `on_boundary`, and return one truth value for each point."""
    answers = np.ravel(geometry.on_boundary(x))
    return np.broadcast_to(answers, len(x)).astype(bool)


class ConditionBoundary:
    """The boundary of a condition's geometry, with replacements for DeepXDE's `on_boundary` and `boundary_normal`.

    Args:
        geometry: The geometry that the condition was given.
        domain: The domain that has the same boundary.
    """

    def __init__(self, geometry: DeepXDEGeometry, domain: Domain) -> None:
        self.geometry = geometry
        self.domain = domain

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Whether each point is on the boundary: by DeepXDE's test, or as one of the points that we draw there."""
        domain = self.domain
        is_on_boundary = on_boundary(self.geometry, x)
        if not domain.is_box:
            is_on_boundary = is_on_boundary | domain.boundary.has_point(x[:, domain.space])
        return is_on_boundary

    def normals(self, x: np.ndarray) -> np.ndarray:
        """The outward normals (points, columns), which are zero off the boundary.

        A geometry of the user's own class decides wherever it gives a normal.
        """
        # Consecutive points that differ only in time are asked about once.
        is_new = np.any(np.diff(self.domain.at(x, time=0.0), axis=0, prepend=np.nan) != 0, axis=1)
        at_new_places = self.domain.normals_at(x[is_new]) * self.holds(x[is_new])[:, None]
        our_normals: np.ndarray = at_new_places[np.cumsum(is_new) - 1]
        if has_stock_normals(self.geometry):
            return our_normals
        users_normals = np.zeros(x.shape)
        with suppress(NotImplementedError, ValueError):
            users_normals = np.nan_to_num(self.geometry.boundary_normal(x))
        return np.where(users_normals.any(axis=1, keepdims=True), users_normals, our_normals)


def _boundary_of(geometry: DeepXDEGeometry | None, data: dde.data.PDE, domain: Domain) -> ConditionBoundary | None:
    """The boundary of a condition's geometry, or None if it cannot be traced.

    A condition may be on another geometry than the data, such as that of a hole.
    """
    if getattr(geometry, "dim", None) != domain.columns:
        return None
    with suppress(SetupError):
        condition_domain = Domain.of(geometry)
        if condition_domain.shape is Domain.of(data.geom).shape:
            return ConditionBoundary(geometry, domain)
        if not domain.parameters and (condition_domain.supported().is_box or condition_domain.boundary.pieces):
            return ConditionBoundary(geometry, condition_domain)
    return None


def _on_any_points(predicate: UserFunction) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Wrap a condition's `on_boundary` or `on_initial`, so that it takes any float type and any number of points."""

    def wrapped(x: np.ndarray, on: np.ndarray) -> np.ndarray:
        if isinstance(x, np.ndarray):  # `filters.may_vary` passes a list.
            x = x.astype(dde.config.default_float(), copy=False)
        return np.asarray(predicate(x, on), bool).ravel()

    return wrapped


def adapted(source: DeepXDECondition, data: dde.data.PDE, domain: Domain) -> DeepXDECondition:
    """A copy of one of the data's conditions that works at any points of the domain. The original stays as it is."""
    condition = copy(source)
    if isinstance(source, dde.icbc.PointSetBC | dde.icbc.PointSetOperatorBC):
        condition.batch_size = None
    if isinstance(source, dde.icbc.IC):
        condition.on_initial = _on_any_points(source.on_initial)
    if isinstance(source, dde.icbc.BC) and "on_boundary" in vars(source):
        condition.on_boundary = _on_any_points(source.on_boundary)
    if not isinstance(source, dde.icbc.BC | dde.icbc.Interface2DBC):
        return condition

    boundary = _boundary_of(getattr(source, "geom", None), data, domain)
    if boundary is None:
        return condition
    condition.geom = copy(source.geom)
    condition.geom.on_boundary = boundary.holds
    condition.geom.boundary_normal = boundary.normals
    # The condition keeps its own wrapped reference to the geometry's normals, unless the user has replaced that.
    if users_function(getattr(source, "boundary_normal", None)) == source.geom.boundary_normal:
        as_tensor = dde.utils.return_tensor(lambda x: boundary.normals(x))
        condition.boundary_normal = dde.icbc.boundary_conditions.npfunc_range_autocache(as_tensor)
    return condition
