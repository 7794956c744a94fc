"""A script with no `Viscosity`, with no viscous term, or with a network of its own."""

from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.adaptivity.controller import Action
from tal_deepxde.backend import dde
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.diffusion import in_conservation_form, supply_viscosity
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.settings import Fitting, Meshing, Sampling
from tal_deepxde.solutions import scalar
from tal_deepxde.suite.problems.as_written import AS_WRITTEN
from tal_deepxde.suite.problems.viscous import scoring_points, worst_mean_error

from .framework import array, xp
from .helpers import POINTS, TINY, At, line, on, residual, sine, time_pde
from .strategies import override_strategy


def advection(x, u):
    return dde.grad.jacobian(u, x, j=1) + dde.grad.jacobian(u, x, j=0)


def inviscid_burgers(x, u):
    return dde.grad.jacobian(u, x, j=1) + u * dde.grad.jacobian(u, x, j=0)


def starting_from_a_sine(x, y):
    """An output transform that builds in the initial condition."""
    return x[:, 1:] * y - xp.sin(np.pi * x[:, :1])


def tiny(settings):
    return replace(
        settings,
        network=TINY,
        fitting=Fitting(iterations=3, batch=128),
        sampling=Sampling(128, 32, 16),
        meshing=Meshing(nodes=33, levels=9),
    )


def solve_briefly(data, **options):
    return tal.solve(data, settings=tiny, iterations=6, verbose=False, **options)


def with_supplied_viscosity(data, outputs=1):
    return supply_viscosity(scales_of(build_problem(data, outputs)), tolerance=5e-3)


@pytest.mark.parametrize(
    ("pde", "origin"),
    [
        (lambda x, u: residual(x, u, 0.5), "idle"),
        (lambda x, u: residual(x, u, 1e-4), "own"),
        (inviscid_burgers, "added"),
        (advection, "idle"),  # Smooth data stay smooth.
    ],
)
def test_a_viscosity_is_supplied_only_where_a_layer_would_be_thin(pde, origin):
    _, nu = with_supplied_viscosity(time_pde(pde))
    assert nu.origin == origin


def test_the_added_term_diffuses_the_conserved_quantities():
    """The outputs are ρ, u and p. The rows of mass and momentum get −ν·ρ_xx and −ν·(ρu)_xx."""
    problem, nu = with_supplied_viscosity(AS_WRITTEN["inviscid-sod"].data(None), outputs=3)
    nu.assign(0.5)
    viscous = problem.patterns[problem.equation].full
    written = problem.written.full
    x, point_data = problem.samples[problem.equation]
    jet = np.random.default_rng(0).uniform(0.5, 1.5, (len(viscous.layout), 3, len(x))).astype("float32")
    added = viscous.values(x, jet, point_data) - written.values(x, jet[: len(written.layout)], point_data)

    def derivative(*axes):
        return jet[viscous.layout.index((axes,))]

    rho, u, _ = derivative()
    rho_x, u_x, _ = derivative(0)
    rho_xx, u_xx, _ = derivative(0, 0)
    momentum_xx = rho_xx * u + 2 * rho_x * u_x + rho * u_xx
    np.testing.assert_allclose(added[:2], [-0.5 * rho_xx, -0.5 * momentum_xx], rtol=1e-4)


@pytest.mark.one_backend_is_enough
def test_a_shock_is_trusted_only_in_conservation_form(coarse_estimate):
    assert in_conservation_form(build_problem(AS_WRITTEN["inviscid-sod"].data(None), 3))
    in_primitive_form = AS_WRITTEN["primitive"].data(None)
    model = tal.solve(in_primitive_form, positive=(0, 2), tolerance=0.1, iterations=24, verbose=False)
    assert not model.diagnosis.trusted
    assert "not written as conservation laws" in model.diagnosis.problems[0]


@pytest.mark.one_backend_is_enough
def test_the_error_is_against_the_inviscid_solution(tmp_path):
    benchmark = AS_WRITTEN["inviscid-burgers"]
    data = benchmark.data(None)
    model = tal.solve(data, tolerance=5e-2, iterations=40, verbose=False)
    points = scoring_points(model.net.domain)[::4]
    (true_error,) = worst_mean_error(model.net.evaluate(points), benchmark.exact(points))
    assert true_error / 1.5 < model.diagnosis.error[0] < 3 * true_error
    assert f"viscosity of {model.viscosity:.2g} was added" in model.diagnosis.verdict

    loaded = tal.load(tal.save(model, tmp_path))
    assert loaded.viscosity == model.viscosity
    assert tal.diagnose(loaded, data).error == pytest.approx(model.diagnosis.error, rel=1e-3)


def test_predict_gives_the_users_own_residual(coarse_estimate):
    data = time_pde(inviscid_burgers)
    model = solve_briefly(data)
    assert model.viscosity > 0
    u = model.predict(POINTS)[:, 0]
    u_x, u_t = model.predict(POINTS, lambda x, u: dde.grad.jacobian(u, x, i=0)).T
    np.testing.assert_allclose(model.predict(POINTS, data.pde)[:, 0], u_t + u * u_x, rtol=0, atol=1e-4)


@pytest.mark.one_backend_is_enough
def test_a_lowered_viscosity_survives_an_interruption(coarse_estimate, monkeypatch, tmp_path):
    override_strategy(monkeypatch, actions=[Action.LOWER_VISCOSITY])
    data = AS_WRITTEN["inviscid-burgers"].data(None)

    def solve(**options):
        return tal.solve(data, settings=tiny, tolerance=0.2, verbose=False, **options)

    def interrupt(_):
        raise KeyboardInterrupt

    first_run_only = solve(max_work=0)
    uninterrupted = solve()
    assert uninterrupted.train_state.step > first_run_only.train_state.step
    assert uninterrupted.viscosity == pytest.approx(uninterrupted.settings.stages[-1].viscosity)

    with pytest.raises(KeyboardInterrupt):
        solve(checkpoint=tmp_path, callbacks=[At([uninterrupted.train_state.step - 1], interrupt)])
    resumed = solve(checkpoint=tmp_path, resume=True)
    assert resumed.train_state.step == uninterrupted.train_state.step
    assert resumed.viscosity == uninterrupted.viscosity
    np.testing.assert_allclose(resumed.predict(POINTS), uninterrupted.predict(POINTS), atol=1e-5)


def test_a_stock_network_gives_its_outputs_and_transforms(coarse_estimate):
    def two_equations(x, y):
        return [residual(x, y[:, 0:1], 0.5), residual(x, y[:, 1:2], 0.5)]

    net = dde.nn.PFNN([2, [4, 4], 2], "tanh", "Glorot normal")
    net.apply_output_transform(starting_from_a_sine)
    model = solve_briefly(time_pde(two_equations, []), net=net)
    assert model.viscosity is None
    assert model.net is not net

    initial_points = POINTS[POINTS[:, 1] == 0]
    np.testing.assert_allclose(model.predict(initial_points), np.tile(sine(initial_points), 2), atol=1e-6)
    from_the_users_network = array(net(xp.constant(POINTS.astype("float32"))))
    np.testing.assert_allclose(from_the_users_network, model.predict(POINTS), atol=1e-5)


@pytest.mark.one_backend_is_enough
def test_transforms_allow_time_slabs(coarse_estimate, monkeypatch):
    def periodic_features(x):
        return xp.concat([xp.sin(np.pi * x[:, :1]), xp.cos(np.pi * x[:, :1]), x[:, 1:]], 1)

    override_strategy(monkeypatch, first_length=0.5)
    net = dde.nn.FNN([3, 4, 1], "tanh", "Glorot normal")
    net.apply_feature_transform(periodic_features)
    net.apply_output_transform(starting_from_a_sine)
    model = tal.solve(time_pde(advection, []), net=net, tolerance=2e-2, verbose=False)
    assert len(model.net.windows) == 2
    assert model.diagnosis.trusted
    np.testing.assert_allclose(model.predict(POINTS), sine(POINTS[:, :1] - POINTS[:, 1:]), atol=2e-2)


def test_outputs_are_counted(coarse_estimate):
    """The third has no derivative and no condition. Only a slice tells of it."""

    def pde(x, y):
        u_t = dde.grad.jacobian(y, x, i=0, j=1)
        v_t = dde.grad.jacobian(y, x, i=1, j=1)
        return [u_t - y[:, 2:3], v_t + y[:, :1], y[:, 2:3] - y[:, 1:2]]

    model = solve_briefly(time_pde(pde, [dde.icbc.IC(line(), sine, on)]))
    assert model.net.output_count == 3


def test_waves_in_the_data_are_counted():
    def waves(initial_values):
        data = time_pde(lambda x, u: residual(x, u, 1), [dde.icbc.IC(line(), initial_values, on)])
        return scales_of(build_problem(data, 1)).waves

    assert waves(lambda x: np.sin(5 * np.pi * x[:, :1])) == pytest.approx(5, rel=0.02)
    assert waves(lambda x: np.tanh(300 * x[:, :1])) == pytest.approx(1, rel=0.02)
    assert waves(lambda x: 300 + x[:, :1]) < 0.5


@pytest.mark.parametrize("time", [0.3, 1.5])
def test_the_queue_keeps_its_cars(time):
    x = np.linspace(-2, 2, 40001)
    density = scalar.queue(x, np.full_like(x, time))
    assert density.mean() == pytest.approx(0.325, abs=1e-4)


def test_a_convex_flux_has_the_known_waves():
    """Burgers' flux gives the fan u = x/t from 0 to 1, and a shock of speed one half from 1 to 0."""

    def flux(u):
        return u * u / 2

    speeds = np.linspace(-2, 2, 40001)
    np.testing.assert_allclose(scalar.riemann(flux, 0, 1, speeds), speeds.clip(0, 1), atol=1e-3)
    assert scalar.riemann(flux, 1, 0, np.array([0.49, 0.51])) == pytest.approx([1, 0], abs=1e-3)
