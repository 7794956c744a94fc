import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.sweep import sweep

from .helpers import ROOT


def run(method, seed=0):
    return Run("tests.plugin:HEAT", f"tests.plugin:{method}", seed=seed)


def test_failures_are_recorded_and_finished_runs_skipped(tmp_path):
    runs = [run("biased"), run("raising"), run("biased", 1), run("dying")]
    made = sweep(runs, tmp_path, workers=1)
    assert [result["status"] for result in made] == ["ok", "failed", "ok", "failed"]
    assert made[2]["errors"]["u"] == pytest.approx(0.2) and "no luck" in made[1]["cause"]
    said = []
    assert sweep(runs[::2], tmp_path, say=said.append) == made[::2]
    assert said == ["0 runs to make, 2 finished already."]


def test_a_cluster_survives_a_killed_worker(tmp_path):
    from distributed import LocalCluster

    marker, out = tmp_path / "stalled", tmp_path / "out"
    environment = os.environ | {"PYTHONPATH": str(ROOT), "STALLED": str(marker)}
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=tmp_path, env=environment) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            runs, pool = [run("stalling"), run("raising"), run("biased", 1)], ThreadPoolExecutor(1)
            future = pool.submit(sweep, runs, out, scheduler=cluster.scheduler_address)
            while not (future.done() or (marker.exists() and marker.read_text())):
                time.sleep(0.1)
            (victim,) = [worker for worker in workers if worker.pid == int(marker.read_text())]
            victim.kill()
            made = future.result(timeout=240)
        finally:
            for worker in workers:
                worker.kill()
    assert [result["status"] for result in made] == ["ok", "failed", "ok"]
    assert made[0]["errors"]["u"] == pytest.approx(0.1)
    assert (out / runs[0].name / "profiles.png").exists()
