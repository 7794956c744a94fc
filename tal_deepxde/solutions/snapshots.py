"""A solution that is kept on a uniform grid at some times, and is interpolated in space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import map_coordinates

_GHOSTS = 16  # nodes beyond each end, within which a spline forgets that end


def snapshot_index(times: np.ndarray, time: float) -> int:
    """The position of a time among those at which a solution is kept.

    Raises:
        ValueError: If it is none of them.
    """
    index = int(np.abs(times - time).argmin())
    if abs(times[index] - time) > 1e-6 * np.ptp(times):
        raise ValueError(f"The reference is kept at {len(times)} evenly spaced times, and t = {time:g} is not one.")
    return index


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Values on a grid, which quintic splines interpolate.

    Attributes:
        states: (times, outputs, *nodes).
        first: The first node along each axis.
        spacing: That of the nodes along each axis.
        ends: How the values go on beyond the grid: periodically; as an odd function about a point half a spacing
            beyond the last node; or with the slope that they have at that node.
    """

    times: np.ndarray
    states: np.ndarray
    first: Sequence[float]
    spacing: Sequence[float]
    ends: Literal["grid-wrap", "odd", "sloping"]

    def _extended(self, field: np.ndarray) -> np.ndarray:
        if self.ends == "grid-wrap":
            return np.pad(field, _GHOSTS, "wrap")
        if self.ends == "sloping":
            return np.pad(field, _GHOSTS, "reflect", reflect_type="odd")
        extended = np.pad(field, _GHOSTS, "symmetric")
        for axis, nodes in enumerate(field.shape):
            signs = np.pad(np.ones(nodes), _GHOSTS, constant_values=-1)
            extended *= signs.reshape(-1, *[1] * (field.ndim - 1 - axis))
        return extended

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values (times, n, outputs) at points (times, n, columns). The points of a row share their time."""
        rows = []
        for row in points:
            state = self.states[snapshot_index(self.times, row[0, -1])]
            indices = (row[:, :-1] - self.first) / self.spacing + _GHOSTS
            rows.append([map_coordinates(self._extended(field), indices.T, order=5) for field in state])
        return np.swapaxes(rows, 1, 2)
