"""Solving to a tolerance: windows of time, the limit on work, and the one model that comes out."""

from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import assign, read
from tal_deepxde.nn.growing import take_over
from tal_deepxde.nn.slabs import MultiSlabFNN
from tal_deepxde.settings import Architecture, Sampling
from tal_deepxde.solver import strategy
from tal_deepxde.solver.strategy import Outcome
from tal_deepxde.storage.checkpoints import Checkpoint

from .framework import xp
from .helpers import POINTS, At, burgers, line, on, residual, sine, time_pde

END, VISCOSITY = 10, 0.01
LONG = POINTS * [1, END]


def wave():
    """It goes round the domain five times."""
    nu, geometry = tal.Viscosity(VISCOSITY), line(end=END)

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) + dde.grad.jacobian(u, x, j=0) - nu * dde.grad.hessian(u, x)

    return time_pde(pde, [dde.icbc.IC(geometry, sine, on), dde.icbc.PeriodicBC(geometry, 0, on)], geometry), nu


def exact(x):
    return -np.sin(np.pi * (x[:, :1] - x[:, 1:])) * np.exp(-VISCOSITY * np.pi**2 * x[:, 1:])


def cheap(settings):
    stages = (replace(settings.stages[-1], iterations=20),)
    network, sampling = Architecture(8, (8,), frequency=0.3), Sampling(256, 32, 16, "lattice")
    return replace(settings, stages=stages, network=network, sampling=sampling, coordinate=None, meshing=None)


def solve(**options):
    return tal.solve(*wave(), **{"settings": cheap, "max_work": 500, "verbose": False} | options)


@pytest.fixture(scope="module")
def windowed():
    return solve()


def test_windows_meet_the_tolerance_and_one_pass_does_not(windowed):
    def error(model):
        return np.abs(model.predict(LONG) - exact(LONG)).reshape(41, 11).mean(axis=0).max() / 2

    assert len(windowed.net.windows) > 1 and windowed.diagnosis.trusted
    assert error(windowed) < 5e-3 and 1 / 3 < windowed.diagnosis.error[0] / error(windowed) < 3
    single = solve(max_work=None)  # Stages of one's own are a budget.
    assert single.train_state.step == 20 and not single.diagnosis.trusted and error(single) > 5e-3


def test_they_act_as_one_model(windowed, tmp_path):
    data = wave()[0]
    assert isinstance(windowed, dde.Model) and np.abs(windowed.predict(LONG, data.pde)).mean() < 0.02
    slope = windowed.predict(LONG, lambda x, u: dde.grad.jacobian(u, x, j=0))
    step = np.array([5e-3, 0])
    np.testing.assert_allclose(slope, (windowed.predict(LONG + step) - windowed.predict(LONG - step)) / 1e-2, atol=0.01)
    loaded = tal.load(tal.save(windowed, tmp_path))
    assert np.array_equal(loaded.predict(LONG), windowed.predict(LONG))
    assert tal.diagnose(loaded, data).error == pytest.approx(windowed.diagnosis.error, rel=0.3)
    assert len(tal.plot(windowed).axes) > 4
    dde.saveplot(windowed.losshistory, windowed.train_state, isplot=False, output_dir=str(tmp_path))


def test_weights_of_other_windows_are_refused(windowed, tmp_path):
    def part(*domains):
        nets = [
            tal.LiftedFNN(domain, architecture=nets_of[0].architecture, coordinate=None, periodic=[0])
            for domain in domains
        ]
        model = tal.Model(wave()[0], MultiSlabFNN([net.ready() for net in nets]))
        model.compile(tal.GaussNewton(), verbose=0)
        return model

    nets_of, domain = windowed.net.windows, windowed.net.domain
    path = windowed.save(tmp_path / "all")
    (same := part(*(net.domain for net in nets_of))).restore(path)
    assert np.array_equal(same.predict(LONG), windowed.predict(LONG))
    cuts = np.linspace(0, 1, len(nets_of) + 1) ** 3 * END
    with pytest.raises(tal.StorageError, match="windows of time are 0 to"):
        part(*map(domain.on_slab, cuts, cuts[1:])).restore(path)
    stop = At([0], lambda model: setattr(model, "stop_training", True))
    solve(callbacks=[stop, dde.callbacks.ModelCheckpoint(str(tmp_path / "one"))])
    with pytest.raises(tal.StorageError, match="holds weights for t = 0 to 2,"):
        windowed.restore(str(tmp_path / f"one-1{windowed.weights_suffix}"))


def front(x):
    """A solution of u_t + u_x = ν·u_xx + 1 that is not periodic."""
    return exact(x) + x[:, 1:]


def slope_of_front(x):
    return -np.pi * np.cos(np.pi * (x[:, :1] - x[:, 1:])) * np.exp(-VISCOSITY * np.pi**2 * x[:, 1:])


def test_every_option_and_kind_of_condition_holds_across_windows(monkeypatch):
    monkeypatch.setattr(strategy, "first_length", lambda *_: 0.5)
    monkeypatch.setattr(strategy, "next_length", lambda *_: 0.5)
    monkeypatch.setattr(strategy, "moves", lambda *_: [])
    nu, geometry, icbc, J = tal.Viscosity(VISCOSITY), line(end=1.5), dde.icbc, dde.grad.jacobian

    def pde(x, u, source):
        return J(u, x, j=1) + J(u, x, j=0) - nu * dde.grad.hessian(u, x) - source

    def left(start, end):
        return lambda x, on: on and x[0] < 0 and start <= x[1] <= end

    def robin(x, u):
        return u - xp.constant((slope_of_front(x) + front(x)).astype("float32"))

    conditions = [
        icbc.IC(geometry, front, on),
        icbc.DirichletBC(geometry, front, left(0, 0.7)),  # Each holds in some windows only.
        icbc.OperatorBC(geometry, lambda x, u, X: u - xp.constant(front(X).astype("float32")), left(0.7, 1.2)),
        icbc.RobinBC(geometry, robin, left(1.2, 1.5)),
        icbc.NeumannBC(geometry, slope_of_front, lambda x, on: on and x[0] > 0),
    ]
    anchors = np.column_stack([np.linspace(-1, 1, 300), np.zeros(300)])
    anchors = np.vstack([anchors, [[0.1, 1.2], [0.3, 0.5]]]).astype("float32")
    options = {"anchors": anchors, "exclusions": [[0.0, 0.75]], "solution": front, "num_test": 100}
    options |= {"train_distribution": "pseudo", "auxiliary_var_function": lambda x: 1 + 0 * x[:, :1]}
    data = time_pde(pde, conditions, geometry, **options)
    model = tal.solve(data, nu, settings=cheap, max_work=500, metrics=["l2 relative error"], verbose=False)
    points = POINTS * [1, 1.5]
    error = np.abs(model.predict(points) - front(points)).reshape(41, 11).mean(axis=0).max() / 3.4
    assert len(model.net.windows) == 3 and error < 5e-3 and 1 / 3 < model.diagnosis.error[0] / error < 3
    assert model.losshistory.metrics_test[-1][0] < 0.02
    model.data.add_anchors(np.array([[0.5, 0.2], [0.5, 1.4]]))
    data.add_anchors(np.array([[0.2, 0.9]], "float32"))
    model.train(1, verbose=0, callbacks=[dde.callbacks.PDEPointResampler(1)])
    assert model.diagnosis.error[0] < 5e-3


def test_error_that_is_handed_on_counts(windowed, tmp_path):
    loaded = tal.load(tal.save(windowed, tmp_path))
    for net in loaded.net.windows[1:]:  # Each is still a solution, but not of the data.
        assign(net.offset, read(net.offset) + 0.1)
    assert tal.diagnose(loaded, wave()[0]).error[0] == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("optimizer", [tal.GaussNewton, lambda: "adam"])
def test_they_train_further(windowed, tmp_path, optimizer):
    model = tal.Model(wave()[0], MultiSlabFNN(tal.load(tal.save(windowed, tmp_path)).net.windows[:2]))
    points = POINTS * [1, model.net.domain.end]
    model.compile(optimizer(), lr=1e-5, verbose=0)
    model.train(2, verbose=0)
    change = np.abs(model.predict(points) - windowed.predict(points)).reshape(41, 11).max(axis=0)
    assert change.min() > 0 and change.max() < 0.05


def test_a_run_resumed_in_a_later_window_equals_an_uninterrupted_one(windowed, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    step = windowed.train_state.step - 7
    write_at_once = At([step - 1], lambda _: monkeypatch.setattr(Checkpoint, "interval", 0))
    with pytest.raises(KeyboardInterrupt):
        solve(checkpoint=tmp_path, callbacks=[write_at_once, At([step], interrupt)])
    assert np.array_equal(solve(checkpoint=tmp_path, resume=True).predict(LONG), windowed.predict(LONG))


def test_the_limit_on_work_holds_and_the_warning_gives_the_error(capsys, coarse_estimate):
    with pytest.warns(tal.TrustWarning, match=r"(?s)not reached within max_work=15.*error \d"):
        model = solve(tolerance=3e-5, max_work=15, verbose=True)
    assert model.work <= 15 and model.net.domain.end == END
    assert "window" in (progress := capsys.readouterr().err) and "steps" in progress


def test_more_work_is_not_advised_once_it_has_stopped_helping(monkeypatch, coarse_estimate):
    monkeypatch.setattr(strategy, "moves", lambda *_: [])
    with pytest.warns(tal.TrustWarning, match="(?s)does not help.*Most of it .* Raise [^m]") as caught:
        tal.solve(*burgers(), settings=cheap, tolerance=1e-4, max_work=500, verbose=False)
    assert "max_work" not in str(caught.pop(tal.TrustWarning).message)


def test_an_easy_problem_takes_one_pass():
    model = tal.solve(*burgers(0.3), settings=cheap, tolerance=0.02, max_work=500, verbose=False)
    assert isinstance(model.net, tal.LiftedFNN) and model.diagnosis.trusted and model.train_state.step == 20


def test_a_window_in_which_nothing_happens_yet_takes_one_pass(coarse_estimate):
    nu, geometry, ends = tal.Viscosity(0.1), line(end=END), []
    inlet = dde.icbc.DirichletBC(geometry, lambda x: 1.0 * (x[:, 1:] > 2), lambda x, on: on and x[0] < 0)
    data = time_pde(lambda x, u: residual(x, u, nu), [dde.icbc.IC(geometry, lambda x: 0, on), inlet], geometry)

    def stop(model):
        ends.append(model.net.domain.end)
        model.stop_training = len(ends) == 2

    tal.solve(data, nu, settings=cheap, max_work=500, callbacks=[At([0, 20], stop)], verbose=False)
    assert ends[0] <= 2 and ends[1] > ends[0]


def test_unknowns_keep_one_window(coarse_estimate):
    nu, speed, geometry = tal.Viscosity(0.3), dde.Variable(1.0), line(end=END)
    conditions = [dde.icbc.IC(geometry, sine, on), dde.icbc.PointSetBC(LONG, exact(LONG))]
    data = time_pde(lambda x, u: residual(x, u, nu, speed), conditions, geometry)
    assert isinstance(tal.solve(data, nu, settings=cheap, max_work=15, verbose=False).net, tal.LiftedFNN)


def test_a_pass_that_breaks_down_is_begun_again_from_the_first_guess():
    nu, speed, seen = tal.Viscosity(0.3), dde.Variable(1.0), []
    data = time_pde(lambda x, u: residual(x, u, nu, speed))
    options = {"tolerance": 0.02, "max_work": 15, "external_trainable_variables": [speed]}

    def spoil(model):
        assign(speed, 3.0)
        for weight in model.net.trained_weights:
            assign(weight, 0 * read(weight))

    ending = At([], None)
    ending.on_train_end = lambda: ending.model.train_state.step == 20 and spoil(ending.model)
    callbacks = [ending, At([20], lambda _: seen.append(read(speed)))]
    model = tal.solve(data, nu, settings=cheap, callbacks=callbacks, verbose=False, **options)
    assert seen == [1.0] and model.diagnosis.error[0] < 0.02


def test_a_wider_network_starts_as_the_same_function():
    narrow, wide = (tal.LiftedFNN(line(), architecture=Architecture(n, (n, n)), seed=n).ready() for n in (4, 7))
    take_over(wide, narrow)
    np.testing.assert_allclose(wide.evaluate(POINTS), narrow.evaluate(POINTS), atol=1e-6)


def test_effort_ends_when_it_stops_helping():
    outcomes = [Outcome("start", 1.0, 9.0, 0.1, 0)]
    while moves := strategy.moves(outcomes, True, True):
        outcomes.append(replace(outcomes[-1], move=moves[0], width=outcomes[-1].width + (moves[0] == "widen")))
        assert len(outcomes) < 8
    assert {outcome.move for outcome in outcomes} == {"start", "cut", "refine", "widen"}


@pytest.mark.parametrize(("best", "whole_span", "taken"), [(1.1, True, True), (1.3, True, False), (1.1, False, False)])
def test_a_near_miss_on_the_whole_span_is_taken_once_refining_stalls(best, whole_span, taken):
    outcomes = [Outcome("start", 1.0, best, 0.9, 0), Outcome("refine", 1.0, 1.4, 0.9, 0)]
    assert (strategy.moves(outcomes, True, True, whole_span=whole_span) == []) == taken


def test_on_a_plane_new_weights_get_a_second_round_before_a_cut():
    outcomes = [Outcome("start", 1.0, 1.8, 0.5, 0)]
    while outcomes[-1].move != "cut":
        move = strategy.moves(outcomes, True, True, on_a_plane=True)[0]
        outcomes.append(replace(outcomes[-1], move=move, width=outcomes[-1].width + (move == "widen")))
    assert [outcome.move for outcome in outcomes[1:]] == ["refine", "widen", "refine", "cut"]
    far_off = [replace(outcomes[0], excess=3.0)]
    assert strategy.moves(far_off, True, True, on_a_plane=True, whole_span=True)[0] == "cut"


def test_windows_grow_with_care_and_are_cut_sooner_than_the_whole_span():
    assert 1 < strategy.next_length([Outcome("start", 1.0, 0.01, 0.5, 0)], 1.0) < 3
    missed = [Outcome("start", 1.0, 2.5, 0.5, 0)]
    assert [strategy.moves(missed, True, True, whole_span=whole)[0] for whole in (False, True)] == ["cut", "refine"]


@pytest.mark.parametrize("seed", range(5))
def test_windows_reach_the_end_within_their_number_and_stop_at_events(seed):
    rng = np.random.default_rng(seed)
    stops, ends = [*np.sort(rng.random(2)), 1.0], [0.0]
    while ends[-1] < 1:
        ends.append(strategy.window_end(ends[-1], rng.uniform(0.01, 0.3), stops, 40 - len(ends)))
    assert np.all(np.diff(ends) > 0) and set(stops) <= set(ends) and len(ends) <= 40
