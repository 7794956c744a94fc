"""Overlapping subdomains of the unit box, as the leaves of a k-d tree."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import SetupError, require_count

MAX_SUBDOMAINS = 1024
_OVERLAP = 0.35  # how far a subdomain of a grid reaches into its neighbour, as a share of its own side
_OVERLAP_OF_HALVES = 0.25  # Less, as the halves may be split again, and their parts then lie in the overlap.


class Split(NamedTuple):
    """The division of one leaf in two. The lower half takes the leaf's place, and the upper one is listed last.

    Attributes:
        position: Of the dividing plane along the `axis`, in the unit box.
        overlap: How far each half reaches beyond that plane.
    """

    leaf: int
    axis: int
    position: float
    overlap: float


class Face(NamedTuple):
    """A side of a subdomain that another one overlaps.

    Attributes:
        inward: 1 if the subdomain lies above the plane of the `split`, and −1 if below.
        opposite: The position that is farthest from the box that was split, if the axis is periodic.
    """

    split: Split
    inward: int
    opposite: float

    @property
    def outer_edge(self) -> float:
        """Where the subdomain ends."""
        return self.split.position - self.inward * self.split.overlap

    @property
    def inner_edge(self) -> float:
        """Where the others end."""
        return self.split.position + self.inward * self.split.overlap


@dataclass(frozen=True, eq=False)
class Subdomain:
    """A box, which reaches a little beyond its `faces`. Without those overlaps, the boxes tile the unit box."""

    lower: np.ndarray
    upper: np.ndarray
    faces: tuple[Face, ...] = ()

    @property
    def sides(self) -> np.ndarray:
        """Their lengths, without its overlaps."""
        sides: np.ndarray = self.upper - self.lower
        return sides

    @property
    def volume(self) -> float:
        """Without its overlaps."""
        return float(self.sides.prod())

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Points of the unit box, shrunk into this one."""
        shrunk: np.ndarray = self.lower + self.sides * unit
        return shrunk

    def reaches(self, unit: np.ndarray) -> np.ndarray:
        """Mark the points of the unit box that lie in it or in its overlaps."""
        within = [face.inward * (unit[:, face.split.axis] - face.outer_edge) > 0 for face in self.faces]
        return np.asarray(np.all(within, axis=0))

    def halving(self, leaf: int, axis: int) -> Split:
        """The split through its middle, given its own index."""
        half = float(self.sides[axis]) / 2
        return Split(leaf, axis, float(self.lower[axis]) + half, _OVERLAP_OF_HALVES * half)

    def half(self, split: Split, inward: int, periodic: Collection[int]) -> "Subdomain":
        """The part above the plane of a split if `inward` is 1, and else the part below it."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        (lower if inward > 0 else upper)[split.axis] = split.position
        new = Face(split, inward, float(self.lower[split.axis] + self.upper[split.axis] + 1) / 2)

        def is_out_of_reach(face: Face) -> bool:
            is_behind = face.split.axis == split.axis and face.inward == inward and split.axis not in periodic
            return is_behind and inward * (new.outer_edge - face.inner_edge) >= 0

        faces = [face for face in self.faces if not is_out_of_reach(face)]
        return replace(self, lower=lower, upper=upper, faces=(*faces, new))


def leaves(splits: Sequence[Split], columns: int, periodic: Collection[int] = ()) -> list[Subdomain]:
    """The subdomains that these splits make of the unit box, one after another."""
    require_count("The number of subdomains", len(splits) + 1, most=MAX_SUBDOMAINS)
    found = [Subdomain(np.zeros(columns), np.ones(columns))]
    for split in splits:
        require_count("A split's leaf", split.leaf, 0, len(found) - 1)
        require_count("A split's axis", split.axis, 0, columns - 1)
        parent = found[split.leaf]
        if not (parent.lower[split.axis] < split.position < parent.upper[split.axis] and split.overlap > 0):
            raise SetupError(f"{split} does not divide its leaf. Give a position within it, and an overlap above zero.")
        found[split.leaf] = parent.half(split, -1, periodic)
        found.append(parent.half(split, 1, periodic))
    return found


def grid_splits(counts: Sequence[int]) -> tuple[Split, ...]:
    """The splits that give a uniform grid, with so many subdomains along each column."""
    splits: list[Split] = []
    for axis, count in enumerate(counts):
        for row in range(len(splits) + 1):
            leaf = row
            for k in range(1, count):
                splits.append(Split(leaf, axis, k / count, _OVERLAP / count))
                leaf = len(splits)
    return tuple(splits)


def owners(splits: Sequence[Split], unit: np.ndarray) -> np.ndarray:
    """For each point of the unit box, the index of the subdomain that holds it, if the overlaps are left out."""
    indices = np.zeros(len(unit), int)
    for upper_half, split in enumerate(splits, start=1):
        indices[(indices == split.leaf) & (unit[:, split.axis] > split.position)] = upper_half
    return indices


def ancestors(splits: Sequence[Split], count: int) -> list[int]:
    """For each subdomain, the index of the one that it lay in after the first `count` splits."""
    found = list(range(count + 1))
    for split in splits[count:]:
        found.append(found[split.leaf])
    return found
