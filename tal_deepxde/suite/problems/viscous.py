"""A problem with a reference solution at its own viscosity, and the error that a tolerance bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...analysis.diagnostics import TOLERANCE
from ...backend import dde
from ...geometry.domain import Domain
from ...geometry.points import unit_points
from ..benchmark import GivenViscosity
from .parts import Span

# Takes points (times, n, columns) to values (times, n, outputs). The n points of a row share their time.
Solution: TypeAlias = Callable[[np.ndarray], np.ndarray]

TIMES = {1: 41, 2: 11, 3: 11}  # how many evenly spaced times are scored, the start included, by dimension of space
_POINTS_ON_AN_INTERVAL = 2**13  # scored at each time
_SOBOL_POINTS = 2**16  # drawn in the bounding box, beyond one dimension
_CONSTANT_RANGE = 1e-9  # An output whose range is below this share of its size counts as constant.


@dataclass(frozen=True, eq=False, kw_only=True)
class ViscousProblem:
    """The definition of a problem whose reference solves the very equation that is trained on, viscosity and all.

    It has no test grid. `on_boxes` and `on_shapes` add one, which makes it a benchmark.

    Attributes:
        data: Makes the `PDE` or `TimePDE` from a viscosity.
        viscosity: That of the reference. It is 0 if the equation has none.
        spans: The extent of the geometry along each axis of space.
        end: The last time. It is 0 for a steady problem.
        exact: The reference solution.
        coarser: If the reference comes from a scheme, the same on half the cells. The two bound its error.
        variables: The outputs' names.
        positive: The indices of the outputs that are positive.
        tolerance: The error that a solution should reach, as `worst_mean_error` measures it.
        floating: The indices of the outputs that are fixed only up to a constant.
    """

    data: Callable[[GivenViscosity], dde.data.PDE]
    viscosity: float
    spans: Sequence[Span]
    end: float = 0
    exact: Solution
    coarser: Solution | None = None
    variables: Sequence[str] = ("u",)
    positive: Sequence[int] = ()
    tolerance: float = TOLERANCE
    floating: Sequence[int] = ()

    @property
    def outputs(self) -> int:
        return len(self.variables)


def scoring_points(domain: Domain) -> np.ndarray:
    """The points at which a solution is scored, as (times, n, columns). A steady domain has one row of them.

    On an interval they are the centres of equal cells. Beyond one dimension they are a Sobol set, since a grid would
    line up with a straight front.
    """
    if domain.dim == 1:
        unit_space = (np.arange(_POINTS_ON_AN_INTERVAL)[:, None] + 0.5) / _POINTS_ON_AN_INTERVAL
    else:
        unit_space = unit_points(np.random.default_rng(0), _SOBOL_POINTS, domain.dim)
    inside = domain.spatial.inside(domain.spatial.from_unit(unit_space))
    unit_space = unit_space[inside]
    if domain.steady:
        return domain.from_unit(unit_space)[None]

    rows = []
    for unit_time in np.linspace(0, 1, TIMES[domain.dim]):
        rows.append(np.column_stack([unit_space, np.full(len(unit_space), unit_time)]))
    return domain.from_unit(np.stack(rows))


def worst_mean_error(values: np.ndarray, exact: np.ndarray, floating: Sequence[int] = ()) -> np.ndarray:
    """The error that a tolerance bounds: maxₜ meanₓ |values − exact| / (max exact − min exact), for each output.

    The error of a constant output is relative to its size instead.

    Args:
        values: A solution, (times, n, outputs).
        exact: The reference at the same points.
        floating: The outputs whose error is taken without its mean over space.

    Returns:
        The errors, (outputs,).
    """
    ranges = np.ptp(exact, axis=(0, 1))
    sizes = np.abs(exact).max(axis=(0, 1))
    scales = np.where(ranges > _CONSTANT_RANGE * sizes, ranges, sizes)

    errors = values - exact
    errors[..., list(floating)] -= errors[..., list(floating)].mean(axis=1, keepdims=True)
    mean_errors = np.abs(errors).mean(axis=1)
    worst: np.ndarray = mean_errors.max(axis=0) / scales
    return worst


def times_of(points: np.ndarray) -> tuple[float, ...]:
    """The time of each row of points (times, n, columns), as a tuple that can be the key of a cache."""
    return tuple(points[:, 0, -1])
