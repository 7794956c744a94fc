"""One run of a researcher's own problem and method."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import flatten
from tal_deepxde.errors import SetupError, StorageError
from tal_deepxde.suite import benchmark, runner
from tal_deepxde.suite.benchmark import Outcome, Problem, Run
from tal_deepxde.suite.methods.stock import dense_weights
from tal_deepxde.suite.problems.checking import definition
from tal_deepxde.suite.seeding import seed_weights, seeded
from tal_deepxde.suite.tracking import baseline, folders, results
from tal_deepxde.suite.tracking.gate import compare

from . import plugin
from .framework import only_pytorch, xp
from .helpers import on

in_numpy = pytest.mark.one_backend_is_enough
RUN = Run("tests.plugin:HEAT", "tests.plugin:biased")
X = np.linspace(-1, 1, 9)


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Makes a run of any method and problem, under the same names and without the plots."""
    monkeypatch.setattr(runner, "write_plots", lambda *_: None)

    def make(method=plugin.biased, problem=plugin.HEAT, **options):
        monkeypatch.setattr(plugin, "HEAT", problem)
        monkeypatch.setattr(plugin, "biased", method)
        return runner.execute(replace(RUN, **options), tmp_path / str(len(list(tmp_path.iterdir()))))

    return make


def returning(seconds, **more):
    return lambda task: Outcome(1.1 * task.problem.exact(task.problem.points), seconds, **more)


@pytest.fixture
def clock(monkeypatch):
    """The time, as a list whose one entry a method advances."""
    now = [0.0]
    monkeypatch.setattr(benchmark, "perf_counter", lambda: now[0])
    return now


@in_numpy
@pytest.mark.parametrize(
    ("reported", "recorded"),
    [
        ({"pde": 1, "resample": 100}, {"pde": 1, "resample": 100, "total": 101}),
        ({"train": 12}, {"train": 12, "total": 12}),
        ({"pde": 2, "mesh": 1, "total": 3}, {"pde": 2, "mesh": 1, "total": 3}),
        ({"pde": 2, "total": 5}, {"pde": 2, "other": 3, "total": 5}),
        ({}, {"other": 7, "total": 7}),
    ],
)
def test_time_counts_under_any_name(run, clock, reported, recorded):
    def method(task):
        clock[0] += 7
        return returning(reported)(task)

    assert {name: value for name, value in run(method)["seconds"].items() if value} == recorded


@in_numpy
@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (plugin.raising, "ValueError: no luck"),
        (lambda task: Outcome(np.full((17, 9, 1), np.nan)), "answer for u is not finite"),
        (lambda task: Outcome(np.ones((17, 9))), r"Return \(17, 9, 1\)"),
        (lambda task: None, "Return an Outcome"),
        (returning({"pde": -1}), r"seconds\['pde'\] is -1"),
    ],
)
def test_a_failed_run_leaves_a_record(run, tmp_path, method, cause):
    with pytest.raises((ValueError, FloatingPointError)):
        run(method)
    (failure,) = folders.read_all(tmp_path)
    with pytest.raises(StorageError, match="baseline is unchanged"):
        baseline.update(tmp_path / "baseline.csv", [failure])
    assert re.search(cause, failure["cause"])


@in_numpy
def test_an_interrupted_run_counts_as_missing(run, tmp_path):
    def interrupted(task):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(interrupted)
    assert "has no result" in folders.read_all(tmp_path)[0]["cause"]


@in_numpy
def test_numpy_numbers_and_other_objects_in_an_outcome_are_stored(run):
    settings = {"width": np.int64(20), "rate": np.float32(0.5), "layers": np.arange(2), "flag": np.True_}
    settings |= {np.int64(3): {"activation": np.tanh, "file": Path("a.txt")}}
    result = run(returning({"pde": np.float32(1)}, settings=settings, iterations=np.int32(5), viscosity=np.float32(1)))
    expected = {"width": 20, "rate": 0.5, "layers": [0, 1], "flag": True, "3": {"activation": "tanh", "file": "a.txt"}}
    assert result["settings"] == expected and result["work"] == 5


@in_numpy
@pytest.mark.parametrize(
    "changes",
    [
        {"viscosity": 0.11},
        {"axes": (np.linspace(-1, 1, 33), plugin.HEAT.axes[1])},
        {"axes": (np.linspace(-1, 1, 17) ** 3, plugin.HEAT.axes[1])},
        {"exact": lambda X: np.exp(-X[..., 1:]) * np.sin(np.pi * X[..., :1])},
        {"exact": lambda X, exact=plugin.HEAT.exact: exact(X - [0.01, 0])},
        {"tolerance": 1e-3},
    ],
)
def test_a_changed_problem_is_not_the_recorded_one(run, changes):
    recorded = baseline.from_results([run()])
    assert "PROBLEM DIFFERS" in compare([run(problem=replace(plugin.HEAT, **changes))], recorded).faults[0]


@in_numpy
def test_rounding_does_not_change_a_problem():
    noise = 1 + 1e-9 * np.random.default_rng(0).normal(size=(17, 9, 1))
    assert definition(replace(plugin.HEAT, exact=lambda X: noise * plugin.HEAT.exact(X))) == definition(plugin.HEAT)


def steady(geometry, axes, **more):
    def data(_):
        wall = dde.icbc.DirichletBC(geometry, lambda x: 0, on)
        return dde.data.PDE(geometry, lambda x, u: dde.grad.hessian(u, x) + 2, [wall], 16, 4)

    def exact(points):
        height = 1 - np.sum(points**2, axis=-1, keepdims=True)
        return np.where(height < -1e-6, np.nan, height)

    return Problem(data, 0, axes, exact, **more)


@in_numpy
@pytest.mark.parametrize(
    "problem",
    [
        steady(dde.geometry.Interval(-1, 1), (X,)),
        steady(dde.geometry.Interval(-1, 1), (X,), steady=True, tolerance=1e-3),
        steady(dde.geometry.Interval(-1, 1), (X, [0]), steady=True),
        steady(dde.geometry.Disk([0, 0], 1), (X, X)),
    ],
)
def test_a_steady_problem_needs_no_axis_of_time(problem, monkeypatch, tmp_path):
    def method(task):
        return Outcome(1.1 * np.nan_to_num(task.problem.exact(task.problem.points[..., 0, :])))

    monkeypatch.setattr(plugin, "HEAT", problem)
    monkeypatch.setattr(plugin, "biased", method)
    expected = 0.1 * np.mean(1 - X**2) if problem.tolerance else 0.1
    assert runner.execute(RUN, tmp_path)["errors"]["u"] == pytest.approx(expected)
    assert (tmp_path / "profiles.png").exists()


@in_numpy
def test_a_plane_is_sketched_where_something_happens_with_a_gap_outside_the_shape(monkeypatch, tmp_path):
    def wake(points):
        x, y = np.moveaxis(points[..., None], -2, 0)
        inside = x**2 + y**2 <= 1 + 1e-6
        return np.where(inside, np.where(abs(y - 0.75) < 0.1, 2 + x, 0), np.nan)

    monkeypatch.setattr(plugin, "HEAT", replace(steady(dde.geometry.Disk([0, 0], 1), (X, X)), exact=wake))
    monkeypatch.setattr(plugin, "biased", lambda task: Outcome(np.nan_to_num(wake(task.problem.points[..., 0, :]))))
    runner.execute(RUN, tmp_path)
    sketch = results.read(tmp_path / results.FILE)["sketch"]
    expected = [2 + x if x**2 + 0.75**2 <= 1 else None for x in X]
    assert sketch["label"] == "y = 0.75"
    assert sketch["prediction"] == sketch["exact"] == [expected]


@in_numpy
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"axes": (X,)}, "1 axes, and its geometry 2 coordinates"),
        ({"axes": X}, r"axes\[0\] has shape \(\)"),
        ({"exact": lambda points: points[..., 0]}, r"exact returns shape \(17, 9\)"),
        ({"exact": lambda points: 0 * points[..., :1]}, "no relative error"),
        ({"variables": ("p", "P")}, "letter case"),
        ({"viscosity": -1}, "viscosity is -1"),
    ],
)
def test_a_faulty_problem_is_refused_before_training(run, changes, cause):
    with pytest.raises(SetupError, match=cause):
        run(plugin.raising, replace(plugin.HEAT, **changes))


@in_numpy
def test_a_picture_that_fails_does_not_cost_the_run(run, monkeypatch):
    monkeypatch.setattr(runner, "write_plots", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="could not be drawn"):
        assert run()["errors"]["u"] == pytest.approx(0.1)


@in_numpy
def test_any_method_can_keep_a_budget_and_have_a_curve(run, clock):
    def halving(task):
        exact = task.problem.exact(task.problem.points)
        step = 0
        while task.progress.seconds_left > 0:
            clock[0] += 1
            step += 1
            task.progress.record(step, exact * (1 + 0.5**step))
        return Outcome(exact * (1 + 0.5**step), iterations=step)

    result = run(halving, seconds=3)
    curve = [(row["seconds"], row["errors"]["u"]) for row in result["history"]]
    assert np.allclose(curve, [(1, 0.5), (2, 0.25), (3, 0.125)])
    assert result["command"].endswith("--seconds 3")


@pytest.mark.usefixtures("coarse_estimate")
@pytest.mark.parametrize(
    "method", [pytest.param("tal", marks=in_numpy), pytest.param("deepxde-rar", marks=only_pytorch)]
)
def test_our_methods_stop_at_their_budget_and_a_short_run_has_a_curve(method, monkeypatch, tmp_path):
    """Each step takes one second here. TensorFlow would take ten real ones to trace L-BFGS."""
    models = []
    monkeypatch.setattr(runner, "write_plots", lambda *_: None)
    monkeypatch.setattr(runner.Watcher, "on_train_begin", lambda self: models.append(self.model), raising=False)
    monkeypatch.setattr(benchmark, "perf_counter", lambda: float(models[0].train_state.step) if models else 0.0)
    budget = 6 if method == "tal" else 30
    result = runner.execute(Run("tests.plugin:HEAT", method, seconds=budget), tmp_path)
    assert 0.8 * budget <= result["iterations"] <= budget
    assert [row["step"] for row in result["history"][:4]] == [1, 2, 3, 5]
    assert result["history"][-1]["seconds"] == result["seconds"]["total"]
    assert result["history"][-1]["errors"] == result["errors"]


def test_a_seed_repeats_a_stock_network_and_its_points():
    def drawn(seed, used_before=False):
        with seeded(seed):
            net = dde.nn.FNN([2, 4, 4, 4, 1], "tanh", "Glorot normal")
            if used_before:
                net(xp.constant([[0.0, 0.0]]))
            seed_weights(net, seed)(xp.constant([[0.0, 0.0]]))
            return dense_weights(net), dde.geometry.Interval(0, 1).random_points(3).tolist()

    before = dde.config.random_seed
    (weights, points), (again, same_points), (other, other_points) = drawn(1), drawn(1, used_before=True), drawn(2)
    assert np.array_equal(flatten(weights), flatten(again)) and points == same_points != other_points
    assert not np.allclose(flatten(weights), flatten(other))
    assert not np.allclose(flatten(weights[2:3]), flatten(weights[4:5]))  # two layers of one shape
    assert dde.config.random_seed == before


@in_numpy
@pytest.mark.slow
def test_a_result_or_a_checkpoint_of_other_code_is_not_reused(run, tmp_path):
    run()
    folder = (tmp_path / "0").rename(tmp_path / RUN.name)
    assert folders.changes_since(RUN, folder) == ""
    result = results.read(folder / results.FILE)
    assert {"tal_deepxde", "tests", "backend", "numpy", "deepxde"} <= result["code"].keys()
    for name in ("tal_deepxde", "backend", "numpy"):
        results.write(folder, result | {"code": result["code"] | {name: "another"}})
        assert folders.changes_since(RUN, folder) == f"{name} changed"
    with pytest.raises(StorageError, match="out of date, as numpy changed"):
        runner.execute(RUN, folder, resume=True)

    (folder / results.FILE).unlink()
    (folder / "weights").write_text("of other code")
    folders.note_start(RUN, folder, {"tests": "another"})
    folders.supersede_outdated([RUN], tmp_path, print)
    assert not folder.exists() and [path.name for path in tmp_path.glob("superseded/*/*/w*")] == ["weights"]


@in_numpy
def test_a_run_that_is_resumed_under_other_code_says_so(tmp_path):
    folders.note_start(RUN, tmp_path, {"tests": "another"})
    assert runner.execute(RUN, tmp_path, resume=True)["code"]["tests"] == "mixed"
