"""result.json: writing, finding and reading it. Does not load TensorFlow."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ...errors import StorageError
from ...storage.archives import check_format
from ..benchmark import Run

FILE, VERSION = "result.json", 2
OWN_FILES = (FILE, "model.npz", "checkpoint.npz")
Result = dict[str, Any]


def header(run: Run) -> Result:
    options = f"--method {run.method} --preset {run.preset} --seed {run.seed}"
    budget = f" --iterations {run.iterations}" if run.iterations else ""
    budget += f" --tolerance {run.tolerance:g}" if run.tolerance else ""
    return {
        "format": "tal-deepxde result",
        "format_version": VERSION,
        "run": asdict(run),
        "command": f"tal-deepxde run {run.problem} {options}{budget}",
    }


def failure(run: Run, cause: str) -> Result:
    return header(run) | {"status": "failed", "cause": cause}


def run_of(result: Result) -> Run:
    return Run(**{field.name: result["run"][field.name] for field in fields(Run)})


def all_errors(result: Result) -> dict[str, float]:
    """The headline of each variable, then the relative error of each unknown."""
    return result["errors"] | {name: own["error"] for name, own in result.get("unknowns", {}).items()}


def dumps(result: Result) -> str:
    """One line for each key, which keeps files small and their differences readable."""
    return "{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in result.items()) + "\n}\n"


def read(path: Path) -> Result:
    try:
        result = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise StorageError(f"Cannot read {path} as a result ({error}). Delete it, or make the run again.") from error
    check_format(result, path, "result", VERSION)
    if result["format_version"] == 1 and isinstance(result.get("run"), dict):
        result["run"].setdefault("tolerance", None)
    needed = ["errors", "seconds", "settings", "calibration"] if result.get("status") == "ok" else ["status", "cause"]
    missing = [key for key in needed if key not in result]
    missing += [f"run.{field.name}" for field in fields(Run) if field.name not in result.get("run", {})]
    if missing:
        raise StorageError(f"{path} lacks {', '.join(missing)}. Make the run again.")
    return result


def read_all(path: Path) -> list[Result]:
    """A result file, or those under a folder: each `result.json`, and each recorded `*_seed*.json`."""
    files = [path] if path.is_file() else sorted([*path.rglob(FILE), *path.rglob("*_seed*.json")])
    found = [read(file) for file in files if not file.name.startswith(".")]
    if not found:
        raise StorageError(f"There are no results in {path}. Give a folder that `run` or `sweep` wrote to.")
    return found


def finished(run: Run, folder: Path) -> Result | None:
    """This run's result, if the folder holds it and it succeeded."""
    if not (folder / FILE).exists():
        return None
    result = read(folder / FILE)
    if run_of(result) != run:
        raise StorageError(f"{folder} holds another run, {run_of(result).name}. Choose another folder.")
    return result if result["status"] == "ok" else None


def claim(folder: Path, resume: bool) -> None:
    """Refuse to write over an earlier run."""
    if folder.exists() and not folder.is_dir():
        raise StorageError(f"{folder} is a file. Give a folder with --out.")
    present = [name for name in OWN_FILES if (folder / name).exists()]
    if present and (not resume or present == ["model.npz"]):
        raise StorageError(
            f"{folder} already holds a run ({present[0]}). Add --resume to continue it, "
            "--overwrite to replace it, or choose another folder with --out."
        )
