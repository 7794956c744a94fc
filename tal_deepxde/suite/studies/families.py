"""From how many members on a family is cheaper than finite volumes for each, at the same error."""

from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import interp1d

from ...geometry.member import Member
from ...solutions.volumes import finite_volumes
from .. import registry
from ..problems.families import FAMILIES, MEMBERS, Family
from ..problems.runnable import cell_centres
from ..problems.scoring import reference
from .request import Findings, Request

_CELLS = np.geomspace(16, 4096, 17).round().astype(int)


def _coarsest(
    family: Family, member: Member, x: np.ndarray, exact: np.ndarray, allowed: np.ndarray
) -> tuple[int, float]:
    """The fewest cells whose mean error is `allowed` at every time, or else the most; and the seconds with those."""
    assert family.classical is not None
    domain, (law, viscosity) = member.domain, family.classical(*member.values)
    times = np.linspace(*domain.span, exact.shape[1])
    for cells in _CELLS:
        centres = cell_centres((domain.lower[0], domain.upper[0]), cells)
        start, clock = interp1d(x, exact[:, 0].T)(centres), perf_counter()
        values = finite_volumes(law, start, 1, centres[1] - centres[0], viscosity, times)
        seconds, ours = perf_counter() - clock, interp1d(centres, values, axis=1, fill_value="extrapolate")(x)
        if np.all(np.abs(np.moveaxis(ours, 0, -1) - exact).mean(axis=0) <= allowed):
            break
    return int(cells), seconds


def break_even(request: Request) -> Findings:
    """Each scored member gets its own coarsest grid that is as good as TAL's worst member."""
    rows: list[dict[str, Any]] = []
    for name in (name for name, family in FAMILIES.items() if family.classical):
        problem, runs = registry.find("problem", name), request.results(name, "tal")
        error = np.mean([max(run["errors"].values()) for run in runs])
        seconds = np.mean([run["seconds"]["total"] + run["diagnosis_seconds"] for run in runs])
        exact = reference(problem)
        pairs = zip(problem.members, np.split(exact.values, MEMBERS, axis=1), strict=True)
        found = [_coarsest(FAMILIES[name], member, problem.axes[0], own, error * exact.range) for member, own in pairs]
        cells, each = np.mean(found, axis=0)
        rows.append({"family": name, "error": error, "seconds": seconds, "cells": cells, "member_seconds": each})
        rows[-1]["break_even"] = round(seconds / each)
    return pd.DataFrame(rows), None
