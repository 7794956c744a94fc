"""The time and the memory of a whole command, against those of the last release on the same machine.

Every figure is from a process of its own, on one thread. The two versions take turns, so that a slow minute slows
both alike. The table goes to speed.csv in --out.
"""

import io
import os
import re
import subprocess
import sys
import tarfile
from itertools import product
from pathlib import Path
from time import perf_counter

import pandas as pd
import pytest

from tal_deepxde.files import write_text
from tal_deepxde.suite.tracking import markup, metrics, results

ROOT = Path(__file__).parents[1]
RELEASE = "e4a30fd"
PROBLEMS = "burgers-moving", "sod"  # Neither needs a refinement.
SEEDS = 0, 1
# The process tells its own peak. What `wait4` and `getrusage` tell starts from the size of this one, its parent.
COMMAND = """
from tal_deepxde.suite.cli import command
assert command() == 0
print(open("/proc/self/status").read())
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux tells it")


def measure(code, problem, seed, folder):
    """Make a run with the package in the folder `code`."""
    arguments = ["run", problem, "--seed", str(seed), "--threads", "1", "--out", folder]
    environment = os.environ | {"PYTHONPATH": str(code)}
    start = perf_counter()
    status = subprocess.check_output([sys.executable, "-c", COMMAND, *arguments], cwd=code, env=environment, text=True)
    seconds = perf_counter() - start
    result = results.read(folder / results.FILE)
    return {
        "seconds": seconds,
        "memory_mb": int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 2**10,
        "training": result["seconds"]["total"],
        "diagnosis": result["diagnosis_seconds"],
    }


@pytest.fixture(scope="module")
def means(out, tmp_path_factory):
    """Over the seeds, by version and problem."""
    release = tmp_path_factory.mktemp("release")
    archive = subprocess.check_output(["git", "archive", RELEASE, "tal_deepxde"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(release, filter="data")
    versions = {"release": release, "now": ROOT}
    for code in versions.values():
        subprocess.run([sys.executable, "-m", "compileall", "-q", code / "tal_deepxde"], check=True)
        for problem in PROBLEMS:  # This fills the cache of reference solutions, which takes time and memory.
            script = f"from tal_deepxde.suite import registry; p = registry.find('problem', {problem!r})"
            subprocess.run([sys.executable, "-c", f"{script}; p.resolved(p.fast_viscosity)"], cwd=code, check=True)
    rows = [
        {"version": name, "problem": problem} | measure(versions[name], problem, seed, tmp_path_factory.mktemp("run"))
        for problem, seed, name in product(PROBLEMS, SEEDS, versions)
    ]
    table = pd.DataFrame(rows).groupby(["version", "problem"], sort=False).mean()
    write_text(out / "speed.csv", markup.as_csv(table.reset_index()))
    return table


def test_a_command_is_as_fast_as_the_gate_demands(means, capsys):
    with capsys.disabled():
        print(f"\n{markup.as_text(means.reset_index())}")
    assert (means.loc["now", "seconds"] <= metrics.RUNTIME.of_mean * means.loc["release", "seconds"]).all()


def test_peak_memory_is_no_higher(means):
    """Runs of one version differ by 2%."""
    assert (means.loc["now", "memory_mb"] <= 1.02 * means.loc["release", "memory_mb"]).all()


def test_the_diagnosis_adds_little(means):
    assert (means.loc["now", "diagnosis"] <= 0.15 * means.loc["now", "training"]).all()
