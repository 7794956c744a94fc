"""References in time for a shape and for a solid: water that meets a pillar, and a moving source of heat."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from ..geometry.points import grid
from .schemes import march


def pillar(nu: float, times: Sequence[float], cells: int) -> np.ndarray:
    """h, hu and hv on [0, 4] × [1, 2], the upper half, as (times, 3, 4·cells, cells). The depth is 2 for x < 1, else 1.

    Central differences must resolve the layers. Cells inside the pillar mirror the water outside.
    """
    places = grid((np.arange(4 * cells) + 0.5) / cells, (np.arange(cells) + 0.5) / cells)
    radius = np.linalg.norm(places - [2, 0], axis=-1)
    solid = radius < 0.3
    normals = (places[solid] - [2, 0]) / radius[solid, None]
    reach = 1.5 / cells  # from the wall, where no cell of the pillar enters an interpolation
    outside, depth = (([2, 0] + normals * (0.3 + reach)) * cells - 0.5).T, np.minimum((0.3 - radius[solid]) / reach, 2)

    def with_images(q: np.ndarray) -> np.ndarray:
        images, q = np.array([map_coordinates(own, outside, order=1, mode="nearest") for own in q]), q.copy()
        images[1:] -= (1 + depth) * np.sum(images[1:] * normals.T, axis=0) * normals.T
        q[:, solid] = images
        return q

    def rate(state: np.ndarray) -> np.ndarray:
        q = np.pad(with_images(state), [(0, 0), (1, 1), (1, 1)], "symmetric")
        q[1, [0, -1]] *= -1
        q[2, :, [0, -1]] *= -1
        h, a, b = q
        f, g = np.array([a, a * a / h + h * h / 2, a * b / h]), np.array([b, a * b / h, b * b / h + h * h / 2])
        carried = f[:, 2:, 1:-1] - f[:, :-2, 1:-1] + g[:, 1:-1, 2:] - g[:, 1:-1, :-2]
        spread = q[:, 2:, 1:-1] + q[:, :-2, 1:-1] + q[:, 1:-1, 2:] + q[:, 1:-1, :-2] - 4 * q[:, 1:-1, 1:-1]
        return np.where(solid, 0, nu * cells**2 * spread - cells / 2 * carried)

    start = np.array([np.where(places[..., 0] < 1, 2, 1), 0 * radius, 0 * radius], np.float32)
    dt = min(0.4 / cells, 0.22 / (nu * cells**2))
    return np.array([with_images(q) for q in np.moveaxis(march(rate, start, map(float, times), lambda _: dt), -1, 0)])


def moving_source(X: np.ndarray, diffusivity: float, widths: Sequence[float], nodes: int = 48) -> np.ndarray:
    """The rise of temperature in the insulated plate [0, 40] × [−10, 10] × [0, 5], at points (..., 4).

    The source is exp(−3·Σ((xᵢ − cᵢ)/wᵢ)²) with c = (10 + 10t, 0, 5). Its mirror images stand in for the walls.
    """
    x, y, z, t = np.moveaxis(X, -1, 0)
    rise = np.zeros(t.shape)
    for node, weight in zip(*np.polynomial.legendre.leggauss(nodes), strict=True):
        age, term = t * ((node + 1) / 2) ** 3, 1.5 * weight * t * ((node + 1) / 2) ** 2
        centre = 10 + 10 * (t - age)
        images = [centre, -centre, 80 - centre], [0, -20, 20], [5, -5, 15, -15, 25]
        for place, width, centres in zip((x, y, z), widths, images, strict=True):
            square = width**2 + 12 * diffusivity * age
            term = term * width / np.sqrt(square) * sum(np.exp(-3 * (place - c) ** 2 / square) for c in centres)
        rise += term
    return rise[..., None]
