"""The narrow features of a problem's data: sources, layers, pulses and patches that sample points would miss.

Each of the user's functions is scanned along a few lines, which finds what is thin in one direction. Something that is
small in all directions is first located, from the equation's formulas or else among many points, and is then measured
along the lines through it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from ..backend.formulas import Formula, gradient, needed
from ..geometry.domain import Domain
from ..geometry.region import SMALL_SHARE, Region
from ..problem.conditions import Condition, OperatorTerm, SlabInitialTerm
from ..problem.observations import Observations
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.terms import Term
from .line_scan import POINTS, POSITIONS, sharp_spans, tightened
from .patches import hidden_patches
from .peaks import highest_apart, peaks

DataFunction = Callable[[np.ndarray], np.ndarray]  # from points (n, columns) to the values (functions, n) of some data

_LINES = 2  # along each axis
_SCATTERED = 2**17  # points among which a peak is sought, if there are no formulas
_STRIDE = 64  # Along a line, one point in so many is asked whether it is inside the shape.
_BLOCK = 2**15  # points at which the equation is linearised at once
_ON_THE_SHELL = 4096  # points round a pulse
_TAIL = 10  # of a pulse's widths. So far out, a source may still differ from zero in floating point.
_WIDEST = 0.03  # of the unit box. What is wider is met by any sample.

_FOUND: "WeakKeyDictionary[Problem, list[Feature]]" = WeakKeyDictionary()
_IN_THE_EQUATION: "WeakKeyDictionary[Problem, list[Feature]]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Feature:
    """A box, thin along some axis, within which the data of one term change much.

    Attributes:
        lower, upper: Its corners in the unit box. Along an axis on which it is not thin, it runs from 0 to 1.
        is_pulse: Whether the data come back to their values outside. If not, they jump.
        in_a_coefficient: Whether it changes the equation's operator, and not only its source.
        is_oblique: Whether it is only a piece of a thin layer that curves, moves, or runs askew to the axes.
    """

    name: str
    domain: Domain
    lower: np.ndarray
    upper: np.ndarray
    is_pulse: bool
    in_a_coefficient: bool = False
    is_oblique: bool = False

    @property
    def widths(self) -> np.ndarray:
        widths: np.ndarray = self.upper - self.lower
        return widths

    @property
    def thin_axes(self) -> np.ndarray:
        """The axes across which it is thin, without that on which a condition's side is fixed."""
        return np.flatnonzero((self.widths > 0) & (self.widths < 1))

    @property
    def width(self) -> float:
        """Its least width in the unit box."""
        return float(self.widths[self.thin_axes].min())

    @property
    def is_a_source(self) -> bool:
        """Whether it is a pulse that its box holds whole, and that leaves the operator as it is."""
        return self.is_pulse and not self.in_a_coefficient and not self.is_oblique

    def holds(self, unit: np.ndarray) -> np.ndarray:
        """Mark the points (..., columns) that lie within it along its thin axes."""
        within = (unit >= self.lower) & (unit <= self.upper)
        return np.asarray(within[..., self.thin_axes].all(axis=-1))

    def distance(self, unit: np.ndarray) -> float:
        """How far a point lies outside it along its thin axes, in its widths."""
        return float(np.max(np.maximum(self.lower - unit, unit - self.upper)[self.thin_axes]) / self.width)

    def __str__(self) -> str:
        """For example: "pde has a feature 0.0001 wide at x = 0.52"."""
        domain = self.domain
        lower, upper = domain.from_unit(np.array([self.lower, self.upper]))
        axis = self.thin_axes[self.widths[self.thin_axes].argmin()]
        place = domain.in_words((lower + upper) / 2, np.flatnonzero(self.widths < 1).tolist())
        return f"{self.name} has a feature about {upper[axis] - lower[axis]:.1g} wide at {place}"


@dataclass(frozen=True)
class _Scan:
    """The search through the data of one term on one region.

    Attributes:
        sources: How many of the function's first rows are no coefficients.
    """

    name: str
    region: Region
    function: DataFunction
    sources: int

    @property
    def axes(self) -> list[int]:
        """Those along which a line stays in the region."""
        domain = self.region.domain
        fixed = domain.space if self.region.on_traced_boundary else [self.region.axis]
        return [axis for axis in range(domain.columns) if axis not in fixed]

    def points(self, count: int) -> np.ndarray:
        """Some points all over the region, in the unit box."""
        region = self.region
        rng = np.random.default_rng(0)
        if region.pool is None:
            return region.unit(rng, count)
        return region.domain.to_unit(region.pool[region.rows_of_pool(rng, count)])

    def along(self, through: np.ndarray, axis: int) -> Iterator[Feature]:
        """The features on the line through a point along an axis. They are taken to extend along all other axes."""
        domain = self.region.domain
        unit = np.tile(through, (POINTS, 1))
        unit[:, axis] = POSITIONS
        x = domain.from_unit(unit)
        inside = np.ones(POINTS, bool)
        if axis in domain.space and not domain.is_box:
            inside = np.repeat(domain.inside(x[_STRIDE // 2 :: _STRIDE]), _STRIDE)
        if self.region.pool is not None:  # The user's function may fail where its condition does not hold.
            inside &= (x[:, axis] >= self.region.pool[:, axis].min()) & (x[:, axis] <= self.region.pool[:, axis].max())
        if not inside.any():
            return

        def on_the_line(row: int, positions: np.ndarray) -> np.ndarray:
            points = unit[: len(positions)].copy()
            points[:, axis] = positions.clip(*POSITIONS[inside][[0, -1]])
            return np.asarray(self.function(domain.from_unit(points))[row])

        for row, found in enumerate(self.function(x[inside])):
            values = np.full(POINTS, np.nan)
            values[inside] = found
            for span in sharp_spans(values):
                lower = np.zeros(domain.columns)
                upper = np.ones(domain.columns)
                lower[axis], upper[axis] = tightened(span, partial(on_the_line, row))
                if self.region.axis is not None:
                    lower[self.region.axis] = upper[self.region.axis] = self.region.side
                if span.end - span.start < _WIDEST:
                    yield Feature(self.name, domain, lower, upper, span.is_pulse, row >= self.sources)

    def around(self, peak: np.ndarray) -> list[Feature]:
        """The pulse that holds a point, if there is one: what the lines through that point have in common."""
        found = [feature for axis in self.axes for feature in self.along(peak, axis)]
        pulses = [feature for feature in found if feature.is_pulse and feature.holds(peak)]
        jumps = [feature for feature in found if not feature.is_pulse]
        if not pulses:
            return []
        peak = peak.copy()
        for beside in (feature for feature in found if feature.is_pulse and feature.distance(peak) < _TAIL):
            (axis,) = beside.thin_axes
            if all(axis not in pulse.thin_axes for pulse in pulses):  # The point lies in a spot's tail.
                peak[axis] = (beside.lower[axis] + beside.upper[axis]) / 2
                pulses.append(beside)
        lower = np.max([feature.lower for feature in pulses], axis=0)
        upper = np.min([feature.upper for feature in pulses], axis=0)
        pulse = replace(
            pulses[0], lower=lower, upper=upper, in_a_coefficient=any(own.in_a_coefficient for own in pulses)
        )
        if len(pulse.thin_axes) > 1:
            return [replace(pulse, is_oblique=self._goes_on(pulse, peak))]
        # A line that cuts the tip off a large shape sees a pulse too. Across it there is then a jump close by.
        distances = [np.abs(jump.lower - peak)[jump.thin_axes].max() for jump in jumps]
        return [] if min(distances, default=1) < pulse.width else [pulse]

    def _goes_on(self, pulse: Feature, peak: np.ndarray) -> bool:
        """Whether the data are also near their peak on a shell round a pulse, so that it is a layer and no spot."""
        thin = pulse.thin_axes
        directions = np.random.default_rng(0).uniform(-1, 1, (_ON_THE_SHELL, len(thin)))
        shell = np.tile(peak, (_ON_THE_SHELL, 1))
        shell[:, thin] += 3 * pulse.widths[thin] * directions / np.abs(directions).max(axis=1, keepdims=True)
        values = np.nan_to_num(self.function(self.region.domain.from_unit(np.vstack([peak, shell.clip(0, 1)]))))
        departures = np.abs(values - np.median(values, axis=1, keepdims=True))
        row = np.argmax(departures[:, 0] / (np.median(departures, axis=1) + 1e-100))
        return bool(departures[row, 1:].max() > departures[row, 0] / 2)

    def scattered_peaks(self) -> np.ndarray:
        """Those among many points at which the data lie far outside their usual values."""
        unit = self.points(_SCATTERED)
        values = np.nan_to_num(self.function(self.region.domain.from_unit(unit)), posinf=0, neginf=0)
        least, largest = np.quantile(values[:, :4096], [0.002, 0.998], axis=1, keepdims=True)
        spread = largest - least + 1e-4 * np.abs(largest) + 1e-100
        outside = np.maximum(values - largest, least - values) / spread
        return highest_apart(unit, outside.max(axis=0) - 0.5)

    def features(self, peak_points: np.ndarray | None = None) -> list[Feature]:
        """All that are found. Without `peak_points`, peaks are sought among scattered points."""
        found: list[Feature] = []
        if len(self.axes) > 1:
            for peak in self.scattered_peaks() if peak_points is None else peak_points:
                if not any(feature.holds(peak) for feature in found):
                    found += self.around(peak)
        for through in self.points(_LINES if self.region.domain.columns > 1 + self.region.on_a_side else 1):
            for axis in self.axes:
                for feature in self.along(through, axis):
                    middle = through.copy()
                    middle[axis] = (feature.lower[axis] + feature.upper[axis]) / 2
                    if not feature.is_pulse or len(self.axes) == 1:
                        found.append(feature)
                    elif not any(other.is_pulse and other.holds(middle) for other in found):
                        found += self.around(middle)
        return found


def _reads(formula: Formula, source: str) -> bool:
    return any(part.operation == "symbol" and part.label[0] == source for part in needed([formula]))


def _formulas_of_data(formulas: Sequence[Formula]) -> list[Formula]:
    """Those rows of the equation, and those of its coefficients, that vary with the points."""
    coefficients = [part for row in formulas for label, part in gradient(row).items() if isinstance(label[0], tuple)]
    return [part for part in [*formulas, *coefficients] if _reads(part, "x") or _reads(part, "point_data")]


def _of_equation(problem: Problem, state: np.ndarray) -> list[Feature]:
    pattern = problem.patterns[problem.equation]
    formulas = None if pattern.traced.formulas is None else _formulas_of_data(pattern.traced.formulas)
    if formulas == [] or pattern.couples:
        return []
    dtype = problem.dtype if formulas is None else "float64"

    def data_of_block(x: np.ndarray) -> np.ndarray:
        x = x.astype(dtype)
        jet = np.zeros((*pattern.used.shape, len(x)), dtype)
        jet[0] = state[:, None]
        residuals, by_jet, _ = pattern.full.linearized(x, jet, problem.point_data(x))
        return np.vstack([residuals, by_jet[pattern.used_by_row]])

    def data(x: np.ndarray) -> np.ndarray:
        return np.hstack([data_of_block(block) for block in np.array_split(x, len(x) // _BLOCK + 1)])

    scan = _Scan(problem.equation.name, Region(problem.domain), data, sources=len(pattern.errors))
    if formulas is None or problem.auxiliary.count or problem.domain.columns == 1:
        return scan.features()
    return scan.features(peaks(problem, formulas, state))


def _scanned_regions(condition: Condition) -> list[Region]:
    """A condition's regions on the boundary and at the start. A box's traced boundary is scanned side by side."""
    domain = condition.domain
    regions = []
    for region in condition.regions:
        if region.on_traced_boundary and domain.is_box:
            assert region.pool is not None
            sides = [Region(domain, axis, side) for axis in domain.space for side in (0, 1)]
            parts = [replace(side, pool=region.pool[side.holds(domain.to_unit(region.pool))]) for side in sides]
            regions += [part for part in parts if part.pool is not None and len(part.pool)]
        elif region.on_parabolic_boundary:
            regions.append(region)
    return regions


def _data_of(problem: Problem, condition: Condition, state: np.ndarray) -> DataFunction:
    """What a condition prescribes or, for an operator condition, its residuals at a constant state."""

    def residuals(x: np.ndarray) -> np.ndarray:
        x = x.astype(problem.dtype)
        operator = problem.operator_at(condition, x)
        jet = np.zeros((len(operator.layout), problem.outputs, len(x)), x.dtype)
        jet[0] = state[:, None]
        return operator.values(x, jet, condition.point_data(x))

    return residuals if isinstance(condition, OperatorTerm) else lambda x: condition.targets(x)[None]


def _of_condition(problem: Problem, condition: Condition, state: np.ndarray) -> list[Feature]:
    if isinstance(condition, Observations | SlabInitialTerm) or condition.points_per_row > 1:
        return []
    found = [
        Feature(condition.name, condition.domain, lower, upper, True) for lower, upper in hidden_patches(condition)
    ]
    for region in _scanned_regions(condition):
        found += _Scan(condition.name, region, _data_of(problem, condition, state), sources=1).features()
    for region in condition.regions:
        if region.share <= SMALL_SHARE and region.pool is not None and region.on_parabolic_boundary:
            found += _around_pool(condition, region.domain.to_unit(region.pool))
    return found


def _around_pool(term: Term, unit: np.ndarray) -> list[Feature]:
    """The box round the points of a small region, if they lie close together."""
    lower = (unit.min(axis=0) - 1e-4).clip(0, 1)
    upper = (unit.max(axis=0) + 1e-4).clip(0, 1)
    is_thin = upper - lower < _WIDEST
    if np.count_nonzero(is_thin) < 2:  # One thin axis is that of its side.
        return []
    return [Feature(term.name, term.domain, np.where(is_thin, lower, 0), np.where(is_thin, upper, 1), True)]


def _distinct(features: Sequence[Feature]) -> list[Feature]:
    """The features without those that lie where an earlier one of the same kind does."""
    kept: list[Feature] = []
    for feature in features:
        middle = (feature.lower + feature.upper) / 2
        kind = feature.name, feature.in_a_coefficient
        alike = [other for other in kept if (other.name, other.in_a_coefficient) == kind]
        if not any(np.all((other.lower <= middle) & (middle <= other.upper)) for other in alike):
            kept.append(feature)
    return kept


def _typical_state(scales: Scales) -> np.ndarray:
    """A value of each output, about which the terms are linearised."""
    return np.asarray(scales.offset + 0.3 * scales.amplitude)


def _lies_on_interfaces(feature: Feature, problem: Problem) -> bool:
    """Whether it is the jump at an interface, or a layer between two. Those have points and cells of their own."""
    if problem.materials is None:
        return False
    if not feature.is_pulse:
        return feature.in_a_coefficient
    across = np.where(feature.widths < 1, feature.widths, 0)
    unit = (feature.lower + feature.upper) / 2 + np.outer([-0.6, 0, 0.6], across)
    return bool(np.diff(problem.materials.sides(problem.domain.from_unit(unit))).all())


def features_of_equation(problem: Problem, scales: Scales) -> list[Feature]:
    """The narrow features of a problem's equation. They are found once for each problem."""
    if problem not in _IN_THE_EQUATION:
        with np.errstate(all="ignore"):
            _IN_THE_EQUATION[problem] = [
                own
                for own in _distinct(_of_equation(problem, _typical_state(scales)))
                if not _lies_on_interfaces(own, problem)
            ]
    return _IN_THE_EQUATION[problem]


def narrow_features(problem: Problem, scales: Scales) -> list[Feature]:
    """Those of its equation and its conditions. They too are found only once."""
    if problem not in _FOUND:
        state = _typical_state(scales)
        with np.errstate(all="ignore"):
            found = [feature for term in problem.conditions for feature in _of_condition(problem, term, state)]
        _FOUND[problem] = features_of_equation(problem, scales) + _distinct(found)
    return _FOUND[problem]
