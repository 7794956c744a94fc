"""Limited finite volumes for the steady flow of an ideal gas, on a structured grid that is fitted to a wall.

The equations are Euler's in two dimensions, with viscosity on the conserved variables: ∇·(F(q) − ν·∇q) = 0. Throughout,
w is the primitive variables (ρ, u, v, p) and q the conserved ones (ρ, ρu, ρv, E), each on an array's first axis. The
iteration works in single precision.
"""

from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

# A uniform state (ρ, u, v, p).
State: TypeAlias = tuple[float, float, float, float]

# The Courant number of each cell's own step in pseudo-time.
_COURANT = 0.9
# The fractions of that step which the two stages of the midpoint rule take.
_STAGE_FRACTIONS = (0.5, 1.0)


class Boundary(Protocol):
    """The boundary condition on one side of the grid."""

    def fill(self, ghosts: np.ndarray, normal: np.ndarray) -> None:
        """Set w in the two layers of ghost cells, (4, 2, n), in place, given the side's unit normals, (2, 1, n).

        On entry the ghost cells mirror the interior if the side is at the start of its axis, and repeat the last cell
        if it is at the end.
        """


class SlipWall:
    """A wall without friction, or a plane of symmetry, at the start of an axis."""

    def fill(self, ghosts: np.ndarray, normal: np.ndarray) -> None:
        """Reverse the normal velocity of the mirrored cells."""
        velocity = ghosts[1:3]
        velocity -= 2 * np.sum(velocity * normal, axis=0) * normal


class Outflow:
    """An open side at the end of an axis, through which the gas leaves faster than sound."""

    def fill(self, ghosts: np.ndarray, normal: np.ndarray) -> None:
        """Leave the ghost cells as they are: they already repeat the last cell."""


@dataclass(frozen=True)
class FreeStream:
    """A side beyond which the gas has a given uniform state."""

    state: State

    def fill(self, ghosts: np.ndarray, normal: np.ndarray) -> None:
        """Give the ghost cells that state."""
        ghosts[:] = np.reshape(self.state, (4, 1, 1))


def _conserved(w: np.ndarray, gamma: float) -> np.ndarray:
    """(ρ, ρu, ρv, E) from (ρ, u, v, p)."""
    rho, u, v, p = w
    energy = p / (gamma - 1) + rho * (u * u + v * v) / 2
    return np.array([rho, rho * u, rho * v, energy])


def _primitive(q: np.ndarray, gamma: float) -> np.ndarray:
    """(ρ, u, v, p) from (ρ, ρu, ρv, E)."""
    rho, momentum_x, momentum_y, energy = q
    u = momentum_x / rho
    v = momentum_y / rho
    p = (gamma - 1) * (energy - (momentum_x * u + momentum_y * v) / 2)
    return np.array([rho, u, v, p])


def _normal_velocity(w: np.ndarray, normal: np.ndarray) -> np.ndarray:
    velocity: np.ndarray = w[1] * normal[0] + w[2] * normal[1]
    return velocity


def _sound_speed(w: np.ndarray, gamma: float) -> np.ndarray:
    speed: np.ndarray = np.sqrt(gamma * w[3] / w[0])
    return speed


def _hll_flux(left: np.ndarray, right: np.ndarray, normal: np.ndarray, gamma: float) -> np.ndarray:
    """The flux of Harten, Lax and van Leer (1983) between the states w on two sides of a face, per unit of its length.

    With bounds s⁻ ≤ 0 ≤ s⁺ on the waves' speeds, it is (s⁺·(F_L − s⁻·q_L) − s⁻·(F_R − s⁺·q_R))/(s⁺ − s⁻). The physical
    flux F is q times the normal velocity, plus the pressure's force and work.
    """
    velocity_left = _normal_velocity(left, normal)
    velocity_right = _normal_velocity(right, normal)
    sound_left = _sound_speed(left, gamma)
    sound_right = _sound_speed(right, gamma)
    slowest = np.minimum(np.minimum(velocity_left - sound_left, velocity_right - sound_right), 0)
    fastest = np.maximum(np.maximum(velocity_left + sound_left, velocity_right + sound_right), 0)
    weight_left = fastest / (fastest - slowest)
    weight_right = -slowest / (fastest - slowest)

    from_left = _conserved(left, gamma) * (weight_left * (velocity_left - slowest))
    from_right = _conserved(right, gamma) * (weight_right * (velocity_right - fastest))
    flux: np.ndarray = from_left + from_right

    pressure_left = weight_left * left[3]
    pressure_right = weight_right * right[3]
    flux[1:3] += (pressure_left + pressure_right) * normal
    flux[3] += pressure_left * velocity_left + pressure_right * velocity_right
    return flux


class _Faces:
    """The faces that one axis of the grid crosses, and the fluxes through them.

    Arrays have the shape (components, that axis, the other axis).

    Args:
        nodes: The corners of the cells, (2, m + 1, n + 1).
        start: The boundary condition at the start of the axis.
        end: That at its end.
    """

    def __init__(self, nodes: np.ndarray, start: Boundary, end: Boundary) -> None:
        self._start = start
        self._end = end

        tangent = np.diff(nodes, axis=2)
        length = np.hypot(tangent[0], tangent[1])
        midpoints = (nodes[..., 1:] + nodes[..., :-1]) / 2
        centres = (midpoints[:, 1:] + midpoints[:, :-1]) / 2

        # From the centre before each face to that behind it. A ghost cell is as far from the boundary as its neighbour.
        separation = np.diff(np.concatenate([midpoints[:, :1], centres, midpoints[:, -1:]], axis=1), axis=1)
        separation[:, [0, -1]] *= 2

        normal = np.array([tangent[1], -tangent[0]]) / length
        normal *= np.sign(np.sum(separation * normal, axis=0))
        normal_distance = np.sum(separation * normal, axis=0)
        # How far the two centres are offset along the face, in lengths of the face.
        skewness = np.sum(separation * tangent, axis=0) / length**2
        skewness[[0, -1]] = 0

        self._normal = np.ascontiguousarray(normal, np.float32)
        self._length = np.ascontiguousarray(length, np.float32)
        self._conductance = np.ascontiguousarray(length / normal_distance, np.float32)
        self._skewness = np.ascontiguousarray(skewness, np.float32)

    def _with_ghost_cells(self, w: np.ndarray) -> np.ndarray:
        """`w` with two layers of ghost cells at each end of the axis."""
        padded = np.concatenate([w[:, 1::-1], w, w[:, [-1, -1]]], axis=1)
        self._start.fill(padded[:, :2], self._normal[:, :1])
        self._end.fill(padded[:, -2:], self._normal[:, -1:])
        return padded

    def net_outflow(self, w: np.ndarray, nu: float, gamma: float) -> np.ndarray:
        """What leaves each cell through its two faces in unit time, by convection and by viscosity, as (4, m, n)."""
        padded = self._with_ghost_cells(w)
        differences = np.diff(padded, axis=1)
        backward = differences[:, :-1]
        forward = differences[:, 1:]
        # Van Albada's limiter is smooth, so the iteration converges.
        denominator = 2 * (backward * backward + forward * forward) + 1e-12
        half_change = np.maximum(backward * forward, 0) * (backward + forward) / denominator

        averages = padded[:, 1:-1]
        left = (averages + half_change)[:, :-1]
        right = (averages - half_change)[:, 1:]
        convective = self._length * _hll_flux(left, right, self._normal, gamma)

        q = _conserved(averages, gamma)
        normal_change = np.diff(q, axis=1)
        if self._skewness.any():
            # Where the grid is not orthogonal, part of the difference between two cells is a change along their face.
            normal_change -= self._skewness * np.gradient(q[:, 1:] + q[:, :-1], axis=2) / 2
        flux: np.ndarray = convective - nu * self._conductance * normal_change
        return np.diff(flux, axis=1)

    def spectral_radius(self, w: np.ndarray, nu: float, gamma: float) -> np.ndarray:
        """This axis's part of each cell's area over its longest stable time step, as (m, n)."""
        speed = np.abs(_normal_velocity(w, self._normal[:, 1:])) + _sound_speed(w, gamma)
        radius: np.ndarray = speed * self._length[1:] + 2 * nu * self._conductance[1:]
        return radius


def relax(
    nodes: np.ndarray, upstream: Boundary, outer: Boundary, guess: np.ndarray, steps: int, nu: float, gamma: float
) -> np.ndarray:
    """March towards the steady flow in pseudo-time, with each cell taking the longest step that it can.

    Args:
        nodes: The corners of the cells, (2, m + 1, n + 1). The grid's first axis runs along the wall to an open end,
            and its second away from the wall.
        upstream: The boundary condition at the start of the first axis.
        outer: That on the side opposite the wall.
        guess: The first w, as (4, m, n).
        steps: The number of steps.
        nu: The viscosity ν.
        gamma: The ratio of specific heats.

    Returns:
        w after the last step.
    """
    streamwise = _Faces(nodes, upstream, Outflow())
    wall_normal = _Faces(nodes.swapaxes(1, 2), SlipWall(), outer)

    w = guess.astype(np.float32)
    for _ in range(steps):
        q = _conserved(w, gamma)
        streamwise_radius = streamwise.spectral_radius(w, nu, gamma)
        wall_normal_radius = wall_normal.spectral_radius(w.swapaxes(1, 2), nu, gamma).T
        dt_over_area = _COURANT / (streamwise_radius + wall_normal_radius)
        for fraction in _STAGE_FRACTIONS:
            transposed = np.ascontiguousarray(w.swapaxes(1, 2))
            streamwise_outflow = streamwise.net_outflow(w, nu, gamma)
            wall_normal_outflow = wall_normal.net_outflow(transposed, nu, gamma).swapaxes(1, 2)
            w = _primitive(q - fraction * dt_over_area * (streamwise_outflow + wall_normal_outflow), gamma)
    return w
