"""Sweeps on a Dask cluster, whose workers are started as users start them."""

import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from distributed import Client, LocalCluster

from tal_deepxde.errors import SetupError
from tal_deepxde.suite import cluster, machine, worker
from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.sweep import sweep
from tal_deepxde.suite.tracking import folders, results

from .helpers import ROOT
from .made_up import result
from .plugin import QUICK_BACKEND

pytestmark = pytest.mark.one_backend_is_enough


def run(method):
    return Run("tests.plugin:HEAT", f"tests.plugin:{method}")


@contextmanager
def cluster_of(count, folder, **variables):
    """Its workers have a nanny, and none of our variables for the backend and the threads."""
    ours = {"DDE_BACKEND", *machine.THREAD_VARIABLES}
    environment = {name: value for name, value in os.environ.items() if name not in ours}
    environment |= {"PYTHONPATH": str(ROOT), **variables}
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=folder, env=environment) for _ in range(count)]
        try:
            if count:
                local.wait_for_workers(count, timeout=120)
            yield local.scheduler_address
        finally:
            for process in workers:
                process.kill()
                process.wait()


@pytest.mark.slow
def test_a_lost_worker_costs_no_finished_run_and_its_own_run_continues(tmp_path, monkeypatch):
    """The stalling method ends only if it finds its checkpoint, which is in a subfolder."""
    monkeypatch.setattr(cluster, "FETCH_PERIOD", 0.2)
    monkeypatch.setattr(machine, "backend", lambda: QUICK_BACKEND)
    runs = [run("counted"), run("stalling")]
    calls = tmp_path / "calls"
    checkpoint = tmp_path / runs[1].name / "states/latest"
    with cluster_of(1, tmp_path, CALLS=str(calls)) as address:
        future = ThreadPoolExecutor(1).submit(sweep, runs, tmp_path, scheduler=address)
        while not (future.done() or checkpoint.exists()):
            time.sleep(0.1)
        assert calls.read_text() == "x"
        os.kill(int(checkpoint.read_text()), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        made = future.result(timeout=240)
    assert [own["status"] for own in made] == ["ok", "ok"]
    assert calls.read_text() == "x"
    assert checkpoint.exists() and (checkpoint.parents[1] / "profiles.png").exists()
    assert made[1]["code"]["backend"] == QUICK_BACKEND and made[1]["hardware"]["threads"] == 1


def test_a_cluster_without_workers_or_on_another_python_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.5)
    reported = Client.get_versions

    def with_an_old_worker(client):
        return reported(client) | {"workers": {"tcp://old": {"host": {"python": "3.9.1.final.0"}}}}

    with cluster_of(0, tmp_path) as address:
        with pytest.raises(SetupError, match="no workers"):
            sweep([run("biased")], tmp_path, scheduler=address)
        monkeypatch.setattr(Client, "get_versions", with_an_old_worker)
        with pytest.raises(SetupError, match="tcp://old has Python 3.9. Start it with Python 3.1"):
            sweep([run("biased")], tmp_path, scheduler=address)


def test_a_worker_with_another_version_is_refused(tmp_path):
    (tmp_path / "tal_deepxde.py").write_text('__version__ = "0.0.1"')
    with cluster_of(1, tmp_path) as address, pytest.raises(SetupError, match="has 0.0.1 tal-deepxde"):
        sweep([run("biased")], tmp_path / "out", scheduler=address)


def test_a_run_whose_process_dies_leaves_its_worker_to_the_next(tmp_path, monkeypatch):
    """The worker is a thread of this process, and the runs die before they load a framework."""
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    runs = [run("biased"), run("raising")]
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as local:
        made = sweep(runs, tmp_path, scheduler=local.scheduler_address)
    assert [own["cause"].strip() for own in made] == ["Its process ended with status 1."] * 2


def test_a_result_from_a_worker_with_another_helper_module_is_set_aside(tmp_path, monkeypatch):
    (tmp_path / "my_helper.py").write_text("ERROR = 0.5")
    monkeypatch.syspath_prepend(tmp_path)
    sent = result(code={"my_helper": "another", "numpy": "1.0", "only_there": "any"})
    files = SimpleNamespace(get=lambda timeout: {results.FILE: results.dumps(sent).encode()})
    folder = tmp_path / results.run_of(sent).name
    fault = cluster._collect(cluster._Job(results.run_of(sent), folder, None, files))
    assert "other code of my_helper. " in fault and not folder.exists() and folders.read_superseded(tmp_path)


def test_a_worker_with_other_code_of_the_method_makes_no_run():
    order = worker.Order(run("biased"), "files", {"tests": "another"}, QUICK_BACKEND, None)
    assert "lacks the caller's code of tests" in worker.make(order.dumps())
