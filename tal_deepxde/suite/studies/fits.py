"""Fits to noisy observations, over many draws of the noise: whether the error bars hold, and what noise costs."""

from typing import Literal

import numpy as np
import pandas as pd

from ...plotting import drawing
from ..tracking.schema import Result
from .request import Findings, Request

_Z = 1.96  # the standard errors in half of a 95% interval
_PROBLEMS = ("identify", "traffic", "column", "column-correlated")  # those whose error bars are checked
# The variants of `identify` by their noise, in percent of the solution's standard deviation.
_BY_NOISE = {0: "identify-0", 1: "identify", 5: "identify-5", 10: "identify-10"}


def _over_draws(
    runs: list[Result], unknown: str, key: Literal["value", "standard_error", "truth", "error"]
) -> np.ndarray:
    """One figure of a fitted unknown from each run, (runs,)."""
    return np.array([run["unknowns"][unknown][key] for run in runs], float)


def _mean_band_coverage(runs: list[Result]) -> float:
    """The share of the test grid at which the 95% band holds the exact solution, averaged over outputs and runs."""
    shares = []
    for run in runs:
        by_variable = run["band_holds"]
        assert by_variable is not None, "Each of our fits has a band."
        shares.append(list(by_variable.values()))
    return float(np.mean(shares))


def error_bars(request: Request) -> Findings:
    """How often each unknown's 95% interval holds its true value, and its standard error beside its real scatter.

    Each seed is one draw of the noise. The figures are relative to the true value.
    """
    rows: list[dict[str, object]] = []
    figure, axes = drawing.panels(3, 3)
    for problem in _PROBLEMS:
        runs = request.results(problem, "tal")
        band_holds = _mean_band_coverage(runs)
        for unknown in runs[0]["unknowns"]:
            truth = _over_draws(runs, unknown, "truth")
            error = _over_draws(runs, unknown, "value") / truth - 1
            standard_error = _over_draws(runs, unknown, "standard_error") / truth

            ax = axes.flat[len(rows)]
            ax.errorbar(request.seeds, 100 * error, 100 * _Z * standard_error, fmt="o", markersize=3)
            ax.axhline(0, color="0.5")
            ax.set(xlabel="draw of the noise", ylabel="% off", title=f"{problem}: {unknown}, 95% intervals")

            row = {
                "problem": problem,
                "unknown": unknown,
                "draws": len(runs),
                "held": int(np.sum(abs(error) <= _Z * standard_error)),
                "bias": error.mean(),
                "scatter": error.std(ddof=1 if len(runs) > 1 else 0),
                "standard_error": standard_error.mean(),
                "band_holds": band_holds,
            }
            rows.append(row)
    return pd.DataFrame(rows), figure


def noise(request: Request) -> Findings:
    """The relative errors and standard errors of the unknowns of `identify` at each level of noise."""
    rows = []
    for percent, problem in _BY_NOISE.items():
        runs = request.results(problem, "tal")
        for unknown in ("a", "nu"):
            error = _over_draws(runs, unknown, "error")
            standard_error = _over_draws(runs, unknown, "standard_error") / _over_draws(runs, unknown, "truth")
            rows.append([percent, unknown, error.mean(), error.min(), error.max(), standard_error.mean()])
    return pd.DataFrame(rows, columns=["noise", "unknown", "error", "min", "max", "standard_error"]), None
