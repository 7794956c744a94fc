"""Limited finite volumes for any viscous conservation law, on an interval, a square or a cube."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from .schemes import face_states, march
from .types import FieldFunction, NumberOrArray, unchanged

# The Courant number, summed over the axes, when there is no viscosity.
_COURANT = 0.6

# Takes an axis and the time to the fields in the two ghost cells beyond each end of that axis, as (4, outputs, ...).
GhostCells: TypeAlias = Callable[[int, float], np.ndarray]


@dataclass(frozen=True)
class ConservationLaw:
    """A system of conservation laws q_t + Σⱼ ∂ⱼfⱼ = ν·Δq, with its boundary conditions.

    Attributes:
        quantities: Takes the fields to a tuple (q, f₁, ...) for each law: its conserved quantity and its fluxes.
        speed: Takes the fields to the speed of the fastest wave.
        state: Takes the conserved quantities back to the fields.
        ends: How the ghost cells are filled. It is a mode of `np.pad`: "wrap" for a periodic domain, "edge" for open
            ends, or "symmetric" for walls. Or it is a function that gives their values.
        odd: The indices of the fields that change their sign at a wall. In one dimension all of them do. In more, there
            is one for each axis: the velocity along it.
    """

    quantities: FieldFunction[Sequence[Sequence[np.ndarray]]]
    speed: FieldFunction[np.ndarray]
    state: FieldFunction[Sequence[np.ndarray]] = unchanged
    ends: Literal["wrap", "edge", "symmetric"] | GhostCells = "edge"
    odd: Sequence[int] = ()


def _conserved(law: ConservationLaw, fields: np.ndarray) -> np.ndarray:
    """The conserved quantities, (laws, ...), of the fields, (outputs, ...)."""
    return np.array([terms[0] for terms in law.quantities(*fields)])


def _conserved_and_flux(law: ConservationLaw, fields: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The conserved quantities and their fluxes along `axis`, each (laws, ...), of the fields, (outputs, ...)."""
    pairs = np.array([(terms[0], terms[1 + axis]) for terms in law.quantities(*fields)])
    return pairs[:, 0], pairs[:, 1]


def _with_ghost_cells(law: ConservationLaw, fields: np.ndarray, dim: int, axis: int, time: float) -> np.ndarray:
    """The fields with two ghost cells at each end of `axis`, which is moved to the front: (cells + 4, outputs, ...)."""
    interior = np.moveaxis(fields, axis + 1, 0)
    if callable(law.ends):
        ghosts = law.ends(axis, time)
        return np.concatenate([ghosts[:2], interior, ghosts[2:]])

    widths = [(2, 2)] + [(0, 0)] * (interior.ndim - 1)
    padded = np.pad(interior, widths, law.ends)
    odd_fields = list(law.odd if dim == 1 else law.odd[axis : axis + 1])
    padded[:2, odd_fields] *= -1
    padded[-2:, odd_fields] *= -1
    return padded


def _flux_derivative(
    law: ConservationLaw, padded: np.ndarray, axis: int, dx: float, viscosity: NumberOrArray
) -> np.ndarray:
    """∂(f − ν·∂q) along `axis`, as (laws, *cells, *batch), from fields as `_with_ghost_cells` returns them.

    The convective flux is Rusanov's, (f_L + f_R − a·(q_R − q_L))/2, where a is the larger of the two wave speeds.
    """
    left, right = face_states(padded)
    left = np.moveaxis(left, 1, 0)
    right = np.moveaxis(right, 1, 0)
    q_left, f_left = _conserved_and_flux(law, left, axis)
    q_right, f_right = _conserved_and_flux(law, right, axis)
    speed = np.maximum(law.speed(*left), law.speed(*right))
    convective = (f_left + f_right - speed * (q_right - q_left)) / 2

    q = _conserved(law, np.moveaxis(padded[1:-1], 1, 0))
    flux = convective - viscosity * np.diff(q, axis=1) / dx
    derivative: np.ndarray = np.moveaxis(np.diff(flux, axis=1), 1, axis + 1) / dx
    return derivative


def finite_volumes(
    law: ConservationLaw, fields: np.ndarray, dim: int, dx: float, viscosity: NumberOrArray, times: Iterable[float]
) -> np.ndarray:
    """Solve a system of conservation laws to second order, with limited slopes of its fields and Rusanov's flux.

    Several problems can be solved together, with the same time steps, along batch axes that follow those of space. The
    viscosity and the law's coefficients may then be arrays over the batch.

    Args:
        law: The equations and their boundary conditions.
        fields: The fields at time zero, as (outputs, *cells, *batch).
        dim: The number of space axes.
        dx: The width of a cell, the same along each axis.
        viscosity: ν.
        times: The increasing times at which the solution is wanted.

    Returns:
        The fields, as (outputs, *cells, *batch, times).

    Raises:
        FloatingPointError: If the solution ceases to be finite.
    """
    start = _conserved(law, fields)

    # The ghost cells may depend on time, and `march` takes an autonomous system. So its state is the flattened
    # conserved quantities followed by the time, whose rate is one.
    def fields_of(state: np.ndarray) -> np.ndarray:
        conserved = state[:-1].reshape(start.shape)
        return np.array(law.state(*conserved))

    def rate(state: np.ndarray) -> np.ndarray:
        current_fields = fields_of(state)
        time = state[-1]
        derivatives = []
        for axis in range(dim):
            padded = _with_ghost_cells(law, current_fields, dim, axis, time)
            derivatives.append(_flux_derivative(law, padded, axis, dx, viscosity))
        return np.append(-np.sum(derivatives, axis=0), 1)

    def longest_step(state: np.ndarray) -> float:
        speed = float(np.max(law.speed(*fields_of(state))))
        if not np.isfinite(speed):
            raise FloatingPointError("The finite volumes have broken down.")
        convective_rate = speed / (_COURANT * dx)
        viscous_rate = 2 * float(np.max(viscosity)) / dx**2
        return 1 / (dim * (convective_rate + viscous_rate))

    history = march(rate, np.append(start, 0), times, longest_step)
    return np.stack([fields_of(state) for state in history.T], axis=-1)
