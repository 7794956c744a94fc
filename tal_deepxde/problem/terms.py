"""The terms of the loss: their base class, and the term for the equation.

A term is frozen, and draws no points. It has a `placement`, which says where it holds. Given points, it says what is
prescribed there, and what the residuals of a solution are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import call_with_branches
from ..backend.types import ArrayOrTensor, Tensor
from ..geometry.domain import Domain
from ..jets import JetLayout
from ..sampling.placement import CollocationPoints, InDomain, Placement
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling
from .auxiliary import Auxiliary
from .exclusions import off_exclusions
from .point_data import AUXILIARY, SOFTNESS, VOLUME, WEIGHT

TermKind = Literal["equation", "initial", "boundary", "data", "interface"]
# A term that is added to the equation. From (x, y, point data), it gives pairs of a row and what is added to that row.
Added = Callable[[Tensor, Tensor, Tensor], list[tuple[int, Tensor]]]


class Smoothing(NamedTuple):
    """How far a stage smooths jumps in the initial data, in the boundary values and in the equation. See `Stage`."""

    blur: float = 0.0
    ramp: float = 0.0
    softness: float = 0.0


EXACT = Smoothing()


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """The equation or one condition.

    Attributes:
        name: What messages call it.
        data: The user's problem, which is only read. The conditions of one member of a family have none.
        auxiliary: The user's auxiliary variables.
        points_per_row: The points that one row of residuals depends on. It is 2 where a row compares a point of the
            first half with its partner in the second, as a periodic condition does.
    """

    name: str
    kind: TermKind
    data: dde.data.PDE | None
    auxiliary: Auxiliary
    domain: Domain
    dtype: str
    points_per_row: int = 1

    divisible: ClassVar[bool] = True  # whether `residuals` works on any subset of the rows

    @property
    def placement(self) -> Placement:
        """Where its points lie."""
        raise NotImplementedError

    @property
    def layout(self) -> JetLayout | None:
        """The derivatives that `residuals` takes, or None if only tracing it can tell."""
        return None

    @property
    def row_size(self) -> int | None:
        """`points_per_row`, or None if `residuals` works only on all of its points at once."""
        return self.points_per_row if self.divisible else None

    def size(self, sampling: Sampling) -> int:
        """The number of its points in a batch."""
        return self.placement.count(sampling)

    def residuals(self, x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
        """The residuals of a solution y (points, outputs), which `dde.grad` can differentiate by the points x."""
        raise NotImplementedError

    def point_data(self, x: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The point data with weights and auxiliary variables, but no targets. The weights sum to one over the rows."""
        if weights is None:
            weights = np.ones(len(x))
        point_data = np.zeros((len(x), AUXILIARY), self.dtype)
        point_data[:, WEIGHT] = weights * (self.points_per_row / weights.sum())
        point_data[:, VOLUME] = point_data[:, WEIGHT]
        if not self.auxiliary.count:
            return point_data
        return np.hstack([point_data, self.auxiliary.columns(x, self.dtype)])

    def complete_point_data(self, points: CollocationPoints, smoothing: Smoothing) -> np.ndarray:
        """The point data with all that `residuals` reads."""
        return self.point_data(points.x, points.weights)

    def auxiliary_values(self, point_data: ArrayOrTensor) -> ArrayOrTensor:
        """The user's auxiliary variables among the point data, without their derivatives."""
        return point_data[:, AUXILIARY : AUXILIARY + self.auxiliary.count]

    def avoid_exclusions(self, x: np.ndarray, fixed_axis: int | None) -> np.ndarray:
        """The points, with any that the user has excluded moved a little."""
        return x if self.data is None else off_exclusions(x, self.data, self.domain, fixed_axis)


def collocate(
    term: Term, generator: PointGenerator, smoothing: Smoothing = EXACT, placement: Placement | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a term's points for one batch, by its own placement or by another. Returns them and their point data."""
    points = (placement or term.placement).draw(generator)
    return points.x, term.complete_point_data(points, smoothing)


def anchors_within(data: dde.data.PDE, domain: Domain) -> np.ndarray | None:
    """Those of the user's anchors that lie in the domain's time span, or None if there are none."""
    anchors: np.ndarray | None = data.anchors
    if anchors is None or domain == Domain.of(data.geom):
        return anchors
    within = domain.holds_times(anchors)
    return anchors[within] if within.any() else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation(Term):
    """The user's `pde`.

    Attributes:
        anchors: The user's points at which it must hold in every step.
        added: A term that the solver adds to it, such as an artificial viscosity.
    """

    data: dde.data.PDE
    anchors: np.ndarray | None
    added: Added | None = None

    @classmethod
    def of(
        cls, data: dde.data.PDE, auxiliary: Auxiliary, domain: Domain, dtype: str, added: Added | None = None
    ) -> "Equation":
        return cls(
            name="pde",
            kind="equation",
            data=data,
            auxiliary=auxiliary,
            domain=domain,
            dtype=dtype,
            anchors=anchors_within(data, domain),
            added=added,
        )

    @property
    def placement(self) -> InDomain:
        return InDomain(self.domain, self.dtype, self.anchors, self.avoid_exclusions)

    def complete_point_data(self, points: CollocationPoints, smoothing: Smoothing) -> np.ndarray:
        point_data = self.point_data(points.x, points.weights)
        point_data[:, VOLUME] = points.volumes
        point_data[:, SOFTNESS] = smoothing.softness
        return point_data

    def residuals(self, x: Tensor, y: Tensor, point_data: Tensor) -> list[Tensor]:
        arguments = [x, y]
        if dde.utils.get_num_args(self.data.pde) == 3:
            arguments.append(self.auxiliary.as_field(x, point_data[:, AUXILIARY:]))
        returned = call_with_branches(self.data.pde, *arguments)
        residuals = list(returned) if isinstance(returned, list | tuple) else [returned]
        if self.added is None:
            return residuals
        # The added term counts rows over the columns of all residuals, whose grouping must stay.
        matrices = [residual[:, None] if len(residual.shape) == 1 else residual for residual in residuals]
        groups = [[matrix[:, k : k + 1] for k in range(matrix.shape[1])] for matrix in matrices]
        places = [(group, k) for group in groups for k in range(len(group))]
        for row, addition in self.added(x, y, point_data):
            group, k = places[row]
            group[k] = group[k] + addition
        return [ops.join(group, 1) for group in groups]
