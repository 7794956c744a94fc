"""The regression gate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from . import tables
from .baseline import PUBLISHED, from_results, identity, is_of_one_seed
from .results import Result, run_of

_SIGMAS = 3
_LEAST_FACTOR = {"error": 1.25, "runtime": 1.5}
_UNMEASURED_SCATTER = 0.15  # for a baseline in which nothing has two seeds
_MOST_BORROWED = 0.4  # A fitted unknown's error scatters with the noise, which says nothing about other rows.
_PAPER_FACTOR = 1.5
# Errors differ severalfold between seeds. A seed fixes the first weights and the points, so it nearly repeats its own.
_SAME_SEED_FACTOR = 1.8


@dataclass
class Comparison:
    """`faults` fail the gate; `notes` say what was not compared, or not like with like."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return bool(self.rows) and not self.faults

    def __str__(self) -> str:
        lines = [tables.as_text(pd.DataFrame(self.rows))] if self.rows else []
        lines += [*dict.fromkeys(self.notes), *dict.fromkeys(self.faults)]
        if not self.rows and not self.faults:
            return "\n".join([*lines, "Verdict: nothing was compared. Use the baseline's presets and budgets."])
        return "\n".join([*lines, f"Verdict: {'no regression' if self.passed else 'FAILED'}."])


def _factor(old: Any, new: Any, pooled: float) -> float:
    """How many times the baseline's mean a new mean may be: three standard errors of their log-ratio."""
    if old["settings"] == PUBLISHED:
        return _PAPER_FACTOR
    if is_of_one_seed(new):
        return _SAME_SEED_FACTOR
    kind = "runtime" if new["metric"] == "runtime" else "error"
    scatter = old["scatter"] if old["seeds"] > 1 or kind == "runtime" else min(pooled, _MOST_BORROWED)
    return max(_LEAST_FACTOR[kind], math.exp(_SIGMAS * scatter * math.sqrt(1 / old["seeds"] + 1 / new["seeds"])))


def compare(runs: Sequence[Result], baseline: pd.DataFrame, runtime: bool = True) -> Comparison:
    outcome = Comparison()
    outcome.faults += [f"FAILED RUN: {run_of(r).name}: {r['cause']}" for r in runs if r["status"] != "ok"]
    known = {identity(row): row for row in baseline.to_dict("records")}
    measured = [r["scatter"] for key, r in known.items() if r["seeds"] > 1 and key[-1] != "runtime"]
    pooled = math.hypot(*measured) / math.sqrt(len(measured)) if measured else _UNMEASURED_SCATTER
    published = (baseline["settings"] == PUBLISHED).any()
    for new in from_results(runs).to_dict("records"):
        name, timed = tables.label([new[column] for column in tables.KEY]), new["metric"] == "runtime"
        if timed and (published or not runtime):
            continue
        if is_of_one_seed(new) and known.get(identity(new), {}).get("settings") != new["settings"]:
            continue  # Its mean is compared, or the reason given.
        # TAL is to match the paper under any preset; a baseline method only under the paper's.
        anyhow = published and new["method"] == "tal"
        old = known.get(identity(new | {"preset": "paper", "iterations": 0} if anyhow else new))
        if old is None:
            outcome.notes.append(f"Not in the baseline, so not compared: {new['metric']} of {name}.")
            continue
        if old["settings"] not in (PUBLISHED, new["settings"]):
            outcome.faults.append(
                f"SETTINGS DIFFER: {name} has settings {new['settings']}, and the baseline {old['settings']}. "
                "If that is intended, record it with `tal-deepxde compare RESULTS BASELINE --update`."
            )
            continue
        if identity(old) != identity(new):
            outcome.notes.append(f"{name} is held against the paper's figure, which is for other settings.")
        ratio, limit = new["mean"] / old["mean"], _factor(old, new, pooled)
        figures = {"ours": new["mean"], "baseline": old["mean"], "ratio": f"{ratio:.2f}", "limit": f"{limit:.2f}"}
        outcome.rows.append({"run": name, "metric": new["metric"], **figures})
        if not ratio <= limit:
            outcome.faults.append(
                f"REGRESSION: {name}, {new['metric']}: {new['mean']:.3g} is {ratio:.2f} times "
                f"the baseline's {old['mean']:.3g}; the limit is {limit:.2f}."
            )
    return outcome
