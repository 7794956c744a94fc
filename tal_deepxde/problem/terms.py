"""The terms of the loss. Each draws its own points, with everything that belongs to them.

DeepXDE freezes a condition's targets into the traced step, so moving its points would train on
wrong values. Here targets and normals are inputs of the step.
"""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..backend import dde, ops
from ..backend.autodiff import call_with_branches
from ..geometry.domain import Domain
from ..jets import JetLayout
from ..sampling.draw import PointGenerator
from ..sampling.settings import Sampling
from .auxiliary import Auxiliary
from .exclusions import off_exclusions
from .point_data import AUXILIARY, SOFTNESS, VOLUME, WEIGHT

_SAMPLED_ANCHORS = 4096


class Smoothing(NamedTuple):
    """How far a stage smooths jumps, as in `Stage`."""

    blur: float = 0.0
    ramp: float = 0.0
    softness: float = 0.0


EXACT = Smoothing()


class Term:
    """Errors at a set of points."""

    kind = "equation"  # or "initial", "boundary" or "data"
    layout: JetLayout | None = None  # the derivatives that `errors` takes, if they are known without a survey
    points_per_row = 1  # 2 where a row compares the two halves of the points
    divisible = True  # whether `errors` works on any part of the rows

    def __init__(self, name: str, data: Any, auxiliary: Auxiliary, domain: Domain, dtype: str) -> None:
        self.name, self.data, self.domain, self.dtype = name, data, domain, dtype
        self.auxiliary = auxiliary

    @property
    def row_size(self) -> int | None:
        """`points_per_row`, or None if `errors` works on its own points only."""
        return self.points_per_row if self.divisible else None

    def size(self, sampling: Sampling) -> int:
        raise NotImplementedError

    def draw(self, draw: PointGenerator, smoothing: Smoothing = EXACT) -> tuple[np.ndarray, np.ndarray]:
        """Points (n, columns) and their point data, whose weights sum to one over the rows."""
        raise NotImplementedError

    def sample(self, draw: PointGenerator) -> tuple[np.ndarray, np.ndarray]:
        """Points and point data that are enough to examine the term."""
        return self.draw(draw)

    def errors(self, x: Any, y: Any, point_data: Any) -> list[Any]:
        raise NotImplementedError

    def point_data(self, x: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
        point_data = np.zeros((len(x), AUXILIARY), self.dtype)
        weight = np.ones(len(x)) if weight is None else weight
        point_data[:, WEIGHT] = point_data[:, VOLUME] = weight * (self.points_per_row / weight.sum())
        return np.hstack([point_data, self.auxiliary.columns(x, self.dtype)]) if self.auxiliary.count else point_data

    def auxiliary_values(self, point_data: Any) -> Any:
        """The user's auxiliary variables among the point data, without their derivatives."""
        return point_data[:, AUXILIARY : AUXILIARY + self.auxiliary.count]


Added = Callable[[Any, Any, Any], list[tuple[int, Any]]]  # from (x, y, point data), what is added to which row


class Equation(Term):
    """The user's `pde`, with any `added` term, at the sampler's points and at the anchors."""

    def __init__(
        self, name: str, data: Any, auxiliary: Auxiliary, domain: Domain, dtype: str, added: Added | None = None
    ) -> None:
        super().__init__(name, data, auxiliary, domain, dtype)
        self.added = added
        self.anchors = anchors = data.anchors
        if anchors is not None and domain != Domain.of(data.geom):
            self.anchors = anchors[domain.holds_times(anchors)] if domain.holds_times(anchors).any() else None

    def size(self, sampling: Sampling) -> int:
        return sampling.interior + (0 if self.anchors is None else len(self.anchors))

    def draw(self, draw: PointGenerator, smoothing: Smoothing = EXACT) -> tuple[np.ndarray, np.ndarray]:
        unit, weight, volume = draw.interior()
        x, anchors = self.domain.from_unit(unit), self.anchors
        if anchors is not None:
            # An anchor weighs as much as the points around it, and adds nothing to integrals.
            nearest = KDTree(unit).query(self.domain.to_unit(anchors))[1]
            x, weight, volume = np.vstack([x, anchors]), np.r_[weight, weight[nearest]], np.r_[volume, 0.0 * nearest]
        x = off_exclusions(x.astype(self.dtype), self.data, self.domain)
        point_data = self.point_data(x, weight)
        point_data[:, VOLUME], point_data[:, SOFTNESS] = volume, smoothing.softness
        return x, point_data

    def sample(self, draw: PointGenerator) -> tuple[np.ndarray, np.ndarray]:
        thinned = copy(self)
        if self.anchors is not None:
            thinned.anchors = self.anchors[:: len(self.anchors) // (_SAMPLED_ANCHORS + 1) + 1]
        return thinned.draw(draw)

    def errors(self, x: Any, y: Any, point_data: Any) -> list[Any]:
        takes_auxiliary = dde.utils.get_num_args(self.data.pde) == 3
        auxiliary = [self.auxiliary.as_field(x, point_data[:, AUXILIARY:])] if takes_auxiliary else []
        residuals = call_with_branches(self.data.pde, x, y, *auxiliary)
        errors = list(residuals) if isinstance(residuals, list | tuple) else [residuals]
        if self.added is None:
            return errors
        errors = [error[:, None] if len(error.shape) == 1 else error for error in errors]
        rows = [[error[:, k : k + 1] for k in range(error.shape[1])] for error in errors]
        places = [(own, k) for own in rows for k in range(len(own))]
        for index, term in self.added(x, y, point_data):
            own, k = places[index]
            own[k] = own[k] + term
        return [ops.join(own, 1) for own in rows]
