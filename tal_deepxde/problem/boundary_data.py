"""Jumps in time of the values that a condition prescribes on the boundary, and their smoothing."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..geometry.region import Region
from ..sampling.point_generator import PointGenerator
from ..sampling.settings import Sampling
from .rounding import relative_rounding

Values: TypeAlias = Callable[[np.ndarray], np.ndarray]  # gives values (points,) at points (points, columns)

_TIMES = 4097  # at which the values are tabulated
_PLACES = {1: 1, 2: 16, 3: 32}  # of the region at which they are tabulated, by dimension
_JUMP = 0.05  # A change is a jump if it is this share of the values' range.
_MOST_JUMPS = 256  # that are located
_MOST_BISECTIONS = 80  # for one jump
_RAMP_END = 5  # After so many of its time scales, a ramp has died away.


def _just_after(time: float, dtype: np.dtype) -> float:
    """The next number of this float type. After zero it is a tiny one that is not subnormal."""
    if not time:
        return 1e-18
    return float(np.nextafter(dtype.type(time), dtype.type(np.inf)))


class BoundaryData:
    """One output's prescribed values on a region of the boundary, searched for jumps in time.

    Args:
        values: The prescribed values.
        region: Where they are prescribed.
        initial: The initial data with which they should agree at the start, if there are any.
        size: The range of the initial data.
        dtype: The float type of the points.

    Attributes:
        contradicts_initial_data: Whether the values disagree with the initial data.
        jump_times: For each jump in time, the last moment before it.
    """

    def __init__(self, values: Values, region: Region, initial: Values | None, size: float, dtype: str) -> None:
        domain = region.domain
        self.values = values
        self.initial = initial
        self.domain = domain
        self.dtype = np.dtype(dtype)

        count = _PLACES[domain.nontemporal_dim]
        generator = PointGenerator.uniform(domain, Sampling(boundary=int(count / region.share) + 1))
        points, _ = generator.on(region)
        self._places = points[:count].astype(dtype)
        first_time, last_time = self._span_of(region)
        times = np.linspace(first_time, last_time, _TIMES).astype(dtype)
        table = self._table(times)

        initial_mismatch = 0 * table[0]
        if initial is not None and first_time < domain.start + 0.02 * domain.duration:
            initial_mismatch = table[0] - initial(domain.at(self._places, domain.start))
        value_range = np.ptp(np.r_[table.ravel(), table[0] - initial_mismatch])
        least_jump = _JUMP * max(value_range, size) + relative_rounding(dtype) * np.abs(table).max()
        self.contradicts_initial_data = bool(np.abs(initial_mismatch).max() > least_jump)

        # A front that runs along the side reaches each place at another time, and is no event.
        places_that_jump = np.count_nonzero(np.abs(np.diff(table, axis=0)) > least_jump, axis=1)
        steep_steps = np.flatnonzero(places_that_jump >= min(count, 2))
        self.jump_times: list[float] = []
        for step in steep_steps[:_MOST_JUMPS]:
            time = self._jump_between(times[step], times[step + 1], least_jump)
            if time is not None and time < last_time - 1e-4 * domain.duration:
                self.jump_times.append(time)

    def _span_of(self, region: Region) -> tuple[float, float]:
        """The first and the last time at which the condition holds on its region."""
        domain = self.domain
        if region.pool is not None:
            times = domain.times(region.pool)
            if np.ptp(times) < 0.95 * domain.duration:  # It holds for a while only.
                return times.min(), times.max()
        return _just_after(domain.start, self.dtype), domain.end

    def _table(self, times: np.ndarray) -> np.ndarray:
        """The prescribed values in float64, (times, places)."""
        places = np.tile(self._places, (len(times), 1))
        points = self.domain.at(places, np.repeat(times, len(self._places)))
        return self.values(points).reshape(len(times), -1).astype(float)

    def _jump_between(self, before: float, after: float, least_jump: float) -> float | None:
        """Locate a jump by bisection, down to neighbouring numbers of the float type.

        Returns:
            The last time before the jump, or None if the change turns out to be smooth.
        """
        for _ in range(_MOST_BISECTIONS):
            times = np.array([before, (before + after) / 2, after], self.dtype)
            middle = times[1]
            if not before < middle < after:
                break
            changes = np.abs(np.diff(self._table(times), axis=0)).max(axis=1)
            if changes.max() < least_jump / 2:
                return None
            if changes[0] >= changes[1]:
                after = middle
            else:
                before = middle
        return float(before)

    def ramped(self, x: np.ndarray, ramp: float) -> np.ndarray:
        """The values at points x, with each jump replaced by a smooth ramp that starts when the jump occurs.

        For a jump of height h at time t₀, h·exp(−s²) is subtracted afterwards, where s = (t − t₀) / (ramp·duration).
        A disagreement with the initial data counts as a jump at the start.
        """
        domain = self.domain
        x = domain.at(x, np.maximum(domain.times(x), _just_after(domain.start, self.dtype)))
        values = self.values(x).astype(float)

        jumps = [(time, self.values) for time in self.jump_times]  # each with the function that holds up to it
        if self.contradicts_initial_data and self.initial is not None:
            jumps.insert(0, (domain.start, self.initial))
        for time, earlier_values in jumps:
            elapsed = (domain.times(x).astype(float) - time) / (ramp * domain.duration)
            on_ramp = (elapsed > 0) & (elapsed < _RAMP_END)
            if on_ramp.any():
                after = self.values(domain.at(x[on_ramp], _just_after(time, self.dtype)))
                before = earlier_values(domain.at(x[on_ramp], time))
                values[on_ramp] -= (after - before) * np.exp(-(elapsed[on_ramp] ** 2))
        return values
