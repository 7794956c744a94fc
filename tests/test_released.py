"""The two promises: programs and files from a released version keep working. See released/write.py."""

import json
import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend.variables import assign
from tal_deepxde.problem.scales import Scales
from tal_deepxde.settings import Architecture, Fitting, Meshing, Sampling, Settings, Stage, describe
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.solver import request as planning
from tal_deepxde.storage.archives import read_archive
from tal_deepxde.storage.migrations import ADDED_FIELDS
from tal_deepxde.suite.cli import main

from .framework import only_tensorflow
from .helpers import TINY, At, burgers
from .released import interface, runs

pytestmark = pytest.mark.usefixtures("coarse_estimate")

V1 = Path(__file__).parent / "released/v1"
V2 = V1.with_name("v2")
V3 = V1.with_name("v3")
RELEASES = [json.loads((folder / "interface.json").read_text()) for folder in (V1, V2, V3)]
RELEASED = RELEASES[0]
PREDICTIONS = json.loads((V1 / "predictions.json").read_text())


def checkpoint(name):
    return read_archive(V1 / name / "checkpoint.npz", "checkpoint", 1)


@pytest.fixture
def later_release(monkeypatch):
    """Another recipe and other scales than the checkpoint was written under."""
    recipe, of, start = planning.recipe, Scales.of, Scales.__init__

    def other_recipe(*arguments):
        return replace(recipe(*arguments).with_iterations(7), network=Architecture(hidden=(9,)), initial_weight=3.0)

    def other_amplitudes(self, *arguments):
        start(self, *arguments)
        self.amplitude = 1.5 * self.amplitude

    monkeypatch.setattr(planning, "recipe", other_recipe)
    monkeypatch.setattr(Scales, "of", lambda self, term: 3 * of(self, term))
    monkeypatch.setattr(Scales, "__init__", other_amplitudes)


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in RELEASES for name in r["arguments"]])
def test_released_calls_still_fit(release, name):
    """Old arguments keep their names and places, and new ones are optional."""
    old, new = release["arguments"][name], interface.arguments(name)
    positional = [argument[0] for argument in old if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert [argument[0] for argument in new if argument[1] == "POSITIONAL_OR_KEYWORD"][: len(positional)] == positional
    assert {argument[0] for argument in old} <= {argument[0] for argument in new}
    assert {argument[0] for argument in new if argument[2]} <= {argument[0] for argument in old if argument[2]}


def test_released_flags_still_exist():
    flags = interface.flags()
    assert all(set(old) <= set(flags[command]) for r in RELEASES for command, old in r["flags"].items())


def test_every_new_setting_says_how_old_runs_behaved():
    for kind in (Settings, Stage, Architecture, Sampling, Meshing, Fitting):
        released = {argument[0] for argument in RELEASED["arguments"][f"tal_deepxde.settings:{kind.__name__}"]}
        assert {field.name for field in fields(kind)} == released | set(ADDED_FIELDS.get(kind, {}))


@pytest.mark.parametrize("name", PREDICTIONS)
def test_a_released_model_opens_whole(name):
    model = tal.load(V1 / name)
    np.testing.assert_allclose(model.predict(runs.POINTS), PREDICTIONS[name], atol=1e-4)
    assert model.data.stages[-1]["step"] == model.losshistory.steps[-1]
    assert model.data.mesh.nodes.shape == (65, 17, 1) and len(model.data.unknowns) == (name == "system")


@pytest.mark.parametrize(("folder", "error"), [(V1, "1.80e-01"), (V2, "5.37e-01"), (V3, "3.95e-01")])
def test_a_released_result_and_baseline_are_compared_and_reported(folder, error, tmp_path, capsys):
    assert main(["compare", str(folder / "run"), str(folder / "baseline.csv")]) == 0
    assert main(["report", str(folder / "run"), "--out", str(tmp_path)]) == 0
    assert error in capsys.readouterr().out and error in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:.*that it stores")
@pytest.mark.parametrize("name", ["windows", "fit"])
def test_released_windows_and_fits_open_whole_and_resume(name, tmp_path):
    expected, loaded = json.loads((V2 / "predictions.json").read_text())[name], tal.load(V2 / name)
    np.testing.assert_allclose(loaded.predict(runs.POINTS), expected, atol=1e-4)
    if name == "fit":
        spread = tal.uncertainty(loaded)
        assert spread.values[0] == pytest.approx(2, abs=3 * spread.of("rate")) and spread.of("rate") < 0.05
    else:
        assert len(loaded.net.windows) > 1
    stored, steps = read_archive(shutil.copy(V2 / name / "checkpoint.npz", tmp_path), "checkpoint", 2), []
    watch = At(range(999), lambda model: steps.append(model.train_state.step))
    model = getattr(runs, name)(checkpoint=tmp_path, resume=True, callbacks=[watch])
    assert steps[0] == stored["step"] > 0
    np.testing.assert_allclose(model.predict(runs.POINTS), expected, atol=0.03)


@pytest.mark.filterwarnings("ignore:.*that it stores")
@pytest.mark.filterwarnings("error:.*cannot be told")
@pytest.mark.parametrize("name", ["walls", "family", "rate", "stopped"])
def test_models_and_checkpoints_of_format_3_open_whole_and_resume(name, tmp_path):
    expected = json.loads((V3 / "predictions.json").read_text())[name]
    loaded = tal.load(V3 / name)
    np.testing.assert_allclose(loaded.predict(runs.POINTS), expected, atol=1e-4)
    assert not loaded.diagnosis.trusted and "unchecked" in loaded.diagnosis.finding
    assert bool(loaded.net.domain.parameters) == (name == "family")
    if name == "walls":
        assert loaded.net.architecture.walls and not loaded.net.domain.inside(np.array([[-0.2, -0.4]]))[0]
    if name == "rate":
        spread = tal.uncertainty(loaded)
        assert spread.values[0] == pytest.approx(2, abs=3 * spread.of("rate")) and spread.of("rate") < 0.05
    if name == "stopped":
        assert loaded.data.stages[-1]["viscosity"] > loaded.viscosity

    stored = read_archive(shutil.copy(V3 / name / "checkpoint.npz", tmp_path), "checkpoint", 3)
    steps = []
    watch = At(range(999), lambda model: steps.append(model.train_state.step))
    model = getattr(runs, name)(checkpoint=tmp_path, resume=True, callbacks=[watch])
    assert steps[0] == stored["step"] > 0
    np.testing.assert_allclose(model.predict(runs.POINTS), expected, atol=0.03)


@pytest.mark.one_backend_is_enough
@pytest.mark.filterwarnings("ignore:.*that it stores")
def test_a_checkpoint_on_a_shape_that_cannot_be_compared_resumes_with_a_warning(tmp_path):
    """Its release could leave points out of an outline, so a fingerprint that differs proves nothing."""
    shutil.copy(V3 / "walls/checkpoint.npz", tmp_path)
    with pytest.warns(UserWarning, match="cannot be told whether the problem is the same"):
        runs.walls(value=1.01, checkpoint=tmp_path, resume=True)
    with pytest.raises(tal.StorageError, match="other equation or conditions"):  # It is in today's format now.
        runs.walls(checkpoint=tmp_path, resume=True)


def test_released_weights_are_restored():
    model = tal.load(V3 / "walls")
    expected = model.predict(runs.POINTS)
    model.compile("adam", lr=1e-3, verbose=0)
    assign(model.net.trained_weights[-1], [5.0])
    assert not np.allclose(model.predict(runs.POINTS), expected)
    model.restore(str(V3 / f"walls/weights-0{model.weights_suffix}"))
    assert np.array_equal(model.predict(runs.POINTS), expected)


@pytest.mark.filterwarnings("ignore:.*that it stores")
@pytest.mark.parametrize(("name", "changed"), [("burgers", True), pytest.param("system", False, marks=only_tensorflow)])
def test_a_released_checkpoint_resumes_under_its_own_settings(name, changed, tmp_path, request):
    if changed:
        request.getfixturevalue("later_release")
    shutil.copy(V1 / name / "checkpoint.npz", tmp_path)
    stored, steps = checkpoint(name), []
    watch = At(range(999), lambda model: steps.append(model.train_state.step))
    model = getattr(runs, name)(checkpoint=tmp_path, resume=True, callbacks=[watch])
    assert stored["step"] > 0 and steps == list(range(stored["step"], model.settings.iterations))
    assert model.net.architecture == Architecture(**stored["settings"]["network"])
    assert [(s["viscosity"], s["iterations"]) for s in describe(model.settings.stages)] == [
        (s["viscosity"], s["iterations"]) for s in stored["settings"]["stages"]
    ]
    expected = sines((-1, np.pi)).viscous(*runs.POINTS.T, 0.003)[:, None] if name == "burgers" else PREDICTIONS[name]
    assert np.median(np.abs(model.predict(runs.POINTS) - expected)) < 2e-3
    again = getattr(runs, name)(checkpoint=tmp_path, resume=True)  # now in today's format
    assert np.array_equal(again.predict(runs.POINTS), model.predict(runs.POINTS))


@pytest.mark.filterwarnings("ignore:.*that it stores")
@pytest.mark.parametrize(
    ("options", "message"), [({"speed": 1.1}, "equation"), ({"seed": 1}, "seed"), ({"iterations": 90}, "iterations")]
)
def test_a_released_checkpoint_of_another_run_is_refused(options, message, tmp_path, later_release):
    path = shutil.copy(V1 / "burgers/checkpoint.npz", tmp_path)
    with pytest.raises(tal.StorageError, match=f"other {message}"):
        runs.burgers(checkpoint=tmp_path, resume=True, **options)
    assert Path(path).read_bytes() == (V1 / "burgers/checkpoint.npz").read_bytes()


def test_todays_checkpoint_survives_a_later_release(tmp_path, request):
    def interrupt(_):
        raise KeyboardInterrupt

    def solve(**options):
        return tal.solve(
            *burgers(), iterations=6, settings=lambda s: replace(s, network=TINY), verbose=False, **options
        )

    whole = solve()
    with pytest.raises(KeyboardInterrupt):
        solve(checkpoint=tmp_path, callbacks=[At([4], interrupt)])
    request.getfixturevalue("later_release")
    with pytest.warns(UserWarning, match="continues with the .*initial_weight.* that it stores"):
        resumed = solve(checkpoint=tmp_path, resume=True)
    assert np.array_equal(resumed.predict(runs.POINTS), whole.predict(runs.POINTS))
