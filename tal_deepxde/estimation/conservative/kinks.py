"""The part of a residual that no point shows: where a quantity F jumps, its derivative has a point mass.

Over a cell, that mass is F's change less the integral of the derivative that automatic differentiation gives. F is
the solution's value or slope, which a transform or a ReLU can break, or a flux with a coefficient that jumps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...backend.differentiated import Quantities
from ...backend.formulas import can_jump, gradient
from ...errors import NoEstimate
from ..grid import Grid
from ..maps import centres
from .linearized_pde import LinearizedPDE
from .quadrature import Cells, gauss_points, on_cells, on_lines, resolving_edges, resolving_lines

_QUADRATURE = 0.03  # of the derivative's absolute integral: Gauss points do far better in a smooth, resolved cell
_ROUNDING = 30  # times the float type's precision
_LINES_IN_TIME = 64
_CELLS_IN_TIME = 384
_PROBED_LINES = 128  # along each axis of space
_PROBED_CELLS = {1: 576, 2: 108, 3: 48}  # on each, by the dimension: as many as on the finest level


class Sample(NamedTuple):
    """Some quantities along lines, with their derivatives along these, and the effects of those on each row."""

    values: np.ndarray  # (lines, points, quantities)
    slopes: np.ndarray
    effects: np.ndarray  # (lines, points, rows, quantities)


class Jumps(NamedTuple):
    """In each cell. `beyond_slopes` tells those that even the steepest slope there would not explain."""

    sizes: np.ndarray  # (lines, cells, quantities)
    beyond_slopes: np.ndarray
    effects: np.ndarray  # (lines, cells, rows, quantities)


def _jumps(
    sample: Callable[[np.ndarray, int], Sample], lines: np.ndarray, axis: int, edges: np.ndarray, noise: float
) -> Jumps:
    """`noise` is the relative rounding of the values, and of the places in the unit box."""
    cells, (positions, weights) = edges.shape[1] - 1, gauss_points(edges)
    # A guard often switches exactly on a side, where the slope is one-sided.
    ends = np.clip(edges, noise, 1 - noise)
    values, slopes, effects = sample(on_lines(lines, axis, np.hstack([ends, positions])), axis)
    values, at_edges, inside = values[:, : cells + 1], np.abs(slopes[:, : cells + 1]), slopes[:, cells + 1 :]
    shares = (inside * weights[..., None]).reshape(len(lines), cells, 3, -1)
    steepest = np.maximum(at_edges[:, 1:], at_edges[:, :-1])
    steepest = np.maximum(steepest, np.abs(inside).reshape(shares.shape).max(axis=2))
    sizes = np.diff(values, axis=1) - shares.sum(axis=2)
    rounding = noise * (np.abs(values).max(axis=(0, 1)) + 2 * steepest)
    found = np.abs(sizes) > _QUADRATURE * np.abs(shares).sum(axis=2) + rounding
    beyond = np.abs(sizes) > steepest * np.diff(edges)[..., None] + rounding + 1e-3 * np.ptp(values, axis=(0, 1))
    return Jumps(np.where(found, sizes, 0), beyond, np.nan_to_num(effects[:, cells + 2 :: 3]))


def _deposited(places: np.ndarray, masses: np.ndarray, dipoles: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(lines, nodes, rows): masses·δ + dipoles·δ′ at `places` (lines, n), tested with hats on `nodes` (lines, m)."""
    result = np.zeros((*nodes.shape, masses.shape[-1]))
    for own, x, mass, dipole, at in zip(result, places, masses, dipoles, nodes, strict=True):
        left = np.clip(np.searchsorted(at, x) - 1, 0, len(at) - 2)
        gap = (at[left + 1] - at[left])[:, None]
        share = np.clip((x - at[left])[:, None] / gap, 0, 1)
        np.add.at(own, left, mass * (1 - share) + dipole / gap)
        np.add.at(own, left + 1, mass * share - dipole / gap)
    return result


class Kinks:
    """Raises `NoEstimate` for a jump that it cannot count."""

    def __init__(self, field: LinearizedPDE) -> None:
        self.field, domain = field, field.domain
        reach = np.max(np.abs([domain.lower, domain.upper]) / domain.size)
        self._noise = _ROUNDING * float(np.finfo(field.problem.dtype).eps) * max(reach / 8, 1)
        self._inner = self._inner_quantities()
        may_jump = self._inner is not None or not field.evaluator.smooth
        if may_jump:
            self._check_in_time()
        self.possible = self._inner is not None or (may_jump and self._solution_has_any())

    def _solution_has_any(self) -> bool:
        """Whether the solution's value or slope jumps on any of some lines. A solid has far more lines of cells."""
        field = self.field
        lines = field.domain.even_points(_PROBED_LINES)
        for axis in field.domain.space:
            edges = resolving_edges(field.values, lines, axis, _PROBED_CELLS[field.dim], False)
            if _jumps(self._of_solution, lines, axis, edges, self._noise).sizes.any():
                return True
        return False

    def _inner_quantities(self) -> Callable[..., Quantities | None] | None:
        """What `pde` differentiates, if any of it can jump where the solution is smooth."""
        field = self.field
        if not field.switches:
            return None
        inner, unit = field.evaluator.differentiated(field.operator), np.full((2, field.domain.columns), 0.4)
        if inner(*self._arguments(unit)) is not None:
            return inner
        slopes = (item for formula in field.operator.traced.formulas or () for item in gradient(formula).items())
        if can_jump(slope for (source, *_), slope in slopes if isinstance(source, tuple) and len(source) > 1):
            raise NoEstimate("a coefficient of a second derivative can jump, and pde does not use dde.grad to take it")
        return None

    def _arguments(self, unit: np.ndarray) -> list[np.ndarray]:
        return [a.astype(self.field.problem.dtype) for a in self.field.arguments(unit, self.field.jet(unit))]

    def _of_solution(self, unit: np.ndarray, axis: int) -> Sample:
        """The quantities are the fields and, in space, then their slopes."""
        field, jet = self.field, self.field.jet(unit)
        chain = [(), (axis,)] if axis == field.time else [(), (axis,), (axis, axis)]
        effects, parts = field.effects(unit, jet), [np.moveaxis(jet[field.diff_op(*d)], 0, -1) for d in chain]
        return Sample(*(np.concatenate(a, axis=-1) for a in (parts[:-1], parts[1:], [effects[d] for d in chain[1:]])))

    def _of_equation(self, unit: np.ndarray, axis: int) -> Sample:
        field = self.field
        assert self._inner is not None
        found = self._inner(*self._arguments(unit))
        assert found is not None
        length = field.domain.size[axis]
        effects = np.zeros((len(found.values), field.width, found.values.shape[1]))
        effects[:, : field.outputs] = found.effects[..., axis] / field.row_sizes[:, None] / length
        arrays = found.values.astype(float), found.slopes[..., axis] * length, effects
        return Sample(*(a.reshape(*unit.shape[:2], *a.shape[1:]) for a in arrays))

    def _check_in_time(self) -> None:
        """A mass that moves, or sits at one time, lies between the time levels."""
        field = self.field
        lines = field.domain.even_points(_LINES_IN_TIME)
        edges = resolving_edges(field.values, lines, field.time, _CELLS_IN_TIME, False)
        samples = {"the solution": self._of_solution}
        if self._inner is not None:
            samples["a quantity that pde differentiates"] = self._of_equation
        for subject, sample in samples.items():
            jumps = _jumps(sample, lines, field.time, edges, self._noise)
            if np.any(jumps.beyond_slopes & jumps.effects.any(axis=2)):
                raise NoEstimate(
                    f"{subject} jumps in time, which its derivative misses. Spread the jump over a few percent of "
                    "the range, as with tanh"
                )

    def _along(
        self, lines: np.ndarray, axis: int, edges: np.ndarray, nodes: np.ndarray, inside: Any = True
    ) -> np.ndarray:
        field, width = self.field, self.field.width
        jumps = _jumps(self._of_solution, lines, axis, edges, self._noise)
        masses = (jumps.effects @ jumps.sizes[..., None])[..., 0]
        dipoles = (jumps.effects[..., width:] @ jumps.sizes[..., :width, None])[..., 0]
        if self._inner is not None:  # Its fluxes hold the solution's kinks too, which may cancel a coefficient's jump.
            jumps = _jumps(self._of_equation, lines, axis, edges, self._noise)
            masses[..., : field.outputs] = (jumps.effects @ jumps.sizes[..., None])[..., : field.outputs, 0]
        masses, dipoles = (np.where(np.expand_dims(inside, -1), part, 0) for part in (masses, dipoles))
        return _deposited(centres(edges), masses, dipoles, nodes)

    def integrals(self, cells: Cells, grid: Grid, times: np.ndarray) -> np.ndarray:
        """What `cells.integrals` lacks."""
        field, total = self.field, np.zeros((*cells.points.shape[:-1], self.field.width))
        if not self.possible:
            return total
        if field.dim == 1:
            return self._along(cells.points[:, 0], 0, cells.edges[0], centres(cells.edges[0]))
        for axis in field.domain.space:
            lines, edges = resolving_lines(field, grid, times, axis, field.values)
            nodes, inside = (
                np.tile(centres(grid.edges[axis]), (len(lines), 1)),
                grid.holds(on_lines(lines, axis, edges)),
            )
            total += on_cells(self._along(lines, axis, edges, nodes, inside[:, 1:] & inside[:, :-1]), grid, axis)
        return total
