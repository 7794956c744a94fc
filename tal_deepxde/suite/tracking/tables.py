"""Tables of results, and their CSV and Markdown forms. Does not load TensorFlow."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ...errors import StorageError
from ..registry import PAPER_PROBLEMS
from .results import Result, all_errors, run_of

KEY = ["problem", "method", "preset", "iterations"]
Key = tuple[str, str, str, int]


def digest(result: Result) -> str:
    """A short name for a run's settings. Figures derived in float32 may differ in their last digits."""
    rounded = json.loads(json.dumps(result["settings"]), parse_float=lambda text: float(f"{float(text):.3g}"))
    if result.get("unknowns"):  # A fit's stages follow from its readings, which each seed draws anew.
        rounded.pop("stages", None)
    # The letter keeps a spreadsheet from reading it as a number.
    return "s" + hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:10]


def groups(results: Sequence[Result]) -> dict[Key, list[Result]]:
    """Runs that differ only in their seed, in the paper's order. 0 iterations means the preset's own."""
    found = defaultdict(list)
    for result in results:
        run = run_of(result)
        preset = f"{run.preset} to {run.tolerance:g}" if run.tolerance else run.preset
        found[run.problem, run.method, preset, run.iterations or 0].append(result)
    for key, runs in found.items():
        seeds = [run["run"]["seed"] for run in runs]
        if len(set(seeds)) < len(seeds) or len({digest(run) for run in succeeded(runs)}) > 1:
            raise StorageError(
                f"The runs of {label(key)} repeat a seed or differ in their settings, so they cannot "
                "be averaged. Keep runs from different code in different folders."
            )
    order = {name: index for index, name in enumerate(PAPER_PROBLEMS)}
    return dict(
        sorted(found.items(), key=lambda i: (order.get(i[0][0], 99), i[0][0], i[0][2:], i[0][1] != "tal", i[0][1]))
    )


def succeeded(runs: Sequence[Result]) -> list[Result]:
    return [run for run in runs if run["status"] == "ok"]


def label(key: Sequence[Any]) -> str:
    return f"{key[0]} {key[1]} ({key[2]}{f', {key[3]} steps' if key[3] else ''})"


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


def summary(results: Sequence[Result]) -> pd.DataFrame:
    """One row for each group and variable: mean and range over seeds, beside the paper and the floor."""
    paper = pd.read_csv(paper_file()).set_index(["problem", "method", "metric"])["mean"]
    rows = []
    for key, runs in groups(results).items():
        good = succeeded(runs)
        common = dict(zip(KEY, key, strict=True)) | {
            "seeds": " ".join(map(str, sorted(run["run"]["seed"] for run in runs))),
            "failed": len(runs) - len(good),
        }
        if not good:
            rows.append(common | {"variable": ""})
        for variable in all_errors(good[0]) if good else ():
            errors = [all_errors(run)[variable] for run in good]
            rows.append(
                common
                | {"variable": variable, "error": np.mean(errors), "min": min(errors), "max": max(errors)}
                | {
                    "paper": paper.get((*key[:2], f"error {variable}")),
                    "floor": (good[0].get("floor") or {}).get(variable),
                }
                | {"true": _mean(true_error(run, variable) for run in good)}
                | {"estimated": _mean(estimated_error(run, variable) for run in good)}
                | {"seconds": np.mean([run["seconds"]["total"] for run in good])}
            )
    numbers = ["error", "min", "max", "paper", "floor", "true", "estimated", "seconds"]
    return pd.DataFrame(rows, columns=[*KEY, "seeds", "failed", "variable", *numbers]).astype(
        dict.fromkeys(numbers, float)
    )


def timings(results: Sequence[Result]) -> pd.DataFrame:
    """Mean seconds by section, one row for each group."""
    rows = [
        dict(zip(KEY, key, strict=True)) | pd.DataFrame([run["seconds"] for run in good]).mean().to_dict()
        for key, runs in groups(results).items()
        if (good := succeeded(runs))
    ]
    return pd.DataFrame(rows, columns=[*KEY, "compile", "pde", "mesh", "coordinate", "total"])


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as short text, without the columns that say nothing."""

    def text(value: Any, column: str) -> str:
        if pd.isna(value):
            return ""
        if not isinstance(value, float):
            return str(value)
        seconds = column in ("seconds", "compile", "pde", "mesh", "coordinate", "total")
        return f"{value:.1f}" if seconds or 1 <= abs(value) < 1e5 else f"{value:.2e}"

    idle = [name for name in ("iterations", "failed") if name in table and not table[name].any()]
    return pd.DataFrame({name: [text(v, name) for v in table[name]] for name in table if name not in idle})


def as_text(table: pd.DataFrame) -> str:
    return readable(table).to_string(index=False)


def as_markdown(table: pd.DataFrame) -> str:
    cells = readable(table)
    rows = [
        [re.sub(r"([\\|<>*`\[\]&])", r"\\\1", " ".join(c.split())) for c in row]
        for row in [cells.columns, *cells.values]
    ]
    rows.insert(1, ["---"] * len(cells.columns))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = table.map(lambda v: f"'{v}" if isinstance(v, str) and v.startswith(("=", "+", "-", "@", "\t", "\r")) else v)
    return safe.to_csv(index=False, float_format="%.4g", lineterminator="\n")
