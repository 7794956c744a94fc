"""The paper's sampler: uniform points of the computational domain, mapped through an adaptive mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import parallel
from ..geometry.region import Region
from ..mesh.build import SolutionFunction, build_mesh, monitor_values
from ..mesh.forward_map import Mesh
from ..mesh.meshing import Meshing
from .current_solution import CurrentSolution
from .sampler import Sample, Sampler, SamplerState
from .settings import Sampling

_NEAR_A_SIDE = 0.02  # the distance, in the unit box, within which a cell counts as near
_ACROSS = 33  # points on a line across the domain, at which the mesh is asked for its cells
_STEP = 2e-4  # of the forward differences, in the unit box
_BLOCK = 2**14  # points that are evaluated at once
_CANDIDATES = 4  # for each point of a cloud
# Between these shares of its amplitude, a mesh also follows this multiple of the logarithm of a positive output. They
# were set on dam breaks onto beds with a thousandth to a hundredth of the depth.
_NEARLY_EMPTY = 1e-3, 0.2
_OF_THE_LOGARITHM = 0.5
_MOST_SMOOTHING = 10**4  # passes over the monitor


@dataclass(frozen=True, eq=False)
class MeshSampler(Sampler):
    """A sampler whose points are x(ξ, t) for uniform ξ, with cells of size det ∇_ξ x.

    Attributes:
        adapted_mesh: The mesh, or None before the first has been built.
        cloud: If `Meshing.focus` asks for it, rows (point, cell size) from which the interior points are chosen.
    """

    adapted_mesh: Mesh | None = None
    cloud: np.ndarray | None = None

    builds_a_mesh = True

    @property
    def mesh(self) -> Mesh:
        return self.adapted_mesh or super().mesh

    def adapt(self, solution: CurrentSolution) -> "MeshSampler":
        """Build a mesh on the solution. Each failed attempt at a stage smooths the monitor four times as much."""
        if solution.stage == 0 or self.meshing is None:
            return self
        smoothing = (self.meshing.smoothing + 1) * 4**solution.attempt - 1
        meshing = replace(self.meshing, smoothing=min(smoothing, _MOST_SMOOTHING))
        field = _monitored_field(solution)
        lengths = (self.domain.lengths / (self.domain.lengths.max() if solution.scaled else 1)).tolist()
        mesh = build_mesh(field, meshing, lengths, solution.periodic, self.mesh)
        cloud = None
        if meshing.focus:
            rng = np.random.default_rng([solution.seed, 4, solution.stage])
            uniform = Sampler(self.domain).interior(rng, solution.sampling, _CANDIDATES * meshing.focus)
            cloud = focused_cloud(field, meshing, lengths, mesh, uniform.points)
        return replace(self, adapted_mesh=mesh, cloud=cloud)

    def get_state(self) -> SamplerState:
        state = {"mesh": self.mesh.nodes}
        if self.cloud is not None:
            state["cloud"] = self.cloud
        return state

    def with_state(self, state: SamplerState) -> "MeshSampler":
        if "mesh" not in state:
            return replace(self, adapted_mesh=None, cloud=None)
        return replace(self, adapted_mesh=Mesh(state["mesh"]), cloud=state.get("cloud"))

    def interior(self, rng: np.random.Generator, sampling: Sampling, count: int) -> Sample:
        if self.cloud is None:
            return Sample(*self.mesh(super().interior(rng, sampling, count).points))
        rows = self.cloud[rng.integers(len(self.cloud), size=count)].astype(float)
        return Sample(rows[:, :-1], rows[:, -1].ravel())

    def on(self, region: Region, rng: np.random.Generator, sampling: Sampling, count: int) -> Sample:
        uniform = super().on(region, rng, sampling, count)
        if region.initial and sampling.adapt_initial:
            return Sample(*self.mesh(uniform.points))
        return uniform

    def finest_near(self, region: Region, unit: np.ndarray) -> np.ndarray:
        lines = np.repeat(unit[:, None], _ACROSS, axis=1)
        lines[..., region.axis] = np.linspace(0, 1, _ACROSS)
        points, cells = self.mesh(lines.reshape(-1, self.domain.columns))
        near = np.abs(points[:, region.axis].reshape(len(unit), -1) - region.side) < _NEAR_A_SIDE
        finest: np.ndarray = np.where(near, cells.reshape(near.shape), 1).min(axis=1)
        return finest


def _monitored_field(solution: CurrentSolution) -> SolutionFunction:
    """The function of points of the unit box to which the mesh adapts: the solution, in amplitudes.

    A front that runs into a nearly empty region, such as a dry bed, gets its speed at its foot. Only the logarithm of
    the depth or the density is steep there.
    """
    domain = solution.domain
    amplitude = solution.amplitude if solution.scaled else 1.0

    def field(unit: np.ndarray) -> np.ndarray:
        if solution.ramp:
            # A front that starts from a corner is not there at the initial time, but needs its cells at once.
            earliest = min(2 * solution.ramp, 0.01)
            unit = domain.at(unit, np.maximum(domain.times(unit), earliest))
        values: np.ndarray = solution.evaluate(domain.from_unit(unit)) / amplitude
        if not np.isfinite(values).all():
            raise FloatingPointError("the solution is NaN on part of the domain")
        for output in solution.positive if solution.scaled else ():
            values[..., output] += _OF_THE_LOGARITHM * np.log(np.clip(np.abs(values[..., output]), *_NEARLY_EMPTY))
        return values

    return field


def focused_cloud(
    field: SolutionFunction, meshing: Meshing, lengths: Sequence[float], mesh: Mesh, uniform: np.ndarray
) -> np.ndarray:
    """Points that follow the monitor more closely than the mesh does, as rows (x, t, cell size).

    A Winslow mesh packs its cells into a front about tenfold, and a layer is hundreds of times thinner than the domain.
    So the mesh's points are thinned by systematic resampling, to the density (M/∫M + 1/h)/2 for the monitor M and the
    mesh's cell size h. The second part keeps the tails wide.

    Args:
        lengths: The domain's sides, in the units in which the monitor takes its gradient.
        uniform: Points (ξ, t) of the computational domain. A quarter as many are returned.
    """
    steps = _STEP * np.eye(mesh.dim, mesh.dim + 1)

    def examine(block: np.ndarray) -> tuple[np.ndarray, ...]:
        points, cells = mesh(block)
        values, *shifted = field(np.stack([points, *(points + steps[:, None])]))
        gradient = np.stack([other - values for other in shifted], axis=-1) / _STEP / lengths
        return points, cells, values, gradient

    with parallel.shared_cores():
        blocks = parallel.ordered(examine, np.array_split(uniform, len(uniform) // _BLOCK + 1))
        points, cells, values, gradient = map(np.concatenate, zip(*blocks, strict=True))
    volumes = cells / cells.sum()
    monitor = monitor_values(meshing, values, gradient, volumes)
    density = (monitor / (monitor @ volumes) + 1 / cells) / 2
    mass = np.cumsum(density * volumes)
    count = len(points) // _CANDIDATES
    chosen = np.searchsorted(mass, mass[-1] * (np.arange(count) + 0.5) / count)
    cloud: np.ndarray = np.column_stack([points, 1 / density])[chosen].astype(np.float32)
    return cloud
