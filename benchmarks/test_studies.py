"""The paper's studies and ours, and the speed of one step against stock DeepXDE's."""

import json

from tal_deepxde.pytest_plugin.timer import scratch_after
from tal_deepxde.suite.studies import Request, make_study
from tal_deepxde.suite.studies.estimate import scores
from tal_deepxde.suite.tracking import markup


def test_study(benchmark, option, out, study, preset, capsys, tmp_path):
    folders = scratch_after(out / preset if len(option.presets) > 1 else out, tmp_path)

    def make():
        return make_study(study, Request(preset, tuple(option.seeds), option.iterations, next(folders)))

    benchmark.group = "studies"
    table = benchmark.pedantic(make, rounds=1)
    benchmark.extra_info["table"] = json.loads(table.to_json(orient="records"))
    with capsys.disabled():
        print(f"\n{markup.as_text(table)}")
    assert table.notna().all(axis=None)
    if study == "estimate" and preset != "smoke" and not option.iterations:
        counts = scores(table).sum()
        assert counts["within_2"] >= 0.9 * counts["judged"]
        assert counts["wrongly_trusted"] == counts["wrongly_flagged"] == 0
    if study == "step":
        assert table["speedup"].min() >= 3
    if study == "error-bars" and len(option.seeds) >= 20 and preset != "smoke" and not option.iterations:
        assert (table["held"] >= 0.85 * table["draws"]).all() and (table["band_holds"] >= 0.85).all()
        assert (table["standard_error"] / table["scatter"]).between(0.5, 2).all()
