"""Conditions that are measurements, and so have noise."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..backend import ops
from ..errors import SetupError
from ..sampling.draw import PointGenerator
from ..sampling.settings import Sampling
from .conditions import Condition, DirichletTerm, OperatorTerm
from .point_sets import check_point_set, first_copies
from .terms import EXACT, Smoothing

_NEIGHBOURS = 4


class Observations(Condition):
    """One value at each of some places."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.places, values = np.asarray(self.source.points), np.ravel(ops.to_numpy(self.source.values))
        if values.size not in (1, len(self.places)):
            raise SetupError(
                f"{self.name} has {values.size} values for {len(self.places)} points. Give one for each point."
            )
        self.values = np.broadcast_to(values, len(self.places))
        check_point_set(self.name, self.places, self.values, self.domain)
        self.given_noise: float | None = None  # the readings' standard deviation, if the user has stated it
        self.originals = first_copies(np.column_stack([self.places, self.values]))  # each row's first equal
        # Copies of a row share its weight, so that they count once. A wild reading is later trusted less.
        self.trust = self.shares = 1 / np.bincount(self.originals)[self.originals]

    def size(self, sampling: Sampling) -> int:
        return len(self.places)

    @property
    def plausible(self) -> np.ndarray:
        """The values, with the few that lie far from the rest drawn in."""
        low, high = np.quantile(self.values, [0.03, 0.97])
        return np.clip(self.values, 2 * low - high, 2 * high - low) if high > low else self.values

    def amplitude(self, of_outputs: np.ndarray) -> float:
        """About half the range of what is read."""
        return float(np.ptp(self.plausible) / 2)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The rows nearest to each, (rows, neighbours). Neither it nor any copy is among them."""
        rows, own = np.unique(self.originals, return_inverse=True)
        unit, count = self.domain.to_unit(self.places[rows]), min(_NEIGHBOURS, len(rows) - 1)
        nearest = KDTree(unit).query(unit, np.arange(count + 1) + 1)[1]
        # With readings at the same place, its own index need not come first.
        order = np.argsort(nearest == np.arange(len(unit))[:, None], axis=1, kind="stable")
        return rows[np.take_along_axis(nearest, order[:, :count], axis=1)][own]


class PointObservations(Observations, DirichletTerm):
    """`PointSetBC`."""

    def points(self, draw: PointGenerator) -> tuple[np.ndarray, np.ndarray]:
        return self.places.astype(self.dtype), self.trust

    def targets(self, x: np.ndarray) -> np.ndarray:
        return self.values

    def amplitude(self, of_outputs: np.ndarray) -> float:
        return float(of_outputs[self.component])


class OperatorObservations(Observations, OperatorTerm):
    """`PointSetOperatorBC`."""

    def draw(self, draw: PointGenerator, smoothing: Smoothing = EXACT) -> tuple[np.ndarray, np.ndarray]:
        return self.fixed, self.point_data(self.fixed, self.trust)
