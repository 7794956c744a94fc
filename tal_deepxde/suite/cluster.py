"""Runs on a Dask cluster, from the caller's side."""

import operator
import platform
import time
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from .. import __version__
from ..errors import SetupError
from . import machine, worker
from .benchmark import Run
from .tracking import folders, provenance

PATIENCE = 30.0  # seconds without any worker
FETCH_PERIOD = 20.0  # seconds between two copies of the checkpoints to the caller's folders


@dataclass(frozen=True)
class _Job:
    """A run that has been submitted, with the `Variable` that holds its files."""

    run: Run
    folder: Path
    future: Any
    files: Any

    def fetch(self) -> None:
        worker.write_files(self.folder, self.files.get(timeout=60))

    def release(self) -> None:
        """While a future is held, Dask makes its run again if the worker that made it is lost."""
        self.future.release()
        self.files.delete()


def _client(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise SetupError("--scheduler needs Dask. Install this package with its `dask` extra.") from error
    try:
        return distributed.Client(scheduler, timeout=15)
    except (OSError, ValueError) as error:
        raise SetupError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address.") from error


def _require_same_versions(client: Any) -> None:
    """Python's comes first: Dask tells it without a pickle, which another Python may crash on."""
    versions = client.get_versions()
    ours = list(platform.python_version_tuple()[:2])
    workers = {f"The worker at {address}": own for address, own in versions["workers"].items()}
    for name, own in ({"The scheduler": versions["scheduler"]} | workers).items():
        theirs = own["host"]["python"].split(".")[:2]
        if theirs != ours:
            raise SetupError(f"{name} has Python {'.'.join(theirs)}. Start it with Python {'.'.join(ours)}, as here.")
    for address, found in client.run(resolve_name, f"{provenance.OURS}:__version__", on_error="return").items():
        if found != __version__:
            found = found if isinstance(found, str) else "no"
            raise SetupError(f"The worker at {address} has {found} tal-deepxde. Install version {__version__} there.")


def _submit(client: Any, run: Run, folder: Path, threads: int | None) -> _Job:
    from distributed import Variable

    name = f"tal-deepxde-{uuid.uuid4().hex}"
    files = Variable(f"{name}-files", client)
    files.set(worker.read_files(folder))
    code = {package: provenance.on_disk(package) for package in provenance.own_code(run)}
    code = {package: digest for package, digest in code.items() if provenance.locations(package)}
    order = worker.Order(run, files.name, code, machine.backend(), threads)
    # This is resolve_name("...:make")(order). It names only the standard library, as the scheduler unpickles it too.
    steps = [resolve_name, f"{worker.__name__}:{worker.make.__name__}", order.dumps()]
    return _Job(run, folder, client.submit(reduce, operator.call, steps, key=name), files)


def _collect(job: _Job) -> str:
    """Bring a job's files home. Returns why it failed, or nothing."""
    job.fetch()
    result = folders.finished(job.run, job.folder)
    if result:
        # Only now is it known what else the method imports.
        imported = {name: digest for name, digest in result["code"].items() if name not in provenance.own_code(job.run)}
        differing = provenance.edited_here(imported)
        if not differing:
            return ""
        moved = folders.supersede(job.run, job.folder.parent)
        return f"The worker has other code of {', '.join(differing)}. Install the same there. Its result is in {moved}"
    try:
        return job.future.result()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def on_cluster(runs: Sequence[Run], out: Path, scheduler: str, threads: int | None) -> Iterator[tuple[Run, str]]:
    """Make the runs, and yield each as it ends, with why it failed or nothing."""
    with _client(scheduler) as client:
        _require_same_versions(client)
        jobs = [_submit(client, run, out / run.name, threads) for run in runs]
        staffed = fetched = time.monotonic()
        try:
            while jobs:
                time.sleep(0.2)
                for job in [job for job in jobs if job.future.done()]:
                    fault = _collect(job)
                    jobs.remove(job)
                    job.release()
                    yield job.run, fault
                if time.monotonic() - fetched > FETCH_PERIOD:
                    fetched = time.monotonic()
                    for job in jobs:
                        job.fetch()
                if client.nthreads():
                    staffed = time.monotonic()
                elif jobs and time.monotonic() - staffed > PATIENCE:
                    raise SetupError(
                        f"The cluster at {client.scheduler.address} has had no workers for {PATIENCE:g} seconds. "
                        "Start one, and run the sweep again. Finished runs and checkpoints are kept."
                    )
        finally:
            for job in jobs if client.status == "running" else ():
                job.fetch()
                job.release()
