"""Several materials: the interfaces across which a coefficient of a second-order equation jumps."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..backend.differentiated import Differentiated
from ..backend.pointwise import PointwiseOperator, nonzero, pointwise
from ..backend.tracing import trace_function
from ..backend.types import Tensor
from ..geometry.level_sets import LevelSet, projected, sides_of
from ..jets import JetLayout, layout_for
from .derivative_pattern import in_general_position
from .flux_jumps import FluxJump
from .interface_search import MOST_SURFACES, differ, from_switches, from_values, points_on, with_jumps
from .point_data import AUXILIARY, NORMAL, TARGET

if TYPE_CHECKING:
    from .problem import Problem

NEAREST_TO_A_JUNCTION = 3e-5  # of the longest side. Nearer to it, the solution is not resolved.
_ROUNDINGS = 16  # from a surface to the points that stand for its two sides
_PROBES = 1024
_ROUND_A_JUNCTION = 1e-4  # of the longest side: the radius at which the materials that meet there are told
_ON_AN_INTERFACE = 1e-4  # of the longest side
_SLOPE = 0.37  # of each output, against the longest side, in the state about which coefficients are taken


def _typical_jet(problem: "Problem", layout: JetLayout, count: int) -> np.ndarray:
    """Outputs of one with some slope, at which no coefficient is likely to vanish."""
    sizes = [(_SLOPE / problem.domain.size[list(diff_op[0])]).prod() for diff_op in layout]
    return np.tile(np.array(sizes, problem.dtype)[:, None, None], (1, problem.outputs, count))


class Junction(NamedTuple):
    """A point (columns,) at which a material has a corner and the flux is singular; and the surfaces that meet."""

    place: np.ndarray
    surfaces: tuple[LevelSet, LevelSet]


class Stiffnesses(NamedTuple):
    """Coefficients at pairs of points on both sides of interfaces. Each is (sides, rows of the equation, pairs).

    Attributes:
        of_the_flux: That of the normal slope, in the flux which must be continuous.
        of_the_equation: That of the second derivatives.
    """

    of_the_flux: np.ndarray
    of_the_equation: np.ndarray


@dataclass(frozen=True, eq=False)
class Materials:
    """The interfaces of a problem over its whole time span, and the condition that holds on them.

    Attributes:
        surfaces: Those on some part of which a coefficient jumps. Elsewhere the condition says that there is no kink.
        offset: The distance from a surface of the points that stand for its two sides.
    """

    problem: "Problem"
    surfaces: tuple[LevelSet, ...]
    offset: float

    def sides(self, x: np.ndarray) -> np.ndarray:
        """An integer for each point, which is the same in one material."""
        return sides_of(self.surfaces, x)

    def clear_sides(self, x: np.ndarray) -> np.ndarray:
        """The same, but −1 where a point is so near an interface that rounding may put it on either side."""
        sides = self.sides(x)
        for surface in self.surfaces:
            sides[np.abs(surface.excess(x)) < self.offset * np.linalg.norm(surface.gradients(x), axis=1)] = -1
        return sides

    def layer_widths(self, x: np.ndarray) -> np.ndarray:
        """At each point, the least distance between two parallel interfaces that enclose it. Infinite if none do."""
        widths = np.full(len(x), np.inf)
        for first, second in combinations(self.surfaces, 2):
            if first.function == second.function:
                between = first.excess(x) * second.excess(x) < 0
                across = abs(first.level - second.level) / np.linalg.norm(first.gradients(x[between]), axis=1)
                widths[between] = np.minimum(widths[between], across)
        return widths

    @cached_property
    def term(self) -> FluxJump:
        return FluxJump.of(self.problem.equation)

    def pairs(self, x: np.ndarray, normals: np.ndarray, offset: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The term's points and point data in float64, for points on interfaces and their unit normals."""
        step = (offset or self.offset) * normals
        both = np.vstack([x - step, x + step])
        point_data = self.problem.point_data(both.astype(self.problem.dtype)).astype(float)
        point_data[:, AUXILIARY + self.problem.auxiliary.count :] = 0  # Differences that straddle a jump are no slopes.
        point_data[:, TARGET] = 1
        point_data[:, NORMAL][:, : self.problem.domain.dim] = np.tile(normals[:, self.problem.domain.space], (2, 1))
        return both, point_data

    @cached_property
    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """`pairs` all over the interfaces, in the problem's float type."""
        points = [points_on(surface, self.problem.domain, _PROBES) for surface in self.surfaces]
        normals = [surface.normals(x) for surface, x in zip(self.surfaces, points, strict=True)]
        x, point_data = self.pairs(np.vstack(points), np.vstack(normals))
        return x.astype(self.problem.dtype), point_data.astype(self.problem.dtype)

    @cached_property
    def operator(self) -> PointwiseOperator:
        """That of the `term`. A flux takes first derivatives at most."""

        def residuals(x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
            return self.term.residuals(x, nonzero(y), point_data)

        x, point_data = self.sample
        traced = trace_function(self.term.residuals, x, point_data, self.problem.outputs, 2)
        first_derivatives = {(axis,) for derivative in self.problem.written.derivatives for axis in derivative}
        return pointwise(residuals, traced, layout_for(first_derivatives), 2)

    def _coefficients(self, x: np.ndarray) -> np.ndarray:
        """The sizes of the equation's, as (rows, derivatives, outputs, points)."""
        problem = self.problem
        operator = problem.patterns[problem.equation].full
        x = x.astype(problem.dtype)
        by_jet = operator.linearized(x, _typical_jet(problem, operator.layout, len(x)), problem.point_data(x)).by_jet
        return np.asarray(np.abs(np.nan_to_num(by_jet)), float)

    def diffusion(self, x: np.ndarray) -> np.ndarray:
        """The size of the coefficients of each row's second derivatives in space, (rows, points)."""
        layout = self.problem.patterns[self.problem.equation].full.layout
        second = [layout.index(((axis, axis),)) for axis in self.problem.domain.space]
        return np.asarray(self._coefficients(x)[:, second].max(axis=2).mean(axis=1))

    def reads(self, x: np.ndarray) -> np.ndarray:
        """Whether each row reads a derivative of each output, (rows, outputs, points). A mask may switch one off.

        An output that no row differentiates anywhere counts as read by all.
        """
        is_differentiated = self.problem.written.used[1:].any(axis=0)
        return np.asarray(self._coefficients(x)[:, 1:].any(axis=1) | ~np.reshape(is_differentiated, (-1, 1)))

    def are_on_interfaces(self, x: np.ndarray) -> bool:
        """Whether all these points are, as far as DeepXDE's `isclose` tells."""
        distances = [np.abs(own.excess(x)) / np.linalg.norm(own.gradients(x), axis=1) for own in self.surfaces]
        return bool(np.all(np.min(distances, axis=0) < _ON_AN_INTERFACE * self.problem.domain.lengths.max()))

    def stiffnesses(self, x: np.ndarray, point_data: np.ndarray) -> Stiffnesses:
        """At some `pairs`."""
        problem = self.problem
        layout = self.operator.layout
        jet = _typical_jet(problem, layout, len(x))
        by_jet = self.operator.linearized(x.astype(problem.dtype), jet, point_data.astype(problem.dtype)).by_jet
        slopes = by_jet[:, [layout.index(((axis,),)) for axis in problem.domain.space]]
        by_normal_slope = np.einsum("raop,pa->rop", slopes, point_data[:, NORMAL][:, : problem.domain.dim])
        both = np.abs(np.nan_to_num(by_normal_slope)).max(axis=1), self.diffusion(x)
        return Stiffnesses(*(np.array(np.split(own, 2, axis=1)) for own in both))

    @property
    def keeps_slopes(self) -> bool:
        """Whether a coefficient stands outside the derivatives, as in k·Δu, so that the slope has no jump there."""
        of_the_flux, of_the_equation = self.stiffnesses(*self.sample)
        return bool(np.any(differ(*(of_the_equation * of_the_equation.all(axis=0))) & ~differ(*of_the_flux)))

    @cached_property
    def has_kinks(self) -> bool:
        """Whether the coefficient of a flux jumps at some interface, so that the solution's slope does too."""
        of_the_flux, _ = self.stiffnesses(*self.sample)
        return bool(np.any(differ(*of_the_flux)))

    @cached_property
    def junctions(self) -> list[Junction]:
        """Those of a problem on a plane. In a solid they would be edges, which get nothing of their own."""
        domain = self.problem.domain
        length = domain.lengths.max()
        found: list[Junction] = []
        for pair in combinations(self.surfaces, 2) if domain.dim == 2 else ():
            x = projected(pair, domain.at(domain.from_unit(domain.even_points(64)), domain.start), 1e-10 * length)
            x = x[np.isfinite(x).all(axis=1)]
            for point in x[np.unique((x / length).round(7), axis=0, return_index=True)[1]]:
                is_new = all(np.abs(other.place - point).max() > 1e-6 * length for other in found)
                if is_new and self._is_a_corner(pair, point):
                    found.append(Junction(point, pair))
        return found

    def _is_a_corner(self, pair: tuple[LevelSet, LevelSet], point: np.ndarray) -> bool:
        """Whether the flux has a coefficient that jumps across each of two surfaces, beside a point where they meet."""
        domain = self.problem.domain
        normals = np.vstack([surface.normals(point[None]) for surface in pair])
        tangents = _ROUND_A_JUNCTION * domain.lengths.max() * np.linalg.pinv(normals, rcond=1e-3).T[::-1]
        jumps = []
        for surface, tangent in zip(pair, tangents, strict=True):
            x = projected([surface], point + np.array([tangent, -tangent]), self.offset / 4)
            if not domain.inside(x).all():
                return False
            jumps.append(differ(*self.stiffnesses(*self.pairs(x, surface.normals(x))).of_the_flux).any())
        return all(jumps)


def materials_of(problem: "Problem") -> Materials | None:
    """None if the equation is not of the second order in space, or has no interface that stands still."""
    domain = problem.domain
    pattern = problem.patterns[problem.equation]
    orders = [sum(axis in domain.space for axis in derivative) for derivative in problem.written.derivatives]
    if max(orders, default=0) != 2 or domain.parameters or pattern.couples:
        return None
    formulas = pattern.traced.formulas
    candidates = from_switches(formulas[0].graph, domain) if formulas and pattern.traced.can_jump else []
    has_tables = formulas is None or problem.auxiliary.count > 0
    if not candidates and not has_tables:
        return None
    differentiated = Differentiated(pattern.full)

    def arguments(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x = x.astype(problem.dtype)
        return x, _typical_jet(problem, pattern.full.layout, len(x)), problem.point_data(x)

    def data(x: np.ndarray) -> np.ndarray:
        """The coefficients of all derivatives, and the quantities that are differentiated."""
        by_jet = pattern.full.linearized(*arguments(x)).by_jet
        quantities = differentiated(*arguments(x))
        assert quantities is not None
        return np.vstack([by_jet[:, 1:][pattern.used_by_row[:, 1:]], quantities.values.T]).astype(float)

    if differentiated(*arguments(problem.samples[problem.equation].x)) is None:
        return None  # It takes the framework's own gradients, so its flux cannot be told.

    # A table may round the points to float32, whatever their type is.
    rounding = np.finfo("float32" if has_tables else problem.dtype).eps
    offset = max(_ROUNDINGS * rounding, 1e-12) * float(np.abs([domain.spatial.lower, domain.spatial.upper]).max())
    with in_general_position(problem.variables), np.errstate(all="ignore"):
        if has_tables:
            candidates += from_values(data, domain)
        surfaces = with_jumps(candidates, data, domain, float(offset))
    if not 0 < len(surfaces) <= MOST_SURFACES:
        return None
    materials = Materials(problem, tuple(surfaces), float(offset))
    quantities = differentiated(*arguments(materials.sample[0]))
    assert quantities is not None
    has_unknown_effect = np.isnan(quantities.effects).all(axis=(0, 1, 3))
    return None if differ(*np.hsplit(quantities.values.T[has_unknown_effect], 2)).any() else materials
