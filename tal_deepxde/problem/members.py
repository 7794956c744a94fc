"""One member of a family as an ordinary problem, for the estimate. It shares the family's traced functions."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..backend.pointwise import Linearized, Pointwise
from ..geometry.member import Member
from ..geometry.region import Region
from .conditions import Condition, DirichletTerm, OperatorTerm, SlabInitialTerm
from .derivative_pattern import DerivativePattern
from .point_sets import first_copies
from .problem import Problem
from .regions import off_the_ends
from .terms import Term
from .unwrapping import in_float_type, unwrapped


def at_member(member: Member, function: Callable[..., Any] | None) -> Any:
    """A function of the family's points, as one of the member's."""
    return function and (lambda x, *more: function(member.in_family(x), *more))


class MemberOperator:
    """As `Pointwise`. Jets pass unchanged, as the derivatives keep their order."""

    def __init__(self, inner: Pointwise, member: Member) -> None:
        self.inner, self.member = inner, member
        self.traced, self.layout = inner.traced, member.own_layout(inner.layout)

    def values(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray) -> np.ndarray:
        return self.inner.values(self.member.in_family(x), jet, point_data)

    def linearized(
        self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, unknowns: Sequence[Any] = ()
    ) -> Linearized:
        return self.inner.linearized(self.member.in_family(x), jet, point_data, unknowns)


def _survey_of(member: Member, pattern: DerivativePattern) -> DerivativePattern:
    own: Any = copy(pattern)
    own.on = cache(lambda layout: MemberOperator(pattern.on(member.layout_in_family(layout)), member))
    own.full, own.layout = MemberOperator(pattern.full, member), member.own_layout(pattern.layout)
    own.derivatives = list(map(member.own, pattern.derivatives))
    return own


class _Source:
    """What `Condition`s ask of one of DeepXDE's."""

    def __init__(self, condition: Condition, member: Member) -> None:
        source, self._member = condition.source, member
        self._inner = in_float_type(source, condition.dtype)
        self.component, self.func = condition.component, at_member(member, unwrapped(getattr(source, "func", None)))
        if getattr(source, "component_x", None) in member.columns:
            self.component_x, self.derivative_order = member.columns.index(source.component_x), source.derivative_order

    def _placed(self, x: np.ndarray) -> np.ndarray:
        return off_the_ends(self._member.family, self._member.in_family(x))

    def filter(self, x: np.ndarray) -> np.ndarray:
        return self._inner.filter(self._placed(x))[:, self._member.columns]

    def collocation_points(self, x: np.ndarray) -> np.ndarray:
        return self._inner.collocation_points(self._placed(x))[:, self._member.columns]

    def error(self, x: np.ndarray, *more: Any) -> Any:
        return self._inner.error(self._placed(x), *more)


def _regions(condition: Condition, member: Member, source: _Source) -> list[Region]:
    """A filter may well read a parameter, so it is asked again about a pool."""
    found = []
    for region in condition.regions:
        axis, pool = None if region.axis is None else member.columns.index(region.axis), region.pool
        if pool is not None:
            pool = pool[:, member.columns]
            pool = source.filter(pool[np.unique(first_copies(pool))])
        if pool is None or len(pool):
            found.append(replace(region, domain=member.domain, axis=axis, pool=pool))
    return found


class MemberProblem(Problem):
    """It has the conditions that hold on regions. Readings belong to other members."""

    def __init__(self, family: Problem, member: Member) -> None:
        vars(self).update(vars(family))
        self.family, self.member, self.domain = family, member, member.domain
        self.data = SimpleNamespace(train_x_all=None, exclusions=None)
        self.auxiliary = replace(family.auxiliary, member=member)
        self.periodic = tuple(map(member.columns.index, family.periodic))
        self.origins: dict[Term, Term] = {self.equation: self.equation}  # the family's term for each of its own
        self.patterns = {self.equation: _survey_of(member, family.patterns[self.equation])}
        self.written = _survey_of(member, family.written)
        self.conditions = [own for condition in family.conditions if (own := self._taken_over(condition))]
        self.terms = [self.equation, *self.conditions]

    def _taken_over(self, condition: Condition) -> Condition | None:
        member, source = self.member, _Source(condition, self.member)
        if not (regions := _regions(condition, member, source)):
            return None
        kind = DirichletTerm if isinstance(condition, SlabInitialTerm) else type(condition)
        own = kind(condition.name, self.data, self.auxiliary, self.domain, self.dtype, source, regions)
        if isinstance(condition, SlabInitialTerm):
            own = SlabInitialTerm(own, self.domain, at_member(member, condition.state))  # type: ignore[arg-type]
        own.kind, own.on_slopes, own.points_per_row = condition.kind, condition.on_slopes, condition.points_per_row
        self.origins[own] = condition
        if isinstance(own, OperatorTerm):  # Its trace holds its points.
            x, point_data = member.in_family(own.fixed), own.point_data(own.fixed)
            self.patterns[own] = _survey_of(member, self._survey(own, x, point_data, member.family.parameters))
        return own

    def operator(self, term: Term) -> Any:
        if isinstance(term, OperatorTerm):
            return self.patterns[term].full
        return MemberOperator(self.family.operator(self.origins[term]), self.member)
