"""How many points a step has, and how they are drawn in the unit box."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from ..backend import ops
from ..errors import MAX_POINTS, require_choice, require_count, require_positive

_LATTICE_WORK = 2**20  # points that the search for a lattice looks at
_NEAR_A_SIDE, _ACROSS = 0.02, 33  # of the domain; and the points at which the mesh is asked


@lru_cache(maxsize=32)
def _sobol(count: int, dim: int) -> np.ndarray:
    return qmc.Sobol(dim, scramble=False).random_base2((count - 1).bit_length())[:count]


@lru_cache(maxsize=32)
def _lattice(count: int, dim: int) -> np.ndarray:
    """Korobov's lattice k·(1, g, g², ...)/count mod 1, for the best of some g.

    The figure of merit is the worst error in integrating a smooth periodic function (Sloan and Joe, Lattice Methods
    for Multiple Integration, 1994). SciPy has no lattices.
    """

    def points(g: int) -> np.ndarray:
        return np.outer(np.arange(count), [pow(g, j, count) for j in range(dim)]) % count / count

    def merit(x: np.ndarray) -> float:
        return round(float(np.prod(1 + 2 * np.pi**2 * (x * x - x + 1 / 6), axis=1).mean()), 12)

    coprime = [g for g in range(1, count // 2 + 2) if math.gcd(g, count) == 1]
    tried = max(8, _LATTICE_WORK // count)
    return min(map(points, coprime[:: -(-len(coprime) // tried)]), key=merit)


def unit_points(rng: np.random.Generator, count: int, dim: int, sequence: str = "sobol") -> np.ndarray:
    """Independent points, or a Sobol set or a lattice under a fresh shift."""
    if sequence == "pseudo":
        return rng.random((count, dim))
    points = (_lattice if sequence == "lattice" else _sobol)(count, dim) + rng.random(dim)
    return points - np.floor(points)


def hats(unit: np.ndarray, count: int) -> np.ndarray:
    """Hat functions that sum to one on [0, 1], as (windows, points). Works on tensors too."""
    centres = ops.constant(unit, np.arange(count)[:, None])
    distance = abs(unit[None] * (count - 1) - centres)
    return (1 - distance + abs(1 - distance)) / 2


@dataclass(frozen=True)
class Sampling:
    """The points of one step, and how they are weighted.

    Attributes:
        interior, initial, boundary: Points in the domain, for each initial condition, and on
            each side for each boundary condition.
        sequence: "lattice" or "sobol" (freshly shifted), or "pseudo".
        measure: Whose cell size h weights a residual: the "mesh"'s or the "coordinate" network's.
        power: Squared residuals are weighted by h to this power. 1 gives the plain integral.
        largest_cell: The quantile of h above which a weight grows only as in the plain integral.
        conservation: Weight of the residual's squared integrals over control volumes.
        windows: The number of those volumes along time.
        volumes: Their number along each space axis. With 0 it is 8 on an interval, and 3 on a rectangle.
        early: Times are uniform ones to this power, so above 1 early times get more points.
        adapt_initial: Draw initial points through the mesh too.
        early_sides: As `early`, for the points on the sides.
        least_slope_weight: While a layer is near a side, a condition on the slope there is weighted by h², but by
            no less than this.
    """

    interior: int = 2048
    initial: int = 128
    boundary: int = 32
    sequence: str = "sobol"
    measure: str = "mesh"
    power: float = 2.5
    conservation: float = 100.0
    windows: int = 12
    early: float = 1.0
    adapt_initial: bool = True
    early_sides: float = 1.0
    largest_cell: float = 1.0
    volumes: int = 0
    least_slope_weight: float = 1.0

    def __post_init__(self) -> None:
        require_count("interior", self.interior, 1, MAX_POINTS)
        require_count("initial", self.initial, 1, MAX_POINTS)
        require_count("boundary", self.boundary, 0, MAX_POINTS)
        require_count("windows", self.windows, 2, 1000)
        if self.volumes:
            require_count("volumes", self.volumes, 2, 100)
        require_choice("sequence", self.sequence, ("lattice", "sobol", "pseudo"))
        require_choice("measure", self.measure, ("mesh", "coordinate"))
        require_positive("early", self.early)
        require_positive("largest_cell", self.largest_cell)
        require_positive("early_sides", self.early_sides)
        require_positive("least_slope_weight", self.least_slope_weight)
        require_positive("power", self.power, or_zero=True)
        require_positive("conservation", self.conservation, or_zero=True)


def _unmoved(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return unit, np.ones(len(unit))


@dataclass(frozen=True)
class Draw:
    """What the points of one batch are drawn from.

    Attributes:
        dim: The number of space dimensions.
        mesh: Takes uniform points (ξ, t) to points (x, t) of the unit box, and the size of the cell at each.
        blur: The width over which initial data are smoothed, in the unit box.
        cloud: Rows (x, t, cell size) that stand in for the mesh in the interior.
        ramp: The time over which jumps in the values on the sides are smoothed, in the unit box.
        softness: The width over which the equation's switches turn, as a share of the outputs' ranges.
    """

    rng: np.random.Generator
    sampling: Sampling
    dim: int
    mesh: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] = _unmoved
    blur: float = 0.0
    cloud: np.ndarray | None = None
    ramp: float = 0.0
    softness: float = 0.0

    def uniform(self, count: int) -> np.ndarray:
        """Points (ξ, t) to be sent through the mesh."""
        unit = unit_points(self.rng, count, self.dim + 1, self.sampling.sequence)
        unit[:, -1] **= self.sampling.early
        return unit

    def slope_weights(self, unit: np.ndarray, axis: int) -> np.ndarray:
        """For a condition on the slope, at points of the unit box on a side of this axis.

        A shock that meets a wall has slopes a thousand times the usual ones. By their plain squares, the one point
        that falls into it would decide the step.
        """
        lines = np.repeat(unit[:, None], _ACROSS, axis=1)
        lines[..., axis] = np.linspace(0, 1, _ACROSS)
        places, cells = self.mesh(lines.reshape(-1, self.dim + 1))
        near = np.abs(places[:, axis].reshape(len(unit), -1) - unit[:, [axis]]) < _NEAR_A_SIDE
        smallest = np.where(near, cells.reshape(near.shape), 1).min(axis=1)
        return np.clip(smallest**2, self.sampling.least_slope_weight, 1)

    def interior(self) -> tuple[np.ndarray, np.ndarray]:
        """Residual points in the unit box, and the size of the cell at each."""
        if self.cloud is None:
            return self.mesh(self.uniform(self.sampling.interior))
        rows = self.cloud[self.rng.integers(len(self.cloud), size=self.sampling.interior)].astype(float)
        return rows[:, :-1], rows[:, -1]
