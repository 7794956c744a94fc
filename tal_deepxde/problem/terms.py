"""The terms of the loss. Each draws its own points, with everything that belongs to them.

DeepXDE freezes a condition's targets into the traced step, so moving its points would train on
wrong values. Here targets and normals are inputs of the step.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..backend import dde
from ..backend.autodiff import call_with_branches
from ..jets import Streams
from .box import Box
from .extras import AUXILIARY, SOFTNESS, VOLUME, WEIGHT
from .sampling import Draw, Sampling

_EXCLUDED = 1e-5  # the radius of an excluded point, in the unit box


class Term:
    """Errors at a set of points.

    Attributes:
        kind: "equation", "initial", "boundary" or "data".
        streams: The derivatives that `errors` takes, if they are known without a survey.
        points_per_row: 2 where a row compares the two halves of the points.
        divisible: Whether `errors` works on any part of the rows.
    """

    kind = "equation"
    streams: Streams | None = None
    points_per_row = 1
    divisible = True

    def __init__(self, name: str, data: Any, box: Box, dtype: str) -> None:
        self.name, self.data, self.box, self.dtype = name, data, box, dtype

    @property
    def layout(self) -> int | None:
        """`points_per_row`, or None if `errors` works on its own points only."""
        return self.points_per_row if self.divisible else None

    def size(self, sampling: Sampling) -> int:
        raise NotImplementedError

    def draw(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """Points (n, columns) and their extras, whose weights sum to one over the rows."""
        raise NotImplementedError

    def errors(self, x: Any, y: Any, extras: Any) -> list[Any]:
        raise NotImplementedError

    def extras(self, x: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
        extras = np.zeros((len(x), AUXILIARY), self.dtype)
        weight = np.ones(len(x)) if weight is None else weight
        extras[:, WEIGHT] = extras[:, VOLUME] = weight * (self.points_per_row / weight.sum())
        if self.data.auxiliary_var_fn is None:
            return extras
        auxiliary = np.asarray(self.data.auxiliary_var_fn(x), self.dtype)
        return np.hstack([extras, auxiliary.reshape(len(x), -1)])


class Equation(Term):
    """The user's `pde`, at points drawn through the mesh and at the anchors."""

    def __init__(self, name: str, data: Any, box: Box, dtype: str) -> None:
        super().__init__(name, data, box, dtype)
        self.anchors = anchors = data.anchors
        if anchors is not None and box != Box.of(data.geom):
            self.anchors = anchors[box.holds_times(anchors)] if box.holds_times(anchors).any() else None

    def size(self, sampling: Sampling) -> int:
        return sampling.interior + (0 if self.anchors is None else len(self.anchors))

    def draw(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        sampling, anchors = draw.sampling, self.anchors
        unit, cell = draw.interior()
        # Where early times are crowded, they also count for more: half-way between each
        # time alike and each point alike.
        duration = unit[:, -1] ** (1 - 1 / sampling.early)
        x, volume = self.box.from_unit(unit), cell * duration / (cell @ duration)
        weight = cell**sampling.power * np.sqrt(duration)
        if sampling.largest_cell < 1:
            weight *= np.minimum(np.quantile(cell, sampling.largest_cell) / cell, 1) ** (sampling.power - 1)
        if anchors is not None:
            # An anchor weighs as much as the points around it, and adds nothing to integrals.
            nearest = KDTree(unit).query(self.box.to_unit(anchors))[1]
            x, weight, volume = np.vstack([x, anchors]), np.r_[weight, weight[nearest]], np.r_[volume, 0.0 * nearest]
        x = self._off_exclusions(x.astype(self.dtype))
        extras = self.extras(x, weight)
        extras[:, VOLUME], extras[:, SOFTNESS] = volume, draw.softness
        return x, extras

    def _off_exclusions(self, x: np.ndarray) -> np.ndarray:
        """A point that falls on one of the user's `exclusions` is moved a little towards the middle."""
        if self.data.exclusions is not None and len(self.data.exclusions):
            unit, excluded = self.box.to_unit(x), self.box.to_unit(np.asarray(self.data.exclusions))
            hit = KDTree(excluded).query(unit)[0] < _EXCLUDED
            x[hit] = self.box.from_unit(unit[hit] + np.where(unit[hit] < 0.5, 2, -2) * _EXCLUDED)
        return x

    def errors(self, x: Any, y: Any, extras: Any) -> list[Any]:
        auxiliary = [extras[:, AUXILIARY:]] if dde.utils.get_num_args(self.data.pde) == 3 else []
        residuals = call_with_branches(self.data.pde, x, y, *auxiliary)
        return list(residuals) if isinstance(residuals, list | tuple) else [residuals]
