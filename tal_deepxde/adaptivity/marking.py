"""Marking: which subdomains to split and along which axes, and which of them need lifting."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.partition import Split, Subdomain, leaves, owners

_GAIN = 1.5  # the factor by which a split is expected to lower the error that arises in a subdomain
_MOST_ASPECT = 8.0  # of a subdomain, in the unit box
# A subdomain holds a front if at its steepest slope the solution would change by so many amplitudes across it.
_STEEP = 10.0


@dataclass(frozen=True)
class Indicators:
    """Where the error arises.

    Attributes:
        unit: Points of the unit box, (n, columns).
        shares: The part of the error that arises at each, (n,).
        slopes: The size of the solution's slope there along each column, in amplitudes per unit box, (n, columns).
    """

    unit: np.ndarray
    shares: np.ndarray
    slopes: np.ndarray


def _axis(box: Subdomain, slopes: np.ndarray) -> int:
    """That along which the solution varies most in a box, unless the box is too thin along it."""
    can_halve = box.sides * _MOST_ASPECT > box.sides.max()
    return int(np.argmax(np.where(can_halve, slopes.sum(axis=0) * box.sides, -1)))


def with_further_splits(splits: Sequence[Split], indicators: Indicators, count: int) -> tuple[Split, ...]:
    """Halve the subdomain in which most error arises, `count` times over. A half may be halved in its turn."""
    columns = indicators.unit.shape[1]
    splits = list(splits)
    shares = indicators.shares.copy()
    for _ in range(count):
        indices = owners(splits, indicators.unit)
        leaf = int(np.bincount(indices, shares).argmax())
        here = indices == leaf
        box = leaves(splits, columns)[leaf]
        splits.append(box.halving(leaf, _axis(box, indicators.slopes[here])))
        shares[here] /= _GAIN
    return tuple(splits)


def without_fronts(splits: Sequence[Split], indicators: Indicators) -> tuple[int, ...]:
    """The subdomains that hold no front or layer, not even in their overlaps, and so need no lifting."""
    found = []
    for index, box in enumerate(leaves(splits, indicators.unit.shape[1])):
        changes = indicators.slopes[box.reaches(indicators.unit)] * box.sides
        if changes.max(initial=0) < _STEEP:
            found.append(index)
    return tuple(found)
