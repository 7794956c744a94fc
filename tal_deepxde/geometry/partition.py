"""Overlapping subdomains of the unit box, as the leaves of a k-d tree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import SetupError, require_count

MAX_SUBDOMAINS = 1024
_OVERLAP = 0.35  # how far a subdomain of a grid reaches into its neighbour, as a share of its own side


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
    """

    split: Split
    inward: int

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

    def half(self, split: Split, inward: int) -> "Subdomain":
        """The part above the plane of a split if `inward` is 1, and else the part below it."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        (lower if inward > 0 else upper)[split.axis] = split.position
        new = Face(split, inward)

        def is_out_of_reach(face: Face) -> bool:
            is_behind = face.split.axis == split.axis and face.inward == inward
            return is_behind and inward * (new.outer_edge - face.inner_edge) >= 0

        faces = [face for face in self.faces if not is_out_of_reach(face)]
        return replace(self, lower=lower, upper=upper, faces=(*faces, new))


def leaves(splits: Sequence[Split], columns: int) -> list[Subdomain]:
    """The subdomains that these splits make of the unit box, one after another."""
    require_count("The number of subdomains", len(splits) + 1, most=MAX_SUBDOMAINS)
    found = [Subdomain(np.zeros(columns), np.ones(columns))]
    for split in splits:
        require_count("A split's leaf", split.leaf, 0, len(found) - 1)
        require_count("A split's axis", split.axis, 0, columns - 1)
        parent = found[split.leaf]
        if not (parent.lower[split.axis] < split.position < parent.upper[split.axis] and split.overlap > 0):
            raise SetupError(f"{split} does not divide its leaf. Give a position within it, and an overlap above zero.")
        found[split.leaf] = parent.half(split, -1)
        found.append(parent.half(split, 1))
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
