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
from typing import TYPE_CHECKING

from .. import __version__
from ..errors import SetupError
from . import machine, worker
from .benchmark import Run
from .tracking import folders, provenance

if TYPE_CHECKING:  # Dask is optional.
    import distributed

PATIENCE = 30.0  # seconds for which a cluster may be without any worker
FETCH_PERIOD = 20.0  # seconds between two copies of the checkpoints to the caller's folders


@dataclass(frozen=True)
class _Job:
    """A run that has been submitted, with the `Variable` that holds its files."""

    run: Run
    folder: Path
    future: "distributed.Future"
    files: "distributed.Variable"

    def fetch(self) -> None:
        """Copy the run's files from the scheduler to its folder."""
        worker.write_files(self.folder, self.files.get(timeout=60))

    def release(self) -> None:
        """Let go of the job. While its future is held, Dask makes the run again if the worker is lost."""
        self.future.release()
        self.files.delete()


def _client(scheduler: str) -> "distributed.Client":
    """Connect to the scheduler at this address."""
    try:
        import distributed
    except ImportError as error:
        raise SetupError("--scheduler needs Dask. Install this package with its `dask` extra.") from error
    try:
        return distributed.Client(scheduler, timeout=15)
    except (OSError, ValueError) as error:
        raise SetupError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address.") from error


def _require_same_versions(client: "distributed.Client") -> None:
    """Refuse a cluster that has another version of Python or of this package.

    Python's comes first: Dask tells it without a pickle, which another Python may crash on.
    """
    versions = client.get_versions()
    processes = {"The scheduler": versions["scheduler"]}
    for address, of_worker in versions["workers"].items():
        processes[f"The worker at {address}"] = of_worker
    ours = list(platform.python_version_tuple()[:2])
    for name, of_process in processes.items():
        theirs = of_process["host"]["python"].split(".")[:2]
        if theirs != ours:
            raise SetupError(f"{name} has Python {'.'.join(theirs)}. Start it with Python {'.'.join(ours)}, as here.")

    answers = client.run(resolve_name, f"{provenance.OURS}:__version__", on_error="return")
    for address, answer in answers.items():
        if answer != __version__:
            version = answer if isinstance(answer, str) else "no"  # A worker that lacks it answers with the error.
            raise SetupError(f"The worker at {address} has {version} tal-deepxde. Install version {__version__} there.")


def _submit(client: "distributed.Client", run: Run, folder: Path, threads: int | None) -> _Job:
    """Send a run to the cluster, with whatever its folder holds already."""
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
        fault: str = job.future.result()
    except Exception as error:
        fault = f"{type(error).__name__}: {error}"
    return fault


def on_cluster(runs: Sequence[Run], out: Path, scheduler: str, threads: int | None) -> Iterator[tuple[Run, str]]:
    """Make the runs, and yield each as it ends, with why it failed or nothing."""
    with _client(scheduler) as client:
        _require_same_versions(client)
        jobs = [_submit(client, run, out / run.name, threads) for run in runs]
        last_fetch = time.monotonic()
        last_had_workers = last_fetch
        try:
            while jobs:
                time.sleep(0.2)
                ended = [job for job in jobs if job.future.done()]
                for job in ended:
                    fault = _collect(job)
                    jobs.remove(job)
                    job.release()
                    yield job.run, fault
                if time.monotonic() - last_fetch > FETCH_PERIOD:
                    last_fetch = time.monotonic()
                    for job in jobs:
                        job.fetch()
                if client.nthreads():
                    last_had_workers = time.monotonic()
                elif jobs and time.monotonic() - last_had_workers > PATIENCE:
                    raise SetupError(
                        f"The cluster at {client.scheduler.address} has had no workers for {PATIENCE:g} seconds. "
                        "Start one, and run the sweep again. Finished runs and checkpoints are kept."
                    )
        finally:
            if client.status == "running":
                for job in jobs:
                    job.fetch()
                    job.release()
