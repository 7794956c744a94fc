"""Points that are drawn through a mesh."""

from collections.abc import Sequence

import numpy as np

from .. import parallel
from ..geometry.region import Region
from ..mesh.build import Field, build_mesh, monitor_values
from ..mesh.forward_map import Mesh
from ..mesh.meshing import Meshing
from .draw import PointGenerator
from .sampler import Placed, Sampler
from .settings import Sampling

_NEAR_A_SIDE, _ACROSS = 0.02, 33  # of the domain; and the points at which the mesh is asked
_STEP = 2e-4  # of the differences, in the unit box
_BLOCK = 2**14  # points


class MeshSampler(Sampler):
    """If there is a cloud, it stands in for the mesh in the interior."""

    def interior(self, rng: np.random.Generator, sampling: Sampling, count: int) -> Placed:
        if self.cloud is None:
            return self.mesh(super().interior(rng, sampling, count)[0])
        unit, cell = np.split(self.cloud[rng.integers(len(self.cloud), size=count)].astype(float), [-1], axis=1)
        return unit, cell.ravel()

    def on(self, region: Region, rng: np.random.Generator, sampling: Sampling, count: int) -> Placed:
        unit, cell = super().on(region, rng, sampling, count)
        return self.mesh(unit) if region.initial and sampling.adapt_initial else (unit, cell)

    def finest_near(self, region: Region, unit: np.ndarray) -> np.ndarray:
        lines = np.repeat(unit[:, None], _ACROSS, axis=1)
        lines[..., region.axis] = np.linspace(0, 1, _ACROSS)
        places, cells = self.mesh(lines.reshape(-1, self.domain.columns))
        near = np.abs(places[:, region.axis].reshape(len(unit), -1) - region.side) < _NEAR_A_SIDE
        return np.where(near, cells.reshape(near.shape), 1).min(axis=1)


def focused_cloud(
    field: Field, meshing: Meshing, lengths: Sequence[float], mesh: Mesh, uniform: np.ndarray
) -> np.ndarray:
    """Rows (x, t, cell size), a quarter as many as the `uniform` points (ξ, t) that they come from.

    A Winslow mesh packs its cells into a front about tenfold, and a layer is hundreds of times thinner than the domain.
    So the points are thinned once more. Their density is the mean of the monitor's and the mesh's, for wide tails.
    """
    steps = _STEP * np.eye(mesh.dim, mesh.dim + 1)

    def examine(block: np.ndarray) -> tuple[np.ndarray, ...]:
        points, cell = mesh(block)
        u, *nearby = field(np.stack([points, *(points + steps[:, None])]))
        return points, cell, u, np.stack([value - u for value in nearby], axis=-1) / _STEP / lengths

    with parallel.shared_cores():
        blocks = parallel.ordered(examine, np.array_split(uniform, len(uniform) // _BLOCK + 1))
        points, cell, u, gradient = map(np.concatenate, zip(*blocks, strict=True))
    volume = cell / cell.sum()
    monitor = monitor_values(meshing, u, gradient, volume)
    density = (monitor / (monitor @ volume) + 1 / cell) / 2
    mass, count = np.cumsum(density * volume), len(points) // 4
    chosen = np.searchsorted(mass, mass[-1] * (np.arange(count) + 0.5) / count)
    return np.column_stack([points, 1 / density])[chosen].astype(np.float32)


def following(
    before: Sampler,
    field: Field,
    meshing: Meshing,
    lengths: list[float],
    periodic: Sequence[int],
    uniform: PointGenerator,
) -> MeshSampler:
    """The sampler for a solution, given as to `build_mesh`. A cloud is chosen from what `uniform` draws."""
    mesh, cloud = build_mesh(field, meshing, lengths, periodic, before.mesh), None
    if meshing.focus:
        points, _ = uniform.sampler.interior(uniform.rng, uniform.sampling, 4 * meshing.focus)
        cloud = focused_cloud(field, meshing, lengths, mesh, points)
    return MeshSampler(before.domain, mesh, cloud)
