"""Whether a problem has more conditions than its equation needs, so that the rest can determine a `dde.Variable`.

A well-posed forward problem has a solution for every value of a variable that it reads. Training that variable would
only move it to wherever the equation is easiest to fit. So the conditions are counted, against the equation's orders:
those at the start and the end against its order in time, and those on the boundary against its order in space.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from ..backend.autodiff import CALLING_FAULTS, slope_at
from ..backend.types import UserFunction
from ..geometry.domain import Domain
from .conditions import Condition, DirichletTerm, PeriodicTerm
from .regions import off_parameter_ends, selected

if TYPE_CHECKING:
    from .problem import Problem

_PROBES = 64  # points on each smooth piece of the boundary, and of each point set there
_LEAST_PROBES = 3  # A count must hold at this many probes, since conditions may overlap where they meet.
_NEAR = 1e-4  # the distance in the unit box within which two places count as one


def has_spare_conditions(problem: "Problem", transform: UserFunction | None) -> bool:
    """Whether the problem asks more than its equation can meet for every value of a variable.

    Args:
        problem: The problem over its whole span of time.
        transform: The network's output transform. The values that it builds in count as conditions.
    """
    if problem.coupled or len(problem.written.errors) > problem.outputs:
        return True
    domain = problem.domain
    terms = [term for term in problem.conditions if term in problem.terms]
    locations = {term: _Location.of(problem, term) for term in terms}
    pins = [term for term in terms if domain.steady and _is_a_pin(problem, term)]
    if any(locations[term].in_the_interior and term not in pins for term in terms):
        return True
    if not domain.steady and _has_spare_in_time(problem, locations, transform):
        return True

    boundary_points = {}
    for term, location in locations.items():
        # On an interval, a pin at an end is one of the conditions that the orders call for.
        is_counted = domain.dim == 1 or term not in pins
        if is_counted and len(location.boundary_points):
            boundary_points[term] = location.boundary_points
    return _has_spare_in_space(problem, boundary_points, transform)


@dataclass(frozen=True, eq=False)
class _Location:
    """Where the sample points of one condition lie.

    Attributes:
        at_the_start: Whether some lie at the start of time, off the boundary.
        at_the_end: Whether some lie at the end of time, off the boundary.
        in_the_interior: Whether some lie between those times, off the boundary.
        boundary_points: Those that lie on the boundary in space, after the start.
    """

    at_the_start: bool
    at_the_end: bool
    in_the_interior: bool
    boundary_points: np.ndarray

    @classmethod
    def of(cls, problem: "Problem", term: Condition) -> "_Location":
        domain = problem.domain
        x = problem.samples[term][0]
        unit = domain.to_unit(x)
        time = np.full(len(x), 0.5) if domain.steady else domain.times(unit)
        if domain.is_box:
            on_boundary = np.abs(unit[:, domain.space] - 0.5).max(axis=1) > 0.5 - _NEAR
        else:
            on_boundary = domain.boundary.holds(x[:, domain.space])
        return cls(
            at_the_start=bool(np.any(~on_boundary & (time < _NEAR))),
            at_the_end=bool(np.any(~on_boundary & (time > 1 - _NEAR))),
            in_the_interior=bool(np.any(~on_boundary & (time >= _NEAR) & (time <= 1 - _NEAR))),
            boundary_points=x[on_boundary & (time >= _NEAR)],
        )


def _is_a_pin(problem: "Problem", term: Condition) -> bool:
    """Whether a condition is the one value that fixes the additive constant of an output, such as a pressure's."""
    if not isinstance(term, DirichletTerm):
        return False
    distinct_points = np.unique(problem.samples[term][0], axis=0)
    if len(distinct_points) > 1:
        return False
    for other in problem.terms:
        if other is term:
            continue
        reads_the_value = other in problem.patterns and problem.patterns[other].used[0, term.component]
        prescribes_the_value = isinstance(other, DirichletTerm) and other.component == term.component
        if reads_the_value or prescribes_the_value:
            return False
    return True


def _orders(problem: "Problem", axes: list[int]) -> np.ndarray:
    """The order of the equation in each output, counting derivatives along these axes only."""
    pattern = problem.written
    # A derivative is the tuple of the axes that it is taken along: (0, 0) is ∂²/∂x².
    derivatives = [operator[0] for operator in pattern.full.layout]
    order_of_derivative = np.array([sum(derivative.count(axis) for axis in axes) for derivative in derivatives])
    is_used = pattern.used  # (derivatives, outputs)
    orders: np.ndarray = (order_of_derivative[:, None] * is_used).max(axis=0)
    return orders


def _prescribes_a_value(problem: "Problem", term: Condition) -> bool:
    """Whether it is a Dirichlet condition, or an operator condition that reads nothing but its output's value."""
    if isinstance(term, DirichletTerm):
        return True
    pattern = problem.patterns.get(term)
    if pattern is None or term.points_per_row > 1 or len(pattern.errors) > 1:
        return False
    return bool(pattern.used.sum() == 1 and pattern.used[0, term.component])


def _counted_as(problem: "Problem", term: Condition) -> Hashable:
    """A key that is equal for conditions which count once where they overlap: those on the value of one output."""
    if _prescribes_a_value(problem, term):
        output: int = term.component
        return output
    return term


def _multiplicity(problem: "Problem", term: Condition) -> float:
    """How many conditions a term is at one point. One that pairs two points is half a condition at each."""
    rows = len(problem.patterns[term].errors) if term in problem.patterns else 1
    return rows / term.points_per_row


def _fixed_by(transform: UserFunction | None, problem: "Problem", x: np.ndarray) -> np.ndarray:
    """Where an output transform leaves the network no influence, as truth values (points, outputs)."""
    if transform is not None:
        interior = problem.samples[problem.equation][0]  # These points show how large the influence usually is.
        points = np.vstack([x, interior]).astype(problem.dtype)
        network_outputs = np.ones((len(points), problem.outputs), points.dtype)
        with suppress(*CALLING_FAULTS):
            gains = np.abs(slope_at(transform, points, network_outputs))
            is_fixed: np.ndarray = gains[: len(x)] <= 1e-5 * gains.max(axis=0)
            return is_fixed
    return np.zeros((len(x), problem.outputs), bool)


def _has_spare_in_time(
    problem: "Problem", locations: dict[Condition, _Location], transform: UserFunction | None
) -> bool:
    """Whether the start and the end together have more conditions than there are derivatives in time."""
    domain = problem.domain
    initial_terms = [term for term, location in locations.items() if location.at_the_start]
    final_terms = [term for term, location in locations.items() if location.at_the_end]
    initial_count = _count_at_time(problem, domain.start, initial_terms, transform)
    final_count = _count_at_time(problem, domain.end, final_terms, transform)
    needed = np.maximum(_orders(problem, [domain.require_time()]), 1).sum()
    return bool(initial_count + final_count > needed)


def _count_at_time(problem: "Problem", time: float, terms: list[Condition], transform: UserFunction | None) -> float:
    """The number of conditions that these terms and the transform set on the whole of space at one time."""
    domain = problem.domain
    x = domain.at(domain.from_unit(domain.even_points(_PROBES)), time)
    fixed_outputs = np.flatnonzero(_fixed_by(transform, problem, x).all(axis=0))
    counts: dict[Hashable, float] = dict.fromkeys(fixed_outputs.tolist(), 1.0)
    for term in terms:
        counts[_counted_as(problem, term)] = _multiplicity(problem, term)
    return sum(counts.values())


def _has_spare_in_space(
    problem: "Problem", boundary_points: dict[Condition, np.ndarray], transform: UserFunction | None
) -> bool:
    """Whether the boundary has more conditions than the derivatives in space call for.

    An output of order n takes n/2 conditions on each piece, on average. Scripts often give one of odd order its
    condition on every piece, where waves leave too. That is taken for a measurement only if it is a set of points.
    """
    domain = problem.domain
    orders = _orders(problem, domain.space)
    counts = _counts_on_pieces(problem, boundary_points, transform)
    customary = np.ceil(orders / 2).sum()
    if not domain.steady and counts.max() > customary:
        return True

    is_ode = domain.steady and domain.dim == 1
    has_point_sets = any(not term.regions for term in boundary_points)
    if not is_ode and not has_point_sets:
        needed = customary
    elif domain.dim > 1 and orders.max() > 1:
        # Beside outputs of the second order, one of the first is a pressure, and takes none.
        needed = (orders // 2).sum()
    else:
        needed = orders.sum() / 2
    return bool(counts.mean() > needed)


def _counts_on_pieces(
    problem: "Problem", boundary_points: dict[Condition, np.ndarray], transform: UserFunction | None
) -> np.ndarray:
    """For each smooth piece of the boundary, the most conditions that hold together on some part of it."""
    domain = problem.domain
    most = []
    for piece in range(len(domain.boundary.pieces)):
        counts = _counts_at(problem, probes_of_piece(domain, piece), boundary_points, transform)
        most.append(np.sort(counts)[-_LEAST_PROBES])

    # The probes miss a point set, so the conditions are also counted at its own points.
    for term, points in boundary_points.items():
        if term.regions:
            continue
        points = _without_corners(domain, points)
        pieces = _piece_at(domain, points)
        for piece in np.unique(pieces):
            on_piece = points[pieces == piece]
            stride = len(on_piece) // _PROBES + 1
            counts = _counts_at(problem, on_piece[::stride], boundary_points, transform)
            most[piece] = max(most[piece], counts.max())
    return np.array(most)


def conditions_at(problem: "Problem", x: np.ndarray, transform: UserFunction | None) -> np.ndarray:
    """The number of conditions, and of values that the transform fixes, at each of the boundary points x."""
    terms = [term for term in problem.conditions if term in problem.terms]
    on_the_boundary = {term: _Location.of(problem, term).boundary_points for term in terms}
    return _counts_at(problem, x, {term: own for term, own in on_the_boundary.items() if len(own)}, transform)


def _counts_at(
    problem: "Problem", x: np.ndarray, boundary_points: dict[Condition, np.ndarray], transform: UserFunction | None
) -> np.ndarray:
    """The number of conditions that hold at each of the boundary points x."""
    fixed_by_transform = _fixed_by(transform, problem, x).T.astype(float)
    counts: dict[Hashable, np.ndarray] = dict(enumerate(fixed_by_transform))
    for term, points in boundary_points.items():
        key = _counted_as(problem, term)
        count = _multiplicity(problem, term) * _holds_at(problem, term, points, x)
        counts[key] = np.maximum(counts.get(key, 0), count)
    total: np.ndarray = np.sum(list(counts.values()), axis=0)
    return total


def _holds_at(problem: "Problem", term: Condition, term_points: np.ndarray, x: np.ndarray) -> np.ndarray:
    """At which of the boundary points x a condition holds. `term_points` are its sample points on the boundary."""
    domain = problem.domain
    holds: np.ndarray
    if isinstance(term, PeriodicTerm):
        holds = np.abs(domain.normals_at(x)[:, term.axis]) > 0.5
    elif term.points_per_row > 1:
        holds = np.isin(_piece_at(domain, x), _piece_at(domain, term_points))
    elif term.regions:
        holds = selected(term.source, x.astype(problem.dtype))
    else:  # It is a point set.
        tree = KDTree(domain.to_unit(term_points)[:, domain.space])
        distances, _ = tree.query(domain.to_unit(x)[:, domain.space])
        holds = np.asarray(distances < _NEAR)
    return holds


def probes_of_piece(domain: Domain, piece: int) -> np.ndarray:
    """Points all over one piece of the boundary, each at a time and parameters of its own."""
    piece_points = domain.boundary.points[domain.boundary.piece_indices == piece]
    evenly_spaced = ((np.arange(_PROBES) + 0.5) * len(piece_points) / _PROBES).astype(int)
    unit = np.random.default_rng(0).uniform(0.01, 0.99, (_PROBES, domain.columns))
    x = domain.from_unit(unit)
    x[:, domain.space] = piece_points[evenly_spaced]
    return off_parameter_ends(domain, x)


def _piece_at(domain: Domain, x: np.ndarray) -> np.ndarray:
    """The index of the piece of the boundary that is nearest to each point."""
    pieces: np.ndarray = domain.boundary.piece_indices[domain.boundary.nearest(x[:, domain.space])]
    return pieces


def _without_corners(domain: Domain, x: np.ndarray) -> np.ndarray:
    """The boundary points that are not corners. A corner belongs to two pieces."""
    for corner in domain.boundary.corners:
        distances = np.abs((x[:, domain.space] - corner) / domain.lengths).max(axis=1)
        x = x[distances > _NEAR]
    return x
