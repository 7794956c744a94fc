"""A sampler that follows the solution on any shape, by a cloud of particles. It asks a shape only what is inside it.

The cloud is moved to a density m by resampling, and then by Metropolis steps (Gilks and Berzuini, 2001). The density is
a mixture, m = a₀ + Σₖ aₖ·Mₖ, of the uniform one and of some monitors Mₖ, in which each monitor holds a set share of the
particles.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..geometry.domain import Domain
from ..geometry.region import Region
from .current_solution import CurrentSolution
from .sampler import Sample, Sampler, SamplerState, stratified, time_shares
from .settings import Sampling

Monitors = Callable[[np.ndarray], np.ndarray]  # from points of the unit box to (points, monitors), none below zero

_SHARES = np.array([0.45, 0.15, 0.12, 0.15])  # of the particles: for slopes, walls, corners and narrow sources
_BATCHES = 12  # the size of a cloud, in batches
_METROPOLIS_STEPS = 4  # of each particle
_SHORTEST_STEP = 1e-4  # in the unit box
_LONGEST_STEP = 0.2
_NEIGHBOURS = 4  # particles, whose smallest cell is that near a boundary point


def _faces(domain: Domain) -> list[Region]:
    """The faces of the domain in space and time that have particles of their own.

    The boundary of a shape, and of any steady problem, is a pool of points instead.
    """
    if domain.steady:
        return []
    faces = [Region(domain, domain.time)]
    if domain.is_box:
        faces += [Region(domain, axis, side) for axis in domain.space for side in (0, 1)]
    return faces


@dataclass(frozen=True, eq=False)
class ParticleSampler(Sampler):
    """A sampler that chooses its points from a cloud of particles.

    Attributes:
        cloud: Rows (point of the unit box, cell size), or None while the points are still uniform. Neighbours are
            close in its order, so a stratified choice covers it evenly. Particles of a face lie exactly on it.
    """

    cloud: np.ndarray | None = None

    def adapt(self, solution: CurrentSolution) -> "ParticleSampler":
        """Move the particles to the walls, the corners and the sources and, after the first stage, to steep slopes.

        Each failed attempt at a stage halves the share of the particles that are not uniform.
        """
        if solution.stage == 0 and solution.feature_densities is None and solution.source_sizes is None:
            return self
        shares = _SHARES / 2**solution.attempt
        return self.moved(_monitors(solution), shares, solution.sampling, [solution.seed, 4, solution.stage])

    def moved(self, monitors: Monitors, shares: np.ndarray, sampling: Sampling, seed: list[int]) -> "ParticleSampler":
        """A sampler in which each monitor has its share of the particles, and the rest are uniform."""
        rng = np.random.default_rng(seed)
        domain = self.domain
        unit, cells = self.interior(rng, sampling, _BATCHES * sampling.interior)
        start = Sample(unit, cells * time_shares(unit, domain, sampling.early))
        clouds = [_resample_and_move(Region(domain), start, sampling.early, monitors, shares, rng)]
        for face in _faces(domain):
            count = _BATCHES * (sampling.initial if face.initial else sampling.boundary)
            if count:
                early = 1.0 if face.initial else sampling.early_sides
                start = self.on(face, rng, sampling, count)
                clouds.append(_resample_and_move(face, start, early, monitors, shares, rng))
        return replace(self, cloud=np.vstack(clouds))

    def get_state(self) -> SamplerState:
        return {} if self.cloud is None else {"cloud": self.cloud}

    def with_state(self, state: SamplerState) -> "ParticleSampler":
        return replace(self, cloud=state.get("cloud"))

    @cached_property
    def _particles(self) -> dict[tuple[int | None, int], np.ndarray]:
        """The particles of each face by its axis and side, and those of the interior under (None, 0)."""
        particles: dict[tuple[int | None, int], np.ndarray] = {}
        if self.cloud is None:
            return particles
        inside = np.ones(len(self.cloud), bool)
        for face in _faces(self.domain):
            on_face = self.cloud[:, face.axis] == face.side
            particles[face.axis, face.side] = self.cloud[on_face]
            inside &= ~on_face
        particles[None, 0] = self.cloud[inside]
        return particles

    @cached_property
    def _tree(self) -> KDTree:
        assert self.cloud is not None
        return KDTree(self.cloud[:, :-1])

    @cached_property
    def _pool_densities(self) -> dict[Region, np.ndarray]:
        """A cache for `among`."""
        return {}

    def interior(self, rng: np.random.Generator, sampling: Sampling, count: int) -> Sample:
        if self.cloud is None:
            return super().interior(rng, sampling, count)
        unit, cells = self.on(Region(self.domain), rng, sampling, count)
        return Sample(unit, cells / time_shares(unit, self.domain, sampling.early))

    def on(self, region: Region, rng: np.random.Generator, sampling: Sampling, count: int) -> Sample:
        particles = self._particles.get((region.axis, region.side))
        if particles is None or not len(particles):
            return super().on(region, rng, sampling, count)
        rows = particles[stratified(rng, np.ones(len(particles)), count)]
        return Sample(rows[:, :-1], rows[:, -1])

    def among(self, region: Region, rng: np.random.Generator, count: int) -> Sample:
        """Half of the points are spread evenly, and half follow the density of the particles beside them."""
        assert region.pool is not None
        if self.cloud is None:
            return super().among(region, rng, count)
        if region not in self._pool_densities:
            beside = 1 / self.finest_near(region, self.domain.to_unit(region.pool))
            self._pool_densities[region] = 1 + beside / beside.mean()
        density = self._pool_densities[region]
        rows = stratified(rng, density, count)
        return Sample(rows, 1 / density[rows])

    def finest_near(self, region: Region, unit: np.ndarray) -> np.ndarray:
        if self.cloud is None:
            return super().finest_near(region, unit)
        _, nearest = self._tree.query(unit, _NEIGHBOURS)
        finest: np.ndarray = self.cloud[nearest, -1].min(axis=1)
        return finest


def _monitors(solution: CurrentSolution) -> Monitors:
    """The four monitors that `_SHARES` lists. One that does not apply is zero."""

    def monitors(unit: np.ndarray) -> np.ndarray:
        values = np.zeros((len(unit), len(_SHARES)))
        x = solution.domain.from_unit(unit)
        if solution.stage > 0:
            values[:, 0] = solution.slopes(unit)
        if solution.feature_densities is not None:
            values[:, 1:3] = solution.feature_densities(x.astype(solution.dtype))
        if solution.source_sizes is not None:
            values[:, 3] = np.sqrt(solution.source_sizes(x)).sum(axis=0)
        if not np.isfinite(values).all():
            raise FloatingPointError("the solution is NaN on part of the domain")
        return values

    return monitors


def _resample_and_move(
    region: Region, start: Sample, early: float, monitors: Monitors, shares: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Particles of the interior or of one face, as rows (point, cell size), from as many others.

    The mixture's coefficients are aₖ = shareₖ/mean(Mₖ), and a₀ makes its mean one. A Metropolis step proposes a normal
    displacement whose length is log-uniform, as a layer's width is not known.

    Args:
        early: The power by which early times are crowded, which the new density keeps.
    """
    domain = region.domain
    count = len(start.points)
    values = monitors(start.points)
    cells = start.cells / time_shares(start.points, domain, early)
    means = cells @ values / cells.sum()
    coefficients = np.divide(shares, means, np.zeros_like(means), where=means > 0)
    uniform_part = 1 - coefficients @ means

    def density_at(unit: np.ndarray, monitor_values: np.ndarray) -> np.ndarray:
        density: np.ndarray = (uniform_part + monitor_values @ coefficients) / time_shares(unit, domain, early)
        return density

    kept = stratified(rng, (uniform_part + values @ coefficients) * cells, count)
    unit = start.points[kept]
    density = density_at(unit, values[kept])
    free_axes = np.arange(domain.columns) != region.axis
    for _ in range(_METROPOLIS_STEPS):
        lengths = _SHORTEST_STEP * (_LONGEST_STEP / _SHORTEST_STEP) ** rng.random((count, 1))
        proposal = unit + free_axes * rng.normal(size=unit.shape) * lengths
        inside = domain.inside(domain.from_unit(proposal))
        proposed_density = np.zeros(count)
        proposed_density[inside] = density_at(proposal[inside], monitors(proposal[inside]))
        accepted = rng.random(count) * density < proposed_density
        unit[accepted] = proposal[accepted]
        density[accepted] = proposed_density[accepted]
    neighbours_together = KDTree(unit, leafsize=1).indices
    cloud: np.ndarray = np.column_stack([unit, 1 / density])[neighbours_together]
    return cloud
