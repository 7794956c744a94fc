"""The signed error of a whole solution at any points: over all time slabs, and over the members of a family."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import NoEstimate
from ..estimation.slabs import SlabEstimate
from ..geometry.domain import Domain
from ..geometry.member import Member
from ..jets import Derivative, layout_for

_STEP = 5e-3  # of the differences along a parameter, in the unit box
_MOST_MEMBERS = 32


def slab_indices(ends: Sequence[float], domain: Domain, x: np.ndarray) -> np.ndarray:
    """The time slab that holds each point, given the slabs' ends. An end belongs to the slab before it."""
    if domain.steady:
        return np.zeros(len(x), int)
    return np.asarray(np.searchsorted(np.array(ends[:-1], np.float32), domain.times(x).astype(np.float32)))


@dataclass(frozen=True, eq=False)
class WholeError:
    """The network less the exact solution.

    Attributes:
        domain: That of the whole problem.
        slabs: The estimate of each time slab.
        ends: The time at which each ends.
        level: 0 for the finest mesh of each estimate, and 1 for the one before.
    """

    domain: Domain
    slabs: Sequence[SlabEstimate]
    ends: Sequence[float]
    level: int

    def _of_members(self, x: np.ndarray, derivative: Derivative) -> np.ndarray:
        """A derivative in space and time, from the estimate of each point's own member."""
        if not self.domain.can_be_meshed:
            raise NoEstimate("beyond three dimensions only the mean error is bounded")
        family = self.slabs[-1].family
        distinct, which = np.unique(x[:, list(self.domain.parameters)], axis=0, return_inverse=True)
        if len(distinct) > _MOST_MEMBERS:
            raise NoEstimate(f"its points lie in {len(distinct)} members, and at most {_MOST_MEMBERS} are estimated")
        indices = slab_indices(self.ends, self.domain, x)
        found = np.zeros((self.slabs[0].error.size, len(x)))
        for number, values in enumerate(distinct):
            member = Member(self.domain, tuple(values.tolist()))
            own_derivative = member.derivative_in_member(derivative)
            layout = layout_for([own_derivative])
            for index, slab in enumerate(self.slabs if family is None else family.slabs(member)):
                here = (which.ravel() == number) & (indices == index)
                if here.any():
                    jet = slab.signed[self.level].jet(x[here][:, member.columns], layout)
                    found[:, here] = jet[layout.index((own_derivative,))]
        return found

    def derivative(self, x: np.ndarray, derivative: Derivative) -> np.ndarray:
        """One derivative at points (n, columns), as (outputs, n). That by a parameter is a central difference."""
        parameters = [axis for axis in derivative if axis in self.domain.parameters]
        if not parameters:
            return self._of_members(x, derivative)
        axis = parameters[0]
        rest = list(derivative)
        rest.remove(axis)
        step = _STEP * np.eye(self.domain.columns)[axis]
        ahead, behind = x.copy(), x.copy()
        for moved, sign in [(ahead, 1), (behind, -1)]:
            moved[:, axis] = self.domain.from_unit((self.domain.to_unit(x) + sign * step).clip(0, 1))[:, axis]
        change = self.derivative(ahead, tuple(rest)) - self.derivative(behind, tuple(rest))
        return np.asarray(change / (ahead - behind)[:, axis])
