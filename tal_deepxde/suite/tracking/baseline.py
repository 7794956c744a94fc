"""A baseline, the recorded figures that new runs are held against: reading it, and recording results in it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import StorageError
from . import folders, metrics, tables
from .baseline_file import PUBLISHED, BaselineFile, Row, folded, folded_key
from .grouping import Key, groups, outdated, succeeded
from .results import run_of, settings_digest
from .schema import Result


def _mean_of(seeds: Sequence[Row]) -> Row:
    """The row for the mean of some seeds' rows. It has the digests of the last of them."""
    values = [row.mean for row in seeds]
    metric = seeds[-1].metric
    scatter = 0.0 if metric == metrics.TRUSTED else metrics.kind_of(metric).scatter(values)
    return replace(seeds[-1], seed=None, mean=float(np.mean(values)), scatter=scatter, seeds=len(values))


def from_results(runs: Sequence[Result]) -> list[Row]:
    """The baseline that successful runs make: for each group and metric a row for the mean, then one for each seed."""
    rows = []
    for key, group in groups(runs).items():
        by_metric = defaultdict(list)
        for run in succeeded(group):
            for metric, value in metrics.measure(run).items():
                row = Row(key, run["run"]["seed"], metric, run.get("definition", ""), settings_digest(run), value)
                by_metric[metric].append(row)
        for seeds in by_metric.values():
            rows += [_mean_of(seeds), *seeds]
    return rows


def read(source: str | Path) -> list[Row]:
    """Read a baseline from a CSV file, from results, or, for the word "paper", from the paper's table."""
    if str(source) == "paper":
        source = str(tables.paper_file())
    path = Path(source)
    if path.is_dir() or path.suffix == ".json":
        return from_results(folders.read_all(path))
    return list(BaselineFile.read(path).rows.values())


def open_for_update(path: Path) -> BaselineFile:
    """Open a baseline to record results in it. One that does not exist yet is empty."""
    if path.suffix.lower() != ".csv":
        raise StorageError(f"Only a .csv baseline can be updated, not {path}.")
    file = BaselineFile.read(path) if path.exists() else BaselineFile(path)
    if any(row.settings == PUBLISHED for row in file.rows.values()):
        raise StorageError(f"{path} holds the paper's figures. Name another file.")
    return file


def _merged(old: Sequence[Row], new: Sequence[Row]) -> list[Row]:
    """The rows to record for one metric of one group: each new seed, and the mean of those and the earlier seeds.

    Earlier seeds of other settings or of another problem stay out of the mean. Version 1 has means over more seeds
    than it lists. Such a mean stays as it is until seeds 0, 1, ... have been recorded in the same number.
    """
    new_seeds = [row for row in new if row.seed is not None]
    alike = [row for row in old if row.settings == new[0].settings and row.has_problem_of(new[0])]
    listed = [row for row in alike if row.seed is not None]
    renewed = {row.seed for row in new_seeds}
    seeds = [row for row in listed if row.seed not in renewed] + new_seeds
    recorded_seeds = {row.seed for row in seeds}
    old_means = [row for row in alike if row.seed is None]
    for mean in old_means:
        has_unlisted_seeds = mean.seeds > len(listed)
        if has_unlisted_seeds and not recorded_seeds.issuperset(range(mean.seeds)):
            return new_seeds
    return [_mean_of(seeds), *new_seeds]


def _by_metric(rows: Sequence[Row]) -> dict[tuple[Key, str], list[Row]]:
    """The rows of each group and metric, whatever their letter case. One that has none gives an empty list."""
    grouped: dict[tuple[Key, str], list[Row]] = defaultdict(list)
    for row in rows:
        grouped[folded_key(row.key), folded(row.metric)].append(row)
    return grouped


def _no_longer_measured(old: Sequence[Row], new: Sequence[Row]) -> list[Row]:
    """The old rows of metrics that the new runs lack: those of the same seeds, and the means."""
    measured = _by_metric(new)
    renewed = {(folded_key(row.key), row.seed) for row in new}
    dropped = []
    for metric, rows in _by_metric(old).items():
        if metric not in measured:
            dropped += [row for row in rows if (folded_key(row.key), row.seed) in renewed]
    return dropped


def update(path: Path, runs: Sequence[Result]) -> int:
    """Record runs in a baseline file, and keep all its other seeds, rows and columns.

    Returns:
        The number of rows that were written.

    Raises:
        StorageError: If a run failed or is outdated, or the file cannot hold the runs. It is then unchanged.
    """
    unfit = [run for run in runs if run["status"] != "ok"]
    unfit += [run for run, _ in outdated(runs)]
    if unfit:
        names = ", ".join(run_of(run).name for run in unfit)
        raise StorageError(f"The baseline is unchanged. First make these runs again, failed or outdated: {names}.")
    file = open_for_update(path)
    old = list(file.rows.values())
    new = from_results(runs)
    if len({row.identity for row in new}) < len(new):
        raise StorageError("The baseline is unchanged, as it cannot tell names apart that differ only in letter case.")
    earlier = _by_metric(old)
    recorded = []
    for metric, rows in _by_metric(new).items():
        recorded += _merged(earlier[metric], rows)
    file.write(recorded, _no_longer_measured(old, new))
    return len(recorded)
