"""What the conditions say about the error, as rows on the unknowns of `Elements`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ....errors import NoEstimate
from ....jets import Derivative
from ....problem.conditions import Condition
from ....problem.terms import collocate
from ....sampling.point_generator import PointGenerator
from ....sampling.settings import Sampling
from ...built_in import vanishing_orders
from ..linearized_pde import LinearizedPDE
from .elements import Elements


class Rows(NamedTuple):
    """matrix · unknowns = misfit."""

    matrix: Any
    misfit: np.ndarray


class Conditions:
    """On the boundary they are asked at `points`: one on its facet beside each port."""

    def __init__(self, field: LinearizedPDE, elements: Elements) -> None:
        self.field, self.elements, self.domain = field, elements, field.domain
        cells, outline = elements.cells, field.domain.boundary
        corners = cells.nodes[cells.simplices[elements.owners]]
        self.points = np.einsum("pc,pca->pa", (elements.at_port + elements.on_facet) / 2, corners)
        self._facets = KDTree(self.points)
        self._normals = outline.normals_at(self.domain.from_unit(self.points))

    def taken(self, unit: np.ndarray, output: int, derivative: Derivative) -> Any:
        """The rows that give a derivative of an output's error at points, in the user's units."""
        elements, field = self.elements, self.field
        place, rest = field.reduction.place(output, derivative)
        if len(rest) > 1:
            raise NoEstimate("a condition has derivatives as high as the equation's")
        distance, facet = self._facets.query(unit)
        on_rim = (distance < 1e-9) | self.domain.boundary.holds(self.domain.from_unit(unit))
        cell = elements.owners[facet]
        if not on_rim.all():
            cell[~on_rim] = elements.cells.locate(unit[~on_rim])
        if rest:
            matrix = elements.slope(cell, np.tile(np.eye(field.dim)[rest[0]], (len(unit), 1)))
            matrix += (
                sparse.diags_array(np.where(on_rim, elements.normals[facet, rest[0]], 0)) @ elements.slope_defect[facet]
            )
        else:
            matrix = elements.from_corners(cell, elements.cells.hats(unit, cell))
        factor = field.size[place] / np.prod(self.domain.size[list(rest)])
        return sparse.kron(matrix, factor * np.eye(field.width)[[place]], "csr")

    def _spread_over_facets(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of `points` lie among x, a dense sample of part of the boundary; and the nearest of x to each."""
        outline, tree = self.domain.boundary, KDTree(x)
        spacing = np.max(tree.query(x, 2)[0][:, 1]) if len(x) > 1 else 0.0
        distance, nearest = tree.query(self.domain.from_unit(self.points))
        alike = np.sum(outline.normals_at(x[nearest]) * self._normals, axis=1) > 0.99
        (chosen,) = np.nonzero(
            alike & (distance <= min(2 * spacing, 16 * outline.spacing) + 1e-5 * self.domain.size.max())
        )
        return chosen, nearest[chosen]

    def of(self, condition: Condition) -> Iterator[Rows]:
        """For each column of its errors. Readings inside the domain are left out."""
        field, domain = self.field, self.domain
        x, point_data = collocate(condition, PointGenerator.uniform(domain, Sampling(boundary=4096)))
        pattern = field.problem.patterns.get(condition)
        operator = pattern.full if pattern else field.problem.operator(condition)
        errors, by_jet, _ = operator.linearized(x, field.evaluator.jet(x, operator.layout).astype(x.dtype), point_data)
        rows = np.arange(errors.shape[1])
        unit = domain.to_unit(x).reshape(-1, len(rows), field.dim)  # A row may compare two points.
        on_rim = domain.boundary.holds(x[rows])
        places = unit[:, rows := rows[on_rim] if condition.kind == "data" else rows]
        if any(region.on_traced_boundary or region.on_a_side for region in condition.regions) and on_rim.any():
            chosen, nearest = self._spread_over_facets(x[rows[on_rim]])
            rows = np.r_[rows[on_rim][nearest], rows[~on_rim]]
            places = unit[:, rows]
            places[:, : len(chosen)] += self.points[chosen] - places[0, : len(chosen)]
        for misfit, effects in zip(errors, by_jet, strict=True) if len(rows) else ():
            effects = effects.reshape(*effects.shape[:2], *unit.shape[:2])[..., rows].astype(float)
            parts = [
                sparse.diags_array(effects[s, j, k]) @ self.taken(places[k], j, operator.layout[s][0])
                for s, j, k in np.argwhere(effects.any(axis=-1))
            ]
            if parts:
                yield Rows(sum(parts[1:], parts[0]), misfit[rows].astype(float))

    def exact_at(self, chosen: np.ndarray, output: int, derivative: Derivative = ()) -> Iterator[Rows]:
        """The network is right at these of `points`."""
        if chosen.any():
            yield Rows(self.taken(self.points[chosen], output, derivative), np.zeros(np.count_nonzero(chosen)))

    def periodic(self) -> Iterator[Rows]:
        """Values and slopes repeat along a periodic axis."""
        field = self.field
        for axis in field.periodic:
            lower = self.points[self.points[:, axis] < 1e-6]
            upper = lower + np.eye(field.dim)[axis]
            change = (field.jet(lower) - field.jet(upper)) * field.size[:, None]
            for place, unknown in enumerate(field.reduction.fields):
                for step, length in [((), 1.0), ((axis,), self.domain.size[axis])]:
                    ends = (self.taken(x, unknown.output, unknown.derivative + step) for x in (lower, upper))
                    yield Rows(next(ends) - next(ends), change[field.diff_op(*step), place] / length)

    def built_in(self) -> Iterator[Rows]:
        """A transform fixes a value where the network has no effect, and a slope where that grows like a square."""
        domain = self.domain
        x = domain.boundary.points[domain.boundary.nearest(domain.from_unit(self.points))]
        orders = vanishing_orders(self.field.evaluator, x, self._normals * domain.size.min())
        for output, own in enumerate(orders.T):
            yield from self.exact_at(own > 0, output)
            for axis in domain.space:
                yield from self.exact_at(own > 1, output, (axis,))

    def uncovered(self, rows: list[Rows], output: int) -> np.ndarray:
        """The `points` at which none of the rows holds this output or its slope."""
        elements, nodes = self.elements, len(self.elements.cells.nodes)
        held = sum((abs(own.matrix).sum(axis=0) for own in rows), np.zeros(elements.places * elements.width))
        held = held.reshape(elements.places, -1)[:, output] > 0
        corners = np.where(elements.on_facet > 0, held[elements.cells.simplices[elements.owners]], True)
        return ~(corners.all(axis=1) | held[nodes:])
