"""The checks that stand between an estimate and "trusted", and the uncertainty that they leave.

1. The error is found on ever finer meshes and time steps, until it no longer changes by enough to matter.
2. A second Newton step must change it little.
3. It must meet the linearised equation and all its conditions. What is left over on every mesh is a contradiction.
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from .slabs import SlabEstimate, ranges_of

# An estimate has settled if it has changed by less than the first share of itself; or by less than the second, and is
# clearly on one side of the tolerance; or if it is below the third share of the tolerance, change and all.
_SETTLED = 0.15
_ROUGHLY_SETTLED = 0.5
_NEGLIGIBLE = 0.01
_CLEARLY_WITHIN = 0.7  # of the tolerance
_FAR_OFF = 3.0  # If the second Newton step too is so many tolerances large, no finer mesh makes the estimate good.
_UNSETTLED_FACTOR = 3.0  # on the last change of an estimate that has not even roughly settled
_NEWTON_FACTOR = 2.0  # on the second Newton step. It bounds the sum of all later ones, if each is half the last.
_PERSISTS = 0.7  # A leftover persists if a finer mesh keeps this share of it.
_BESIDE_THE_ERROR = 0.05  # It matters only if it is also this share of the error.


class Demand(NamedTuple):
    """What is asked of an estimate.

    Attributes:
        tolerance: The error that matters. An estimate near it is refined further than one that is far from it.
        refinements: The least number of finer meshes to try, if there are so many.
    """

    tolerance: float
    refinements: int = 1


class Discretization(Protocol):
    """A way to solve the error equation, on one mesh."""

    def solve(self, before: SlabEstimate | None) -> SlabEstimate:
        """The error on this mesh, given that of the time slab before."""

    def finer(self, found: SlabEstimate) -> "Discretization | None":
        """A copy with a finer mesh and shorter steps, given what this one has found. None if this is the finest."""

    def change(self, coarse: SlabEstimate, fine: SlabEstimate) -> np.ndarray:
        """For each output, by how much two estimates differ."""


def _has_settled(error: float, change: float, tolerance: float) -> bool:
    is_clear = error + change <= _CLEARLY_WITHIN * tolerance or error - change > tolerance
    share = _ROUGHLY_SETTLED if is_clear else _SETTLED
    return change <= share * error or error + change <= _NEGLIGIBLE * tolerance


def _persistent_leftovers(coarse: SlabEstimate, fine: SlabEstimate, least: float) -> dict[str, float]:
    """The leftovers of all terms that have a share in one that is above `least`, and does not shrink with the mesh."""
    largest = max(fine.leftovers.values(), default=0.0)
    if not largest > max(least, _PERSISTS * max(coarse.leftovers.values(), default=0.0)):
        return {}
    return {name: left for name, left in fine.leftovers.items() if left > 1e-3 * largest}


def checked(discretization: Discretization, before: SlabEstimate | None, demand: Demand) -> SlabEstimate:
    """The estimate on the first mesh on which it has settled, or else on the finest, with its uncertainty."""
    tolerance = demand.tolerance
    refinements = 0
    coarse = fine = discretization.solve(before)
    change = 0 * fine.error
    ranges = ranges_of([fine] if before is None else [before, fine])
    while (finer := discretization.finer(fine)) is not None:
        discretization = finer
        coarse = fine
        fine = discretization.solve(before)
        change = discretization.change(coarse, fine)
        ranges = ranges_of([fine] if before is None else [before, fine])
        refinements += 1
        settled = _has_settled(np.max(fine.error / ranges), np.max(change / ranges), tolerance)
        is_far_off = np.max(np.minimum(fine.error, 2 * fine.nonlinearity) / ranges) > _FAR_OFF * tolerance
        if is_far_off or (settled and refinements >= demand.refinements):
            break

    error = np.max(fine.error / ranges)
    holds_on_the_mesh = np.max(change / ranges) <= _ROUGHLY_SETTLED * error
    if not holds_on_the_mesh:
        change = _UNSETTLED_FACTOR * change
    uncertainty = np.maximum(change, fine.uncertainty) + _NEWTON_FACTOR * fine.nonlinearity
    left_over = _persistent_leftovers(coarse, fine, max(tolerance, _BESIDE_THE_ERROR * error))
    uncertainty += max(left_over.values(), default=0.0) * ranges
    # Far from a solution, a linearisation may have none although the problem has.
    is_nearly_linear = np.max(fine.nonlinearity / ranges) <= _SETTLED * error
    if before is not None:  # What it inherits is as uncertain as it was.
        inherited = np.minimum(fine.caused_by("earlier").max(axis=0) / (before.error + 1e-300), 1)
        uncertainty = np.maximum(uncertainty, inherited * before.uncertainty)
    return replace(
        fine,
        signed=(*fine.signed, *coarse.signed),
        uncertainty=uncertainty,
        settled=bool(holds_on_the_mesh and np.max(fine.nonlinearity / ranges) <= _ROUGHLY_SETTLED * error),
        contradictions=tuple(left_over) if is_nearly_linear else (),
    )
