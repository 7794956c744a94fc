"""Conditions that are measurements, and so have noise: `PointSetBC` and `PointSetOperatorBC`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ..backend import ops
from ..errors import SetupError
from ..sampling.placement import AtGivenPoints
from .conditions import Condition, DirichletTerm, OperatorTerm
from .point_sets import check_point_set, first_copies

_NEIGHBOURS = 4  # with which each observation is compared


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations(Condition):
    """A set of observations: one measured value at each of some points.

    Attributes:
        given_noise: Their standard deviation, if the user has stated it.
    """

    given_noise: float | None = None

    @classmethod
    def of(cls, condition: Condition) -> Self:
        term = super().of(condition)
        check_point_set(term.name, term.points, term.values, term.domain)
        return term

    @cached_property
    def points(self) -> np.ndarray:
        """The points, (observations, columns)."""
        return np.asarray(self.source.points)

    @cached_property
    def values(self) -> np.ndarray:
        """The measured values, (observations,)."""
        values = np.ravel(ops.to_numpy(self.source.values))
        if values.size not in (1, len(self.points)):
            raise SetupError(
                f"{self.name} has {values.size} values for {len(self.points)} points. Give one for each point."
            )
        return np.broadcast_to(values, len(self.points))

    @cached_property
    def originals(self) -> np.ndarray:
        """For each row, the index of the first row with the same point and value."""
        return first_copies(np.column_stack([self.points, self.values]))

    @cached_property
    def shares(self) -> np.ndarray:
        """Each row's weight before any is found to be an outlier. Copies share one weight, so they count once."""
        shares: np.ndarray = 1 / np.bincount(self.originals)[self.originals]
        return shares

    @property
    def placement(self) -> AtGivenPoints:
        return AtGivenPoints(self.points.astype(self.dtype), self.shares)

    @property
    def plausible(self) -> np.ndarray:
        """The values, with the few that lie far from the rest clipped."""
        low, high = np.quantile(self.values, [0.03, 0.97])
        if not high > low:
            return self.values
        clipped: np.ndarray = np.clip(self.values, 2 * low - high, 2 * high - low)
        return clipped

    def amplitude(self, of_outputs: np.ndarray) -> float:
        """About half the range of the measured quantity, given the amplitudes of the outputs."""
        return float(np.ptp(self.plausible) / 2)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The rows nearest to each in the unit box, (rows, neighbours). Neither it nor any copy is among them."""
        distinct, position = np.unique(self.originals, return_inverse=True)
        unit = self.domain.to_unit(self.points[distinct])
        count = min(_NEIGHBOURS, len(distinct) - 1)
        _, nearest = KDTree(unit).query(unit, np.arange(count + 1) + 1)
        # Where two observations share a point, a row's own index need not come first. This sorts it to the end.
        itself_last = np.argsort(nearest == np.arange(len(unit))[:, None], axis=1, kind="stable")
        others = np.take_along_axis(nearest, itself_last[:, :count], axis=1)
        neighbours: np.ndarray = distinct[others][position]
        return neighbours


@dataclass(frozen=True, eq=False, kw_only=True)
class PointObservations(Observations, DirichletTerm):
    """Observations of one output, from a `PointSetBC`."""

    def targets(self, x: np.ndarray) -> np.ndarray:
        return self.values

    def amplitude(self, of_outputs: np.ndarray) -> float:
        return float(of_outputs[self.component])


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorObservations(Observations, OperatorTerm):
    """Observations of a function of the outputs and their derivatives, from a `PointSetOperatorBC`."""

    @property
    def placement(self) -> AtGivenPoints:
        return AtGivenPoints(self.fixed, self.shares)


class ObservationWeights(dict[Observations, np.ndarray]):
    """The present weight of each observation, by its set. An outlier's weight falls while a fit is trained.

    All training runs of one solve share one of these. A set that it does not hold has its first weights.
    """

    def __missing__(self, observations: Observations) -> np.ndarray:
        return observations.shares
