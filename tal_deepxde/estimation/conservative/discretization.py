"""The conservative schemes as `Discretization`s: finite volumes in time, and linear elements for a steady problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ...errors import NoEstimate, UnstableLinearization
from ...geometry.cells import Cells
from ...geometry.domain import Domain
from ...jets import VALUE, JetLayout
from ..evaluator import Evaluator
from ..first_moments import growing_steps, lag
from ..grid import Grid
from ..maps import MAP_CELLS, map_axes
from ..slabs import SlabEstimate, extremes_of, levels_of
from .linearized_pde import LinearizedPDE
from .quadrature import at_times, time_levels
from .steady.error import steady_error
from .time_stepping import FROM_KINKS, FROM_SIDES, FROM_START, FROM_VISCOSITY, HANDED_ON, WHOLE, Level, TimeStepper

# On the usual level, by the dimension:
_CELLS = {1: 384, 2: 72, 3: 22}  # along each axis
_STEPS = {1: 160, 2: 40, 3: 16}  # while the fastest wave crosses the domain once
_NODES = {2: 24_000, 3: 7000}  # of the linear elements, for one field. Factoring gets dear with more.

_FINENESS = 0.6, 1.0, 1.5  # of each level along an axis, against the usual one
_MOST_CROSSINGS = {1: 64, 2: 8, 3: 8}
_RINGING = 10  # A residual sets a string's higher modes ringing, and long steps put those out of tune.
# The narrowest pulse in the data that these schemes integrate, in the unit box.
_NARROWEST = {1: 5e-4, 2: 1e-2, 3: 2e-2}
# The linear elements do not see an error in the width of a shock that is thinner than their cells. On the suite's three
# steady shocks that part is up to this many times what they do see.
_UNSEEN_IN_A_SHOCK = 1.6
# In the finite volumes, errors of opposite sign cancel within a cell. Where the shocks of the suite's Riemann problem
# on a plane meet, that hides this many times what they see.
_UNSEEN_IN_A_CELL = 0.5
_CAUSES = {
    "initial": FROM_START,
    "boundary": FROM_SIDES,
    "earlier": HANDED_ON,
    "kinks": FROM_KINKS,
    "viscosity": FROM_VISCOSITY,
}
_NO_DERIVATIVES = "the scheme for thin fronts and for solids does not give the error of a derivative"


@dataclass(frozen=True, eq=False)
class CellError:
    """A signed error that is known by its means over uniform cells, and the time stepper's `last` level of it."""

    interpolant: RegularGridInterpolator
    last: Level

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        if len(layout) > 1:
            raise NoEstimate(_NO_DERIVATIVES)
        ends = np.transpose([axis[[0, -1]] for axis in self.interpolant.grid])
        return self.interpolant(np.clip(x, *ends)).T[None]


@dataclass(frozen=True, eq=False)
class NodalError:
    """A signed error that is linear on each cell, with these `values` (nodes, outputs)."""

    domain: Domain
    cells: Cells
    values: np.ndarray

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        if len(layout) > 1:
            raise NoEstimate(_NO_DERIVATIVES)
        unit = self.domain.to_unit(x)
        cells = self.cells.locate(unit)
        return np.einsum("pc,pco->op", self.cells.hats(unit, cells), self.values[self.cells.simplices[cells]])[None]


@dataclass(frozen=True, eq=False)
class _Conservative:
    """What both schemes share.

    Attributes:
        fineness: That of this level, and of each finer one.
    """

    evaluator: Evaluator
    fineness: Sequence[float] = _FINENESS

    @cached_property
    def field(self) -> LinearizedPDE:
        field = LinearizedPDE(self.evaluator)
        for feature in field.features:
            narrowest = _NARROWEST[max(field.dim, 2) if feature.is_oblique else field.dim]
            if feature.is_pulse and feature.width < narrowest:
                raise NoEstimate(f"{feature}, which is too narrow for the scheme for thin fronts")
        return field

    def change(self, coarse: SlabEstimate, fine: SlabEstimate) -> np.ndarray:
        """That of the error's mean size. The signed errors are lumps, which each mesh smears in its own way."""
        return np.abs(fine.error - coarse.error)


@dataclass(frozen=True, eq=False)
class LinearElements(_Conservative):
    """Linear elements in conservation form, for a steady problem beyond one dimension.

    Attributes:
        on_thin_fronts: Whether the solution has any. They also serve a solid that has none.
    """

    on_thin_fronts: bool = True

    def finer(self, found: SlabEstimate) -> "LinearElements | None":
        return replace(self, fineness=self.fineness[1:]) if len(self.fineness) > 1 else None

    def solve(self, before: SlabEstimate | None) -> SlabEstimate:
        """The range is that on even points, as a pressure has none at a corner where the data jump."""
        field = self.field
        domain = field.domain
        found = steady_error(field, round(_NODES[field.dim] * self.fineness[0] ** field.dim / field.width**0.8))
        size = field.size[: field.outputs]
        signed = NodalError(domain, found.cells, found.error * size)
        unit = domain.even_points(2**14)
        values = field.values(unit) * size

        def mean(sizes: np.ndarray) -> np.ndarray:
            return found.cells.shares[None] @ sizes * size

        sizes = np.abs(found.error) + found.unexplained
        return SlabEstimate(
            axes=map_axes(domain, [MAP_CELLS[1]] * field.dim, np.ones(1)),
            map=sizes[:, None] * size,
            over_time=mean(sizes),
            cells=found.cells,
            causes={
                "boundary": mean(np.abs(found.from_conditions)),
                "equation": mean(
                    np.abs(found.error - found.from_conditions - found.from_viscosity) + found.unexplained
                ),
                "viscosity": mean(np.abs(found.from_viscosity)),
            },
            levels=levels_of(field, values, values - signed.jet(domain.from_unit(unit), VALUE)[0].T),
            completed=("boundary condition",) if found.completed else (),
            signed=(signed,),
            floating=found.floating,
            uncertainty=_UNSEEN_IN_A_SHOCK * self.on_thin_fronts * mean(sizes)[0],
            on_thin_fronts=self.on_thin_fronts,
        )


def _uniform(level: Level, values: np.ndarray) -> np.ndarray:
    """Cell means (*cells, outputs) as means over the map's cells."""
    if len(level.edges) > 1:
        return values
    totals = np.vstack([0 * values[:1], np.cumsum(values * np.diff(level.edges[0])[:, None], axis=0)])
    faces = np.linspace(0, 1, MAP_CELLS[1] + 1)
    return np.diff([np.interp(faces, level.edges[0], total) for total in totals.T]).T * MAP_CELLS[1]


def _mapped(level: Level, dtype: str) -> np.ndarray:
    """On the map's cells, (layers, *cells, outputs).

    The layers are the solution, the signed error, its size, the size of the equation's part, and those of `_CAUSES`.
    """
    signed = level.error[..., : level.values.shape[-1], :]
    sizes = np.hypot(signed, level.within)
    others = list(_CAUSES.values())
    within = np.broadcast_to(level.within, signed.shape)
    equation = np.hypot(*(part[..., WHOLE] - part[..., others].sum(axis=-1) for part in (signed, within)))
    layers = [level.values, signed[..., WHOLE], sizes[..., WHOLE], equation, *(sizes[..., k] for k in others)]
    return np.array(np.split(_uniform(level, np.concatenate(layers, axis=-1)), len(layers), axis=-1), dtype)


def _in_units(level: Level, factor: np.ndarray) -> Level:
    return replace(level, values=level.values * factor[: level.values.shape[-1]], error=level.error * factor[:, None])


class FiniteVolumes(_Conservative):
    """Finite volumes with backward differences in time. On an interval the cells move with the fronts."""

    def finer(self, found: SlabEstimate) -> "FiniteVolumes | None":
        is_too_dear = self.field.dim == 3 and self.fineness[0] >= 1  # It would take minutes.
        return None if is_too_dear or len(self.fineness) == 1 else replace(self, fineness=self.fineness[1:])

    def _handed_on(self, before: SlabEstimate, grid: Grid) -> Level:
        """The earlier slab's final error in our units. An interval's keeps its own cells, and so its lumps."""
        field = self.field
        error = before.signed[0]
        if isinstance(error, CellError) and field.dim == 1:
            return _in_units(error.last, 1 / field.size)
        (unit,) = at_times(grid.centres[grid.nearest], np.zeros(1))
        values = field.values(unit)
        (at_centres,) = error.jet(field.domain.from_unit(unit.reshape(-1, unit.shape[-1])), VALUE)
        errors = np.zeros((*values.shape[:-1], field.width, 1))
        errors[..., : field.outputs, WHOLE] = at_centres.T.reshape(values.shape) / field.size[: field.outputs]
        return Level(0.0, grid.edges, values, errors)

    def _stepper(self, before: SlabEstimate | None) -> TimeStepper:
        field = self.field
        crossings = max(self.evaluator.scales.crossings, field.swings())
        if not field.problem.first_order_in_time:
            crossings = _RINGING * max(crossings, 1)
        steps = self.fineness[0] * _STEPS[field.dim] * np.clip(crossings, 1, _MOST_CROSSINGS[field.dim]) ** 0.6
        cells = round(self.fineness[0] * _CELLS[field.dim])
        handed_on = None if before is None else self._handed_on(before, Grid(field.domain, cells))
        times = time_levels(field, int(steps))
        if not self.evaluator.added:
            times = np.union1d(times, growing_steps(self.evaluator.scales, 0.25 / cells, times[1], growth=2.5))
        return TimeStepper(field, times, cells, handed_on)

    def solve(self, before: SlabEstimate | None) -> SlabEstimate:
        field = self.field
        size = field.size[: field.outputs]
        stepper = self._stepper(before)
        layers = []
        extremes: list[np.ndarray] = []
        try:
            for level in stepper:
                layers.append(_mapped(level, field.problem.dtype))
                on_cells = level.values, level.error[..., : field.outputs, WHOLE]
                extremes.extend(extremes_of(*(own.reshape(-1, field.outputs) for own in on_cells)))
        except np.linalg.LinAlgError as error:
            raise UnstableLinearization("the linearised equation is singular at the network's values") from error
        values, signed, sizes, *causes = np.stack(layers, axis=-2) * size.astype(field.problem.dtype)
        levels = levels_of(field, values.reshape(-1, field.outputs), (values - signed).reshape(-1, field.outputs))

        grid = stepper.grid
        inside = grid.inside if field.dim > 1 else np.ones(MAP_CELLS[1], bool)
        nearest = grid.nearest if field.dim > 1 else slice(None)
        axes = map_axes(field.domain, inside.shape, stepper.times)
        means = [own[inside].mean(axis=0, dtype=float) for own in [sizes, *causes]]
        uncertainty = _UNSEEN_IN_A_CELL * means[0].max(axis=0)
        if field.dim > 1 and not self.evaluator.added:  # On an interval, the cells follow a layer of any width.
            uncertainty += lag(self.evaluator.scales, field.values, 1 / grid.counts[0]) * size
        return SlabEstimate(
            axes=axes,
            map=sizes[nearest].copy(),
            over_time=means[0],
            inside=inside,
            causes=dict(zip(["equation", *_CAUSES], means[1:], strict=True)),
            levels=levels._replace(extremes=np.array([np.min(extremes, axis=0), np.max(extremes, axis=0)]) * size),
            completed=stepper.completed,
            signed=(CellError(RegularGridInterpolator(axes, signed[nearest].copy()), _in_units(level, field.size)),),
            uncertainty=uncertainty,
            on_thin_fronts=True,
        )
