"""The interface between `tal.plot` and the groups of panels that make up its figure."""

from abc import ABC, abstractmethod

import numpy as np


class PanelGroup(ABC):
    """Some panels of the figure that belong together, and the room that they need.

    The figure's panels form a table. It has a column for each output; then a spare column, if any group needs one; and
    a last column that is not tied to an output. The first two rows show the solution and its training. A fit's row
    comes next, and a family's row last.
    """

    @property
    def rows(self) -> int:
        """The number of rows that this group adds to the table."""
        return 0

    @property
    def needs_spare_column(self) -> bool:
        return False

    @abstractmethod
    def draw(self, table: np.ndarray) -> None:
        """Draw into this group's panels, given all of the figure's panels as an array (rows, columns)."""
