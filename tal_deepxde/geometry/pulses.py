"""Where a source is confined to a part of the domain that is far thinner than the spacing of training's points."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Pulse(NamedTuple):
    """A box that holds a narrow source, in the user's coordinates: a spot, a layer, or a short span of time.

    Attributes:
        centre: One number for each column.
        widths: The same. A zero means that the box extends along that column without end.
        order: That of the equation's highest derivative across the box.
    """

    centre: tuple[float, ...]
    widths: tuple[float, ...]
    order: int

    @classmethod
    def of(cls, centre: Iterable[float], widths: Iterable[float], order: int) -> "Pulse":
        """One that is made of plain numbers in tuples, so that it can be compared and stored."""
        return cls(tuple(map(float, centre)), tuple(map(float, widths)), int(order))

    @property
    def thin_axes(self) -> list[int]:
        """The columns across which it is thin."""
        return list(np.flatnonzero(self.widths).tolist())
