"""The base class of all samplers, which places points uniformly."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..geometry.domain import Domain
from ..geometry.region import Region
from ..mesh.forward_map import Mesh
from ..mesh.meshing import Meshing
from .current_solution import CurrentSolution
from .settings import Sampling

SamplerState = Mapping[str, np.ndarray]


class Sample(NamedTuple):
    """Points of the unit box, (count, columns), and the size of the cell that each stands for, (count,).

    A cell's size is one over the density of points there. Uniform points have cells of size one.
    """

    points: np.ndarray
    cells: np.ndarray


def time_shares(unit: np.ndarray, domain: Domain, early: float) -> np.ndarray:
    """The length of time that each point stands for, up to a factor, if times are uniform numbers to the power `early`.

    For t = sᵖ, dt/ds is proportional to t^(1 − 1/p). In a steady problem all points are alike.
    """
    if domain.steady:
        return np.ones(len(unit))
    shares: np.ndarray = domain.times(unit) ** (1 - 1 / early)
    return shares


def stratified(rng: np.random.Generator, mass: np.ndarray, count: int) -> np.ndarray:
    """Stratified resampling: `count` indices into `mass`, one drawn from each of so many equal parts of its sum."""
    cumulative = np.cumsum(mass)
    levels = cumulative[-1] * (np.arange(count) + rng.random(count)) / count
    indices: np.ndarray = np.searchsorted(cumulative, levels).clip(max=len(mass) - 1)
    return indices


@dataclass(frozen=True, eq=False)
class Sampler:
    """A distribution of collocation points. This one is uniform, and a subclass follows the solution.

    A sampler never changes: `adapt` returns a new one. A subclass overrides `adapt`, `get_state`, `with_state`, and
    those methods that draw the points which it moves. It takes all its randomness from the generator that it is given.

    Attributes:
        meshing: The run's settings for meshes, if it has any.
    """

    domain: Domain
    meshing: Meshing | None = None

    builds_a_mesh: ClassVar[bool] = False  # whether `mesh` adapts, so that the coordinate network can be fitted to it

    @property
    def mesh(self) -> Mesh:
        """The mesh through which the points are drawn."""
        return Mesh.uniform(self.domain.dim)

    def adapt(self, solution: CurrentSolution) -> "Sampler":
        """The sampler for the stage that is about to begin."""
        return self

    def get_state(self) -> SamplerState:
        """The arrays that a checkpoint must hold to restore this sampler."""
        return {}

    def with_state(self, state: SamplerState) -> "Sampler":
        """A sampler of this kind with the arrays of `get_state`. If it finds none of its own, it is yet to adapt."""
        return self

    def interior(self, rng: np.random.Generator, sampling: Sampling, count: int) -> Sample:
        """Points all over the domain. Their cells leave out the crowding at early times, which the caller weighs."""
        unit = self.domain.uniform(rng, count, sampling.sequence)
        if self.domain.time is not None:
            unit[:, self.domain.time] **= sampling.early
        return Sample(unit, np.ones(count))

    def on(self, region: Region, rng: np.random.Generator, sampling: Sampling, count: int) -> Sample:
        """Points on a whole side of a box, or at the initial time."""
        unit = region.unit(rng, count, sampling.sequence)
        power = sampling.early_sides
        if not region.on_a_side or power == 1 or self.domain.steady:
            return Sample(unit, np.ones(count))
        times = self.domain.times(unit)
        return Sample(self.domain.at(unit, times**power), times ** (power - 1))

    def among(self, region: Region, rng: np.random.Generator, count: int) -> Sample:
        """A choice from a region that is known only by a pool of points. It holds row numbers in place of points."""
        return Sample(region.rows_of_pool(rng, count), np.ones(count))

    def finest_near(self, region: Region, unit: np.ndarray) -> np.ndarray:
        """The smallest interior cell close to each of these boundary points. It is small while a layer is there."""
        return np.ones(len(unit))
