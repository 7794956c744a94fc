import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from tal_deepxde.errors import SetupError
from tal_deepxde.suite import cluster
from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.sweep import sweep

from .framework import only_pytorch, only_tensorflow
from .helpers import ROOT


def run(method, seed=0):
    return Run("tests.plugin:HEAT", f"tests.plugin:{method}", seed=seed)


@only_tensorflow
def test_failures_are_recorded_and_finished_runs_skipped(tmp_path):
    runs = [run("biased"), run("raising"), run("biased", 1), run("dying")]
    made = sweep(runs, tmp_path, workers=1)
    assert [result["status"] for result in made] == ["ok", "failed", "ok", "failed"]
    assert made[2]["errors"]["u"] == pytest.approx(0.2) and "no luck" in made[1]["cause"]
    said = []
    assert sweep(runs[::2], tmp_path, say=said.append) == made[::2]
    assert said == ["0 runs to make, 2 finished already."]


@only_tensorflow
def test_a_killed_sweep_leaves_no_run_behind(tmp_path):
    marker, stalling = tmp_path / "stalled", run("stalling")
    command = [sys.executable, "-m", "tal_deepxde", "sweep", "--out", str(tmp_path / "out")]
    command += ["--problems", stalling.problem, "--methods", stalling.method]
    environment = os.environ | {"STALLED": str(marker)}
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE) as process:
        while process.poll() is None and not marker.exists():
            time.sleep(0.1)
        process.kill()
        process.communicate(timeout=60)  # The pipe stays open for as long as the run's process lives.
    assert marker.exists()


@contextmanager
def cluster_of(count, folder, **variables):
    from distributed import LocalCluster

    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=folder, env=environment) for _ in range(count)]
        try:
            if count:
                local.wait_for_workers(count, timeout=120)
            yield local.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()


@only_pytorch  # Its many processes start sooner.
def test_a_cluster_survives_a_killed_worker_and_a_run_that_dies(tmp_path):
    marker, out = tmp_path / "stalled", tmp_path / "out"
    with cluster_of(2, tmp_path, STALLED=str(marker)) as (address, workers):
        runs = [run("stalling"), run("dying"), run("raising")]
        future = ThreadPoolExecutor(1).submit(sweep, runs, out, scheduler=address)
        while not (future.done() or (marker.exists() and marker.read_text())):
            time.sleep(0.1)
        (victim,) = [worker for worker in workers if worker.pid == int(marker.read_text())]
        victim.kill()
        made = future.result(timeout=240)
    assert [result["status"] for result in made] == ["ok", "failed", "failed"]
    assert made[0]["errors"]["u"] == pytest.approx(0.1) and "no luck" in made[2]["cause"]
    assert (out / runs[0].name / "profiles.png").exists()


def test_a_cluster_without_workers_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.5)
    with cluster_of(0, tmp_path) as (address, _), pytest.raises(SetupError, match="no workers"):
        sweep([run("biased")], tmp_path, scheduler=address)


def test_a_worker_with_another_version_is_refused(tmp_path):
    (tmp_path / "tal_deepxde.py").write_text('__version__ = "0.0.1"')
    with cluster_of(1, tmp_path) as (address, _), pytest.raises(SetupError, match="has 0.0.1 tal-deepxde"):
        sweep([run("biased")], tmp_path / "out", scheduler=address)
