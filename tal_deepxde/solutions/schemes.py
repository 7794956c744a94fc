"""Grid schemes: cross-checks of the exact solutions, viscous floors and the classical baseline.

States have the space axes first. Each solver returns one state for each of the given times.
"""

from collections.abc import Callable, Iterable

import numpy as np

Rate = Callable[[np.ndarray], np.ndarray]
_BURST = 16  # steps between two looks at the wave speed


def ssp_rk3(rate: Rate, u: np.ndarray, dt: float) -> np.ndarray:
    """One third-order strong-stability-preserving Runge-Kutta step (Shu and Osher, 1988)."""
    first = u + dt * rate(u)
    second = 0.75 * u + 0.25 * (first + dt * rate(first))
    return (u + 2 * (second + dt * rate(second))) / 3


def march(rate: Rate, u: np.ndarray, times: Iterable[float], step: Callable[[np.ndarray], float]) -> np.ndarray:
    """The states at `times`, from time zero, on a new last axis. `step(u)` limits the step."""
    now, states = 0.0, []
    for time in times:
        while now < time:
            dt = min(step(u), time - now)
            u, now = ssp_rk3(rate, u, dt), time if dt == time - now else now + dt
        states.append(u)
    return np.stack(states, axis=-1)


def face_states(padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Left and right of each face, from slopes under the monotonised central limiter."""
    steps = np.diff(padded, axis=0)
    back, ahead = steps[:-1], steps[1:]
    size = np.minimum(np.abs(back + ahead) / 4, np.minimum(np.abs(back), np.abs(ahead)))
    half = np.where(back * ahead > 0, np.sign(back) * size, 0)
    return (padded[1:-1] + half)[:-1], (padded[1:-1] - half)[1:]


def godunov_burgers(u: np.ndarray, dx: float, times: Iterable[float], periodic: bool = False) -> np.ndarray:
    """Limited finite volumes with Godunov's flux for u_t + Σⱼ ∂ⱼ(u²/2) = 0. Walls hold u = 0."""

    def rate(u: np.ndarray) -> np.ndarray:
        total = np.zeros_like(u)
        for axis in range(u.ndim):
            v = np.moveaxis(u, axis, 0)
            ghosts = (v[-2:], v[:2]) if periodic else (-v[1::-1], -v[:-3:-1])
            left, right = face_states(np.concatenate([ghosts[0], v, ghosts[1]]))
            flux = np.maximum(np.maximum(left, 0) ** 2, np.minimum(right, 0) ** 2) / 2
            total -= np.moveaxis(np.diff(flux, axis=0), 0, axis) / dx
        return total

    return march(rate, u, times, lambda u: 0.45 * dx / (u.ndim * np.abs(u).max()))


def _weno_z(f: np.ndarray, axis: int, direction: int) -> np.ndarray:
    """The fifth-order value at each node's downwind face (Borges et al., 2008), periodically."""
    a, b, c, d, e = (np.roll(f, -direction * k, axis) for k in range(-2, 3))
    candidates = [(2 * a - 7 * b + 11 * c) / 6, (-b + 5 * c + 2 * d) / 6, (2 * c + 5 * d - e) / 6]
    roughness = [
        13 / 12 * (a - 2 * b + c) ** 2 + (a - 4 * b + 3 * c) ** 2 / 4,
        13 / 12 * (b - 2 * c + d) ** 2 + (b - d) ** 2 / 4,
        13 / 12 * (c - 2 * d + e) ** 2 + (3 * c - 4 * d + e) ** 2 / 4,
    ]
    tau = np.abs(roughness[0] - roughness[2])
    weights = [g * (1 + (tau / (r + 1e-40)) ** 2) for g, r in zip((0.1, 0.6, 0.3), roughness, strict=True)]
    return np.sum(np.multiply(weights, candidates), axis=0) / np.sum(weights, axis=0)


def weno_burgers(u: np.ndarray, dx: float, times: Iterable[float], courant: float = 0.4) -> np.ndarray:
    """Periodic finite-difference WENO-Z with Lax-Friedrichs splitting for u_t + Σⱼ ∂ⱼ(u²/2) = 0."""
    speed = 1.1 * np.abs(u).max()

    def rate(u: np.ndarray) -> np.ndarray:
        total = np.zeros_like(u)
        for axis in range(u.ndim):
            flux = _weno_z((u**2 / 2 + speed * u) / 2, axis, 1)
            flux += np.roll(_weno_z((u**2 / 2 - speed * u) / 2, axis, -1), -1, axis)
            total -= (flux - np.roll(flux, 1, axis)) / dx
        return total

    return march(rate, u, times, lambda u: courant * dx / (u.ndim * speed))


def conserved(state: np.ndarray, gamma: float = 1.4) -> np.ndarray:
    """(ρ, ρu, E) from (ρ, u, p), both on the last axis."""
    rho, u, p = np.moveaxis(state, -1, 0)
    return np.stack([rho, rho * u, p / (gamma - 1) + rho * u**2 / 2], axis=-1)


def _primitive(q: np.ndarray, gamma: float) -> np.ndarray:
    rho, momentum, energy = np.moveaxis(q, -1, 0)
    return np.stack([rho, momentum / rho, (gamma - 1) * (energy - momentum**2 / (2 * rho))], axis=-1)


def euler_flux(state: np.ndarray, gamma: float = 1.4) -> np.ndarray:
    rho, u, p = np.moveaxis(state, -1, 0)
    return np.stack([rho * u, rho * u**2 + p, u * (gamma * p / (gamma - 1) + rho * u**2 / 2)], axis=-1)


def _fastest(state: np.ndarray, gamma: float) -> np.ndarray:
    return np.abs(state[:, 1]) + np.sqrt(gamma * state[:, 2] / state[:, 0])


def euler(state: np.ndarray, dx: float, times: Iterable[float], gamma: float = 1.4) -> np.ndarray:
    """Limited finite volumes with Rusanov's flux and open ends: (cells, 3) to (cells, times, 3) in (ρ, u, p)."""

    def rate(q: np.ndarray) -> np.ndarray:
        left, right = face_states(_primitive(np.concatenate([q[:1], q[:1], q, q[-1:], q[-1:]]), gamma))
        jump = conserved(right, gamma) - conserved(left, gamma)
        speed = np.maximum(_fastest(left, gamma), _fastest(right, gamma))[:, None]
        return -np.diff(euler_flux(left, gamma) + euler_flux(right, gamma) - speed * jump, axis=0) / (2 * dx)

    states = march(
        rate, conserved(state, gamma), times, lambda q: 0.45 * dx / _fastest(_primitive(q, gamma), gamma).max()
    )
    return _primitive(np.moveaxis(states, -1, 1), gamma)


def viscous_euler(
    state: np.ndarray, dx: float, times: Iterable[float], viscosity: float, gamma: float = 1.4
) -> np.ndarray:
    """Q_t + F(Q)_x = ν·Q_xx, with `euler`'s shapes and the end cells held.

    Central differences add no viscosity of their own, and so must resolve the layers.
    """

    start = conserved(state, gamma).T.copy()
    quiet = 1e-12 * np.abs(start).max()

    def rate(q: np.ndarray) -> np.ndarray:
        u = q[1] / q[0]
        p = (gamma - 1) * (q[2] - 0.5 * q[1] * u)
        change = np.zeros_like(q)
        for v, f, out in zip(q, (q[1], q[1] * u + p, u * (q[2] + p)), change, strict=True):
            through_faces = (f[:-1] + f[1:]) * (0.5 / dx) + (v[:-1] - v[1:]) * (viscosity / dx**2)
            np.subtract(through_faces[:-1], through_faces[1:], out=out[1:-1])
        return change

    def advance(q: np.ndarray, longest: float) -> float:
        """A few steps in place, on the cells that a disturbance can reach in them. Returns the time covered."""
        speed = _fastest(_primitive(q.T, gamma), gamma).max()
        if not speed * dx <= 2.5 * viscosity:
            raise ValueError(f"Cells of {dx:g} do not resolve the layers at viscosity {viscosity:g}. Use more cells.")
        limit = min(dx / speed, 0.55 * dx**2 / viscosity)
        span = min(longest, _BURST * limit)
        steps, uneven = int(np.ceil(span / limit)), np.flatnonzero(np.abs(np.diff(q)).max(axis=0) > quiet)
        if len(uneven):
            active = q[:, max(uneven[0] - 3 * steps, 0) : uneven[-1] + 3 * steps + 2]
            for _ in range(steps):
                active[:] = ssp_rk3(rate, active, span / steps)
        return span

    now, states = 0.0, []
    for time in times:
        while now < time:
            span = advance(start, time - now)
            now = time if span == time - now else now + span
        states.append(_primitive(start.T, gamma))
    return np.stack(states, axis=1)
