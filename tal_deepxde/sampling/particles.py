"""Points that follow a solution on any shape. They need only its `inside`.

A cloud of particles is moved to a density m by resampling, and then by Metropolis's steps (Gilks and Berzuini, 2001).
m is a mixture of the uniform density and of some monitors, so that each of them holds a set share of the particles.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..domain.domain import Domain
from ..domain.region import Region
from ..mesh.forward_map import Mesh
from .sampler import Placed, Sampler
from .settings import Sampling
from .through_mesh import MeshSampler

Monitors = Callable[[np.ndarray], np.ndarray]  # from points of the unit box to (points, monitors), none below zero
_BATCHES = 12  # in a cloud
_SWEEPS = 4
_STEPS = 1e-4, 0.2  # the shortest and the longest, in the unit box


def _stratified(rng: np.random.Generator, mass: np.ndarray, count: int) -> np.ndarray:
    """One index from each of so many equal parts of the mass."""
    total = np.cumsum(mass)
    return np.searchsorted(total, total[-1] * (np.arange(count) + rng.random(count)) / count).clip(max=len(mass) - 1)


class Particles(Sampler):
    """Its cloud is in an order that keeps neighbours together, so a batch covers it evenly."""

    cloud: np.ndarray

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.cloud[:, :-1])

    @cached_property
    def _pools(self) -> dict[Region, np.ndarray]:
        return {}

    def interior(self, rng: np.random.Generator, sampling: Sampling, count: int) -> Placed:
        rows = self.cloud[_stratified(rng, np.ones(len(self.cloud)), count)]
        return rows[:, :-1], rows[:, -1]

    def among(self, region: Region, rng: np.random.Generator, count: int) -> Placed:
        """Half are even, and half follow the particles beside them."""
        assert region.pool is not None
        if region not in self._pools:
            density = 1 / self.finest_near(region, self.domain.to_unit(region.pool))
            self._pools[region] = 1 + density / density.mean()
        rows = _stratified(rng, self._pools[region], count)
        return rows, 1 / self._pools[region][rows]

    def finest_near(self, region: Region, unit: np.ndarray) -> np.ndarray:
        return self.cloud[self._tree.query(unit, 4)[1], -1].min(axis=1)


def moved(before: Sampler, monitors: Monitors, shares: np.ndarray, sampling: Sampling, seed: list[int]) -> Particles:
    """Each monitor gets its share of the particles, and the rest are uniform."""
    rng, domain, count = np.random.default_rng(seed), before.domain, _BATCHES * sampling.interior
    unit, cell = before.interior(rng, sampling, count)
    found = monitors(unit)
    means = cell @ found / cell.sum()
    factors = np.divide(shares, means, np.zeros_like(means), where=means > 0)
    even = 1 - factors @ means
    density = even + found @ factors
    kept = _stratified(rng, density * cell, count)
    unit, density = unit[kept], density[kept]
    for _ in range(_SWEEPS):
        trial = unit + rng.normal(size=unit.shape) * np.exp(rng.uniform(*np.log(_STEPS), (count, 1)))
        inside, there = domain.inside(domain.from_unit(trial)), np.zeros(count)
        there[inside] = even + monitors(trial[inside]) @ factors
        taken = rng.random(count) * density < there
        unit[taken], density[taken] = trial[taken], there[taken]
    return Particles(domain, cloud=np.column_stack([unit, 1 / density])[KDTree(unit, leafsize=1).indices])


def restored(domain: Domain, mesh: Mesh, cloud: np.ndarray | None) -> Sampler:
    """The sampler of which these were stored."""
    if not domain.steady:
        return MeshSampler(domain, mesh, cloud)
    return Sampler(domain) if cloud is None else Particles(domain, cloud=cloud)
