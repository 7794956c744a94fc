"""Problems x methods x presets x seeds. The session's verdict holds them against the baseline."""

from tal_deepxde.suite.runner import execute

from .timer import once, training_time


@training_time("runs")
def test_run(benchmark, option, run):
    result = once(benchmark, lambda: execute(run, option.out / run.name), lambda result: result["seconds"])
    benchmark.extra_info.update({key: result[key] for key in ("errors", "floor", "calibration", "memory_mb")})
    assert result["status"] == "ok"
