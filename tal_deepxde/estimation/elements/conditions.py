"""The rows that the conditions give: those that the user wrote, periodicity, and what a transform builds in."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...errors import NoEstimate
from ...geometry.region import Region
from ...jets import Derivative
from ...problem.conditions import Condition, DirichletTerm, PeriodicTerm
from ...problem.filters import reads_column
from ...problem.observations import Observations, PointObservations
from ...problem.point_data import NORMAL
from ...problem.regions import selected
from ...problem.terms import EXACT, collocate
from ...sampling.placement import CollocationPoints
from ...sampling.point_generator import PointGenerator
from ...sampling.settings import Sampling
from ..built_in import vanishing_orders
from ..equation import Entry, LinearizedTerm
from .rows import GIVES_WAY, Form, Rows
from .space import Points
from .unknowns import Unknowns

_MOST_SINGLE_POINTS = 512  # of a condition inside the domain
_NEAR = 0.05  # In the unit box, an observation on the boundary stands for a condition up to this far from it.
_NOISY = 0.5  # the weight of observations


class ConditionRows:
    """Makes the rows of one problem's conditions on one space.

    Args:
        times: Those of the stages in the unit box, (steps, stages).
    """

    def __init__(self, unknowns: Unknowns, times: np.ndarray) -> None:
        self.unknowns = unknowns
        self.space = unknowns.space
        self.equation = unknowns.equation
        self.problem = self.equation.problem
        self.domain = self.equation.domain
        self.times = times

    def places(self, points: Points) -> np.ndarray:
        """Points in the user's coordinates, (times, n, columns). Those on facets are moved to the true boundary."""
        domain = self.domain
        x = domain.from_unit(self.equation.at_times(points.unit, self.times.ravel()))
        if points.normals.any() and not domain.is_box:
            x[..., domain.space] = domain.boundary.points[domain.boundary.nearest(x[0][:, domain.space])]
        return x

    def _rows(self, name: str, form: Form, term: LinearizedTerm, weight: float = 1.0) -> Rows:
        """The rows of a term that has been linearised at all times."""
        stages = self.times.shape[1]
        x = self.domain.to_unit(self.places(form.points)).reshape(*self.times.shape, len(form.points), -1)
        pulses = [feature for feature in self.equation.features if feature.name == name and feature.is_pulse]

        def in_step(index: int) -> LinearizedTerm:
            return term.at_times(slice(index * stages, (index + 1) * stages))

        def narrow(index: int) -> np.ndarray:
            return np.asarray(np.any([feature.holds(x[index]) for feature in pulses], axis=0))

        return Rows(name, form, in_step, "boundary", narrow if pulses else None, weight)

    def _on_boundary(self, points: Points) -> Form:
        return Form(self.unknowns, points, self.space.trace(points))

    def _at_single_points(self, x: np.ndarray) -> Form:
        points = self.space.locate(self.domain.to_unit(x)[:, : self.domain.dim])
        return Form(self.unknowns, points, sparse.eye_array(len(x), format="csr"))

    def linearized(self, condition: Condition, x: np.ndarray, holds: np.ndarray) -> LinearizedTerm:
        """A condition at points (times, n, columns). It is asked only about those at which it `holds`."""
        x = np.where(holds[..., None], x, x[holds][0])
        flat = x.reshape(-1, x.shape[-1])
        point_data = condition.complete_point_data(CollocationPoints(flat, np.ones(len(flat))), EXACT)
        point_data[:, NORMAL][:, : self.domain.dim] = self.domain.normals_at(flat)[:, self.domain.space]
        operator = self.problem.operator_at(condition, flat)
        row_sizes = self.equation.evaluator.size_of(condition)
        return self.equation.linearize(operator, x, point_data, row_sizes).where(holds)

    def holding(self, condition: Condition, regions: Sequence[Region], x: np.ndarray) -> np.ndarray:
        """Which of the points (times, n, columns) lie in these regions of a condition."""
        holds = np.zeros(x.shape[:-1], bool)
        for region in regions:
            candidates = np.ones(x.shape[1], bool)
            if region.on_a_side:
                candidates = region.holds(self.domain.to_unit(x[0]))
            if region.pool is None:
                holds[:, candidates] = True
                continue
            asked = x[:, candidates].astype(self.problem.dtype)
            if len(asked) > 1 and not reads_column(condition.source, asked[0], self.domain.require_time()):
                asked = asked[:1]
            holds[:, candidates] |= selected(condition.source, np.concatenate(asked)).reshape(asked.shape[:2])
        return holds

    def _stated(self, condition: Condition) -> Iterator[Rows]:
        """Those of a condition on the boundary, and in a steady problem also at single points inside."""
        boundary = self.space.boundary
        x = self.places(boundary)
        holds = self.holding(condition, [region for region in condition.regions if region.on_the_boundary], x)
        ever = np.asarray(holds.any(axis=0))
        if ever.any():
            term = self.linearized(condition, x[:, ever], holds[:, ever])
            yield self._rows(condition.name, self._on_boundary(boundary.select(ever)), term)
        for region in condition.regions:
            if region.on_parabolic_boundary:
                continue
            if (on_an_interface := self._on_an_interface(condition, region)) is not None:
                yield on_an_interface
            elif self.domain.steady:
                pool = self.domain.from_unit(self.domain.even_points(64)) if region.pool is None else region.pool
                x = pool[None, :: len(pool) // (_MOST_SINGLE_POINTS + 1) + 1].astype(float)
                term = self.linearized(condition, x, np.ones(x.shape[:2], bool))
                yield self._rows(condition.name, self._at_single_points(x[0]), term)

    def _on_an_interface(self, condition: Condition, region: Region) -> Rows | None:
        """Those of a condition that ties outputs together where materials meet. None if its points lie elsewhere.

        It holds all along the facets that are near its points. Each output is taken from the side on which it is read.
        """
        cells = self.unknowns.materials
        if cells is None or region.pool is None or not cells.materials.are_on_interfaces(region.pool):
            return None
        places = np.unique(region.pool[:, self.domain.space], axis=0)
        tree = KDTree(places)
        spacing = tree.query(places, [min(3, len(places))])[0].max() + cells.materials.offset
        facets = cells.facets.select(tree.query(cells.facets.x[:, self.domain.space])[0] <= spacing)
        below, above = (replace(side, normals=0 * side.normals) for side in (facets.below, facets.above))

        def one_sided(field: int, derivative: Derivative) -> sparse.csr_array:
            output = self.equation.reduction.fields[field].output
            is_below = sparse.diags_array(cells.is_read(output)[below.cells].astype(float))
            from_below, from_above = (self.unknowns.at(side, field, derivative) for side in (below, above))
            return (from_above + is_below @ (from_below - from_above)).tocsr()

        times = self.domain.start + self.domain.duration * self.times.ravel()
        x = np.stack([self.domain.at(facets.x, time) for time in times])
        form = Form(self.unknowns, below, self.space.on_facets(below), one_sided)
        return self._rows(condition.name, form, self.linearized(condition, x, np.ones(x.shape[:2], bool)))

    def _prescribing(self, field: int, derivative: Derivative, errors: np.ndarray) -> LinearizedTerm:
        """The statement that a derivative of a field's error has these values (times, n)."""
        return LinearizedTerm(errors[None], {Entry(0, field, derivative): np.ones(errors.shape)})

    def _periodic(self, name: str, axis: int, field: int, derivative: Derivative) -> Rows:
        """The error's jump from the lower to the upper side is the solution's. Either side tests it."""
        boundary = self.space.boundary
        points = boundary.select(np.abs(boundary.normals[:, axis]) > 0.5)
        is_lower = points.normals[:, axis] < 0
        across = points.unit.copy()
        across[:, axis] = is_lower
        partners = self.space.locate_on_boundary(across, facing=-points.normals)

        def jump(field: int, derivative: Derivative) -> sparse.csr_array:
            return self.unknowns.at(points, field, derivative) - self.unknowns.at(partners, field, derivative)

        both = [self.equation.at_times(own.unit, self.times.ravel()) for own in (points, partners)]
        here, there = (self.equation.field_derivatives(unit, [derivative])[0, field] for unit in both)
        jumps = (here - there).reshape(-1, len(points)) / self.equation.unit(field, derivative)
        form = Form(self.unknowns, points, self.space.trace(points), jump)
        return self._rows(name, form, self._prescribing(field, derivative, jumps))

    def _built_in(self) -> Iterator[Rows]:
        """The error vanishes where a transform fixes a value, and so does its slope where that is fixed too."""
        boundary = self.space.boundary
        x = self.places(boundary)
        x = x[len(x) // 2]
        orders = vanishing_orders(self.equation.evaluator, x, self.domain.normals_at(x) * self.domain.lengths.min())
        for output, order in np.argwhere([[(own > k).any() for k in (0, 1)] for own in orders.T]).tolist():
            points = boundary.select(orders[:, output] > order)
            zeros = np.zeros((self.times.size, len(points)))
            factors = {(axis,): points.normals[:, axis] for axis in self.domain.space} if order else {(): 1.0}
            coefficients = {Entry(0, output, derivative): zeros + factor for derivative, factor in factors.items()}
            term = LinearizedTerm(zeros[None], coefficients)
            yield self._rows("the output transform", self._on_boundary(points), term)

    def given(self) -> list[Rows]:
        """Those of all conditions on the boundary. Observations are left out."""
        rows = list(self._built_in())
        for axis in self.equation.periodic:
            rows += [self._periodic("periodicity", axis, field, ()) for field in range(self.equation.width)]
            rows += [self._periodic("periodicity", axis, field, (axis,)) for field in self.unknowns.diffusing]
        for condition in self.problem.conditions:
            if isinstance(condition, PeriodicTerm):
                if condition.axis not in self.equation.periodic and condition.covers_its_sides:
                    derivative = (condition.axis,) * condition.source.derivative_order
                    rows.append(self._periodic(condition.name, condition.axis, condition.component, derivative))
            elif condition.points_per_row > 1:
                raise NoEstimate(f"{condition.name} pairs points, and is no PeriodicBC on a box")
            elif condition.regions:
                rows += self._stated(condition)
        return rows

    def pin(self, output: int) -> Rows:
        """A row that fixes the constant of an output which has none, by the error at one point."""
        x = self.domain.from_unit(self.domain.even_points(1))
        zeros = np.zeros((self.times.size, 1))
        return self._rows("", self._at_single_points(x), self._prescribing(output, (), zeros), _NOISY)

    def observed(self) -> Iterator[Rows]:
        """Those of a steady problem's sets of points. Of a fit's observations, only those on the boundary count."""
        for condition in self.problem.conditions:
            if condition.kind != "data" or not self.domain.steady:
                continue
            x, point_data = collocate(condition, PointGenerator.uniform(self.domain, Sampling()))
            counts = np.ones(len(x), bool)
            if self.problem.is_fit and isinstance(condition, Observations):
                counts = self.domain.boundary.holds(x)
            if counts.any():
                sizes = self.equation.evaluator.size_of(condition)
                operator = self.problem.operator_at(condition, x)
                term = self.equation.linearize(operator, x[None].astype(float), point_data, sizes)
                yield self._rows(condition.name, self._at_single_points(x), term.where(counts[None]), _NOISY)

    def uncovered(self, rows: Sequence[Rows], output: int) -> np.ndarray:
        """Mark the space's boundary points at which none of these rows, half-way through time, involves an output."""
        owners = [field.output for field in self.equation.reduction.fields]
        covered = [np.zeros((0, self.domain.dim))]
        for own in rows:
            coefficients = own.in_step(len(self.times) // 2).coefficients
            involved = [values[-1] != 0 for entry, values in coefficients.items() if owners[entry.field] == output]
            if involved:
                covered.append(own.form.points.unit[np.any(involved, axis=0)])
        distances, _ = KDTree(np.vstack(covered)).query(self.space.boundary.unit)
        return np.asarray(distances > 1e-9)

    def standing_in(self, output: int, uncovered: np.ndarray) -> tuple[Rows, bool]:
        """Rows that take the network's own values for a condition that is not given.

        In a steady problem, the misfit of an observation on the boundary counts as the error near it.

        Returns:
            The rows, and whether any point is far from all such observations.
        """
        points = self.space.boundary.select(uncovered)
        errors = np.zeros((self.times.size, len(points)))
        is_far = np.ones(len(points), bool)
        for observations in self.problem.observations if self.domain.steady else ():
            if not isinstance(observations, PointObservations) or observations.component != output:
                continue
            on_boundary = self.domain.boundary.holds(observations.points)
            unit = self.domain.to_unit(observations.points[on_boundary])
            distances, nearest = KDTree(unit).query(points.unit)
            is_near = distances < _NEAR
            if is_near.any():
                observed = observations.values[on_boundary] / self.equation.size[output]
                errors[:, is_near] = (self.equation.values(unit)[:, output] - observed)[nearest[is_near]]
                is_far &= ~is_near
        rows = self._rows("", self._on_boundary(points), self._prescribing(output, (), errors), GIVES_WAY)
        return rows, bool(is_far.any())

    def at_the_start(self, points: Points) -> list[Rows]:
        """Those of the initial conditions, at these points inside. `times` must be the start alone."""
        form = Form(self.unknowns, points, self.space.derivative(points))
        x = self.places(points)
        rows = []
        stated = set()
        for condition in self.problem.conditions:
            holds = self.holding(condition, [region for region in condition.regions if region.initial], x)
            if holds.any():
                term = self.linearized(condition, x, holds)
                if not any(self.equation.split(entry.derivative)[1] for entry in term.coefficients):
                    rows.append(self._rows(condition.name, form, term))
                if isinstance(condition, DirichletTerm):
                    stated.add((condition.component, 0))

        time = self.domain.require_time()
        some = x[0, :: len(points) // 64 + 1]
        backwards = np.tile(-self.domain.duration * np.eye(self.domain.columns)[time], (len(some), 1))
        for output, fixed in enumerate(vanishing_orders(self.equation.evaluator, some, backwards).min(axis=0)):
            for order in range(fixed):
                field, rest = self.equation.reduction.place(output, (time,) * order)
                if not rest and (output, order) not in stated:
                    term = self._prescribing(field, (), np.zeros(x.shape[:2]))
                    rows.append(self._rows("the output transform", form, term))
        return rows
