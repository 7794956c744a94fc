"""The error equation in time: second-order backward differences, which stiff sources and diffusion do not limit.

On an interval each level has cells of its own. They are traced back with the speed of the nearest front, and
take over exactly what they then held. Elsewhere the cells stay put, and a step is factored by axis.

Without conservation form, the slightest flaw in a layer's profile would make a lump grow or vanish, where in truth it
only travels. So S's part in layers acts on a second copy of the error, from which lumps are drained. That copy keeps
the error in the layer's shape, which is what changes the speed of such a front.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from ... import parallel
from ...backend import variables
from ...errors import IllPosed, NoEstimate, UnstableLinearization
from ..grid import Faces, Grid
from ..growth import fastest
from ..maps import centres
from .banded import solve_lines
from .coefficients import Coefficients, coefficients, undoing
from .fluxes import Lines, Stencil, stencil
from .kinks import Kinks
from .linearized_pde import LinearizedPDE
from .misfits import Side, check_enough, known_error
from .quadrature import Cells, at_times, integrate
from .widths import width_errors

# The error is carried six times over, to tell where it comes from.
WHOLE, FROM_START, FROM_SIDES, HANDED_ON, FROM_KINKS, FROM_VISCOSITY = range(6)
_PARTS = np.eye(6)
_BINS = 256
_DRAIN = 0.15  # of S's rate in a layer. More hides the error in its shape, and less lets flaws grow.
_HUGE = 1e9  # An error that grows without bound stops here.
_CELLS_AT_ONCE = 2**13


@dataclass(frozen=True)
class Level:
    """The solution (*cells, outputs) and its error (*cells, fields, 6) at one time, between these edges."""

    time: float
    edges: list[np.ndarray]
    values: np.ndarray
    error: np.ndarray
    within: Any = 0.0  # the size of what cancels within a cell, (*cells, outputs, 6)


@dataclass(frozen=True)
class _Steps:
    """What some consecutive steps need, with the step first on each array."""

    index: np.ndarray
    cells: Cells
    kinks: np.ndarray
    linear: Coefficients
    departures: np.ndarray  # (2, steps, edges): where the first axis's faces were one and two levels before
    stencils: list[Stencil]
    widths: np.ndarray | None  # as from `width_errors`


@dataclass(frozen=True)
class _Past:
    """The last error, and what was held at the last two levels. See `TimeStepper._holder`."""

    error: np.ndarray
    holders: list[Callable[[np.ndarray, np.ndarray], np.ndarray]]


def _difference_weights(times: np.ndarray) -> np.ndarray:
    """(levels, 3): the time derivative at each level from its value and the two before. The first step has one."""
    step = np.diff(times, prepend=-1)
    ratio = np.r_[0, 0, step[2:] / step[1:-1]]
    return np.column_stack([(1 + 2 * ratio) / (1 + ratio), -1 - ratio, ratio**2 / (1 + ratio)]) / step[:, None]


class TimeStepper:
    """Iterating gives the `Level` at each time."""

    def __init__(self, field: LinearizedPDE, times: np.ndarray, cells: int, handed_on: Level | None = None) -> None:
        """`handed_on` is the last level of the window before, in this field's units."""
        self.handed_on = handed_on
        self.field, self.times, self.grid, self.periodic = field, times, Grid(field.domain, cells), field.periodic
        self.kinks = Kinks(field)
        self.start = Side(field, field.time, 0)
        outline = None if field.domain.is_box else Side(field, None)
        self.sides: list[list[tuple[Side, Faces]]] = [[] for _ in field.domain.space]
        for axis, end in product(field.domain.space, (0, 1)):
            if len((faces := self.grid.faces(axis, end, axis in self.periodic)).lines):
                self.sides[axis].append((outline or Side(field, axis, end), faces))
        self.observed = (
            field.problem.has_inner_conditions
        )  # whether observations stand in for a condition that is not given
        self._weights = _difference_weights(times)
        if not self.observed:
            check_enough(field, self.start, [side for side, _ in self.sides[0]])
            if self.completed:
                raise IllPosed("the problem has many solutions: an output has no initial condition. Give it one")

    @property
    def completed(self) -> tuple[str, ...]:
        """What is not prescribed, and is taken from the network."""
        field = self.field
        free = [faces.normals for pair in self.sides for side, faces in pair if not side.covered.any()]
        is_missing = {
            "initial state": np.count_nonzero(self.start.covered & ~field.instant) < len(field.evolving_rows),
            "inflow": self.observed and any(map(field.evaluator.scales.conditions_needed, free)),
        }
        return tuple(name for name, missing in is_missing.items() if missing)

    def _first(self) -> tuple[Level, np.ndarray]:
        """The start, and A·e there. A is taken half-way between the two states."""
        field = self.field

        def error_at(points: np.ndarray, values: np.ndarray) -> np.ndarray:
            return known_error(self.start.rows(points, values))

        def both(points: np.ndarray) -> np.ndarray:
            values = field.values(points)
            return np.concatenate([values, values - error_at(points, values)[..., : field.outputs]], axis=-1)

        def conserved(points: np.ndarray, jet: np.ndarray) -> np.ndarray:
            values = field.values_in(jet)
            error = error_at(points, values)
            halfway = field.at_rest(values - error[..., : field.outputs] / 2)
            held = (field.effects(points, halfway)[field.time,] @ error[..., None])[..., 0]
            return np.concatenate([held, np.abs(error[..., : field.outputs])], axis=-1)

        cells = integrate(
            field,
            conserved,
            self.times[:1],
            Grid(field.domain, 8 * self.grid.counts[0]) if field.dim == 1 else self.grid,
            both,
        )
        means = self._means(cells, cells.integrals)[0][..., None] * (_PARTS[WHOLE] + _PARTS[FROM_START])
        held, sizes = np.split(means, [field.width], axis=-2)
        inverse_mass = undoing(field, field.effects(cells.points, cells.jet))[0]
        within = (
            np.sqrt(np.maximum(sizes**2 - (inverse_mass @ held)[..., : field.outputs, :] ** 2, 0))
            if field.dim > 1
            else 0.0
        )
        if self.handed_on is not None:
            held += self._inherited(self.handed_on, cells.edges[0][0])[..., None] * (_PARTS[WHOLE] + _PARTS[HANDED_ON])
        return Level(0.0, [e[0] for e in cells.edges], field.values_in(cells.jet)[0], inverse_mass @ held, within), held

    def _inherited(self, level: Level, edges: np.ndarray) -> np.ndarray:
        """A·e of an earlier window's error, in our cells."""
        places = centres(level.edges[0])[:, None] if self.field.dim == 1 else self.grid.centres[self.grid.nearest]
        (points,) = at_times(places, np.zeros(1))
        by_time = self.field.effects(points, self.field.at_rest(level.values))[self.field.time,]
        held = by_time @ level.error[..., [WHOLE]]
        return self._holder(level.edges[0], held)(edges, edges)[..., 0]

    def _means(self, cells: Cells, integrals: np.ndarray) -> np.ndarray:
        return integrals / (np.diff(cells.edges[0])[..., None] if self.field.dim == 1 else 1 / self.grid.inside.size)

    def _departures(self, index: np.ndarray, cells: Cells) -> np.ndarray:
        edges = cells.edges[0]
        if self.field.dim > 1:
            return np.stack([edges, edges])
        u_x, u_t = cells.jet[[self.field.diff_op(0), self.field.diff_op(1)], : self.field.outputs]
        moments = np.stack([-(u_t * u_x).sum(axis=0), (u_x * u_x).sum(axis=0) + 0.1]) * np.diff(edges)
        departures, bins = np.empty((2, *edges.shape)), np.linspace(0, 1, _BINS + 1)
        for k, level in enumerate(index):
            before = self.times[level] - self.times[[level - 1, max(level - 2, 0)]]
            binned = np.diff([np.interp(bins, edges[k], np.r_[0, np.cumsum(moment)]) for moment in moments[:, k]])
            travel = before[1] * np.abs(binned[0]).sum() / binned[1].sum()
            mode = "wrap" if self.periodic else "nearest"
            binned = gaussian_filter1d(binned, np.clip(3 * travel * _BINS, 2, _BINS / 4), mode=mode)
            speed = np.interp(edges[k], centres(bins), binned[0] / binned[1], period=1 if self.periodic else None)
            if not self.periodic:  # The cells beside a side stay there.
                speed *= np.minimum(1, np.minimum(edges[k], 1 - edges[k]) / (3 * before[1] * np.abs(speed) + 1e-12))
            traced = np.maximum.accumulate(edges[k] - before[:, None] * speed, axis=1)
            low = traced[:, :1] if self.periodic else np.zeros((2, 1))
            departures[:, k] = np.column_stack([low, np.clip(traced[:, 1:-1], low, low + 1), low + 1])
        return departures

    def _prepare(self, index: np.ndarray) -> _Steps:
        field, dim, weights = self.field, self.field.dim, self._weights[index]
        with variables.cached_reads():
            cells = integrate(field, field.loads, self.times[index], self.grid, field.values)
            linear, departures = coefficients(field, cells.points, cells.jet), self._departures(index, cells)
            if not all(np.isfinite(a).all() for a in (cells.integrals, linear.time, linear.source, *linear.flux)):
                raise FloatingPointError
            _check_growth(linear, weights[:, 0])
            if dim > 1:
                _check_resolved(field, cells.jet, linear.inverse_mass @ linear.layer, self.grid.counts)
            kinks = self.kinks.integrals(cells, self.grid, self.times[index])
            velocity = np.einsum("lk,kle->le", weights, [cells.edges[0], *departures])
            stencils = []
            for axis, edges in enumerate(cells.edges):
                arrays = [cells.points, field.values_in(cells.jet), linear.time, linear.flux[axis]]
                arrays += [linear.diffusion[axis], linear.diffusion_slope[axis], linear.inverse_mass]
                arranged = [self.grid.as_lines(a, axis, first=1) for a in arrays]
                arranged += [self.grid.open_after(axis, axis in self.periodic), 1 / np.array(self.grid.counts)]
                lines = Lines(edges[:, None], (velocity if dim == 1 else 0 * edges)[:, None], *arranged)
                stencils.append(stencil(field, lines, axis, self.sides[axis], self.observed))
            widths = width_errors(field, self.grid, cells, linear, self.times[index]) if dim > 1 else None
        return _Steps(index, cells, kinks, linear, departures, stencils, widths)

    def _holder(self, edges: np.ndarray, held: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Gives what lay between `departure`'s faces at this level, for each unit of the cells' later volume."""
        if self.field.dim > 1:
            return lambda departure, later: held
        total = np.concatenate([0 * held[:1], np.cumsum(held * np.diff(edges)[:, None, None], axis=0)])
        up_to = PchipInterpolator(edges, total)

        def between(departure: np.ndarray, later: np.ndarray) -> np.ndarray:
            turns, within = np.divmod(departure, 1)
            return np.diff(up_to(within) + turns[:, None, None] * total[-1], axis=0) / np.diff(later)[:, None, None]

        return between

    def _step(self, steps: _Steps, k: int, past: _Past, source: np.ndarray, load: np.ndarray) -> _Past:
        """One step, as a correction to a guess. With one axis the factors are exact."""
        dim, edges, (weight, *earlier) = self.field.dim, steps.cells.edges[0][k], self._weights[steps.index[k]]
        guess, local = past.error if dim > 1 else np.zeros(load.shape), weight * steps.linear.time[k] + source
        load, grid = load - local @ guess, self.grid
        for share, holder, faces in zip(earlier, past.holders, steps.departures[:, k], strict=True):
            load -= share * holder(faces, edges)
        for axis, s in enumerate(steps.stencils):
            e = grid.as_lines(guess, axis)
            leaving = s.left[k] @ np.roll(e, 1, axis=1) + s.own[k] @ e + s.right[k] @ np.roll(e, -1, axis=1)
            load += grid.from_lines(s.inflow[k][..., None] * (_PARTS[WHOLE] + _PARTS[FROM_SIDES]) - leaving, axis)
        for axis, s in enumerate(steps.stencils):
            own, load = s.own[k] + grid.as_lines(local, axis), grid.as_lines(local @ load if axis else load, axis)
            load = grid.from_lines(solve_lines(s.left[k], own, s.right[k], load, axis in self.periodic), axis)
        error = np.clip(np.nan_to_num(guess + load, nan=_HUGE), -_HUGE, _HUGE)
        return _Past(error, [self._holder(edges, steps.linear.time[k] @ error), past.holders[0]])

    def __iter__(self) -> Iterator[Level]:
        level, held = self._first()
        yield level
        past, drained = _Past(level.error, [self._holder(level.edges[0], held)] * 2), None
        pieces = -(-len(self.times) // max(1, _CELLS_AT_ONCE // self.grid.inside.size))
        indices = np.array_split(np.arange(1, len(self.times)), min(pieces, len(self.times) - 1))
        for steps in parallel.ordered(self._prepare, indices):
            cells, linear = steps.cells, steps.linear
            residuals, kinks = (self._means(cells, own)[..., None] for own in (cells.integrals, steps.kinks))
            residuals, viscous = np.split(residuals, [self.field.width], axis=-2)
            for k, index in enumerate(steps.index):
                source, layer = linear.source[k], linear.layer[k]
                load = (residuals[k] + kinks[k]) * _PARTS[WHOLE] + kinks[k] * _PARTS[FROM_KINKS]
                if viscous.size:
                    load += viscous[k] * (_PARTS[WHOLE] + _PARTS[FROM_VISCOSITY])
                if drained is not None or layer.any():
                    drain = (
                        _DRAIN
                        * np.abs(linear.inverse_mass[k] @ layer).max(axis=(-1, -2), keepdims=True)
                        * linear.time[k]
                    )
                    drained = self._step(steps, k, drained or past, source + layer + drain, load)
                    load = load - layer @ drained.error
                past = self._step(steps, k, past, source, load)
                edges, values = [e[k] for e in cells.edges], self.field.values_in(cells.jet)[k]
                within = 0.0 if steps.widths is None else steps.widths[k] @ _PARTS[[WHOLE, FROM_VISCOSITY]]
                yield Level(float(self.times[index]), edges, values, past.error, within)


def _check_resolved(field: LinearizedPDE, jet: np.ndarray, rates: np.ndarray, counts: tuple[int, ...]) -> None:
    changes = np.max([np.abs(jet[field.diff_op(a), : field.outputs]) / count for a, count in enumerate(counts)], (0, 1))
    if np.any((changes > 0.5) & (np.abs(rates).max(axis=(-1, -2)) > min(counts) / 8)):
        raise NoEstimate("the equation is no conservation law, and its fronts are too thin for the estimate's grid")


def _check_growth(linear: Coefficients, rates: np.ndarray) -> None:
    """An implicit step damps what grows faster than it can follow."""
    if linear.source.any():
        in_two_steps = -2 * linear.inverse_mass @ linear.source / rates.reshape(-1, *[1] * (linear.time.ndim - 1))
        if fastest(in_two_steps).max() > 1:
            raise UnstableLinearization(
                "small errors in this solution grow faster than the estimate's time steps can follow"
            )
