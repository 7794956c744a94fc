"""Where and when the estimated error is, as a value."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from ..geometry.cells import Cells
from ..geometry.domain import Domain
from ..geometry.member import Member
from .quadrature import centres

LARGEST_LINEAR = 0.2  # Beyond this a linearised equation tells only that the error is large.
CAUSES = "initial", "boundary", "equation", "earlier", "kinks", "viscosity"


@dataclass(frozen=True, eq=False)
class ErrorMap:
    axes: list[np.ndarray]  # the centres of uniform cells along each space axis, then the times
    map: np.ndarray  # the mean error in each cell, (*axes, outputs)
    _: KW_ONLY
    cells: Cells | None = None  # of a steady problem, which has one time. Their nodes stand in for the uniform cells.
    inside: Any = True  # which of the uniform cells lie in the shape

    @property
    def over_time(self) -> np.ndarray:
        """The mean over space, (times, outputs)."""
        if self.cells is not None:
            return np.tensordot(self.cells.shares, self.map, 1)
        return self.map.mean(tuple(range(len(self.axes) - 1)), float, where=np.expand_dims(self.inside, (-2, -1)))


@dataclass(frozen=True, eq=False)
class Estimate(ErrorMap):
    """Errors are absolute, and divided by their output's range."""

    shares: dict[str, np.ndarray]  # the error that each of `CAUSES` would cause alone, at each output's worst time
    completed: tuple[str, ...]  # what is not prescribed, and was taken from the network
    members: dict[Member, np.ndarray]  # of a family: the `error` of each that was tried

    @property
    def error(self) -> np.ndarray:
        return np.max([self.over_time.max(axis=0), *self.members.values()], axis=0)

    @property
    def member(self) -> Member | None:
        """The worst of a family. The map and the shares are its own."""
        return max(self.members, key=lambda member: self.members[member].max(), default=None)

    def at(self, x: np.ndarray, domain: Domain) -> np.ndarray:
        """Near each of some points, (points, outputs)."""
        if self.cells is not None:
            return self.map[KDTree(self.cells.nodes).query(domain.to_unit(x))[1], 0]
        nearest = (np.searchsorted(centres(axis), column) for axis, column in zip(self.axes, x.T, strict=True))
        return self.map[tuple(nearest)]

    def origin(self, output: int) -> tuple[list[float], float]:
        """Where the error is largest when it first reaches half its worst, and since when it has been above a fifth."""
        if self.cells is not None:
            counts = [len(axis) // 8 for axis in self.axes[:-1]]
            weights = self.cells.shares * self.map[:, 0, output]
            sheet = np.histogramdd(self.cells.nodes, counts, [(0, 1)] * len(counts), weights=weights)[0]
            cell = np.unravel_index(sheet.argmax(), sheet.shape)
            return [float(axis[8 * i : 8 * i + 8].mean()) for axis, i in zip(self.axes, cell, strict=False)], 0.0
        curve = self.over_time[:, output]
        half = int(np.argmax(curve >= curve.max() / 2))
        since = np.flatnonzero(curve[:half] < curve.max() / 5).max(initial=0)
        sheet = gaussian_filter(self.map[..., half, output] * self.inside, len(self.axes[0]) / 64)
        cell = np.unravel_index(sheet.argmax(), sheet.shape)
        return [float(axis[i]) for axis, i in zip(self.axes, cell, strict=False)], float(self.axes[-1][since])
