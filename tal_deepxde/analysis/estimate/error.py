"""The estimate, in the measure that `tolerance` speaks of."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from ... import parallel
from ..probe import Probe
from .field import Field, NoEstimate
from .marching import FROM_SIDES, FROM_START, WHOLE, Level, March
from .quadrature import centres, time_levels

_CELLS = {1: 384, 2: 72}  # along each axis
_STEPS = {1: 160, 2: 40}  # while the fastest wave crosses the domain once
_MOST_CROSSINGS = {1: 64, 2: 8}
_MAP_CELLS = 256


@dataclass(frozen=True, eq=False)
class Estimate:
    """Errors are absolute, and divided by their output's range.

    Attributes:
        axes: The centres of the map's uniform cells along each space axis, then its times.
        map: The mean error in each cell, (*axes, outputs).
        shares: For each output at its worst time, the error that the "initial" misfit, the "boundary" misfit
            and the "equation"'s residual would each cause alone.
        completed: What is not prescribed, and was taken from the network.
    """

    axes: list[np.ndarray]
    map: np.ndarray
    shares: dict[str, np.ndarray]
    completed: tuple[str, ...]

    @property
    def over_time(self) -> np.ndarray:
        """The mean over space, (times, outputs)."""
        return self.map.mean(axis=tuple(range(len(self.axes) - 1)), dtype=float)

    @property
    def error(self) -> np.ndarray:
        return self.over_time.max(axis=0)

    def origin(self, output: int) -> tuple[list[float], float]:
        """Where the error is largest when it first reaches half its worst, and since when it has been above a fifth."""
        curve = self.over_time[:, output]
        half = int(np.argmax(curve >= curve.max() / 2))
        since = np.flatnonzero(curve[:half] < curve.max() / 5).max(initial=0)
        sheet = gaussian_filter(self.map[..., half, output], len(self.axes[0]) / 64)
        cell = np.unravel_index(sheet.argmax(), sheet.shape)
        return [float(axis[i]) for axis, i in zip(self.axes, cell, strict=False)], float(self.axes[-1][since])


def _uniform(level: Level, values: np.ndarray) -> np.ndarray:
    """Cell means (*cells, outputs) as means over the map's cells."""
    if len(level.edges) > 1:
        return values
    totals = np.vstack([0 * values[:1], np.cumsum(values * np.diff(level.edges[0])[:, None], axis=0)])
    faces = np.linspace(0, 1, _MAP_CELLS + 1)
    return np.diff([np.interp(faces, level.edges[0], total) for total in totals.T]).T * _MAP_CELLS


def _ranges(field: Field, extremes: np.ndarray, values: np.ndarray, corrected: np.ndarray) -> np.ndarray:
    """The exact solution's ranges, as far as the network, the conditions and the corrected solution tell."""
    ranges = np.empty(field.outputs)
    for j, given in enumerate(field.given):
        level = np.median(corrected[..., j])
        ours, left = (np.abs(a[..., j] - np.median(a[..., j])).mean() for a in (values, corrected))
        flat_data = not len(given) or np.ptp(given) <= 1e-6 * np.abs(given).max()
        if flat_data and left <= ours / 2 + 1e-6:
            # What varies is mostly error, so the output is constant. It takes its size or, if that is zero, its scale.
            ranges[j] = abs(level) if abs(level) > 1e-2 else field.probe.scales.amplitude[j] / field.size[j]
        else:
            ranges[j] = max(np.ptp(np.r_[extremes[:, j], given]), 1e-6)
    return ranges


def _mapped(level: Level) -> np.ndarray:
    """On the map's cells, (6, *cells, outputs): |error|, its three causes, the solution, and that less the error."""
    whole, start, sides = (level.error[..., k] for k in (WHOLE, FROM_START, FROM_SIDES))
    layers = [*np.abs([whole, start, sides, whole - start - sides]), level.values, level.values - whole]
    return np.array(np.split(_uniform(level, np.concatenate(layers, axis=-1)), len(layers), axis=-1), np.float32)


def estimate(probe: Probe) -> Estimate:
    """Raises `NoEstimate` where the method does not apply, and `FloatingPointError` if the solution is not finite."""
    box, space = probe.box, tuple(range(probe.box.dim))
    steps = int(_STEPS[box.dim] * np.clip(probe.scales.crossings, 1, _MOST_CROSSINGS[box.dim]) ** 0.6)
    with parallel.shared_cores(), np.errstate(all="ignore"):
        field, levels, extremes = Field(probe), [], []
        march = March(field, time_levels(field, steps), _CELLS[box.dim])
        try:
            for level in march:
                levels.append(_mapped(level))
                extremes += [level.values.min(axis=space), level.values.max(axis=space)]
        except np.linalg.LinAlgError as error:
            raise NoEstimate("the linearised equation is singular at the network's values") from error
    sizes, *causes, values, corrected = np.stack(levels, axis=-2)
    ranges = _ranges(field, np.array(extremes), values, corrected).astype(np.float32)
    worst = sizes.mean(axis=space).argmax(axis=0), np.arange(field.outputs)
    shares = (cause.mean(axis=space)[worst] / ranges for cause in causes)
    unit_axes = [centres(np.linspace(0, 1, len(sizes) + 1))] * box.dim + [march.times]
    completed = {
        "initial state": not march.start.covered.all(),
        "inflow": march.observed and not all(side.covered.any() for pair in march.sides for side in pair),
    }
    return Estimate(
        [low + size * axis for low, size, axis in zip(box.lower, box.size, unit_axes, strict=True)],
        sizes / ranges,
        dict(zip(("initial", "boundary", "equation"), shares, strict=True)),
        tuple(name for name, missing in completed.items() if missing),
    )
