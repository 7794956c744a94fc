"""A stage that fails is begun again, and a solve that was stopped goes on from its checkpoint."""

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
from tal_deepxde.training.coordinate_fit import CoordinateFit, FitQuality

from .framework import only_tensorflow
from .helpers import POINTS, At, burgers, python, quick, residual, small, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")


def multiply_last_layer(factor):
    def action(model):
        weight = model.net.trained_weights[-2]
        assign(weight, read(weight) * factor)

    return action


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("optimizer", "factor"),
    [
        ("gauss-newton", np.nan),
        pytest.param("soap", np.nan, marks=[only_tensorflow, pytest.mark.slow]),
        pytest.param("soap", 1e3, marks=only_tensorflow),
    ],
)
def test_a_nan_or_diverging_stage_starts_again(optimizer, factor):
    spoil_the_second_stage = At([4], multiply_last_layer(factor))
    with pytest.warns(RuntimeWarning, match="Stage 2 of 2.*more gently"):
        model = quick(*burgers(), steps=3, optimizer=optimizer, callbacks=[spoil_the_second_stage])
    assert [stage["retries"] for stage in model.data.stages] == [0, 1]
    assert np.abs(model.predict(POINTS)).max() < 10


def test_a_stage_that_keeps_failing_raises_with_the_last_good_model():
    predictions = []

    class Record(dde.callbacks.Callback):
        def on_epoch_end(self):
            predictions.append(self.model.predict(POINTS))

    keep_spoiling_the_second_stage = At(range(3, 99), multiply_last_layer(np.nan))
    with pytest.warns(RuntimeWarning), pytest.raises(tal.TrainingError, match="failed 3 times.*NaN") as caught:
        quick(*burgers(), steps=3, callbacks=[keep_spoiling_the_second_stage, Record()])
    after_the_first_stage = predictions[2]
    assert np.array_equal(caught.value.model.predict(POINTS), after_the_first_stage)


def test_a_folded_coordinate_fit_is_retried(monkeypatch):
    real_fit = CoordinateFit.__call__
    folded_shares = iter([0.5, 0.0])

    def fit_that_folds_once(*arguments, **options):
        quality = real_fit(*arguments, **options)
        return FitQuality(quality.error, next(folded_shares))

    monkeypatch.setattr(CoordinateFit, "__call__", fit_that_folds_once)
    data, nu = burgers()
    settings = small(nu, fitting=replace(small(nu).fitting, iterations=20))
    with pytest.warns(RuntimeWarning, match="folded on 50%"):
        model = quick(data, nu, settings=settings)
    assert model.data.stages[-1]["retries"] == 1


@pytest.mark.parametrize("optimizer", ["gauss-newton", pytest.param("soap", marks=[only_tensorflow, pytest.mark.slow])])
def test_a_resumed_run_equals_an_uninterrupted_one(tmp_path, monkeypatch, optimizer):
    monkeypatch.setattr(Checkpoint, "interval", 0)
    data, nu = burgers()
    settings = small(nu, 4, optimizer, sampling=Sampling(128, 32, 16))
    uninterrupted = quick(data, nu, settings=settings)
    with pytest.raises(KeyboardInterrupt):
        quick(data, nu, settings=settings, checkpoint=tmp_path, callbacks=[At([6], interrupt)])

    steps = []
    note_the_step = At(range(8), lambda model: steps.append(model.train_state.step))
    resumed = quick(data, nu, settings=settings, checkpoint=tmp_path, resume=True, callbacks=[note_the_step])
    assert steps == [6, 7]
    assert np.array_equal(resumed.predict(POINTS), uninterrupted.predict(POINTS))


def test_a_checkpoint_is_guarded(tmp_path):
    data, nu = burgers()
    finished = quick(data, nu, checkpoint=tmp_path).predict(POINTS)
    resumed = quick(data, nu, checkpoint=tmp_path, resume=True).predict(POINTS)
    assert np.array_equal(resumed, finished)
    with pytest.raises(tal.StorageError, match="already holds a checkpoint"):
        quick(data, nu, checkpoint=tmp_path)
    with pytest.raises(tal.StorageError, match="other seed"):
        quick(data, nu, checkpoint=tmp_path, resume=True, seed=1)
    with pytest.raises(tal.StorageError, match="other equation"):
        quick(*burgers(speed=2.0), checkpoint=tmp_path, resume=True)


def test_a_checkpoint_of_a_slightly_different_problem_is_refused(tmp_path):
    def resume(diffusion=1.0, one_observation=0.0, noise=None):
        nu = tal.Viscosity(1e-3)
        values = np.zeros((len(POINTS), 1))
        values[7] = one_observation
        data = time_pde(lambda x, u: residual(x, u, diffusion * nu), [dde.icbc.PointSetBC(POINTS, values)])
        quick(data, nu, steps=1, noise=noise, checkpoint=tmp_path, resume=True)

    resume()
    with pytest.raises(tal.StorageError, match="other equation"):
        resume(diffusion=1.001)
    with pytest.raises(tal.StorageError, match="other observations"):
        resume(one_observation=1e-4)
    with pytest.raises(tal.StorageError, match="other noise"):
        resume(noise=0.1)


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    def save_to_a_full_disk(file, **_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    fill_the_disk = At([4], lambda _: monkeypatch.setattr(np, "savez", save_to_a_full_disk))
    with pytest.raises(tal.StorageError, match="No space left"):
        quick(*burgers(), checkpoint=tmp_path, callbacks=[fill_the_disk])
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.npz"]
    assert read_archive(tmp_path / "checkpoint.npz", "checkpoint", 4)["step"] == 3


KILLED_IN_THE_SECOND_WRITE = """
import os
import signal
import sys

import numpy as np

from tal_deepxde.storage.archives import write_archive

def save_half_and_die(file, **_):
    file.write(b"half")
    file.flush()
    os.kill(os.getpid(), signal.SIGKILL)

write_archive(sys.argv[1], "checkpoint", 1, {"step": 1})
np.savez = save_half_and_die
write_archive(sys.argv[1], "checkpoint", 1, {"step": 2})
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_kill_in_mid_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "checkpoint.npz"
    assert python("-c", KILLED_IN_THE_SECOND_WRITE, path).returncode == -signal.SIGKILL
    assert read_archive(path, "checkpoint", 1)["step"] == 1
