"""One member of a family: the same domain without the parameters' columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..backend import ops
from ..errors import SetupError
from ..jets import Derivative, JetLayout
from .domain import Domain


@dataclass(frozen=True)
class Member:
    """It translates between its own columns, which are space and then time, and those of the `family`."""

    family: Domain
    values: tuple[float, ...]  # of the parameters

    @classmethod
    def at(cls, family: Domain, unit: Any) -> "Member":
        """From the parameters' places in the unit box."""
        point = np.zeros(family.columns)
        point[list(family.parameters)] = unit
        return cls(family, tuple(family.from_unit(point)[list(family.parameters)].tolist()))

    @classmethod
    def asked(cls, family: Domain, values: Any) -> "Member":
        """From what a user has given."""
        if not family.parameters:
            raise SetupError(f"member is {values!r}, but this problem has no parameters. Leave it out.")
        lower, upper = (np.take(corner, family.parameters) for corner in (family.lower, family.upper))
        given, slack = np.ravel(values), 1e-6 * np.maximum(np.abs(lower), np.abs(upper))
        fits = given.dtype.kind in "fi" and len(given) == len(lower)
        if not fits or not np.all((given >= lower - slack) & (given <= upper + slack)):
            raise SetupError(f"member is {values!r}. Give one number for each parameter: {family.ranges_in_words}.")
        return cls(family, tuple(map(float, given)))

    def __str__(self) -> str:
        return ", ".join(
            f"column {k} = {value:.4g}" for k, value in zip(self.family.parameters, self.values, strict=True)
        )

    @property
    def unit(self) -> np.ndarray:
        return self.family.to_unit(self.among(np.array([self.family.lower])))[0, list(self.family.parameters)]

    @cached_property
    def columns(self) -> list[int]:
        """The family's column for each of its own."""
        return self.family.space + ([] if self.family.time is None else [self.family.time])

    @cached_property
    def domain(self) -> Domain:
        family = self.family
        lower, upper = (tuple(corner[k] for k in self.columns) for corner in (family.lower, family.upper))
        return Domain(lower, upper, None if family.steady else family.dim, shape=family.shape)

    def in_family(self, x: Any) -> Any:
        """Its own points (..., columns), as an array or a tensor, in the family's columns."""
        zero = 0 * x[..., :1]
        parts = {k: zero + value for k, value in zip(self.family.parameters, self.values, strict=True)}
        parts |= {k: x[..., own : own + 1] for own, k in enumerate(self.columns)}
        return ops.join([parts[k] for k in range(self.family.columns)], -1)

    def among(self, x: np.ndarray) -> np.ndarray:
        """The family's points, moved to this member."""
        return self.in_family(x[..., self.columns])

    def layout_in_family(self, layout: JetLayout) -> JetLayout:
        return tuple(tuple(tuple(sorted(self.columns[k] for k in d)) for d in diff_op) for diff_op in layout)

    def own(self, derivative: Derivative) -> Derivative:
        return tuple(sorted(map(self.columns.index, derivative)))

    def own_layout(self, layout: JetLayout) -> JetLayout:
        return tuple(tuple(map(self.own, diff_op)) for diff_op in layout)


def corners_of(family: Domain) -> list[Member]:
    return [Member.at(family, unit) for unit in np.ndindex(*[2] * len(family.parameters))]


def typical_of(family: Domain) -> Member:
    """It is off the middle, where a range that is even about zero would make a term vanish."""
    return Member.at(family, 0.6)
