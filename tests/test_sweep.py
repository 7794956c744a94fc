"""Sweeps on local processes."""

import os
import subprocess
import sys
import time

import pytest

from tal_deepxde.suite import machine
from tal_deepxde.suite.cli import main
from tal_deepxde.suite.tracking import folders, history

from .helpers import ROOT
from .plugin import QUICK_BACKEND

MINE = """
from tal_deepxde.suite.benchmark import Outcome

def method(task):
    from my_helper import ERROR

    return Outcome((1 + ERROR) * task.problem.exact(task.problem.points), {"train": 12})
"""


@pytest.fixture
def sweep(tmp_path, monkeypatch, capsys):
    """The command, in a folder that is on the path. Returns its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("DDE_BACKEND", QUICK_BACKEND)
    monkeypatch.setattr(machine, "backend", lambda: QUICK_BACKEND)

    def run(*arguments):
        status = main(["sweep", "--problems", "tests.plugin:HEAT", "--workers", "1", *arguments])
        return status, "".join(capsys.readouterr())

    return run


@pytest.mark.slow
def test_a_result_is_reused_until_its_code_changes_and_is_then_kept_aside(sweep, tmp_path):
    """The change is in a module that the method imports only when it runs."""
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "my_helper.py").write_text("ERROR = 0.01")
    command = ["--methods", "mine:method", "--baseline", "baseline.csv", "--no-runtime"]
    assert sweep(*command, "--update")[0] == 0
    status, text = sweep(*command, "--complete")
    assert status == 0 and "0 runs to make, 1 finished already" in text

    (tmp_path / "my_helper.py").write_text("ERROR = 0.5")
    status, text = sweep(*command)
    assert status == 1 and "my_helper changed" in text and "is 50.00 times the baseline's" in text
    assert main(["compare", "results", "baseline.csv"]) == 1
    both = folders.read_superseded(tmp_path / "results") + folders.read_all(tmp_path / "results")
    errors = history.trend(both).query("metric == 'error u'")
    assert errors["step"].dropna().tolist() == [pytest.approx(50)]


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


@pytest.mark.slow
def test_a_sweep_goes_on_after_failures_and_leaves_no_process_behind_when_it_is_killed(tmp_path):
    methods = ["raising", "dying", "biased", "stalling", "diverging"]
    command = [sys.executable, "-m", "tal_deepxde", "sweep", "--out", str(tmp_path), "--workers", "1"]
    command += ["--problems", "tests.plugin:HEAT", "--methods", *(f"tests.plugin:{name}" for name in methods)]
    environment = os.environ | {"DDE_BACKEND": QUICK_BACKEND}
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE) as process:
        while process.poll() is None and not list(tmp_path.glob("*/states")):
            time.sleep(0.1)
        process.kill()
        process.communicate(timeout=60)  # The pipe stays open for as long as the run's process lives.
    made = {run["run"]["method"].partition(":")[2]: run for run in folders.read_all(tmp_path)}
    assert made["biased"]["errors"]["u"] == pytest.approx(0.1)
    causes = {"raising": "no luck", "dying": "terminated", "stalling": "no result", "diverging": "no result"}
    assert all(cause in made[method]["cause"] for method, cause in causes.items())
