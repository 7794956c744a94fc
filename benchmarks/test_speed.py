"""Speed as ratios within one run: against the released commit, against one core, and against stock DeepXDE.

Every figure is from a process of its own, on an otherwise idle machine. The tables go to speed/ in --out.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import pytest

from tal_deepxde.files import write_text
from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.tracking import results, tables

ROOT = Path(__file__).parents[1]
RELEASE = "48b536c"
FIRST_RUN = "burgers-moving"  # the README's
PROBLEMS = FIRST_RUN, "sod"  # Neither needs a refinement.
SEEDS = 0, 1, 2

pytestmark = pytest.mark.skipif(not hasattr(os, "wait4"), reason="measures memory as Unix does")


def command(code, *arguments, **variables):
    """Run the package in the folder `code`. Returns the seconds that a user waits, and the peak memory in MB."""
    start, environment = perf_counter(), os.environ | {"PYTHONPATH": str(code)} | variables
    process = subprocess.Popen([sys.executable, "-m", "tal_deepxde", *map(str, arguments)], cwd=code, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0
    return perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


@pytest.fixture
def publish(option, capsys):
    def write(name, table):
        write_text(option.out / "speed" / f"{name}.csv", tables.as_csv(table))
        with capsys.disabled():
            print(f"\n{tables.as_text(table)}")

    return write


@pytest.fixture(scope="module")
def runs(request, tmp_path_factory):
    """One row for each run. The two versions take turns, so that a slow hour slows both alike."""
    release, out, rows = tmp_path_factory.mktemp("release"), request.config.option.out.resolve() / "speed", []
    archive = subprocess.run(["git", "archive", RELEASE, "tal_deepxde"], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(release, filter="data")
    for code in (release, ROOT):
        subprocess.run([sys.executable, "-m", "compileall", "-q", code / "tal_deepxde"], check=True)
    versions = {"release": (release, 2), "now": (ROOT, 2), "one core": (ROOT, 1)}
    for run in (Run(problem, seed=seed) for problem in PROBLEMS for seed in SEEDS):
        for version, (code, threads) in versions.items():
            folder = out / version.replace(" ", "-") / run.name
            cost = command(code, "run", run.problem, "--seed", run.seed, "--threads", threads, "--out", folder)
            result = results.read(folder / results.FILE)
            seconds = result["seconds"]["total"], result["diagnosis_seconds"]
            rows.append([run.problem, version, run.seed, *cost, *seconds, sum(seconds), result["errors"]])
    columns = ["problem", "version", "seed", "command", "memory", "training", "diagnosis", "solve", "errors"]
    return pd.DataFrame(rows, columns=columns)


def means(runs, column):
    return runs.pivot_table(column, "problem", "version", sort=False).rename_axis(columns=None)


def speedups(runs, column):
    return means(runs, column)[["release", "now"]].assign(ratio=lambda t: t["release"] / t["now"])


def judge(ratio, least, aim, cause):
    """Below `least` is a regression. Between that and the aim is a known limit, and is shown as one."""
    assert ratio >= least
    if ratio < aim:
        pytest.xfail(f"{ratio:.2f} times, where the aim is {aim}: {cause}")


def test_the_first_run_is_faster_than_the_release(runs, publish):
    table = speedups(runs, "command")
    publish("command", table.reset_index())
    judge(table["ratio"][FIRST_RUN], 1.15, 2, "loading TensorFlow takes as long as ever")


def test_a_solve_is_faster_than_the_release(runs, publish):
    table = speedups(runs, "solve")
    publish("solve", table.reset_index())
    judge(table["ratio"].min(), 1.15, 1.5, "fewer steps or points misplace the shock")


def test_errors_are_no_worse_beyond_their_scatter(runs, publish):
    rows = [(run.problem, name, run.version, error) for run in runs.itertuples() for name, error in run.errors.items()]
    errors = pd.DataFrame(rows, columns=["problem", "variable", "version", "error"])
    mean, spread = (errors.pivot_table("error", ["problem", "variable"], "version", f) for f in ("mean", "std"))
    table = mean[["release", "now"]].assign(scatter=np.hypot(spread["release"], spread["now"]))
    publish("errors", table.rename_axis(columns=None).reset_index())
    assert (table["now"] <= table["release"] + table["scatter"]).all()
    assert table["now"][FIRST_RUN, "u"] <= 1.2 * table["release"][FIRST_RUN, "u"]


def test_peak_memory_is_no_higher(runs, publish):
    table = means(runs, "memory")[["release", "now"]]
    publish("memory", table.reset_index())
    assert (table["now"] <= 1.02 * table["release"]).all()  # Runs of one version differ by that much.


def test_two_cores_train_faster_than_one(runs, publish):
    table, whole = means(runs, "training")[["one core", "now"]], means(runs, "command")
    table = table.assign(ratio=table["one core"] / table["now"], whole_command=whole["one core"] / whole["now"])
    publish("cores", table.reset_index())
    judge(table["ratio"].min(), 1.1, 1.5, "Cholesky factors and trial steps are serial")


def test_the_diagnosis_adds_little(runs, publish):
    table = runs[runs["version"] == "now"].groupby("problem", sort=False)[["training", "diagnosis"]].mean()
    table = table.assign(share=table["diagnosis"] / table["training"])
    publish("diagnosis", table.reset_index())
    assert (table["share"] <= 0.15).all()


def test_a_step_is_faster_than_stock_deepxde_at_its_best(tmp_path, publish):
    """TensorFlow turns oneDNN on by itself only on some processors, so it is set both ways. On is stock's best."""

    def study(onednn):
        out = tmp_path / onednn
        command(ROOT, "study", "step", "--threads", 2, "--out", out, TF_ENABLE_ONEDNN_OPTS=onednn)
        return pd.DataFrame(json.loads((out / "studies/step.json").read_text("utf-8"))["table"]).assign(onednn=onednn)

    table, plain = study("1"), study("0")
    publish("step", pd.concat([table, plain], ignore_index=True))
    assert (np.minimum(table["stock_ms"], plain["stock_ms"]) >= 3 * table["tal_ms"]).all()
    assert (table["stock_ms"] <= plain["stock_ms"]).all() and (table["small_stock_ms"] <= plain["small_stock_ms"]).all()
