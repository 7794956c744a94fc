"""The steady benchmarks, and those round an obstacle or in three dimensions: their definitions, on test grids.

A test grid fills the bounding box of the geometry. The reference is NaN at the nodes outside the geometry itself.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from ...geometry.domain import Domain
from ...geometry.points import grid
from ...plotting.shapes import within
from ...solutions import steady_flows
from ...solutions.volumes import ConservationLaw, finite_volumes
from ..benchmark import Problem as Benchmark
from .laws import SOLID_GAS
from .on_boxes import on_test_grid
from .shapes import EXPLOSION_RADIUS, SHAPES
from .smooth import SMOOTH
from .steady import STEADY
from .viscous import TIMES, Solution, ViscousProblem

_TEST_CELLS = {1: 8192, 2: 512, 3: 48}  # along each axis of the test grid, by dimension of space

# Solves a problem by a classical scheme on a coarse grid, for comparison.
_Classical = Callable[[ViscousProblem], Solution]


def _unit_centres(cells: int) -> np.ndarray:
    return (np.arange(cells) + 0.5) / cells


def _space_axes(source: ViscousProblem, cells: int | None) -> list[np.ndarray]:
    centres = _unit_centres(cells or _TEST_CELLS[len(source.spans)])
    return [low + (high - low) * centres for low, high in source.spans]


@cache
def _domain_of(source: ViscousProblem) -> Domain:
    return Domain.of(source.data(source.viscosity).geom)


def steady_benchmark(
    source: ViscousProblem, classical: _Classical | None = None, cells: int | None = None
) -> Benchmark:
    """A steady problem on the centres of equal cells."""

    def exact(points: np.ndarray) -> np.ndarray:
        return within(_domain_of(source), points, source.exact)

    benchmark = Benchmark(
        data=source.data,
        viscosity=source.viscosity,
        axes=[*_space_axes(source, cells), np.zeros(1)],
        exact=exact,
        variables=source.variables,
        positive=source.positive,
        tolerance=source.tolerance,
        steady=True,
        floating=source.floating,
    )
    if classical is None:
        return benchmark

    def finite_volume() -> np.ndarray:
        values = within(_domain_of(source), benchmark.points, classical(source))
        zero_outside: np.ndarray = np.nan_to_num(values)
        return zero_outside

    return replace(benchmark, finite_volume=finite_volume)


def benchmark_in_time(
    source: ViscousProblem, classical: _Classical | None = None, cells: int | None = None, time_count: int | None = None
) -> Benchmark:
    """A problem in time on the centres of equal cells, at evenly spaced times."""

    def exact(points: np.ndarray) -> np.ndarray:
        values = on_test_grid(source.exact, points)
        nan_outside = within(_domain_of(source), points, lambda x: 0 * x[:, :1])
        masked: np.ndarray = values + nan_outside
        return masked

    times = np.linspace(0, source.end, time_count or TIMES[len(source.spans)])
    benchmark = Benchmark(
        data=source.data,
        viscosity=source.viscosity,
        axes=[*_space_axes(source, cells), times],
        exact=exact,
        variables=source.variables,
        positive=source.positive,
        tolerance=source.tolerance,
        floating=source.floating,
    )
    if classical is None:
        return benchmark

    def finite_volume() -> np.ndarray:
        return on_test_grid(classical(source), benchmark.points)

    return replace(benchmark, finite_volume=finite_volume)


def _coarse_hemker(source: ViscousProblem) -> Solution:
    return steady_flows.hemker(source.viscosity, 16)


def _coarse_cavity(source: ViscousProblem) -> Solution:
    return steady_flows.cavity(source.viscosity, 96, keep=False)  # It is timed, so it must not come from the cache.


def _volumes_in_cube(source: ViscousProblem, law: ConservationLaw, start: np.ndarray) -> Solution:
    """Finite volumes in the unit cube, from the state (*cells, outputs). It holds at the test grid's times only."""
    cells = len(start)
    times = np.linspace(0, source.end, TIMES[3])
    states = finite_volumes(law, np.moveaxis(start, -1, 0), 3, 1 / cells, source.viscosity, times)

    def solution(points: np.ndarray) -> np.ndarray:
        indices = points[..., :3].swapaxes(1, 2) * cells - 0.5
        rows = []
        for state, index in zip(np.moveaxis(states, -1, 0), indices, strict=True):
            rows.append([map_coordinates(field, index, order=1, mode="nearest") for field in state])
        return np.swapaxes(rows, 1, 2)

    return solution


def _front_by_volumes(source: ViscousProblem) -> Solution:
    """The front in a cube, by finite volumes. The exact solution fills the ghost cells beyond each face."""
    cells = 64
    centres = _unit_centres(cells)
    ghost_centres = np.array([-1.5, -0.5, cells + 0.5, cells + 1.5]) / cells

    def ghosts(axis: int, time: float) -> np.ndarray:
        """The solution is symmetric in x, y and z, so those along x serve for every axis."""
        points = grid(ghost_centres, centres, centres, [time])[..., 0, :]
        return np.moveaxis(source.exact(points), -1, 1)

    def laws(u: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        flux = u * u / 2
        return [(u, flux, flux, flux)]

    start = source.exact(grid(centres, centres, centres, [0.0])[..., 0, :])
    return _volumes_in_cube(source, ConservationLaw(laws, np.abs, ends=ghosts), start)


def _explosion_by_volumes(source: ViscousProblem) -> Solution:
    """The explosion, by finite volumes. A cell starts with its share of each gas."""
    cells = 24
    centres = _unit_centres(cells)
    radius = np.linalg.norm(grid(centres, centres, centres), axis=-1, keepdims=True)
    dense_share = np.clip(0.5 + (EXPLOSION_RADIUS - radius) * cells, 0, 1)
    start = dense_share * np.array([1, 0, 0, 0, 1]) + (1 - dense_share) * np.array([0.125, 0, 0, 0, 0.1])
    between_walls = replace(SOLID_GAS, ends="symmetric", odd=(1, 2, 3))  # No wave reaches the outer faces.
    return _volumes_in_cube(source, between_walls, start)


PIPE = steady_benchmark(STEADY["pipe"])
HEMKER = steady_benchmark(STEADY["hemker"], _coarse_hemker)
CORNER = steady_benchmark(STEADY["corner"])
CAVITY = steady_benchmark(STEADY["cavity"], _coarse_cavity)
RAMP = steady_benchmark(STEADY["ramp"])
REFLECTION = steady_benchmark(STEADY["reflection"])
BOW = steady_benchmark(STEADY["bow"])

POISSON = steady_benchmark(SMOOTH["poisson"])
HELMHOLTZ = steady_benchmark(SMOOTH["helmholtz"])
KOVASZNAY = steady_benchmark(SMOOTH["kovasznay"])
BEAM = steady_benchmark(SMOOTH["beam"])
OSCILLATOR = steady_benchmark(SMOOTH["oscillator"])

PILLAR = benchmark_in_time(SHAPES["pillar"])
FRONT_3D = benchmark_in_time(SHAPES["front-3d"], _front_by_volumes)
EXPLOSION = benchmark_in_time(SHAPES["explosion"], _explosion_by_volumes)
WELD = benchmark_in_time(SHAPES["weld"])
