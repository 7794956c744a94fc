"""Which sampler serves a training run."""

from ..geometry.domain import Domain
from ..mesh.meshing import Meshing
from .particles import ParticleSampler
from .sampler import Sampler
from .settings import Sampling
from .through_mesh import MeshSampler


def choose_sampler(domain: Domain, sampling: Sampling, meshing: Meshing | None) -> Sampler | None:
    """The sampler that the settings ask for, before it has adapted. None if the points are to stay as they are.

    It is apart from `choose_strategy`, as a `ViscosityContinuation` that a user sets up by hand needs it too.
    """
    if sampling.sampler is not None:
        return sampling.sampler(domain, meshing)
    if meshing is None:
        return None
    if meshing.by_particles(domain):
        return ParticleSampler(domain, meshing)
    return MeshSampler(domain, meshing)
