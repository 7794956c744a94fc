"""Whether a problem has more conditions than its equation needs, so that the rest can determine a `dde.Variable`.

A well-posed forward problem has a solution for every value of a variable that it reads. Training that variable would
only move it to wherever the equation is easiest to fit. So the conditions are counted, against the equation's orders.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from ..backend.autodiff import CALLING_FAULTS, slope_at
from ..geometry.domain import Domain
from .conditions import Condition, DirichletTerm, PeriodicTerm
from .regions import off_the_ends, selected

if TYPE_CHECKING:
    from .problem import Problem

_PROBES = 64  # on each smooth piece of the boundary, and of each set of points there
_LEAST_PROBES = 3  # at which a count must hold. Conditions may overlap where they meet.
_NEAR = 1e-4  # in the unit box

Transform = Callable[..., Any] | None


def _orders(problem: "Problem", axes: list[int]) -> np.ndarray:
    """The order of the equation in each output, along these axes."""
    counts = np.array([sum(map(diff_op[0].count, axes)) for diff_op in problem.written.full.layout])
    return (counts[:, None] * problem.written.used).max(axis=0)


def _key(problem: "Problem", term: Condition) -> Hashable:
    """Conditions with one key count once where they overlap: those that prescribe the value of one output."""
    return term.component if isinstance(term, DirichletTerm) or _holds_a_value(problem, term) else term


def _holds_a_value(problem: "Problem", term: Condition) -> bool:
    pattern = problem.patterns.get(term)
    if pattern is None or term.points_per_row > 1 or len(pattern.errors) > 1:
        return False
    return pattern.used.sum() == 1 and bool(pattern.used[0, term.component])


def _weight(problem: "Problem", term: Condition) -> float:
    """How many conditions it is at one point. One that pairs two points is half a condition at each."""
    rows = len(problem.patterns[term].errors) if term in problem.patterns else 1
    return rows / term.points_per_row


def _fixed_by(transform: Transform, problem: "Problem", x: np.ndarray) -> np.ndarray:
    """(points, outputs): where an output transform leaves the network no effect."""
    if transform is not None:
        both = np.vstack([x, problem.samples[problem.equation][0]]).astype(problem.dtype)
        with suppress(*CALLING_FAULTS):
            gains = np.abs(slope_at(transform, both, np.ones((len(both), problem.outputs), both.dtype)))
            return gains[: len(x)] <= 1e-5 * gains.max(axis=0)
    return np.zeros((len(x), problem.outputs), bool)


class _Places:
    """Where the points of one condition lie: at the start, at the end, on the boundary in space, or inside."""

    def __init__(self, problem: "Problem", term: Condition) -> None:
        domain, x = problem.domain, problem.samples[term][0]
        unit = domain.to_unit(x)
        time = np.full(len(x), 0.5) if domain.steady else domain.times(unit)
        on_boundary = domain.boundary.holds(x[:, domain.space])
        if domain.is_box:
            on_boundary = np.abs(unit[:, domain.space] - 0.5).max(axis=1) > 0.5 - _NEAR
        self.start = bool(np.any((time < _NEAR) & ~on_boundary))
        self.end = bool(np.any((time > 1 - _NEAR) & ~on_boundary))
        self.boundary = x[on_boundary & (time >= _NEAR)]
        self.inside = x[~on_boundary & (time >= _NEAR) & (time <= 1 - _NEAR)]


def _is_a_pin(problem: "Problem", term: Condition) -> bool:
    """Whether it is the one value that fixes the constant of an output, such as a pressure's."""
    if not isinstance(term, DirichletTerm) or len(np.unique(problem.samples[term][0], axis=0)) > 1:
        return False
    j = term.component
    others = [other for other in problem.terms if other is not term]
    by_value = [problem.patterns[other].used[0, j] for other in others if other in problem.patterns]
    return not any(by_value) and not any(isinstance(other, DirichletTerm) and other.component == j for other in others)


def _spare_in_time(problem: "Problem", places: dict[Condition, _Places], transform: Transform) -> bool:
    """Whether the start and the end together have more conditions than there are derivatives in time."""
    domain, count = problem.domain, 0.0
    inner = domain.from_unit(domain.even_points(_PROBES))
    for time, terms in [
        (domain.start, [term for term, own in places.items() if own.start]),
        (domain.end, [term for term, own in places.items() if own.end]),
    ]:
        fixed = _fixed_by(transform, problem, domain.at(inner, time)).all(axis=0)
        weights: dict[Hashable, float] = dict.fromkeys(np.flatnonzero(fixed).tolist(), 1.0)
        weights |= {_key(problem, term): _weight(problem, term) for term in terms}
        count += sum(weights.values())
    return bool(count > np.maximum(_orders(problem, [domain.require_time()]), 1).sum())


def _probes_of_piece(domain: Domain, piece: int) -> np.ndarray:
    """Points all over one piece of the boundary, each at a time and parameters of its own."""
    own = domain.boundary.points[domain.boundary.owners == piece]
    x = domain.from_unit(np.random.default_rng(0).uniform(0.01, 0.99, (_PROBES, domain.columns)))
    x[:, domain.space] = own[((np.arange(_PROBES) + 0.5) * len(own) / _PROBES).astype(int)]
    return off_the_ends(domain, x)


def _piece_at(domain: Domain, x: np.ndarray) -> np.ndarray:
    return domain.boundary.owners[domain.boundary.nearest(x[:, domain.space])]


def _holds_at(problem: "Problem", term: Condition, own: np.ndarray, x: np.ndarray) -> np.ndarray:
    """At which of the boundary points x a condition holds. `own` are its own points on the boundary."""
    domain = problem.domain
    if isinstance(term, PeriodicTerm):
        return np.abs(domain.normals_at(x)[:, term.axis]) > 0.5
    if term.points_per_row > 1:
        return np.isin(_piece_at(domain, x), _piece_at(domain, own))
    if term.regions:
        return selected(term.source, x.astype(problem.dtype))
    places = KDTree(domain.to_unit(own)[:, domain.space])
    return np.asarray(places.query(domain.to_unit(x)[:, domain.space])[0] < _NEAR)


def _counts_on_pieces(problem: "Problem", points: dict[Condition, np.ndarray], transform: Transform) -> np.ndarray:
    """For each smooth piece of the boundary, the most conditions that hold together on some part of it."""
    domain = problem.domain

    def counts(x: np.ndarray) -> np.ndarray:
        held: dict[Hashable, np.ndarray] = dict(enumerate(_fixed_by(transform, problem, x).T.astype(float)))
        for term, own in points.items():
            key = _key(problem, term)
            held[key] = np.maximum(held.get(key, 0), _weight(problem, term) * _holds_at(problem, term, own, x))
        return np.sort(np.sum(list(held.values()), axis=0))

    found = [counts(_probes_of_piece(domain, piece))[-_LEAST_PROBES] for piece in range(len(domain.boundary.pieces))]
    for own in (own for term, own in points.items() if not term.regions):
        for corner in domain.boundary.corners:  # It belongs to two pieces.
            own = own[np.abs((own[:, domain.space] - corner) / domain.lengths).max(axis=1) > _NEAR]
        pieces = _piece_at(domain, own)
        for piece in np.unique(pieces):
            x = own[pieces == piece]
            found[piece] = max(found[piece], counts(x[:: len(x) // _PROBES + 1])[-1])
    return np.array(found)


def _spare_in_space(problem: "Problem", points: dict[Condition, np.ndarray], transform: Transform) -> bool:
    """Whether the boundary has more conditions than the derivatives in space call for.

    An output of order n takes n/2 conditions on each piece, on average. Scripts often give one of odd order its
    condition on every piece, where waves leave too. That is taken for a measurement only if it is a set of points.
    """
    domain, orders = problem.domain, _orders(problem, problem.domain.space)
    counts, usual = _counts_on_pieces(problem, points, transform), np.ceil(orders / 2).sum()
    if not domain.steady and counts.max() > usual:
        return True
    if (domain.steady and domain.dim == 1) or any(not term.regions for term in points):
        # Beside outputs of the second order, one of the first is a pressure, and takes none.
        needed = (orders // 2).sum() if domain.dim > 1 and orders.max() > 1 else orders.sum() / 2
        return bool(counts.mean() > needed)
    return bool(counts.mean() > usual)


def has_spare_conditions(problem: "Problem", transform: Transform) -> bool:
    """Whether the problem asks more than its equation can meet for every value of a variable.

    `transform` is the network's output transform, whose built-in values count as conditions.
    """
    if problem.coupled or len(problem.written.errors) > problem.outputs:
        return True
    terms = [term for term in problem.conditions if term in problem.terms]
    places = {term: _Places(problem, term) for term in terms}
    domain = problem.domain
    inside = [term for term in terms if len(places[term].inside)]
    pins = [term for term in terms if domain.steady and _is_a_pin(problem, term)]
    if set(inside) - set(pins):
        return True
    if not domain.steady and _spare_in_time(problem, places, transform):
        return True
    # On an interval, a pin at an end is one of the conditions that the orders call for.
    counted = [term for term in terms if domain.dim == 1 or term not in pins]
    points = {term: places[term].boundary for term in counted if len(places[term].boundary)}
    return _spare_in_space(problem, points, transform)
