"""Where a condition holds. Its filter loops over points in Python, so it is asked only once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .box import Box
from .sampling import Draw, Sampling, unit_points

_PROBES, _POOL = 512, 8192


@dataclass(frozen=True, eq=False)
class Region:
    """A side of the box (`axis` and `side`) or its inside, whole or as a `pool` of points."""

    box: Box
    axis: int | None = None
    side: int = 0
    pool: np.ndarray | None = None
    share: float = 1.0

    @property
    def initial(self) -> bool:
        return self.axis == self.box.dim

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
        return self.box.from_unit(unit), weight


def find_regions(condition: Any, data: Any, box: Box, dtype: str) -> list[Region]:
    """The parts of the box that a condition's filter selects, of those where DeepXDE puts points."""
    rng = np.random.default_rng(0)
    sides = [Region(box, axis, side) for axis in range(box.dim) for side in (0, 1)]

    def selected(region: Region, count: int) -> np.ndarray:
        # Clear of the edges, where DeepXDE's tolerance puts a point on two sides at once.
        unit = region.unit(rng, count)
        free = np.arange(box.dim + 1) != region.axis
        unit[:, free] = 1e-3 + unit[:, free] * (1 - 2e-3)
        return condition.filter(box.from_unit(unit).astype(dtype))

    regions = []
    for region in [*sides, Region(box, box.dim), Region(box)]:
        share = len(selected(region, _PROBES)) / _PROBES
        if share == 1:
            regions.append(region)
        elif share > 0.01 and len(pool := selected(region, _POOL)):
            regions.append(Region(box, region.axis, region.side, pool, share))
    # What is left are single points: anchors, or a part too small for the probes.
    own = data.anchors if regions else data.train_x_all
    if own is not None and len(pool := condition.filter(own)):
        unit = box.to_unit(pool)
        for region in regions:
            if region.axis is not None:
                pool, unit = (a[~np.isclose(unit[:, region.axis], region.side, atol=1e-6)] for a in (pool, unit))
        if len(pool):
            regions.append(Region(box, pool=pool))
    return regions
