"""Problems x methods x presets x seeds. The session's verdict holds them against the baseline."""

from tal_deepxde.suite.runner import execute

from .timer import folders, once, training_time


@training_time("runs")
def test_run(benchmark, option, run, tmp_path):
    out = folders(option.out / run.name, tmp_path)
    result = once(benchmark, lambda: execute(run, next(out)), lambda result: result["seconds"])
    benchmark.extra_info.update({key: result[key] for key in ("errors", "floor", "calibration", "memory_mb")})
    assert result["status"] == "ok"
