"""The baseline CSV: making it from results, and reading it back after a spreadsheet has had it."""

import codecs
import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import StorageError
from ...files import write_text
from . import results, tables
from .results import Result, all_errors
from .tables import KEY

VERSION = 1
COLUMNS = ["format_version", *KEY, "settings", "metric", "mean", "scatter", "seeds"]
_NUMBERS = {"format_version": int, "iterations": int, "mean": float, "scatter": float, "seeds": int}
PUBLISHED = "published"  # in place of a digest, for the paper's figures
_OWN_ROWS = 3  # Only so many seeds get them, the lowest.


def is_of_one_seed(row: Any) -> bool:
    return str(row["metric"]).casefold().startswith("seed ")


def from_results(runs: Sequence[Result]) -> pd.DataFrame:
    """A row for each error and for the runtime in calibration units, and then one for each error of each seed.

    `scatter` is the standard deviation of the logarithm over the seeds, or 0 for a single seed.
    """
    rows = []
    for key, group in tables.groups(runs).items():
        if good := tables.succeeded(group):
            metrics = {f"error {name}": [all_errors(run)[name] for run in good] for name in all_errors(good[0])}
            metrics["runtime"] = [run["seconds"]["total"] / run["calibration"] for run in good]
            for metric, values in metrics.items():
                scatter = np.std(np.log(np.maximum(values, 1e-300)), ddof=1) if len(values) > 1 else 0.0
                rows.append([VERSION, *key, tables.digest(good[0]), metric, np.mean(values), scatter, len(values)])
            for run in sorted(good, key=lambda run: run["run"]["seed"])[:_OWN_ROWS]:
                for name, error in all_errors(run).items():
                    metric = f"seed {run['run']['seed']} error {name}"
                    rows.append([VERSION, *key, tables.digest(run), metric, error, 0.0, 1])
    return pd.DataFrame(rows, columns=COLUMNS)


def identity(row: Any) -> tuple[Any, ...]:
    """What makes two rows the same measurement, whatever their letter case."""
    return tuple(str(row[name]).casefold() for name in [*KEY, "metric"])


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
        return raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except OSError as error:
        raise StorageError(f"Cannot read the baseline {path}: {error.strerror}. Check the path.") from error
    except UnicodeDecodeError as error:
        raise StorageError(f"{path} is not UTF-8 or UTF-16 text (byte {error.start}). Save it as CSV UTF-8.") from error


def _number(text: str, column: str, where: str, decimal_marks: set[str]) -> float | int:
    kind = _NUMBERS[column]
    # 1,500 is a fraction only in a file whose plain fractions all have commas.
    grouped = re.fullmatch(r"[1-9]\d{0,2}(([., \u00a0\u202f'])\d{3})+", text)
    if grouped and (kind is int or decimal_marks - {grouped[2]}):
        raise StorageError(f"{where}: {column} is {text!r}. Save it without thousands separators.")
    value = float(text.replace(",", ".")) if re.fullmatch(r"\+?\d*[.,]?\d+([eE][+-]?\d+)?", text) else math.nan
    # A mean of zero is what a spreadsheet leaves of a small error shown with two decimals.
    if not math.isfinite(value) or value != kind(value) or (value == 0 and column not in ("iterations", "scatter")):
        raise StorageError(f"{where}: {column} is {text!r}. Give a plain, unrounded positive {kind.__name__}.")
    return kind(value)


def _read_csv(path: Path) -> pd.DataFrame:
    lines = _decode(path).splitlines()
    start = next((i for i, line in enumerate(lines) if re.search("(?i)problem.*metric|metric.*problem", line)), None)
    if start is None:
        raise StorageError(f"{path} has no header row with the columns {', '.join(COLUMNS)}. Is it a baseline?")
    reader = csv.reader(lines[start:], delimiter=max(",;\t|", key=lines[start].count), skipinitialspace=True)
    header = [re.sub(r"[\s-]+", "_", name.strip().casefold()) for name in next(reader)]
    if faulty := [name for name in COLUMNS if header.count(name) != 1]:
        raise StorageError(f"{path} lacks or repeats the columns {', '.join(faulty)}. Give each exactly once.")
    records = [[" ".join(c.split()).removeprefix("'") for c in cells] for cells in reader]
    fractions = (re.fullmatch(r"0([.,])\d+|\d([.,])\d+[eE].*", cell) for cells in records for cell in cells)
    decimal_marks = {found[1] or found[2] for found in fractions if found}
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for line, cells in enumerate(records, start + 2):
        where = f"{path}, line {line}"
        if not any(cells):
            continue
        if any(cells[len(header) :]) or len(cells) <= max(map(header.index, COLUMNS)):
            raise StorageError(f"{where} has {len(cells)} cells for {len(header)} columns. Quote any decimal commas.")
        row: dict[str, Any] = {name: cells[header.index(name)] for name in COLUMNS}
        if empty := [name for name in COLUMNS if not row[name]]:
            raise StorageError(f"{where} has no {', '.join(empty)}. Fill it in, or delete the row.")
        row |= {name: _number(row[name], name, where, decimal_marks) for name in _NUMBERS}
        if row["format_version"] > VERSION:
            raise StorageError(
                f"{where} has format {row['format_version']}, newer than {VERSION}. Upgrade tal-deepxde."
            )
        if identity(row) in rows:
            raise StorageError(f"{where} repeats {row['metric']} of {row['problem']} {row['method']}. Keep one row.")
        rows[identity(row)] = row | {"settings": row["settings"].casefold()}
    return pd.DataFrame(rows.values(), columns=COLUMNS)


def read(source: str | Path) -> pd.DataFrame:
    """A baseline from a CSV file, from results, or, for the word "paper", from the paper's table."""
    path = Path(str(tables.paper_file() if str(source) == "paper" else source))
    return from_results(results.read_all(path)) if path.is_dir() or path.suffix == ".json" else _read_csv(path)


def update(path: Path, runs: Sequence[Result]) -> int:
    """Replace the rows that these runs measure, and keep the others. Returns how many were written."""
    if failed := [results.run_of(run).name for run in runs if run["status"] != "ok"]:
        raise StorageError(f"{', '.join(failed)} failed, so the baseline is unchanged. Make those runs again.")
    if path.suffix.lower() != ".csv":
        raise StorageError(f"Only a .csv baseline can be updated, not {path}.")
    old = _read_csv(path).to_dict("records") if path.exists() else []
    if any(row["settings"] == PUBLISHED for row in old):
        raise StorageError(f"{path} holds the paper's figures. Name another file.")
    new = from_results(runs).to_dict("records")
    renewed = {identity(row)[:-1] for row in new}
    kept = [row for row in old if not (is_of_one_seed(row) and identity(row)[:-1] in renewed)]
    rows = {identity(row): row for row in [*kept, *new]}
    write_text(path, tables.as_csv(pd.DataFrame(rows.values(), columns=COLUMNS)))
    return len(new)
