"""Where and when the estimated error is, as a value."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from ..geometry.cells import Cells
from ..geometry.domain import Domain
from ..geometry.member import Member

LARGEST_LINEAR = 0.2  # Beyond this a linearised equation tells only that the error is large.
CAUSES = "initial", "boundary", "equation", "earlier", "narrow", "kinks", "viscosity"
MAP_CELLS = {1: 256, 2: 64, 3: 20}  # along each axis of a map, by the dimension


def centres(edges: np.ndarray) -> np.ndarray:
    """The middle of each cell between these edges, along the last axis."""
    middles: np.ndarray = (edges[..., 1:] + edges[..., :-1]) / 2
    return middles


def map_axes(domain: Domain, counts: Sequence[int], unit_times: np.ndarray) -> list[np.ndarray]:
    """The `axes` of a map with so many cells along each axis of space."""
    in_space = [centres(np.linspace(domain.lower[k], domain.upper[k], count + 1)) for k, count in enumerate(counts)]
    return [*in_space, domain.start + domain.duration * unit_times]


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorMap:
    """The size of an error over space and time.

    Attributes:
        axes: The centres of uniform cells along each space axis, and then the times.
        map: The size in each cell, (*axes, outputs).
        over_time: Its mean over space, (times, outputs).
        cells: Those of a steady problem, which has one time. Their nodes stand in for the uniform cells.
        inside: Which of the uniform cells lie in the shape.
    """

    axes: list[np.ndarray]
    map: np.ndarray
    over_time: np.ndarray
    cells: Cells | None = None
    inside: np.ndarray = field(default_factory=lambda: np.ones((), bool))

    def map_on(self, other: "ErrorMap") -> np.ndarray:
        """Its map on the uniform cells of another, from the nearest of its own."""
        if self.map.shape[:-2] == other.map.shape[:-2]:
            return self.map
        pairs = zip(self.axes[:-1], other.axes[:-1], strict=True)
        return self.map[np.ix_(*(np.searchsorted(centres(own), theirs) for own, theirs in pairs))]


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(ErrorMap):
    """The error over the whole time span, with each output divided by its range.

    Attributes:
        shares: The error that each of `CAUSES` would cause alone, at each output's worst time.
        bound: For each output, the error together with the estimate's own uncertainty.
        settled, completed, floating, contradictions, on_thin_fronts: As in `SlabEstimate`.
        unresolved: The same, in words.
        members: Of a family, the `error` of each member that was tried.
    """

    shares: dict[str, np.ndarray]
    bound: np.ndarray
    settled: bool
    completed: tuple[str, ...]
    floating: tuple[int, ...]
    contradictions: tuple[str, ...]
    on_thin_fronts: bool
    unresolved: str | None
    members: dict[Member, np.ndarray]

    @property
    def error(self) -> np.ndarray:
        return np.asarray(np.max([self.over_time.max(axis=0), *self.members.values()], axis=0))

    @property
    def member(self) -> Member | None:
        """The worst of a family. The map and the shares are its own."""
        return max(self.members, key=lambda member: self.members[member].max(), default=None)

    def at(self, x: np.ndarray, domain: Domain) -> np.ndarray:
        """Near each of some points, (points, outputs)."""
        if self.cells is not None:
            return np.asarray(self.map[KDTree(self.cells.nodes).query(domain.to_unit(x))[1], 0])
        columns = [*x.T, np.zeros(len(x))] if domain.steady else x.T
        nearest = (np.searchsorted(centres(axis), column) for axis, column in zip(self.axes, columns, strict=True))
        return np.asarray(self.map[tuple(nearest)])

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
