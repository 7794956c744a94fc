"""The points for random features. Each subdomain gets as many as any other, all over the reach of its bump.

With points in its own box alone, a small subdomain's sines would be free where it overlaps a large one.
"""

from dataclasses import dataclass, field

import numpy as np

from ..geometry.points import unit_points
from ..geometry.region import Region
from ..nn.bumps import Bumps
from ..sampling.point_generator import PointGenerator, count_on

_CANDIDATES = 6  # for each point on a shape, as a subdomain may lie mostly outside it


def crowded_at_the_ends(even: np.ndarray) -> np.ndarray:
    """Numbers in [0, 1] with Chebyshev's density, from even ones. A fit of high degree needs that at the ends."""
    return np.asarray((1 - np.cos(np.pi * even)) / 2)


@dataclass(frozen=True)
class FeaturePoints(PointGenerator):
    """A generator for the subdomains of some bumps. Points are weighted by the volume in space that they stand for."""

    bumps: Bumps = field(kw_only=True)

    def _candidates(self, boxes: np.ndarray, count: int) -> np.ndarray:
        """A shifted Sobol set in the reach of each of these boxes, as (boxes, count, columns)."""
        domain = self.sampler.domain
        even = (unit_points(self.rng, count, domain.columns) + self.rng.random((len(boxes), 1, domain.columns))) % 1
        if domain.time is not None and np.all(self.bumps.radii[domain.time] == 0.5):
            even[..., domain.time] = crowded_at_the_ends(even[..., domain.time])
        return np.asarray((self.bumps.middles.T[boxes, None] + self.bumps.radii.T[boxes, None] * (2 * even - 1)) % 1)

    def _in_reaches(self, count: int, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """Points of the unit box in the interior or on a whole side, and their shares of its volume."""
        domain = self.sampler.domain
        bumps = self.bumps
        boxes = np.arange(bumps.middles.shape[1])
        free_axes = np.arange(domain.columns) != region.axis
        if region.axis is not None:
            boxes = np.flatnonzero(np.abs(region.side - bumps.middles[region.axis]) <= bumps.radii[region.axis] + 1e-12)
        candidates = self._candidates(boxes, (1 if domain.is_box else _CANDIDATES) * (count // len(boxes) + 1))
        is_inside: np.ndarray = np.zeros(candidates.shape[:2], bool)
        while is_inside.sum() < count:
            if is_inside.any():
                candidates = self._candidates(boxes, 2 * candidates.shape[1])
            candidates[..., ~free_axes] = region.side
            is_inside = domain.inside(domain.from_unit(np.concatenate(candidates))).reshape(len(boxes), -1)

        # Each box takes its first point inside, then each its second, and so on.
        rows, columns = np.nonzero(is_inside)
        taken = np.argsort(np.cumsum(is_inside, axis=1)[rows, columns], kind="stable")[:count]
        unit = candidates[rows[taken], columns[taken]]
        volumes = bumps.radii[free_axes].prod(axis=0)[boxes] * np.maximum(is_inside.mean(axis=1), 1e-9)
        densities = np.zeros(bumps.middles.shape[1])
        densities[boxes] = np.bincount(rows[taken], minlength=len(boxes)) / volumes
        reaching, points = bumps.reached(unit.T)
        shares = 1 / np.maximum(np.bincount(points, densities[reaching], count), densities[boxes[rows[taken]]])
        return unit, shares / shares.sum()

    def interior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        unit, shares = self._in_reaches(self.sampling.interior, Region(self.sampler.domain))
        return unit, len(unit) * shares, shares

    def on(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        if region.pool is not None:
            return super().on(region)
        unit, shares = self._in_reaches(count_on(region, self.sampling), region)
        return region.domain.from_unit(unit), len(unit) * shares
