"""A partition of unity by Shepard's method: ψₖ = wₖ/Σⱼwⱼ, for a smooth bump wₖ round each of some boxes.

Each bump reaches beyond its box by a share of that box's own sides, whatever its neighbours' sizes are.
"""

from collections.abc import Collection, Sequence
from functools import reduce
from operator import mul

import numpy as np

from ..backend import ops
from ..backend.types import ArrayOrTensor
from ..geometry.partition import Subdomain
from ..jets import Jet, JetLayout, compose, layout_for, order, total
from .partitioned import SATURATED, ramp

_OVERLAP = 0.3  # of a box's side, beyond each face
_UNBOUNDED = 1e6  # stands for the place of a face on the domain's boundary, where a bump does not fall


def reciprocal(layout: JetLayout, jet: Jet) -> Jet:
    """The jet of 1/a."""
    slopes = [1 / jet[0]]
    for k in range(1, order(layout) + 1):
        slopes.append(-k * slopes[-1] * slopes[0])
    return compose(layout, slopes, jet)


class Bumps:
    """The bumps of boxes that tile the unit box. All its arrays are (columns, boxes).

    Args:
        periodic: The axes along which a bump goes round. There must be at least two boxes along each.
        sizes: The length of each column in the domain's units, by which derivatives are taken.

    Attributes:
        middles: Those of the boxes with their overlaps.
        radii: Half of their sides.
    """

    def __init__(self, boxes: Sequence[Subdomain], periodic: Collection[int], sizes: np.ndarray) -> None:
        self.sizes = sizes
        self._goes_round = np.isin(np.arange(len(sizes)), list(periodic))[:, None]
        lower = np.transpose([box.lower for box in boxes])
        upper = np.transpose([box.upper for box in boxes])
        self._overlaps = _OVERLAP * (upper - lower)
        falls_below = self._goes_round | (lower > 0)
        falls_above = self._goes_round | (upper < 1)
        lowest = lower - falls_below * self._overlaps
        highest = upper + falls_above * self._overlaps
        self.middles = (lowest + highest) / 2
        self.radii = (highest - lowest) / 2
        self._lower_faces = np.where(falls_below, lower - self.middles, -_UNBOUNDED)
        self._upper_faces = np.where(falls_above, upper - self.middles, _UNBOUNDED)

    def offsets(self, unit: ArrayOrTensor, boxes: np.ndarray) -> ArrayOrTensor:
        """From the middles of boxes (n,) or (1,) to points (columns, n), the shorter way round a periodic axis."""
        offsets = unit - ops.constant(unit, self.middles[:, boxes])
        return offsets - ops.constant(unit, self._goes_round) * ops.library(unit).floor(offsets + 0.5)

    def reached(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All pairs of a box and a point (columns, n) at which its bump is not zero, as indices in the boxes' order."""
        is_missed = np.zeros((self.middles.shape[1], unit.shape[1]), bool)
        for axis, positions in enumerate(unit):
            # Many boxes share their extent along an axis. A point that is not finite stays, and gives NaN.
            margin = SATURATED * self._overlaps[axis]
            extents = [self.middles[axis], self._lower_faces[axis] - margin, self._upper_faces[axis] + margin]
            (middles, lowest, highest), extent_of_box = np.unique(extents, axis=1, return_inverse=True)
            offsets = positions - middles[:, None]
            if self._goes_round[axis]:
                offsets -= np.floor(offsets + 0.5)
            is_missed |= ((offsets <= lowest[:, None]) | (offsets >= highest[:, None]))[extent_of_box.ravel()]
        boxes, points = np.nonzero(~is_missed)
        return boxes, points

    def overlapping(self) -> np.ndarray:
        """Whether the bumps of each two boxes overlap, (boxes, boxes)."""
        distances = np.abs(self.middles[:, :, None] - self.middles[:, None])
        distances = np.where(self._goes_round[..., None], np.minimum(distances, 1 - distances), distances)
        return np.asarray(np.all(distances < self.radii[:, :, None] + self.radii[:, None], axis=0))

    def _along(self, axis: int, offsets: ArrayOrTensor, boxes: np.ndarray, highest_order: int) -> Jet:
        """A bump's factor for one axis, and then its derivatives. The two ramps of a box do not meet."""
        own = offsets[axis : axis + 1]
        overlaps = ops.constant(own, self._overlaps[axis, boxes])
        from_below = (own - ops.constant(own, self._lower_faces[axis, boxes])) / overlaps
        from_above = (ops.constant(own, self._upper_faces[axis, boxes]) - own) / overlaps
        library = ops.library(own)
        is_nearer_below = from_below < from_above
        inward = library.where(is_nearer_below, from_below, from_above)
        zero = library.zeros_like(own)
        slope = library.where(is_nearer_below, zero + 1, zero - 1) / (overlaps * float(self.sizes[axis]))
        return ramp(layout_for([(0,) * highest_order]), [inward, slope, *[zero] * highest_order][: highest_order + 1])

    def jet(self, layout: JetLayout, offsets: ArrayOrTensor, boxes: np.ndarray) -> Jet:
        """The jet of w at these `offsets`, with entries (1, n)."""
        factors = []
        for axis in range(len(self.sizes)):
            highest_order = max(term.count(axis) for operator in layout for term in operator)
            factors.append(self._along(axis, offsets, boxes, highest_order))

        def derivative(term: tuple[int, ...]) -> ArrayOrTensor:
            return reduce(mul, [factor[term.count(axis)] for axis, factor in enumerate(factors)])

        return [total(derivative(term) for term in operator) for operator in layout]
