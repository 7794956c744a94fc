"""Drawing the points of one batch from a sampler, and weighting them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..geometry.domain import Domain
from ..geometry.region import SMALL_SHARE, Region
from .emphasis import density
from .pulses import moved_to_pulses
from .sampler import Sample, Sampler, stratified, time_shares
from .settings import Sampling
from .subdomains import SubdomainPoints

_CANDIDATES = 4  # for each point of a family
_CANDIDATES_FOR_SUBDOMAINS = 16  # for each point of a condition
_POINTS_IN_A_SMALL_REGION = 8
_MOST_SINGLE_POINTS = 512  # Up to so many single points of the user's enter every step. More take turns.


def count_on(region: Region, sampling: Sampling) -> int:
    """The number of points that a batch has in a region: its share of those of a whole side."""
    whole_side = sampling.initial if region.initial else sampling.boundary
    if region.scattered and region.pool is not None:
        return max(whole_side, min(len(region.pool), _MOST_SINGLE_POINTS))
    if region.share <= SMALL_SHARE:
        return region.limited(min(whole_side, _POINTS_IN_A_SMALL_REGION))
    return region.limited(math.ceil(region.share * whole_side))


@dataclass(frozen=True)
class PointGenerator:
    """The source of one batch's points: a sampler, the numbers of points, and a random generator."""

    rng: np.random.Generator
    sampling: Sampling
    sampler: Sampler
    subdomains: SubdomainPoints | None = None  # if points are shared out among them

    @classmethod
    def uniform(cls, domain: Domain, sampling: Sampling, seed: int | Sequence[int] = 0) -> "PointGenerator":
        return cls(np.random.default_rng(seed), sampling, Sampler(domain))

    def _with_emphasis(
        self, draw: Callable[[int], Sample], count: int, to_unit: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> Sample:
        """`draw(count)`. In a family the points are chosen from more, by the density over the parameters."""
        domain = self.sampler.domain
        if not domain.parameters:
            return draw(count)
        candidates, cells = draw(_CANDIDATES * count)
        kept = stratified(self.rng, density(self.sampling.emphasis, domain, to_unit(candidates)), count)
        return Sample(candidates[kept], cells[kept])

    def _shared_out(
        self, draw: Callable[[int], Sample], count: int, to_unit: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> Sample:
        """`_with_emphasis` for a condition. With subdomains the points are chosen from more, so that each gets some."""
        if self.subdomains is None:
            return self._with_emphasis(draw, count, to_unit)
        candidates, cells = self._with_emphasis(draw, _CANDIDATES_FOR_SUBDOMAINS * count, to_unit)
        kept, density = self.subdomains.choice_among(to_unit(candidates), self.rng, count)
        return Sample(candidates[kept], cells[kept] / density)

    def interior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points for the equation.

        A point with a cell of size h that stands for a length of time τ has the weight h^power·√τ. So crowded early
        times count for more than in an integral over time (τ), and for less than if all points were alike (1).

        Returns:
            The points in the unit box, the weights of their squared residuals, and their shares of the volume.
        """
        sampling = self.sampling
        draw = partial(self.sampler.interior, self.rng, sampling)
        if self.subdomains is None:
            unit, cells = self._with_emphasis(draw, sampling.interior)
        else:
            sample = self._with_emphasis(draw, sampling.interior - sampling.topping_up)
            unit, cells = self.subdomains.topped_up(sample, self.rng, sampling.topping_up, sampling.early)
        durations = time_shares(unit, self.sampler.domain, sampling.early)
        weights = cells**sampling.power * np.sqrt(durations)
        if sampling.largest_cell < 1:
            largest = np.quantile(cells, sampling.largest_cell)
            weights *= np.minimum(largest / cells, 1) ** (sampling.power - 1)
        return unit, weights, cells * durations / (cells @ durations)

    def on(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """Points of a region, in the domain's own coordinates, and their weights, which have a mean of one."""
        count = count_on(region, self.sampling)
        pool = region.pool
        to_pulses = partial(moved_to_pulses, self.sampling.pulses, region, self.rng)
        if pool is None:
            unit, cells = self._shared_out(partial(self.sampler.on, region, self.rng, self.sampling), count)
            return to_pulses(region.domain.from_unit(unit)), cells / cells.mean()
        if region.scattered:  # Consecutive ones from a random start, so that none is left out.
            rows = (self.rng.integers(len(pool)) + np.arange(count)) % len(pool)
            return pool[rows], np.ones(count)
        draw = partial(self.sampler.among, region, self.rng)
        rows, cells = self._shared_out(draw, count, lambda rows: region.domain.to_unit(pool[rows]))
        return to_pulses(pool[rows]), cells / cells.mean()

    def slope_weights(self, regions: Sequence[Region], x: np.ndarray) -> np.ndarray:
        """Weights for a condition on a derivative: h², for the smallest cell h beside each boundary point.

        A shock that meets a wall has slopes a thousand times the usual ones. By their plain squares, the one point
        that falls into it would decide the step.
        """
        least = self.sampling.least_slope_weight
        if least >= 1:
            return np.ones(len(x))
        weights: np.ndarray = np.clip(self._finest_cells(regions, x) ** 2, least, 1)
        return weights

    def subsample_weights(self, regions: Sequence[Region], x: np.ndarray) -> np.ndarray:
        """Importance weights that select `Sampling.most_fixed` of a condition's fixed points. The others get zero.

        Half of the selection is even, and half lies beside layers.
        """
        if not 0 < self.sampling.most_fixed < len(x):
            return np.ones(len(x))
        beside = 1 / self._finest_cells(regions, x)
        mass = 1 + beside / beside.mean()
        selected = stratified(self.rng, mass, self.sampling.most_fixed)
        weights: np.ndarray = np.bincount(selected, minlength=len(x)) / mass
        return weights

    def _finest_cells(self, regions: Sequence[Region], x: np.ndarray) -> np.ndarray:
        """The smallest cell beside each point, or one for a point that is on none of the regions' boundaries."""
        unit = self.sampler.domain.to_unit(x).clip(0, 1)
        cells = np.ones(len(x))
        for region in regions:
            if not region.on_the_boundary:
                continue
            here = region.holds(unit)
            if here.any():
                cells[here] = self.sampler.finest_near(region, unit[here])
        return cells
