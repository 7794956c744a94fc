"""A folder of results: which runs were asked for, which may be reused, and which were replaced.

OUT/NAME/result.json            a run that has ended
OUT/NAME/started.request        a run that has begun and not succeeded, with the code that began it
OUT/requested/NAME.request      a run that was asked for
OUT/superseded/NAME/DATE/       what OUT/NAME held before the run was made again
"""

import os
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from typing import cast

from ...errors import StorageError
from ...files import write_text
from ..benchmark import Run
from . import provenance, results
from .schema import Code, Result, RunRequest

REQUEST_VERSION = 1  # of the format of a .request file
STARTED = "started.request"
_MODEL = "model.npz"
_CHECKPOINT = "checkpoint.npz"
OWN_FILES = (results.FILE, _MODEL, _CHECKPOINT)  # those that show that a folder holds a run
_REQUESTED = "requested"
_SUPERSEDED = "superseded"


def _write_request(path: Path, header: Result, folder: str) -> None:
    """Write a request with a result's header. `folder` is where the result is due, relative to the request."""
    content = {**header, "format": "tal-deepxde request", "format_version": REQUEST_VERSION, "folder": folder}
    write_text(path, results.dumps(content))


def _read_request(path: Path) -> RunRequest:
    return cast(RunRequest, results.read_json(path, "request", REQUEST_VERSION))


def request(runs: Sequence[Run], out: Path) -> None:
    """Note that these runs were asked for. From now on one without a result counts as failed."""
    for run in runs:
        _write_request(out / _REQUESTED / f"{run.name}.request", results.header(run), f"../{run.name}")


def note_start(run: Run, folder: Path, code: Code) -> Code:
    """Note the code that works on a run, and return all the code that has worked on it.

    A package that has changed since an earlier start is noted as "mixed", which matches no digest.
    """
    earlier: Code = {}
    if (folder / STARTED).exists():
        earlier = _read_request(folder / STARTED)["code"]
    elif (folder / _CHECKPOINT).exists():
        earlier = {provenance.OURS: "an earlier release"}
    mixed = dict.fromkeys(provenance.differences(code, earlier), "mixed")
    header = results.header(run)
    header["code"] = earlier | code | mixed
    _write_request(folder / STARTED, header, ".")
    return header["code"]


def result_in(run: Run, folder: Path) -> Result | None:
    """This run's result, if the folder holds one."""
    if not (folder / results.FILE).exists():
        return None
    result = results.read(folder / results.FILE)
    if results.run_of(result) != run:
        raise StorageError(f"{folder} holds another run, {results.run_of(result).name}. Choose another folder.")
    return result


def finished(run: Run, folder: Path) -> Result | None:
    """This run's result, if the folder holds it and it succeeded."""
    result = result_in(run, folder)
    return result if result and result["status"] == "ok" else None


def outcome(run: Run, out: Path) -> Result:
    """The result of a run that was asked for, or else a failure that says that there is none."""
    return result_in(run, out / run.name) or results.failure(run, "It was asked for, and has no result.")


def note_failure(run: Run, out: Path, cause: str) -> None:
    """Record a failure that the run itself could not, as when its process died."""
    if not finished(run, out / run.name):
        results.write(out / run.name, results.failure(run, cause))


def changes_since(run: Run, folder: Path, on_disk: Callable[[str], str] = provenance.on_disk) -> str:
    """In words, the code that has changed since the folder's result or checkpoint was made. Empty if none has."""
    record = finished(run, folder)
    if record is None and (folder / STARTED).exists():
        record = _read_request(folder / STARTED)
    if record is None and not any(path.name != results.FILE for path in folder.glob("*")):
        return ""
    if record is None or "code" not in record:
        return "it does not say which code made it"
    changed = [name for name, entry in record["code"].items() if on_disk(name) != entry or entry == "not found"]
    return f"{', '.join(changed)} changed" if changed else ""


def supersede(run: Run, out: Path) -> Path | None:
    """Move a run's folder out of the way, if there is one. Returns where it is now."""
    folder = out / run.name
    if not folder.is_dir():
        return None
    result_in(run, folder)  # Refuses another run's folder.
    target = out / _SUPERSEDED / run.name / datetime.now(UTC).strftime("%Y%m%d-%H%M%S-%f")
    target.parent.mkdir(parents=True, exist_ok=True)
    if folder.is_symlink():  # A relative link would lead nowhere once it is moved.
        target.symlink_to(folder.resolve(), target_is_directory=True)
        folder.unlink()
    else:
        folder.rename(target)
    return target


def supersede_outdated(runs: Sequence[Run], out: Path, say: Callable[[str], object]) -> None:
    """Move aside each result and checkpoint that other code made, so that it is not reused."""
    on_disk = cache(provenance.on_disk)
    for run in runs:
        changes = changes_since(run, out / run.name, on_disk)
        if changes:
            say(f"{run.name} is made again, as {changes}. The earlier one is in {supersede(run, out)}")


def claim(run: Run, folder: Path, resume: bool) -> None:
    """Refuse to write over an earlier run. The mere record of this run's failure is none."""
    if folder.exists() and not folder.is_dir():
        raise StorageError(f"{folder} is a file. Give a folder with --out.")
    present = [name for name in OWN_FILES if (folder / name).exists()]
    if present == [results.FILE] and not finished(run, folder):
        return
    # A model with no sign of a run beside it is the user's own.
    is_foreign_model = present == [_MODEL] and not (folder / STARTED).exists()
    if present and (not resume or is_foreign_model):
        raise StorageError(
            f"{folder} already holds a run ({present[0]}). Add --resume to continue it, "
            "--overwrite to replace it, or choose another folder with --out."
        )


def _files_under(root: Path) -> Iterator[Path]:
    """Each file once, also behind symbolic links, which `Path.rglob` does not follow."""

    def refuse(error: OSError) -> None:
        raise StorageError(f"Cannot read {error.filename}: {error.strerror}. Results there would be missed.")

    seen: set[str] = set()
    for folder, subfolders, names in os.walk(root, onerror=refuse, followlinks=True):
        real = os.path.realpath(folder)
        if real in seen:
            subfolders.clear()
            continue
        seen.add(real)
        # Links come last, so a folder that is reached both ways is listed under its own name.
        subfolders.sort(key=lambda name: (os.path.islink(os.path.join(folder, name)), name))
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def _is_result(path: Path) -> bool:
    """Whether a file is a result, by its name. Those that are recorded for reference are renamed to NAME.json."""
    return path.name == results.FILE or fnmatch(path.name, "*_seed*.json")


def _unanswered(requests: Sequence[Path]) -> list[Result]:
    """A failure for each run that has a request and no result."""
    failures: dict[Path, Result] = {}
    for path in requests:
        asked = _read_request(path)
        folder = Path(os.path.realpath(path.parent / asked["folder"]))
        if not (folder / results.FILE).exists():
            asked["status"] = "failed"
            asked["cause"] = f"It was asked for, and has no result. Make it, or withdraw it by deleting {path}."
            failures[folder] = asked
    return list(failures.values())


def read_all(path: Path) -> list[Result]:
    """A result file, or the results under a folder, with a failure for each run that is missing there."""
    if path.is_file():
        return [results.read(path)]
    files = _files_under(path) if path.is_dir() else []
    current = [file for file in files if not _is_superseded(file, path)]
    runs = [results.read(file) for file in current if _is_result(file)]
    runs += _unanswered([file for file in current if file.suffix == ".request"])
    if not runs:
        raise StorageError(f"There are no results in {path}. Give a folder that `run` or `sweep` wrote to.")
    return runs


def _is_superseded(file: Path, root: Path) -> bool:
    return _SUPERSEDED in file.relative_to(root).parts


def read_superseded(path: Path) -> list[Result]:
    """The results under a folder that newer ones have replaced."""
    files = _files_under(path) if path.is_dir() else []
    return [results.read(file) for file in files if _is_superseded(file, path) and _is_result(file)]
