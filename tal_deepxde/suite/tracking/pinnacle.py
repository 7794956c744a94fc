"""The table of runs on PINNacle's problems, beside the best errors that others have published."""

from collections.abc import Sequence

import pandas as pd

from ..registry import GROUPS
from .grouping import succeeded
from .results import seconds_with_diagnosis
from .schema import Result

# The lowest relative L2 error that we found in print for any PINN, by Hao et al. (2024) or by later users of their
# problems. These figures are second-hand, and are against PINNacle's own references.
BEST_PUBLISHED = {
    "burgers1d": 1.3e-2,
    "poisson2d-c": 1.2e-2,
    "poisson3d-cg": 5.7e-2,
    "heat2d-ms": 1.7e-2,
    "heat2d-cg": 1.6e-2,
    "heat2d-lt": 1.0,
    "ns2d-lt": 0.97,
    "wave1d": 6.5e-2,
    "gray-scott": 8.0e-2,
    "ks": 0.95,
    "poisson-nd": 2.4e-4,
    "poisson-inv": 1.5e-2,
}
_COLUMNS = ["problem", "method", "seed", "tolerance", "relative L2", "best published", "error", "verdict", "seconds"]
_VERDICTS = {True: "trusted", False: "flagged", None: None}


def table(results: Sequence[Result]) -> pd.DataFrame:
    """A row for each successful run of the group.

    Its relative L2 error is over all outputs together. Its tolerance is empty if the run has the problem's own.
    """
    rows = []
    for problem in GROUPS["pinnacle"]:
        for result in succeeded(results):
            run = result["run"]
            if run["problem"] == problem:
                rows.append(
                    [
                        problem,
                        run["method"],
                        run["seed"],
                        run.get("tolerance"),
                        result["metrics"]["all_outputs"]["all"],
                        BEST_PUBLISHED[problem],
                        max(result["errors"].values()),
                        _VERDICTS[result["trusted"]],
                        seconds_with_diagnosis(result),
                    ]
                )
    return pd.DataFrame(rows, columns=_COLUMNS)
