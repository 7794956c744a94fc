"""The steady problems as problems of the command, with classical solvers beside some."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ...domain.domain import Domain
from ...plotting.shapes import within
from ...solutions import steady_flows
from ..benchmark import Problem
from .smooth import SMOOTH
from .steady import STEADY

_CELLS = {1: 8192, 2: 512}  # of the test grid
_FLOW, _GAS = ("u", "v", "p"), ("rho", "u", "v", "p")
_SQUARE = (0, 1), (0, 1)


def _runnable(
    name: str, spans: Sequence[tuple[float, float]], variables: Sequence[str] = ("u",), classical: Any = None
) -> Problem:
    """`classical` makes a solution on the coarsest grid that meets the tolerance."""
    source = (STEADY | SMOOTH)[name]
    centres = (np.arange(_CELLS[len(spans)]) + 0.5) / _CELLS[len(spans)]
    domain: Callable[[], Domain] = cache(lambda: Domain.of(source.data(source.viscosity).geom))

    def finite_volume() -> np.ndarray:
        return np.nan_to_num(within(domain(), problem.points, classical()))

    problem = Problem(
        source.data,
        source.viscosity,
        [*(low + (high - low) * centres for low, high in spans), np.zeros(1)],
        lambda points: within(domain(), points, source.exact),
        variables=variables,
        positive=source.positive,
        finite_volume=finite_volume if classical else None,
        tolerance=source.tolerance,
        steady=True,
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
