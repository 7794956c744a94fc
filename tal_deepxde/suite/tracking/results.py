"""result.json: writing and reading it. Does not load TensorFlow."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import StorageError
from ...files import write_text
from ...storage.archives import check_format
from ..benchmark import Run
from . import provenance

FILE = "result.json"
VERSION = 3
# How the headline error is measured: as in the paper, or as a tolerance is.
RELATIVE_L2 = "relative L2"
WORST_MEAN = "worst mean"
Result = dict[str, Any]


def header(run: Run) -> Result:
    """What a result holds whatever its status."""
    options = f"--method {run.method} --preset {run.preset} --seed {run.seed}"
    options += f" --iterations {run.iterations}" if run.iterations else ""
    options += f" --tolerance {run.tolerance:g}" if run.tolerance else ""
    options += f" --seconds {run.seconds:g}" if run.seconds else ""
    return {
        "format": "tal-deepxde result",
        "format_version": VERSION,
        "run": asdict(run),
        "command": f"tal-deepxde run {run.problem} {options}",
        "date": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "source": provenance.source(provenance.package_of("method", run.method)),
        "code": provenance.own_code(run),
    }


def failure(run: Run, cause: str) -> Result:
    return header(run) | {"status": "failed", "cause": cause}


def run_of(result: Result) -> Run:
    return Run(**{field.name: result["run"][field.name] for field in fields(Run)})


def all_errors(result: Result) -> dict[str, float]:
    """The headline of each variable, then the relative error of each unknown."""
    return result["errors"] | {name: own["error"] for name, own in result.get("unknowns", {}).items()}


def settings_digest(result: Result) -> str:
    """A short name for a run's settings. Figures derived in float32 may differ in their last digits."""
    rounded = json.loads(json.dumps(result["settings"]), parse_float=lambda text: float(f"{float(text):.3g}"))
    if result.get("unknowns"):  # A fit's stages follow from its readings, which each seed draws anew.
        rounded.pop("stages", None)
    # The letter keeps a spreadsheet from reading it as a number.
    return "s" + hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:10]


def as_json(value: Any) -> Any:
    """A value as JSON has it. What JSON lacks is described by its name, so that no run is lost to its settings."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if is_dataclass(value) and not isinstance(value, type):
        return as_json({field.name: getattr(value, field.name) for field in fields(value)})
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple | range):
        return [as_json(item) for item in value]
    return getattr(value, "__qualname__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))


def dumps(result: Result) -> str:
    """One line for each key, which keeps files small and their differences readable."""
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in as_json(result).items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write(folder: Path, result: Result) -> None:
    write_text(folder / FILE, dumps(result))


def _migrate(result: Result) -> None:
    """Give a result of version 1 or 2 the keys of version 3 that follow from its own."""
    result["run"].setdefault("tolerance", None)
    result["run"].setdefault("seconds", None)
    if result.get("status") == "ok":
        diagnosis = result.get("diagnosis") or {}
        if "error" in diagnosis:
            result["trusted"] = diagnosis["error"] is not None and not diagnosis["problems"]
        result["measure"] = WORST_MEAN if result.get("true_error") == result.get("errors") else RELATIVE_L2


def read_json(path: Path, kind: str, version: int) -> dict[str, Any]:
    """One of our files that are about a run."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise StorageError(f"Cannot read {path} as a {kind} ({error}). Delete it, or make the run again.") from error
    check_format(content, path, kind, version)
    if not isinstance(content.get("run"), dict):
        raise StorageError(f"{path} names no run. Delete it, or make the run again.")
    return content


def read(path: Path) -> Result:
    result = read_json(path, "result", VERSION)
    if result["format_version"] < VERSION:
        _migrate(result)
    needed = ["errors", "seconds", "settings", "calibration"] if result.get("status") == "ok" else ["status", "cause"]
    missing = [key for key in needed if key not in result]
    missing += [f"run.{field.name}" for field in fields(Run) if field.name not in result["run"]]
    if missing:
        raise StorageError(f"{path} lacks {', '.join(missing)}. Make the run again.")
    return result
