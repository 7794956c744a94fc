"""A prior on initial and boundary values that no condition gives: they bend little, except in a few places.

Without it, each such value is free to follow the noise of the readings that it reaches. The penalty on the curvature
κ is c·log(1 + |κ|/c), so a real feature or a jump costs little more than a wiggle. It is minimised as a square
whose weight is renewed now and then.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend.pointwise import Linearized
from ..backend.variables import size
from ..geometry.region import Region
from ..jets import JetLayout, layout_for
from ..nn.lifted import LiftedFNN
from ..problem.problem import Problem

_POINTS = 256
_FLAT, _FEATURE = 3.0, 30.0  # curvatures, in amplitudes and the unit box. The second is c.


@dataclass(frozen=True, eq=False)
class Curvature:
    """Along one axis at the points x of a face of the box, for the `free` outputs. Its point data are factors on it."""

    axis: int
    length: float
    x: np.ndarray
    free: np.ndarray

    @property
    def layout(self) -> JetLayout:
        return layout_for([(self.axis, self.axis)])

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return jet[-1] * point_data.T

    def linearized(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any]) -> Linearized:
        errors, outputs = self.values(x, jet, point_data), np.arange(jet.shape[1])
        by_jet = np.zeros((len(outputs), *jet.shape), jet.dtype)
        by_jet[outputs, -1, outputs] = point_data.T
        return Linearized(errors, by_jet, np.zeros((*errors.shape, sum(map(size, unknowns))), jet.dtype))

    def factors(self, net: LiftedFNN) -> np.ndarray:
        """(points, outputs). With them, the sum of squares has the gradient of the penalty's mean."""
        bend = np.abs(net.raw(self.x, self.layout)[-1].T) * self.length**2
        weight = self.free / (2 * len(bend) * (bend + _FLAT) * (1 + bend / _FEATURE))
        return (np.sqrt(weight) * self.length**2).astype(net.dtype)


def curvatures(problem: Problem) -> Iterator[Curvature]:
    domain, rng = problem.domain, np.random.default_rng(0)
    if not domain.supports_moving_mesh:
        return
    for axis, side in [(domain.require_time(), 0), *((axis, side) for axis in domain.space for side in (0, 1))]:
        given = {c.component for c in problem.conditions if any((r.axis, r.side) == (axis, side) for r in c.regions)}
        free = np.array([j not in given and axis not in problem.periodic for j in range(problem.outputs)])
        x = domain.from_unit(Region(domain, axis, side).unit(rng, _POINTS, "lattice")).astype(problem.dtype)
        for along in range(domain.columns):
            if along != axis and free.any():
                yield Curvature(along, float(domain.size[along]), x, free)
