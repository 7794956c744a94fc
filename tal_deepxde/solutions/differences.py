"""Central differences for any viscous system on an interval. They add no viscosity, so they must resolve its layers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .schemes import ssp_rk3


@dataclass(frozen=True)
class End:
    """a·u + b·∂u/∂n = g(t) for one output, with n pointing outwards."""

    a: float
    b: float
    g: Callable[[Any], Any] = lambda t: 0.0


Ends = Sequence[tuple[End | None, End | None]]  # for each output; None lets it flow out


class Differences:
    """Derivatives at the nodes. Those at the two ends are wrong, and are never used."""

    def __init__(self, dx: float) -> None:
        self.dx = dx

    def x(self, f: np.ndarray) -> np.ndarray:
        result = np.zeros_like(f)
        result[1:-1] = (f[2:] - f[:-2]) * (0.5 / self.dx)
        return result

    def xx(self, f: np.ndarray) -> np.ndarray:
        result = np.zeros_like(f)
        result[1:-1] = (f[2:] + f[:-2] - 2 * f[1:-1]) * self.dx**-2
        return result


def _close(fields: np.ndarray, ends: Ends | None, dx: float, t: float) -> None:
    """Set the ghost cell beyond each end."""
    if ends is None:
        fields[:, 0], fields[:, -1] = fields[:, -2], fields[:, 1]
        return
    for u, pair in zip(fields, ends, strict=True):
        for end, (ghost, last, inner) in zip(pair, ((0, 1, 2), (-1, -2, -3)), strict=True):
            if end is None:
                u[ghost] = 2 * u[last] - u[inner]
            else:
                u[ghost] = (end.g(t) - (end.a / 2 - end.b / dx) * u[last]) / (end.a / 2 + end.b / dx)


def resolved(
    terms: Callable[..., Sequence[np.ndarray]],
    initial: Callable[[np.ndarray], Sequence[Any]],
    span: tuple[float, float],
    ends: Ends | None,
    times: np.ndarray,
    cells: int,
    dt: float,
    conserved: Callable[..., Any] = lambda *fields: fields,
    primitive: Callable[..., Any] = lambda *fields: fields,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve ∂ₜ conserved(*fields) + terms(d, x, *fields) = 0, periodically if there are no `ends`.

    Returns the cells' centres, with a ghost at each end, and the fields there as (times, outputs, cells).
    """
    dx = (span[1] - span[0]) / cells
    x, d, now, states = span[0] + (np.arange(cells + 2) - 0.5) * dx, Differences(dx), 0.0, []

    def closed(q: np.ndarray) -> np.ndarray:
        fields = np.array(primitive(*q))
        _close(fields, ends, dx, now)
        return fields

    def rate(q: np.ndarray) -> np.ndarray:
        change = -np.array(terms(d, x, *closed(q)))
        change[:, [0, -1]] = 0
        return change

    q = np.array(conserved(*np.broadcast_arrays(x, *initial(x))[1:]), float)
    for start, time in zip(np.r_[0, times], times, strict=False):
        steps = int(np.ceil((time - start) / dt))
        for k in range(steps):
            now = start + (time - start) * (k + 0.5) / steps
            q = ssp_rk3(rate, q, (time - start) / steps)
        now = time
        states.append(closed(q))
    return x, np.array(states)
