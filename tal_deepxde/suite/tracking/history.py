"""Results over the revisions of a method's code, and the revisions at which a figure stepped."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from . import metrics
from .grouping import Key, by_key, outdated, succeeded
from .provenance import differences
from .results import run_of
from .schema import Result

COLUMNS = [*Key._fields, "revision", "date", "seeds", "metric", "mean", "min", "max", "step"]  # of `trend`


def revision(result: Result) -> str:
    """A short name for the method's code: its commit, with the digest of its files if those are not the commit's."""
    source = result.get("source", {})
    code = result.get("code", {})
    digest = code.get(source.get("package", ""), "")[:4]
    if "commit" in source:
        commit = source["commit"][:7]
        return f"{commit}+{digest}" if source["modified"] else commit
    known = [part for part in (source.get("version"), digest) if part]
    return "+".join(known) or "unknown"


def _age(result: Result) -> tuple[float, int, str]:
    """A key that sorts by commit, and then by the date of the run. Results that have neither come first."""
    source = result.get("source", {})
    date = source.get("committed") or result.get("date")
    seconds = datetime.fromisoformat(date).timestamp() if date else 0.0
    return seconds, source.get("ancestors", 0), result.get("date", "")


def latest(results: Sequence[Result]) -> list[Result]:
    """For each group, the results of its newest code. All of those that have no date are kept."""
    kept = []
    for runs in by_key(results).values():
        dated = sorted((run for run in runs if "date" in run), key=_age)
        if not dated:
            kept += runs
            continue
        newest_of_each_seed = {run_of(run): run for run in dated}
        for run in newest_of_each_seed.values():
            is_outdated = any(run is old for old, _ in outdated([run, dated[-1]]))
            if not is_outdated:
                kept.append(run)
    return kept


def _figures(result: Result) -> dict[str, float]:
    """The gate's costs, with the time in seconds too."""
    costs = {name: value for name, value in metrics.measure(result).items() if name != metrics.TRUSTED}
    return costs | {"seconds": result["seconds"]["total"]}


def _step(before: dict[int, Result], after: dict[int, Result], metric: str) -> float | None:
    """The factor by which a metric changed between two revisions, or None if the gate always allows as much.

    It is the geometric mean of the ratios for the seeds that both have. A step in the seconds must be one in the
    runtime, which allows for the speed of the machine.
    """
    judged = "runtime" if metric == "seconds" else metric
    kind = metrics.kind_of(judged)
    ratios = []
    for seed in before.keys() & after.keys():
        old = _figures(before[seed])
        new = _figures(after[seed])
        if judged in old and judged in new:
            ratios.append(kind.ratio(new[judged], old[judged]))
    factor = float(np.exp(np.mean(np.log(ratios)))) if ratios else 1.0
    return factor if max(factor, 1 / factor) > kind.of_mean else None


def _by_revision(runs: Sequence[Result]) -> dict[str, dict[int, Result]]:
    """A group's runs by revision and seed. A revision gets a prime each time that other code changed under it."""
    revisions: dict[str, dict[int, Result]] = defaultdict(dict)
    for run in sorted(runs, key=_age):
        name = revision(run)
        while any(differences(run.get("code", {}), other.get("code", {})) for other in revisions[name].values()):
            name += "'"
        revisions[name][run["run"]["seed"]] = run
    return revisions


def trend(results: Sequence[Result]) -> pd.DataFrame:
    """A table of each metric over the revisions, the oldest first, for the groups that have several."""
    rows = []
    for key, runs in by_key(succeeded(results)).items():
        revisions = _by_revision(runs)
        if len(revisions) < 2:
            continue
        before: dict[int, Result] = {}
        for name, seeds in revisions.items():
            figures = pd.DataFrame([_figures(run) for run in seeds.values()]).drop(columns="runtime")
            date = max(run.get("date", "") for run in seeds.values())[:10]
            for metric, values in figures.items():
                step = _step(before, seeds, metric)
                rows.append([*key, name, date, len(seeds), metric, values.mean(), values.min(), values.max(), step])
            before = seeds
    return pd.DataFrame(rows, columns=COLUMNS).astype({"step": float})
