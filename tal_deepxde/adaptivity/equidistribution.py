"""The subdomains and the slab's length with which random features should leave a given error.

The error that a slab adds is divided among its subdomains, and in each among the columns. The part along time sets the
length. The rest is brought down by halving the subdomains with the largest parts, as in adaptive finite elements.
"""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..estimation.slabs import Origins
from ..geometry.partition import Split, leaves

_GAIN = 5.0  # the factor by which halving a subdomain is expected to lower its error
_CURVATURE_GAIN = 16.0  # and that on its squared curvature along the same axis
_MOST_GROWTH = 0.8  # the share by which the number of subdomains may grow at once
_MERGING_MARGIN = 3000.0  # Two halves are merged if so many times their error is below a subdomain's even share.
_ORDER_IN_TIME = 6
_LENGTH_FACTORS = 0.4, 1.5  # their range
# The factor on the curvature in time, by the number of columns. The two were set on Kuramoto and Sivashinsky's
# equation, and on Gray and Scott's.
_TIME_BIAS = {2: 6.0, 3: 3.0}
_IF_NONLINEAR = 0.65  # the least share of the error that is put down to the length, if Newton's method is slow
_IN_TIME = 0.4  # the share of the error that is left to the slab's length


class Resolution(NamedTuple):
    """Subdomains, and a factor on the length of the slab."""

    splits: tuple[Split, ...]
    length_factor: float


def _with_halves(
    splits: Sequence[Split], errors: np.ndarray, directions: np.ndarray, target: float, most: int
) -> tuple[Split, ...]:
    """Halve the subdomain with the largest error until their sum should be at the target, but at most so often.

    Args:
        directions: For each subdomain, its error's squared curvature along each axis that may be halved.
    """
    splits = list(splits)
    boxes = leaves(splits, directions.shape[1])
    curvatures = list(directions)
    heap = [(-error, leaf) for leaf, error in enumerate(errors.tolist())]
    heapq.heapify(heap)
    total = errors.sum()
    for _ in range(most):
        if total <= target:
            break
        negated, leaf = heapq.heappop(heap)
        axis = int(curvatures[leaf].argmax())
        split = boxes[leaf].halving(leaf, axis)
        splits.append(split)
        boxes.append(boxes[leaf].half(split, 1, ()))
        boxes[leaf] = boxes[leaf].half(split, -1, ())
        curvatures[leaf] = curvatures[leaf] / np.where(np.arange(directions.shape[1]) == axis, _CURVATURE_GAIN, 1)
        curvatures.append(curvatures[leaf])
        for half in (leaf, len(boxes) - 1):
            heapq.heappush(heap, (negated / _GAIN / 2, half))
        total += negated * (1 - 1 / _GAIN)
    return tuple(splits)


def _merged(splits: Sequence[Split], errors: np.ndarray, least: float, kept: int) -> tuple[Split, ...]:
    """Undo each split, after the first `kept`, whose two halves are whole and together have an error below the least.

    The upper half of the split with the index k has the index k + 1. `errors` may end before the last subdomains.
    """
    left = list(splits)
    split_again: set[int] = set()
    for index in reversed(range(len(splits))):
        halves = [splits[index].leaf, index + 1]
        if kept <= index < len(errors) - 1 and split_again.isdisjoint(halves) and errors[halves].sum() < least:
            del left[index]
            left = [split._replace(leaf=split.leaf - (split.leaf > index + 1)) for split in left]
        split_again.add(splits[index].leaf)
    return tuple(left)


def _shares_along_time(origins: Origins) -> np.ndarray:
    """For each subdomain, the share of its error that is put down to the slab's length."""
    sizes = np.sqrt(origins.directions)
    sizes[:, -1] *= _TIME_BIAS[sizes.shape[1]]
    shares: np.ndarray = sizes[:, -1] / sizes.sum(axis=1)
    return shares if origins.is_nearly_linear else np.maximum(shares, _IF_NONLINEAR)


def _length_factor(in_time: float, whole: float) -> float:
    """The factor for a slab's length, from its error along time and its whole error, both over the target."""
    for_the_target = (_IN_TIME / in_time) ** (1 / _ORDER_IN_TIME)
    for_balance = min(_IN_TIME * whole / in_time, 1.0)  # It gets no shorter while space causes the most.
    return float(np.clip(max(for_the_target, for_balance), *_LENGTH_FACTORS))


def equidistributed(
    splits: Sequence[Split], origins: Origins, ratio: float, in_slabs: bool, kept: int, most: int
) -> Resolution:
    """The resolution that should bring the error to its target.

    Args:
        ratio: The error over that target.
        in_slabs: Whether the last column is time, and is resolved by the slab's length and not by subdomains.
        kept: The number of first splits that are never undone.
        most: The most subdomains that may be added.
    """
    errors = ratio * origins.shares
    directions = origins.directions
    target = 1.0
    length_factor = 1.0
    if in_slabs:
        along_time = _shares_along_time(origins)
        length_factor = _length_factor(errors @ along_time + 1e-300, errors.sum())
        errors = errors * (1 - along_time)
        directions = directions[:, :-1]
        target = 1 - _IN_TIME
    growth = _MOST_GROWTH * min(length_factor, 1) ** 2  # A shorter slab may be all that is needed.
    most = min(most, max(round(growth * len(errors)), 3))
    finer = _with_halves(splits, errors, directions, target, most)
    return Resolution(_merged(finer, errors, target / len(errors) / _MERGING_MARGIN, kept), length_factor)
