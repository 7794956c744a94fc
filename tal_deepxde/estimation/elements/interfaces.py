"""What the equation's rows need where materials meet, on cells that conform to the interfaces.

Integration by parts puts the jump of c·∂e/∂n into the weak form, for the coefficient c of the second derivative. The
problem may ask for another flux to be continuous. So each material's rows are multiplied by a constant that makes the
normal slopes in the two agree, and what still differs is integrated over the interfaces.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...backend.pointwise import Linearized, PointwiseOperator
from ...backend.types import Variable
from ...problem.materials import Materials
from ...problem.point_data import NORMAL
from ..equation import Entry, LinearizedTerm
from .material_cells import MaterialCells
from .rows import Form, Rows
from .space import Points
from .unknowns import Unknowns


class _Halves(PointwiseOperator):
    """An operator on pairs of points, as one that has half of a pair's residuals at each of its points."""

    def __init__(self, inner: PointwiseOperator) -> None:
        self.inner = inner
        self.traced = inner.traced
        self.layout = inner.layout

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return np.tile(self.inner.values(x, jet, point_data) / 2, 2)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable] = ()
    ) -> Linearized:
        whole = self.inner.linearized(x, jet, point_data)
        return whole._replace(errors=np.tile(whole.errors / 2, 2))


def _balancing_factors(materials: Materials, labels: np.ndarray) -> np.ndarray:
    """The constant for each row in each of the materials with these sorted labels, (rows, materials).

    Across an interface their ratio is to be that of the flux's coefficient over the equation's, by least squares.
    """
    x, point_data = materials.sample
    of_the_flux, of_the_equation = materials.stiffnesses(x, point_data)
    below, above = np.split(materials.sides(x)[:, None] == labels, 2)
    differences = above.astype(float) - below
    logarithms = np.log(of_the_flux / of_the_equation)
    factors = []
    for ratios in logarithms[1] - logarithms[0]:
        is_known = np.isfinite(ratios) & below.any(axis=1) & above.any(axis=1)
        factors.append(np.exp(np.linalg.lstsq(differences[is_known], ratios[is_known])[0]))
    return np.array(factors)


class InterfaceRows:
    """The factors on the equation's rows, and the integrals that are added to them."""

    def __init__(self, unknowns: Unknowns, cells: MaterialCells) -> None:
        self.unknowns = unknowns
        self.equation = unknowns.equation
        self.materials = cells.materials
        self._facets = cells.facets
        self._both_sides = cells.facets.below.joined(cells.facets.above)
        labels, of_cells = np.unique(cells.sides, return_inverse=True)
        self._factors = _balancing_factors(self.materials, labels)[:, of_cells]
        self._operator = _Halves(self.materials.operator)

    def balanced(self, term: LinearizedTerm, points: Points) -> LinearizedTerm:
        """The equation at these points, with the constant of each row in each material."""
        factors = np.ones((len(term.residuals), 1, len(points)))
        factors[: len(self._factors), 0] = self._factors[:, points.cells]
        return term.times(factors)

    def _by_sides(self, term: LinearizedTerm, times: int) -> LinearizedTerm:
        """A term at points (1, sides·times·n), as one at points (times, sides·n)."""

        def reordered(values: np.ndarray, first: int, second: int) -> np.ndarray:
            leading = values.shape[:-2]
            return values.reshape(*leading, first, second, -1).swapaxes(-3, -2).reshape(*leading, second, -1)

        coefficients = {entry: reordered(values, 2, times) for entry, values in term.coefficients.items()}
        residuals = reordered(term.residuals, 2, times)
        own = term.remainder
        if own is None:
            return LinearizedTerm(residuals, coefficients)
        return LinearizedTerm(
            residuals, coefficients, term.layout, lambda e: reordered(own(reordered(e, times, 2)), 2, times)
        )

    def _at_times(self, times: np.ndarray) -> LinearizedTerm:
        """The jump of the flux that is wanted, less that which integration by parts gives, at points on both sides."""
        equation = self.equation
        domain = equation.domain
        points = self._both_sides
        _, _, on_interfaces, normals = self._facets
        count = len(on_interfaces)
        at_times = np.vstack([domain.at(on_interfaces, domain.start + domain.duration * time) for time in times])
        x, point_data = self.materials.pairs(at_times, np.tile(normals, (len(times), 1)))
        jump = self._by_sides(equation.linearize(self._operator, x[None], point_data, equation.row_sizes), len(times))

        # The matrix takes the facets' own normals, for which the two fluxes cancel exactly if they are the same.
        facet_normals = np.tile(points.normals[:count], (2, 1))
        directions = facet_normals[:count] / domain.lengths
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        point_data[:, NORMAL][:, : domain.dim] = np.tile(directions, (2 * len(times), 1))
        on_facets = equation.linearize(self._operator, x[None], point_data, equation.row_sizes)
        wanted = self._by_sides(on_facets, len(times)).coefficients

        unit = np.hstack(list(domain.to_unit(x).reshape(2, len(times), count, -1)))
        signs = np.repeat([-1, 1], count)
        natural: dict[Entry, np.ndarray] = {}
        for entry, values in self.balanced(equation.linearize_equation(unit), points).coefficients.items():
            if len(equation.split(entry.derivative)[0]) == 2:
                slope = entry._replace(derivative=entry.derivative[1:])
                natural[slope] = natural.get(slope, 0) + signs * facet_normals[:, entry.derivative[0]] * values

        factors = self._matching_factors(natural, wanted, facet_normals, jump.residuals.shape)
        coefficients = {entry: factors[entry.row] * values for entry, values in wanted.items()}
        for entry, values in natural.items():
            coefficients[entry] = coefficients.get(entry, 0) - values
        return replace(jump.times(factors), coefficients=coefficients).with_rows(equation.rows)

    def _matching_factors(
        self,
        natural: dict[Entry, np.ndarray],
        wanted: dict[Entry, np.ndarray],
        normals: np.ndarray,
        shape: tuple[int, ...],
    ) -> np.ndarray:
        """For each row at each point, the factor with which the wanted flux has the natural one's normal slopes."""
        by_normal_slope = np.zeros((2, self.equation.width, *shape))
        for own, coefficients in zip(by_normal_slope, (natural, wanted), strict=True):
            for entry, values in coefficients.items():
                if len(entry.derivative) == 1 and entry.derivative[0] != self.equation.domain.time:
                    own[entry.field, entry.row] += normals[:, entry.derivative[0]] * values
        products = np.sum(by_normal_slope * by_normal_slope[1], axis=1)
        overlaps, squares = np.tile(np.add(*np.split(products, 2, axis=-1)), 2)
        return np.asarray(np.divide(overlaps, squares, out=np.zeros(shape), where=squares > 0))

    def on_interfaces(self, equation_form: Form, times: np.ndarray) -> Rows:
        """The integrals over the interfaces, for the test functions of the equation. `times` are (steps, stages)."""
        inner = replace(self._both_sides, normals=0 * self._both_sides.normals)
        tests = self.unknowns.space.derivative(inner)
        form = Form(self.unknowns, inner, tests, test_indices=equation_form.test_indices)
        return Rows(self.materials.term.name, form, lambda index: self._at_times(times[index]))
