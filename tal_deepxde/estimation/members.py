"""A member of a family, evaluated as the solution of an ordinary problem."""

import numpy as np

from ..backend.differentiated import Quantities
from ..backend.pointwise import PointwiseOperator
from ..backend.types import UserFunction
from ..geometry.member import Member
from ..jets import JetLayout
from ..mesh.forward_map import Mesh
from ..problem.members import MemberOperator, MemberProblem, at_member
from ..problem.terms import Term
from .evaluator import DifferentiatedQuantities, Evaluator


class MemberEvaluator(Evaluator):
    """The family's solution with its parameters fixed. Its points have only the columns of space and time."""

    def __init__(self, family: Evaluator, member: Member) -> None:
        self.subdomain_count = family.subdomain_count
        self.family = family
        self.member = member
        self.problem = MemberProblem.of(family.problem, member)
        self.scales = family.scales
        self.domain = member.domain
        self.mesh = Mesh.uniform(member.domain.dim)
        self.viscosity = family.viscosity
        self.stages = family.stages
        self.eigenvalue = None
        self._lifted = None
        self._particles = None

    @property
    def output_transform(self) -> UserFunction | None:
        return at_member(self.member, self.family.output_transform)

    def may_be_periodic(self, axis: int) -> bool:
        return self.family.may_be_periodic(self.member.columns[axis])

    @property
    def smooth(self) -> bool:
        return self.family.smooth

    @property
    def has_random_features(self) -> bool:
        return False  # They never take over a family.

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.family.values(self.member.in_family(x))

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        return self.family.jet(self.member.in_family(x), self.member.layout_in_family(layout))

    def precise_jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        return self.family.precise_jet(self.member.in_family(x), self.member.layout_in_family(layout))

    def size_of(self, term: Term) -> np.ndarray:
        return self.family.size_of(self.problem.origins[term])

    def differentiated(self, operator: PointwiseOperator) -> DifferentiatedQuantities:
        assert isinstance(operator, MemberOperator)
        in_family = self.family.differentiated(operator.inner)
        columns = self.member.columns

        def for_the_member(x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> Quantities | None:
            quantities = in_family(self.member.in_family(x), jet, point_data)
            if quantities is None:
                return None
            return Quantities(quantities.values, quantities.slopes[..., columns], quantities.effects[..., columns])

        return for_the_member
