"""Tables of results, as pandas frames: errors, timings, and errors at equal time.

A group is the runs that differ only in their seed. Most tables start with the columns `KEY`, which name it.
"""

from collections.abc import Iterable, Sequence
from importlib.resources import files
from importlib.resources.abc import Traversable

import numpy as np
import pandas as pd

from .grouping import Key, groups, succeeded
from .results import all_errors
from .schema import Result

KEY = list(Key._fields)
_GRACE = 1.1  # how far past its budget a time still counts, as a stopped method finishes the step that it is in
_Row = dict[str, object]  # the cells of a table's row, by column. Those that it lacks are empty.


def paper_file() -> Traversable:
    """The installed table of the errors that the paper reports, in the format of a baseline."""
    return files(__package__) / "paper_errors.csv"


def true_error(result: Result, variable: str) -> float | None:
    """An output's error in the measure that a tolerance speaks of, if the run has it."""
    errors = result.get("true_error") or {}
    return errors.get(variable)


def _error_as_published(result: Result, variable: str) -> float | None:
    """An output's error against the reference that the paper used, if that is not the exact solution."""
    metrics = result.get("metrics") or {}
    return metrics.get("as_published", {}).get(variable)


def estimated_error(result: Result, variable: str) -> float | None:
    """The solver's own estimate of `true_error`, if it made one."""
    diagnosis = result.get("diagnosis") or {}
    estimates = diagnosis.get("error") or []
    by_variable = dict(zip(result["errors"], estimates, strict=False))
    return by_variable.get(variable)


def _mean_of_known(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _frame(rows: list[_Row], labels: list[str], numbers: list[str]) -> pd.DataFrame:
    """A table with the columns `labels` and then `numbers`. The latter are floats, with NaN for an empty cell."""
    table = pd.DataFrame(rows, columns=[*labels, *numbers])
    return table.astype(dict.fromkeys(numbers, float))


def _figures_over_seeds(runs: Sequence[Result], variable: str) -> _Row:
    """The cells of `summary` for one output or unknown of a group's successful runs."""
    errors = [all_errors(run)[variable] for run in runs]
    floors = runs[0].get("floor") or {}
    return {
        "error": np.mean(errors),
        "min": min(errors),
        "max": max(errors),
        "paper's scoring": _mean_of_known(_error_as_published(run, variable) for run in runs),
        "floor": floors.get(variable),
        "true": _mean_of_known(true_error(run, variable) for run in runs),
        "estimated": _mean_of_known(estimated_error(run, variable) for run in runs),
        "seconds": np.mean([run["seconds"]["total"] for run in runs]),
    }


def summary(results: Sequence[Result]) -> pd.DataFrame:
    """The mean and the range of the error over seeds, beside the paper's figure and the viscous floor.

    There is one row for each group and variable. A group whose runs all failed has one row, without figures.
    """
    published = pd.read_csv(paper_file()).set_index(["problem", "method", "metric"])["mean"]
    rows: list[_Row] = []
    for key, runs in groups(results).items():
        successful = succeeded(runs)
        seeds = " ".join(str(run["run"]["seed"]) for run in runs)
        labels: _Row = {**key._asdict(), "seeds": seeds, "failed": len(runs) - len(successful)}
        if not successful:
            rows.append({**labels, "variable": ""})
            continue
        for variable in all_errors(successful[0]):
            paper = published.get((key.problem, key.method, f"error {variable}"))
            rows.append({**labels, "variable": variable, "paper": paper, **_figures_over_seeds(successful, variable)})
    numbers = ["error", "min", "max", "paper's scoring", "paper", "floor", "true", "estimated", "seconds"]
    return _frame(rows, [*KEY, "seeds", "failed", "variable"], numbers)


def by_seed(results: Sequence[Result]) -> pd.DataFrame:
    """The errors and costs of each run, with one row for each variable. A failed run has one row, without figures."""
    rows: list[_Row] = []
    for key, runs in groups(results).items():
        for run in runs:
            labels: _Row = {**key._asdict(), "seed": run["run"]["seed"], "status": run["status"]}
            if run["status"] != "ok":
                rows.append({**labels, "variable": ""})
                continue
            for variable, error in all_errors(run).items():
                figures: _Row = {
                    "variable": variable,
                    "trusted": run.get("trusted"),
                    "error": error,
                    "true": true_error(run, variable),
                    "estimated": estimated_error(run, variable),
                    "work": run.get("work"),
                    "seconds": run["seconds"]["total"],
                }
                rows.append(labels | figures)
    numbers = ["error", "true", "estimated", "work", "seconds"]
    return _frame(rows, [*KEY, "seed", "status", "variable", "trusted"], numbers)


def means(results: Sequence[Result]) -> pd.DataFrame:
    """The mean and the sample standard deviation over seeds of error, work and time, for each group and variable."""
    rows: list[_Row] = []
    for key, group in by_seed(results).groupby(KEY, sort=False):
        successful = group[group["status"] == "ok"]
        labels: _Row = dict(zip(KEY, key, strict=True))
        labels["seeds"] = successful["seed"].nunique()
        labels["failed"] = len(group) - len(successful)
        if successful.empty:
            rows.append({**labels, "variable": ""})
        for variable, seeds in successful.groupby("variable", sort=False):
            row = {**labels, "variable": variable}
            for name in ("error", "work", "seconds"):
                row[name] = seeds[name].mean()
                row[f"{name} std"] = seeds[name].std()
            rows.append(row)
    numbers = ["error", "error std", "work", "work std", "seconds", "seconds std"]
    return _frame(rows, [*KEY, "seeds", "failed", "variable"], numbers)


def mean_seconds(runs: Sequence[Result]) -> dict[str, float]:
    """The mean time of each section, and of the total. A run that lacks a section spent nothing on it."""
    by_run = pd.DataFrame([run["seconds"] for run in runs]).fillna(0.0)
    by_section: dict[str, float] = by_run.mean().to_dict()
    return by_section


def timings(results: Sequence[Result]) -> pd.DataFrame:
    """The mean seconds of each section and then their total, with one row for each group that has a success."""
    by_group = {}
    for key, runs in groups(results).items():
        successful = succeeded(runs)
        if successful:
            by_group[key] = mean_seconds(successful)
    seconds = pd.DataFrame(by_group.values()).fillna(0.0)
    sections = [name for name in seconds if name != "total"]
    seconds = seconds.reindex(columns=[*sections, "total"])
    # A method names its own sections, and might call one "method".
    seconds = seconds.rename(columns={name: f"{name} (section)" for name in KEY})
    labels = pd.DataFrame(list(by_group), columns=KEY)
    return pd.concat([labels, seconds], axis="columns")


def curve(result: Result, variable: str) -> pd.DataFrame:
    """A run's error in one output against its steps and seconds. It ends at the run's own error and total time."""
    total = result["seconds"]["total"]
    history = result.get("history") or []
    rows = [(point["step"], min(point["seconds"], total), point["errors"][variable]) for point in history[:-1]]
    rows.append((result.get("iterations", 0), total, result["errors"][variable]))
    return pd.DataFrame(rows, columns=["step", "seconds", "error"], dtype=float)


def _error_at(result: Result, variable: str, seconds: float) -> float:
    """The last error that a run had recorded by this time, or NaN if it had none."""
    points = curve(result, variable)
    errors = points["error"][points["seconds"] <= seconds]
    last: float = errors.iloc[-1] if len(errors) else np.nan
    return last


def _times_to_compare_at(variants: dict[Key, list[Result]]) -> dict[float, float]:
    """The times at which one problem's groups are compared, each with the latest time that still counts for it.

    They are the budgets in seconds, or without any the times at which the groups ended.
    """
    budgets = {runs[0]["run"]["seconds"] for runs in variants.values()}
    given = sorted(budget for budget in budgets if budget is not None)
    if given:
        return {budget: _GRACE * budget for budget in given}
    if len(variants) < 2:
        return {}
    ends = {max(run["seconds"]["total"] for run in runs) for runs in variants.values()}
    return {end: end for end in sorted(ends)}


def _equal_time_rows(problem: str, variants: dict[Key, list[Result]]) -> list[_Row]:
    """The rows of `at_equal_time` for the groups of one problem."""
    variables = dict.fromkeys(name for runs in variants.values() for name in runs[0]["errors"])
    rows = []
    for variable in variables:
        for seconds, latest in _times_to_compare_at(variants).items():
            row: _Row = {"problem": problem, "variable": variable, "seconds": float(seconds)}
            for key, runs in variants.items():
                if variable in runs[0]["errors"]:
                    row[key.variant] = np.mean([_error_at(run, variable, latest) for run in runs])
            rows.append(row)
    return rows


def at_equal_time(results: Sequence[Result]) -> pd.DataFrame:
    """The mean errors after the same time, with a column for each method. One is empty if a seed had none by then."""
    successful = groups(succeeded(results))
    rows = []
    for problem in dict.fromkeys(key.problem for key in successful):
        variants = {key: runs for key, runs in successful.items() if key.problem == problem}
        rows += _equal_time_rows(problem, variants)
    if not rows:
        return pd.DataFrame(columns=["problem", "variable", "seconds"])
    return pd.DataFrame(rows)
