"""Tables of results. Does not load TensorFlow."""

from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from .grouping import Key, groups, succeeded
from .results import Result, all_errors

KEY = list(Key._fields)
_GRACE = 1.1  # A method that is stopped at its budget still finishes the step that it is in.


def paper_file() -> Any:
    return files(__package__) / "paper_errors.csv"


def true_error(result: Result, variable: str) -> float | None:
    return (result.get("true_error") or {}).get(variable)


def estimated_error(result: Result, variable: str) -> float | None:
    errors = (result.get("diagnosis") or {}).get("error") or ()
    return dict(zip(result["errors"], errors, strict=False)).get(variable)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _frame(rows: list[dict[str, Any]], labels: list[str], numbers: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[*labels, *numbers]).astype(dict.fromkeys(numbers, float))


def summary(results: Sequence[Result]) -> pd.DataFrame:
    """One row for each group and variable: mean and range over seeds, beside the paper and the floor."""
    paper = pd.read_csv(paper_file()).set_index(["problem", "method", "metric"])["mean"]
    rows = []
    for key, runs in groups(results).items():
        good = succeeded(runs)
        seeds = " ".join(str(run["run"]["seed"]) for run in runs)
        common = key._asdict() | {"seeds": seeds, "failed": len(runs) - len(good)}
        if not good:
            rows.append(common | {"variable": ""})
            continue
        for variable in all_errors(good[0]):
            errors = [all_errors(run)[variable] for run in good]
            figures = {
                "variable": variable,
                "error": np.mean(errors),
                "min": min(errors),
                "max": max(errors),
                "paper": paper.get((key.problem, key.method, f"error {variable}")),
                "floor": (good[0].get("floor") or {}).get(variable),
                "true": _mean(true_error(run, variable) for run in good),
                "estimated": _mean(estimated_error(run, variable) for run in good),
                "seconds": np.mean([run["seconds"]["total"] for run in good]),
            }
            rows.append(common | figures)
    numbers = ["error", "min", "max", "paper", "floor", "true", "estimated", "seconds"]
    return _frame(rows, [*KEY, "seeds", "failed", "variable"], numbers)


def by_seed(results: Sequence[Result]) -> pd.DataFrame:
    """One row for each run and variable. A failed run has one, without figures."""
    rows = []
    for key, runs in groups(results).items():
        for run in runs:
            common = key._asdict() | {"seed": run["run"]["seed"], "status": run["status"]}
            if run["status"] != "ok":
                rows.append(common | {"variable": ""})
                continue
            for variable, error in all_errors(run).items():
                figures = {
                    "variable": variable,
                    "trusted": run.get("trusted"),
                    "error": error,
                    "true": true_error(run, variable),
                    "estimated": estimated_error(run, variable),
                    "work": run.get("work"),
                    "seconds": run["seconds"]["total"],
                }
                rows.append(common | figures)
    numbers = ["error", "true", "estimated", "work", "seconds"]
    return _frame(rows, [*KEY, "seed", "status", "variable", "trusted"], numbers)


def means(results: Sequence[Result]) -> pd.DataFrame:
    """One row for each group and variable: the mean over seeds and the sample standard deviation."""
    seeds = by_seed(results)
    rows = []
    for key, group in seeds.groupby(KEY, sort=False):
        good = group[group["status"] == "ok"]
        failed = len(group) - len(good)
        common = dict(zip(KEY, key, strict=True)) | {"seeds": good["seed"].nunique(), "failed": failed}
        if good.empty:
            rows.append(common | {"variable": ""})
        for variable, own in good.groupby("variable", sort=False):
            row = common | {"variable": variable}
            for name in ("error", "work", "seconds"):
                row[name] = own[name].mean()
                row[f"{name} std"] = own[name].std()
            rows.append(row)
    numbers = ["error", "error std", "work", "work std", "seconds", "seconds std"]
    return _frame(rows, [*KEY, "seeds", "failed", "variable"], numbers)


def mean_seconds(runs: Sequence[Result]) -> dict[str, float]:
    """The mean time of each section, and of the total. A run that lacks a section spent nothing on it."""
    return pd.DataFrame([run["seconds"] for run in runs]).fillna(0.0).mean().to_dict()


def timings(results: Sequence[Result]) -> pd.DataFrame:
    """Mean seconds by section, one row for each group."""
    spent = {key: mean_seconds(succeeded(runs)) for key, runs in groups(results).items() if succeeded(runs)}
    sections = pd.DataFrame(spent.values()).fillna(0.0)
    sections = sections.reindex(columns=[*(name for name in sections if name != "total"), "total"])
    sections = sections.rename(columns={name: f"{name} (section)" for name in KEY})
    return pd.concat([pd.DataFrame(list(spent), columns=KEY), sections], axis="columns")


def curve(result: Result, variable: str) -> pd.DataFrame:
    """A run's error against its steps and its seconds. It ends at the run's own error and total time."""
    total = result["seconds"]["total"]
    earlier = (result.get("history") or [])[:-1]
    rows = [(row["step"], min(row["seconds"], total), row["errors"][variable]) for row in earlier]
    rows.append((result.get("iterations", 0), total, result["errors"][variable]))
    return pd.DataFrame(rows, columns=["step", "seconds", "error"], dtype=float)


def _error_at(result: Result, variable: str, seconds: float) -> float:
    """The last error that was recorded by then, or NaN."""
    errors = curve(result, variable)
    reached = errors["error"][errors["seconds"] <= seconds]
    return reached.iloc[-1] if len(reached) else np.nan


def _equal_times(variants: dict[Key, list[Result]]) -> dict[float, float]:
    """The times at which to compare, each with the latest that still counts: the budgets, or else each method's end."""
    budgets = {runs[0]["run"]["seconds"] for runs in variants.values()} - {None}
    if budgets:
        return {budget: _GRACE * budget for budget in sorted(budgets)}
    ends = {max(run["seconds"]["total"] for run in runs) for runs in variants.values()}
    return {end: end for end in sorted(ends)} if len(variants) > 1 else {}


def at_equal_time(results: Sequence[Result]) -> pd.DataFrame:
    """The mean error of each method, in a column of its own, after the same time. Empty if a seed had none by then."""
    good = groups(succeeded(results))
    rows = []
    for problem in dict.fromkeys(key.problem for key in good):
        variants = {key: runs for key, runs in good.items() if key.problem == problem}
        for variable in dict.fromkeys(name for runs in variants.values() for name in runs[0]["errors"]):
            for seconds, latest in _equal_times(variants).items():
                row = {"problem": problem, "variable": variable, "seconds": float(seconds)}
                for key, runs in variants.items():
                    if variable in runs[0]["errors"]:
                        row[key.variant] = np.mean([_error_at(run, variable, latest) for run in runs])
                rows.append(row)
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["problem", "variable", "seconds"])
