"""Further points for small subdomains, each of which has as many weights to fix as a large one."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..geometry.domain import Domain
from ..geometry.partition import Split, leaves, owners
from ..geometry.points import unit_points
from .sampler import Sample, stratified, time_shares

_PROBES = 256  # in a subdomain, to find the share of it that lies in the shape
_LEAST_INSIDE = 0.05  # A subdomain with a smaller share gets no points of its own.
_EVEN_SHARE = 0.3  # of a condition's points. The others go to all subdomains alike.


def _to_the_same_level(held: np.ndarray, count: int) -> np.ndarray:
    """How many of `count` further points each subdomain gets, so that the fewest that any holds is largest."""
    ascending = np.sort(held)
    levels = (count + np.cumsum(ascending)) / np.arange(1, len(held) + 1)
    shortfalls = np.maximum(levels.min() - held, 0)
    return np.diff(np.round(np.cumsum([0, *shortfalls]))).astype(int)


class SubdomainPoints:
    """The rules by which points are shared out among the subdomains that some splits make of a domain."""

    def __init__(self, domain: Domain, splits: Sequence[Split]) -> None:
        self.domain = domain
        self.splits = splits
        self.boxes = leaves(splits, domain.columns)
        probes = unit_points(np.random.default_rng(0), _PROBES, domain.columns)
        self._inside = np.array([self._is_inside(box.from_unit(probes)).mean() for box in self.boxes])
        self._is_served = self._inside >= min(_LEAST_INSIDE, self._inside.max())

    def _is_inside(self, unit: np.ndarray) -> np.ndarray:
        return self.domain.inside(self.domain.from_unit(unit))

    def _uniform_in(self, index: int, rng: np.random.Generator, count: int) -> np.ndarray:
        accepted = np.zeros((0, self.domain.columns))
        while len(accepted) < count:
            proposal_count = round(1.2 * count / self._inside[index]) + 8
            proposals = self.boxes[index].from_unit(unit_points(rng, proposal_count, self.domain.columns))
            accepted = np.vstack([accepted, proposals if self.domain.is_box else proposals[self._is_inside(proposals)]])
        return accepted[:count]

    def in_each(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Uniform points of the unit box, so many in each subdomain."""
        return np.vstack([self._uniform_in(int(index), rng, count) for index in np.flatnonzero(self._is_served)])

    def topped_up(self, sample: Sample, rng: np.random.Generator, count: int, early: float) -> Sample:
        """A sampler's interior points, and `count` uniform ones in the subdomains that hold the fewest.

        The densities of the two add up. That of the sampler at a new point is taken from its nearest own.

        Args:
            early: As in `Sampling`.
        """
        domain = self.domain
        held = np.bincount(owners(self.splits, sample.points), minlength=len(self.boxes))
        counts = np.zeros(len(self.boxes), int)
        counts[self._is_served] = _to_the_same_level(held[self._is_served], count)
        further = np.vstack([self._uniform_in(index, rng, own) for index, own in enumerate(counts)])
        _, nearest = KDTree(sample.points).query(further)
        unit = np.vstack([sample.points, further])
        cells = np.concatenate([sample.cells, sample.cells[nearest]])

        shares = np.array([box.volume for box in self.boxes]) * self._inside / domain.volume_fraction
        density = np.divide(counts, shares, np.zeros(len(counts)), where=counts > 0)[owners(self.splits, unit)]
        of_the_sampler = sample.cells @ time_shares(sample.points, domain, early)
        return Sample(unit, 1 / (1 / cells + density * time_shares(unit, domain, early) / of_the_sampler))

    def choice_among(self, unit: np.ndarray, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices of `count` of a condition's candidate points, and the relative density of the choice there."""
        indices = owners(self.splits, unit)
        held = np.bincount(indices)
        by_subdomain = len(unit) / np.count_nonzero(held) / held[indices]
        density = _EVEN_SHARE + (1 - _EVEN_SHARE) * by_subdomain
        order = np.lexsort([*unit.T, indices])
        chosen = order[stratified(rng, density[order], count)]
        return chosen, density[chosen]
