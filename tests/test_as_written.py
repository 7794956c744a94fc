"""A script with no `Viscosity`, no viscous term, or a network of its own."""

from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.diffusion import in_conservation_form, supply_viscosity
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.settings import Fitting, Meshing, Sampling
from tal_deepxde.solutions import scalar
from tal_deepxde.solver import strategy
from tal_deepxde.suite.problems.as_written import AS_WRITTEN
from tal_deepxde.suite.problems.viscous import scoring_points, worst_mean_error

from .framework import array, xp
from .helpers import POINTS, TINY, At, line, on, residual, sine, time_pde

J = dde.grad.jacobian


def tiny(settings):
    parts = {"sampling": Sampling(128, 32, 16), "meshing": Meshing(nodes=33, levels=9)}
    return replace(settings, network=TINY, fitting=Fitting(iterations=3, batch=128), **parts)


def briefly(data, **options):
    return tal.solve(data, **{"settings": tiny, "iterations": 6, "verbose": False} | options)


def supplied(data, outputs=1):
    return supply_viscosity(scales_of(build_problem(data, outputs)), 5e-3)


@pytest.mark.parametrize(
    ("pde", "origin"),
    [
        (lambda x, u: residual(x, u, 0.5), "idle"),
        (lambda x, u: residual(x, u, 1e-4), "own"),
        (lambda x, u: J(u, x, j=1) + u * J(u, x, j=0), "added"),
        (lambda x, u: J(u, x, j=1) + J(u, x, j=0), "idle"),  # Smooth data stay smooth.
    ],
)
def test_what_is_supplied(pde, origin):
    assert supplied(time_pde(pde))[1].origin == origin


def test_the_added_term_diffuses_the_conserved_quantities():
    problem, nu = supplied(AS_WRITTEN["inviscid-sod"].data(None), 3)
    ours, written = problem.patterns[problem.equation].full, problem.written.full
    x, point_data = problem.samples[problem.equation]
    jet = np.random.default_rng(0).uniform(0.5, 1.5, (len(ours.layout), 3, len(x))).astype("float32")
    nu.assign(0.5)
    added = ours.values(x, jet, point_data) - written.values(x, jet[: len(written.layout)], point_data)
    (rho, u, _), (rho_x, u_x, _), (rho_xx, u_xx, _) = (jet[ours.layout.index((d,))] for d in [(), (0,), (0, 0)])
    np.testing.assert_allclose(added[:2], [-0.5 * rho_xx, -0.5 * (rho_xx * u + 2 * rho_x * u_x + rho * u_xx)], 1e-4)


@pytest.mark.one_backend_is_enough
def test_a_shock_is_trusted_only_in_conservation_form(coarse_estimate):
    assert in_conservation_form(build_problem(AS_WRITTEN["inviscid-sod"].data(None), 3))
    model = tal.solve(AS_WRITTEN["primitive"].data(None), positive=(0, 2), tolerance=0.1, iterations=24, verbose=False)
    assert not model.diagnosis.trusted and "not written as conservation laws" in model.diagnosis.problems[0]


@pytest.mark.one_backend_is_enough
def test_the_error_is_against_the_inviscid_solution(tmp_path):
    case = AS_WRITTEN["inviscid-burgers"]
    model = tal.solve(data := case.data(None), tolerance=5e-2, iterations=40, verbose=False)
    points = scoring_points(model.net.domain)[::4]
    (true,) = worst_mean_error(model.net.evaluate(points), case.exact(points))
    assert true / 1.5 < model.diagnosis.error[0] < 3 * true
    assert f"viscosity of {model.viscosity:.2g} was added" in model.diagnosis.verdict
    loaded = tal.load(tal.save(model, tmp_path))
    assert loaded.viscosity == model.viscosity
    assert tal.diagnose(loaded, data).error == pytest.approx(model.diagnosis.error, rel=1e-3)


def test_predict_gives_the_users_own_residual(coarse_estimate):
    model = briefly(data := time_pde(lambda x, u: J(u, x, j=1) + u * J(u, x, j=0)))
    u_x, u_t = model.predict(POINTS, lambda x, u: J(u, x, i=0)).T
    assert model.viscosity > 0
    np.testing.assert_allclose(model.predict(POINTS, data.pde)[:, 0], u_t + model.predict(POINTS)[:, 0] * u_x, 0, 1e-4)


@pytest.mark.one_backend_is_enough
def test_a_lowered_viscosity_survives_an_interruption(coarse_estimate, monkeypatch, tmp_path):
    monkeypatch.setattr(strategy, "moves", lambda outcomes, *_: ["sharpen"] if len(outcomes) == 1 else [])
    data, options = AS_WRITTEN["inviscid-burgers"].data(None), {"settings": tiny, "tolerance": 0.2, "verbose": False}
    first = tal.solve(data, max_work=0, **options)
    whole = tal.solve(data, **options)

    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tal.solve(data, checkpoint=tmp_path, callbacks=[At([whole.train_state.step - 1], stop)], **options)
    resumed = tal.solve(data, checkpoint=tmp_path, resume=True, **options)
    assert resumed.train_state.step == whole.train_state.step > first.train_state.step
    assert resumed.viscosity == whole.viscosity == pytest.approx(whole.settings.stages[-1].viscosity)
    np.testing.assert_allclose(resumed.predict(POINTS), whole.predict(POINTS), atol=1e-5)


def test_a_stock_network_gives_its_outputs_and_transforms(coarse_estimate):
    net = dde.nn.PFNN([2, [4, 4], 2], "tanh", "Glorot normal")
    net.apply_output_transform(lambda x, y: x[:, 1:] * y - xp.sin(np.pi * x[:, :1]))
    model = briefly(time_pde(lambda x, y: [residual(x, y[:, j : j + 1], 0.5) for j in (0, 1)], []), net=net)
    assert model.viscosity is None and model.net is not net
    start = POINTS[POINTS[:, 1] == 0]
    np.testing.assert_allclose(model.predict(start), np.tile(sine(start), 2), atol=1e-6)
    np.testing.assert_allclose(array(net(xp.constant(POINTS.astype("float32")))), model.predict(POINTS), atol=1e-5)


@pytest.mark.one_backend_is_enough
def test_transforms_allow_windows_of_time(coarse_estimate, monkeypatch):
    monkeypatch.setattr(strategy, "first_length", lambda duration, *_: duration / 2)
    net = dde.nn.FNN([3, 4, 1], "tanh", "Glorot normal")
    net.apply_feature_transform(lambda x: xp.concat([xp.sin(np.pi * x[:, :1]), xp.cos(np.pi * x[:, :1]), x[:, 1:]], 1))
    net.apply_output_transform(lambda x, y: x[:, 1:] * y - xp.sin(np.pi * x[:, :1]))
    model = tal.solve(time_pde(lambda x, u: J(u, x, j=1) + J(u, x, j=0), []), net=net, tolerance=2e-2, verbose=False)
    assert len(model.net.windows) == 2 and model.diagnosis.trusted
    np.testing.assert_allclose(model.predict(POINTS), sine(POINTS[:, :1] - POINTS[:, 1:]), atol=2e-2)


def test_outputs_are_counted(coarse_estimate):
    def pde(x, y):
        return [J(y, x, i=0, j=1) - y[:, 2:3], J(y, x, i=1, j=1) + y[:, :1], y[:, 2:3] - y[:, 1:2]]

    assert briefly(time_pde(pde, [dde.icbc.IC(line(), sine, on)])).net.output_count == 3


def test_waves_in_the_data_are_counted():
    def waves(initial):
        return scales_of(
            build_problem(time_pde(lambda x, u: residual(x, u, 1), [dde.icbc.IC(line(), initial, on)]), 1)
        ).waves

    assert waves(lambda x: np.sin(5 * np.pi * x[:, :1])) == pytest.approx(5, rel=0.02)
    assert waves(lambda x: np.tanh(300 * x[:, :1])) == pytest.approx(1, rel=0.02)
    assert waves(lambda x: 300 + x[:, :1]) < 0.5


def test_the_queue_keeps_its_cars_and_a_convex_flux_has_the_known_waves():
    x = np.linspace(-2, 2, 40001)
    assert [scalar.queue(x, np.full_like(x, t)).mean() for t in (0.3, 1.5)] == pytest.approx([0.325] * 2, abs=1e-4)
    np.testing.assert_allclose(scalar.riemann(lambda u: u * u / 2, 0, 1, x), x.clip(0, 1), atol=1e-3)
    assert scalar.riemann(lambda u: u * u / 2, 1, 0, np.array([0.49, 0.51])) == pytest.approx([1, 0], abs=1e-3)
