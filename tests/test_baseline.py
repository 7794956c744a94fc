"""The baseline file: as spreadsheets save it, as users extend it, and as each release wrote it."""

import re
import shutil

import pandas as pd
import pytest

from tal_deepxde.errors import StorageError
from tal_deepxde.suite.tracking import baseline, folders, results
from tal_deepxde.suite.tracking.gate import compare

from .helpers import ROOT
from .made_up import STEADY, result, seeds

pytestmark = pytest.mark.one_backend_is_enough


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "baseline.csv"
    baseline.update(path, STEADY)
    return path


def figures(path, metric="error u"):
    """By seed, and under None their mean."""
    return {row.seed: row.mean for row in baseline.read(path) if row.metric == metric}


def with_notes(text, note):
    return text.replace("\n", f",{note}\n").replace(f"seeds,{note}", "seeds,notes")


RESAVED = [
    lambda text: text.encode("utf-8-sig"),
    lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode(),
    lambda text: text.replace(",", "\t").encode("utf-16"),
    lambda text: text.upper().encode(),
    lambda text: ("Our baseline\n\n" + text.replace("\n", "\n,,,\n\n")).encode(),
    lambda text: re.sub(r"(\d)\.(\d+)", r'"\1,\2"', text).encode(),
    lambda text: with_notes(text, "geprüft").encode("cp1252"),
    lambda text: "".join(",".join(line.split(",")[::-1]) + "\r" for line in text.splitlines()).encode(),
]


@pytest.mark.parametrize("resave", RESAVED)
def test_a_baseline_from_a_spreadsheet_reads_and_updates_the_same(saved, resave):
    resaved = saved.with_name("resaved.csv")
    resaved.write_bytes(resave(saved.read_text()))
    for _ in range(2):
        expected = str(compare([result(0.02)], baseline.read(saved)))
        assert "REGRESSION" in expected and str(compare([result(0.02)], baseline.read(resaved))) == expected
        for path in (saved, resaved):
            baseline.update(path, [result(0.01, 3, seconds=0.12345)])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",0.01,", ",0,01,", "Quote any decimal commas"),
        (",0.01,", ",0.00,", "line 2: mean is '0.00'"),
        (",0.01,", ",1%,", "mean is '1%'"),
        (",0.01,", ",,", "has no mean"),
        (",0.0102,", ',"0.0102,', "Check its quotes"),
        (",500,", ',"1,500",', "mean is '1,500'"),
        ("scatter", "spread", "lacks or repeats the columns scatter"),
        ("runtime", "error u", "repeats error u"),
        ("\n2,", "\n3,", "newer"),
    ],
)
def test_a_spoiled_baseline_is_refused_with_the_cause(saved, old, new, cause):
    saved.write_text(saved.read_text().replace(old, new))
    with pytest.raises(StorageError, match=cause):
        baseline.read(saved)


def test_an_update_keeps_the_other_seeds(saved):
    baseline.update(saved, [result(0.02, 3), result(0.0002, 0)])
    assert figures(saved) == {None: 0.0101, 0: 0.0002, 1: 0.01, 2: 0.0102, 3: 0.02}
    assert not compare([result(0.03, 1)], baseline.read(saved)).passed


def test_seeds_of_earlier_settings_are_kept_but_not_averaged_with_the_new(saved):
    baseline.update(saved, [result(0.03, settings={"width": 5})])
    assert figures(saved) == {None: 0.03, 0: 0.03, 1: 0.01, 2: 0.0102}
    assert "SETTINGS DIFFER" in str(compare([result(0.01, 1, settings={"width": 5})], baseline.read(saved)))


def test_an_update_accepts_that_a_metric_has_gone(saved):
    renamed = [run | {"errors": {"v": 0.01}} for run in STEADY]
    baseline.update(saved, renamed)
    assert compare(renamed, baseline.read(saved), complete=True).passed


@pytest.mark.parametrize(("note", "encoding"), [("geprüft", "cp1252"), ("ν → 0", "utf-8"), ("=A1*2", "utf-16")])
def test_an_update_keeps_the_users_title_and_columns(saved, note, encoding):
    saved.write_text("Checked by hand\n" + with_notes(saved.read_text(), note), encoding)
    before = len(baseline.read(saved))
    baseline.update(saved, [result(0.02, 0), result(0.02, 3)])
    table = pd.read_csv(saved, skiprows=1, keep_default_na=False)
    assert table["notes"].tolist() == [note] * before + ["", ""]
    assert saved.read_text("utf-8-sig").startswith("Checked by hand\n") and figures(saved)[0] == 0.02


def test_no_baseline_is_written_that_cannot_be_read(saved):
    exact = result(0.0, problem="=1+1", seconds=0.0, trusted=False)
    baseline.update(saved, [exact])
    assert compare([exact], baseline.read(saved)).passed and ",'=1+1," in saved.read_text()
    before = saved.read_bytes()
    for unfit in (result(float("nan")), result(errors={"p": 0.1, "P": 0.2})):
        with pytest.raises(StorageError, match="baseline is unchanged"):
            baseline.update(saved, [unfit])
    assert saved.read_bytes() == before


def test_a_mean_of_format_1_stays_until_its_seeds_are_recorded_again(tmp_path):
    path = tmp_path / "baseline.csv"
    group = f"1,burgers-moving,tal,fast,0,{results.settings_digest(result())}"
    header = "format_version,problem,method,preset,iterations,settings,metric,mean,scatter,seeds"
    path.write_text(f"{header}\n{group},error u,0.01,0.1,4\n{group},seed 0 error u,0.01,0,1\n")
    assert compare(STEADY, baseline.read(path)).not_run == 1
    baseline.update(path, [result(0.02, 7)])
    assert figures(path) == {None: 0.01, 0: 0.01, 7: 0.02}
    baseline.update(path, seeds([0.02] * 4))
    assert figures(path)[None] == 0.02


def test_the_solvers_settings_have_one_digest_with_and_without_carry_over():
    def digest(fitting, **others):
        return results.settings_digest(result(settings={"fitting": fitting, **others}))

    fitting = {"fold_margin": 0.05}
    assert digest(fitting, stages=[]) == digest(fitting | {"carry_over": 0}, stages=[])
    assert digest(fitting, stages=[]) != digest(fitting | {"carry_over": 1}, stages=[])
    # Another method's settings are taken as they are.
    assert digest(fitting) != digest(fitting | {"carry_over": 0})
    assert digest({}, stages=[]) != digest({"carry_over": 0}, stages=[])
    assert digest("by hand", stages=[]) != digest(None, stages=[])


def test_a_result_without_carry_over_has_the_digest_that_is_recorded_with_it():
    released = ROOT / "tests/released/v3"
    run = results.read(released / "run/result.json")
    run["settings"]["fitting"].pop("carry_over")
    row = baseline.from_results([run])[0]
    recorded = {old.settings for old in baseline.read(released / "baseline.csv") if old.key == row.key}
    assert recorded == {row.settings}


@pytest.mark.parametrize("release", sorted(path.name for path in (ROOT / "tests/released").glob("v*")))
def test_a_released_baseline_gates_and_takes_a_new_seed(release, tmp_path):
    folder = ROOT / "tests/released" / release
    path = tmp_path / "baseline.csv"
    shutil.copy(folder / "baseline.csv", path)
    (run,) = folders.read_all(folder / "run")
    worse = run | {"errors": {"u": 2 * run["errors"]["u"]}}
    assert compare([run], baseline.read(path), complete=True).passed
    assert not compare([worse], baseline.read(path)).passed
    baseline.update(path, [run | {"run": run["run"] | {"seed": 1}}])
    assert figures(path)[1] == pytest.approx(run["errors"]["u"], rel=1e-3)
    assert compare([run], baseline.read(path)).passed and not compare([worse], baseline.read(path)).passed
