"""Random features: their derivatives, their linear algebra, their subdomains, and the estimate of their error."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.adaptivity.equidistribution import equidistributed
from tal_deepxde.adaptivity.feature_sweeps import FeatureSweeps
from tal_deepxde.adaptivity.sweep import Decision, Outcome, Sweep
from tal_deepxde.backend import dde, variables
from tal_deepxde.backend.autodiff import autodiff_jet, on_arrays
from tal_deepxde.estimation.slabs import Origins
from tal_deepxde.geometry.partition import Split, grid_splits, leaves
from tal_deepxde.jets import layout_for
from tal_deepxde.optimizers.block_qr import BlockQR
from tal_deepxde.optimizers.sparse_rows import Columns, SparseRows
from tal_deepxde.problem.building import build_problem
from tal_deepxde.settings import Architecture
from tal_deepxde.solver import strategy
from tal_deepxde.storage.checkpoints import Checkpoint
from tal_deepxde.training.batch_residuals import batch_residuals

from . import smooth_cases
from .framework import xp
from .hard_to_judge import PI, Case, H, J, at, geometry, icbc, in_time, on, posed, true_error, zero
from .helpers import At

UNEVEN = (*grid_splits([3, 1]), Split(1, 0, 0.5, 0.1), Split(1, 1, 0.5, 0.1))
in_numpy = pytest.mark.one_backend_is_enough


def random_network(shape, outputs=2, periodic=(0,)):
    architecture = Architecture(splits=UNEVEN, random_features=6)
    net = tal.LiftedFNN(shape, outputs, architecture=architecture, coordinate=None, periodic=periodic, dtype="float64")
    (weights,) = net.ready().trained_weights
    variables.assign(weights, np.random.default_rng(0).normal(size=net.stack.shape))
    return net


def test_the_derivatives_are_those_of_plain_autodiff():
    net = random_network(in_time(geometry.Interval(-1, 3), 0.5))
    x = net.domain.from_unit(np.random.default_rng(1).random((40, 2)))
    layout = layout_for([(0, 0), (0, 1)])
    expected = on_arrays(lambda points, layout: autodiff_jet(net, points, layout))(x, layout)
    np.testing.assert_allclose(net.jet(x, layout), expected, rtol=1e-8, atol=1e-8)


@in_numpy
def test_the_windows_sum_to_one_and_go_round():
    net = random_network(in_time(geometry.Interval(-1, 3), 0.5), outputs=1)
    x = net.domain.from_unit(np.random.default_rng(1).random((200, 2)))
    layout = layout_for([(0, 0, 0, 0)])
    left, right = (np.column_stack([np.full(len(x), end), x[:, 1]]) for end in (-1.0, 3.0))
    np.testing.assert_allclose(net.jet(left, layout), net.jet(right, layout), rtol=1e-7, atol=1e-7)

    constants = np.zeros(net.stack.shape)
    constants[..., -1] = 1
    values, *derivatives = net.raw(x, layout, weights=[constants])
    np.testing.assert_allclose(values, 1, atol=1e-14)
    np.testing.assert_allclose(derivatives, 0, atol=1e-6)


@in_numpy
def test_the_jacobian_is_the_same_as_an_operator_as_rows_and_by_differences():
    problem = build_problem(smooth_cases.shaken_rod(end=1).data, 1, "float64")
    net = random_network(problem.domain, outputs=1, periodic=())
    data = tal.LiftedPDE(problem, net)
    residuals = batch_residuals(data, data.batch, np.ones(data.loss_count), ())
    theta = residuals.pack(net.trained_weights)
    rng = np.random.default_rng(2)
    direction = rng.normal(size=len(theta))
    differences = (residuals.residuals(theta + 1e-6 * direction) - residuals.residuals(theta - 1e-6 * direction)) / 2e-6
    jacobian = residuals.jacobian(theta)
    by_rows = np.concatenate([rows @ direction for rows, _ in residuals.blocks(theta)])
    np.testing.assert_allclose([jacobian @ direction, by_rows], [differences] * 2, rtol=1e-5, atol=1e-5)
    cotangent = rng.normal(size=len(differences))
    assert jacobian.rmatvec(cotangent) @ direction == pytest.approx(cotangent @ by_rows)


@in_numpy
def test_qr_solves_what_the_normal_equations_would_lose():
    rng = np.random.default_rng(3)
    widths = [3, 4, 3, 2]
    ends = np.cumsum([0, *widths])
    dense = np.zeros((40, ends[-1]))
    parts = []
    for group in range(4):  # Each group shares rows with the next, and the last with the first.
        rows = np.sort(np.arange(10 * group, 10 * group + 15) % 40)
        entries = rng.normal(size=(widths[group], 15))
        entries[1] = entries[0] + 1e-9 * entries[1]
        parts.append(Columns(group, rows, entries))
        dense[rows, ends[group] : ends[group + 1]] = entries.T
    wanted = rng.normal(size=40)
    factor = BlockQR([SparseRows(40, widths, parts)], 1e-30)
    best = np.linalg.lstsq(dense, wanted, rcond=1e-14)[0]
    np.testing.assert_allclose(dense @ factor.solve(wanted @ dense), dense @ best, atol=1e-4)


def origins(shares, directions):
    return Origins(np.zeros(1), True, np.array(shares) / np.sum(shares), np.tile(directions, (len(shares), 1)))


@in_numpy
def test_the_error_decides_between_a_shorter_slab_and_more_subdomains():
    splits = grid_splits([4, 1])
    in_space = equidistributed(splits, origins([1, 1, 100, 1], [1, 1e-6]), 3, True, 0, 10)
    assert [split.leaf for split in in_space.splits[3:4]] == [2]
    assert in_space.length_factor >= 1
    in_time_alone = equidistributed(splits, origins([1, 1, 1, 1], [1e-6, 1]), 30, True, 3, 10)
    assert in_time_alone.splits == splits
    assert in_time_alone.length_factor < 0.6


@in_numpy
@pytest.mark.parametrize("seed", range(5))
def test_merging_undoes_only_splits_of_idle_halves(seed):
    rng = np.random.default_rng(seed)
    splits = []
    for count in range(1, 20):
        leaf = int(rng.integers(count))
        splits.append(leaves(splits, 2)[leaf].halving(leaf, int(rng.integers(2))))
    is_busy = rng.random(20) < 0.2
    is_busy[0] = True
    merged = equidistributed(splits, origins(is_busy + 1e-12, [1, 1]), 0.5, False, 0, 0).splits
    corners = [(*box.lower, *box.upper) for box in leaves(merged, 2)]
    assert len(merged) < len(splits)
    assert all((*box.lower, *box.upper) in corners for box in np.array(leaves(splits, 2))[is_busy])


@in_numpy
def test_the_next_sweep_allows_for_what_became_of_the_errors():
    sweep = Sweep([0.0], [1e-4], 0.0, 0)
    assert sweep.scaled(excess=7, affordable_growth=100).planned == pytest.approx([1e-5])
    assert sweep.scaled(excess=7, affordable_growth=2).planned == pytest.approx([2.5e-5])
    assert sweep.scaled(excess=7, affordable_growth=1) is None

    times = np.linspace(0.1, 1, 10)
    errors = 1e-5 * np.exp(8 * times)
    assert sweep.has_amplified(errors)
    assert not sweep.has_amplified(1e-4 * np.arange(10))
    following = sweep.against_growth(times.tolist(), errors, tolerance=1e-3)
    in_the_end = [following.planned_at(time) * np.exp(8 * (1 - time)) for time in (0.15, 0.5, 0.97)]
    assert in_the_end == pytest.approx([in_the_end[0]] * 3)
    assert 5e-5 < in_the_end[0] < 2e-4


def outcome_of(errors, done=1.0, work=1000.0):
    """That of a sweep with evenly spaced slabs, at a tolerance of 1e-3."""
    ends = np.linspace(0, done, len(errors) + 1)[1:].tolist()
    return Outcome(ends, np.array(errors), max(errors) / 1e-3, most_of_the_plan=1.0, done=done, work=work)


@in_numpy
def test_a_sweep_is_replanned_against_growth_only_with_work_for_twice_its_cost():
    sweep = Sweep([0.0], [1e-4], 0.0, 0)
    grown = outcome_of([1e-5, 1e-3, 1e-2])
    replanned = sweep.decide(grown, work_left=3000, tolerance=1e-3).following
    assert replanned.planned[0] < replanned.planned[-1] / 100
    assert sweep.decide(grown, work_left=2400, tolerance=1e-3).following.planned == pytest.approx([1e-4 / 1.92**2])
    assert sweep.decide(grown, work_left=1000, tolerance=1e-3) == Decision(None, limited=True)
    assert sweep.decide(outcome_of([9e-4]), work_left=1e5, tolerance=1e-3) == Decision(None)


@in_numpy
def test_only_the_first_of_two_dear_sweeps_is_given_up_early_however_loose_the_second_is():
    dear = outcome_of([1.2e-3], done=0.05, work=500)
    second = Sweep([0.0], [2e-2], 0.0, 0).decide(dear, work_left=10_000, tolerance=1e-3).following
    assert second.planned == pytest.approx([1e-2])
    assert second.decide(dear, work_left=10_000, tolerance=1e-3) == Decision(None)


@in_numpy
def test_of_two_sweeps_that_are_both_lost_the_better_holds_for_longer():
    ranked = [[2e-3, 2e-3, 2e-3], [1e-4, 1e-4, 1e-2], [1e-4, 1e-4, 0.9], [1e-4, 0.5, 0.5], [0.5, 1e-4, 1e-4]]
    shortfalls = [outcome_of(errors).shortfall(1e-3) for errors in ranked]
    assert all(better < worse for better, worse in pairwise(shortfalls))


@pytest.fixture
def from_the_start(monkeypatch):
    """Random features take over at once, so that no test waits for a run with trained layers to fail."""
    choose = strategy.choose_strategy
    monkeypatch.setattr(strategy, "choose_strategy", lambda *given: replace(choose(*given), begins_with_features=True))


def rod_with_a_robin_end():
    shape = in_time(geometry.Interval(0, 1), 2)

    def exact(x):
        return np.sin(5 * PI * x[:, :1]) * np.sin(12 * x[:, 1:]) + x[:, :1]

    def pde(x, u):
        source = xp.sin(5 * PI * x[:, :1]) * (12 * xp.cos(12 * x[:, 1:]) + 2.5 * PI**2 * xp.sin(12 * x[:, 1:]))
        return J(u, x, j=1) - 0.1 * H(u, x) - source

    robin = icbc.OperatorBC(shape, lambda x, u, _: J(u, x, j=0) + u - 2 + 5 * PI * xp.sin(12 * x[:, 1:]), at(0, 1))
    conditions = [icbc.IC(shape, exact, on), icbc.DirichletBC(shape, zero, at(0, 0)), robin]
    return Case(posed(shape, pde, conditions), exact, None)


def stop(model):
    model.stop_training = True


def test_a_solve_is_right_resumes_and_is_judged_alike_once_loaded(from_the_start, tmp_path):
    case = rod_with_a_robin_end()
    options = {"tolerance": 5e-3, "verbose": False, "checkpoint": tmp_path / "run"}
    with pytest.MonkeyPatch.context() as patch, pytest.warns(tal.TrustWarning, match="stopped"):
        patch.setattr(Checkpoint, "interval", 0)
        tal.solve(case.data, callbacks=[At([2], stop)], **options)
    model = tal.solve(case.data, resume=True, **options)
    assert len(model.net.windows) > 2
    assert model.diagnosis.trusted
    assert model.diagnosis.holds_until == 2
    assert true_error(case, model) == pytest.approx(model.diagnosis.error[0], rel=0.5)

    tal.save(model, tmp_path / "model")
    loaded = tal.load(tmp_path / "model")
    assert loaded.diagnosis == model.diagnosis
    assert true_error(case, loaded) == true_error(case, model)

    wrong = loaded.net.windows[-1]
    variables.assign(wrong.offset, variables.read(wrong.offset) + 0.1)
    found = tal.diagnose(loaded, case.data, tolerance=5e-3)
    assert not found.trusted
    assert found.error[0] == pytest.approx(true_error(case, loaded), rel=0.2)
    assert found.holds_until == pytest.approx(wrong.domain.start)


@in_numpy
def test_an_answer_holds_until_growth_takes_it_beyond_the_tolerance(from_the_start, monkeypatch):
    monkeypatch.setattr(Sweep, "decide", lambda *_: Decision(None))  # one sweep only
    case = smooth_cases.unstable_wave(rate=30, end=1)
    with pytest.warns(tal.TrustWarning, match="within the tolerance up to t = "):
        model = tal.solve(case.data, tolerance=1e-2, verbose=False)

    def error_at(time):
        x = np.column_stack([np.linspace(0, 1, 200), np.full(200, time)])
        return np.abs(model.predict(x) - case.exact(x)).mean() / 2

    until = model.diagnosis.holds_until
    assert max(map(error_at, np.linspace(0, until, 20))) <= 1e-2 < error_at(min(until + 0.2, 1))


@in_numpy
def test_a_worse_sweep_does_not_replace_a_better_one_even_after_a_resume(from_the_start, monkeypatch, tmp_path):
    def then_a_careless_one(sweep, outcome, *_):
        if outcome.done < 1:
            return Decision(None)
        errors.append(outcome.bounds.max())
        monkeypatch.setattr(FeatureSweeps, "_next_length", lambda *_: np.inf)
        return Decision(replace(sweep, planned=[0.5], number=1) if sweep.number == 0 else None)

    class StopInTheSecondSweep(dde.callbacks.Callback):
        def on_epoch_end(self):
            self.model.stop_training = bool(errors)

    errors = []
    monkeypatch.setattr(Sweep, "decide", then_a_careless_one)
    monkeypatch.setattr(Checkpoint, "interval", 0)
    case = rod_with_a_robin_end()
    options = {"tolerance": 5e-3, "verbose": False, "checkpoint": tmp_path}
    with pytest.warns(tal.TrustWarning, match="stopped"):
        tal.solve(case.data, callbacks=[StopInTheSecondSweep()], **options)
    model = tal.solve(case.data, resume=True, **options)
    first, second = errors
    assert second > 5e-3 > first
    assert model.diagnosis.trusted
    assert true_error(case, model) < first


@in_numpy
def test_they_leave_a_problem_that_lacks_a_condition_to_trained_layers(from_the_start):
    shape = in_time(geometry.Interval(0, 1), 1)
    conditions = [icbc.IC(shape, lambda x: np.sin(PI * x[:, :1]), on), icbc.DirichletBC(shape, zero, at(0, 0))]
    data = posed(shape, lambda x, u: J(u, x, j=1) + u**3 - H(u, x), conditions)
    with pytest.warns(tal.TrustWarning):
        model = tal.solve(data, callbacks=[At([1], stop)], verbose=False)
    assert not model.net.architecture.random_features


@in_numpy
@pytest.mark.slow
def test_periodic_ripples_that_a_network_has_missed_are_not_called_a_contradiction():
    model = tal.solve(smooth_cases.ripples(waves=8).data, seed=1, max_work=0, verbose=False)
    assert not model.diagnosis.trusted
    assert "no solution" not in str(model.diagnosis)
