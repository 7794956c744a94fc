"""Where points go. A sampler is a value: following a solution gives a new one."""

import numpy as np

from ..geometry.domain import Domain
from ..geometry.region import Region
from ..mesh.forward_map import Mesh
from .settings import Sampling

Placed = tuple[np.ndarray, np.ndarray]  # points of the unit box, and the size of the cell at each: one over the density


def durations(unit: np.ndarray, domain: Domain, early: float) -> np.ndarray:
    """The time that each point stands for, where times are uniform ones to the power `early`."""
    return np.ones(len(unit)) if domain.steady else domain.times(unit) ** (1 - 1 / early)


def stratified(rng: np.random.Generator, mass: np.ndarray, count: int) -> np.ndarray:
    """One index from each of so many equal parts of the mass."""
    total = np.cumsum(mass)
    return np.searchsorted(total, total[-1] * (np.arange(count) + rng.random(count)) / count).clip(max=len(mass) - 1)


class Sampler:
    """Uniform points. A subclass that follows a solution, by a mesh or by particles, overrides the methods.

    All that is stored of one is its `mesh`, and its `cloud` of kept points, as rows (point, cell size).
    """

    def __init__(self, domain: Domain, mesh: Mesh | None = None, cloud: np.ndarray | None = None) -> None:
        self.domain, self.mesh, self.cloud = domain, mesh or Mesh.uniform(domain.dim), cloud

    def interior(self, rng: np.random.Generator, sampling: Sampling, count: int) -> Placed:
        unit = self.domain.uniform(rng, count, sampling.sequence)
        if self.domain.time is not None:
            unit[:, self.domain.time] **= sampling.early
        return unit, np.ones(count)

    def on(self, region: Region, rng: np.random.Generator, sampling: Sampling, count: int) -> Placed:
        """Points of a whole side, or at the start."""
        unit, power = region.unit(rng, count, sampling.sequence), sampling.early_sides
        if not region.on_a_side or power == 1 or self.domain.steady:
            return unit, np.ones(count)
        times = self.domain.times(unit)
        return self.domain.at(unit, times**power), times ** (power - 1)

    def among(self, region: Region, rng: np.random.Generator, count: int) -> Placed:
        """Rows of a region's pool, in place of points."""
        assert region.pool is not None
        if region.on_traced_boundary:  # Its pool is in order.
            return ((np.arange(count) + rng.random()) * len(region.pool) / count).astype(int), np.ones(count)
        return rng.integers(len(region.pool), size=count), np.ones(count)

    def finest_near(self, region: Region, unit: np.ndarray) -> np.ndarray:
        """The smallest cell close to each of these points of a side. It is small while a layer is there."""
        return np.ones(len(unit))
