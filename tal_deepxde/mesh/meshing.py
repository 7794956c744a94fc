"""The settings by which a mesh is built."""

from dataclasses import dataclass

from ..errors import MAX_POINTS, SetupError, require_count, require_positive
from ..geometry.domain import Domain
from .monitors import Arclength, Monitor

# The most nodes that a mesh may have, over all its time levels.
MAX_MESH_NODES = 10**8


@dataclass(frozen=True)
class Meshing:
    """The settings by which a moving mesh is built from a solution.

    Args:
        monitor: The function `(u, gradient, volume)` that says how much resolution each cell needs. See
            `tal_deepxde.mesh.monitors`.
        nodes: The number of nodes along each space axis.
        levels: The number of time levels.
        smoothing: How often the filter (1, 2, 1)/4 is applied to the monitor.
        grading: For one dimension. If it is above zero, the monitor M is evaluated on the mesh itself, and the spacing
            1/M may grow by at most this much per unit length. That resolves layers of any width.
        focus: If it is above zero, the collocation points are drawn from this many points that follow the monitor
            itself.
        particles: Whether particles place the collocation points in place of a mesh. A monitor other than the default
            overrules this. Where no moving mesh can be built, particles are always used.
        monitor_refinement: For a mesh in two dimensions. The monitor is evaluated, and smoothed, on a uniform grid
            that is this many times as fine as the mesh.
        largest_move: For a mesh in two dimensions. If it is above zero, no node moves by more than this many uniform
            cells from one time level to the next.

    Returns:
        A frozen value, for the `meshing` of `Settings`.

    Raises:
        SetupError: If the monitor cannot be called, or a number is out of range.

    Example:
        >>> from tal_deepxde.mesh.monitors import Compression
        >>> from tal_deepxde.settings import Meshing
        >>> Meshing(monitor=Compression(), nodes=129, grading=20.0)
        Meshing(monitor=Compression(component=0), nodes=129, levels=129, smoothing=4, grading=20.0, ...)
    """

    monitor: Monitor = Arclength()
    nodes: int = 257
    levels: int = 129
    smoothing: int = 4
    grading: float = 0.0
    focus: int = 0
    particles: bool = False
    monitor_refinement: int = 2
    largest_move: float = 0.0

    def __post_init__(self) -> None:
        if not callable(self.monitor):
            raise SetupError(f"monitor is {self.monitor!r}. Give a function (u, gradient, volume).")
        require_count("nodes", self.nodes, 5, 10**6)
        require_count("levels", self.levels, 2, 10**5)
        require_count("smoothing", self.smoothing, 0, 10**4)
        require_count("focus", self.focus, 0, MAX_POINTS)
        require_positive("grading", self.grading, or_zero=True)
        require_count("monitor_refinement", self.monitor_refinement, 1, 8)
        require_positive("largest_move", self.largest_move, or_zero=True)

    def by_particles(self, domain: Domain) -> bool:
        """Tell whether particles, and not a mesh, place the collocation points on this domain."""
        if not domain.supports_moving_mesh:
            return True
        return self.particles and self.monitor == Arclength()


def default_meshing(dim: int) -> Meshing:
    """Return the default settings for this dimension of space: a graded mesh in 1D, and particles above."""
    if dim == 1:
        return Meshing(grading=20.0, smoothing=2)
    return Meshing(nodes=49, levels=17, smoothing=2, focus=2**17, particles=True)
