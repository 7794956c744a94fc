"""The steady problems, and those on a shape or in a solid, as problems of the command."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ...geometry.domain import Domain
from ...plotting.shapes import within
from ...solutions import steady_flows
from ..benchmark import Problem
from .runnable import by_times
from .shapes import SHAPES, explosion_by_volumes, front_by_volumes
from .smooth import SMOOTH
from .steady import STEADY
from .viscous import TIMES

_CELLS = {1: 8192, 2: 512, 3: 48}  # of the test grid
_FLOW, _GAS = ("u", "v", "p"), ("rho", "u", "v", "p")
_SQUARE = (0, 1), (0, 1)


def _runnable(
    name: str,
    spans: Sequence[tuple[float, float]],
    variables: Sequence[str] = ("u",),
    classical: Any = None,
    end: float = 0,
) -> Problem:
    """`classical` makes a solution on a coarse grid. Time runs up to any `end`."""
    source = (STEADY | SMOOTH | SHAPES)[name]
    centres = (np.arange(_CELLS[len(spans)]) + 0.5) / _CELLS[len(spans)]
    domain: Callable[[], Domain] = cache(lambda: Domain.of(source.data(source.viscosity).geom))

    def exact(points: np.ndarray) -> np.ndarray:
        if not end:
            return within(domain(), points, source.exact)
        return by_times(source.exact)(points) + within(domain(), points, lambda x: 0 * x[:, :1])

    def finite_volume() -> np.ndarray:
        if end:
            return by_times(classical())(problem.points)
        return np.nan_to_num(within(domain(), problem.points, classical()))

    problem = Problem(
        source.data,
        source.viscosity,
        [*(low + (high - low) * centres for low, high in spans), np.linspace(0, end, TIMES[len(spans)] if end else 1)],
        exact,
        variables=variables,
        positive=source.positive,
        finite_volume=finite_volume if classical else None,
        tolerance=source.tolerance,
        steady=not end,
        floating=source.floating,
    )
    return problem


PIPE = _runnable("pipe", [(0, 1)], ("T",))
HEMKER = _runnable("hemker", [(-3, 9), (-3, 3)], classical=partial(steady_flows.hemker, 1e-3, 16))
CORNER = _runnable("corner", [(-1, 1)] * 2)
CAVITY = _runnable("cavity", _SQUARE, _FLOW, partial(steady_flows.cavity, 1e-3, 96, keep=False))
RAMP = _runnable("ramp", [(0, 1.5), (0, 1)], _GAS)
REFLECTION = _runnable("reflection", [(0, 4.1), (0, 1)], _GAS)
BOW = _runnable("bow", [(-1.3, 0), (0, 2)], _GAS)
POISSON = _runnable("poisson", [(-1, 1)] * 2)
HELMHOLTZ = _runnable("helmholtz", [(-0.5, 0.5)] * 2)
KOVASZNAY = _runnable("kovasznay", [(-0.5, 1), (-0.5, 1.5)], _FLOW)
BEAM = _runnable("beam", [(0, 1)])
OSCILLATOR = _runnable("oscillator", [(0, 10)], ("y1", "y2"))
PILLAR = _runnable("pillar", [(0, 4), (0, 2)], ("h", "hu", "hv"), end=1.5)
FRONT_3D = _runnable("front-3d", [(0, 1)] * 3, classical=partial(front_by_volumes, 64), end=1)
EXPLOSION = _runnable(
    "explosion", [(0, 1)] * 3, ("rho", "u", "v", "w", "p"), partial(explosion_by_volumes, 24), end=0.25
)
WELD = _runnable("weld", [(0, 40), (-10, 10), (0, 5)], ("T",), end=2)
