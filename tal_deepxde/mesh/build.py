"""From a solution to its mesh."""

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import SetupError, require_count
from ..geometry.points import grid
from .equidistribution import equidistribute, grade
from .forward_map import Mesh
from .meshing import MAX_MESH_NODES, Meshing
from .mmpde import moving_mesh
from .monitors import smooth

Field = Callable[[np.ndarray], np.ndarray]


def monitor_values(meshing: Meshing, u: np.ndarray, gradient: np.ndarray, volume: np.ndarray) -> np.ndarray:
    values = np.asarray(meshing.monitor(u, gradient, volume), float).ravel()
    if values.shape != volume.shape or not np.all(np.isfinite(values) & (values > 0)):
        raise SetupError(
            f"The monitor returned {values.size} values for {volume.size} cells, the smallest being "
            f"{values.min():g}. Return one finite, positive value for each cell."
        )
    return values


def check_meshing(meshing: Meshing, dim: int, outputs: int) -> None:
    """Fail now, and not after the first stage, on a mesh too large or a faulty monitor."""
    require_count("The number of mesh nodes", meshing.nodes**dim * meshing.levels, most=MAX_MESH_NODES)
    monitor_values(meshing, np.ones((4, outputs)), np.ones((4, outputs, dim)), np.full(4, 0.25))


def _line(field: Field, meshing: Meshing, length: float, periodic: bool, start: Mesh) -> Mesh:
    unit = Mesh.uniform(1, meshing.nodes, meshing.levels).computational()
    points = start(unit.reshape(-1, 2))[0].reshape(unit.shape) if meshing.grading else unit
    wrapped = [0] if periodic else []
    for _ in range(3 if meshing.grading else 1):
        edges, u = points[..., 0], field(points)
        width = np.diff(edges, axis=0)
        # Differences, unlike point derivatives, count the whole of a jump between two nodes.
        middle, gradient = (u[1:] + u[:-1]) / 2, np.diff(u, axis=0) / (length * width[..., None])
        levels = range(meshing.levels)
        monitor = np.column_stack(
            [monitor_values(meshing, middle[:, k], gradient[:, k, :, None], width[:, k]) for k in levels]
        )
        if meshing.grading:
            monitor = grade(edges, monitor, meshing.grading, periodic)
            monitor = np.exp(smooth(np.log(monitor), meshing.smoothing, [0], wrapped))
        else:
            monitor = smooth(monitor, meshing.smoothing, [0], wrapped)
        points = np.stack([equidistribute(edges, monitor, meshing.nodes), unit[..., 1]], axis=-1)
    return Mesh(points[..., :1].copy())


def _square(field: Field, meshing: Meshing, lengths: Sequence[float], periodic: Sequence[int]) -> Mesh:
    cells = 2 * (meshing.nodes - 1)
    axis, volume, levels = np.linspace(0, 1, cells + 1), np.full(cells**2, cells**-2.0), []
    for t in np.linspace(0, 1, meshing.levels):
        u = field(grid(axis, axis, [t])[:, :, 0])
        over_y, over_x = (u[:, 1:] + u[:, :-1]) / 2, (u[1:] + u[:-1]) / 2
        gradient = np.stack([np.diff(over_y, axis=0), np.diff(over_x, axis=1)], axis=-1) * cells / lengths
        middle = (over_y[1:] + over_y[:-1]).reshape(cells**2, -1) / 2
        monitor = monitor_values(meshing, middle, gradient.reshape(cells**2, -1, 2), volume)
        levels.append(monitor.reshape(cells, cells))
    smoothed = smooth(np.stack(levels, axis=-1), meshing.smoothing, [0, 1, 2], periodic)
    return moving_mesh(smoothed, meshing.nodes, periodic)


def build_mesh(
    field: Field, meshing: Meshing, lengths: Sequence[float], periodic: Sequence[int] = (), start: Mesh | None = None
) -> Mesh:
    """The mesh that equidistributes the monitor of a solution.

    Args:
        field: Maps unit-box points (..., columns) to values (..., outputs).
        lengths: The sides of the domain, in the units that the monitor's gradients should have.
        start: An earlier mesh, which helps a graded one find thin layers.
    """
    if len(lengths) == 1:
        return _line(field, meshing, lengths[0], 0 in periodic, start or Mesh.uniform(1))
    return _square(field, meshing, lengths, periodic)
