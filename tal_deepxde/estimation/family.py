"""The worst member of a family. Each member that is tried is estimated as an ordinary problem."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..geometry.member import Member, corner_members
from ..geometry.points import unit_points
from ..problem.point_data import VOLUME
from .checks import Demand
from .choice import estimate_one_problem
from .evaluator import Evaluator
from .members import MemberEvaluator
from .slabs import SlabEstimate, ranges_of

_SPREAD = 3  # members for each parameter, beside the corners
_CANDIDATES = 32  # for each parameter
_STEPS = 0.12, 0.05  # of the search around the worst, in the unit box


def _suspects(evaluator: Evaluator) -> list[Member]:
    """The members around which the equation, and the conditions, are met worst. That looks at far more members."""
    domain = evaluator.domain
    columns = list(domain.parameters)
    candidates = unit_points(np.random.default_rng(1), _CANDIDATES * len(columns), len(columns))
    tree = KDTree(candidates)
    misfits = np.zeros((2, len(candidates)))
    for term in evaluator.problem.terms:
        x, point_data, errors = evaluator.errors(term, evaluator.mesh)
        rows = slice(errors.shape[1])
        sizes = np.abs(errors / evaluator.size_of(term)[:, None]).max(axis=0)
        _, nearest = tree.query(domain.to_unit(x[rows])[:, columns])
        volume = point_data[rows, VOLUME]
        sums, volumes = (np.bincount(nearest, own, len(candidates)) for own in (sizes * volume, volume))
        misfits[0 if term.kind == "equation" else 1] += sums / (volumes + 1e-300)
    return [Member.at(domain, candidates[own.argmax()]) for own in np.nan_to_num(misfits, nan=np.inf)]


def _in_narrow_features(evaluator: Evaluator) -> list[Member]:
    """The member in the middle of each feature of the data that is thin along a parameter."""
    parameters = list(evaluator.domain.parameters)
    features = [feature for feature in evaluator.features if np.isin(feature.thin_axes, parameters).any()]
    return [Member.at(evaluator.domain, (feature.lower + feature.upper)[parameters] / 2) for feature in features]


def _searched(evaluator: Evaluator, error_of: Callable[[Member], float]) -> list[Member]:
    """The corners, some members between, those that are suspect, and then neighbours of the worst so far."""
    domain = evaluator.domain
    count = len(domain.parameters)
    between = [Member.at(domain, unit) for unit in unit_points(np.random.default_rng(0), _SPREAD * count, count)]
    members = [*corner_members(domain), *between, *_suspects(evaluator), *_in_narrow_features(evaluator)]
    for step in _STEPS:
        around = max(members, key=error_of).unit + step * np.vstack([np.eye(count), -np.eye(count)])
        members += [Member.at(domain, unit) for unit in around if np.all(np.abs(unit - 0.5) <= 0.5 + 1e-6)]
    return list(dict.fromkeys(members))


class Family:
    """The estimates of a family's members on one time slab. Each is found when it is first asked for.

    Attributes:
        tried: The members among which the worst was sought.
    """

    def __init__(self, evaluator: Evaluator, before: SlabEstimate | None, demand: Demand) -> None:
        self.evaluator = evaluator
        self.tried: list[Member] = []
        self._before = None if before is None else before.family
        self._demand = demand
        self._slabs: dict[Member, SlabEstimate] = {}
        values = evaluator.values(evaluator.domain.from_unit(evaluator.domain.even_points(2**14)))
        self._extremes = np.array([values.min(axis=0), values.max(axis=0)])

    def slabs(self, member: Member) -> list[SlabEstimate]:
        """A member's estimate on each time slab up to this one."""
        member = replace(member, family=self.evaluator.domain)
        earlier = self._before.slabs(member) if self._before else []
        if member not in self._slabs:
            evaluator = MemberEvaluator(self.evaluator, member)
            found = estimate_one_problem(evaluator, earlier[-1] if earlier else None, self._demand)
            every = np.vstack([found.levels.extremes, self._extremes])
            levels = found.levels._replace(extremes=np.array([every.min(axis=0), every.max(axis=0)]))
            self._slabs[member] = replace(found, levels=levels)
        return [*earlier, self._slabs[member]]

    @property
    def ranges(self) -> np.ndarray:
        """Each output's range over the whole family."""
        earlier = [self._before.ranges] if self._before else []
        return np.asarray(np.max([ranges_of(list(self._slabs.values())), *earlier], axis=0))

    def errors(self, member: Member) -> np.ndarray:
        """A member's error in each output, over that output's range."""
        return np.asarray(np.max([slab.error for slab in self.slabs(member)], axis=0) / self.ranges)

    def worst(self, only: Member | None) -> SlabEstimate:
        """The estimate of the worst member that a search finds, or of the one that is given.

        Its uncertainty reaches as far as that of any member.
        """
        self.tried = [only] if only else _searched(self.evaluator, lambda member: self.errors(member).max())
        if self._before and not only:
            self.tried += self._before.tried
        estimates = [self.slabs(member)[-1] for member in self.tried]  # The ranges grow with each.
        bound = np.max([estimate.bound for estimate in estimates], axis=0)
        worst = self.slabs(self.worst_member)[-1]
        return replace(worst, uncertainty=bound - worst.error, family=self)

    @property
    def worst_member(self) -> Member:
        """Of those that were tried."""
        worst = max(self.tried, key=lambda member: self.errors(member).max())
        return replace(worst, family=self.evaluator.domain)
