"""Limited finite volumes for any viscous conservation law, on an interval, a square or a cube."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .schemes import face_states, march


@dataclass(frozen=True)
class Law:
    """q_t + Σⱼ ∂ⱼfⱼ = ν·Δq.

    Attributes:
        quantities: Takes the fields to each (q, f₁, ...).
        speed: Takes them to the fastest wave's speed.
        state: Takes the q back to the fields.
        ends: "wrap", "edge" for open ends, or "symmetric" for walls. Or a
            function of an axis and the time: the fields in the two cells beyond each end, as (4, fields, ...).
        odd: The fields that change their sign at a wall. Beyond one dimension, one for each axis.
    """

    quantities: Callable[..., Sequence[tuple[Any, ...]]]
    speed: Callable[..., Any]
    state: Callable[..., Any] = lambda *q: q
    ends: Any = "edge"
    odd: Sequence[int] = ()


def finite_volumes(law: Law, fields: np.ndarray, dim: int, dx: float, viscosity: Any, times: Any) -> np.ndarray:
    """Second order, with Rusanov's flux. `fields` is (outputs, *cells, *batch), and the result has times last.

    Coefficients, the viscosity among them, may be arrays over the batch.
    """

    def with_ghosts(own: np.ndarray, axis: int, time: float) -> np.ndarray:
        own = np.moveaxis(own, axis + 1, 0)
        if callable(law.ends):
            ghosts = law.ends(axis, time)
            return np.concatenate([ghosts[:2], own, ghosts[2:]])
        padded = np.pad(own, [(2, 2)] + [(0, 0)] * (own.ndim - 1), law.ends)
        for ghosts in (padded[:2], padded[-2:]):
            ghosts[:, list(law.odd if dim == 1 else law.odd[axis : axis + 1])] *= -1
        return padded

    def outflow(padded: np.ndarray, axis: int) -> np.ndarray:
        sides = [np.moveaxis(side, 1, 0) for side in face_states(padded)]
        left, right = (np.array([(own[0], own[1 + axis]) for own in law.quantities(*side)]) for side in sides)
        speed = np.maximum(*(law.speed(*side) for side in sides))
        cells = np.array([own[0] for own in law.quantities(*np.moveaxis(padded[1:-1], 1, 0))])
        carried = (left[:, 1] + right[:, 1] - speed * (right[:, 0] - left[:, 0])) / 2
        flux = carried - viscosity * np.diff(cells, axis=1) / dx
        return np.moveaxis(np.diff(flux, axis=1), 1, axis + 1) / dx

    # The state that is marched is the quantities in a row, and then the time.
    def fields_in(state: np.ndarray) -> np.ndarray:
        return np.array(law.state(*state[:-1].reshape(start.shape)))

    def rate(state: np.ndarray) -> np.ndarray:
        own = fields_in(state)
        return np.append(-np.sum([outflow(with_ghosts(own, axis, state[-1]), axis) for axis in range(dim)], axis=0), 1)

    def step(state: np.ndarray) -> float:
        fastest = float(np.max(law.speed(*fields_in(state))))
        if not np.isfinite(fastest):
            raise FloatingPointError("The finite volumes have broken down.")
        return 1 / (dim * (fastest / (0.6 * dx) + 2 * float(np.max(viscosity)) / dx**2))

    start = np.array([own[0] for own in law.quantities(*fields)])
    states = march(rate, np.append(start, 0), times, step)
    return np.stack([fields_in(state) for state in states.T], axis=-1)
