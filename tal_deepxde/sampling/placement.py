"""Where the points of one term of the loss lie: inside the domain, on regions of it, or at fixed places."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from ..geometry.domain import Domain
from ..geometry.region import Region
from .point_generator import PointGenerator, count_on
from .pulses import count_round, with_points_round
from .sampler import time_shares
from .settings import Sampling

# Moves points off those that the user has excluded. It keeps the coordinate along the given axis, if there is one.
Avoidance = Callable[[np.ndarray, int | None], np.ndarray]

EARLY_POWER = 2.0  # with which the second set of a condition's fixed points is crowded at early times
_UNUSED = 1e-12  # the weight of that set, unless the run asks for early times


@dataclass(frozen=True, eq=False)
class CollocationPoints:
    """The points of one term in one batch.

    Attributes:
        x: The points, (count, columns).
        weights: The weight of each point's squared residual, up to a common factor.
        volumes: Each point's share of the domain in an integral, where that is not its weight.
        regions: If they were drawn on regions, each region with its rows of `x`.
    """

    x: np.ndarray
    weights: np.ndarray
    volumes: np.ndarray | None = None
    regions: tuple[tuple[Region, slice], ...] = ()


class Placement(Protocol):
    """The rule by which a term gets its points."""

    def count(self, sampling: Sampling) -> int:
        """The number of points in each batch."""

    def draw(self, generator: PointGenerator) -> CollocationPoints:
        """The points of one batch."""


@dataclass(frozen=True, eq=False)
class InDomain:
    """Fresh points all over the domain and round its narrow sources, followed by the user's `anchors`."""

    domain: Domain
    dtype: str
    anchors: np.ndarray | None
    avoid: Avoidance

    def count(self, sampling: Sampling) -> int:
        anchors = 0 if self.anchors is None else len(self.anchors)
        return sampling.interior + count_round(self.domain, sampling.pulses) + anchors

    def draw(self, generator: PointGenerator) -> CollocationPoints:
        pulses = generator.sampling.pulses
        unit, weights, volumes = with_points_round(pulses, self.domain, generator.rng, *generator.interior())
        x = self.domain.from_unit(unit)
        if self.anchors is not None:
            # An anchor weighs as much as the point nearest to it, and adds nothing to integrals.
            _, nearest = KDTree(unit).query(self.domain.to_unit(self.anchors))
            x = np.vstack([x, self.anchors])
            weights = np.concatenate([weights, weights[nearest]])
            volumes = np.concatenate([volumes, np.zeros(len(self.anchors))])
        return CollocationPoints(self.avoid(x.astype(self.dtype), None), weights, volumes)

    def with_few_anchors(self, most: int) -> "InDomain":
        """The same, with every so-manyth anchor, and no more than `most` of them."""
        if self.anchors is None:
            return self
        return replace(self, anchors=self.anchors[:: len(self.anchors) // (most + 1) + 1])


@dataclass(frozen=True, eq=False)
class OnRegions:
    """Fresh points on each of some regions."""

    regions: Sequence[Region]
    dtype: str
    avoid: Avoidance

    def count(self, sampling: Sampling) -> int:
        return sum(count_on(region, sampling) for region in self.regions)

    def draw(self, generator: PointGenerator) -> CollocationPoints:
        points = []
        weights = []
        rows = []
        start = 0
        for region in self.regions:
            count = count_on(region, generator.sampling)
            if not count:
                continue
            x, region_weights = generator.on(region)
            if region.pool is None:  # A pool holds no excluded points.
                x = self.avoid(x, region.axis)
            points.append(x)
            weights.append(region_weights)
            rows.append((region, slice(start, start + count)))
            start += count
        return CollocationPoints(np.vstack(points).astype(self.dtype), np.concatenate(weights), regions=tuple(rows))


@dataclass(frozen=True, eq=False)
class OnRegionsForSlopes(OnRegions):
    """As `OnRegions`, for a condition on a derivative. Points beside a layer weigh less."""

    def draw(self, generator: PointGenerator) -> CollocationPoints:
        points = super().draw(generator)
        return replace(points, weights=points.weights * generator.slope_weights(self.regions, points.x))


@dataclass(frozen=True, eq=False)
class OnOppositeSides(OnRegions):
    """Pairs of points for a periodic condition: first those on the lower side along `axis`, then their partners."""

    domain: Domain
    axis: int

    def count(self, sampling: Sampling) -> int:
        return 2 * super().count(sampling)

    def draw(self, generator: PointGenerator) -> CollocationPoints:
        x = np.tile(super().draw(generator).x, (2, 1))
        x[:, self.axis] = np.repeat([self.domain.lower[self.axis], self.domain.upper[self.axis]], len(x) // 2)
        return CollocationPoints(x, np.ones(len(x)))


@dataclass(frozen=True, eq=False)
class AtGivenPoints:
    """The same points with the same weights in every batch, as observations have them."""

    x: np.ndarray
    weights: np.ndarray

    def count(self, sampling: Sampling) -> int:
        return len(self.x)

    def draw(self, generator: PointGenerator) -> CollocationPoints:
        return CollocationPoints(self.x, self.weights)


@dataclass(frozen=True, eq=False)
class AtFixedPoints:
    """Dense points that never move, for a condition whose traced function holds them. Only their weights adapt.

    Attributes:
        even_count: How many of the points are spread evenly. Any after those are crowded at early times.
        slope_regions: Where points beside a layer weigh less, if the condition is on a derivative alone.
        subsampled_regions: Where a step may take only some of the points, if it is a boundary condition.
    """

    domain: Domain
    x: np.ndarray
    even_count: int
    slope_regions: Sequence[Region] | None
    subsampled_regions: Sequence[Region] | None

    def count(self, sampling: Sampling) -> int:
        return len(self.x)

    def draw(self, generator: PointGenerator) -> CollocationPoints:
        weights = np.where(np.arange(len(self.x)) < self.even_count, 1.0, _UNUSED)
        if generator.sampling.early_sides > 1 and self.even_count < len(self.x):
            early = self.domain.to_unit(self.x[self.even_count :]).clip(0)
            weights[self.even_count :] = EARLY_POWER * time_shares(early, self.domain, EARLY_POWER)
        if self.slope_regions is not None:
            weights *= generator.slope_weights(self.slope_regions, self.x)
        if self.subsampled_regions is not None:
            weights *= generator.subsample_weights(self.subsampled_regions, self.x)
        return CollocationPoints(self.x, weights)
