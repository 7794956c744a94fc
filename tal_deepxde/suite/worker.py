"""What a Dask worker does for a run. The run has a process of its own, so one that dies leaves the worker alive.

The run's files travel in a Dask `Variable`, which the scheduler holds. So they outlive the worker, and whichever
worker gets the run next continues from its checkpoint.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import StorageError
from ..files import replacing
from . import machine
from .benchmark import Run
from .tracking import provenance, results
from .tracking.schema import Code

if TYPE_CHECKING:  # Dask is optional.
    import distributed

Files = dict[str, bytes]  # the contents of a run's files, by their paths in its folder
_PERIOD = 1.0  # seconds between two looks at the run's folder


@dataclass(frozen=True)
class Order:
    """A run as it is sent to a worker.

    Attributes:
        variable: The name of the `Variable` with its files.
        code: The caller's digests of the packages that the worker must have just so.
        backend: The caller's, which the run is to use.
        threads: The run's threads, or None for its share of the worker's cores.
    """

    run: Run
    variable: str
    code: Code
    backend: str
    threads: int | None

    def dumps(self) -> str:
        """The order as JSON, which the scheduler can pass on without importing this package."""
        return json.dumps(asdict(self))

    @classmethod
    def loads(cls, text: str) -> "Order":
        """The order that `dumps` gave this text for."""
        content = json.loads(text)
        content["run"] = Run(**content["run"])
        return cls(**content)


def _listing(folder: Path) -> dict[str, tuple[int, int]]:
    """The size and the time of change of each file, in subfolders too."""
    listing = {}
    for path in folder.rglob("*"):
        if path.is_file():
            status = path.stat()
            listing[path.relative_to(folder).as_posix()] = (status.st_size, status.st_mtime_ns)
    return listing


def read_files(folder: Path) -> Files:
    """The contents of all the files in a folder."""
    return {name: (folder / name).read_bytes() for name in _listing(folder)}


def write_files(folder: Path, files: Files) -> None:
    """Make the folder hold these files and no others. The result comes last, as it says that the run is over."""
    for name in sorted(files, key=lambda name: name == results.FILE):
        if not (folder / name).resolve().is_relative_to(folder.resolve()):
            raise StorageError(f"The cluster sent a file {name!r}, which lies outside {folder}.")
        with replacing(folder / name) as scratch:
            scratch.write_bytes(files[name])
    for name in _listing(folder).keys() - files.keys():
        (folder / name).unlink()


def _send_until_it_ends(process: subprocess.Popen[bytes], folder: Path, variable: "distributed.Variable") -> None:
    """Send the files whenever they have changed, and have then rested, so that none is half written."""
    seen = _listing(folder)
    sent = seen
    while process.poll() is None:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_PERIOD)
        with suppress(FileNotFoundError):  # The run has replaced a file just now.
            before = seen
            seen = _listing(folder)
            has_rested = seen == before
            if has_rested and seen != sent:
                files = read_files(folder)
                if _listing(folder) == seen:
                    variable.set(files)
                    sent = seen
    variable.set(read_files(folder))


def make(text: str) -> str:
    """Carry out an `Order`. Returns why the run failed, or nothing."""
    import distributed

    order = Order.loads(text)
    differing = [package for package, digest in order.code.items() if provenance.on_disk(package) != digest]
    if differing:
        return f"The worker lacks the caller's code of {', '.join(differing)}. Install the same code there."
    threads = order.threads or machine.threads_for_each(distributed.get_worker().state.nthreads)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "DDE_BACKEND": order.backend}
    variable = distributed.Variable(order.variable)
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        folder = Path(scratch)
        write_files(folder, variable.get(timeout=60))
        command = [sys.executable, "-m", __name__, text, scratch, str(threads)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log, env=environment) as process:
            _send_until_it_ends(process, folder, variable)
        if not process.returncode:
            return ""
        log.seek(0)
        last_line = log.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"Its process ended with status {process.returncode}. {last_line}"


def _end_with_the_worker() -> None:
    """End this process when the worker does, which holds the other end of its standard input."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_worker, daemon=True).start()
    order_text, folder_name, thread_count = sys.argv[1:]
    machine.configure(int(thread_count))
    from .runner import execute  # It loads the framework, which must come after `configure`.

    execute(Order.loads(order_text).run, Path(folder_name), resume=True)
