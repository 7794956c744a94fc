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
from typing import Any

import numpy as np

from ..backend import dde
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.primitives import has_stock_normals
from .unwrapping import users_function


def on_boundary(geometry: Any, x: np.ndarray) -> np.ndarray:
    """The geometry's own `on_boundary`, with one answer for each point."""
    return np.broadcast_to(np.ravel(geometry.on_boundary(x)), len(x)).astype(bool)


class ConditionBoundary:
    """The boundary of a condition's `geometry`, which is that of the `domain`."""

    def __init__(self, geometry: Any, domain: Domain) -> None:
        self.geometry = geometry
        self.domain = domain

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Whether each point is on it: by DeepXDE's test, or as one of the points that we draw there."""
        domain = self.domain
        found = on_boundary(self.geometry, x)
        return found if domain.is_box else found | domain.boundary.lists(x[:, domain.space])

    def normals(self, x: np.ndarray) -> np.ndarray:
        """The outward normals, which are zero off the boundary. A user's own class decides wherever it gives one."""
        ours = self.domain.normals_at(x) * self.holds(x)[:, None]
        if has_stock_normals(self.geometry):
            return ours
        theirs = np.zeros(x.shape)
        with suppress(NotImplementedError, ValueError):
            theirs = np.nan_to_num(self.geometry.boundary_normal(x))
        return np.where(theirs.any(axis=1, keepdims=True), theirs, ours)


def _boundary_of(geometry: Any, data: Any, domain: Domain) -> ConditionBoundary | None:
    """A condition may be on another geometry than the data, such as that of a hole. None if it cannot be traced."""
    if getattr(geometry, "dim", None) != domain.columns:
        return None
    with suppress(SetupError):
        own = Domain.of(geometry)
        if own.shape is Domain.of(data.geom).shape:
            return ConditionBoundary(geometry, domain)
        if not domain.parameters and (own.supported().is_box or own.boundary.pieces):
            return ConditionBoundary(geometry, own)
    return None


def _on_any_points(ask: Callable[..., Any]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    def answers(x: np.ndarray, on: np.ndarray) -> np.ndarray:
        points = x.astype(dde.config.default_float(), copy=False) if isinstance(x, np.ndarray) else x
        return np.asarray(ask(points, on), bool).ravel()

    return answers


def adapted(source: Any, data: Any, domain: Domain) -> Any:
    """A copy of one of the data's conditions. The original stays as it is."""
    own = copy(source)
    if isinstance(source, dde.icbc.PointSetBC | dde.icbc.PointSetOperatorBC):
        own.batch_size = None
    if isinstance(source, dde.icbc.IC):
        own.on_initial = _on_any_points(source.on_initial)
    if isinstance(source, dde.icbc.BC) and "on_boundary" in vars(source):
        own.on_boundary = _on_any_points(source.on_boundary)
    if not isinstance(source, dde.icbc.BC | dde.icbc.Interface2DBC):
        return own
    boundary = _boundary_of(getattr(source, "geom", None), data, domain)
    if boundary is None:
        return own
    own.geom = copy(source.geom)
    own.geom.on_boundary = boundary.holds
    own.geom.boundary_normal = boundary.normals
    if users_function(getattr(source, "boundary_normal", None)) == source.geom.boundary_normal:
        as_tensor = dde.utils.return_tensor(lambda x: boundary.normals(x))
        own.boundary_normal = dde.icbc.boundary_conditions.npfunc_range_autocache(as_tensor)
    return own
