"""The estimated error as a function that can be evaluated and differentiated anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...jets import JetLayout
from .space import Points
from .unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class ElementError:
    """A signed error that is a finite element function in space, and a polynomial on each time step.

    Attributes:
        edges: The ends of the steps in the unit box, (steps + 1,).
        coefficients: Of the powers of the share of a step that has passed, (steps, powers, unknowns).
    """

    unknowns: Unknowns
    edges: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def through(
        cls, unknowns: Unknowns, edges: np.ndarray, nodes: np.ndarray, stages: Sequence[np.ndarray]
    ) -> "ElementError":
        """The one that has each step's values (nodes, unknowns) at these shares of the step."""
        return cls(unknowns, edges, np.linalg.solve(np.vander(nodes, increasing=True), np.array(stages)))

    def _located(self, unit: np.ndarray) -> Points:
        """Points in space. Those on the boundary go to the nearest facet, where the normal derivative is known best."""
        space = self.unknowns.space
        spatial = self.unknowns.equation.domain.spatial
        points = space.locate(unit)
        on_boundary = spatial.boundary.holds(spatial.from_unit(unit))
        if not on_boundary.any():
            return points
        order = np.argsort(np.argsort(on_boundary, kind="stable"))
        normals = spatial.normals_at(spatial.from_unit(unit[on_boundary])) * spatial.size
        on_facets = space.locate_on_boundary(unit[on_boundary], normals / np.linalg.norm(normals, axis=1)[:, None])
        return points.select(~on_boundary).joined(on_facets).select(order)

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        """The error's jet at points (n, columns), as (derivatives, outputs, n) in the user's units."""
        equation = self.unknowns.equation
        unit = equation.domain.to_unit(x)
        times = equation.times_of(unit)
        steps = np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self.edges) - 2)
        lengths = np.diff(self.edges)[steps]
        shares = np.clip((times - self.edges[steps]) / lengths, 0, 1)
        places = unit[:, : equation.dim]
        points = self._located(places) if len(layout) > 1 else self.unknowns.space.locate(places)

        jet = np.zeros((len(layout), equation.outputs, len(x)))
        for index, output in np.ndindex(*jet.shape[:2]):
            field, derivative = equation.reduction.place(output, layout[index][0])
            in_space, in_time = equation.split(derivative)
            matrix = self.unknowns.at(points, field, in_space).tocoo()
            terms = self.coefficients[steps[matrix.row], :, matrix.col] * matrix.data[:, None]
            polynomials = np.array([np.bincount(matrix.row, own, len(x)) for own in terms.T])
            in_the_step = np.polynomial.polynomial.polyder(polynomials, in_time)
            values = np.polynomial.polynomial.polyval(shares, in_the_step, tensor=False) / lengths**in_time
            jet[index, output] = equation.unit(field, derivative) * values
        return jet

    def bending(self) -> np.ndarray:
        """For each step, the mean size of the highest power in time. It indicates the step's own error."""
        unknowns = self.unknowns
        highest = [self.coefficients[:, -1, unknowns.of_field(field)] for field in range(unknowns.equation.outputs)]
        return np.asarray(np.max([unknowns.space.mean_size(own.T) for own in highest], axis=0))
