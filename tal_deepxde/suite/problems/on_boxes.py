"""The benchmarks in time on an interval or a rectangle: their definitions, each put on a test grid."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.interpolate import interp1d

from ...geometry.domain import Domain
from ...geometry.points import grid
from ...solutions.volumes import ConservationLaw, finite_volumes
from ..benchmark import Problem as Benchmark
from .as_written import AS_WRITTEN
from .awkward import AWKWARD
from .everyday import EVERYDAY
from .laws import BURGERS, GAS, PLANE_GAS, PLANE_WATER
from .parts import Span
from .textbook import TEXTBOOK, long_burgers
from .viscous import TIMES, Solution, ViscousProblem

_TEST_CELLS = {1: 8192, 2: 320}  # along each axis of the test grid, by dimension of space
_VOLUMES = {1: 2048, 2: 320}  # the same for the finite volumes

_PERIODIC_ADVECTION = ConservationLaw(lambda u: [(u, u)], np.ones_like, ends="wrap")
_GAS_BETWEEN_WALLS = replace(GAS, ends="symmetric", odd=(1,))


def cell_centres(span: Span, cells: int) -> np.ndarray:
    """The centres of equal cells on an interval."""
    low, high = span
    return low + (np.arange(cells) + 0.5) * (high - low) / cells


def on_test_grid(solution: Solution, points: np.ndarray) -> np.ndarray:
    """Evaluate a solution, which takes points (times, n, columns), on a grid (*space, times, columns)."""
    *space_shape, times, columns = points.shape
    by_time = np.moveaxis(points, -2, 0).reshape(times, -1, columns)
    values = solution(by_time).reshape(times, *space_shape, -1)
    return np.moveaxis(values, 0, -2)


def by_finite_volumes(
    source: ViscousProblem, law: ConservationLaw, axes: Sequence[np.ndarray], cells: int
) -> np.ndarray:
    """The solution by so many limited finite volumes on the test grid `axes`, from the reference's initial state."""
    dim = len(source.spans)
    times = axes[-1]
    centres = [cell_centres(span, cells) for span in source.spans]
    dx = centres[0][1] - centres[0][0]
    start = on_test_grid(source.exact, grid(*centres, times[:1]))[..., 0, :]
    states = finite_volumes(law, np.moveaxis(start, -1, 0), dim, dx, source.viscosity, times)

    # On a plane the cells are those of the test grid, so only an interval needs the interpolation.
    interpolant = interp1d(centres[0], np.moveaxis(states, 0, -1), axis=0, fill_value="extrapolate")
    values: np.ndarray = interpolant(axes[0])
    return values


def _benchmark(source: ViscousProblem, law: ConservationLaw | None = None) -> Benchmark:
    """A problem on the centres of equal cells, at evenly spaced times. With a `law`, finite volumes can solve it."""
    dim = len(source.spans)
    axes = [cell_centres(span, _TEST_CELLS[dim]) for span in source.spans]
    times = Domain((0.0,), (source.end,)).from_unit(np.linspace(0, 1, TIMES[dim]))
    axes.append(times)
    return Benchmark(
        data=source.data,
        viscosity=source.viscosity,
        axes=axes,
        exact=partial(on_test_grid, source.exact),
        variables=source.variables,
        positive=source.positive,
        finite_volume=None if law is None else partial(by_finite_volumes, source, law, axes, _VOLUMES[dim]),
        tolerance=source.tolerance,
    )


LONG_BURGERS = _benchmark(TEXTBOOK["long-burgers"], BURGERS)
LONGER_BURGERS = _benchmark(long_burgers(end=80), BURGERS)
MANY_SHOCKS = _benchmark(TEXTBOOK["many-shocks"], BURGERS)
SQUARE_WAVE = _benchmark(TEXTBOOK["square-wave"], _PERIODIC_ADVECTION)
SHU_OSHER = _benchmark(TEXTBOOK["shu-osher"], GAS)
BLAST = _benchmark(TEXTBOOK["blast"], _GAS_BETWEEN_WALLS)
ROUND_DAM = _benchmark(TEXTBOOK["round-dam"], PLANE_WATER)
RIEMANN_2D = _benchmark(TEXTBOOK["riemann-2d"], PLANE_GAS)
BUCKLEY_2D = _benchmark(TEXTBOOK["buckley-2d"])

CHANNEL = _benchmark(EVERYDAY["channel"])
FLOOD_WAVE = _benchmark(EVERYDAY["flood-wave"])
WATER_FLOOD = _benchmark(EVERYDAY["water-flood"])
CHROMATOGRAPHY = _benchmark(EVERYDAY["chromatography"])
INFILTRATION = _benchmark(EVERYDAY["infiltration"])

SOLITONS = _benchmark(AWKWARD["solitons"])
DAMP_PAPER = _benchmark(AWKWARD["damp-paper"])
MELTING = _benchmark(AWKWARD["melting"])
LOG_FISHER = _benchmark(AWKWARD["log-fisher"])
DRY_BED = _benchmark(AWKWARD["dry-bed"])
WALL = _benchmark(AWKWARD["wall"])

INVISCID_SOD = _benchmark(AS_WRITTEN["inviscid-sod"], GAS)
INVISCID_LAX = _benchmark(AS_WRITTEN["inviscid-lax"], GAS)
INVISCID_BURGERS = _benchmark(AS_WRITTEN["inviscid-burgers"])
INVISCID_DAM = _benchmark(AS_WRITTEN["inviscid-dam"])
INVISCID_FLOOD = _benchmark(AS_WRITTEN["inviscid-flood"])
GREEN_LIGHT = _benchmark(AS_WRITTEN["green-light"])
PRIMITIVE = _benchmark(AS_WRITTEN["primitive"])
STRING = _benchmark(AS_WRITTEN["string"])
HEAT = _benchmark(AS_WRITTEN["heat"])
