"""Points that are drawn through a mesh."""

from collections.abc import Sequence

import numpy as np

from ..domain.region import Region
from ..mesh.build import Field, build_mesh
from ..mesh.meshing import Meshing
from .cloud import focused_cloud
from .draw import Draw
from .sampler import Placed, Sampler
from .settings import Sampling

_NEAR_A_SIDE, _ACROSS = 0.02, 33  # of the domain; and the points at which the mesh is asked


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


def following(
    before: Sampler, field: Field, meshing: Meshing, lengths: list[float], periodic: Sequence[int], uniform: Draw
) -> MeshSampler:
    """The sampler for a solution, given as to `build_mesh`. A cloud is chosen from what `uniform` draws."""
    mesh, cloud = build_mesh(field, meshing, lengths, periodic, before.mesh), None
    if meshing.focus:
        points, _ = uniform.sampler.interior(uniform.rng, uniform.sampling, 4 * meshing.focus)
        cloud = focused_cloud(field, meshing, lengths, mesh, points)
    return MeshSampler(before.domain, mesh, cloud)
