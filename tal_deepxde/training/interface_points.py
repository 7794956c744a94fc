"""The points of a problem with several materials: on its interfaces, beside them, and round their junctions.

Each residual is weighted as if it were divided by the local conductivity, so that all are measured by the error that
they cause. At a distance r from a junction, a derivative of order m is as large as r⁻ᵐ, and so is multiplied by rᵐ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..geometry.level_sets import projected
from ..problem.interface_search import points_on
from ..problem.materials import NEAREST_TO_A_JUNCTION, Materials
from ..problem.point_data import TARGET, WEIGHT
from ..sampling.placement import CollocationPoints, Placement
from ..sampling.point_generator import PointGenerator
from ..sampling.sampler import stratified
from ..sampling.settings import Sampling

_POOL = 4096  # points on each surface
_ON_A_SURFACE = {1: 1, 2: 128, 3: 384, 4: 512}  # points in a batch, by the number of columns
_REACH = 0.03  # of the longest side. Within it, a junction or a layer sets the local length. Set on a cooled chip.
_NEAR_JUNCTIONS = 0.5  # as many points again lie on each surface near each junction
_BESIDE = 2  # points of the equation, for each on an interface
_CIRCLE = 1.5  # the radius of those round junctions, in units of the nearest points' distance
_ON_A_CIRCLE = 64  # pairs of points
_THINNEST = 1e-3  # of the local length: the least distance of those from their interface


@dataclass(frozen=True, eq=False)
class InterfacePoints:
    """Pools of points on the interfaces, from which each batch takes some."""

    materials: Materials

    @property
    def _length(self) -> float:
        return float(self.materials.problem.domain.lengths.max())

    @cached_property
    def _small_features(self) -> list[tuple[np.ndarray, float]]:
        """The centre in space and the radius of each junction, and of each inclusion that is smaller than the reach."""
        domain = self.materials.problem.domain
        features = [(own.place[domain.space], NEAREST_TO_A_JUNCTION * self._length) for own in self.materials.junctions]
        for surface in self.materials.surfaces if domain.dim > 1 else ():
            places = points_on(surface, domain, _POOL // 16)[:, domain.space]
            radius = float(np.ptp(places, axis=0).max() / 2)
            if radius < _REACH * self._length:
                features.append((places.mean(axis=0), radius))
        return features

    def local_lengths(self, x: np.ndarray) -> np.ndarray:
        """The distance of each point from the nearest of those, as a share of the reach, and at most one."""
        places = x[:, self.materials.problem.domain.space]
        lengths = np.full(len(x), _REACH * self._length)
        for centre, radius in self._small_features:
            lengths = np.minimum(lengths, np.maximum(np.linalg.norm(places - centre, axis=1), radius))
        return np.asarray(lengths / (_REACH * self._length))

    @cached_property
    def _pools(self) -> list[tuple[np.ndarray, np.ndarray, int]]:
        """Points, their normals, and how many of them a batch takes: for each surface, and for each junction on it."""
        domain = self.materials.problem.domain
        count = _ON_A_SURFACE[domain.columns]
        pools = []
        for surface in self.materials.surfaces:
            x = points_on(surface, domain, _POOL)
            x = x[KDTree(x[:, domain.space], leafsize=1).indices]  # so that a stratified choice is spread evenly
            pools.append((x, surface.normals(x), count))
            for junction in self.materials.junctions:
                centre = junction.place[None]
                if not np.abs(projected([surface], centre, self.materials.offset) - centre).max() < 1e-6 * self._length:
                    continue
                normal = surface.normals(centre)[0]
                distances = np.geomspace(NEAREST_TO_A_JUNCTION, _REACH, _POOL // 8) * self._length
                along = np.outer(np.r_[-distances[::-1], distances], np.r_[-normal[1], normal[0], normal[2:]])
                near = projected([surface], centre + along, self.materials.offset / 16)
                near = near[domain.inside(near)]
                pools.append((near, surface.normals(near), round(_NEAR_JUNCTIONS * count)))
        return pools

    @property
    def count(self) -> int:
        return sum(count for _, _, count in self._pools)

    def on_interfaces(self, generator: PointGenerator, times: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """`count` points times so many, and their normals."""
        rng = generator.rng
        chosen = [(x, normals, stratified(rng, np.ones(len(x)), times * count)) for x, normals, count in self._pools]
        x = np.vstack([x[rows] for x, _, rows in chosen])
        domain = generator.sampler.domain
        x = domain.at(x, domain.start + domain.duration * rng.random(len(x)) ** generator.sampling.early)
        return x, np.vstack([normals[rows] for _, normals, rows in chosen])

    @cached_property
    def _typical_diffusion(self) -> np.ndarray:
        problem = self.materials.problem
        diffusion = self.materials.diffusion(problem.samples[problem.equation].x)
        return np.asarray(np.sqrt(np.mean(diffusion**2, axis=1, keepdims=True)) + 1e-300)

    def _relative(self, coefficients: np.ndarray) -> np.ndarray:
        """Coefficients (rows, points) against each row's typical one, as the largest over the rows."""
        return np.asarray(np.clip((coefficients / self._typical_diffusion).max(axis=0), 1e-6, None))

    def equation_factors(self, x: np.ndarray) -> np.ndarray:
        """The factor on the equation's residual at each point.

        In a layer of width w, a residual r bends the solution by r·w²/k, and is a source r·w for its neighbours.
        """
        lengths = self.local_lengths(x)
        thinness = np.minimum(self.materials.layer_widths(x) / (lengths * _REACH * self._length), 1)
        conductivity = self._relative(self.materials.diffusion(x))
        in_a_layer = np.maximum(thinness**2 / conductivity, thinness / np.maximum(conductivity, 1))
        return np.asarray(lengths**2 * in_a_layer)

    @cached_property
    def mean_factor(self) -> float:
        """The root mean square of those. The weights in a batch sum to one, so the equation's scale must hold this."""
        problem = self.materials.problem
        x = problem.domain.from_unit(problem.domain.even_points(_POOL))
        return float(np.sqrt(np.mean(self.equation_factors(x) ** 2)))

    def round_junctions(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Opposite points of a small circle round each junction at each time, as pairs for the flux's jump.

        Returns:
            The points, their point data, and the matrix (circles, pairs) that sums the jumps to each circle's outflow.
        """
        materials = self.materials
        domain = materials.problem.domain
        radius = _CIRCLE * NEAREST_TO_A_JUNCTION * self._length
        angles = np.pi * (np.arange(_ON_A_CIRCLE) + 0.5) / _ON_A_CIRCLE
        centres = np.array([domain.at(junction.place, time) for junction in materials.junctions for time in times])
        normals = np.zeros((len(centres) * len(angles), domain.columns))
        normals[:, :2] = np.tile(np.column_stack([np.cos(angles), np.sin(angles)]), (len(centres), 1))
        x, point_data = materials.pairs(np.repeat(centres, len(angles), axis=0), normals, radius)
        best = self._relative(materials.diffusion(x)).reshape(2, len(centres), -1).max(axis=(0, 2))
        sums = np.kron(np.diag(1 / best), np.full(len(angles), np.pi * radius / len(angles)))
        dtype = materials.problem.dtype
        return x.astype(dtype), point_data.astype(dtype), sums.astype(dtype)

    def pairs(self, generator: PointGenerator) -> tuple[np.ndarray, np.ndarray]:
        """The points and the point data of the flux's jump. It is measured by the better of its two conductors.

        By the poorer one it would lock the slope in the better, and training would stall at a high contrast.
        """
        x, point_data = self.materials.pairs(*self.on_interfaces(generator))
        better = self.materials.stiffnesses(x, point_data).of_the_flux.max(axis=0)
        point_data[:, TARGET] = self.local_lengths(x) / np.tile(self._relative(better), 2)
        point_data[:, WEIGHT] = 2 / len(x)
        dtype = self.materials.problem.dtype
        return x.astype(dtype), point_data.astype(dtype)


@dataclass(frozen=True, eq=False)
class InMaterials:
    """A `Placement` for the equation: another one with its weights changed, and further points beside interfaces.

    Those resolve thin layers and junctions, and add nothing to integrals.
    """

    elsewhere: Placement
    interfaces: InterfacePoints

    def count(self, sampling: Sampling) -> int:
        return self.elsewhere.count(sampling) + _BESIDE * self.interfaces.count

    def draw(self, generator: PointGenerator) -> CollocationPoints:
        points = self.elsewhere.draw(generator)
        assert points.volumes is not None
        domain = generator.sampler.domain
        x, normals = self.interfaces.on_interfaces(generator, _BESIDE)
        lengths = self.interfaces.local_lengths(x)
        uniform = generator.rng.random(len(x))
        # Near a junction they fill the angles round it. Elsewhere a layer may have any width.
        shares = np.where(lengths < 1, uniform + _THINNEST, _THINNEST**uniform) * generator.rng.choice([-1, 1], len(x))
        beside = x + (shares * lengths * _REACH * domain.lengths.max())[:, None] * normals
        is_inside = domain.inside(beside)
        x = np.vstack([points.x, np.where(is_inside[:, None], beside, points.x[0])]).astype(points.x.dtype)
        weights = np.r_[points.weights, np.where(is_inside, 1, 1e-12) * points.weights.mean()]
        factors = self.interfaces.equation_factors(x)
        volumes = np.r_[points.volumes, np.zeros(len(beside))]
        return CollocationPoints(x, weights * factors**2 + 1e-20 * weights.mean(), volumes)
