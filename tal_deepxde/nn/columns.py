"""How a column that is divided among subdomains appears among a network's inputs.

The windows of the subdomains are functions of those inputs, and so are the inputs of each subdomain's own network.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..geometry.partition import Face


class Column(Protocol):
    """One column of the domain. Positions along it are those of the unit box."""

    @property
    def rows(self) -> slice:
        """Its inputs v among all."""

    def across(self, face: Face) -> tuple[np.ndarray, np.ndarray]:
        """The a and the c with which aᵀ(v − c) runs from −1 to 1 through the overlap at a face, inwards."""

    def on(self, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
        """The matrix A and the c with which Aᵀ(v − c) has about the usual range between two positions."""


@dataclass(frozen=True)
class ScaledColumn:
    """One input, which runs from −`extent` to `extent`."""

    row: int
    extent: float

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + 1)

    def _at(self, position: float) -> np.ndarray:
        return np.array([[self.extent * (2 * position - 1)]])

    def across(self, face: Face) -> tuple[np.ndarray, np.ndarray]:
        return np.array([[face.inward / (2 * self.extent * face.split.overlap)]]), self._at(face.split.position)

    def on(self, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
        return np.array([[1 / (upper - lower)]]), self._at((lower + upper) / 2)


@dataclass(frozen=True)
class PeriodicColumn:
    """Two inputs, `extent` times the sine and the cosine of an angle. Any function of them is periodic."""

    row: int
    extent: float

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + 2)

    def _direction(self, position: float) -> np.ndarray:
        angle = 2 * math.pi * position
        return np.array([[math.sin(angle)], [math.cos(angle)]])

    def across(self, face: Face) -> tuple[np.ndarray, np.ndarray]:
        """A circle takes two cuts to divide. So it also changes sign at the face's `opposite` position."""
        position = face.split.position
        slope = 2 * math.pi * self.extent * math.sin(math.pi * (face.opposite - position))
        normal = self._direction((position + face.opposite) / 2)
        return face.inward * normal / (slope * face.split.overlap), self.extent * self._direction(position)

    def on(self, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
        """The sine and the cosine of the angle from the middle, magnified."""
        middle = (lower + upper) / 2
        rotation = np.hstack([self._direction(middle + 0.25), self._direction(middle)])
        return rotation / min(math.pi * (upper - lower), 1), self.extent * self._direction(middle)
