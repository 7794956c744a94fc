"""The worst member of a family. Each member that is tried is estimated as an ordinary problem."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..geometry.member import Member, corner_members
from ..geometry.points import unit_points
from ..problem.point_data import VOLUME
from .evaluator import Evaluator
from .members import MemberEvaluator
from .slabs import SlabEstimate, estimate_one_problem, ranges_of

_SPREAD = 3  # members for each parameter, beside the corners
_CANDIDATES = 32  # for each parameter
_STEPS = 0.12, 0.05  # of the search around the worst, in the unit box


def _suspects(evaluator: Evaluator) -> list[Member]:
    """Those around which the equation, and the conditions, are met worst. That looks at far more members."""
    domain = evaluator.domain
    count, columns = len(domain.parameters), list(domain.parameters)
    candidates = unit_points(np.random.default_rng(1), _CANDIDATES * count, count)
    tree, misfits = KDTree(candidates), np.zeros((2, len(candidates)))
    for term in evaluator.problem.terms:
        x, point_data, errors = evaluator.errors(term, evaluator.mesh)
        rows, sizes = slice(errors.shape[1]), np.abs(errors / evaluator.scales.of(term)[:, None]).max(axis=0)
        nearest, volume = tree.query(domain.to_unit(x[rows])[:, columns])[1], point_data[rows, VOLUME]
        sums, volumes = (np.bincount(nearest, own, len(candidates)) for own in (sizes * volume, volume))
        misfits[0 if term.kind == "equation" else 1] += sums / (volumes + 1e-300)
    return [Member.at(domain, candidates[own.argmax()]) for own in np.nan_to_num(misfits, nan=np.inf)]


def _searched(evaluator: Evaluator, error_of: Callable[[Member], float]) -> list[Member]:
    """The corners, some members between, the suspects, and then neighbours of the worst so far."""
    domain = evaluator.domain
    count = len(domain.parameters)
    between = [Member.at(domain, unit) for unit in unit_points(np.random.default_rng(0), _SPREAD * count, count)]
    members = [*corner_members(domain), *between, *_suspects(evaluator)]
    for step in _STEPS:
        around = max(members, key=error_of).unit + step * np.vstack([np.eye(count), -np.eye(count)])
        members += [Member.at(domain, unit) for unit in around if np.all(np.abs(unit - 0.5) <= 0.5 + 1e-6)]
    return list(dict.fromkeys(members))


class Family:
    """The slab estimates of a family's members in one window of time. Each is found when it is first asked for."""

    def __init__(self, evaluator: Evaluator, before: SlabEstimate | None) -> None:
        self.evaluator, self._before = evaluator, before and before.family
        self._slabs: dict[Member, SlabEstimate] = {}
        self.tried: list[Member] = []
        values = evaluator.values(evaluator.domain.from_unit(evaluator.domain.even_points(2**14)))
        self._extremes = np.array([values.min(axis=0), values.max(axis=0)])

    def slabs(self, member: Member) -> list[SlabEstimate]:
        """In each window up to this one."""
        member = replace(member, family=self.evaluator.domain)
        earlier = self._before.slabs(member) if self._before else []
        if member not in self._slabs:
            found = estimate_one_problem(MemberEvaluator(self.evaluator, member), earlier[-1] if earlier else None)
            every = np.vstack([found.extremes, self._extremes])
            self._slabs[member] = replace(found, extremes=np.array([every.min(axis=0), every.max(axis=0)]))
        return [*earlier, self._slabs[member]]

    @property
    def ranges(self) -> np.ndarray:
        earlier = [self._before.ranges] if self._before else []
        return np.max([ranges_of(list(self._slabs.values())), *earlier], axis=0)

    def errors(self, member: Member) -> np.ndarray:
        return np.max([own.over_time.max(axis=0) for own in self.slabs(member)], axis=0) / self.ranges

    def worst(self, only: Member | None) -> SlabEstimate:
        self.tried = [only] if only else _searched(self.evaluator, lambda member: self.errors(member).max())
        self.tried += [member for member in (self._before.tried if self._before else ()) if not only]
        for member in self.tried:  # The ranges grow with each.
            self.slabs(member)
        return replace(self.slabs(max(self.tried, key=lambda member: self.errors(member).max()))[-1], family=self)
