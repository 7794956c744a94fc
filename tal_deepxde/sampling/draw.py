"""The points of one batch, with their weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..geometry.domain import Domain
from ..geometry.region import SMALL_SHARE, Region
from .emphasis import density
from .sampler import Placed, Sampler, durations, stratified
from .settings import Sampling

_CANDIDATES = 4  # for each point of a family
_POINTS_OF_A_SLOT = 8  # in a region with a small share
_SINGLE_POINTS = 512  # of the user's own, all of which enter each step. More than that take turns.


def count_on(region: Region, sampling: Sampling) -> int:
    whole = sampling.initial if region.initial else sampling.boundary
    if region.scattered and region.pool is not None:
        return max(whole, min(len(region.pool), _SINGLE_POINTS))
    count = min(whole, _POINTS_OF_A_SLOT) if region.share <= SMALL_SHARE else math.ceil(region.share * whole)
    return min(count, len(region.pool)) if region.on_traced_boundary and region.pool is not None else count


@dataclass(frozen=True)
class PointGenerator:
    """The terms ask this for their points. It works with any sampler."""

    rng: np.random.Generator
    sampling: Sampling
    sampler: Sampler

    @classmethod
    def uniform(cls, domain: Domain, sampling: Sampling, seed: Any = 0) -> "PointGenerator":
        return cls(np.random.default_rng(seed), sampling, Sampler(domain))

    def _chosen(self, place: Callable[[int], Placed], count: int, unit_of: Callable[..., Any] = np.asarray) -> Placed:
        """So many of what `place` gives. In a family they are chosen from more, by their members' emphasis."""
        if not self.sampler.domain.parameters:
            return place(count)
        found, cell = place(_CANDIDATES * count)
        kept = stratified(self.rng, density(self.sampling.emphasis, self.sampler.domain, unit_of(found)), count)
        return found[kept], cell[kept]

    def interior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points of the unit box, the weights of their squared residuals, and their shares of the volume."""
        sampling = self.sampling
        unit, cell = self._chosen(partial(self.sampler.interior, self.rng, sampling), sampling.interior)
        # Where early times are crowded, they also count for more: half-way between each time alike and each point.
        duration = durations(unit, self.sampler.domain, sampling.early)
        weight = cell**sampling.power * np.sqrt(duration)
        if sampling.largest_cell < 1:
            weight *= np.minimum(np.quantile(cell, sampling.largest_cell) / cell, 1) ** (sampling.power - 1)
        return unit, weight, cell * duration / (cell @ duration)

    def on(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """Points of the domain, and their weights with a mean of one."""
        count = count_on(region, self.sampling)
        if region.scattered and region.pool is not None:  # Each in turn, so that none is left out.
            rows = (self.rng.integers(len(region.pool)) + np.arange(count)) % len(region.pool)
            return region.pool[rows], np.ones(count)
        if (pool := region.pool) is not None:
            among = partial(self.sampler.among, region, self.rng)
            rows, cell = self._chosen(among, count, lambda rows: region.domain.to_unit(pool[rows]))
            return pool[rows], cell / cell.mean()
        unit, cell = self._chosen(partial(self.sampler.on, region, self.rng, self.sampling), count)
        return region.domain.from_unit(unit), cell / cell.mean()

    def slope_weights(self, regions: list[Region], x: np.ndarray) -> np.ndarray:
        """For a condition on the slope. Points that lie on none of these sides have a weight of one.

        A shock that meets a wall has slopes a thousand times the usual ones. By their plain squares, the one point
        that falls into it would decide the step.
        """
        if self.sampling.least_slope_weight >= 1:
            return np.ones(len(x))
        return np.clip(self._finest(regions, x) ** 2, self.sampling.least_slope_weight, 1)

    def some_of(self, regions: list[Region], x: np.ndarray) -> np.ndarray:
        """Weights for points that stay put, which are zero for all but a few. Half of those lie beside layers."""
        if not 0 < self.sampling.most_fixed < len(x):
            return np.ones(len(x))
        crowding = 1 / self._finest(regions, x)
        mass = 1 + crowding / crowding.mean()
        return np.bincount(stratified(self.rng, mass, self.sampling.most_fixed), minlength=len(x)) / mass

    def _finest(self, regions: list[Region], x: np.ndarray) -> np.ndarray:
        """The smallest cell beside each point, or one if it is not on the boundary."""
        unit, cells = self.sampler.domain.to_unit(x).clip(0, 1), np.ones(len(x))
        for region in regions:
            if region.on_the_boundary and (here := region.holds(unit)).any():
                cells[here] = self.sampler.finest_near(region, unit[here])
        return cells
