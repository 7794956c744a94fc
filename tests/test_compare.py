"""The gate, its baseline file and the report, on results that are made up for the purpose."""

import re

import numpy as np
import pandas as pd
import pytest

from tal_deepxde.errors import StorageError
from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.cli import main
from tal_deepxde.suite.reporting import many_runs
from tal_deepxde.suite.reporting.one_run import _telling_cut
from tal_deepxde.suite.reporting.report import write_report
from tal_deepxde.suite.tracking import baseline, results, tables
from tal_deepxde.suite.tracking.gate import compare

from .helpers import ROOT


def result(error=0.01, seed=0, seconds=10.0, calibration=0.02, problem="burgers-moving", **more):
    sketch = {"label": "t = 1", "dim": 1, "x": [0, 1], "prediction": [[0, 1]], "exact": [[0, 1]], "mesh": None}
    timings = {"compile": 0.0, "pde": seconds, "mesh": 0.0, "coordinate": 0.0, "total": seconds}
    figures = {"errors": {"u": error}, "seconds": timings, "calibration": calibration, "settings": {"width": 20}}
    return results.header(Run(problem, seed=seed)) | {"status": "ok", "sketch": sketch} | figures | more


STEADY = [result(error, seed) for seed, error in enumerate([0.0098, 0.01, 0.0102])]
BASELINE = baseline.from_results(STEADY)


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (result(), None),
        (result(0.001), None),
        (result(seconds=30.0, calibration=0.06), None),
        (result(0.02), "REGRESSION: burgers-moving tal .fast., error u: 0.02 is 2.00 times"),
        (result(float("nan")), "REGRESSION"),
        (result(seconds=20.0), "REGRESSION.*runtime.*2.00 times"),
        (result(settings={"width": 30}), "SETTINGS DIFFER"),
        (results.failure(Run("sod"), "no luck"), "FAILED RUN.*no luck"),
    ],
)
def test_the_verdict(new, fault):
    outcome = compare([new], BASELINE)
    assert outcome.passed == (fault is None)
    assert re.search(fault or "no regression", str(outcome))


def test_the_tolerance_follows_the_seed_scatter():
    scattered = baseline.from_results([result(error, seed) for seed, error in enumerate([0.007, 0.01, 0.014])])
    assert compare([result(0.02, 7)], scattered).passed and not compare([result(0.05, 7)], scattered).passed


def test_a_doubled_error_fails_in_every_recorded_problem_and_variable():
    recorded = baseline.read(ROOT / "references/baseline.csv")
    for run in (run for run in results.read_all(ROOT / "references/runs") if run["run"]["seed"] == 0):
        for name, error in run["errors"].items():
            worse = run | {"errors": run["errors"] | {name: 2 * error}}
            assert f"error {name}: " in "".join(compare([worse], recorded, runtime=False).faults), run["command"]


def test_an_update_forgets_the_seeds_that_it_does_not_repeat(saved):
    baseline.update(saved, [result(0.03, 2)])
    assert compare([result(0.03, 0)], baseline.read(saved)).passed


def test_rows_that_scatter_wildly_do_not_open_the_gate_for_a_row_with_one_seed():
    wild = [result(error, seed, problem="traffic") for seed, error in enumerate([1e-4, 1e-3, 1e-2])]
    recorded = baseline.from_results([*wild, result()])
    assert compare([result(0.03, 7)], recorded).passed and not compare([result(0.08, 7)], recorded).passed


def test_fits_are_averaged_over_their_draws_and_gated_on_their_unknowns():
    def fit(seed, error):
        return result(seed=seed, settings={"stages": [seed]}) | {"unknowns": {"a": {"error": error}}}

    recorded = baseline.from_results([fit(0, 0.01), fit(1, 0.011)])
    assert compare([fit(2, 0.01)], recorded).passed and "error a" in compare([fit(2, 0.1)], recorded).faults[0]


def test_comparing_nothing_is_no_pass():
    outcome = compare([result(problem="sod")], BASELINE)
    assert not outcome.passed and "Not in the baseline" in str(outcome)


def test_the_command_updates_and_gates(tmp_path, capsys):
    file, baseline = tmp_path / "result.json", str(tmp_path / "baseline.csv")
    file.write_text(results.dumps(result()))
    assert main(["compare", str(tmp_path), baseline]) == 2
    assert main(["compare", str(tmp_path), baseline, "--update"]) == 0
    assert main(["compare", str(tmp_path), baseline]) == main(["compare", str(file), "paper"]) == 0
    assert "for other settings" in capsys.readouterr().out
    file.write_text(results.dumps(result(0.1)))
    assert main(["compare", str(tmp_path), baseline]) == main(["compare", str(file), "paper"]) == 1
    file.write_text(results.dumps(result() | {"format_version": results.VERSION + 1}))
    assert main(["compare", str(tmp_path), baseline]) == 2 and "newer" in capsys.readouterr().err


@pytest.fixture
def saved(tmp_path):
    baseline.update(path := tmp_path / "baseline.csv", STEADY)
    return path


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode(),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.upper().encode(),
        lambda text: ("\n" + text.replace("\n", "\n,,,\n\n")).encode(),
        lambda text: re.sub(r"(\d)\.(\d+)", r'"\1,\2"', text).encode(),
    ],
)
def test_a_baseline_from_a_spreadsheet_reads_the_same(saved, resave):
    expected = str(compare([result(0.02)], baseline.read(saved)))
    saved.write_bytes(resave(saved.read_text()))
    assert str(compare([result(0.02)], baseline.read(saved))) == expected


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",0.01,", ",0,01,", "Quote any decimal commas"),
        (",0.01,", ",0.00,", "line 2: mean is '0.00'"),
        (",0.01,", ",1%,", "mean is '1%'"),
        (",0.01,", ",,", "has no mean"),
        (",500,", ',"1,500",', "mean is '1,500'"),
        ("scatter", "spread", "lacks or repeats the columns scatter"),
        ("runtime", "error u", "repeats error u"),
        ("\n1,", "\n2,", "newer"),
    ],
)
def test_a_spoiled_baseline_is_refused_with_the_cause(saved, old, new, cause):
    saved.write_text(saved.read_text().replace(old, new))
    with pytest.raises(StorageError, match=cause):
        baseline.read(saved)


def test_the_recorded_runs_pass_the_recorded_baseline():
    recorded = results.read_all(ROOT / "references/runs")
    outcome = compare(recorded, baseline.read(ROOT / "references/baseline.csv"))
    assert outcome.passed and not outcome.notes


def test_the_published_table_is_that_of_the_recorded_runs():
    table = tables.as_markdown(tables.summary(results.read_all(ROOT / "references/runs")))
    assert (ROOT / "references/errors.md").read_text(encoding="utf-8") == table


def test_the_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    name = '=<script>$\\x$"|'
    runs = [*STEADY, result(problem=name), results.failure(Run("sod"), "<b>no luck</b>")]
    page = write_report(runs, tmp_path).read_text(encoding="utf-8")
    assert "<script>" not in page and "&lt;b&gt;no luck" in page
    assert set(re.findall(r'(?:src|href)="(data:|#|.*?")', page)) == {"data:", "#"}
    table = pd.read_csv(tmp_path / "errors.csv").set_index("problem")
    assert table.loc["burgers-moving", ["error", "min", "max", "paper"]].tolist() == [0.01, 0.0098, 0.0102, 0.0382]
    assert table.loc["sod", "failed"] == 1 and f"'{name}" in table.index
    assert r"\<script\>" in (tmp_path / "errors.md").read_text(encoding="utf-8")


def test_the_report_draws_no_lone_dot_and_no_profiles_of_different_cuts(tmp_path):
    alone = write_report([result()], tmp_path).read_text(encoding="utf-8")
    assert re.findall(r'<img alt="(\w+)', alone) == ["Profiles", "Timings"]
    elsewhere = result(sketch=result()["sketch"] | {"label": "t = 2"})
    (ax,) = many_runs.sketches({"one": [result()], "other": [elsewhere], "third": [result()]}).axes
    assert [line.get_label() for line in ax.lines] == ["exact", "one", "third"]


def test_a_plane_is_sketched_where_something_happens():
    x = np.linspace(0, 1, 17)
    wake = np.where(abs(x - 0.5) < 0.2, x[:, None], 0.0)
    wake[:, -3:] = np.nan
    assert _telling_cut([x, x, np.ones(1)], wake[..., None, None]) == "y = 0.5"
