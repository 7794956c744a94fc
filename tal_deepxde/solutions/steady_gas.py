"""Steady flows of a gas, by limited finite volumes on a grid that is fitted to the wall."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import NearestNDInterpolator
from scipy.ndimage import map_coordinates, zoom
from scipy.optimize import brentq

from ..geometry.points import grid
from .kept import kept

State = tuple[float, float, float, float]  # ρ, u, v, p
_COURANT, _COARSEST = 0.9, 48


@dataclass(frozen=True)
class Flow:
    """The grid's first axis runs along the wall to an open end, and its second away from the wall."""

    mapping: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # from the unit square
    cells: tuple[int, int]
    upstream: State | None  # None is a plane of symmetry.
    outer: State
    sweeps: float  # steps, for each cell along the wall


def _conserved(w: np.ndarray, gamma: float) -> np.ndarray:
    rho, u, v, p = w
    return np.array([rho, rho * u, rho * v, p / (gamma - 1) + rho * (u * u + v * v) / 2])


def _primitive(q: np.ndarray, gamma: float) -> np.ndarray:
    u, v = q[1] / q[0], q[2] / q[0]
    return np.array([q[0], u, v, (gamma - 1) * (q[3] - (q[1] * u + q[2] * v) / 2)])


def _carried(left: np.ndarray, right: np.ndarray, normal: np.ndarray, gamma: float) -> np.ndarray:
    """The flux of Harten, Lax and van Leer (1983), for each unit of a face's length."""
    across = [w[1] * normal[0] + w[2] * normal[1] for w in (left, right)]
    sound = [np.sqrt(gamma * w[3] / w[0]) for w in (left, right)]
    slow = np.minimum(np.minimum(across[0] - sound[0], across[1] - sound[1]), 0)
    fast = np.maximum(np.maximum(across[0] + sound[0], across[1] + sound[1]), 0)
    a, b = fast / (fast - slow), -slow / (fast - slow)
    flux = _conserved(left, gamma) * (a * (across[0] - slow)) + _conserved(right, gamma) * (b * (across[1] - fast))
    flux[1:3] += (a * left[3] + b * right[3]) * normal
    flux[3] += a * left[3] * across[0] + b * right[3] * across[1]
    return flux


class _Direction:
    """The faces across one axis of the grid. Arrays are (components, that axis, the other)."""

    def __init__(self, nodes: np.ndarray, ends: tuple[State | None, State | str]) -> None:
        along, middles = np.diff(nodes, axis=2), (nodes[..., 1:] + nodes[..., :-1]) / 2
        centres = (middles[:, 1:] + middles[:, :-1]) / 2
        self.ends, length = ends, np.hypot(*along)
        normal = np.array([along[1], -along[0]]) / length
        apart = np.diff(np.concatenate([middles[:, :1], centres, middles[:, -1:]], axis=1), axis=1)
        apart[:, [0, -1]] *= 2
        normal *= np.sign(np.sum(apart * normal, axis=0))
        distance = np.sum(apart * normal, axis=0)
        skew = np.sum(apart * along, axis=0) / length**2
        skew[[0, -1]] = 0
        arrays = normal, length, length / distance, skew
        self.normal, self.length, self.conductance, self.skew = (np.ascontiguousarray(a, np.float32) for a in arrays)

    def _padded(self, w: np.ndarray) -> np.ndarray:
        padded = np.concatenate([w[:, 1::-1], w, w[:, [-1, -1]]], axis=1)
        for ghosts, end in zip((padded[:, :2], padded[:, -2:]), self.ends, strict=True):
            if end is None:
                ghosts[1:3] -= 2 * np.sum(ghosts[1:3] * self.normal[:, :1], axis=0) * self.normal[:, :1]
            elif end != "open":
                ghosts[:] = np.reshape(end, (4, 1, 1))
        return padded

    def outflow(self, w: np.ndarray, nu: float, gamma: float) -> np.ndarray:
        padded = self._padded(w)
        steps = np.diff(padded, axis=1)
        behind, ahead, w = steps[:, :-1], steps[:, 1:], padded[:, 1:-1]
        # Van Albada's limiter is smooth, so the iteration settles.
        half = np.maximum(behind * ahead, 0) * (behind + ahead) / (2 * (behind * behind + ahead * ahead) + 1e-12)
        flux = self.length * _carried((w + half)[:, :-1], (w - half)[:, 1:], self.normal, gamma)
        q = _conserved(w, gamma)
        change = np.diff(q, axis=1)
        if self.skew.any():
            change -= self.skew * np.gradient(q[:, 1:] + q[:, :-1], axis=2) / 2
        return np.diff(flux - nu * self.conductance * change, axis=1)

    def rate(self, w: np.ndarray, nu: float, gamma: float) -> np.ndarray:
        speed = np.abs(w[1] * self.normal[0, 1:] + w[2] * self.normal[1, 1:]) + np.sqrt(gamma * w[3] / w[0])
        return speed * self.length[1:] + 2 * nu * self.conductance[1:]


def _settled(flow: Flow, cells: tuple[int, int], nu: float, gamma: float) -> np.ndarray:
    """(4, *cells). Each cell takes the longest steps in time that it can, from the solution on half the grid."""
    nodes = np.moveaxis(_mapped(flow, grid(*(np.linspace(0, 1, n + 1) for n in cells))), -1, 0)
    along, away = _Direction(nodes, (flow.upstream, "open")), _Direction(nodes.swapaxes(1, 2), (None, flow.outer))
    w, sweeps = np.multiply.outer(flow.upstream or flow.outer, np.ones(cells)), 4 * flow.sweeps
    if cells[0] > _COARSEST:
        coarse, sweeps = _settled(flow, (cells[0] // 2, cells[1] // 2), nu, gamma), flow.sweeps
        w = zoom(coarse, np.divide(w.shape, coarse.shape), order=1, mode="nearest", grid_mode=True)
    w = w.astype(np.float32)
    for _ in range(round(sweeps * cells[0])):
        q, step = _conserved(w, gamma), _COURANT / (along.rate(w, nu, gamma) + away.rate(w.swapaxes(1, 2), nu, gamma).T)
        for share in (0.5, 1.0):
            turned = np.ascontiguousarray(w.swapaxes(1, 2))
            outflow = along.outflow(w, nu, gamma) + away.outflow(turned, nu, gamma).swapaxes(1, 2)
            w = _primitive(q - share * step * outflow, gamma)
    return w


def _mapped(flow: Flow, unit: np.ndarray) -> np.ndarray:
    return np.stack(flow.mapping(unit[..., 0], unit[..., 1]), axis=-1)


def solution(flow: Flow, nu: float, gamma: float, fineness: float = 1.0) -> Callable[[np.ndarray], np.ndarray]:
    """Of points (..., 2). Beyond the grid it is the outer state."""
    cells = round(fineness * flow.cells[0]), round(fineness * flow.cells[1])
    unit = grid(*(np.r_[-1e-4, (np.arange(n) + 0.5) / n, 1 + 1e-4] for n in cells))
    places = _mapped(flow, unit)
    numbers = places[::8, ::8], cells, flow.upstream or 0, flow.outer, [nu, gamma, flow.sweeps]
    (w,) = kept(numbers, lambda: [_settled(flow, cells, nu, gamma)])
    nearest = NearestNDInterpolator(places.reshape(-1, 2), unit.reshape(-1, 2))

    def at(x: np.ndarray) -> np.ndarray:
        found = nearest(x)
        for _ in range(3):  # Newton's method inverts the mapping.
            here = _mapped(flow, found)
            slopes = np.stack([_mapped(flow, found + step) - here for step in 1e-7 * np.eye(2)], axis=-1) / 1e-7
            found = (found + np.linalg.solve(slopes, (x - here)[..., None])[..., 0]).clip(-0.01, 1.01)
        index = np.moveaxis(found * cells - 0.5, -1, 0)
        values = np.stack([map_coordinates(own.astype(float), index, order=1, mode="nearest") for own in w], axis=-1)
        return np.where((found[..., :1] < -1e-3) | (found[..., 1:] > 1.001), flow.outer, values)

    return at


def _crowded(even: np.ndarray, centre: np.ndarray, width: float) -> np.ndarray:
    """From 0 to 1, with most nodes within a few widths of the centre."""
    low, high = np.arcsinh(-centre / width), np.arcsinh((1 - centre) / width)
    return centre + width * np.sinh(low + (high - low) * even)


def shock_angle(mach: float, turn: float, gamma: float) -> float:
    """Of the weak shock that turns a flow by so much, in radians."""

    def excess(angle: float) -> float:
        across = (mach * np.sin(angle)) ** 2
        return np.tan(angle - turn) / np.tan(angle) - ((gamma - 1) * across + 2) / ((gamma + 1) * across)

    return float(brentq(excess, np.arcsin(1 / mach), np.radians(62)))


def ramp(mach: float, gamma: float) -> Flow:
    """The wall turns up by 10° at x = 0.5. Nothing gets as far upstream as the grid does."""
    turn, state = np.radians(10), (1, mach, 0, 1 / gamma)

    def mapping(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = 1.25 * a - 0.25  # The corner is a node of every grid.
        run = 0.15 * s + 0.85 * s * np.abs(s)
        floor, shock = (np.tan(angle) * run.clip(min=0) for angle in (turn, shock_angle(mach, turn, gamma)))
        height = 1.2 * shock + 0.06 - floor
        return 0.5 + run, floor + height * _crowded(b, (shock - floor) / height, 0.05)

    return Flow(mapping, (160, 160), state, state, 20)


def reflection(left: State, top: State) -> Flow:
    """The shock comes in at 29°, and leaves the wall at 23.3°."""
    foot = 1 / np.tan(np.radians(29))

    def mapping(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = 4.1 * a * (1 + 2 * a) / 3
        return x, _crowded(b, np.maximum(1 - x / foot, np.tan(np.radians(23.28)) * (x - foot)), 0.02)

    return Flow(mapping, (416, 208), left, top, 10)


def bow(mach: float, gamma: float) -> Flow:
    """Round a quarter of a disk of radius 0.5. The rows crowd about a conic, near which the shock stands at Mach 3."""

    def mapping(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angle = np.pi / 2 * a
        gap = 1.72 / (1 + 1.02 * np.cos(angle)) - 0.5
        radius = 0.5 + gap / 0.85 * _crowded(b, 0 * b + 0.85, 0.08)
        return -radius * np.cos(angle), radius * np.sin(angle)

    return Flow(mapping, (112, 224), None, (1, mach, 0, 1 / gamma), 120)
