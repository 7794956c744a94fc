"""The textbook, everyday and awkward problems as problems of the command, with finite volumes beside them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import interp1d

from ...geometry.domain import Domain
from ...geometry.points import grid
from ...solutions.volumes import Law, finite_volumes
from ..benchmark import Problem
from .as_written import AS_WRITTEN
from .awkward import AWKWARD
from .everyday import EVERYDAY
from .laws import BURGERS, GAS, PLANE_GAS
from .textbook import TEXTBOOK, long_burgers
from .viscous import TIMES, ViscousProblem

_CELLS = {1: 8192, 2: 320}  # of the test grid
_VOLUMES = {1: 2048, 2: 320}
_LINE, _SQUARE = ((0, 1),), ((0, 1), (0, 1))
_GAS = "rho", "u", "p"
_WATER = Law(
    lambda h, a, b: [(h, a, b), (a, a * a / h + h * h / 2, a * b / h), (b, a * b / h, b * b / h + h * h / 2)],
    lambda h, a, b: np.maximum(abs(a), abs(b)) / h + np.sqrt(h),
)


def by_times(solution: Any) -> Any:
    """A `ViscousProblem`'s solution, for a grid whose last axis is time."""

    def exact(points: np.ndarray) -> np.ndarray:
        values = solution(np.moveaxis(points, -2, 0).reshape(points.shape[-2], -1, points.shape[-1]))
        return np.moveaxis(values.reshape(len(values), *points.shape[:-2], -1), 0, -2)

    return exact


def cell_centres(span: tuple[float, float], cells: int) -> np.ndarray:
    return span[0] + (np.arange(cells) + 0.5) * (span[1] - span[0]) / cells


def runnable(
    source: ViscousProblem,
    spans: Sequence[tuple[float, float]],
    end: float,
    variables: Sequence[str] = ("u",),
    law: Law | None = None,
) -> Problem:
    dim, exact = len(spans), by_times(source.exact)
    times = Domain((0.0,), (end,)).from_unit(np.linspace(0, 1, TIMES[dim]))
    axes = [*(cell_centres(span, _CELLS[dim]) for span in spans), times]

    def finite_volume() -> np.ndarray:
        assert law is not None
        centres = [cell_centres(span, _VOLUMES[dim]) for span in spans]
        start = np.moveaxis(exact(grid(*centres, times[:1]))[..., 0, :], -1, 0)
        values = np.moveaxis(finite_volumes(law, start, dim, np.diff(centres[0])[0], source.viscosity, times), 0, -1)
        return interp1d(centres[0], values, axis=0, fill_value="extrapolate")(axes[0])

    return Problem(
        source.data,
        source.viscosity,
        axes,
        exact,
        None,
        variables,
        source.positive,
        finite_volume=finite_volume if law else None,
        tolerance=source.tolerance,
    )


LONG_BURGERS = runnable(TEXTBOOK["long-burgers"], _LINE, 8, law=BURGERS)
LONGER_BURGERS = runnable(long_burgers(80), _LINE, 80, law=BURGERS)
MANY_SHOCKS = runnable(TEXTBOOK["many-shocks"], _LINE, 2, law=BURGERS)
SQUARE_WAVE = runnable(TEXTBOOK["square-wave"], _LINE, 3, law=Law(lambda u: [(u, u)], np.ones_like, ends="wrap"))
SHU_OSHER = runnable(TEXTBOOK["shu-osher"], [(-5, 5)], 1.8, _GAS, GAS)
BLAST = runnable(TEXTBOOK["blast"], _LINE, 0.038, _GAS, replace(GAS, ends="symmetric", odd=(1,)))
ROUND_DAM = runnable(TEXTBOOK["round-dam"], [(-2.5, 2.5)] * 2, 1, ("h", "hu", "hv"), _WATER)
RIEMANN_2D = runnable(TEXTBOOK["riemann-2d"], _SQUARE, 0.25, ("rho", "u", "v", "p"), PLANE_GAS)
BUCKLEY_2D = runnable(TEXTBOOK["buckley-2d"], [(-1.5, 1.5)] * 2, 0.5, ("s",))
CHANNEL = runnable(EVERYDAY["channel"], [(0, 0.02), (0, 0.002)], 0.1, ("c",))
FLOOD_WAVE = runnable(EVERYDAY["flood-wave"], [(0, 20)], 32, ("u", "h"))
WATER_FLOOD = runnable(EVERYDAY["water-flood"], _LINE, 1, ("S",))
CHROMATOGRAPHY = runnable(EVERYDAY["chromatography"], [(0, 10)], 10, ("c1", "c2", "q1", "q2"))
INFILTRATION = runnable(EVERYDAY["infiltration"], [(-1, 0)], 1, ("s", "c"))
SOLITONS = runnable(AWKWARD["solitons"], [(-10, 10)], 0.4)
DAMP_PAPER = runnable(AWKWARD["damp-paper"], _LINE, 1, ("c", "q"))
MELTING = runnable(AWKWARD["melting"], _LINE, 1, ("T",))
LOG_FISHER = runnable(AWKWARD["log-fisher"], [(-5, 5)], 0.004, ("log_u",))
DRY_BED = runnable(AWKWARD["dry-bed"], [(-50, 50)], 3, ("h", "q"))
WALL = runnable(AWKWARD["wall"], _LINE, 0.6, _GAS)
INVISCID_SOD = runnable(AS_WRITTEN["inviscid-sod"], _LINE, 0.2, _GAS, GAS)
INVISCID_LAX = runnable(AS_WRITTEN["inviscid-lax"], _LINE, 0.14, _GAS, GAS)
INVISCID_BURGERS = runnable(AS_WRITTEN["inviscid-burgers"], _LINE, 1)
INVISCID_DAM = runnable(AS_WRITTEN["inviscid-dam"], [(0, 10)], 6, ("h", "q"))
INVISCID_FLOOD = runnable(AS_WRITTEN["inviscid-flood"], _LINE, 1, ("S",))
GREEN_LIGHT = runnable(AS_WRITTEN["green-light"], [(-2, 2)], 1.5, ("rho",))
PRIMITIVE = runnable(AS_WRITTEN["primitive"], _LINE, 0.2, _GAS)
STRING = runnable(AS_WRITTEN["string"], _LINE, 2)
HEAT = runnable(AS_WRITTEN["heat"], _LINE, 1)
