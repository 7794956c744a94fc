"""Fits to noisy readings, over many draws of the noise: whether the error bars hold, and what noise costs."""

from typing import Any

import numpy as np
import pandas as pd

from ...plotting import drawing
from ..tracking.results import Result
from .request import Findings, Request

_Z = 1.96  # standard errors in a 95% interval


def _column(runs: list[Result], unknown: str, key: str) -> np.ndarray:
    return np.array([run["unknowns"][unknown][key] for run in runs], float)


def error_bars(request: Request) -> Findings:
    """Each seed is one draw of the noise. Figures are relative to the true value."""
    rows: list[dict[str, Any]] = []
    figure, axes = drawing.panels(3, 3)
    for problem in ("identify", "traffic", "column", "column-correlated"):
        runs = request.results(problem, "tal")
        band = float(np.mean([list(run["band_holds"].values()) for run in runs]))
        for unknown in runs[0]["unknowns"]:
            value, error, truth = (_column(runs, unknown, key) for key in ("value", "standard_error", "truth"))
            miss, error, ax = value / truth - 1, error / truth, axes.flat[len(rows)]
            rows.append(
                {
                    "problem": problem,
                    "unknown": unknown,
                    "draws": len(runs),
                    "held": int(np.sum(abs(miss) <= _Z * error)),
                }
                | {"bias": miss.mean(), "scatter": miss.std(ddof=len(runs) > 1), "standard_error": error.mean()}
                | {"band_holds": band}
            )
            ax.errorbar(request.seeds, 100 * miss, 100 * _Z * error, fmt="o", markersize=3)
            ax.axhline(0, color="0.5")
            ax.set(xlabel="draw of the noise", ylabel="% off", title=f"{problem}: {unknown}, 95% intervals")
    return pd.DataFrame(rows), figure


def noise(request: Request) -> Findings:
    """`identify`'s mean relative errors at each level of noise, in percent of the solution's spread."""
    rows = []
    for percent in (0, 1, 5, 10):
        runs = request.results("identify" if percent == 1 else f"identify-{percent}", "tal")
        for unknown in ("a", "nu"):
            error = _column(runs, unknown, "error")
            bar = _column(runs, unknown, "standard_error") / _column(runs, unknown, "truth")
            rows.append([percent, unknown, error.mean(), error.min(), error.max(), bar.mean()])
    return pd.DataFrame(rows, columns=["noise", "unknown", "error", "min", "max", "standard_error"]), None
