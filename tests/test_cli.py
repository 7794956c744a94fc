"""The command line, and the runs and studies behind it."""

import json

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.suite import registry
from tal_deepxde.suite.benchmark import Problem, Run
from tal_deepxde.suite.cli import main
from tal_deepxde.suite.problems import paper
from tal_deepxde.suite.problems.scoring import Reference
from tal_deepxde.suite.runner import execute
from tal_deepxde.suite.tracking import results

from . import plugin
from .helpers import python

pytestmark = pytest.mark.usefixtures("coarse_estimate")

HEAT = "tests.plugin:HEAT"


@pytest.mark.parametrize(("arguments", "answer"), [(["--help"], "compare"), (["run", "sood"], "Did you mean 'sod'")])
def test_help_and_typos_do_not_load_tensorflow(arguments, answer):
    done = python("-X", "importtime", "-m", "tal_deepxde", *arguments)
    assert answer in done.stdout + done.stderr
    assert "tal_deepxde.suite.registry" in done.stderr and "tensorflow" not in done.stderr


def test_a_run_writes_its_folder_and_keeps_it(tmp_path, capsys):
    command = ["run", HEAT, "--iterations", "12", "--out", str(tmp_path)]
    assert main(command) == 0
    result, printed = json.loads((tmp_path / "result.json").read_text()), capsys.readouterr()
    assert "stage 1/1, viscosity 1.0e-01" in printed.err and f"{result['errors']['u']:.2e}" in printed.out
    plots = {f"{name}.png" for name in ("mesh", "prediction", "error", "profiles", "history")}
    assert {path.name for path in tmp_path.iterdir()} == {"result.json", "model.npz", *plots}
    assert result["iterations"] == 12 and list(result["seconds"]) == ["compile", "pde", "mesh", "coordinate", "total"]
    points = plugin.HEAT.points.reshape(-1, 2)
    exact = plugin.HEAT.exact(points)
    error = np.linalg.norm(tal.load(tmp_path).predict(points) - exact) / np.linalg.norm(exact)
    assert result["errors"]["u"] == pytest.approx(error, rel=1e-3) and error < 0.1

    assert main(command) == 2 and "already holds a run" in capsys.readouterr().err
    assert main([*command, "--resume", "--seed", "1"]) == 2 and "holds another run" in capsys.readouterr().err
    assert main([*command, "--resume"]) == 0 and results.read(tmp_path / "result.json") == result
    assert main([*command, "--overwrite", "--method", "tests.plugin:mistyped"]) == 2
    assert results.read(tmp_path / "result.json") == result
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
    from tal_deepxde.suite.benchmark import Task

    task = Task(Run("burgers-moving", method, iterations=4), paper.BURGERS_MOVING)
    model = registry.find("method", method)(task).model
    assert model.train_state.step == 4
    assert (model.net.coordinate is not None) == lifted
    assert (model.data.mesh.smallest_jacobian < 1) == meshed
    assert (len(model.data.stages) > 1) == continued


def test_scores_leave_out_only_nodes_on_a_jump():
    axes = np.linspace(-1, 1, 5), np.linspace(0, 1, 2)
    reference = Reference(Problem(None, 1, axes, lambda X: np.sign(X[..., :1])))
    prediction = 1.1 * reference.values + 5 * ~reference.defined[..., None]
    assert reference.defined[:, 0].tolist() == [True, True, False, True, True]
    assert reference.headline(prediction)["u"] == pytest.approx(0.1)
    metrics = {name: values["u"] for name, values in reference.metrics(prediction).items()}
    assert metrics == pytest.approx({"all_nodes": np.sqrt(25.04) / 2, "l1": 0.1, "conservation": 0, "overshoot": 2})


def test_the_shock_tubes_leave_out_one_node_and_finite_volumes_are_close():
    reference = Reference(paper.LAX)
    assert paper.LAX.points[~reference.defined].tolist() == [[0.5, 0.0]]
    assert max(reference.headline(paper.LAX.finite_volume()).values()) < 0.04


def test_a_tolerance_is_recorded_with_the_true_and_the_estimated_error_and_the_verdict(tmp_path, capsys):
    assert main(["run", "pipe", "--iterations", "4", "--tolerance", "1e-6", "--out", str(tmp_path)]) == 0
    result = results.read(tmp_path / "result.json")
    assert "estimated" in capsys.readouterr().out and result["diagnosis"]["tolerance"] == 1e-6
    assert result["true_error"] == result["errors"] and result["trusted"] is False and result["work"] > 0
    assert main(["run", "sod", "--tolerance", "nan"]) == 2 and "tolerance is nan" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["tal", "deepxde-rar"])
def test_a_fit_is_scored_on_its_unknowns_and_its_field(method, tmp_path):
    result = execute(Run("column", method, iterations=6), tmp_path)
    assert list(results.all_errors(result)) == ["c", "v", "k", "nu"]
    assert (result["unknowns"]["nu"]["standard_error"] is None) == (method != "tal")
    assert method == "tal" or result["settings"]["added_points"] == 400
