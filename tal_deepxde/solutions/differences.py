"""Second-order central differences for any viscous system on an interval.

They add no viscosity of their own, so the grid must resolve the system's layers. The unknowns lie at the centres of
uniform cells, and one ghost cell beyond each end carries the boundary condition.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from .schemes import ssp_rk3
from .types import FieldFunction, NumberOrArray, unchanged


@dataclass(frozen=True)
class RobinCondition:
    """The Robin condition a·u + b·∂u/∂n = g(t) on one field at one end of the interval, with n pointing outwards.

    With b = 0 it is a Dirichlet condition, and with a = 0 a Neumann condition.
    """

    a: float
    b: float
    g: Callable[[NumberOrArray], NumberOrArray] = lambda t: 0.0


# For each field, its conditions at the left and at the right end. With None the field flows out freely.
Ends: TypeAlias = Sequence[tuple[RobinCondition | None, RobinCondition | None]]


class Differences:
    """Central differences of values on a uniform grid of spacing `dx`.

    The first and last entries of a result belong to the ghost cells. They are zero, and are never used.
    """

    def __init__(self, dx: float) -> None:
        self.dx = dx

    def x(self, f: np.ndarray) -> np.ndarray:
        """The first derivative, (fᵢ₊₁ − fᵢ₋₁)/2Δx."""
        derivative = np.zeros_like(f)
        derivative[1:-1] = (f[2:] - f[:-2]) * (0.5 / self.dx)
        return derivative

    def xx(self, f: np.ndarray) -> np.ndarray:
        """The second derivative, (fᵢ₊₁ − 2fᵢ + fᵢ₋₁)/Δx²."""
        derivative = np.zeros_like(f)
        derivative[1:-1] = (f[2:] + f[:-2] - 2 * f[1:-1]) * self.dx**-2
        return derivative


class SpatialTerms(Protocol):
    """All terms of each equation but its time derivative, as a function of the differences, of x and of the fields."""

    def __call__(self, d: Differences, x: np.ndarray, /, *fields: np.ndarray) -> Sequence[np.ndarray]: ...


def _ghost_value(end: RobinCondition | None, last: float, next_to_last: float, dx: float, t: float) -> NumberOrArray:
    """The value beyond an end that meets its condition, given those in the last two cells before it.

    At the end, u = (ghost + last)/2 and ∂u/∂n = (ghost − last)/Δx. Without a condition, u is extrapolated linearly.
    """
    if end is None:
        return 2 * last - next_to_last
    return (end.g(t) - (end.a / 2 - end.b / dx) * last) / (end.a / 2 + end.b / dx)


def _fill_ghost_cells(fields: np.ndarray, ends: Ends | None, dx: float, t: float) -> None:
    """Set the first and last columns of `fields`, (outputs, cells + 2), in place. Without `ends` it is periodic."""
    if ends is None:
        fields[:, 0] = fields[:, -2]
        fields[:, -1] = fields[:, 1]
        return
    for u, (left, right) in zip(fields, ends, strict=True):
        u[0] = _ghost_value(left, u[1], u[2], dx, t)
        u[-1] = _ghost_value(right, u[-2], u[-3], dx, t)


def central_differences(
    terms: SpatialTerms,
    initial: Callable[[np.ndarray], Sequence[NumberOrArray]],
    span: tuple[float, float],
    ends: Ends | None,
    times: np.ndarray,
    cells: int,
    dt: float,
    conserved: FieldFunction[Sequence[np.ndarray]] = unchanged,
    primitive: FieldFunction[Sequence[np.ndarray]] = unchanged,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve ∂ₜ conserved(*fields) + terms(d, x, *fields) = 0 by central differences and third-order Runge-Kutta steps.

    Args:
        terms: The spatial terms of each equation.
        initial: Takes x to the fields at time zero.
        span: The two ends of the interval.
        ends: The boundary conditions, or None for a periodic problem.
        times: The increasing times at which the solution is wanted.
        cells: The number of cells.
        dt: The longest time step. The caller sees to it that it is stable.
        conserved: Takes the fields to the quantities whose time derivatives the equations give.
        primitive: The inverse of `conserved`.

    Returns:
        The centres of the cells, ghost cells included, and the fields there as (times, outputs, cells + 2).
    """
    left, right = span
    dx = (right - left) / cells
    x = left + (np.arange(cells + 2) - 0.5) * dx
    differences = Differences(dx)

    def fields_of(q: np.ndarray, t: float) -> np.ndarray:
        fields = np.array(primitive(*q))
        _fill_ghost_cells(fields, ends, dx, t)
        return fields

    def rate(q: np.ndarray, t: float) -> np.ndarray:
        change = -np.array(terms(differences, x, *fields_of(q, t)))
        change[:, [0, -1]] = 0
        return change

    initial_fields = [np.broadcast_to(field, x.shape) for field in initial(x)]
    q = np.array(conserved(*initial_fields), float)
    states = []
    for start, stop in zip(np.r_[0, times], times, strict=False):
        steps = int(np.ceil((stop - start) / dt))
        for step in range(steps):
            # All stages of a step take the boundary data from its middle.
            middle = start + (stop - start) * (step + 0.5) / steps
            q = ssp_rk3(partial(rate, t=middle), q, (stop - start) / steps)
        states.append(fields_of(q, stop))
    return x, np.array(states)
