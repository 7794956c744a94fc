"""A member of a family, examined as an ordinary problem."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..backend.differentiated import Quantities
from ..geometry.member import Member
from ..jets import JetLayout
from ..mesh.forward_map import Mesh
from ..problem.members import MemberProblem, at_member
from ..problem.transforms import users_own
from .evaluator import Evaluator


class MemberEvaluator(Evaluator):
    def __init__(self, family: Evaluator, member: Member) -> None:
        vars(self).update(vars(family))
        self.family, self.member, self.domain = family, member, member.domain
        self.problem = problem = MemberProblem(family.problem, member)
        self.mesh, self._cloud, net, scales = Mesh.uniform(member.domain.dim), None, family.net, family.scales
        self.net = SimpleNamespace(
            _input_transform=net._input_transform,
            _output_transform=at_member(member, users_own(net._output_transform)),
            periodic=[member.columns.index(axis) for axis in getattr(net, "periodic", ())],
        )
        sizes = {name: getattr(scales, name) for name in ("amplitude", "reach", "crossings", "conditions_needed")}
        self.scales: Any = SimpleNamespace(**sizes, of=lambda term: scales.of(problem.origins[term]))

    @property
    def smooth(self) -> bool:
        return self.family.smooth

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.family.values(self.member.in_family(x))

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        return self.family.jet(self.member.in_family(x), self.member.layout_in_family(layout))

    def differentiated(self, operator: Any) -> Callable[..., Quantities | None]:
        inner, columns = at_member(self.member, self.family.differentiated(operator.inner)), self.member.columns

        def own(*arguments: np.ndarray) -> Quantities | None:
            found = inner(*arguments)
            return found and Quantities(found.values, found.slopes[..., columns], found.effects[..., columns])

        return own
