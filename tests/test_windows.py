"""Solving to a tolerance: time slabs, the controller, the limit on work, and the one model that comes out."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.adaptivity.controller import (
    Action,
    Attempt,
    FamilyController,
    IntervalController,
    MultiDimensionalController,
)
from tal_deepxde.adaptivity.slab_lengths import SlabLengths, slab_end
from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import assign, read
from tal_deepxde.nn.growing import embed
from tal_deepxde.nn.slabs import MultiSlabFNN
from tal_deepxde.settings import Architecture, Sampling
from tal_deepxde.storage.checkpoints import Checkpoint

from .framework import xp
from .helpers import POINTS, At, burgers, line, on, residual, sine, time_pde
from .strategies import override_resolution, override_strategy

END = 10
VISCOSITY = 0.01
STEPS = 20  # of a first training run under the `cheap` settings
LONG_POINTS = POINTS * [1, END]
ON_AN_INTERVAL = IntervalController(can_shorten=True, can_replace_network=True)
ON_A_PLANE = MultiDimensionalController(can_shorten=True, can_replace_network=True)


def advection_diffusion(x, u, nu):
    return dde.grad.jacobian(u, x, j=1) + dde.grad.jacobian(u, x, j=0) - nu * dde.grad.hessian(u, x)


def wave():
    """The data and the viscosity of a sine wave that goes round its periodic domain five times."""
    nu = tal.Viscosity(VISCOSITY)
    geometry = line(end=END)
    conditions = [dde.icbc.IC(geometry, sine, on), dde.icbc.PeriodicBC(geometry, 0, on)]
    return time_pde(lambda x, u: advection_diffusion(x, u, nu), conditions, geometry), nu


def exact_wave(x):
    return -np.sin(np.pi * (x[:, :1] - x[:, 1:])) * np.exp(-VISCOSITY * np.pi**2 * x[:, 1:])


def cheap(settings):
    return replace(
        settings,
        stages=(replace(settings.stages[-1], iterations=STEPS),),
        network=Architecture(8, (8,), frequency=0.3),
        sampling=Sampling(256, 32, 16, "lattice"),
        coordinate=None,
        meshing=None,
    )


def solve_wave(max_work=500, verbose=False, **options):
    return tal.solve(*wave(), settings=cheap, max_work=max_work, verbose=verbose, **options)


def by_time(values):
    """Values at `POINTS`, with one column for each time."""
    return values.reshape(41, 11)


def worst_mean_error(model, exact, points):
    """The mean error over space, at the time when that is largest."""
    errors = np.abs(model.predict(points) - exact(points))
    return by_time(errors).mean(axis=0).max()


def wave_error(model):
    """As a share of the wave's range, which is two."""
    return worst_mean_error(model, exact_wave, LONG_POINTS) / 2


def stop_training(model):
    model.stop_training = True


def interrupt(_):
    raise KeyboardInterrupt


@pytest.fixture(scope="module", autouse=True)
def _one_mesh():
    with pytest.MonkeyPatch.context() as patch:
        override_resolution(patch, 0.5)
        yield


@pytest.fixture(scope="module")
def in_slabs():
    return solve_wave()


def test_slabs_meet_the_tolerance_and_one_training_run_does_not(in_slabs):
    error = wave_error(in_slabs)
    assert len(in_slabs.net.windows) > 1
    assert in_slabs.diagnosis.trusted
    assert error < 5e-3
    assert 1 / 3 < in_slabs.diagnosis.error[0] / error < 3

    one_run = solve_wave(max_work=None)  # Stages of one's own are a budget.
    assert one_run.train_state.step == STEPS
    assert not one_run.diagnosis.trusted
    assert wave_error(one_run) > 5e-3


def test_slabs_act_as_one_model(in_slabs, tmp_path):
    data, _ = wave()
    assert isinstance(in_slabs, dde.Model)
    assert np.abs(in_slabs.predict(LONG_POINTS, data.pde)).mean() < 0.02

    slope = in_slabs.predict(LONG_POINTS, lambda x, u: dde.grad.jacobian(u, x, j=0))
    shift = np.array([5e-3, 0])
    central_difference = (in_slabs.predict(LONG_POINTS + shift) - in_slabs.predict(LONG_POINTS - shift)) / 1e-2
    np.testing.assert_allclose(slope, central_difference, atol=0.01)

    loaded = tal.load(tal.save(in_slabs, tmp_path))
    assert np.array_equal(loaded.predict(LONG_POINTS), in_slabs.predict(LONG_POINTS))
    assert tal.diagnose(loaded, data).error == pytest.approx(in_slabs.diagnosis.error, rel=0.3)

    assert len(tal.plot(in_slabs).axes) > 4
    dde.saveplot(in_slabs.losshistory, in_slabs.train_state, isplot=False, output_dir=str(tmp_path))


def test_weights_of_other_slabs_are_refused(in_slabs, tmp_path):
    nets = in_slabs.net.windows
    architecture = nets[0].architecture

    def untrained_on(slabs):
        new_nets = [tal.LiftedFNN(slab, architecture=architecture, coordinate=None, periodic=[0]) for slab in slabs]
        data, _ = wave()
        model = tal.Model(data, MultiSlabFNN([net.ready() for net in new_nets]))
        model.compile(tal.GaussNewton(), verbose=0)
        return model

    path = in_slabs.save(tmp_path / "all")
    on_the_same_slabs = untrained_on([net.domain for net in nets])
    on_the_same_slabs.restore(path)
    assert np.array_equal(on_the_same_slabs.predict(LONG_POINTS), in_slabs.predict(LONG_POINTS))

    cuts = np.linspace(0, 1, len(nets) + 1) ** 3 * END
    on_other_slabs = untrained_on([in_slabs.net.domain.on_slab(start, end) for start, end in pairwise(cuts)])
    with pytest.raises(tal.StorageError, match="time slabs are 0 to"):
        on_other_slabs.restore(path)

    solve_wave(callbacks=[At([0], stop_training), dde.callbacks.ModelCheckpoint(str(tmp_path / "one"))])
    of_the_first_slab = tmp_path / f"one-1{in_slabs.weights_suffix}"
    with pytest.raises(tal.StorageError, match="holds weights for t = 0 to 2,"):
        in_slabs.restore(str(of_the_first_slab))


def rising_wave(x):
    """A solution of u_t + u_x = ν·u_xx + 1."""
    return exact_wave(x) + x[:, 1:]


def slope_of_rising_wave(x):
    return -np.pi * np.cos(np.pi * (x[:, :1] - x[:, 1:])) * np.exp(-VISCOSITY * np.pi**2 * x[:, 1:])


def conditions_of_rising_wave(geometry):
    """One of each kind. Those on the left boundary each hold in some slabs only."""

    def on_the_left(start, end):
        return lambda x, on_boundary: on_boundary and x[0] < 0 and start <= x[1] <= end

    def on_the_right(x, on_boundary):
        return on_boundary and x[0] > 0

    def misfit(x, u, points):
        return u - xp.constant(rising_wave(points).astype("float32"))

    def outward_slope(x, u):
        return u - xp.constant((slope_of_rising_wave(x) + rising_wave(x)).astype("float32"))

    return [
        dde.icbc.IC(geometry, rising_wave, on),
        dde.icbc.DirichletBC(geometry, rising_wave, on_the_left(0, 0.7)),
        dde.icbc.OperatorBC(geometry, misfit, on_the_left(0.7, 1.2)),
        dde.icbc.RobinBC(geometry, outward_slope, on_the_left(1.2, 1.5)),
        dde.icbc.NeumannBC(geometry, slope_of_rising_wave, on_the_right),
    ]


def test_every_option_and_kind_of_condition_holds_across_slabs(monkeypatch):
    override_strategy(monkeypatch, actions=[], first_length=0.5, later_length=0.5)
    nu = tal.Viscosity(VISCOSITY)
    geometry = line(end=1.5)
    initial_anchors = np.column_stack([np.linspace(-1, 1, 300), np.zeros(300)])
    data = time_pde(
        lambda x, u, source: advection_diffusion(x, u, nu) - source,
        conditions_of_rising_wave(geometry),
        geometry,
        anchors=np.vstack([initial_anchors, [[0.1, 1.2], [0.3, 0.5]]]).astype("float32"),
        exclusions=[[0.0, 0.75]],
        solution=rising_wave,
        num_test=100,
        train_distribution="pseudo",
        auxiliary_var_function=lambda x: 1 + 0 * x[:, :1],
    )
    model = tal.solve(data, nu, settings=cheap, max_work=500, metrics=["l2 relative error"], verbose=False)
    solution_range = 3.4
    error = worst_mean_error(model, rising_wave, POINTS * [1, 1.5]) / solution_range
    assert len(model.net.windows) == 3
    assert error < 5e-3
    assert 1 / 3 < model.diagnosis.error[0] / error < 3
    assert model.losshistory.metrics_test[-1][0] < 0.02

    model.data.add_anchors(np.array([[0.5, 0.2], [0.5, 1.4]]))
    data.add_anchors(np.array([[0.2, 0.9]], "float32"))
    model.train(1, verbose=0, callbacks=[dde.callbacks.PDEPointResampler(1)])
    assert model.diagnosis.error[0] < 5e-3


def test_error_that_is_handed_on_counts(in_slabs, tmp_path):
    """Raised by 0.1, each later slab still solves the equation. But it is off by a twentieth of the range."""
    loaded = tal.load(tal.save(in_slabs, tmp_path))
    for net in loaded.net.windows[1:]:
        assign(net.offset, read(net.offset) + 0.1)
    data, _ = wave()
    assert tal.diagnose(loaded, data).error[0] == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("optimizer", [tal.GaussNewton, lambda: "adam"], ids=["gauss-newton", "adam"])
def test_slabs_train_further(in_slabs, tmp_path, optimizer):
    data, _ = wave()
    loaded = tal.load(tal.save(in_slabs, tmp_path))
    model = tal.Model(data, MultiSlabFNN(loaded.net.windows[:2]))
    model.compile(optimizer(), lr=1e-5, verbose=0)
    model.train(2, verbose=0)
    points = POINTS * [1, model.net.domain.end]
    changes = np.abs(model.predict(points) - in_slabs.predict(points))
    change_at_each_time = by_time(changes).max(axis=0)
    assert change_at_each_time.min() > 0
    assert change_at_each_time.max() < 0.05


def test_a_solve_resumed_in_a_later_slab_equals_an_uninterrupted_one(in_slabs, tmp_path, monkeypatch):
    step = in_slabs.train_state.step - 7
    write_at_once = At([step - 1], lambda _: monkeypatch.setattr(Checkpoint, "interval", 0))
    with pytest.raises(KeyboardInterrupt):
        solve_wave(checkpoint=tmp_path, callbacks=[write_at_once, At([step], interrupt)])
    resumed = solve_wave(checkpoint=tmp_path, resume=True)
    assert np.array_equal(resumed.predict(LONG_POINTS), in_slabs.predict(LONG_POINTS))


def test_the_limit_on_work_holds_and_the_warning_gives_the_error(capsys, coarse_estimate):
    with pytest.warns(tal.TrustWarning, match=r"(?s)not reached within max_work=15.*error \d"):
        model = solve_wave(tolerance=3e-5, max_work=15, verbose=True)
    assert model.work <= 15
    assert model.net.domain.end == END
    progress = capsys.readouterr().err
    assert "slab" in progress
    assert "steps" in progress


def test_more_work_is_not_advised_once_it_has_stopped_helping(monkeypatch, coarse_estimate):
    override_strategy(monkeypatch, actions=[])
    with pytest.warns(tal.TrustWarning, match="(?s)does not help.*Most of it .* Raise [^m]") as caught:
        tal.solve(*burgers(), settings=cheap, tolerance=1e-4, max_work=500, verbose=False)
    assert "max_work" not in str(caught.pop(tal.TrustWarning).message)


def test_an_easy_problem_takes_one_training_run():
    model = tal.solve(*burgers(0.3), settings=cheap, tolerance=0.02, max_work=500, verbose=False)
    assert isinstance(model.net, tal.LiftedFNN)
    assert model.diagnosis.trusted
    assert model.train_state.step == STEPS


def test_a_slab_in_which_nothing_happens_yet_takes_one_training_run(coarse_estimate):
    """The solution is zero until the inlet opens at t = 2."""
    nu = tal.Viscosity(0.1)
    geometry = line(end=END)
    at_rest = dde.icbc.IC(geometry, lambda x: 0, on)
    inlet = dde.icbc.DirichletBC(geometry, lambda x: 1.0 * (x[:, 1:] > 2), lambda x, on: on and x[0] < 0)
    data = time_pde(lambda x, u: residual(x, u, nu), [at_rest, inlet], geometry)
    slab_ends = []

    def note_the_slab(model):
        slab_ends.append(model.net.domain.end)
        model.stop_training = len(slab_ends) == 2

    tal.solve(data, nu, settings=cheap, max_work=500, callbacks=[At([0, STEPS], note_the_slab)], verbose=False)
    assert slab_ends[0] <= 2
    assert slab_ends[1] > slab_ends[0]


def test_unknowns_keep_one_slab(coarse_estimate):
    nu = tal.Viscosity(0.3)
    speed = dde.Variable(1.0)
    geometry = line(end=END)
    conditions = [dde.icbc.IC(geometry, sine, on), dde.icbc.PointSetBC(LONG_POINTS, exact_wave(LONG_POINTS))]
    data = time_pde(lambda x, u: residual(x, u, nu, speed), conditions, geometry)
    model = tal.solve(data, nu, settings=cheap, max_work=15, verbose=False)
    assert isinstance(model.net, tal.LiftedFNN)


def test_a_training_run_that_breaks_down_is_begun_again_from_the_first_guess():
    nu = tal.Viscosity(0.3)
    speed = dde.Variable(1.0)

    class SpoilTheFirstRun(dde.callbacks.Callback):
        def on_train_end(self):
            if self.model.train_state.step != STEPS:
                return
            assign(speed, 3.0)
            for weight in self.model.net.trained_weights:
                assign(weight, 0 * read(weight))

    speeds_at_the_restart = []
    note_the_speed = At([STEPS], lambda _: speeds_at_the_restart.append(read(speed)))
    model = tal.solve(
        time_pde(lambda x, u: residual(x, u, nu, speed)),
        nu,
        settings=cheap,
        tolerance=0.02,
        max_work=15,
        external_trainable_variables=[speed],
        callbacks=[SpoilTheFirstRun(), note_the_speed],
        verbose=False,
    )
    assert speeds_at_the_restart == [1.0]
    assert model.diagnosis.error[0] < 0.02


def test_a_training_run_with_wrong_scales_is_begun_again_with_better_ones(monkeypatch, coarse_estimate):
    """Near resonance, at k = π, the solution of u″ + k²·u + 1 = 0 is far larger than its data suggest."""
    override_strategy(monkeypatch, actions=[])  # So no action of the controller can begin a second run.
    wavenumber = 3.0
    interval = dde.geometry.Interval(0, 1)
    clamped = dde.icbc.DirichletBC(interval, lambda x: 0, on)
    data = dde.data.PDE(interval, lambda x, u: dde.grad.hessian(u, x) + wavenumber**2 * u + 1, [clamped], 16, 2)
    x = np.linspace(0, 1, 21)[:, None]
    exact = (np.cos(wavenumber * (x - 0.5)) / np.cos(wavenumber / 2) - 1) / wavenumber**2
    amplitude = np.ptp(exact) / 2

    first_steps = []
    note_the_run = At([0, STEPS], lambda model: first_steps.append((model.net, model.data.scales.amplitude[0])))
    model = tal.solve(data, settings=cheap, max_work=500, callbacks=[note_the_run], verbose=False)

    assert model.train_state.step == 2 * STEPS
    (first_net, first_amplitude), (second_net, second_amplitude) = first_steps
    assert second_net is not first_net
    assert model.net is second_net
    assert first_amplitude < amplitude / 3
    assert second_amplitude == pytest.approx(amplitude, rel=0.3)
    np.testing.assert_allclose(model.predict(x), exact, atol=0.01 * amplitude)


def test_a_wider_network_starts_as_the_same_function():
    narrow = tal.LiftedFNN(line(), architecture=Architecture(4, (4, 4)), seed=4).ready()
    wide = tal.LiftedFNN(line(), architecture=Architecture(7, (7, 7)), seed=7).ready()
    embed(narrow, wide)
    np.testing.assert_allclose(wide.evaluate(POINTS), narrow.evaluate(POINTS), atol=1e-6)


def first_attempt(error_ratio, accurate_share=0.5):
    return Attempt(Action.START, length=1.0, error_ratio=error_ratio, accurate_share=accurate_share)


def without_gain(last, action):
    """The attempt after an action that has left the error as it was."""
    widenings = last.widenings + 1 if action is Action.WIDEN else last.widenings
    return replace(last, action=action, widenings=widenings)


def test_effort_ends_when_it_stops_helping():
    attempts = [first_attempt(9.0, accurate_share=0.1)]
    actions = ON_AN_INTERVAL.decide(attempts, on_whole_span=False)
    while actions:
        attempts.append(without_gain(attempts[-1], actions[0]))
        assert len(attempts) < 8
        actions = ON_AN_INTERVAL.decide(attempts, on_whole_span=False)
    assert {attempt.action for attempt in attempts} == {Action.START, Action.SHORTEN, Action.REFINE, Action.WIDEN}


@pytest.mark.parametrize(
    ("best_ratio", "on_whole_span", "accepted"), [(1.1, True, True), (1.3, True, False), (1.1, False, False)]
)
def test_a_near_miss_on_the_whole_span_is_accepted_once_refining_stalls(best_ratio, on_whole_span, accepted):
    first = first_attempt(best_ratio, accurate_share=0.9)
    refined = replace(first, action=Action.REFINE, error_ratio=1.4)
    actions = ON_AN_INTERVAL.decide([first, refined], on_whole_span)
    assert (actions == []) == accepted


def test_on_a_plane_a_widened_network_is_refined_before_the_slab_is_shortened():
    attempts = [first_attempt(1.8)]
    for expected in (Action.REFINE, Action.WIDEN, Action.REFINE, Action.SHORTEN):
        action = ON_A_PLANE.decide(attempts, on_whole_span=False)[0]
        assert action is expected
        attempts.append(without_gain(attempts[-1], action))


def test_on_a_plane_a_large_error_shortens_the_slab_at_once():
    assert ON_A_PLANE.decide([first_attempt(3.0)], on_whole_span=True)[0] is Action.SHORTEN


def test_slabs_grow_with_care():
    lengths = SlabLengths(duration=END, crossings=5, tolerance=5e-3)
    assert 1 < lengths.following([first_attempt(0.01)], 1.0) < 3


def test_slabs_stay_near_the_longest_that_has_worked_once_one_was_shortened():
    lengths = SlabLengths(duration=END, crossings=5, tolerance=5e-3)
    assert 2 < lengths.longest([1.0, 2.0, 1.1, 1.8]) < 2.5


def test_on_an_interval_a_slab_is_refined_while_that_promises_to_suffice_and_else_shortened():
    missed = first_attempt(2.5)
    assert ON_AN_INTERVAL.decide([missed], on_whole_span=False)[0] is Action.REFINE
    assert ON_AN_INTERVAL.decide([first_attempt(6.0)], on_whole_span=False)[0] is Action.SHORTEN
    for refined_ratio, action in [(1.5, Action.REFINE), (2.1, Action.SHORTEN)]:
        refined = replace(missed, action=Action.REFINE, error_ratio=refined_ratio)
        assert ON_AN_INTERVAL.decide([missed, refined], on_whole_span=False)[0] is action


def test_a_family_is_widened_after_a_refinement_unless_another_should_suffice():
    controller = FamilyController(can_shorten=True, can_replace_network=True)
    first = first_attempt(8.0)
    for refined_ratio, action in [(2.5, Action.REFINE), (4.0, Action.WIDEN)]:
        refined = replace(first, action=Action.REFINE, error_ratio=refined_ratio)
        assert controller.decide([first, refined], on_whole_span=True)[0] is action


@pytest.mark.parametrize("seed", range(5))
def test_slabs_reach_the_end_within_their_number_and_end_at_every_stop(seed):
    rng = np.random.default_rng(seed)
    stops = [*np.sort(rng.random(2)), 1.0]
    ends = [0.0]
    while ends[-1] < 1:
        length = rng.uniform(0.01, 0.3)
        ends.append(slab_end(ends[-1], length, stops, affordable_runs=40 - len(ends)))
    assert np.all(np.diff(ends) > 0)
    assert set(stops) <= set(ends)
    assert len(ends) <= 40
