"""How a mesh is built, as a value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import MAX_POINTS, SetupError, require_count, require_positive
from ..geometry.domain import Domain
from .monitors import Arclength

MAX_MESH_NODES = 10**8


@dataclass(frozen=True)
class Meshing:
    """How a mesh is built from a solution.

    Attributes:
        monitor: See `tal_deepxde.mesh.monitors`.
        nodes, levels: Nodes along each space axis, and time levels.
        smoothing: Passes of (1, 2, 1)/4 over the monitor.
        grading: In one dimension, if above zero: evaluate the monitor on the mesh itself, and let
            1/M grow by at most this much per unit length. Resolves layers of any width.
        focus: If above zero, sample from this many points that follow the monitor itself.
        particles: Place the points by particles, unless there is another monitor. So it is wherever there is no mesh.
    """

    monitor: Callable[..., np.ndarray] = Arclength()
    nodes: int = 257
    levels: int = 129
    smoothing: int = 4
    grading: float = 0.0
    focus: int = 0
    particles: bool = False

    def __post_init__(self) -> None:
        if not callable(self.monitor):
            raise SetupError(f"monitor is {self.monitor!r}. Give a function (u, gradient, volume).")
        require_count("nodes", self.nodes, 5, 10**6)
        require_count("levels", self.levels, 2, 10**5)
        require_count("smoothing", self.smoothing, 0, 10**4)
        require_count("focus", self.focus, 0, MAX_POINTS)
        require_positive("grading", self.grading, or_zero=True)

    def by_particles(self, domain: Domain) -> bool:
        return not domain.supports_moving_mesh or (self.particles and self.monitor == Arclength())


def default_meshing(dim: int) -> Meshing:
    if dim == 1:
        return Meshing(grading=20.0, smoothing=2)
    return Meshing(nodes=49, levels=17, smoothing=2, focus=2**17, particles=True)
