"""A prior on initial and boundary values that no condition gives: they bend little, except in a few places.

Without it, each such value is free to follow the noise of the observations that it reaches. The penalty on the second
derivative κ is c·log(1 + |κ|/c), so a real feature or a jump costs little more than a wiggle. It is minimised by
iteratively reweighted least squares.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.pointwise import Linearized
from ..backend.types import Variable
from ..backend.variables import size
from ..geometry.region import Region
from ..jets import JetLayout, layout_for
from ..nn.lifted import LiftedFNN
from ..problem.problem import Problem

_POINTS = 256  # on each face
_FLAT = 3.0  # the second derivative, in amplitudes and the unit box, below which the penalty is quadratic
_FEATURE = 30.0  # c, in the same unit


@dataclass(frozen=True, eq=False)
class Curvature:
    """The operator that gives the outputs' second derivatives along one axis, on one face of the domain.

    Its point data are factors on those, (points, outputs).

    Attributes:
        length: The domain's, along that axis.
        free: Whether each output lacks a condition on that face.
    """

    axis: int
    length: float
    x: np.ndarray
    free: np.ndarray

    @property
    def layout(self) -> JetLayout:
        return layout_for([(self.axis, self.axis)])

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        residuals: np.ndarray = jet[-1] * point_data.T
        return residuals

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable]
    ) -> Linearized:
        residuals = self.values(x, jet, point_data)
        outputs = np.arange(jet.shape[1])
        by_jet = np.zeros((len(outputs), *jet.shape), jet.dtype)
        by_jet[outputs, -1, outputs] = point_data.T
        by_unknown = np.zeros((*residuals.shape, sum(size(unknown) for unknown in unknowns)), jet.dtype)
        return Linearized(residuals, by_jet, by_unknown)

    def factors(self, net: LiftedFNN) -> np.ndarray:
        """The factors with which the sum of squares has the gradient of the penalty's mean, at the present weights."""
        curvature = np.abs(net.raw(self.x, self.layout)[-1].T) * self.length**2
        weights = self.free / (2 * len(curvature) * (curvature + _FLAT) * (1 + curvature / _FEATURE))
        factors: np.ndarray = (np.sqrt(weights) * self.length**2).astype(net.dtype)
        return factors


def curvatures(problem: Problem) -> Iterator[Curvature]:
    """The terms of the prior: one for each face on which an output is free, and each axis along that face."""
    domain = problem.domain
    if not domain.supports_moving_mesh:  # The prior was set on intervals and rectangles in time, which have such faces.
        return
    rng = np.random.default_rng(0)
    faces = [(domain.require_time(), 0), *((axis, side) for axis in domain.space for side in (0, 1))]
    for axis, side in faces:
        given = {
            condition.component
            for condition in problem.conditions
            if any(region.axis == axis and region.side == side for region in condition.regions)
        }
        free = np.array([j not in given and axis not in problem.periodic for j in range(problem.outputs)])
        x = domain.from_unit(Region(domain, axis, side).unit(rng, _POINTS, "lattice")).astype(problem.dtype)
        for along in range(domain.columns):
            if along != axis and free.any():
                yield Curvature(along, float(domain.size[along]), x, free)
