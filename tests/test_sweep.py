"""Sweeps on local processes."""

import os
import subprocess
import sys
import time

import pytest

from tal_deepxde.suite.cli import main
from tal_deepxde.suite.tracking import folders, history

from .helpers import ROOT, python
from .plugin import QUICK_BACKEND

MINE = """
from tal_deepxde.suite.benchmark import Outcome

def method(task):
    from my_helper import ERROR

    return Outcome((1 + ERROR) * task.problem.exact(task.problem.points), {"train": 12})
"""


def sweep(folder, *arguments):
    command = ["-m", "tal_deepxde", "sweep", "--problems", "tests.plugin:HEAT", "--workers", 1, *arguments]
    return python(*command, cwd=folder, DDE_BACKEND=QUICK_BACKEND)


def test_a_result_is_reused_until_its_code_changes_and_is_then_kept_aside(tmp_path):
    """The change is in a module that the method imports only when it runs."""
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "my_helper.py").write_text("ERROR = 0.01")
    command = ["--methods", "mine:method", "--baseline", "baseline.csv", "--no-runtime"]
    done = sweep(tmp_path, *command, "--update")
    assert done.returncode == 0, done.stderr
    done = sweep(tmp_path, *command, "--complete")
    assert done.returncode == 0 and "0 runs to make, 1 finished already" in done.stderr

    (tmp_path / "my_helper.py").write_text("ERROR = 0.5")
    done = sweep(tmp_path, *command)
    assert "my_helper changed" in done.stderr
    assert done.returncode == 1 and "is 50.00 times the baseline's" in done.stdout
    assert main(["compare", str(tmp_path / "results"), str(tmp_path / "baseline.csv")]) == 1
    both = folders.read_superseded(tmp_path / "results") + folders.read_all(tmp_path / "results")
    assert history.trend(both)["step"].dropna().tolist() == [pytest.approx(50)]


def test_failures_are_recorded_while_the_rest_go_on(tmp_path):
    done = sweep(tmp_path, "--methods", "tests.plugin:raising,tests.plugin:dying", "tests.plugin:biased")
    made = {run["run"]["method"].partition(":")[2]: run for run in folders.read_all(tmp_path)}
    assert done.returncode == 1 and [run["status"] for run in made.values()] == ["ok", "failed", "failed"]
    assert made["biased"]["errors"]["u"] == pytest.approx(0.1) and "no luck" in made["raising"]["cause"]
    assert made["biased"]["code"]["backend"] == QUICK_BACKEND


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--methods", "mistyped:method"], "there is no module 'mistyped'"),
        (["--baseline", "absent.csv"], "Cannot read the baseline"),
        (["--update"], "need a baseline"),
        (["--seconds", "5", "--iterations", "5"], "two budgets"),
        (["--workers", "2", "--scheduler", "127.0.0.1:1"], "Give one of them"),
    ],
)
def test_faulty_options_are_refused_before_any_run(arguments, cause, tmp_path, capsys):
    assert main(["sweep", "--out", str(tmp_path), *arguments]) == 2 and cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_killed_sweep_leaves_no_process_behind_and_its_runs_are_missed(tmp_path):
    command = [sys.executable, "-m", "tal_deepxde", "sweep", "--out", str(tmp_path), "--workers", "1"]
    command += ["--problems", "tests.plugin:HEAT", "--methods", "tests.plugin:stalling", "--seeds", "0,1"]
    environment = os.environ | {"DDE_BACKEND": QUICK_BACKEND}
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE) as process:
        while process.poll() is None and not list(tmp_path.glob("*/states")):
            time.sleep(0.1)
        process.kill()
        process.communicate(timeout=60)  # The pipe stays open for as long as the run's process lives.
    assert list(tmp_path.glob("*/states"))
    assert [run["status"] for run in folders.read_all(tmp_path)] == ["failed", "failed"]
