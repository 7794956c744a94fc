"""The two promises: programs and files from a released version keep working. See released/write.py."""

import json
import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend.variables import assign
from tal_deepxde.optimizers import gauss_newton
from tal_deepxde.problem.scales import Scales
from tal_deepxde.settings import Architecture, Fitting, Meshing, Sampling, Settings, Stage, describe
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.solver import request as planning
from tal_deepxde.storage.archives import read_archive
from tal_deepxde.storage.settings_records import ADDED_KEYS, FIRST_KEYS
from tal_deepxde.suite.cli import main

from .framework import only_tensorflow
from .helpers import TINY, At, burgers
from .released import interface, runs

pytestmark = pytest.mark.usefixtures("coarse_estimate")

V1 = Path(__file__).parent / "released/v1"
V2 = V1.with_name("v2")
V3 = V1.with_name("v3")
INTERFACE = json.loads((V3 / "interface.json").read_text())
REMOVED_ARGUMENTS = {"carry_over"}  # CHANGELOG.md has the upgrade step for each.
PREDICTIONS = json.loads((V1 / "predictions.json").read_text())


def checkpoint(name):
    return read_archive(V1 / name / "checkpoint.npz", "checkpoint", 1)


@pytest.fixture
def later_release(monkeypatch):
    """Another recipe and other scales than the checkpoint was written under."""
    recipe = planning.recipe
    size_of = Scales.of
    measure = Scales.__init__

    def other_recipe(*arguments):
        return replace(recipe(*arguments).with_iterations(7), network=Architecture(hidden=(9,)), initial_weight=3.0)

    def other_amplitudes(self, *arguments):
        measure(self, *arguments)
        self.amplitude = 1.5 * self.amplitude

    monkeypatch.setattr(planning, "recipe", other_recipe)
    monkeypatch.setattr(Scales, "of", lambda self, term: 3 * size_of(self, term))
    monkeypatch.setattr(Scales, "__init__", other_amplitudes)


@pytest.fixture
def released_damping(monkeypatch):
    """The damping falls as in the releases. So a run of few steps ends where theirs did, if all its state is read."""
    monkeypatch.setattr(gauss_newton, "DECREASE", 0.5)


@pytest.mark.parametrize("name", interface.DOCUMENTED)
def test_released_calls_still_fit(name):
    """Old arguments keep their names and places, and new ones are optional."""
    old = [argument for argument in INTERFACE["arguments"][name] if argument[0] not in REMOVED_ARGUMENTS]
    new = interface.arguments(name)
    old_positional = [name for name, kind, _ in old if kind == "POSITIONAL_OR_KEYWORD"]
    new_positional = [name for name, kind, _ in new if kind == "POSITIONAL_OR_KEYWORD"]
    assert new_positional[: len(old_positional)] == old_positional
    assert {name for name, _, _ in old} <= {name for name, _, _ in new}
    assert {name for name, _, required in new if required} <= {name for name, _, required in old if required}


def test_released_flags_still_exist():
    flags = interface.flags()
    for command, old in INTERFACE["flags"].items():
        assert set(old) <= set(flags[command])


@pytest.mark.parametrize("kind", [Settings, Stage, Architecture, Sampling, Meshing, Fitting])
def test_every_setting_is_stored_and_a_new_one_says_how_old_runs_behaved(kind):
    assert [field.name for field in fields(kind)] == [*FIRST_KEYS[kind], *ADDED_KEYS[kind]]


def test_the_keys_of_the_first_release_are_those_in_its_checkpoints():
    stored = checkpoint("burgers")["settings"]
    assert set(stored) == {*FIRST_KEYS[Settings], "seed", "dtype"}
    assert set(stored["fitting"]) == {*FIRST_KEYS[Fitting], "carry_over"}
    assert set(stored["stages"][0]) == set(FIRST_KEYS[Stage])
    for part, kind in (("network", Architecture), ("sampling", Sampling), ("meshing", Meshing)):
        assert set(stored[part]) == set(FIRST_KEYS[kind])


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
def test_released_slabs_and_fits_open_whole_and_resume(name, tmp_path, released_damping):
    expected = json.loads((V2 / "predictions.json").read_text())[name]
    loaded = tal.load(V2 / name)
    np.testing.assert_allclose(loaded.predict(runs.POINTS), expected, atol=1e-4)
    if name == "fit":
        covariance = tal.uncertainty(loaded)
        assert covariance.values[0] == pytest.approx(2, abs=3 * covariance.of("rate")) and covariance.of("rate") < 0.05
    else:
        assert len(loaded.net.windows) > 1
    stored = read_archive(shutil.copy(V2 / name / "checkpoint.npz", tmp_path), "checkpoint", 2)
    steps = []
    watch = At(range(999), lambda model: steps.append(model.train_state.step))
    model = getattr(runs, name)(checkpoint=tmp_path, resume=True, callbacks=[watch])
    assert steps[0] == stored["step"] > 0
    np.testing.assert_allclose(model.predict(runs.POINTS), expected, atol=0.03)


@pytest.mark.filterwarnings("ignore:.*that it stores")
@pytest.mark.filterwarnings("error:.*cannot be told")
@pytest.mark.parametrize("name", ["walls", "family", "rate", "stopped"])
def test_models_and_checkpoints_of_format_3_open_whole_and_resume(name, tmp_path, released_damping):
    expected = json.loads((V3 / "predictions.json").read_text())[name]
    loaded = tal.load(V3 / name)
    np.testing.assert_allclose(loaded.predict(runs.POINTS), expected, atol=1e-4)
    assert not loaded.diagnosis.trusted and "unchecked" in loaded.diagnosis.finding
    assert bool(loaded.net.domain.parameters) == (name == "family")
    if name == "walls":
        assert loaded.net.architecture.walls and not loaded.net.domain.inside(np.array([[-0.2, -0.4]]))[0]
    if name == "rate":
        covariance = tal.uncertainty(loaded)
        assert covariance.values[0] == pytest.approx(2, abs=3 * covariance.of("rate")) and covariance.of("rate") < 0.05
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
    """Its release could leave points out of a traced boundary, so a fingerprint that differs proves nothing."""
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
@pytest.mark.parametrize(
    ("name", "changed"),
    [
        pytest.param("burgers", True, marks=pytest.mark.one_backend_is_enough),
        pytest.param("system", False, marks=only_tensorflow),
    ],
)
def test_a_released_checkpoint_resumes_under_its_own_settings(name, changed, tmp_path, request):
    if changed:
        request.getfixturevalue("later_release")
    shutil.copy(V1 / name / "checkpoint.npz", tmp_path)
    stored = checkpoint(name)
    steps = []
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
