"""The elements as a `Discretization`: one mesh and one set of time steps, which can make a finer copy of itself."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ...geometry.cells import Cells
from ...jets import VALUE
from ..equation import ErrorEquation
from ..grid import Grid
from ..maps import MAP_CELLS, map_axes
from ..slabs import SignedError, SlabEstimate, levels_of
from .conditions import ConditionRows
from .field import ElementError
from .march import SolvedStep, equation_rows, march
from .meshes import cells_for, first_steps, shorter_steps
from .radau import RADAU, STEADY, Collocation
from .rows import COLUMNS, Rows
from .solvability import Closure, closure_of
from .space import Space
from .start import initial_error
from .unknowns import Unknowns

# The nodes of each mesh, from the coarsest on, by the dimension. A system has fewer, as factoring gets dear.
_STEADY_NODES = {1: (80, 160, 320, 640, 1280, 2560), 2: (600, 1400, 3200, 7000), 3: (400, 900, 1800)}
_NODES_IN_TIME = {1: (80, 110, 160, 240), 2: (200, 450, 1000), 3: (200, 400)}
_NODES_IN_A_SUBDOMAIN = 8  # of an interval, at least
_FIRST_STEPS = {1: 8, 2: 4, 3: 3}  # while the fastest wave crosses the domain once
_MOST_CROSSINGS = {1: 32, 2: 6, 3: 4}
# No cell is small enough for a strong singularity where materials meet. On a checkerboard of contrast 100, that hides
# 0.3 times what the elements see.
_UNSEEN_IN_A_JUNCTION = 0.4
_SAMPLE = 2**13  # points at which two errors are compared, and ranges are measured


@dataclass(frozen=True, eq=False)
class Elements:
    """One level of the elements.

    Attributes:
        nodes: About how many the mesh has on this level, and on each finer one.
        edges: The ends of the time steps, in the unit box.
        level: How many coarser levels there are.
        coarser_error: The error on the level before, which the mesh follows.
        closure: What that level has found to stand in for missing conditions.
    """

    equation: ErrorEquation
    nodes: tuple[int, ...]
    method: Collocation
    edges: np.ndarray
    level: int = 0
    coarser_error: SignedError | None = None
    closure: Closure | None = None

    @classmethod
    def coarsest(cls, equation: ErrorEquation, tolerance: float = 1.0) -> Self:
        """The first level. Its steps in time follow whatever could leave an error as large as the tolerance."""
        dim = equation.dim
        share = equation.width ** -min(0.5, dim - 1)
        if equation.domain.steady:
            if dim == 1:  # On coarser meshes the residual is aliased, and two of them may agree by chance.
                share *= max(_NODES_IN_A_SUBDOMAIN * equation.evaluator.subdomain_count / _STEADY_NODES[1][0], 1)
            return cls(equation, tuple(round(share * count) for count in _STEADY_NODES[dim]), STEADY, np.arange(2.0))
        crossings = np.clip(max(equation.evaluator.scales.crossings, equation.swings()), 1, _MOST_CROSSINGS[dim])
        edges = first_steps(equation, round(_FIRST_STEPS[dim] * crossings), tolerance)
        return cls(equation, tuple(round(share * count) for count in _NODES_IN_TIME[dim]), RADAU, edges)

    @cached_property
    def cells(self) -> Cells:
        return cells_for(self.equation, self.nodes[0], self.level, self.coarser_error)

    @cached_property
    def unknowns(self) -> Unknowns:
        return Unknowns(self.equation, Space(self.cells))

    @property
    def times(self) -> np.ndarray:
        """Those of the stages, (steps, stages)."""
        times: np.ndarray = self.edges[:-1, None] + np.diff(self.edges)[:, None] * self.method.nodes
        return times

    @cached_property
    def system(self) -> tuple[list[Rows], Closure, bool]:
        """All rows, the closure, and whether the network's own values stand in for a boundary condition."""
        own_rows = equation_rows(self.unknowns, self.times)
        conditions = ConditionRows(self.unknowns, self.times)
        given = conditions.given()
        closure = self.closure or closure_of(own_rows, conditions, given)
        further, is_incomplete = closure.rows(conditions, given)
        return [own_rows, *given, *further], closure, is_incomplete

    def is_complete(self) -> bool:
        """Whether the conditions give all that the solution needs. Raises `IllPosed` if they leave many solutions."""
        all_rows, _, lacks_a_boundary_condition = self.system
        lacks_a_start = self.method is not STEADY and initial_error(self.unknowns, all_rows[0].form, None)[1]
        return not (lacks_a_boundary_condition or lacks_a_start)

    def finer(self, found: SlabEstimate) -> Self | None:
        if len(self.nodes) == 1:
            return None
        error = found.signed[0]
        assert isinstance(error, ElementError)
        edges = self.edges if self.method is STEADY else shorter_steps(self.edges, error.bending())
        _, closure, _ = self.system
        return replace(
            self, nodes=self.nodes[1:], edges=edges, level=self.level + 1, coarser_error=error, closure=closure
        )

    def change(self, coarse: SlabEstimate, fine: SlabEstimate) -> np.ndarray:
        """The mean over space of the size of the difference of the signed errors, at the worst of some times."""
        equation = self.equation
        domain = equation.domain
        worst_times = (fine.axes[-1][fine.over_time.argmax(axis=0)] - domain.start) / domain.duration
        times = np.unique([*worst_times, 0.25, 0.5, 0.75, 1.0])
        unit = equation.at_times(domain.spatial.even_points(_SAMPLE // 4), times)
        x = domain.from_unit(np.concatenate(unit))
        difference = fine.signed[0].jet(x, VALUE)[0] - coarse.signed[0].jet(x, VALUE)[0]
        return np.asarray(np.abs(difference).reshape(equation.outputs, len(unit), -1).mean(axis=2).max(axis=1))

    def _levelled(self, vectors: np.ndarray, floating: tuple[int, ...]) -> np.ndarray:
        """Vectors (stages, unknowns, ...) whose floating outputs have a mean of zero."""
        levelled = np.moveaxis(vectors, 1, 0).copy()
        for output in floating:
            own = levelled[self.unknowns.of_field(output)]
            own -= self.unknowns.space.mean(own.reshape(len(own), -1)).reshape(own.shape[1:])
        return np.moveaxis(levelled, 0, 1)

    def _means(self, vectors: np.ndarray) -> np.ndarray:
        """The mean size of each output of vectors (any, unknowns), as (any, outputs) in the user's units."""
        unknowns = self.unknowns
        outputs = range(self.equation.outputs)
        means = [unknowns.space.mean_size(vectors[:, unknowns.of_field(output)].T) for output in outputs]
        return np.asarray(np.transpose(means) * self.equation.size[: len(outputs)])

    def _steps(self, start: np.ndarray) -> list[SolvedStep]:
        all_rows, _, _ = self.system
        return list(march(all_rows, self.method, self.edges, start))

    def solve(self, before: SlabEstimate | None) -> SlabEstimate:
        equation = self.equation
        all_rows, closure, is_incomplete = self.system
        completed = ["boundary condition"] if is_incomplete else []
        start = np.zeros((self.unknowns.size, len(COLUMNS)))
        if self.method is not STEADY:
            start, lacks_a_start = initial_error(self.unknowns, all_rows[0].form, before)
            completed += ["initial state"] if lacks_a_start else []
        steps = self._steps(start)

        errors = self._levelled(np.concatenate([step.errors for step in steps]), closure.floating)
        signed = ElementError.through(
            self.unknowns, self.edges, self.method.nodes, np.split(errors[..., 0], len(steps))
        )
        times = self.times.ravel()
        if self.method is not STEADY:
            errors = np.concatenate([start[None], errors])
            times = np.concatenate([[0], times])
        whole, *parts = np.moveaxis(errors, -1, 0)
        causes = dict(zip(COLUMNS[1:], parts, strict=True)) | {"equation": whole - sum(parts)}
        corrections = self._levelled(np.concatenate([step.correction for step in steps]), closure.floating)
        left_over = pd.DataFrame([step.leftovers for step in steps]).T @ np.diff(self.edges)

        unit = equation.domain.even_points(_SAMPLE)
        unit = np.vstack([unit, equation.domain.at(unit[: _SAMPLE // 8], 0.0)])
        values = equation.values(unit) * equation.size[: equation.outputs]
        corrected = values - signed.jet(equation.domain.from_unit(unit), VALUE)[0].T
        if equation.problem.materials is not None:  # An output's values count only where the equation reads it.
            is_read = equation.problem.materials.reads(equation.domain.from_unit(unit)).any(axis=0).T
            medians = np.nanmedian(np.where(is_read, values, np.nan), axis=0)
            values = np.where(is_read, values, medians)
            corrected = np.where(is_read, corrected, medians)
        axes, sizes, cells, inside = self._map(whole, times)
        has_junctions = equation.problem.materials is not None and bool(equation.problem.materials.junctions)
        return SlabEstimate(
            axes=axes,
            map=sizes,
            over_time=self._means(whole),
            cells=cells,
            inside=inside,
            causes={cause: self._means(part) for cause, part in causes.items()},
            levels=levels_of(equation, values, corrected),
            completed=tuple(completed),
            signed=(signed,),
            floating=closure.floating,
            nonlinearity=self._means(corrections).max(axis=0),
            leftovers=left_over.to_dict(),
            uncertainty=_UNSEEN_IN_A_JUNCTION * has_junctions * self._means(whole).max(axis=0),
        )

    def _map(
        self, whole: np.ndarray, times: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray, Cells | None, np.ndarray]:
        """The axes, the sizes, the cells and the mask of an `ErrorMap`, for the unknowns (times, size)."""
        equation = self.equation
        space = self.unknowns.space
        cells = None
        if self.method is STEADY:
            fine_mesh = space.mesh.refined(4 - equation.dim)
            cells = Cells(fine_mesh.p.T, fine_mesh.t.T)
            places = cells.nodes
            counts = [MAP_CELLS[1]] * equation.dim
            inside = np.ones((), bool)
        else:
            grid = Grid(equation.domain, MAP_CELLS[equation.dim])
            places = grid.centres[grid.nearest]
            counts = list(grid.counts)
            inside = grid.inside
        at_places = space.derivative(space.locate(places.reshape(-1, equation.dim)))
        by_output = [at_places @ whole[:, self.unknowns.of_field(output)].T for output in range(equation.outputs)]
        sizes = np.abs(np.stack(by_output, axis=-1)) * equation.size[: equation.outputs]
        sizes = sizes.reshape(*places.shape[:-1], len(times), -1).astype(np.float32)
        return map_axes(equation.domain, counts, times), sizes, cells, inside
