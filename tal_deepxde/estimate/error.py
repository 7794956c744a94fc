"""The estimate, in the measure that `tolerance` speaks of."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from .. import parallel
from ..domain.cells import Cells
from ..domain.domain import Domain
from ..domain.member import Member
from ..errors import Unsteady
from .field import Field
from .marching import FROM_KINKS, FROM_SIDES, FROM_START, FROM_VISCOSITY, HANDED_ON, WHOLE, Level, March
from .members import MemberProbe, searched
from .probe import Probe
from .quadrature import centres, swings, time_levels
from .steady.error import steady_error

_CELLS = {1: 384, 2: 72, 3: 22}  # along each axis
_STEPS = {1: 160, 2: 40, 3: 16}  # while the fastest wave crosses the domain once
_MOST_CROSSINGS = {1: 64, 2: 8, 3: 8}
_RINGING = 10  # A residual sets a string's higher modes ringing, and long steps put those out of tune.
_MAP_CELLS = 256
CAUSES = "initial", "boundary", "equation", "earlier", "kinks", "viscosity"


@dataclass(frozen=True, eq=False)
class ErrorMap:
    axes: list[np.ndarray]  # the centres of uniform cells along each space axis, then the times
    map: np.ndarray  # the mean error in each cell, (*axes, outputs)
    _: KW_ONLY
    cells: Cells | None = None  # of a steady problem, which has one time. Their nodes stand in for the uniform cells.
    inside: Any = True  # which of the uniform cells lie in the shape

    @property
    def over_time(self) -> np.ndarray:
        """The mean over space, (times, outputs)."""
        if self.cells is not None:
            return np.tensordot(self.cells.shares, self.map, 1)
        return self.map.mean(tuple(range(len(self.axes) - 1)), float, where=np.expand_dims(self.inside, (-2, -1)))


@dataclass(frozen=True, eq=False)
class Estimate(ErrorMap):
    """Errors are absolute, and divided by their output's range."""

    shares: dict[str, np.ndarray]  # the error that each of `CAUSES` would cause alone, at each output's worst time
    completed: tuple[str, ...]  # what is not prescribed, and was taken from the network
    members: dict[Member, np.ndarray]  # of a family: the `error` of each that was tried

    @property
    def error(self) -> np.ndarray:
        return np.max([self.over_time.max(axis=0), *self.members.values()], axis=0)

    @property
    def member(self) -> Member | None:
        """The worst of a family. The map and the shares are its own."""
        return max(self.members, key=lambda member: self.members[member].max(), default=None)

    def at(self, x: np.ndarray, domain: Domain) -> np.ndarray:
        """Near each of some points, (points, outputs)."""
        if self.cells is not None:
            return self.map[KDTree(self.cells.nodes).query(domain.to_unit(x))[1], 0]
        nearest = (np.searchsorted(centres(axis), column) for axis, column in zip(self.axes, x.T, strict=True))
        return self.map[tuple(nearest)]

    def origin(self, output: int) -> tuple[list[float], float]:
        """Where the error is largest when it first reaches half its worst, and since when it has been above a fifth."""
        if self.cells is not None:
            counts = [len(axis) // 8 for axis in self.axes[:-1]]
            weights = self.cells.shares * self.map[:, 0, output]
            sheet = np.histogramdd(self.cells.nodes, counts, [(0, 1)] * len(counts), weights=weights)[0]
            cell = np.unravel_index(sheet.argmax(), sheet.shape)
            return [float(axis[8 * i : 8 * i + 8].mean()) for axis, i in zip(self.axes, cell, strict=False)], 0.0
        curve = self.over_time[:, output]
        half = int(np.argmax(curve >= curve.max() / 2))
        since = np.flatnonzero(curve[:half] < curve.max() / 5).max(initial=0)
        sheet = gaussian_filter(self.map[..., half, output] * self.inside, len(self.axes[0]) / 64)
        cell = np.unravel_index(sheet.argmax(), sheet.shape)
        return [float(axis[i]) for axis, i in zip(self.axes, cell, strict=False)], float(self.axes[-1][since])


def _uniform(level: Level, values: np.ndarray) -> np.ndarray:
    """Cell means (*cells, outputs) as means over the map's cells."""
    if len(level.edges) > 1:
        return values
    totals = np.vstack([0 * values[:1], np.cumsum(values * np.diff(level.edges[0])[:, None], axis=0)])
    faces = np.linspace(0, 1, _MAP_CELLS + 1)
    return np.diff([np.interp(faces, level.edges[0], total) for total in totals.T]).T * _MAP_CELLS


def _mapped(level: Level) -> np.ndarray:
    """On the map's cells, (9, *cells, outputs): |error|, its causes, the solution, and that corrected."""
    signed = level.error[..., : level.values.shape[-1], :]
    sizes, whole = np.hypot(signed, level.within), signed[..., WHOLE]
    others = FROM_START, FROM_SIDES, HANDED_ON, FROM_KINKS, FROM_VISCOSITY
    start, sides, earlier, kinks, viscous = (sizes[..., k] for k in others)
    within = np.broadcast_to(level.within, signed.shape)
    equation = np.hypot(*(part[..., WHOLE] - part[..., others].sum(axis=-1) for part in (signed, within)))
    layers = [sizes[..., WHOLE], start, sides, equation, earlier, kinks, viscous, level.values, level.values - whole]
    return np.array(np.split(_uniform(level, np.concatenate(layers, axis=-1)), len(layers), axis=-1), np.float32)


@dataclass(frozen=True, eq=False)
class Leg(ErrorMap):
    """What was found in one window of time, in the outputs' own units."""

    causes: np.ndarray  # the mean over space of the error from each of `CAUSES` alone, (causes, times, outputs)
    extremes: np.ndarray  # the least and the largest value of the solution, (2, outputs)
    given: np.ndarray  # the same of what is prescribed
    variation: np.ndarray  # the mean distance of the solution from its median, and the same without the error
    if_constant: np.ndarray  # what stands for the range of an output that is constant
    completed: tuple[str, ...]
    last: Level | None
    family: "Family | None" = None  # If there is one, this is its worst member's.


def _in_units(level: Level, factor: np.ndarray) -> Level:
    return replace(level, values=level.values * factor[: level.values.shape[-1]], error=level.error * factor[:, None])


def _given(field: Field) -> np.ndarray:
    return (
        np.transpose([(v.min(initial=np.inf), v.max(initial=-np.inf)) for v in field.given])
        * field.size[: field.outputs]
    )


def _if_constant(field: Field, middle: np.ndarray) -> np.ndarray:
    """A constant output takes its size or, if that is zero, its scale."""
    return np.where(np.abs(middle) > 1e-2 * field.size[: field.outputs], np.abs(middle), field.probe.scales.amplitude)


def _steady_leg(probe: Probe) -> Leg:
    """The range is that on even points, as a pressure has none at a corner where the data jump."""
    domain = probe.domain
    with parallel.shared_cores(), np.errstate(all="ignore"):
        found = steady_error(field := Field(probe))
        size, shares = field.size[: field.outputs], found.cells.shares
        even = field.values(domain.spread(2**14)) * size
    parts = {
        "boundary": found.from_conditions,
        "equation": np.abs(found.error - found.from_conditions) + found.unexplained,
    }
    both = np.array([found.values, found.values - found.error]) * size
    middles = shares @ both
    axis = centres(np.linspace(0, 1, _MAP_CELLS + 1))
    return Leg(
        axes=[*domain.from_unit(axis[:, None]).T, np.array([domain.end])],
        map=(np.abs(found.error[:, None]) + found.unexplained) * size,
        cells=found.cells,
        causes=np.array([[shares @ np.abs(parts.get(cause, 0 * found.error))] for cause in CAUSES]) * size,
        extremes=np.array([even.min(axis=0), even.max(axis=0)]),
        given=_given(field),
        variation=shares @ np.abs(both - middles[:, None]) + [[2e-6], [0]] * size,
        if_constant=_if_constant(field, middles[1]),
        completed=("boundary condition",) if found.completed else (),
        last=None,
    )


class Family:
    """The legs of a family's members in one window of time. Each is found when it is first asked for."""

    def __init__(self, probe: Probe, before: Leg | None) -> None:
        self.probe, self._before = probe, before and before.family
        self._legs: dict[Member, Leg] = {}
        self.tried: list[Member] = []
        values = probe.values(probe.domain.from_unit(probe.domain.spread(2**14)))
        self._extremes = np.array([values.min(axis=0), values.max(axis=0)])

    def legs(self, member: Member) -> list[Leg]:
        """In each window up to this one."""
        member = replace(member, family=self.probe.domain)
        earlier = self._before.legs(member) if self._before else []
        if member not in self._legs:
            found = leg(MemberProbe(self.probe, member), earlier[-1] if earlier else None)
            every = np.vstack([found.extremes, self._extremes])
            self._legs[member] = replace(found, extremes=np.array([every.min(axis=0), every.max(axis=0)]))
        return [*earlier, self._legs[member]]

    @property
    def ranges(self) -> np.ndarray:
        earlier = [self._before.ranges] if self._before else []
        return np.max([ranges_of(list(self._legs.values())), *earlier], axis=0)

    def errors(self, member: Member) -> np.ndarray:
        return np.max([own.over_time.max(axis=0) for own in self.legs(member)], axis=0) / self.ranges

    def worst(self, only: Member | None) -> Leg:
        self.tried = [only] if only else searched(self.probe, lambda member: self.errors(member).max())
        self.tried += [member for member in (self._before.tried if self._before else ()) if not only]
        for member in self.tried:  # The ranges grow with each.
            self.legs(member)
        return replace(self.legs(max(self.tried, key=lambda member: self.errors(member).max()))[-1], family=self)


def leg(probe: Probe, before: Leg | None = None, member: Member | None = None) -> Leg:
    """Raises `NoEstimate` where the method does not apply, and `FloatingPointError` if the solution is not finite.

    Of a family it is the worst member's, unless one is given.
    """
    domain, space = probe.domain, tuple(probe.domain.space)
    if domain.parameters:
        return Family(probe, before).worst(member)
    if domain.steady:
        return _steady_leg(probe)
    with parallel.shared_cores(), np.errstate(all="ignore"):
        field, levels, extremes = Field(probe), [], []
        size, crossings = field.size[: field.outputs], max(probe.scales.crossings, swings(field))
        if not probe.problem.first_order_in_time:
            crossings = _RINGING * max(crossings, 1)
        steps = int(_STEPS[domain.dim] * np.clip(crossings, 1, _MOST_CROSSINGS[domain.dim]) ** 0.6)
        handed_on = None if before is None or before.last is None else _in_units(before.last, 1 / field.size)
        march = March(field, time_levels(field, steps), _CELLS[domain.dim], handed_on)
        try:
            for level in march:
                levels.append(_mapped(level))
                extremes += [level.values.min(axis=space), level.values.max(axis=space)]
        except np.linalg.LinAlgError as error:
            raise Unsteady("the linearised equation is singular at the network's values") from error
    sizes, *causes, values, corrected = np.stack(levels, axis=-2) * size.astype(np.float32)
    both = np.reshape([values, corrected], (2, -1, field.outputs))
    middles = np.median(both, axis=1)
    unit_axes = [*(centres(np.linspace(0, 1, count + 1)) for count in sizes.shape[:-2]), march.times]
    inside = march.grid.inside if domain.dim > 1 else True
    given_at_the_start = np.count_nonzero(march.start.covered & ~field.instant)
    completed = {
        "initial state": given_at_the_start < np.count_nonzero(~field.constraints),
        "inflow": march.observed and not all(side.covered.any() for pair in march.sides for side, _ in pair),
    }
    return Leg(
        axes=[low + size * axis for low, size, axis in zip(domain.lower, domain.size, unit_axes, strict=True)],
        map=(sizes[march.grid.nearest] if domain.dim > 1 else sizes).copy(),
        inside=inside,
        causes=np.array([cause.mean(space, where=np.expand_dims(inside, (-2, -1))) for cause in causes]),
        extremes=np.array([np.min(extremes, axis=0), np.max(extremes, axis=0)]) * size,
        given=_given(field),
        variation=np.abs(both - middles[:, None]).mean(axis=1) + [[2e-6], [0]] * size,
        if_constant=_if_constant(field, middles[1]),
        completed=tuple(name for name, missing in completed.items() if missing),
        last=_in_units(level, field.size),
    )


def ranges_of(legs: Sequence[Leg]) -> np.ndarray:
    """The exact solution's ranges, as far as the network, the conditions and the corrected solution tell."""
    if legs[-1].family is not None:
        return legs[-1].family.ranges
    given, extremes = np.array([leg.given for leg in legs]), np.array([leg.extremes for leg in legs])
    low, high = given[:, 0].min(axis=0), given[:, 1].max(axis=0)
    flat_data = ~(high - low > 1e-6 * np.maximum(np.abs(low), np.abs(high)))
    ours, left = np.max([leg.variation for leg in legs], axis=0)
    spread = np.maximum(high, extremes[:, 1].max(axis=0)) - np.minimum(low, extremes[:, 0].min(axis=0))
    # Where what varies is mostly error, the output is constant.
    return np.where(flat_data & (left <= ours / 2), legs[0].if_constant, np.maximum(spread, 1e-6 * legs[0].if_constant))


def joined(legs: Sequence[Leg]) -> Estimate:
    ranges, members = ranges_of(legs).astype(np.float32), {}
    if (family := legs[-1].family) is not None:
        members = {replace(member, family=family.probe.problem.whole.domain): family.errors(member) for member in family.tried}
        legs = family.legs(max(members, key=lambda member: members[member].max()))
    times, sizes = np.concatenate([leg.axes[-1] for leg in legs]), np.concatenate([leg.map for leg in legs], axis=-2)
    worst = np.concatenate([leg.over_time for leg in legs]).argmax(axis=0), np.arange(len(ranges))
    shares = (cause[worst] / ranges for cause in np.concatenate([leg.causes for leg in legs], axis=1))
    axes = [*legs[0].axes[:-1], times]
    return Estimate(
        axes,
        sizes / ranges,
        dict(zip(CAUSES, shares, strict=True)),
        legs[0].completed,
        members,
        cells=legs[0].cells,
        inside=legs[0].inside,
    )


def estimate(probes: Sequence[Probe], member: Member | None = None) -> Estimate:
    """Of consecutive windows of time, each of which hands its error on. It raises what `leg` does."""
    legs: list[Leg] = []
    for probe in probes:
        with probe.as_judged():
            legs.append(leg(probe, legs[-1] if legs else None, member))
    return joined(legs)
