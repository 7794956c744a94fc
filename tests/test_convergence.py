"""Stages end when they have converged, unless the caller has counted their steps."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.settings import Architecture, Fitting, Sampling
from tal_deepxde.storage.checkpoints import Checkpoint
from tal_deepxde.training.convergence import Convergence, StagePosition

from .helpers import POINTS, At, burgers

pytestmark = pytest.mark.usefixtures("coarse_estimate")
TOLERANCE = 1e-3


def steps_taken(fall, drift, last=False, spare=np.inf, to_and_fro=False):
    """By a stage planned for 20, if each divides the loss by `fall` and moves the solution by `drift` tolerances."""
    convergence = Convergence(TOLERANCE, spare)
    length = 20
    done = 0
    while done < length:
        done += 1
        drifts = done % 8 if to_and_fro else done
        solution = partial(np.full, (5, 1), TOLERANCE * drift * drifts)
        length = convergence.length(length, fall**-done, solution, StagePosition(last=last, until_loss_settles=last))
    return done


def test_a_stage_that_moves_to_and_fro_ends_only_if_its_loss_has_stalled():
    assert steps_taken(fall=1.01, drift=1, to_and_fro=True) == 12
    assert steps_taken(fall=1.1, drift=1, to_and_fro=True) == 60


def test_a_stage_ends_once_it_has_settled_but_the_last_goes_on_while_its_loss_halves():
    assert steps_taken(fall=2, drift=1e-3) == 8
    assert steps_taken(fall=1.1, drift=1e-3, last=True) == 8
    assert steps_taken(fall=2, drift=1e-3, last=True) == 200


def test_a_stage_that_creeps_goes_on_within_its_limits():
    assert steps_taken(fall=1.0, drift=1) == 60
    assert steps_taken(fall=1.1, drift=1, spare=5.5) == 25
    assert steps_taken(fall=1.1, drift=1, spare=-3) == 20


def cheap(settings):
    return replace(
        settings,
        network=Architecture(6, (8,), frequency=0.3),
        sampling=Sampling(256, 32, 16, "lattice"),
        fitting=Fitting(iterations=5, batch=128),
    )


def solve(settings=cheap, **options):
    """One training run. Its two stages are planned for 20 and 40 steps."""
    return tal.solve(*burgers(0.008), settings=settings, max_work=0, verbose=False, **options)


def stage_lengths(model):
    ends = [stage["step"] for stage in model.data.stages]
    return np.diff([0, *ends]).tolist()


@pytest.fixture(scope="module")
def converged():
    return solve()


def test_a_looser_tolerance_ends_stages_sooner(converged):
    assert stage_lengths(solve(tolerance=0.5))[0] < stage_lengths(converged)[0]


def test_the_settings_of_a_converged_run_repeat_it(converged):
    assert stage_lengths(converged) != [20, 40]
    assert [stage.iterations for stage in converged.settings.stages] == stage_lengths(converged)
    repeated = solve(settings=converged.settings)
    assert np.array_equal(repeated.predict(POINTS), converged.predict(POINTS))
    assert converged.losshistory.steps[-1] == converged.train_state.step


def test_counted_steps_are_all_taken():
    def doubled(settings):
        stages = tuple(replace(stage, iterations=2 * stage.iterations) for stage in settings.stages)
        return replace(cheap(settings), stages=stages)

    assert stage_lengths(solve(tolerance=0.5, iterations=60)) == [20, 40]
    assert stage_lengths(solve(tolerance=0.5, settings=doubled)) == [40, 80]


def test_a_run_resumed_between_two_tests_of_convergence_converges_alike(converged, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "interval", 0)
    with pytest.raises(KeyboardInterrupt):
        solve(checkpoint=tmp_path, callbacks=[At([converged.train_state.step - 2], interrupt)])
    with pytest.raises(tal.StorageError, match="other iterations"):
        solve(checkpoint=tmp_path, resume=True, iterations=60)
    resumed = solve(checkpoint=tmp_path, resume=True)
    assert stage_lengths(resumed) == stage_lengths(converged)
    assert np.array_equal(resumed.predict(POINTS), converged.predict(POINTS))
