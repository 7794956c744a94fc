"""Runs on a Dask cluster. Each has a process of its own there, so one that dies leaves its worker to the others."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import SetupError
from ..files import replacing
from . import machine
from .benchmark import Run
from .tracking import results

PATIENCE = 30.0  # seconds without any worker


def _remote() -> tuple[Callable[[], str], Callable[[str], dict[str, bytes]]]:
    """Local functions travel by value, so the scheduler does not need this package to pass them on."""

    def mismatch() -> str:
        try:
            found = import_module("tal_deepxde").__version__
        except ImportError:
            found = "no"
        return "" if found == __version__ else f"has {found} tal-deepxde. Install version {__version__} there"

    def make(run: str) -> dict[str, bytes]:
        if fault := mismatch():  # It may have joined since the first check.
            raise RuntimeError(f"The worker {fault}.")
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
            command = [sys.executable, "-m", __name__, run, folder]
            with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log, env=environment) as process:
                status = process.wait()
            if status:
                log.seek(0)
                said = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise RuntimeError(f"Its process ended with status {status}. {said}")
            return {path.name: path.read_bytes() for path in Path(folder).iterdir()}

    return mismatch, make


def _client(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise SetupError("--scheduler needs Dask. Install this package with its `dask` extra.") from error
    try:
        return distributed.Client(scheduler, timeout=15)
    except (OSError, ValueError) as error:
        raise SetupError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address.") from error


def _as_completed(client: Any, futures: list[Any]) -> Iterator[Any]:
    staffed = time.monotonic()
    while futures:
        for future in [future for future in futures if future.done()]:
            futures.remove(future)
            yield future
        if client.nthreads():
            staffed = time.monotonic()
        elif futures and time.monotonic() - staffed > PATIENCE:
            raise SetupError(
                f"The cluster at {client.scheduler.address} has had no workers for {PATIENCE:g} seconds. "
                "Start one, and run the sweep again. Finished runs are kept."
            )
        time.sleep(0.2)


def on_cluster(runs: Sequence[Run], out: Path, scheduler: str) -> Iterator[tuple[Run, BaseException | None]]:
    mismatch, make = _remote()
    with _client(scheduler) as client:
        for worker, fault in client.run(mismatch).items():
            if fault:
                raise SetupError(f"The worker at {worker} {fault}.")
        # Dask itself gives the run of a dead worker to another.
        futures = {client.submit(make, json.dumps(asdict(run)), pure=False): run for run in runs}
        for future in _as_completed(client, list(futures)):
            run = futures[future]
            try:
                files = future.result()
            except Exception as error:
                yield run, error
                continue
            for name in sorted(files, key=lambda name: name == results.FILE):
                with replacing(out / run.name / Path(name).name) as scratch:
                    scratch.write_bytes(files[name])
            yield run, None


def _end_with_the_worker() -> None:
    """It holds the other end of standard input."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_worker, daemon=True).start()
    machine.configure(None)
    from .runner import execute

    execute(Run(**json.loads(sys.argv[1])), Path(sys.argv[2]))
