"""Stages end when they have converged, unless the caller has counted their steps."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.settings import Architecture, Fitting, Sampling
from tal_deepxde.storage.checkpoints import Checkpoint
from tal_deepxde.training.convergence import Convergence

from .helpers import POINTS, At, burgers

pytestmark = pytest.mark.usefixtures("coarse_estimate")


def steps_taken(fall, drift, last=False, spare=np.inf, to_and_fro=False):
    """If each step divides the loss by `fall`, and moves the solution by `drift` tolerances."""
    rule, length, done = Convergence(1e-3, spare), 20, 0
    while done < length:
        done += 1
        place = done % 8 if to_and_fro else done
        length = rule.length(length, fall**-done, partial(np.full, (5, 1), 1e-3 * drift * place), last)
    return done


def test_a_stage_ends_once_it_has_stalled_or_settled_and_within_its_limits():
    assert steps_taken(1.01, 1, to_and_fro=True) == 12 and steps_taken(1.1, 1, to_and_fro=True) == 60
    assert steps_taken(2, 1e-3) == steps_taken(1.1, 1e-3, last=True) == 8
    assert steps_taken(1.0, 1) == 60 and steps_taken(2, 1e-3, last=True) == 200
    assert steps_taken(1.1, 1, spare=5.5) == 25 and steps_taken(1.1, 1, spare=-3) == 20


def cheap(settings):
    sizes = {"network": Architecture(6, (8,), frequency=0.3), "sampling": Sampling(256, 32, 16, "lattice")}
    return replace(settings, fitting=Fitting(iterations=5, batch=128), **sizes)


def solve(**options):
    return tal.solve(*burgers(0.008), **{"settings": cheap, "max_work": 0, "verbose": False} | options)


def lengths(model):
    return np.diff([0, *(stage["step"] for stage in model.data.stages)]).tolist()


@pytest.fixture(scope="module")
def converged():
    return solve()


def test_a_looser_tolerance_ends_stages_sooner(converged):
    assert lengths(solve(tolerance=0.5))[0] < lengths(converged)[0]


def test_the_settings_of_a_converged_run_repeat_it(converged):
    assert [stage.iterations for stage in converged.settings.stages] == lengths(converged) != [20, 40]
    assert np.array_equal(solve(settings=converged.settings).predict(POINTS), converged.predict(POINTS))
    assert converged.losshistory.steps[-1] == converged.train_state.step


def test_counted_steps_are_all_taken():
    def doubled(settings):
        return replace(cheap(settings), stages=tuple(replace(s, iterations=2 * s.iterations) for s in settings.stages))

    assert lengths(solve(tolerance=0.5, iterations=60)) == [20, 40]
    assert lengths(solve(tolerance=0.5, settings=doubled)) == [40, 80]


def test_a_run_resumed_within_a_round_converges_alike(converged, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "interval", 0)
    with pytest.raises(KeyboardInterrupt):
        solve(checkpoint=tmp_path, callbacks=[At([converged.train_state.step - 2], interrupt)])
    with pytest.raises(tal.StorageError, match="other iterations"):
        solve(checkpoint=tmp_path, resume=True, iterations=60)
    resumed = solve(checkpoint=tmp_path, resume=True)
    assert lengths(resumed) == lengths(converged) and np.array_equal(resumed.predict(POINTS), converged.predict(POINTS))
