"""The gate, on results that are made up for the purpose and on the recorded ones."""

import re
import shutil

import pytest

from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.cli import main
from tal_deepxde.suite.tracking import baseline, folders, markup, pinnacle, results, tables
from tal_deepxde.suite.tracking.gate import compare

from .helpers import ROOT, python
from .made_up import STEADY, result, seeds

OURS = {"true_error": {"u": 2e-4}, "work": 100.0, "trusted": True}
BASELINE = baseline.from_results([run | OURS for run in STEADY])


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({}, None),
        ({"error": 0.001, "work": 10.0}, None),
        ({"seconds": 30.0, "calibration": 0.06}, None),
        ({"error": 0.02}, "REGRESSION: burgers-moving tal .fast., error u: 0.02 is 2.00 times"),
        ({"error": float("nan")}, "REGRESSION"),
        ({"true_error": {"u": 4e-4}}, "REGRESSION.*true error u.*2.00 times"),
        ({"work": 200.0}, "REGRESSION.*work.*2.00 times"),
        ({"seconds": 20.0}, "REGRESSION.*runtime.*2.00 times"),
        ({"trusted": False}, "VERDICT CHANGED.*seed 0, is no longer trusted"),
        ({"trusted": False, "seed": 9}, "VERDICT CHANGED.*seed 9"),
        ({"work": None}, "NOT MEASURED: the baseline has work"),
        ({"errors": {"v": 0.01}}, "NOT MEASURED: the baseline has error u"),
        ({"settings": {"width": 30}}, "SETTINGS DIFFER"),
        ({"definition": "p1"}, "PROBLEM DIFFERS"),
        ({"status": "failed", "cause": "no luck"}, "FAILED RUN.*no luck"),
    ],
)
def test_the_verdict(changes, fault):
    outcome = compare([result(**OURS | changes)], BASELINE)
    assert outcome.passed == (fault is None)
    assert re.search(fault or "no regression", str(outcome))


def test_an_answer_that_was_flagged_may_not_become_trusted():
    flagged = baseline.from_results([result(trusted=False)])
    assert compare([result(trusted=False)], flagged).passed
    assert "is now trusted" in str(compare([result(trusted=True)], flagged))


def test_the_tolerance_follows_the_seed_scatter():
    scattered = baseline.from_results(seeds([0.007, 0.01, 0.014]))
    assert compare([result(0.02, 7)], scattered).passed and not compare([result(0.05, 7)], scattered).passed


@pytest.mark.parametrize("seed", [3, 9])
def test_every_seed_is_gated_singly(seed):
    errors = [0.004, 0.02, 0.01, 0.002, 0.03, 0.01, 0.006, 0.02, 0.01, 0.003]
    recorded = baseline.from_results(seeds(errors))
    errors[seed] *= 4
    (fault,) = compare(seeds(errors), recorded).faults
    assert f"seed {seed} error u" in fault


def test_a_seed_that_is_not_recorded_cannot_hide_in_the_mean():
    (fault,) = compare(seeds([0.01] * 19 + [0.04]), baseline.from_results(STEADY)).faults
    assert "seed 19 error u" in fault


def test_rows_that_scatter_wildly_do_not_open_the_gate_for_a_row_with_one_seed():
    recorded = baseline.from_results([*seeds([1e-4, 1e-3, 1e-2], problem="traffic"), result()])
    assert compare([result(0.03, 7)], recorded).passed and not compare([result(0.08, 7)], recorded).passed


def test_fits_are_averaged_over_their_draws_and_gated_on_their_unknowns():
    def fit(seed, error):
        return result(seed=seed, settings={"stages": [seed]}, unknowns={"a": {"error": error}})

    recorded = baseline.from_results([fit(0, 0.01), fit(1, 0.011)])
    assert compare([fit(2, 0.01)], recorded).passed and "error a" in compare([fit(2, 0.1)], recorded).faults[0]


def test_rounding_errors_and_instants_are_no_regressions():
    recorded = baseline.from_results([result(0.0, seconds=1e-5)])
    assert compare([result(3e-16, seconds=1e-3)], recorded).passed
    assert len(compare([result(1e-12, seconds=1.0)], recorded).faults) == 4  # of each, its seed and its mean


def test_comparing_nothing_is_no_pass():
    outcome = compare([result(problem="sod")], BASELINE)
    assert not outcome.passed and "Not in the baseline" in str(outcome)
    only_the_time = [row for row in BASELINE if row.metric == "runtime"]
    assert not compare([result()], only_the_time).passed


def test_the_verdict_counts_what_it_left_out_and_complete_demands_it():
    recorded = baseline.from_results([*STEADY, result(problem="lax")])
    runs = [*STEADY[:2], result(problem="sod")]
    outcome = compare(runs, recorded)
    assert outcome.passed
    assert "2 compared, 1 not compared, 0 failed or missing, 2 recorded but not run" in str(outcome)
    assert len(compare(runs, recorded, complete=True).faults) == 3
    assert not compare([*STEADY, result(problem="lax"), result(problem="sod")], recorded, complete=True).passed
    assert compare([*STEADY, result(problem="lax")], recorded, complete=True).passed


def test_a_result_from_older_code_than_its_neighbours_fails():
    old = result(seed=1, code={"mine": "a"}, date="2030-01-01")
    new = result(seed=0, code={"mine": "b"}, date="2030-01-02")
    (fault,) = compare([old, new], baseline.from_results(STEADY)).faults
    assert re.match("OUTDATED.*seed1 was made before mine changed", fault)


def test_a_console_that_lacks_a_names_letters_still_gets_the_verdict(tmp_path):
    results.write(tmp_path, result(errors={"ρ": 0.01}))
    command = ["compare", str(tmp_path), str(tmp_path / "baseline.csv")]
    assert main([*command, "--update"]) == 0
    done = python("-m", "tal_deepxde", *command, PYTHONIOENCODING="cp1252")
    assert done.returncode == 0
    assert "error \\u03c1" in done.stdout and "no regression" in done.stdout


def test_the_command_updates_and_gates(tmp_path, capsys):
    file = tmp_path / "result.json"
    command = ["compare", str(tmp_path), str(tmp_path / "baseline.csv")]
    results.write(tmp_path, result())
    assert main(command) == 2
    assert main([*command, "--update"]) == 0
    assert main([*command, "--complete"]) == main(["compare", str(file), "paper"]) == 0
    assert "for other settings" in capsys.readouterr().out
    results.write(tmp_path, result(0.1))
    assert main(command) == main(["compare", str(file), "paper"]) == 1
    results.write(tmp_path, result(format_version=results.VERSION + 1))
    assert main(command) == 2 and "newer" in capsys.readouterr().err


def test_a_run_that_was_asked_for_and_is_missing_fails_the_gate_and_the_update(tmp_path, capsys):
    runs = [results.run_of(run) for run in STEADY]
    command = ["compare", str(tmp_path / "out"), str(tmp_path / "baseline.csv")]
    folders.request(runs, tmp_path / "out")
    for run, made in zip(runs, STEADY, strict=True):
        results.write(tmp_path / "out" / run.name, made)
    assert main([*command, "--update"]) == main(command) == 0
    recorded = (tmp_path / "baseline.csv").read_bytes()
    shutil.rmtree(tmp_path / "out" / runs[1].name)
    assert main(command) == 1 and "seed1: It was asked for, and has no result" in capsys.readouterr().out
    assert main([*command, "--update"]) == 2 and (tmp_path / "baseline.csv").read_bytes() == recorded
    assert tables.summary(folders.read_all(tmp_path / "out"))["failed"].tolist() == [1]


def test_run_folders_behind_symbolic_links_are_read_once(tmp_path):
    results.write(tmp_path / "out/here", result())
    results.write(tmp_path / "elsewhere", results.failure(Run("sod"), "no luck"))
    for name, target in {"there": "../elsewhere", "latest": "here", "loop": "."}.items():
        (tmp_path / "out" / name).symlink_to(target, target_is_directory=True)
    assert [run["status"] for run in folders.read_all(tmp_path / "out")] == ["ok", "failed"]


@pytest.fixture(scope="module", params=["runs", "burgers-stationary", "burgers-moving", "burgers-2d"])
def recorded_runs(request):
    """Those of one folder, which are all from the same code."""
    (folder,) = (ROOT / "references").rglob(request.param)
    return folders.read_all(folder)


def test_the_published_table_is_that_of_the_recorded_runs():
    runs = [run for name in ("runs", "paper-preset") for run in folders.read_all(ROOT / "references" / name)]
    table = markup.as_markdown(tables.summary(runs))
    assert (ROOT / "references/errors.md").read_text(encoding="utf-8") == table


def test_the_table_of_pinnacle_tells_runs_at_several_tolerances_apart():
    table = pinnacle.table(folders.read_all(ROOT / "references/runs"))
    assert table.duplicated(["problem", "method", "seed"]).any()
    assert not table.duplicated(["problem", "method", "seed", "tolerance"]).any()


def test_the_recorded_runs_pass_a_baseline_of_their_own_and_ours_has_them_all(recorded_runs, tmp_path):
    baseline.update(tmp_path / "baseline.csv", recorded_runs)
    outcome = compare(recorded_runs, baseline.read(tmp_path / "baseline.csv"), complete=True)
    assert outcome.passed and not outcome.notes
    ours = {row.identity for row in baseline.read(ROOT / "references/baseline.csv")}
    assert {row.identity for row in baseline.from_results(recorded_runs)} <= ours


def test_a_doubled_error_or_work_fails_in_every_recorded_run(recorded_runs):
    for run in recorded_runs:
        worse = run | {"errors": {name: 2 * error for name, error in run["errors"].items()}}
        metrics = [f"error {name}" for name in run["errors"]]
        if run.get("work"):
            worse["work"] = 2 * run["work"]
            metrics.append("work")
        faults = "".join(compare([worse], baseline.from_results([run])).faults)
        assert all(f"seed {run['run']['seed']} {metric}: " in faults for metric in metrics), run["command"]


def test_ci_gates_on_the_true_error_the_work_and_the_verdict_of_four_problems():
    rows = [row for row in baseline.read(ROOT / "references/ci.csv") if row.seed == 0]
    problems = {row.key.problem for row in rows}
    assert len(problems) >= 4 and all(f" {problem} " in (ROOT / ".ci/gate").read_text() for problem in problems)
    assert all(row.definition for row in rows)
    found = {(row.key.problem, row.metric) for row in rows}
    assert {(problem, metric) for problem in problems for metric in ("work", "trusted")} <= found
    assert ("burgers-moving", "true error u") in found
