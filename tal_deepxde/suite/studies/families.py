"""The number of members from which one solve of a family is cheaper than finite volumes for each, at equal error."""

from time import perf_counter

import numpy as np
import pandas as pd
from scipy.interpolate import interp1d

from ...geometry.member import Member
from ...solutions.volumes import finite_volumes
from .. import registry
from ..problems.families import FAMILIES, MEMBERS, Family, FamilyBenchmark
from ..problems.on_boxes import cell_centres
from ..problems.scoring import reference
from ..tracking.results import seconds_with_diagnosis
from .request import Findings, Request

_CELLS = np.geomspace(16, 4096, 17).round().astype(int)  # the grids that are tried, each √2 times as fine as the last


def _coarsest_grid(
    family: Family, member: Member, x: np.ndarray, exact: np.ndarray, allowed: np.ndarray
) -> tuple[int, float]:
    """Find the coarsest grid on which finite volumes solve one member well enough, or else take the finest.

    Args:
        family: It gives the member's conservation law and viscosity.
        member: The values of the parameters, and the domain.
        x: The points of the test grid, (n,).
        exact: The member's solution there at equally spaced times, (n, times, outputs).
        allowed: The mean absolute error that each output may have at any time, (outputs,).

    Returns:
        The number of cells, and the seconds that the scheme took with them.
    """
    assert family.classical is not None
    domain = member.domain
    law, viscosity = family.classical(*member.values)
    start_time, end_time = domain.span
    times = np.linspace(start_time, end_time, exact.shape[1])
    for cells in _CELLS:
        centres = cell_centres((domain.lower[0], domain.upper[0]), cells)
        initial = interp1d(x, exact[:, 0].T)(centres)
        start = perf_counter()
        values = finite_volumes(law, initial, 1, centres[1] - centres[0], viscosity, times)  # (outputs, cells, times)
        seconds = perf_counter() - start
        on_test_grid = interp1d(centres, values, axis=1, fill_value="extrapolate")(x)
        mean_error = np.abs(np.moveaxis(on_test_grid, 0, -1) - exact).mean(axis=0)
        if np.all(mean_error <= allowed):
            break
    return int(cells), seconds


def _row(name: str, family: Family, request: Request) -> dict[str, object]:
    """One family's row of `break_even`."""
    benchmark = registry.find("problem", name)
    assert isinstance(benchmark, FamilyBenchmark)
    runs = request.results(name, "tal")
    error = np.mean([max(run["errors"].values()) for run in runs])
    seconds = np.mean([seconds_with_diagnosis(run) for run in runs])

    solution = reference(benchmark)
    allowed = error * solution.range
    exact_by_member = np.split(solution.values, MEMBERS, axis=1)
    grids = []
    for member, exact in zip(benchmark.members, exact_by_member, strict=True):
        grids.append(_coarsest_grid(family, member, benchmark.axes[0], exact, allowed))
    cells, member_seconds = np.mean(grids, axis=0)
    return {
        "family": name,
        "error": error,
        "seconds": seconds,
        "cells": cells,
        "member_seconds": member_seconds,
        "break_even": round(seconds / member_seconds),
    }


def break_even(request: Request) -> Findings:
    """For each family, the time of our solve over the mean time of finite volumes for one member.

    Each scored member gets its own coarsest grid that is as good as TAL's worst member.
    """
    rows = [_row(name, family, request) for name, family in FAMILIES.items() if family.classical]
    return pd.DataFrame(rows), None
