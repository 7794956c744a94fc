"""The harness as a pytest plugin, in a folder of a researcher's own."""

import json
import re

import fontTools.subset  # noqa: F401 - `pytester` unloads what a test imports, and fontTools does not survive that.
import pytest

from tal_deepxde.suite import options, runner
from tal_deepxde.suite.cli import build_parser
from tal_deepxde.suite.tracking import baseline, folders

from .helpers import ROOT, python
from .plugin import QUICK_BACKEND, biased

pytest_plugins = ["pytester"]
pytestmark = pytest.mark.one_backend_is_enough
PLUGIN = ["-p", "tal_deepxde.pytest_plugin"]
HEAT = ["--problems", "tests.plugin:HEAT", "--methods", "tests.plugin:diverging"]
GATE = ["--baseline", "baseline.csv", "--no-runtime"]


@pytest.fixture
def harness(pytester, monkeypatch):
    """Runs pytest in this process, without the pictures. Returns its status and its output."""
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)  # Seeing it, pytest-benchmark would write nothing.
    monkeypatch.setattr(runner, "write_plots", lambda *_: None)

    def run(*arguments):
        done = pytester.runpytest_inprocess(*PLUGIN, *arguments)
        return done.ret, f"{done.stdout}\n{done.stderr}"

    return run


def test_it_records_gates_and_writes_plain_json(harness, pytester):
    assert harness(*HEAT, *GATE, "--update", "--seeds", "0", "2")[0] == 0
    status, text = harness(*HEAT, *GATE, "--benchmark-json", "bench.json")
    assert status == 0 and "no regression. Runs: 1 compared" in text and "1 recorded but not run" in text
    stored = (pytester.path / "bench.json").read_text()
    (entry,) = json.loads(stored)["benchmarks"]
    assert "UNSERIALIZABLE" not in stored and entry["stats"]["mean"] == pytest.approx(1.0)
    assert entry["extra_info"]["errors"]["u"] == pytest.approx(0.1)
    assert harness(*HEAT, *GATE, "--complete")[0] == 1
    assert harness(*HEAT, *GATE, "--complete", "--seeds", "0,1,2", "-k", "not seed1")[0] == 0


def test_a_failed_run_fails_the_gate_and_the_update_also_in_a_folder_that_is_used_again(harness, pytester, monkeypatch):
    command = [*HEAT, *GATE, "--seeds", "0,1", "--out", "out"]
    with monkeypatch.context() as mended:
        mended.setattr("tests.plugin.diverging", biased)
        assert harness(*command, "--update")[0] == 0
    recorded = (pytester.path / "baseline.csv").read_bytes()
    status, text = harness(*command)
    assert status == 1 and "Verdict: FAILED. Runs: 1 compared, 0 not compared, 1 failed" in text
    assert "--resume" not in text and "--overwrite" not in text
    assert [run["status"] for run in folders.read_all(pytester.path / "out")] == ["ok", "failed"]
    assert [run["status"] for run in folders.read_superseded(pytester.path / "out")] == ["ok", "ok"]
    assert harness(*command, "--update")[0] == 1 and (pytester.path / "baseline.csv").read_bytes() == recorded


def test_a_baseline_is_no_pass_unless_something_was_compared(harness, pytester):
    status, text = harness(*HEAT, "--baseline", ROOT / "references/ci.csv", "--rootdir", ".")
    assert status == 1 and "nothing was compared" in text
    status, text = harness(*HEAT, "--baseline", "paper", "--benchmark-skip")
    assert status == 1 and "has no result" in text
    pytester.makepyfile(test_mine="def test_mine(): pass")
    assert harness("--baseline", "paper")[0] == 1
    assert harness()[0] == 0


def test_it_is_opt_in_and_collecting_writes_nothing(harness, pytester):
    assert "unrecognized arguments: --problems" in str(pytester.runpytest_inprocess(*HEAT).stderr)
    status, text = harness(*HEAT, *GATE, "--update", "--collect-only", "--out", "out")
    assert status == 0 and "1 test collected" in text
    assert not (pytester.path / "out").exists() and not (pytester.path / "baseline.csv").exists()


@pytest.mark.parametrize(
    "lists", ["--problems sod,lax --seeds 0,1 --preset smoke", "--problems sod lax --seeds 0 1 --presets smoke"]
)
def test_sweep_and_the_harness_take_the_same_options(lists, pytester):
    arguments = f"{lists} --methods tal --tolerance 1e-2,1e-3 --seconds 5 --out o --workers 2 --baseline paper".split()
    arguments += ["--threads", "1", "--complete", "--no-runtime"]
    ours = vars(build_parser().parse_args(["sweep", *arguments]))
    theirs = pytester.parseconfig(*PLUGIN, *arguments).option
    del ours["function"]
    assert {name: getattr(theirs, name) for name in ours} == ours
    assert len(options.selected_runs(theirs)) == 8


@pytest.mark.slow
def test_the_gate_holds_under_xdist(harness, pytester):
    """The worker is a process of its own, which would choose another folder than the controller."""
    assert harness(*HEAT, *GATE, "--update", "--seeds", "0,2", "--out", "recorded")[0] == 0
    path = pytester.path / "baseline.csv"
    path.write_text(path.read_text().replace("seed 2 error u,0.3", "seed 2 error u,0.015"))
    command = ["-m", "pytest", *PLUGIN, *HEAT, *GATE, "--seeds", "0,2", "-n", 1]
    done = python(*command, cwd=pytester.path, DDE_BACKEND=QUICK_BACKEND)
    assert done.returncode == 1 and "2 passed" in done.stdout, done.stdout + done.stderr
    assert "is 20.00 times" in done.stdout and "Verdict: FAILED. Runs: 2 compared" in done.stdout
    assert len(list((pytester.path / "results").iterdir())) == 1


def test_our_benchmarks_have_a_problem_of_each_kind_that_the_docs_list_and_a_baseline_for_each(pytester):
    done = pytester.runpytest_inprocess(ROOT / "benchmarks", "--collect-only", "-q", "-p", "no:cacheprovider")
    collected = re.findall(r"test_run\[(.*?)_(\w+)_fast_seed0\]", str(done.stdout))
    recorded = {row.key[:2] for row in baseline.read(ROOT / "references/baseline.csv") if row.definition}
    assert done.ret == 0 and set(collected) <= recorded
    kinds = (ROOT / "docs/benchmarks.md").read_text("utf-8").partition("| Problems |")[2].partition("\n\n")[0]
    for kind in kinds.splitlines()[2:]:
        assert any(f"`{problem}`" in kind for problem, _ in collected), kind
