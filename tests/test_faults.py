"""A failing stage is retried, and a stopped run continues."""

import errno
import signal
from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import assign, read
from tal_deepxde.settings import Sampling
from tal_deepxde.storage.archives import read_archive
from tal_deepxde.storage.checkpoints import Checkpoint
from tal_deepxde.training.coordinate_fit import CoordinateFit

from .framework import SOAP, only_tensorflow
from .helpers import POINTS, At, burgers, python, quick, residual, small, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")


def spoil(factor):
    return lambda model: assign(model.net.trained_weights[-2], read(model.net.trained_weights[-2]) * factor)


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("optimizer", "factor"),
    [("gauss-newton", np.nan), *(pytest.param("soap", f, marks=only_tensorflow) for f in (np.nan, 1e3))],
)
def test_a_nan_or_diverging_stage_starts_again(optimizer, factor):
    with pytest.warns(RuntimeWarning, match="Stage 2 of 2.*more gently"):
        model = quick(*burgers(), 3, optimizer, callbacks=[At([4], spoil(factor))])
    assert [stage["retries"] for stage in model.data.stages] == [0, 1]
    assert np.abs(model.predict(POINTS)).max() < 10


def test_a_stage_that_keeps_failing_raises_with_the_last_good_model():
    good = []
    callbacks = [At(range(3, 99), spoil(np.nan))]
    callbacks[0].on_epoch_end = lambda: good.append(callbacks[0].model.predict(POINTS))
    with pytest.warns(RuntimeWarning), pytest.raises(tal.TrainingError, match="failed 3 times.*NaN") as caught:
        quick(*burgers(), callbacks=callbacks)
    assert np.array_equal(caught.value.model.predict(POINTS), good[2])


def test_a_folded_coordinate_fit_is_retried(monkeypatch):
    fit, shares = CoordinateFit.__call__, iter([0.5, 0.0])
    monkeypatch.setattr(CoordinateFit, "__call__", lambda *a, **k: fit(*a, **k) | {"folded_share": next(shares)})
    data, nu = burgers()
    with pytest.warns(RuntimeWarning, match="folded on 50%"):
        model = quick(data, nu, settings=small(nu, fitting=replace(small(nu).fitting, iterations=20)))
    assert model.data.stages[-1]["retries"] == 1


@pytest.mark.parametrize("optimizer", ["gauss-newton", SOAP])
def test_a_resumed_run_equals_an_uninterrupted_one(tmp_path, monkeypatch, optimizer):
    monkeypatch.setattr(Checkpoint, "interval", 0)
    data, nu = burgers()
    settings = small(nu, 4, optimizer, sampling=Sampling(128, 32, 16))
    whole = quick(data, nu, settings=settings)
    with pytest.raises(KeyboardInterrupt):
        quick(data, nu, settings=settings, checkpoint=tmp_path, callbacks=[At([6], interrupt)])
    steps = []
    watch = At(range(8), lambda model: steps.append(model.train_state.step))
    resumed = quick(data, nu, settings=settings, checkpoint=tmp_path, resume=True, callbacks=[watch])
    assert steps == [6, 7]
    assert np.array_equal(resumed.predict(POINTS), whole.predict(POINTS))


def test_a_checkpoint_is_guarded(tmp_path, monkeypatch):
    data, nu = burgers()
    finished = quick(data, nu, checkpoint=tmp_path).predict(POINTS)
    assert np.array_equal(quick(data, nu, checkpoint=tmp_path, resume=True).predict(POINTS), finished)
    with pytest.raises(tal.StorageError, match="already holds a checkpoint"):
        quick(data, nu, checkpoint=tmp_path)
    with pytest.raises(tal.StorageError, match="other seed"):
        quick(data, nu, checkpoint=tmp_path, resume=True, seed=1)
    with pytest.raises(tal.StorageError, match="other equation"):
        quick(*burgers(speed=2.0), checkpoint=tmp_path, resume=True)


def test_a_checkpoint_of_a_slightly_different_problem_is_refused(tmp_path):
    def resumed(diffusion=1.0, reading=0.0, noise=None):
        nu, values = tal.Viscosity(1e-3), np.zeros((len(POINTS), 1))
        values[7] = reading
        data = time_pde(lambda x, u: residual(x, u, diffusion * nu), [dde.icbc.PointSetBC(POINTS, values)])
        return quick(data, nu, steps=1, noise=noise, checkpoint=tmp_path, resume=True)

    resumed()
    for change, name in ({"diffusion": 1.001}, "equation"), ({"reading": 1e-4}, "readings"), ({"noise": 0.1}, "noise"):
        with pytest.raises(tal.StorageError, match=f"other {name}"):
            resumed(**change)


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    def full(file, **_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    fill = At([4], lambda _: monkeypatch.setattr(np, "savez", full))
    with pytest.raises(tal.StorageError, match="No space left"):
        quick(*burgers(), checkpoint=tmp_path, callbacks=[fill])
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.npz"]
    assert read_archive(tmp_path / "checkpoint.npz", "checkpoint", 4)["step"] == 3


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_kill_in_mid_write_leaves_the_old_file(tmp_path):
    script = """
import os, sys, numpy as np
from tal_deepxde.storage.archives import write_archive
write_archive(sys.argv[1], "checkpoint", 1, {"step": 1})
np.savez = lambda file, **_: (file.write(b"half"), file.flush(), os.kill(os.getpid(), 9))
write_archive(sys.argv[1], "checkpoint", 1, {"step": 2})
"""
    assert python("-c", script, tmp_path / "c.npz").returncode == -signal.SIGKILL
    assert read_archive(tmp_path / "c.npz", "checkpoint", 1)["step"] == 1
