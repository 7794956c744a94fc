"""One member of a family as an ordinary problem without parameters, for the error estimate.

Its terms call the family's traced functions, with the parameters' columns filled in.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property

import numpy as np

from ..backend.pointwise import Linearized, PointwiseOperator
from ..backend.types import ArrayOrTensor, Tensor, UserFunction, Variable
from ..geometry.member import Member
from ..geometry.region import Region
from ..jets import JetLayout
from .auxiliary import Auxiliary
from .conditions import Condition, OperatorTerm, SlabInitialTerm
from .derivative_pattern import DerivativePattern
from .examination import TermSample, pattern_of
from .point_sets import first_copies
from .problem import Problem
from .regions import off_parameter_ends
from .terms import Term
from .unwrapping import in_float_type, unwrapped


def at_member(member: Member, function: UserFunction) -> UserFunction:
    """A function whose first argument is the family's points, as one of the member's points. None stays None."""
    if function is None:
        return None

    def on_members_points(x: ArrayOrTensor, *others: object) -> object:
        return function(member.in_family(x), *others)

    return on_members_points


class MemberOperator(PointwiseOperator):
    """A term of the family, on the member's points. Jets pass unchanged, as their derivatives keep their order."""

    def __init__(self, inner: PointwiseOperator, member: Member) -> None:
        self.inner = inner
        self.member = member
        self.traced = inner.traced
        self.layout = member.layout_in_member(inner.layout)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self.inner.values(self.member.in_family(x), jet, point_data)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Variable] = ()
    ) -> Linearized:
        return self.inner.linearized(self.member.in_family(x), jet, point_data, unknowns)


class _MemberPattern(DerivativePattern):
    """A term's pattern in the family, with its derivatives numbered by the member's columns."""

    def __init__(self, pattern: DerivativePattern, member: Member) -> None:
        def on(layout: JetLayout) -> PointwiseOperator:
            return MemberOperator(pattern.on(member.layout_in_family(layout)), member)

        self.traced = pattern.traced
        self.errors = pattern.errors
        self.couples = pattern.couples
        self.used = pattern.used
        self.used_by_row = pattern.used_by_row
        self.on = cache(on)
        self.full = MemberOperator(pattern.full, member)
        self.layout = member.layout_in_member(pattern.layout)
        self.derivatives = [member.derivative_in_member(derivative) for derivative in pattern.derivatives]


class _MemberSource:
    """The user's condition on the member's points. It has what a `Condition` asks of one of DeepXDE's."""

    def __init__(self, condition: Condition, member: Member) -> None:
        source = condition.source
        self._member = member
        self._inner = in_float_type(source, condition.dtype)
        self.component = condition.component
        self.func = at_member(member, unwrapped(getattr(source, "func", None)))
        if getattr(source, "component_x", None) in member.columns:  # It is periodic.
            self.component_x = member.columns.index(source.component_x)
            self.derivative_order = source.derivative_order

    def _in_family(self, x: np.ndarray) -> np.ndarray:
        return off_parameter_ends(self._member.family, self._member.in_family(x))

    def filter(self, x: np.ndarray) -> np.ndarray:
        selected: np.ndarray = self._inner.filter(self._in_family(x))
        return selected[:, self._member.columns]

    def collocation_points(self, x: np.ndarray) -> np.ndarray:
        selected: np.ndarray = self._inner.collocation_points(self._in_family(x))
        return selected[:, self._member.columns]

    def error(self, x: np.ndarray, *others: object) -> Tensor:
        return self._inner.error(self._in_family(x), *others)


def _members_regions(condition: Condition, member: Member, select: Callable[[np.ndarray], np.ndarray]) -> list[Region]:
    """A condition's regions without the parameters. A filter may read those, so it is asked again about a pool."""
    regions = []
    for region in condition.regions:
        axis = None if region.axis is None else member.columns.index(region.axis)
        pool = region.pool
        if pool is not None:
            pool = pool[:, member.columns]
            pool = select(pool[np.unique(first_copies(pool))])
        if pool is None or len(pool):
            regions.append(replace(region, domain=member.domain, axis=axis, pool=pool))
    return regions


def _members_condition(condition: Condition, member: Member, auxiliary: Auxiliary) -> Condition | None:
    """The family's condition for one member, or None if it holds nowhere there."""
    source = _MemberSource(condition, member)
    regions = _members_regions(condition, member, source.filter)
    if not regions:
        return None
    plain = replace(
        Condition.of(condition), data=None, auxiliary=auxiliary, domain=member.domain, source=source, regions=regions
    )
    if isinstance(condition, SlabInitialTerm):
        return SlabInitialTerm.replacing(plain, member.domain, at_member(member, condition.earlier_solution))
    term = type(condition).of(plain)
    return replace(term, on_slopes=condition.on_slopes, points_per_row=condition.points_per_row)


@dataclass(frozen=True, eq=False, kw_only=True)
class MemberProblem(Problem):
    """One member of a family. It has the conditions that hold on regions, as observations belong to other members.

    Its `origins` give the family's term for each of its own.
    """

    family: Problem
    member: Member

    @property
    def is_ode_from_initial_values(self) -> bool:
        return self.family.is_ode_from_initial_values

    @classmethod
    def of(cls, family: Problem, member: Member) -> "MemberProblem":
        auxiliary = replace(family.auxiliary, member=member)
        origins: dict[Term, Term] = {family.equation: family.equation}
        patterns: dict[Term, DerivativePattern] = {
            family.equation: _MemberPattern(family.patterns[family.equation], member)
        }
        conditions = []
        for condition in family.conditions:
            term = _members_condition(condition, member, auxiliary)
            if term is None:
                continue
            conditions.append(term)
            origins[term] = condition
            if isinstance(term, OperatorTerm):  # Its traced function holds its points, so it is traced again.
                sample = TermSample(member.in_family(term.fixed), term.point_data(term.fixed))
                pattern = pattern_of(term, sample, family.outputs, member.family.parameters)
                patterns[term] = _MemberPattern(pattern, member)
        inherited = {field.name: getattr(family, field.name) for field in fields(Problem)}
        return replace(
            cls(**inherited, family=family, member=member),
            domain=member.domain,
            auxiliary=auxiliary,
            conditions=tuple(conditions),
            periodic=tuple(member.columns.index(axis) for axis in family.periodic),
            patterns=patterns,
            written=_MemberPattern(family.written, member),
            parent=family.whole,
            origins=origins,
        )

    @cached_property
    def terms(self) -> list[Term]:
        return [self.equation, *self.conditions]

    def operator(self, term: Term) -> PointwiseOperator:
        if isinstance(term, OperatorTerm):
            return self.patterns[term].full
        return MemberOperator(self.family.operator(self.origins[term]), self.member)

    def _at_fixed_points(self, condition: OperatorTerm, x: np.ndarray, layout: JetLayout) -> PointwiseOperator:
        return MemberOperator(super()._at_fixed_points(condition, x, self.member.layout_in_family(layout)), self.member)

    def traced_points(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.member.in_family(x))
