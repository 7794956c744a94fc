"""What Gauss-Newton asks of a least-squares problem."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .blocks import Rows


class Residuals(Protocol):
    """A loss that is a sum of squares."""

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """Return the vector r(θ), whose squares sum to the loss."""


class GroupedResiduals(Residuals, Protocol):
    """Residuals that each depend mostly on one group of the parameters."""

    @property
    def owners(self) -> np.ndarray:
        """That group for each residual, or −1 for one that has none."""


class LeastSquares(Residuals, Protocol):
    """A loss that is a sum of squares, with the Jacobian of its residuals."""

    def blocks(self, theta: np.ndarray) -> Iterator[Rows]:
        """Yield consecutive rows of J(θ), each block with the same rows of r(θ)."""


class Grouping(NamedTuple):
    """The groups of the parameters, of which the Jacobian's rows may meet only a few.

    Attributes:
        widths: The number of parameters in each. Any unknown coefficients are in the last.
        linear: The indices of some on which the solution depends linearly, and which may so take longer steps.
    """

    widths: list[int]
    linear: np.ndarray = np.zeros(0, int)


def sum_of_squares(residuals: np.ndarray) -> float:
    """The loss, summed in float64."""
    return float(np.square(residuals, dtype=float).sum())
