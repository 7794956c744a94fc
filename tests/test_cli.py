"""The command line, and the runs and studies behind it."""

import json
import math

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.suite import registry, runner
from tal_deepxde.suite.benchmark import Problem as Benchmark
from tal_deepxde.suite.benchmark import Run, Task
from tal_deepxde.suite.cli import main
from tal_deepxde.suite.problems import paper
from tal_deepxde.suite.problems.scoring import Reference
from tal_deepxde.suite.runner import execute
from tal_deepxde.suite.tracking import folders, results

from . import plugin
from .helpers import python

pytestmark = pytest.mark.usefixtures("coarse_estimate")

HEAT = "tests.plugin:HEAT"


@pytest.mark.parametrize(("arguments", "answer"), [(["--help"], "compare"), (["run", "sood"], "Did you mean 'sod'")])
def test_help_and_typos_do_not_load_tensorflow(arguments, answer):
    process = python("-X", "importtime", "-m", "tal_deepxde", *arguments)
    assert answer in process.stdout + process.stderr
    imports = process.stderr
    assert "tal_deepxde.suite.registry" in imports
    assert "tensorflow" not in imports


def test_a_run_writes_its_folder_and_keeps_it(tmp_path, capsys):
    command = ["run", HEAT, "--iterations", "12", "--out", str(tmp_path)]
    result_file = tmp_path / "result.json"
    assert main(command) == 0
    result = json.loads(result_file.read_text())
    printed = capsys.readouterr()
    assert "stage 1/1, viscosity 1.0e-01" in printed.err
    assert f"{result['errors']['u']:.2e}" in printed.out
    plots = {f"{name}.png" for name in ("mesh", "prediction", "error", "profiles", "history")}
    assert {path.name for path in tmp_path.iterdir()} == {"result.json", "model.npz", *plots}
    assert result["iterations"] == 12
    assert list(result["seconds"]) == ["compile", "pde", "mesh", "coordinate", "total"]

    # The recorded error is that of the saved model.
    points = plugin.HEAT.points.reshape(-1, 2)
    exact = plugin.HEAT.exact(points)
    predicted = tal.load(tmp_path).predict(points)
    error = np.linalg.norm(predicted - exact) / np.linalg.norm(exact)
    assert result["errors"]["u"] == pytest.approx(error, rel=1e-3)
    assert error < 0.1

    # Only a sound command with --overwrite replaces the run.
    assert main(command) == 2
    assert "already holds a run" in capsys.readouterr().err
    assert main([*command, "--resume", "--seed", "1"]) == 2
    assert "holds another run" in capsys.readouterr().err
    assert main([*command, "--resume"]) == 0
    assert results.read(result_file) == result
    assert main([*command, "--overwrite", "--method", "tests.plugin:mistyped"]) == 2
    assert results.read(result_file) == result
    assert main([*command, "--overwrite", "--method", "tests.plugin:biased"]) == 0
    assert not (tmp_path / "model.npz").exists()


@pytest.mark.parametrize(
    ("method", "lifted", "meshed", "continued"),
    [
        ("tal", True, True, True),
        ("as-vc", False, True, True),
        ("vc", False, False, True),
        ("vanilla", False, False, False),
    ],
)
def test_ablations_leave_out_their_parts(method, lifted, meshed, continued):
    task = Task(Run("burgers-moving", method, iterations=4), paper.BURGERS_MOVING)
    solve = registry.find("method", method)
    model = solve(task).model
    assert model.train_state.step == 4
    assert (model.net.coordinate is not None) == lifted
    assert (model.data.mesh.smallest_jacobian < 1) == meshed
    assert (len(model.data.stages) > 1) == continued


def test_scores_leave_out_only_nodes_on_a_jump():
    """The prediction is 10% too large, and off by 5 at the middle one of five nodes, which is on the jump."""
    axes = (np.linspace(-1, 1, 5), np.linspace(0, 1, 2))
    reference = Reference(Benchmark(None, 1, axes, lambda points: np.sign(points[..., :1])))
    assert reference.defined[:, 0].tolist() == [True, True, False, True, True]
    on_the_jump = ~reference.defined[..., None]
    prediction = 1.1 * reference.values + 5 * on_the_jump
    assert reference.headline(prediction)["u"] == pytest.approx(0.1)
    measured = reference.metrics(prediction)
    assert measured.pop("all_outputs") == pytest.approx({"all": np.sqrt(25.04) / 2})
    metrics = {name: values["u"] for name, values in measured.items()}
    assert metrics == pytest.approx({"all_nodes": np.sqrt(25.04) / 2, "l1": 0.1, "conservation": 0, "overshoot": 2})


@pytest.mark.one_backend_is_enough
def test_the_papers_scoring_is_against_a_first_order_scheme_that_keeps_the_mass():
    reference = Reference(paper.BURGERS_MOVING)
    godunov = paper.BURGERS_MOVING.published_reference()
    assert reference.metrics(1.1 * godunov)["as_published"]["u"] == pytest.approx(0.1)
    of_the_scheme = reference.metrics(godunov)
    assert 0 < of_the_scheme["l1"]["u"] < 4 / 1024
    assert of_the_scheme["conservation"]["u"] < 4 / 1024


def test_the_shock_tubes_leave_out_one_node_and_finite_volumes_are_close():
    reference = Reference(paper.LAX)
    assert paper.LAX.points[~reference.defined].tolist() == [[0.5, 0.0]]
    errors = reference.headline(paper.LAX.finite_volume())
    assert max(errors.values()) < 0.04


def test_a_tolerance_is_recorded_with_the_true_and_the_estimated_error_and_the_verdict(tmp_path, capsys):
    assert main(["run", "pipe", "--iterations", "4", "--tolerance", "1e-6", "--out", str(tmp_path)]) == 0
    assert "estimated" in capsys.readouterr().out
    result = results.read(tmp_path / "result.json")
    assert result["diagnosis"]["tolerance"] == 1e-6
    assert result["true_error"] == result["errors"]
    assert result["trusted"] is False
    assert result["work"] > 0


def test_a_faulty_tolerance_is_refused(capsys):
    assert main(["run", "sod", "--tolerance", "nan"]) == 2
    assert "tolerance is nan" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["tal", "deepxde-rar"])
def test_a_fit_is_scored_on_its_unknowns_and_its_field(method, tmp_path):
    result = execute(Run("column", method, iterations=6), tmp_path)
    assert list(results.all_errors(result)) == ["c", "v", "k", "nu"]
    standard_error = result["unknowns"]["nu"]["standard_error"]
    if method == "tal":
        assert standard_error is not None
    else:
        assert standard_error is None
        assert result["settings"]["added_points"] == 400


def test_a_group_is_run_beside_another_method_and_gets_one_table(tmp_path, capsys, monkeypatch):
    assert len(registry.problems_in(["sod", "pinnacle"])) == 13
    monkeypatch.setitem(registry.GROUPS, "pinnacle", ("wave1d",))
    monkeypatch.setattr(runner, "write_plots", lambda *_: None)
    method = "tests.plugin:biased"
    assert main(["run", "pinnacle", "--method", method, "--beside", method, "--out", str(tmp_path)]) == 0
    first, beside = sorted(folders.read_all(tmp_path), key=lambda result: result["run"]["seconds"] or 0)
    assert beside["run"]["seconds"] == math.ceil(first["seconds"]["total"])
    row = f"{first['metrics']['all_nodes']['u']:.2e}       6.50e-02"
    assert capsys.readouterr().out.count(row) == 2
