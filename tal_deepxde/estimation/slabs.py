"""What an estimate finds on one time slab, and the ranges against which errors count. A steady problem is one slab."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ..jets import JetLayout
from ..problem.rounding import relative_rounding
from ..problem.transient_scales import SLIGHT
from .equation import ErrorEquation
from .maps import ErrorMap
from .narrow import Feature

if TYPE_CHECKING:
    from .family import Family


# A value does not count towards the range if more than this share of its distance from the median is error, and that
# error is also so many times the mean one.
_OVERSHOOT = 0.1
_STANDS_OUT = 3.0


class SignedError(Protocol):
    """The network less the exact solution, as far as a discretization has found it."""

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        """Its jet (derivatives, outputs, n) at points (n, columns). Raises `NoEstimate` for a derivative it lacks."""


class Levels(NamedTuple):
    """What tells each output's range. The last axis of each array is that of the outputs.

    Attributes:
        extremes: As from `extremes_of`.
        given: The same of what the conditions prescribe.
        variation: The mean distance of the solution from its median, and the same with the error taken off.
        if_constant: What stands for the range of an output that is constant.
        rounding: The relative variation that is only rounding.
    """

    extremes: np.ndarray
    given: np.ndarray
    variation: np.ndarray
    if_constant: np.ndarray
    rounding: float


class Origins(NamedTuple):
    """The error that a slab adds, and where it arises.

    Attributes:
        bound: Its size in each output, with its uncertainty.
        is_nearly_linear: Whether one factorisation has served to find it. If not, the slab is too long.
        shares: Each subdomain's. They sum to one.
        directions: For each subdomain, the share that is due to its extent along each column, (subdomains, columns).
    """

    bound: np.ndarray
    is_nearly_linear: bool
    shares: np.ndarray
    directions: np.ndarray


class Eigenvalue(NamedTuple):
    """The eigenvalue of an eigenvalue problem, with its estimated error.

    Attributes:
        error: The value less the exact one.
        uncertainty: By how much that may be off.
        size: What the error is relative to.
        multiplicity: The number of eigenvalues that agree with it to within the tolerance.
        others: Some further real eigenvalues near it, roughly.
    """

    value: float
    error: float
    uncertainty: float
    size: float
    multiplicity: int
    others: tuple[float, ...]

    @property
    def bound(self) -> float:
        """The size of the error, with its uncertainty."""
        return abs(self.error) + self.uncertainty

    @property
    def relative_bound(self) -> float:
        """The bound as a tolerance speaks of it."""
        return self.bound / self.size


def extremes_of(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The least and the largest of the solution's values (points, outputs), without its overshoots: (2, outputs).

    A spike of error would otherwise widen the range against which it is measured, and so hide itself.
    """
    medians = np.median(values, axis=0)
    departures = values - medians
    allowed = np.maximum(_OVERSHOOT * np.abs(departures), _STANDS_OUT * np.abs(errors).mean(axis=0))
    kept = np.where(np.sign(departures) * errors > allowed, medians, values)
    return np.array([kept.min(axis=0), kept.max(axis=0)])


def levels_of(equation: ErrorEquation, values: np.ndarray, corrected: np.ndarray) -> Levels:
    """From the solution (points, outputs) at evenly spread points, and from the same with its error taken off."""
    sizes = equation.size[: equation.outputs]
    both = np.array([values, corrected])
    medians = np.median(both, axis=1)
    # A constant output takes its size. If that is zero, or far above what the data drive, it takes its scale.
    amplitude = equation.evaluator.scales.amplitude
    constant = np.abs(medians[1])
    is_sized = (constant > 1e-2 * sizes) & (amplitude >= SLIGHT * constant)
    return Levels(
        extremes=extremes_of(values, values - corrected),
        given=equation.given,
        variation=np.abs(both - medians[:, None]).mean(axis=1) + [[2e-6], [0]] * sizes,
        if_constant=np.where(is_sized, constant, amplitude),
        rounding=relative_rounding(equation.problem.dtype),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class SlabEstimate(ErrorMap):
    """The error on one time slab, in the outputs' own units.

    Attributes:
        causes: For some of `CAUSES`, the mean over space of the error from that alone, (times, outputs).
        completed: What is not prescribed, and was taken from the network.
        signed: The signed error, and then that on the next coarser mesh, if there is one.
        floating: The outputs that count only up to a constant.
        nonlinearity: The mean size of what a second Newton step adds, at the worst time.
        leftovers: For each term by its name, the mean of what no error can meet, in units of that term's size.
        uncertainty: How much larger the error may be, by the checks.
        settled: Whether those have changed it by less than half.
        contradictions: The names of the terms that cannot all be met.
        on_thin_fronts: Whether the solution has fronts too thin for the elements.
        unresolved: The narrow feature of the data to which most of the error is due, if there is one.
        eigenvalue: Of an eigenvalue problem.
        family: Of a family, the estimates of all members that were tried. This one is the worst's.
        origins: Of a solution with random features.
    """

    causes: Mapping[str, np.ndarray]
    levels: Levels
    completed: tuple[str, ...]
    signed: tuple[SignedError, ...]
    floating: tuple[int, ...] = ()
    nonlinearity: np.ndarray | float = 0.0
    leftovers: Mapping[str, float] = field(default_factory=dict)
    uncertainty: np.ndarray | float = 0.0
    settled: bool = True
    contradictions: tuple[str, ...] = ()
    on_thin_fronts: bool = False
    unresolved: Feature | None = None
    eigenvalue: Eigenvalue | None = None
    family: "Family | None" = None
    origins: Origins | None = None

    @property
    def error(self) -> np.ndarray:
        """Each output's, at its worst time."""
        error: np.ndarray = self.over_time.max(axis=0)
        return error

    @property
    def bound(self) -> np.ndarray:
        """Each output's error with its uncertainty."""
        bound: np.ndarray = self.error + self.uncertainty
        return bound

    def caused_by(self, cause: str) -> np.ndarray:
        return self.causes.get(cause, np.zeros(self.over_time.shape))


def ranges_of(slabs: Sequence[SlabEstimate]) -> np.ndarray:
    """The exact solution's ranges, as far as the network, the conditions and the corrected solution tell."""
    if slabs[-1].family is not None:
        return slabs[-1].family.ranges
    first = slabs[0].levels
    given = np.concatenate([slab.levels.given[None] for slab in slabs])
    extremes = np.array([slab.levels.extremes for slab in slabs])
    low = given[:, 0].min(axis=0)
    high = given[:, 1].max(axis=0)
    spread = np.maximum(high, extremes[:, 1].max(axis=0)) - np.minimum(low, extremes[:, 0].min(axis=0))
    has_flat_data = ~(high - low > first.rounding * np.maximum(np.abs(low), np.abs(high)))
    with_the_error, without = np.max([slab.levels.variation for slab in slabs], axis=0)
    is_constant = has_flat_data & (without <= with_the_error / 2)  # What varies is mostly error.
    return np.where(is_constant, first.if_constant, np.maximum(spread, first.rounding * first.if_constant))
