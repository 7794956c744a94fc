"""The cells of the estimate in time, and the faces through which they meet the boundary.

Beyond one dimension they are those cells of an even grid whose centre lies in the shape. Fronts may go anywhere, so no
fixed cells could follow them. A face of that staircase takes the place and the normal of the true boundary beside it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..geometry.domain import Domain
from ..geometry.points import grid, nearest_inside


@dataclass(frozen=True)
class Faces:
    """On the boundary, across one axis. `lines` and `cells` locate the cell of each in what `as_lines` gives."""

    axis: int
    lines: np.ndarray
    cells: np.ndarray
    outward: int  # 1 or −1 along the axis
    places: np.ndarray  # in the unit box, (faces, space axes)
    normals: np.ndarray  # in the user's units


class Grid:
    """`across` is the number of cells along each side of a cube."""

    def __init__(self, domain: Domain, across: int) -> None:
        self.domain = domain
        self.dim = domain.dim
        roots = np.sqrt(domain.lengths)
        counts = across * roots / (roots.prod() * max(domain.volume_fraction, 0.2)) ** (1 / self.dim)
        self.counts = tuple(np.maximum(counts.round().astype(int), min(across, 6)).tolist())
        self.edges = [np.linspace(0, 1, count + 1) for count in self.counts]
        self.centres = grid(*((np.arange(count) + 0.5) / count for count in self.counts))
        self.inside = self.holds(self.centres)
        self.nearest = nearest_inside(self.inside)  # the cell that stands in for each

    def holds(self, unit: np.ndarray) -> np.ndarray:
        """Whether points (..., columns) lie in the shape."""
        if self.domain.is_box:
            return np.ones(unit.shape[:-1], bool)
        section = self.domain.spatial
        return section.inside(section.from_unit(unit[..., : self.dim].reshape(-1, self.dim))).reshape(unit.shape[:-1])

    def as_lines(self, array: np.ndarray, axis: int, first: int = 0) -> np.ndarray:
        """The space axes, which begin at `first`, as (lines, cells along the axis)."""
        moved = np.moveaxis(array, first + axis, first + self.dim - 1)
        return moved.reshape(*moved.shape[:first], -1, *moved.shape[first + self.dim - 1 :])

    def from_lines(self, array: np.ndarray, axis: int, first: int = 0) -> np.ndarray:
        others = [count for k, count in enumerate(self.counts) if k != axis]
        shaped = array.reshape(*array.shape[:first], *others, *array.shape[first + 1 :])
        return np.moveaxis(shaped, first + self.dim - 1, first + axis)

    def gathered(self, amounts: np.ndarray) -> np.ndarray:
        """(levels, *cells, components), with what lies in a cell outside moved to the nearest one inside."""
        if self.inside.all():
            return amounts
        found = np.zeros_like(amounts)
        index: Any = (slice(None), *self.nearest)
        np.add.at(found, index, amounts)
        return found

    def open_after(self, axis: int, periodic: bool) -> np.ndarray:
        """(lines, cells): whether each cell and the next one share a face."""
        inside = self.as_lines(self.inside, axis)
        shared = inside & np.roll(inside, -1, axis=1)
        shared[:, -1] &= periodic
        return np.asarray(shared)

    def faces(self, axis: int, end: int, periodic: bool) -> Faces:
        """Those at the lower (0) or the upper (1) end of their cells."""
        closed = ~np.roll(self.open_after(axis, periodic), 1 - end, axis=1)
        lines, cells = np.nonzero(self.as_lines(self.inside, axis) & closed)
        places, outward = self.as_lines(self.centres, axis)[lines, cells], 2 * end - 1
        places[:, axis], normals = (
            (cells + end) / self.counts[axis],
            np.tile(outward * np.eye(self.dim)[axis], (len(lines), 1)),
        )
        if not self.domain.is_box:
            section, outline = self.domain.spatial, self.domain.boundary
            facing = np.flatnonzero(outward * outline.normals[:, axis] > 1e-3)
            nearest = facing[KDTree(section.to_unit(outline.points[facing])).query(places)[1]]
            places, normals = section.to_unit(outline.points[nearest]), outline.normals[nearest]
        return Faces(axis, lines, cells, outward, places, normals)
