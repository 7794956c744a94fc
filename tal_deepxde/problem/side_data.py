"""Jumps in the values that a condition prescribes on a side, and their smoothing."""

from collections.abc import Callable

import numpy as np

from .regions import Region
from .sampling import Draw, Sampling

Values = Callable[[np.ndarray], np.ndarray]  # of points
_INSTANTS, _PLACES = 4097, {1: 1, 2: 16}
_JUMP = 0.05  # of the values' range
_MOST_JUMPS = 256


def _at(x: np.ndarray, time: float) -> np.ndarray:
    x = x.copy()
    x[:, -1] = time
    return x


def _just_after(time: float, dtype: np.dtype) -> float:
    return float(np.nextafter(dtype.type(time), dtype.type(np.inf))) if time else 1e-18


class SideData:
    """One output's prescribed values on a region of a side. `initial` gives that output at the start.

    Attributes:
        events: For each jump in time, the last moment before it.
        corner: Whether the values disagree with the initial data.
    """

    def __init__(self, values: Values, region: Region, initial: Values | None, size: float, dtype: str) -> None:
        """`size` is the range of the initial data."""
        self.values, self.initial, self.dtype, box = values, initial, np.dtype(dtype), region.box
        draw = Draw(np.random.default_rng(0), Sampling(boundary=int(_PLACES[box.dim] / region.share) + 1), box.dim)
        self._places = places = region.draw(draw)[0][: _PLACES[box.dim]].astype(dtype)
        self.start, self.duration = box.lower[-1], float(box.size[-1])
        first, last = _just_after(self.start, self.dtype), box.upper[-1]
        if region.pool is not None and np.ptp(region.pool[:, -1]) < 0.95 * self.duration:
            first, last = region.pool[:, -1].min(), region.pool[:, -1].max()  # It holds for a while only.
        times = np.linspace(first, last, _INSTANTS).astype(dtype)
        table = self._table(times)
        misfit = 0 * table[0]
        if initial is not None and first < self.start + 0.02 * self.duration:
            misfit = table[0] - initial(_at(places, self.start))
        least = _JUMP * max(np.ptp(np.r_[table.ravel(), table[0] - misfit]), size) + 1e-6 * np.abs(table).max()
        self.corner = bool(np.abs(misfit).max() > least)
        steep = np.flatnonzero(np.abs(np.diff(table, axis=0)).max(axis=1) > least)
        found = (self._jump_between(times[k], times[k + 1], least) for k in steep[:_MOST_JUMPS])
        self.events = [time for time in found if time is not None and time < last - 1e-4 * self.duration]

    def _table(self, times: np.ndarray) -> np.ndarray:
        points = np.tile(self._places, (len(times), 1))
        points[:, -1] = np.repeat(times, len(self._places))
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
        x = x.copy()
        x[:, -1] = np.maximum(x[:, -1], _just_after(self.start, self.dtype))
        values = self.values(x).astype(float)
        jumps = [(self.start, self.initial)] * self.corner + [(time, self.values) for time in self.events]
        for time, earlier in jumps:
            since = (x[:, -1].astype(float) - time) / (ramp * self.duration)
            if earlier is not None and (near := (since > 0) & (since < 5)).any():
                size = self.values(_at(x[near], _just_after(time, self.dtype))) - earlier(_at(x[near], time))
                values[near] -= size * np.exp(-(since[near] ** 2))
        return values
