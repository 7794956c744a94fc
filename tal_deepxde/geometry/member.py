"""The members of a family. A family is a problem with parameters, and fixing their values gives one member."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..backend import ops
from ..backend.types import ArrayOrTensor
from ..errors import SetupError
from ..jets import Derivative, JetLayout
from .domain import Domain

# How far a user's value may leave a parameter's range by rounding, relative to the larger end of that range.
_RANGE_TOLERANCE = 1e-6
# Where in each range the typical member is. It is off the middle, where a parameter whose range is symmetric about
# zero would make a term vanish.
_TYPICAL_POSITION = 0.6


@dataclass(frozen=True)
class Member:
    """One member of a family, which translates points and derivatives between its columns and the family's.

    The member's columns are space and then time. The family has a further column for each parameter.

    Attributes:
        family: The family's domain.
        values: The value of each parameter.
    """

    family: Domain
    values: tuple[float, ...]

    @classmethod
    def at(cls, family: Domain, unit: ArrayLike) -> "Member":
        """Make the member whose parameters have these coordinates in the unit box. One number serves for all."""
        parameters = list(family.parameters)
        point = np.zeros(family.columns)
        point[parameters] = unit
        values = family.from_unit(point)[parameters]
        return cls(family, tuple(values.tolist()))

    @classmethod
    def asked(cls, family: Domain, values: ArrayLike) -> "Member":
        """Make the member that a user has asked for by the values of its parameters.

        Raises:
            SetupError: If there is not exactly one number for each parameter, within its range.
        """
        if not family.parameters:
            raise SetupError(f"member is {values!r}, but this problem has no parameters. Leave it out.")
        lower = np.take(family.lower, family.parameters)
        upper = np.take(family.upper, family.parameters)
        slack = _RANGE_TOLERANCE * np.maximum(np.abs(lower), np.abs(upper))
        given = np.ravel(values)
        one_number_each = given.dtype.kind in "fi" and len(given) == len(lower)
        if not one_number_each or not np.all((given >= lower - slack) & (given <= upper + slack)):
            raise SetupError(f"member is {values!r}. Give one number for each parameter: {family.ranges_in_words}.")
        return cls(family, tuple(map(float, given)))

    def __str__(self) -> str:
        pairs = zip(self.family.parameters, self.values, strict=True)
        return ", ".join(f"column {column} = {value:.4g}" for column, value in pairs)

    @property
    def unit(self) -> np.ndarray:
        """The coordinates of its parameters in the family's unit box."""
        point = self.among(np.array([self.family.lower]))
        return self.family.to_unit(point)[0, list(self.family.parameters)]

    @cached_property
    def columns(self) -> list[int]:
        """The family's column for each of the member's."""
        if self.family.time is None:
            return self.family.space
        return [*self.family.space, self.family.time]

    @cached_property
    def domain(self) -> Domain:
        """The member's domain, which has no parameters."""
        lower = tuple(self.family.lower[column] for column in self.columns)
        upper = tuple(self.family.upper[column] for column in self.columns)
        time = None if self.family.steady else self.family.dim
        return Domain(lower, upper, time, shape=self.family.shape)

    def in_family(self, x: ArrayOrTensor) -> ArrayOrTensor:
        """Turn the member's points (..., its columns) into the family's, by inserting the parameters' values."""
        zero = 0 * x[..., :1]  # a column of the kind and the float type of x
        columns = {}
        for family_column, value in zip(self.family.parameters, self.values, strict=True):
            columns[family_column] = zero + value
        for member_column, family_column in enumerate(self.columns):
            columns[family_column] = x[..., member_column : member_column + 1]
        return ops.join([columns[column] for column in range(self.family.columns)], -1)

    def among(self, x: np.ndarray) -> np.ndarray:
        """Move the family's points (..., its columns) to this member, by replacing the parameters' values."""
        moved: np.ndarray = self.in_family(x[..., self.columns])
        return moved

    def layout_in_family(self, layout: JetLayout) -> JetLayout:
        """Renumber the derivatives of a jet's layout from the member's columns to the family's."""
        return tuple(tuple(map(self._derivative_in_family, operator)) for operator in layout)

    def layout_in_member(self, layout: JetLayout) -> JetLayout:
        """Renumber the derivatives of a jet's layout from the family's columns to the member's."""
        return tuple(tuple(map(self.derivative_in_member, operator)) for operator in layout)

    def derivative_in_member(self, derivative: Derivative) -> Derivative:
        """Renumber a derivative from the family's columns to the member's."""
        return tuple(sorted(self.columns.index(column) for column in derivative))

    def _derivative_in_family(self, derivative: Derivative) -> Derivative:
        return tuple(sorted(self.columns[column] for column in derivative))


def corner_members(family: Domain) -> list[Member]:
    """List the members that have every parameter at an end of its range."""
    two_ends_each = (2,) * len(family.parameters)
    return [Member.at(family, corner) for corner in np.ndindex(*two_ends_each)]


def typical_member(family: Domain) -> Member:
    """Return one member to stand for the family, a little above the middle of every range."""
    return Member.at(family, _TYPICAL_POSITION)
