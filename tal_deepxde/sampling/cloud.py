"""Sample points that follow the monitor more closely than a two-dimensional mesh can.

A Winslow mesh packs its cells into a front about tenfold, and a viscous layer is hundreds of
times thinner than the domain. So points drawn through the mesh are thinned once more.
"""

from collections.abc import Sequence

import numpy as np

from .. import parallel
from ..mesh.build import Field, monitor_values
from ..mesh.forward_map import Mesh
from ..mesh.meshing import Meshing

_STEP = 2e-4  # of the differences, in the unit box
_BLOCK = 2**14  # points


def focused_cloud(
    field: Field, meshing: Meshing, lengths: Sequence[float], mesh: Mesh, uniform: np.ndarray
) -> np.ndarray:
    """Rows (x, t, cell size), a quarter as many as the `uniform` points (ξ, t) that they come from.

    Their density is the mean of the monitor's and the mesh's, which gives a front wide tails.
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
