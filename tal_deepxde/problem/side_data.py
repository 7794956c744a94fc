"""Jumps in the values that a condition prescribes on a side, and their smoothing."""

from collections.abc import Callable

import numpy as np

from ..geometry.region import Region
from ..sampling.draw import PointGenerator
from ..sampling.settings import Sampling
from .rounding import flatness

Values = Callable[[np.ndarray], np.ndarray]  # of points
_INSTANTS, _PLACES = 4097, {1: 1, 2: 16, 3: 32}
_JUMP = 0.05  # of the values' range
_MOST_JUMPS = 256


def _just_after(time: float, dtype: np.dtype) -> float:
    return float(np.nextafter(dtype.type(time), dtype.type(np.inf))) if time else 1e-18


class SideData:
    """One output's prescribed values on a region of the boundary. `initial` gives that output at the start."""

    def __init__(self, values: Values, region: Region, initial: Values | None, size: float, dtype: str) -> None:
        """`size` is the range of the initial data."""
        self.values, self.initial, self.dtype, domain = values, initial, np.dtype(dtype), region.domain
        self.domain, count = domain, _PLACES[domain.nontemporal_dim]
        draw = PointGenerator.uniform(domain, Sampling(boundary=int(count / region.share) + 1))
        self._places = draw.on(region)[0][:count].astype(dtype)
        first, last = _just_after(domain.start, self.dtype), domain.end
        if region.pool is not None and np.ptp(held := domain.times(region.pool)) < 0.95 * domain.duration:
            first, last = held.min(), held.max()  # It holds for a while only.
        times = np.linspace(first, last, _INSTANTS).astype(dtype)
        table = self._table(times)
        misfit = 0 * table[0]
        if initial is not None and first < domain.start + 0.02 * domain.duration:
            misfit = table[0] - initial(domain.at(self._places, domain.start))
        least = (
            _JUMP * max(np.ptp(np.r_[table.ravel(), table[0] - misfit]), size) + flatness(dtype) * np.abs(table).max()
        )
        self.corner = bool(np.abs(misfit).max() > least)  # whether the values disagree with the initial data
        # A front that runs along the side reaches each place at another time, and is no event.
        steep = np.flatnonzero(np.count_nonzero(np.abs(np.diff(table, axis=0)) > least, axis=1) >= min(count, 2))
        found = (self._jump_between(times[k], times[k + 1], least) for k in steep[:_MOST_JUMPS])
        # For each jump in time, the last moment before it.
        self.events = [time for time in found if time is not None and time < last - 1e-4 * domain.duration]

    def _table(self, times: np.ndarray) -> np.ndarray:
        points = self.domain.at(np.tile(self._places, (len(times), 1)), np.repeat(times, len(self._places)))
        return self.values(points).reshape(len(times), -1).astype(float)

    def _jump_between(self, before: float, after: float, least: float) -> float | None:
        """By bisection, down to neighbouring numbers. None if the change turns out to be smooth."""
        for _ in range(80):
            times = np.array([before, (before + after) / 2, after], self.dtype)
            if not before < times[1] < after:
                break
            steps = np.abs(np.diff(self._table(times), axis=0)).max(axis=1)
            if steps.max() < least / 2:
                return None
            before, after = times[:2] if steps[0] >= steps[1] else times[1:]
        return float(before)

    def ramped(self, x: np.ndarray, ramp: float) -> np.ndarray:
        """The values at x, where each jump starts smoothly and takes about `ramp` of the time span."""
        domain = self.domain
        x = domain.at(x, np.maximum(domain.times(x), _just_after(domain.start, self.dtype)))
        values, jumps = self.values(x).astype(float), [(time, self.values) for time in self.events]
        if self.corner and self.initial is not None:
            jumps.insert(0, (domain.start, self.initial))
        for time, earlier in jumps:
            since = (domain.times(x).astype(float) - time) / (ramp * domain.duration)
            if (near := (since > 0) & (since < 5)).any():
                after, before = domain.at(x[near], _just_after(time, self.dtype)), domain.at(x[near], time)
                values[near] -= (self.values(after) - earlier(before)) * np.exp(-(since[near] ** 2))
        return values
