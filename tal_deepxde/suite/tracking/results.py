"""Writing and reading result.json, the record of one run. Its keys are in `schema.Result`."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import cast

import numpy as np

from ...errors import StorageError
from ...files import write_text
from ...storage.archives import check_format
from ..benchmark import Run
from . import provenance
from .schema import Result, RunRecord

FILE = "result.json"
VERSION = 3  # of the format that is written
RELATIVE_L2 = "relative L2"  # the measure of a headline error that is the paper's
WORST_MEAN = "worst mean"  # the measure of a headline error that is that of a tolerance


def _command(run: Run) -> str:
    """The command line that makes this run."""
    command = f"tal-deepxde run {run.problem} --method {run.method} --preset {run.preset} --seed {run.seed}"
    if run.iterations:
        command += f" --iterations {run.iterations}"
    if run.tolerance:
        command += f" --tolerance {run.tolerance:g}"
    if run.seconds:
        command += f" --seconds {run.seconds:g}"
    return command


def header(run: Run) -> Result:
    """The keys that a result has whatever its status: which run it is, and when and by which code it was made."""
    return {
        "format": "tal-deepxde result",
        "format_version": VERSION,
        "run": cast(RunRecord, asdict(run)),
        "command": _command(run),
        "date": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "source": provenance.source(provenance.package_of("method", run.method)),
        "code": provenance.own_code(run),
    }


def failure(run: Run, cause: str) -> Result:
    """The result of a run that failed."""
    result = header(run)
    result["status"] = "failed"
    result["cause"] = cause
    return result


def run_of(result: Result) -> Run:
    """The run that a result is of."""
    record = result["run"]
    return Run(
        problem=record["problem"],
        method=record["method"],
        preset=record["preset"],
        seed=record["seed"],
        iterations=record["iterations"],
        tolerance=record["tolerance"],
        seconds=record["seconds"],
    )


def all_errors(result: Result) -> dict[str, float]:
    """The headline error of each output, and then the error of each fitted unknown, by name."""
    of_unknowns = {name: unknown["error"] for name, unknown in result.get("unknowns", {}).items()}
    return result["errors"] | of_unknowns


def _to_three_digits(number: str) -> float:
    return float(f"{float(number):.3g}")


def _are_the_solvers(settings: object) -> bool:
    """Whether settings, as JSON has them, are a `Settings` of our solver and not those of some other method."""
    if not isinstance(settings, dict) or "stages" not in settings:
        return False
    fitting = settings.get("fitting")
    return isinstance(fitting, dict) and "fold_margin" in fitting


def settings_digest(result: Result) -> str:
    """A short name for a run's settings, by which a baseline tells whether it is of the same ones."""
    # Figures that are derived in float32 may differ in their last digits.
    settings = json.loads(json.dumps(result["settings"]), parse_float=_to_three_digits)
    if _are_the_solvers(settings):
        # Earlier releases stored `"carry_over": 0`, a setting without effect, so the digests in their baselines
        # include it. A result that lacks the key is of the same settings, and must match those baselines.
        settings["fitting"].setdefault("carry_over", 0)
    if result.get("unknowns"):
        # The stages of a fit follow from its observations, which each seed draws anew.
        settings.pop("stages", None)
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    return "s" + digest[:10]  # The letter keeps a spreadsheet from reading it as a number.


def as_json(value: object) -> object:
    """A value in the types that JSON has. Any other is described by its name, so no run is lost to its settings."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if is_dataclass(value) and not isinstance(value, type):
        return {field.name: as_json(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple | range):
        return [as_json(item) for item in value]
    # An address in memory would make the settings of every run differ.
    return getattr(value, "__qualname__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))


def dumps(record: Mapping[str, object]) -> str:
    """A record as JSON with one line for each key, which keeps files small and their differences readable."""
    lines = [f" {json.dumps(str(key))}: {json.dumps(as_json(value))}" for key, value in record.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write(folder: Path, result: Result) -> None:
    """Write a result to `folder`/result.json."""
    write_text(folder / FILE, dumps(result))


def _migrate(result: Result) -> None:
    """Give a result of version 1 or 2 those keys of version 3 that follow from its own."""
    result["run"].setdefault("tolerance", None)
    result["run"].setdefault("seconds", None)
    if result.get("status") != "ok":
        return
    diagnosis = result.get("diagnosis") or {}
    if "error" in diagnosis:
        result["trusted"] = diagnosis["error"] is not None and not diagnosis["problems"]
    result["measure"] = WORST_MEAN if result.get("true_error") == result.get("errors") else RELATIVE_L2


def read_json(path: Path, kind: str, version: int) -> Result:
    """Read one of our files about a run, and check its header.

    Args:
        path: The file.
        kind: What it must be: "result" or "request".
        version: The newest version of that format that this release reads.

    Raises:
        StorageError: If it cannot be read, is of another kind or too new, or names no run.
    """
    try:
        content: Result = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise StorageError(f"Cannot read {path} as a {kind} ({error}). Delete it, or make the run again.") from error
    check_format(content, path, kind, version)
    if not isinstance(content.get("run"), dict):
        raise StorageError(f"{path} names no run. Delete it, or make the run again.")
    return content


def read(path: Path) -> Result:
    """Read a result of any version, and refuse one that lacks a key which the tables and the gate need."""
    result = read_json(path, "result", VERSION)
    if result["format_version"] < VERSION:
        _migrate(result)
    needed = ["errors", "seconds", "settings", "calibration"] if result.get("status") == "ok" else ["status", "cause"]
    missing = [key for key in needed if key not in result]
    missing += [f"run.{field.name}" for field in fields(Run) if field.name not in result["run"]]
    if missing:
        raise StorageError(f"{path} lacks {', '.join(missing)}. Make the run again.")
    return result


def seconds_with_diagnosis(result: Result) -> float:
    """How long a user waits: a run's total, and the time of its error estimates, which that leaves out."""
    return result["seconds"]["total"] + (result.get("diagnosis_seconds") or 0.0)
