"""The paper's studies and ours, and the speed of one step against stock DeepXDE's."""

from tal_deepxde.suite.studies import Request, make_study
from tal_deepxde.suite.studies.estimate import scores
from tal_deepxde.suite.tracking import tables


def test_study(benchmark, option, study, preset, capsys):
    out = option.out / preset if len(option.presets) > 1 else option.out
    request = Request(preset, tuple(option.seeds), option.iterations, out)
    benchmark.group = "studies"
    table = benchmark.pedantic(make_study, (study, request), rounds=1)
    benchmark.extra_info["table"] = table.to_dict("records")
    with capsys.disabled():
        print(f"\n{tables.as_text(table)}")
    assert table.notna().all(axis=None)
    if study == "estimate" and preset != "smoke" and not option.iterations:
        counts = scores(table).sum()
        assert counts["within_3"] >= 0.9 * counts["judged"]
        assert counts["wrongly_trusted"] == counts["wrongly_flagged"] == 0
    if study == "step":
        assert table["speedup"].min() >= 3
