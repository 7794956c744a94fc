"""Building the moving mesh of a solution, by evaluating a monitor function on it and equidistributing that."""

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import SetupError, require_count
from ..geometry.points import grid
from .equidistribution import equidistribute, grade
from .forward_map import Mesh
from .meshing import MAX_MESH_NODES, Meshing
from .mmpde import moving_mesh
from .monitors import smooth

# A solution, as a map from points of the unit box (..., columns) to values (..., outputs).
SolutionFunction = Callable[[np.ndarray], np.ndarray]

# How often a graded mesh is built, each time from the monitor on the one before.
_GRADING_ITERATIONS = 3


def build_mesh(
    field: SolutionFunction,
    meshing: Meshing,
    lengths: Sequence[float],
    periodic: Sequence[int] = (),
    start: Mesh | None = None,
) -> Mesh:
    """Build the mesh that equidistributes the monitor function of a solution, in one or two dimensions.

    Args:
        field: The solution. It maps points of the unit box (..., columns) to values (..., outputs).
        meshing: The monitor, and the size and the smoothing of the mesh.
        lengths: The sides of the domain, in the units that the monitor's gradients should have.
        periodic: The space axes along which the solution is periodic.
        start: An earlier mesh, which helps a graded one to find thin layers.

    Raises:
        SetupError: If the monitor is faulty.
        MeshError: If the mesh equation in 2D does not converge.
    """
    if len(lengths) != 1:
        return _mesh_on_square(field, meshing, lengths, periodic)
    if meshing.grading:
        return _graded_mesh_on_interval(field, meshing, lengths[0], periodic, start or Mesh.uniform(1))
    return _mesh_on_interval(field, meshing, lengths[0], periodic)


def check_meshing(meshing: Meshing, dim: int, outputs: int) -> None:
    """Raise `SetupError` for too large a mesh or a faulty monitor, so that a run fails before any training."""
    require_count("The number of mesh nodes", meshing.nodes**dim * meshing.levels, most=MAX_MESH_NODES)
    cells = 4
    monitor_values(meshing, np.ones((cells, outputs)), np.ones((cells, outputs, dim)), np.full(cells, 1 / cells))


def monitor_values(meshing: Meshing, u: np.ndarray, gradient: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """Call the monitor, which may be the user's, and check that it gives one finite, positive value for each cell."""
    values = np.asarray(meshing.monitor(u, gradient, volume), float).ravel()
    if values.shape != volume.shape or not np.all(np.isfinite(values) & (values > 0)):
        raise SetupError(
            f"The monitor returned {values.size} values for {volume.size} cells, the smallest being "
            f"{values.min():g}. Return one finite, positive value for each cell."
        )
    return values


# One dimension


def _mesh_on_interval(field: SolutionFunction, meshing: Meshing, length: float, periodic: Sequence[int]) -> Mesh:
    """Equidistribute the smoothed monitor of a uniform grid."""
    points = Mesh.uniform(1, meshing.nodes, meshing.levels).computational()
    monitor = _monitor_on_interval(field, meshing, length, points)
    monitor = smooth(monitor, meshing.smoothing, [0], periodic)
    x = equidistribute(points[..., 0], monitor, meshing.nodes)
    return Mesh(x[..., None].copy())


def _graded_mesh_on_interval(
    field: SolutionFunction, meshing: Meshing, length: float, periodic: Sequence[int], start: Mesh
) -> Mesh:
    """Equidistribute a graded monitor several times over, evaluating it on the latest mesh each time.

    Each mesh resolves a thin layer better than the one before, so the layer may be far thinner than a uniform cell.
    """
    computational = Mesh.uniform(1, meshing.nodes, meshing.levels).computational()
    times = computational[..., 1]
    physical, _ = start(computational.reshape(-1, 2))
    points = physical.reshape(computational.shape)
    for _ in range(_GRADING_ITERATIONS):
        edges = points[..., 0]
        monitor = _monitor_on_interval(field, meshing, length, points)
        monitor = grade(edges, monitor, meshing.grading, 0 in periodic)
        # The monitor spans orders of magnitude, so its logarithm is smoothed.
        monitor = np.exp(smooth(np.log(monitor), meshing.smoothing, [0], periodic))
        x = equidistribute(edges, monitor, meshing.nodes)
        points = np.stack([x, times], axis=-1)
    return Mesh(points[..., :1].copy())


def _monitor_on_interval(field: SolutionFunction, meshing: Meshing, length: float, points: np.ndarray) -> np.ndarray:
    """Evaluate the monitor (nodes − 1, levels) in the cells between points (x, t), which are (nodes, levels, 2)."""
    u = field(points)
    widths = np.diff(points[..., 0], axis=0)
    cell_means = (u[1:] + u[:-1]) / 2
    # Difference quotients, unlike derivatives at points, count the whole of a jump between two nodes.
    gradients = np.diff(u, axis=0) / (length * widths[..., None])
    levels = []
    for level in range(meshing.levels):
        levels.append(monitor_values(meshing, cell_means[:, level], gradients[:, level, :, None], widths[:, level]))
    return np.column_stack(levels)


# Two dimensions


def _mesh_on_square(
    field: SolutionFunction, meshing: Meshing, lengths: Sequence[float], periodic: Sequence[int]
) -> Mesh:
    """Solve the moving-mesh equation for a monitor that is smoothed in space and time."""
    levels = [_monitor_on_square(field, meshing, lengths, time) for time in np.linspace(0, 1, meshing.levels)]
    monitor = smooth(np.stack(levels, axis=-1), meshing.smoothing, [0, 1, 2], periodic)
    return moving_mesh(monitor, meshing.nodes, periodic, largest_move=meshing.largest_move)


def _monitor_on_square(field: SolutionFunction, meshing: Meshing, lengths: Sequence[float], time: float) -> np.ndarray:
    """Evaluate the monitor (cells, cells) at one time, on a uniform grid."""
    cells = meshing.monitor_refinement * (meshing.nodes - 1)
    axis = np.linspace(0, 1, cells + 1)
    u = field(grid(axis, axis, [time])[:, :, 0])
    means_along_x = (u[1:] + u[:-1]) / 2
    means_along_y = (u[:, 1:] + u[:, :-1]) / 2
    cell_means = (means_along_y[1:] + means_along_y[:-1]).reshape(cells**2, -1) / 2
    differences = np.stack([np.diff(means_along_y, axis=0), np.diff(means_along_x, axis=1)], axis=-1)
    gradients = differences * cells / lengths
    volumes = np.full(cells**2, cells**-2.0)
    monitor = monitor_values(meshing, cell_means, gradients.reshape(cells**2, -1, 2), volumes)
    return monitor.reshape(cells, cells)
