"""Many runs, on local processes or on a Dask cluster. The caller does not load TensorFlow."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context, parent_process
from pathlib import Path

from ..errors import require_count
from ..parallel import cores
from . import machine, registry
from .benchmark import Run
from .cluster import on_cluster
from .tracking import folders
from .tracking.schema import Result


def _in_folder(run: Run, folder: Path, threads: int | None) -> None:
    """Make or continue a run. This is what a local process is given to do."""
    machine.configure(threads)
    from .runner import execute  # It loads the framework, which must come after `configure`.

    try:
        execute(run, folder, resume=True)
    except (Exception, SystemExit) as error:
        # Only the text travels back: an error may hold a whole model.
        raise RuntimeError(f"{type(error).__name__}: {error}") from None


def _end_with_the_sweep() -> None:
    """Have this process end when the sweep is killed. A run that went on would write into the next sweep's folder."""

    def watch() -> None:
        parent = parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _locally(runs: Sequence[Run], out: Path, workers: int, threads: int) -> Iterator[tuple[Run, str]]:
    """Make the runs, and yield each as it ends, with why it failed or nothing.

    Each thread has a process of its own, so one that dies fails only its own run.
    """
    this_thread = threading.local()
    pools: list[ProcessPoolExecutor] = []

    def make(run: Run) -> None:
        if getattr(this_thread, "pool", None) is None:
            this_thread.pool = ProcessPoolExecutor(1, get_context("spawn"), _end_with_the_sweep)
            pools.append(this_thread.pool)
        try:
            this_thread.pool.submit(_in_folder, run, out / run.name, threads).result()
        except BrokenProcessPool:
            this_thread.pool = None
            raise

    feeders = ThreadPoolExecutor(workers)
    try:
        futures = {feeders.submit(make, run): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], str(future.exception() or "")
    finally:
        feeders.shutdown(cancel_futures=True)
        for pool in pools:
            pool.shutdown()


def sweep(
    runs: Sequence[Run],
    out: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    say: Callable[[str], object] = print,
) -> list[Result]:
    """Make each run, unless today's code has made it already. A failure is recorded, and the rest go on.

    Args:
        runs: The runs to make.
        out: The folder in which each gets a folder of its name.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask cluster, to use in place of local processes.
        threads: The threads of each run. By default it has its share of the cores.
        say: Is given a line as each run ends.

    Returns:
        The result of each run, whether it succeeded or failed.
    """
    runs = [registry.check(run) for run in dict.fromkeys(runs)]
    workers = cores() if workers is None else workers
    require_count("workers", workers, most=1024)
    if not scheduler:  # A cluster may have modules that the caller lacks.
        registry.require_modules(runs)
    folders.supersede_outdated(runs, out, say)
    pending = [run for run in runs if not folders.finished(run, out / run.name)]
    for run in pending:
        folders.claim(run, out / run.name, resume=True)
    folders.request(runs, out)
    say(f"{len(pending)} runs to make, {len(runs) - len(pending)} finished already.")
    if not pending:
        ended: Iterator[tuple[Run, str]] = iter([])
    elif scheduler:
        ended = on_cluster(pending, out, scheduler, threads)
    else:
        processes = min(workers, len(pending))
        ended = _locally(pending, out, workers, threads or machine.threads_for_each(processes))
    for index, (run, fault) in enumerate(ended, 1):
        if fault:
            folders.note_failure(run, out, fault)
        status = f"FAILED: {fault}" if fault else "done"
        say(f"[{index}/{len(pending)}] {run.name}: {status}")
    return [folders.outcome(run, out) for run in runs]
