"""Sample points that follow the monitor more closely than a two-dimensional mesh can.

A Winslow mesh packs its cells into a front about tenfold, and a viscous layer is hundreds of
times thinner than the domain. So points drawn through the mesh are thinned once more.
"""

from collections.abc import Sequence

import numpy as np

from .build import Field, monitor_values
from .forward_map import Mesh
from .meshing import Meshing

_STEP = 2e-4  # of the differences, in the unit box


def focused_cloud(
    field: Field, meshing: Meshing, lengths: Sequence[float], mesh: Mesh, uniform: np.ndarray
) -> np.ndarray:
    """Rows (x, t, cell size), a quarter as many as the `uniform` points (ξ, t) that they come from.

    Their density is the mean of the monitor's and the mesh's, which gives a front wide tails.
    """
    points, cell = mesh(uniform)
    u, volume = field(points), cell / cell.sum()
    steps = _STEP * np.eye(mesh.dim, mesh.dim + 1)
    gradient = np.stack([field(points + step) - u for step in steps], axis=-1) / _STEP / lengths
    monitor = monitor_values(meshing, u, gradient, volume)
    density = (monitor / (monitor @ volume) + 1 / cell) / 2
    mass, count = np.cumsum(density * volume), len(points) // 4
    chosen = np.searchsorted(mass, mass[-1] * (np.arange(count) + 0.5) / count)
    return np.column_stack([points, 1 / density])[chosen].astype(np.float32)
