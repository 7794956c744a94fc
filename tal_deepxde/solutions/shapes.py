"""Time-dependent reference solutions beyond the square: water that meets a pillar, and a heat source on a plate."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from ..geometry.points import grid
from .schemes import march

# The pillar's centre, in coordinates whose origin is the lower left corner of the channel's upper half.
_PILLAR_CENTRE = (2, 0)
# The pillar's radius.
_PILLAR_RADIUS = 0.3


class _ImmersedPillar:
    """The slip condition on the pillar's wall, imposed through the cells inside it as ghost cells.

    A ghost cell takes the water's state from an image point outside the wall, on the same normal. Only the normal part
    of the discharge is changed: it is extrapolated linearly, so that it vanishes on the wall.

    Args:
        centres: The centres of all cells, (x, y, 2).
        cells: The number of cells in a unit of length.

    Attributes:
        solid: Whether each cell lies inside the pillar.
    """

    def __init__(self, centres: np.ndarray, cells: int) -> None:
        radius = np.linalg.norm(centres - _PILLAR_CENTRE, axis=-1)
        self.solid = radius < _PILLAR_RADIUS
        normals = (centres[self.solid] - _PILLAR_CENTRE) / radius[self.solid, None]
        self._normals = normals.T

        # This far from the wall, no cell of the pillar enters an interpolation.
        image_distance = 1.5 / cells
        images = _PILLAR_CENTRE + normals * (_PILLAR_RADIUS + image_distance)
        self._image_indices = (images * cells - 0.5).T
        ghost_distance = _PILLAR_RADIUS - radius[self.solid]
        self._distance_ratio = np.minimum(ghost_distance / image_distance, 2)

    def with_ghost_cells(self, q: np.ndarray) -> np.ndarray:
        """A copy of q = (h, hu, hv), of the shape (3, x, y), in which the pillar's cells are set."""
        ghosts = np.array([map_coordinates(field, self._image_indices, order=1, mode="nearest") for field in q])
        normal_discharge = np.sum(ghosts[1:] * self._normals, axis=0)
        ghosts[1:] -= (1 + self._distance_ratio) * normal_discharge * self._normals
        filled = q.copy()
        filled[:, self.solid] = ghosts
        return filled


def pillar(nu: float, times: Sequence[float], cells: int) -> np.ndarray:
    """A dam break in the closed channel [0, 4] × [0, 2], whose wave meets a round pillar in the middle.

    The equations are those of shallow water with unit gravity, q_t + f_x + g_y = ν·Δq for q = (h, hu, hv). The water
    starts at rest, with the depth 2 for x < 1 and 1 elsewhere. The scheme is second-order central differences in single
    precision, so the grid must resolve the layers. By symmetry only the upper half, [0, 4] × [1, 2], is computed.

    Args:
        nu: The viscosity ν.
        times: The increasing times at which the solution is wanted.
        cells: The number of cells in a unit of length.

    Returns:
        q on the upper half, as (times, 3, 4·cells, cells). The cells inside the pillar mirror the water outside.
    """
    x = (np.arange(4 * cells) + 0.5) / cells
    y = (np.arange(cells) + 0.5) / cells
    centres = grid(x, y)
    obstacle = _ImmersedPillar(centres, cells)

    def rate(state: np.ndarray) -> np.ndarray:
        # The walls and the line of symmetry are mirrors, in which the normal discharge changes its sign.
        q = np.pad(obstacle.with_ghost_cells(state), [(0, 0), (1, 1), (1, 1)], "symmetric")
        q[1, [0, -1]] *= -1
        q[2, :, [0, -1]] *= -1

        h, hu, hv = q
        f = np.array([hu, hu * hu / h + h * h / 2, hu * hv / h])
        g = np.array([hv, hu * hv / h, hv * hv / h + h * h / 2])
        flux_differences = f[:, 2:, 1:-1] - f[:, :-2, 1:-1] + g[:, 1:-1, 2:] - g[:, 1:-1, :-2]
        neighbours = q[:, 2:, 1:-1] + q[:, :-2, 1:-1] + q[:, 1:-1, 2:] + q[:, 1:-1, :-2]
        second_differences = neighbours - 4 * q[:, 1:-1, 1:-1]
        change = nu * cells**2 * second_differences - cells / 2 * flux_differences
        return np.where(obstacle.solid, 0, change)

    start = np.zeros((3, len(x), len(y)), np.float32)
    start[0] = np.where(centres[..., 0] < 1, 2, 1)

    convective_limit = 0.4 / cells
    viscous_limit = 0.22 / (nu * cells**2)
    dt = min(convective_limit, viscous_limit)
    # NumPy's own doubles, as times, would promote the state to double precision.
    history = march(rate, start, map(float, times), lambda _: dt)
    return np.array([obstacle.with_ghost_cells(q) for q in np.moveaxis(history, -1, 0)])


def moving_source(X: np.ndarray, diffusivity: float, widths: Sequence[float], nodes: int = 48) -> np.ndarray:
    """The rise of temperature in the insulated plate [0, 40] × [−10, 10] × [0, 5] under a moving source of heat.

    The equation is T_t = κ·ΔT + exp(−3·Σ((xᵢ − cᵢ)/wᵢ)²), with the centre c = (10 + 10t, 0, 5). By Duhamel's principle,
    T is an integral over the age τ of the heat. What was released τ ago is still a Gaussian, with the squared widths
    wᵢ² + 12κτ, and its mirror images stand in for the walls. The integral is taken by the Gauss-Legendre rule after
    substituting τ = t·s³, which crowds the nodes where the Gaussian is narrow.

    Args:
        X: Points (x, y, z, t), as (..., 4).
        diffusivity: κ.
        widths: The source's three widths wᵢ.
        nodes: The number of nodes of the quadrature.

    Returns:
        T, as (..., 1).
    """
    x, y, z, t = np.moveaxis(X, -1, 0)
    abscissae, weights = np.polynomial.legendre.leggauss(nodes)
    rise = np.zeros(t.shape)
    for abscissa, weight in zip(abscissae, weights, strict=True):
        s = (abscissa + 1) / 2
        age = t * s**3
        source_x = 10 + 10 * (t - age)
        images_x = [source_x, -source_x, 80 - source_x]
        images_y = [0, -20, 20]
        images_z = [5, -5, 15, -15, 25]

        # The rule's weight for τ, times one factor for each axis.
        term = 1.5 * weight * t * s**2
        for coordinate, width, images in zip((x, y, z), widths, (images_x, images_y, images_z), strict=True):
            squared_width = width**2 + 12 * diffusivity * age
            gaussians = sum(np.exp(-3 * (coordinate - image) ** 2 / squared_width) for image in images)
            term = term * width / np.sqrt(squared_width) * gaussians
        rise += term
    return rise[..., None]
