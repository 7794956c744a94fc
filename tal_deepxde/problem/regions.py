"""Where a condition holds. Its filter loops over points in Python, so it is asked only once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backend import dde
from ..errors import SetupError
from .box import Box
from .sampling import Draw, Sampling, unit_points

_PROBES, _POOL = 512, 8192  # points
_MARGIN, _LEAST_SHARE = 1e-3, 0.01  # of a side


@dataclass(frozen=True, eq=False)
class Region:
    """A part of the box.

    Attributes:
        axis, side: It lies where this coordinate is at its lower (0) or upper (1) end. With no axis, it is inside.
        pool: Its points, unless it is that whole side.
        share: How much of the side it covers.
    """

    box: Box
    axis: int | None = None
    side: int = 0
    pool: np.ndarray | None = None
    share: float = 1.0

    @property
    def initial(self) -> bool:
        return self.axis == self.box.dim

    @property
    def on_a_side(self) -> bool:
        return self.axis is not None and not self.initial

    def size(self, sampling: Sampling) -> int:
        return int(np.ceil(self.share * (sampling.initial if self.initial else sampling.boundary)))

    def unit(self, rng: np.random.Generator, count: int, sequence: str = "sobol") -> np.ndarray:
        if self.axis is None:
            return unit_points(rng, count, self.box.dim + 1, sequence)
        return np.insert(unit_points(rng, count, self.box.dim, sequence), self.axis, self.side, axis=1)

    def draw(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """Points, and their weights with a mean of one."""
        count = self.size(draw.sampling)
        if self.pool is not None:
            return self.pool[draw.rng.integers(len(self.pool), size=count)], np.ones(count)
        unit, weight = self.unit(draw.rng, count, draw.sampling.sequence), np.ones(count)
        if self.initial and draw.sampling.adapt_initial:
            unit, cell = draw.mesh(unit)
            weight = cell / cell.mean()
        elif self.on_a_side and (power := draw.sampling.early_sides) != 1:
            unit[:, -1], weight = unit[:, -1] ** power, unit[:, -1] ** (power - 1)
            weight /= weight.mean()
        return self.box.from_unit(unit), weight


def _selected(condition: Any, region: Region, rng: np.random.Generator, count: int, dtype: str) -> np.ndarray:
    """Those of `count` points of a region that the condition's filter accepts."""
    unit = region.unit(rng, count)
    # Clear of the edges, where DeepXDE's tolerance puts a point on two sides at once.
    free = np.arange(region.box.dim + 1) != region.axis
    unit[:, free] = _MARGIN + unit[:, free] * (1 - 2 * _MARGIN)
    return condition.filter(region.box.from_unit(unit).astype(dtype))


def _elsewhere(points: np.ndarray, regions: list[Region]) -> np.ndarray:
    """The points that lie on none of these regions' sides, even by DeepXDE's `isclose`.

    Its tolerance is a large part of a domain that is tiny, or far from the origin.
    """
    for region in regions:
        if region.axis is not None:
            box = region.box
            place = (box.upper if region.side else box.lower)[region.axis]
            reach = 1e-6 * box.size[region.axis] + 1.02 * _isclose_reach(place)
            points = points[np.abs(points[:, region.axis].astype(float) - place) > reach]
    return points


def _isclose_reach(place: float) -> float:
    return 1e-5 * abs(place) + (1e-6 if dde.config.default_float() == "float32" else 1e-8)


def check_distinct_sides(box: Box) -> None:
    for name, lower, upper in zip([*"xy"[: box.dim], "t"], box.lower, box.upper, strict=True):
        if upper - lower < 3 * _isclose_reach(max(abs(lower), abs(upper))):
            raise SetupError(
                f"{name} runs from {lower!r} to {upper!r}, and DeepXDE's isclose takes much of that for its ends. "
                f"Measure {name} from {lower!r}, in a unit that makes its range about one."
            )


def find_regions(condition: Any, data: Any, box: Box, dtype: str) -> list[Region]:
    """The parts of the box that a condition's filter selects, of those where DeepXDE puts points."""
    rng, whole = np.random.default_rng(0), Box.of(data.geom)
    sides = [Region(box, axis, side) for axis in range(box.dim) for side in (0, 1)]
    start, inside = [Region(box, axis=box.dim)] * (box.lower == whole.lower), Region(box)
    regions = []
    for candidate in [*sides, *start, inside]:
        share = len(_selected(condition, candidate, rng, _PROBES, dtype)) / _PROBES
        if share == 1:
            regions.append(candidate)
        elif share > _LEAST_SHARE and len(pool := _selected(condition, candidate, rng, _POOL, dtype)):
            regions.append(replace(candidate, pool=pool, share=share))
    for region in sorted(regions, key=lambda region: region.share):
        larger = [other for other in regions if other.share > region.share and other.axis != region.axis]
        if region.pool is not None and len(_elsewhere(region.pool, larger)) < len(region.pool) / 10:
            regions.remove(region)  # It is only the rim of another side.
    # What is left are single points: anchors, or a part too small for the probes.
    users_points = data.anchors if regions else data.train_x_all
    if users_points is not None:
        single = _elsewhere(condition.filter(users_points[box.holds_times(users_points)]), regions)
        regions += [Region(box, pool=single)] * bool(len(single))
    return regions
