"""Subdomains that follow the error: where they are split, what they start from, and whole solves."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.adaptivity import actions
from tal_deepxde.adaptivity.controller import Action, Attempt, IntervalController
from tal_deepxde.adaptivity.marking import Indicators, with_further_splits, without_fronts
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.geometry.partition import Split, leaves, owners
from tal_deepxde.jets import layout_for
from tal_deepxde.nn.dividing import copy_parents
from tal_deepxde.sampling.sampler import Sample
from tal_deepxde.sampling.subdomains import SubdomainPoints

from .framework import xp
from .hard_to_judge import H, J, at, geometry, icbc, laplacian, on, posed, square, true_error
from .helpers import POINTS, At, line
from .subdomain_cases import CASES, trajectory
from .test_operator import lifted
from .test_subdomains import UNEVEN

pytestmark = pytest.mark.one_backend_is_enough

CONTROLLER = IntervalController(can_shorten=True, can_replace_network=True, can_split=True, divides_below=100)
UNIT = np.random.default_rng(0).random((20_000, 2))


def briefly(settings):
    """A first run that is too short for a single network to reach any tolerance."""
    return settings.with_iterations(12)


@pytest.mark.parametrize("periodic", [(), (0,)])
def test_a_split_changes_no_value_and_no_derivative(float64, periodic):
    parents = lifted(line(), 2, UNEVEN, periodic=periodic)
    further = [Split(0, 1, 0.5, 0.1), Split(2, 0, 0.75, 0.05), Split(4, 0, 0.25, 0.1)]
    architecture = replace(UNEVEN, splits=[*UNEVEN.splits, *further], plain=[0, 3, 4, 6])
    children = lifted(line(), 2, architecture, periodic=periodic, seed=5)
    layout = layout_for([(0, 0), (1,)])
    assert np.abs(children.evaluate(POINTS) - parents.evaluate(POINTS)).max() > 0.01
    copy_parents(parents, children)
    assert children.jet(POINTS, layout) == pytest.approx(parents.jet(POINTS, layout), abs=1e-9)


def test_splits_go_where_the_error_arises_and_across_the_slope():
    spot = np.array([0.2, 0.7])
    shares = np.exp(-np.square(UNIT - spot).sum(axis=1) / 0.03**2)
    splits = with_further_splits((), Indicators(UNIT, shares, np.tile([3.0, 1.0], (len(UNIT), 1))), 7)
    (at_the_spot,) = owners(splits, spot[None])
    boxes = leaves(splits, 2)
    assert boxes[at_the_spot].volume < 1 / 16
    assert boxes[at_the_spot].sides[0] < boxes[at_the_spot].sides[1]
    assert max(box.volume for box in boxes) == 0.5


def test_only_subdomains_that_reach_a_front_are_lifted():
    splits = [Split(0, 0, 0.5, 0.05), Split(1, 0, 0.75, 0.05)]
    slopes = np.where(np.abs(UNIT[:, :1] - 0.72) < 0.005, [[200.0, 0.0]], 1.0)
    assert without_fronts(splits, Indicators(UNIT, np.ones(len(UNIT)), slopes)) == (0,)


def test_a_small_subdomain_gets_its_points_and_integrals_stay_right():
    shape = Domain.of(square() - geometry.Disk([1, 1], 0.5))
    splits = [Split(0, axis, 0.5**k, 0.1 * 0.5**k) for k in (1, 2, 3) for axis in (0, 1)]
    rng = np.random.default_rng(0)
    even = Sample(shape.uniform(rng, 1000, "sobol"), np.ones(1000))
    unit, cells = SubdomainPoints(shape, splits).topped_up(even, rng, 2500, early=1.0)
    assert np.bincount(owners(splits, unit)) == pytest.approx(500, abs=2)
    assert shape.inside(shape.from_unit(unit)).all()
    assert cells @ (unit[:, 0] < 0.125) / cells.sum() == pytest.approx(0.125 / (1 - np.pi / 16), rel=0.03)


@pytest.mark.parametrize(("ratio", "first"), [(2, Action.REFINE), (30, Action.SPLIT), (300, Action.SHORTEN)])
def test_a_network_is_divided_when_its_error_is_small_but_far_above_the_tolerance(ratio, first):
    assert CONTROLLER.decide([Attempt(Action.START, 1.0, ratio)], on_whole_span=True)[0] is first


def test_splitting_ends_when_it_stops_helping():
    attempts = [Attempt(Action.START, 1.0, 30.0), Attempt(Action.SPLIT, 1.0, 35.0, subdomains=12)]
    assert CONTROLLER.decide(attempts, on_whole_span=True)[0] is Action.SPLIT
    helped = replace(attempts[-1], error_ratio=10.0)
    assert CONTROLLER.decide([*attempts, helped], on_whole_span=True)[0] is Action.SPLIT
    stalled = replace(attempts[-1], error_ratio=28.0)
    assert not {Action.SPLIT, Action.WIDEN} & {*CONTROLLER.decide([*attempts, stalled], on_whole_span=True)}


@pytest.fixture
def peak(monkeypatch):
    """A problem that one small network cannot solve to the tolerance, its solution, and the options for `solve`."""

    def pde(x, u):
        squared = (x[:, :1] - 0.3) ** 2 + (x[:, 1:] - 0.6) ** 2
        return laplacian(u, x) - 160 * (40 * squared - 1) * xp.exp(-40 * squared)

    def exact(x):
        return np.exp(-40 * np.square(x - [0.3, 0.6]).sum(axis=1, keepdims=True))

    monkeypatch.setattr(actions, "REFINING_STEPS", 10)
    dde.config.set_random_seed(0)
    data = posed(square(), pde, [icbc.DirichletBC(square(), exact, on)])
    return data, exact, {"tolerance": 1e-4, "settings": briefly, "max_work": 200, "seed": 0, "verbose": False}


def test_a_solve_splits_where_it_must_and_is_resumed_and_loaded_as_it_was(tmp_path, peak):
    def stop(model):
        model.stop_training = True

    data, exact, options = peak
    whole = tal.solve(data, **options)
    x = UNIT[:2000]
    assert whole.diagnosis.trusted
    assert np.abs(whole.predict(x) - exact(x)).mean() < 1e-4
    areas = np.diff(whole.subdomains, axis=1).prod(axis=(1, 2))
    assert areas[owners(whole.net.architecture.splits, np.array([[0.3, 0.6]]))] < areas.mean()

    with warnings.catch_warnings(action="ignore", category=tal.TrustWarning):
        tal.solve(data, checkpoint=tmp_path, callbacks=[At([16], stop)], **options)
    resumed = tal.solve(data, checkpoint=tmp_path, resume=True, **options)
    assert np.array_equal(resumed.predict(x), whole.predict(x))
    tal.save(whole, tmp_path / "model")
    assert np.array_equal(tal.load(tmp_path / "model").predict(x), whole.predict(x))


@pytest.mark.slow
def test_one_subdomain_stays_one(peak):
    data, _, options = peak
    with warnings.catch_warnings(action="ignore", category=tal.TrustWarning):
        assert len(tal.solve(data, subdomains=1, **options).subdomains) == 1


def test_an_oscillator_is_marched_through_many_periods():
    case = trajectory(lambda x, y: [y, 2 * (1 - x**2) * y - x], [2, 0], 30)
    model = tal.solve(case.data, tolerance=1e-4, settings=briefly, max_work=1000, seed=0, verbose=False)
    lengths = np.diff(model.subdomains[..., 0])
    assert model.diagnosis.trusted
    assert true_error(case, model) < 1e-4
    assert lengths.max() > 2 * lengths.min()


def test_initial_values_may_be_built_into_the_network():
    span = geometry.TimeDomain(0, 60)
    net = dde.nn.FNN([1, 8, 1], "tanh", "Glorot normal")
    net.apply_output_transform(lambda t, y: 1 + xp.tanh(t) ** 2 * y)
    data = posed(span, lambda t, y: H(y, t) + y, [])
    model = tal.solve(data, net=net, tolerance=1e-3, settings=briefly, max_work=1000, seed=0, verbose=False)
    t = np.linspace(0, 60, 1001)[:, None]
    assert len(model.subdomains) > 1
    assert np.abs(model.predict(t) - np.cos(t)).mean() / 2 < 1e-3


def test_a_network_that_rests_on_an_unstable_equilibrium_is_not_trusted():
    """Its residual is small, and the mode that leads away grows by e¹⁸⁰."""
    case = CASES["lorenz"]()
    with pytest.warns(tal.TrustWarning, match="too quickly"):
        model = tal.solve(case.data, tolerance=3e-2, max_work=0, seed=0, verbose=False)
    assert true_error(case, model) > 0.3


@pytest.mark.slow
def test_nor_is_a_family_that_rests_on_one():
    """Lorenz's system, with the Rayleigh number in the second column."""

    def pde(t, w):
        x, y, z = w[:, :1], w[:, 1:2], w[:, 2:]
        rates = [10 * (y - x), x * (t[:, 1:] - z) - y, x * y - 8 / 3 * z]
        return [J(w, t, i=k, j=0) - rate for k, rate in enumerate(rates)]

    box = geometry.Rectangle([0, 27], [15, 29])
    data = posed(box, pde, [icbc.DirichletBC(box, lambda _: 1, at(0, 0), k) for k in range(3)])
    with pytest.warns(tal.TrustWarning, match="too quickly"):
        tal.solve(data, tolerance=3e-2, max_work=0, seed=0, verbose=False)


def test_a_solution_that_blows_up_is_not_trusted():
    """y′ = y² from 1 ends at t = 1."""
    span = geometry.TimeDomain(0, 2)
    data = posed(span, lambda t, y: J(y, t) - y**2, [icbc.IC(span, lambda _: 1, on)])
    with pytest.warns(tal.TrustWarning):
        model = tal.solve(data, tolerance=1e-2, settings=briefly, max_work=30, seed=0, verbose=False)
    assert not model.diagnosis.trusted
