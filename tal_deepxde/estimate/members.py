"""The members of a family, each examined as an ordinary problem; and the search for the worst."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..backend.differentiated import Quantities
from ..domain.member import Member, corners_of
from ..domain.points import unit_points
from ..jets import Streams
from ..mesh.forward_map import Mesh
from ..problem.extras import VOLUME
from ..problem.members import MemberStatement, at_member
from .probe import Probe

_SPREAD = 3  # members for each parameter, beside the corners
_CANDIDATES = 32  # for each parameter
_STEPS = 0.12, 0.05  # of the search around the worst, in the unit box


class MemberProbe(Probe):
    def __init__(self, family: Probe, member: Member) -> None:
        vars(self).update(vars(family))
        self.family, self.member, self.domain = family, member, member.domain
        self.problem = problem = MemberStatement(family.problem, member)
        self.mesh, self._cloud, net, scales = Mesh.uniform(member.domain.dim), None, family.net, family.scales
        self.net = SimpleNamespace(
            _input_transform=net._input_transform,
            _output_transform=at_member(member, net._output_transform),
            periodic=[member.columns.index(axis) for axis in getattr(net, "periodic", ())],
        )
        sizes = {name: getattr(scales, name) for name in ("amplitude", "reach", "crossings")}
        self.scales: Any = SimpleNamespace(**sizes, of=lambda term: scales.of(problem.origins[term]))

    @property
    def smooth(self) -> bool:
        return self.family.smooth

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.family.values(self.member.in_family(x))

    def jet(self, x: np.ndarray, streams: Streams) -> np.ndarray:
        return self.family.jet(self.member.in_family(x), self.member.streams_in_family(streams))

    def differentiated(self, operator: Any) -> Callable[..., Quantities | None]:
        inner, columns = at_member(self.member, self.family.differentiated(operator.inner)), self.member.columns

        def own(*arguments: np.ndarray) -> Quantities | None:
            found = inner(*arguments)
            return found and Quantities(found.values, found.slopes[..., columns], found.effects[..., columns])

        return own


def _suspects(probe: Probe) -> list[Member]:
    """Those around which the equation, and the conditions, are met worst. That looks at far more members."""
    domain = probe.domain
    count, columns = len(domain.parameters), list(domain.parameters)
    candidates = unit_points(np.random.default_rng(1), _CANDIDATES * count, count)
    tree, misfits = KDTree(candidates), np.zeros((2, len(candidates)))
    for term in probe.problem.terms:
        x, extras, errors = probe.errors(term, probe.mesh)
        rows, sizes = slice(errors.shape[1]), np.abs(errors / probe.scales.of(term)[:, None]).max(axis=0)
        nearest, volume = tree.query(domain.to_unit(x[rows])[:, columns])[1], extras[rows, VOLUME]
        sums, volumes = (np.bincount(nearest, own, len(candidates)) for own in (sizes * volume, volume))
        misfits[0 if term.kind == "equation" else 1] += sums / (volumes + 1e-300)
    return [Member.at(domain, candidates[own.argmax()]) for own in np.nan_to_num(misfits, nan=np.inf)]


def searched(probe: Probe, error_of: Callable[[Member], float]) -> list[Member]:
    """The corners, some members between, the suspects, and then neighbours of the worst so far."""
    domain = probe.domain
    count = len(domain.parameters)
    between = [Member.at(domain, unit) for unit in unit_points(np.random.default_rng(0), _SPREAD * count, count)]
    members = [*corners_of(domain), *between, *_suspects(probe)]
    for step in _STEPS:
        around = max(members, key=error_of).unit + step * np.vstack([np.eye(count), -np.eye(count)])
        members += [Member.at(domain, unit) for unit in around if np.all(np.abs(unit - 0.5) <= 0.5 + 1e-6)]
    return list(dict.fromkeys(members))
