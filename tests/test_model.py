"""What `solve` returns is a real `dde.Model`."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.settings import Stage
from tal_deepxde.suite.methods.stock import _lbfgs_options

from .helpers import POINTS, burgers, quick, small

pytestmark = pytest.mark.usefixtures("coarse_estimate")


def test_predict_with_an_operator(trained):
    model, data = trained
    assert isinstance(model, dde.Model)
    assert np.median(np.abs(model.predict(POINTS, operator=data.pde))) < 0.02
    slope = model.predict([[0.0, 0.0]], operator=lambda x, u: dde.grad.jacobian(u, x, j=0))
    assert slope.item() == pytest.approx(-np.pi, rel=0.05)


def test_saveplot(trained, tmp_path):
    dde.saveplot(trained[0].losshistory, trained[0].train_state, isplot=True, output_dir=str(tmp_path))
    assert np.loadtxt(tmp_path / "test.dat").shape[1] == 3


def test_callbacks_save_restore_and_further_training(tmp_path):
    speed = dde.Variable(1.0)
    data, nu = burgers(speed=speed)
    callbacks = [
        dde.callbacks.ModelCheckpoint(str(tmp_path / "kept"), period=3),
        dde.callbacks.VariableValue(speed, period=2, filename=str(tmp_path / "speed.dat")),
    ]
    model = quick(data, nu, callbacks=callbacks)
    assert sorted(path.name for path in tmp_path.glob("kept*")) == [f"kept-{k}{model.weights_suffix}" for k in (3, 6)]
    assert len((tmp_path / "speed.dat").read_text().splitlines()) == 4
    path, before, loss = model.save(tmp_path / "model"), model.predict(POINTS), sum(model.train_state.loss_train)

    with _lbfgs_options(20, 10):
        model.compile("L-BFGS", loss_weights=model.loss_weights, verbose=0)
        model.train(verbose=0)
    assert sum(model.train_state.loss_train) < loss
    assert not np.allclose(model.predict(POINTS), before)
    model.restore(path)
    assert np.array_equal(model.predict(POINTS), before)

    fresh = tal.LiftedFNN(data.geom, architecture=model.net.architecture, coordinate=model.net.coordinate.architecture)
    other = tal.Model(data, fresh)
    other.compile("adam", lr=1e-3, verbose=0)
    other.restore(path)
    assert np.array_equal(other.predict(POINTS), before)


def test_the_best_file_is_from_the_last_stage_and_an_earlier_one_warns(tmp_path):
    data, nu = burgers(1e-3)
    keeper = dde.callbacks.ModelCheckpoint(str(tmp_path / "best"), save_better_only=True)
    model = quick(data, nu, settings=small(nu, stages=(Stage(1.0, 25), Stage(1e-3, 2))), callbacks=[keeper])
    first, *_, last = sorted(tmp_path.glob("best*"), key=lambda path: int(path.name[5:].partition(".")[0]))
    assert last.name.startswith(("best-26.", "best-27."))
    error = model.diagnosis.error
    with pytest.warns(tal.TrustWarning, match="early stage, at viscosity 1,"):
        model.restore(str(first))
    assert model.diagnosis.error != error


def test_early_stopping_stops_and_is_reported():
    with pytest.warns(tal.TrustWarning, match="training stopped at viscosity 0.03"):
        model = quick(*burgers(), 20, callbacks=[dde.callbacks.EarlyStopping(min_delta=1e9, patience=2)])
    assert model.train_state.step < 5
