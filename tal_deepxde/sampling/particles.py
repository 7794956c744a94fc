"""Points that follow a solution on any shape. They need only its `inside`.

A cloud of particles is moved to a density m by resampling, and then by Metropolis's steps (Gilks and Berzuini, 2001).
m is a mixture of the uniform density and of some monitors, so that each of them holds a set share of the particles.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..geometry.domain import Domain
from ..geometry.region import Region
from ..mesh.forward_map import Mesh
from .sampler import Placed, Sampler, durations, stratified
from .settings import Sampling
from .through_mesh import MeshSampler

Monitors = Callable[[np.ndarray], np.ndarray]  # from points of the unit box to (points, monitors), none below zero
_BATCHES = 12  # in a cloud
_SWEEPS = 4
_SHORTEST, _LONGEST = 1e-4, 0.2  # steps, in the unit box


def _faces(domain: Domain) -> list[Region]:
    """Those that have clouds of their own."""
    if domain.steady:
        return []
    sides = [Region(domain, axis, side) for axis in domain.space for side in (0, 1)] if domain.is_box else []
    return [Region(domain, domain.time), *sides]


class Particles(Sampler):
    """Its cloud is in an order that keeps neighbours together, so a batch covers it evenly.

    It includes particles on the start and on the sides, which lie there exactly.
    """

    cloud: np.ndarray

    @cached_property
    def _clouds(self) -> dict[tuple[int | None, int], np.ndarray]:
        masks = {(face.axis, face.side): self.cloud[:, face.axis] == face.side for face in _faces(self.domain)}
        inside = ~np.any([np.zeros(len(self.cloud), bool), *masks.values()], axis=0)
        return {key: self.cloud[mask] for key, mask in (masks | {(None, 0): inside}).items()}

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.cloud[:, :-1])

    @cached_property
    def _pools(self) -> dict[Region, np.ndarray]:
        return {}

    def interior(self, rng: np.random.Generator, sampling: Sampling, count: int) -> Placed:
        unit, cell = self.on(Region(self.domain), rng, sampling, count)
        return unit, cell / durations(unit, self.domain, sampling.early)

    def on(self, region: Region, rng: np.random.Generator, sampling: Sampling, count: int) -> Placed:
        if (cloud := self._clouds.get((region.axis, region.side))) is None or not len(cloud):
            return super().on(region, rng, sampling, count)
        rows = cloud[stratified(rng, np.ones(len(cloud)), count)]
        return rows[:, :-1], rows[:, -1]

    def among(self, region: Region, rng: np.random.Generator, count: int) -> Placed:
        """Half are even, and half follow the particles beside them."""
        assert region.pool is not None
        if region not in self._pools:
            density = 1 / self.finest_near(region, self.domain.to_unit(region.pool))
            self._pools[region] = 1 + density / density.mean()
        rows = stratified(rng, self._pools[region], count)
        return rows, 1 / self._pools[region][rows]

    def finest_near(self, region: Region, unit: np.ndarray) -> np.ndarray:
        return self.cloud[self._tree.query(unit, 4)[1], -1].min(axis=1)


def _cloud(
    region: Region, start: Placed, early: float, monitors: Monitors, shares: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Rows (point, cell size), from as many other ones."""
    (unit, cell), domain, count = start, region.domain, len(start[0])
    found, cell = monitors(unit), cell / durations(unit, domain, early)
    means = cell @ found / cell.sum()
    factors = np.divide(shares, means, np.zeros_like(means), where=means > 0)
    even = 1 - factors @ means
    kept = stratified(rng, (even + found @ factors) * cell, count)
    unit = unit[kept]
    density, free = (
        (even + found[kept] @ factors) / durations(unit, domain, early),
        np.arange(domain.columns) != region.axis,
    )
    for _ in range(_SWEEPS):
        lengths = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random((count, 1))
        trial = unit + free * rng.normal(size=unit.shape) * lengths
        inside, there = domain.inside(domain.from_unit(trial)), np.zeros(count)
        there[inside] = (even + monitors(trial[inside]) @ factors) / durations(trial[inside], domain, early)
        taken = rng.random(count) * density < there
        unit[taken], density[taken] = trial[taken], there[taken]
    return np.column_stack([unit, 1 / density])[KDTree(unit, leafsize=1).indices]


def moved(before: Sampler, monitors: Monitors, shares: np.ndarray, sampling: Sampling, seed: list[int]) -> Particles:
    """Each monitor gets its share of the particles, and the rest are uniform."""
    rng, domain = np.random.default_rng(seed), before.domain
    unit, cell = before.interior(rng, sampling, _BATCHES * sampling.interior)
    start = unit, cell * durations(unit, domain, sampling.early)
    clouds = [_cloud(Region(domain), start, sampling.early, monitors, shares, rng)]
    for face in _faces(domain):
        if count := _BATCHES * (sampling.initial if face.initial else sampling.boundary):
            early = 1.0 if face.initial else sampling.early_sides
            clouds.append(_cloud(face, before.on(face, rng, sampling, count), early, monitors, shares, rng))
    return Particles(domain, cloud=np.vstack(clouds))


def restored(domain: Domain, mesh: Mesh, cloud: np.ndarray | None) -> Sampler:
    """The sampler of which these were stored."""
    if cloud is not None and mesh.is_uniform:
        return Particles(domain, cloud=cloud)
    return MeshSampler(domain, mesh, cloud) if domain.supports_moving_mesh else Sampler(domain)
