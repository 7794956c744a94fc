"""examples/outside as a repository of its own, with nothing of ours but the wheel."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from tal_deepxde.suite import runner
from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.tracking import baseline, folders, provenance
from tal_deepxde.suite.tracking.gate import compare

from .framework import only_tensorflow
from .helpers import ROOT, python
from .plugin import QUICK_BACKEND

pytestmark = [pytest.mark.one_backend_is_enough, pytest.mark.skipif(not shutil.which("git"), reason="needs git")]
LEFT_OUT = shutil.ignore_patterns("__pycache__", "results", ".*")


def git(folder, *arguments):
    identity = ["-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
    return subprocess.check_output(["git", *identity, *arguments], cwd=folder, text=True).strip()


def commit(folder):
    git(folder, "init", "-q")
    git(folder, "add", "sine_pinn")
    git(folder, "commit", "-q", "-m", "A change")
    return git(folder, "rev-parse", "HEAD")


def install_wheel(folder):
    """Returns the folder into which it is unpacked."""
    shutil.copytree(ROOT / "tal_deepxde", folder / "tal_deepxde", ignore=LEFT_OUT)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    done = python("-c", "from setuptools.build_meta import build_wheel; build_wheel('.')", cwd=folder, PYTHONPATH=None)
    assert done.returncode == 0, done.stderr
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as files:
        files.extractall(folder / "site-packages")
    return folder / "site-packages"


@pytest.mark.slow
def test_it_runs_gates_and_reports_a_trend_over_three_commits(tmp_path):
    installed = install_wheel(tmp_path / "wheel")
    project = shutil.copytree(ROOT / "examples/outside", tmp_path / "project", ignore=LEFT_OUT)
    found = python("-c", "import tal_deepxde; print(tal_deepxde.__file__)", cwd=project, PYTHONPATH=str(installed))
    assert found.stdout.startswith(str(installed))
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PYTHONPATH": str(installed), "PATH": search_path, "DDE_BACKEND": QUICK_BACKEND}
    method = project / "sine_pinn/method.py"
    commits = []
    steps = []

    def commit_and_run_ci(old, new, *options):
        method.write_text(method.read_text("utf-8").replace(old, new), "utf-8")
        commits.append(commit(project))
        command = ["bash", "ci.sh", *options]
        steps.append(subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True))

    commit_and_run_ci("STEPS = 300", "STEPS = 100", "--update")
    commit_and_run_ci("a small network", "a network")
    commit_and_run_ci("LEARNING_RATE = 1e-2", "LEARNING_RATE = 1e-05")
    assert [step.returncode for step in steps] == [0, 0, 1], [step.stdout + step.stderr for step in steps]
    assert "no regression. Runs: 2 compared" in steps[1].stdout and "REGRESSION" in steps[2].stdout

    source = folders.read_all(project / "results")[0]["source"]
    assert (source["commit"], source["version"], source["modified"]) == (commits[2], "0.1.0", False)
    errors = pd.read_csv(project / "results/history.csv", dtype={"revision": str}).query("metric == 'error u'")
    assert errors["revision"].tolist() == [own[:7] for own in commits] * 2
    assert (errors["step"] > 2).tolist() == [False, False, True] * 2
    assert errors["mean"].iloc[0] == errors["mean"].iloc[1]  # The seed repeats in another process.
    assert f"At {commits[2][:7]}, error u changed" in (project / "results/report.html").read_text("utf-8")
    assert len(list((project / "results/figures").glob("*history*.pdf"))) == 2


@only_tensorflow
def test_it_passes_the_baseline_that_it_comes_with(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/outside")
    monkeypatch.setattr(runner, "write_plots", lambda *_: None)
    recorded = baseline.read(ROOT / "examples/outside/baseline.csv")
    runs = {Run(row.key.problem, row.key.method) for row in recorded}
    made = [runner.execute(run, tmp_path / run.name) for run in runs]
    assert compare(made, recorded, runtime=False, complete=True).passed


def test_a_package_that_pip_has_copied_keeps_its_commit_while_the_code_is_the_same(tmp_path, monkeypatch):
    project = shutil.copytree(ROOT / "examples/outside", tmp_path / "project", ignore=LEFT_OUT)
    installed = project / ".venv/site-packages"
    shutil.copytree(project / "sine_pinn", installed / "sine_pinn")
    record = installed / "sine_pinn-0.1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: sine_pinn\nVersion: 0.1.0\n")
    (record / "direct_url.json").write_text(f'{{"url": "{project.as_uri()}", "dir_info": {{}}}}')
    monkeypatch.syspath_prepend(installed)
    monkeypatch.delitem(sys.modules, "sine_pinn", raising=False)
    head = commit(project)
    provenance.origin_of.cache_clear()
    assert provenance.source("sine_pinn")["commit"] == head
    (project / "sine_pinn/method.py").write_text("")
    provenance.origin_of.cache_clear()
    assert provenance.source("sine_pinn") == {"package": "sine_pinn", "version": "0.1.0"}
    provenance.origin_of.cache_clear()
