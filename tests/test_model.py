"""What `solve` returns is a real `dde.Model`."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.settings import Stage

from .helpers import POINTS, burgers, quick, small

pytestmark = pytest.mark.usefixtures("coarse_estimate")


@pytest.fixture
def brief_lbfgs(monkeypatch):
    """DeepXDE keeps the options of L-BFGS in a global."""
    options = dde.optimizers.LBFGS_options
    monkeypatch.setitem(options, "maxiter", 20)
    monkeypatch.setitem(options, "iter_per_step", 20)
    monkeypatch.setitem(options, "maxcor", 10)


def test_predict_with_an_operator(trained):
    """The initial values are −sin(πx), whose slope at zero is −π."""
    model, data = trained
    assert isinstance(model, dde.Model)
    assert np.median(np.abs(model.predict(POINTS, operator=data.pde))) < 0.02
    slope = model.predict([[0.0, 0.0]], operator=lambda x, u: dde.grad.jacobian(u, x, j=0))
    assert slope.item() == pytest.approx(-np.pi, rel=0.05)


def test_saveplot_writes_the_points_and_the_solution(trained, tmp_path):
    model, _ = trained
    dde.saveplot(model.losshistory, model.train_state, isplot=True, output_dir=str(tmp_path))
    assert np.loadtxt(tmp_path / "test.dat").shape[1] == 3


def test_callbacks_save_restore_and_further_training(tmp_path, brief_lbfgs):
    speed = dde.Variable(1.0)
    data, nu = burgers(speed=speed)
    callbacks = [
        dde.callbacks.ModelCheckpoint(str(tmp_path / "kept"), period=3),
        dde.callbacks.VariableValue(speed, period=2, filename=str(tmp_path / "speed.dat")),
    ]
    model = quick(data, nu, callbacks=callbacks)
    kept = sorted(path.name for path in tmp_path.glob("kept*"))
    assert kept == [f"kept-{step}{model.weights_suffix}" for step in (3, 6)]
    assert len((tmp_path / "speed.dat").read_text().splitlines()) == 4

    path = model.save(tmp_path / "model")
    saved_predictions = model.predict(POINTS)
    saved_loss = sum(model.train_state.loss_train)
    model.compile("L-BFGS", loss_weights=model.loss_weights, verbose=0)
    model.train(verbose=0)
    assert sum(model.train_state.loss_train) < saved_loss
    assert not np.allclose(model.predict(POINTS), saved_predictions)
    model.restore(path)
    assert np.array_equal(model.predict(POINTS), saved_predictions)

    net = tal.LiftedFNN(data.geom, architecture=model.net.architecture, coordinate=model.net.coordinate.architecture)
    untrained = tal.Model(data, net)
    untrained.compile("adam", lr=1e-3, verbose=0)
    untrained.restore(path)
    assert np.array_equal(untrained.predict(POINTS), saved_predictions)


def test_the_best_file_is_from_the_last_stage_and_an_earlier_one_warns(tmp_path):
    """The first stage, of 25 steps, reaches the smaller loss. But it solves another equation."""

    def step_of(path):
        return int(path.name.removeprefix("best-").partition(".")[0])

    data, nu = burgers(1e-3)
    keep_the_best = dde.callbacks.ModelCheckpoint(str(tmp_path / "best"), save_better_only=True)
    settings = small(nu, stages=(Stage(1.0, 25), Stage(1e-3, 2)))
    model = quick(data, nu, settings=settings, callbacks=[keep_the_best])
    files = sorted(tmp_path.glob("best*"), key=step_of)
    assert step_of(files[-1]) in (26, 27)

    final_error = model.diagnosis.error
    with pytest.warns(tal.TrustWarning, match="early stage, at viscosity 1,"):
        model.restore(str(files[0]))
    assert model.diagnosis.error != final_error


def test_early_stopping_stops_and_is_reported():
    stop_soon = dde.callbacks.EarlyStopping(min_delta=1e9, patience=2)
    with pytest.warns(tal.TrustWarning, match="training stopped at viscosity 0.03"):
        model = quick(*burgers(), steps=20, callbacks=[stop_soon])
    assert model.train_state.step < 5
