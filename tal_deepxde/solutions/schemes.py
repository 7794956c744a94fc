"""Explicit schemes on uniform grids for Burgers' and Euler's equations, and the parts that other schemes share.

They cross-check the exact solutions, give the solutions at a finite viscosity, and are the classical baseline. A state
has its space axes first. Each solver starts at time zero, and returns one state for each of the given times.
"""

from collections.abc import Callable, Iterable

import numpy as np

from .types import ArrayFunction

# The Courant number of the limited finite volumes.
_COURANT = 0.45
_FIRST_ORDER_COURANT = 0.9
# The steps that `viscous_euler` takes before it measures the wave speed again.
_STEPS_PER_SPEED_CHECK = 16
# The largest speed·Δx/ν at which `viscous_euler` takes its cells to resolve the layers.
_LARGEST_CELL_PECLET = 2.5
# The weights with which WENO's three third-order candidates add up to fifth order.
_WENO_LINEAR_WEIGHTS = (0.1, 0.6, 0.3)


def ssp_rk3(rate: ArrayFunction, u: np.ndarray, dt: float) -> np.ndarray:
    """One step of u_t = rate(u) by the third-order strong-stability-preserving Runge-Kutta method.

    See Shu and Osher, J. Comput. Phys. 77, 1988.
    """
    first = u + dt * rate(u)
    second = 0.75 * u + 0.25 * (first + dt * rate(first))
    third: np.ndarray = (u + 2 * (second + dt * rate(second))) / 3
    return third


def _time_after(now: float, dt: float, stop: float) -> float:
    """The time after a step of `dt`. A step that was cut to end at `stop` ends exactly there, despite rounding."""
    if dt == stop - now:
        return stop
    return now + dt


def march(
    rate: ArrayFunction, u: np.ndarray, times: Iterable[float], step: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Integrate u_t = rate(u) from time zero, by steps of `ssp_rk3`.

    Args:
        rate: Takes a state to its time derivative.
        u: The state at time zero.
        times: The increasing times at which the state is wanted.
        step: Takes a state to the longest time step that it allows.

    Returns:
        The states, as (*u.shape, times).
    """
    now = 0.0
    states = []
    for time in times:
        while now < time:
            dt = min(step(u), time - now)
            u = ssp_rk3(rate, u, dt)
            now = _time_after(now, dt, time)
        states.append(u)
    return np.stack(states, axis=-1)


def face_states(padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values on the left and on the right of each face, by linear reconstruction (MUSCL).

    Slopes are limited by van Leer's monotonised central limiter. From the backward and forward differences b and f, the
    change across a cell is minmod((b + f)/2, 2b, 2f).

    Args:
        padded: Cell averages, (cells + 4, ...), with two ghost cells at each end of the first axis.

    Returns:
        Two arrays of the shape (cells + 1, ...).
    """
    differences = np.diff(padded, axis=0)
    backward = differences[:-1]
    forward = differences[1:]
    size = np.minimum(np.abs(backward + forward) / 4, np.minimum(np.abs(backward), np.abs(forward)))
    half_change = np.where(backward * forward > 0, np.sign(backward) * size, 0)
    at_upper_face = padded[1:-1] + half_change
    at_lower_face = padded[1:-1] - half_change
    return at_upper_face[:-1], at_lower_face[1:]


def _pad_periodically(u: np.ndarray) -> np.ndarray:
    """`u` with two ghost cells at each end of its first axis, copied from the other end."""
    return np.concatenate([u[-2:], u, u[:2]])


def _pad_oddly(u: np.ndarray) -> np.ndarray:
    """`u` with two ghost cells at each end of its first axis, mirrored with the opposite sign: u = 0 at the ends."""
    return np.concatenate([-u[1::-1], u, -u[:-3:-1]])


def first_order_burgers(u: np.ndarray, dx: float, times: Iterable[float]) -> np.ndarray:
    """Solve u_t + (u²/2)ₓ = 0 by Godunov's own method, of the first order, with u = 0 at the first and last node.

    Args:
        u: The values at time zero, on nodes that are `dx` apart.

    Returns:
        The values, as (nodes, times).
    """
    u = u.astype(float)
    u[[0, -1]] = 0
    longest_step = _FIRST_ORDER_COURANT * dx / np.abs(u).max()
    now = 0.0
    states = []
    for time in times:
        steps = int(np.ceil((time - now) / longest_step))
        for _ in range(steps):
            u[1:-1] -= (time - now) / steps * np.diff(_godunov_flux(u[:-1], u[1:])) / dx
        now = time
        states.append(u.copy())
    return np.column_stack(states)


def _godunov_flux(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The flux u²/2 of the exact solution of Burgers' Riemann problem between these states."""
    return np.asarray(np.maximum(np.maximum(left, 0) ** 2, np.minimum(right, 0) ** 2) / 2)


def godunov_burgers(u: np.ndarray, dx: float, times: Iterable[float], periodic: bool = False) -> np.ndarray:
    """Solve u_t + Σⱼ ∂ⱼ(u²/2) = 0 in any dimension, by limited finite volumes with Godunov's flux.

    Args:
        u: The cell averages at time zero, with one axis for each dimension.
        dx: The width of a cell.
        times: The increasing times at which the solution is wanted.
        periodic: Whether the domain is periodic. Otherwise u = 0 on its boundary.

    Returns:
        The cell averages, as (*u.shape, times).
    """
    pad = _pad_periodically if periodic else _pad_oddly

    def rate(u: np.ndarray) -> np.ndarray:
        change = np.zeros_like(u)
        for axis in range(u.ndim):
            left, right = face_states(pad(np.moveaxis(u, axis, 0)))
            flux = _godunov_flux(left, right)
            change -= np.moveaxis(np.diff(flux, axis=0), 0, axis) / dx
        return change

    def longest_step(u: np.ndarray) -> float:
        speed: float = np.abs(u).max()
        return _COURANT * dx / (u.ndim * speed)

    return march(rate, u, times, longest_step)


def _weno_z(f: np.ndarray, axis: int, direction: int) -> np.ndarray:
    """The fifth-order WENO-Z reconstruction of a periodic `f` at each node's downwind face.

    The wind blows along `axis`, in the `direction` 1 or −1. See Borges, Carmona, Costa and Don, J. Comput. Phys. 227,
    2008.
    """
    # The five nodes of the stencil from upwind to downwind, of which c is the node itself.
    a, b, c, d, e = (np.roll(f, -direction * offset, axis) for offset in range(-2, 3))
    candidates = [
        (2 * a - 7 * b + 11 * c) / 6,
        (-b + 5 * c + 2 * d) / 6,
        (2 * c + 5 * d - e) / 6,
    ]
    smoothness_indicators = [
        13 / 12 * (a - 2 * b + c) ** 2 + (a - 4 * b + 3 * c) ** 2 / 4,
        13 / 12 * (b - 2 * c + d) ** 2 + (b - d) ** 2 / 4,
        13 / 12 * (c - 2 * d + e) ** 2 + (3 * c - 4 * d + e) ** 2 / 4,
    ]
    tau = np.abs(smoothness_indicators[0] - smoothness_indicators[2])
    weights = []
    for linear_weight, beta in zip(_WENO_LINEAR_WEIGHTS, smoothness_indicators, strict=True):
        weights.append(linear_weight * (1 + (tau / (beta + 1e-40)) ** 2))
    reconstruction: np.ndarray = np.sum(np.multiply(weights, candidates), axis=0) / np.sum(weights, axis=0)
    return reconstruction


def weno_burgers(u: np.ndarray, dx: float, times: Iterable[float], courant: float = 0.4) -> np.ndarray:
    """Solve u_t + Σⱼ ∂ⱼ(u²/2) = 0 on a periodic domain, by finite-difference WENO-Z with Lax-Friedrichs splitting.

    `u` holds the values at the nodes at time zero, with one axis for each dimension. The result is (*u.shape, times).
    """
    speed = 1.1 * np.abs(u).max()
    dt = courant * dx / (u.ndim * speed)

    def rate(u: np.ndarray) -> np.ndarray:
        forward_flux = (u**2 / 2 + speed * u) / 2
        backward_flux = (u**2 / 2 - speed * u) / 2
        change = np.zeros_like(u)
        for axis in range(u.ndim):
            # The flux through each node's upper face. Its backward part comes from the next node.
            flux = _weno_z(forward_flux, axis, 1)
            flux += np.roll(_weno_z(backward_flux, axis, -1), -1, axis)
            change -= (flux - np.roll(flux, 1, axis)) / dx
        return change

    return march(rate, u, times, lambda _: dt)


def conserved(state: np.ndarray, gamma: float = 1.4) -> np.ndarray:
    """An ideal gas's conserved variables (ρ, ρu, E) from its primitive ones (ρ, u, p), both on the last axis."""
    rho, u, p = np.moveaxis(state, -1, 0)
    energy = p / (gamma - 1) + rho * u**2 / 2
    return np.stack([rho, rho * u, energy], axis=-1)


def _primitive(q: np.ndarray, gamma: float) -> np.ndarray:
    """An ideal gas's primitive variables (ρ, u, p) from its conserved ones (ρ, ρu, E), both on the last axis."""
    rho, momentum, energy = np.moveaxis(q, -1, 0)
    p = (gamma - 1) * (energy - momentum**2 / (2 * rho))
    return np.stack([rho, momentum / rho, p], axis=-1)


def euler_flux(state: np.ndarray, gamma: float = 1.4) -> np.ndarray:
    """The flux (ρu, ρu² + p, u·(E + p)) of the Euler equations from (ρ, u, p), both on the last axis."""
    rho, u, p = np.moveaxis(state, -1, 0)
    total_enthalpy = gamma * p / (gamma - 1) + rho * u**2 / 2
    return np.stack([rho * u, rho * u**2 + p, u * total_enthalpy], axis=-1)


def _wave_speed(state: np.ndarray, gamma: float) -> np.ndarray:
    """The speed |u| + c of the fastest wave in each row (ρ, u, p) of `state`."""
    rho, u, p = state.T
    speed: np.ndarray = np.abs(u) + np.sqrt(gamma * p / rho)
    return speed


def euler(state: np.ndarray, dx: float, times: Iterable[float], gamma: float = 1.4) -> np.ndarray:
    """Solve the Euler equations on an interval with open ends, by limited finite volumes with Rusanov's flux.

    `state` holds (ρ, u, p) at time zero, as (cells, 3). The result holds the same variables as (cells, times, 3).
    """

    def rate(q: np.ndarray) -> np.ndarray:
        padded = np.concatenate([q[:1], q[:1], q, q[-1:], q[-1:]])
        left, right = face_states(_primitive(padded, gamma))
        jump = conserved(right, gamma) - conserved(left, gamma)
        speed = np.maximum(_wave_speed(left, gamma), _wave_speed(right, gamma))
        twice_the_flux: np.ndarray = euler_flux(left, gamma) + euler_flux(right, gamma) - speed[:, None] * jump
        return -np.diff(twice_the_flux, axis=0) / (2 * dx)

    def longest_step(q: np.ndarray) -> float:
        speed: float = _wave_speed(_primitive(q, gamma), gamma).max()
        return _COURANT * dx / speed

    history = march(rate, conserved(state, gamma), times, longest_step)
    return _primitive(np.moveaxis(history, -1, 1), gamma)


def viscous_euler(
    state: np.ndarray, dx: float, times: Iterable[float], viscosity: float, gamma: float = 1.4
) -> np.ndarray:
    """Solve the Euler equations with viscosity on the conserved variables, Q_t + F(Q)_x = ν·Q_xx.

    The scheme is second-order central differences. They add no viscosity of their own, and so must resolve the layers.
    The first and last cells keep their initial values.

    `state` holds (ρ, u, p) at time zero, as (cells, 3). The result holds the same variables as (cells, times, 3).

    Raises:
        ValueError: If the cells are too wide for the viscosity.
    """
    solution = conserved(state, gamma).T.copy()  # (3, cells), advanced in place
    negligible_jump = 1e-12 * np.abs(solution).max()

    def rate(q: np.ndarray) -> np.ndarray:
        rho, momentum, energy = q
        u = momentum / rho
        p = (gamma - 1) * (energy - 0.5 * momentum * u)
        fluxes = (momentum, momentum * u + p, u * (energy + p))
        change = np.zeros_like(q)
        for quantity, flux, derivative in zip(q, fluxes, change, strict=True):
            convective = (flux[:-1] + flux[1:]) * (0.5 / dx)
            viscous = (quantity[:-1] - quantity[1:]) * (viscosity / dx**2)
            through_faces = convective + viscous
            np.subtract(through_faces[:-1], through_faces[1:], out=derivative[1:-1])
        return change

    def longest_step() -> float:
        speed: float = _wave_speed(_primitive(solution.T, gamma), gamma).max()
        if not speed * dx <= _LARGEST_CELL_PECLET * viscosity:
            raise ValueError(f"Cells of {dx:g} do not resolve the layers at viscosity {viscosity:g}. Use more cells.")
        return min(dx / speed, 0.55 * dx**2 / viscosity)

    def advance(steps: int, dt: float) -> None:
        """Take the steps only on the cells that can change: a disturbance spreads by one cell in each stage."""
        jumps = np.abs(np.diff(solution)).max(axis=0)
        disturbed = np.flatnonzero(jumps > negligible_jump)
        if len(disturbed) == 0:
            return
        first = max(disturbed[0] - 3 * steps, 0)
        stop = disturbed[-1] + 3 * steps + 2
        active = solution[:, first:stop]
        for _ in range(steps):
            active[:] = ssp_rk3(rate, active, dt)

    now = 0.0
    states = []
    for time in times:
        while now < time:
            limit = longest_step()
            duration = min(time - now, _STEPS_PER_SPEED_CHECK * limit)
            steps = int(np.ceil(duration / limit))
            advance(steps, duration / steps)
            now = _time_after(now, duration, time)
        states.append(_primitive(solution.T, gamma))
    return np.stack(states, axis=1)
