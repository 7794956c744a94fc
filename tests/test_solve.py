"""`solve`, and the parts that it is made of."""

from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.autodiff import on_arrays
from tal_deepxde.backend.variables import read
from tal_deepxde.jets import layout_for
from tal_deepxde.mesh.forward_map import Mesh
from tal_deepxde.settings import Architecture, Fitting, Sampling
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.training.coordinate_fit import CoordinateFit

from .framework import only_tensorflow, xp
from .helpers import POINTS, TINY, At, burgers, line, on, plane, quick, residual, small, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")


def test_it_solves_burgers(trained):
    exact = sines((-1, np.pi)).viscous(*POINTS.T, 0.005)
    assert np.linalg.norm(trained[0].predict(POINTS)[:, 0] - exact) < 0.01 * np.linalg.norm(exact)


def test_one_seed_fixes_a_run_and_the_data_is_left_alone():
    data, nu = burgers()
    before = {key: np.copy(value) if isinstance(value, np.ndarray) else value for key, value in vars(data).items()}
    first, again, other = (quick(data, nu, seed=seed).predict(POINTS) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other, atol=1e-3)
    assert before.keys() == vars(data).keys()
    for key, value in before.items():
        assert np.array_equal(value, vars(data)[key]) if isinstance(value, np.ndarray) else value is vars(data)[key]


@only_tensorflow
def test_points_move_every_step_and_nothing_is_traced_again():
    nu, traces, seen = tal.Viscosity(0.01), [], []

    def pde(x, u):
        traces.append(None)
        return residual(x, u, nu)

    watch = At(range(8), lambda model: seen.append((len(traces), float(nu), model.data.batch[0])))
    settings = small(nu, 4, "soap", sampling=Sampling(128, 32, 16, conservation=0.0))
    model = quick(time_pde(pde), nu, settings=settings, callbacks=[watch])
    counts, viscosities, batches = zip(*seen, strict=True)
    assert len(set(counts[1:])) == 1
    assert viscosities == (0.03,) * 4 + (0.01,) * 4
    assert np.all(np.any(np.diff(batches, axis=0) != 0, axis=2))
    assert model.opt.iterations == 4  # restarted for the second stage


@pytest.mark.filterwarnings("ignore:A plain dde.Model hides")
def test_the_parts_work_under_a_plain_model():
    data, nu = burgers()
    net = tal.LiftedFNN(data.geom, architecture=TINY)
    model, settings = dde.Model(tal.LiftedPDE(data, net, Sampling(128, 32, 16)), net), small(nu)
    model.compile(tal.SOAP(0.02) if dde.backend.backend_name == "tensorflow" else "adam", lr=0.02, verbose=0)
    continuation = tal.ViscosityContinuation(nu, [(0.1, 60), (0.01, 60)], settings.meshing, settings.fitting)
    history, _ = model.train(120, callbacks=[continuation, tal.MeasureWeightedResampler()], verbose=0)
    assert sum(history.loss_train[-1]) < 0.3 * sum(history.loss_train[0])
    assert read(net.coordinate.fitted) == 1 and model.data.mesh.smallest_jacobian < 1


def test_units_and_origins_do_not_change_the_answer(float64):
    def solve(metre, second, start, level):
        speed = metre / second
        geometry, nu = line(2 * metre, 4 * metre, start, start + second), tal.Viscosity(2e-3 * metre * speed)
        conditions = [
            dde.icbc.IC(geometry, lambda x: -level * np.sin(np.pi * (x[:, :1] / metre - 3)), on),
            dde.icbc.NeumannBC(geometry, lambda x: 0, on),
        ]
        data = time_pde(lambda x, u: 1e3 * level * residual(x, u, nu, speed / level), conditions, geometry)

        def smaller(settings):
            return small(nu, stages=tuple(replace(stage, iterations=3) for stage in settings.stages))

        return quick(data, nu, settings=smaller).predict((POINTS + [3, 0]) * [metre, second] + [0, start]) / level

    np.testing.assert_allclose(solve(1000, 0.01, 5, 1e5), solve(1, 1, 0, 1), atol=1e-4)


@pytest.mark.parametrize(
    ("optimizer", "steps"), [("gauss-newton", 15), pytest.param("soap", 500, marks=only_tensorflow)]
)
def test_unknowns_are_found(optimizer, steps):
    nu, rate, geometry = tal.Viscosity(1e-3), dde.Variable(0.5), line()
    data = time_pde(
        lambda x, u: dde.grad.jacobian(u, x, j=1) - rate - nu * dde.grad.hessian(u, x),
        [dde.icbc.IC(geometry, lambda x: 0, on), dde.icbc.PointSetBC(POINTS, POINTS[:, 1:])],
    )
    quick(data, nu, settings=small(nu, steps, optimizer, meshing=None, sampling=Sampling(128, conservation=0.0)))
    assert read(rate) == pytest.approx(1, abs=0.03)


def test_anchors_solution_metrics_and_auxiliary_variables():
    nu, geometry = tal.Viscosity(0.01), line()

    def exact(x):
        return x[:, :1] * x[:, 1:]

    data = time_pde(
        lambda x, u, source: dde.grad.jacobian(u, x, j=1) - source - nu * dde.grad.hessian(u, x),
        [dde.icbc.IC(geometry, exact, on), dde.icbc.DirichletBC(geometry, exact, on)],
        anchors=np.array([[0.25, 0.75]]),
        solution=exact,
        num_test=50,
        auxiliary_var_function=lambda x: x[:, :1],
    )
    model = quick(data, nu, 12, metrics=["l2 relative error"])
    assert model.losshistory.metrics_test[-1][0] < 0.02 < model.losshistory.metrics_test[0][0]
    assert model.data.batch[0][-1].tolist() == [0.25, 0.75]


def test_the_viscosity_acts_as_a_live_number():
    nu = tal.Viscosity(0.25)
    derived = [2 * nu, nu / 5, 1 / nu, np.float32(3) * nu, np.sqrt(nu), 1 - nu**2, -nu, (nu * np.array([1.0, 2.0]))[1]]
    traced = on_arrays(lambda one: [*(one * d for d in derived), nu / one, one * xp.sqrt(nu)])
    for v in (0.25, 4.0):
        nu.assign(v)
        expected = [2 * v, v / 5, 1 / v, 3 * v, v**0.5, 1 - v**2, -v, 2 * v, v, v**0.5]
        np.testing.assert_allclose(np.ravel(traced(np.ones((1, 1), "float32"))), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "fitting", [Fitting(batch=256), pytest.param(Fitting("soap", 600, 256, 0.01), marks=only_tensorflow)]
)
def test_the_coordinate_inverts_the_mesh(fitting):
    net = tal.LiftedFNN(line(), coordinate=Architecture(hidden=(8, 8))).coordinate
    unit = Mesh.uniform(1, 33, 9).computational()
    mesh = Mesh(unit[..., :1] + 0.12 * unit[..., 1:] * np.sin(2 * np.pi * unit[..., :1]))
    assert CoordinateFit(net, fitting)(mesh, np.random.default_rng(0))["folded_share"] == 0
    x = net.domain.from_unit(mesh(unit.reshape(-1, 2))[0]).astype("float32")
    assert np.abs(net.jet(x, layout_for([]))[0][0] - unit[..., 0].ravel()).mean() < 0.01


def test_the_fold_penalty_is_the_shortfall_of_the_determinant():
    fit = CoordinateFit(tal.LiftedFNN(line(0, 1)).coordinate, Fitting(fold_weight=1.0, fold_margin=0.05))
    jet = np.array([[[0.0, 0.0, 0.0]], [[-1.0, 0.01, 2.0]]])
    np.testing.assert_allclose(fit.values(None, jet, np.zeros((3, 2)))[1], [1.05, 0.04, 0], rtol=1e-6)


@pytest.mark.parametrize("geometry", [line, plane])
def test_the_fits_derivatives_are_those_of_its_errors(geometry):
    net = tal.LiftedFNN(geometry(), periodic=[0]).coordinate
    fit, dim, rng = CoordinateFit(net, Fitting(fold_weight=1.0)), net.domain.dim, np.random.default_rng(0)
    (jet, step), point_data = rng.normal(size=(2, dim + 1, dim, 50)), rng.normal(size=(50, dim + 1))
    change = (fit.values(None, jet + 1e-7 * step, point_data) - fit.values(None, jet - 1e-7 * step, point_data)) / 2e-7
    by_jet = fit.linearized(None, jet, point_data, ()).by_jet
    assert change[-1].any()
    np.testing.assert_allclose(np.einsum("csop,sop->cp", by_jet, step), change, atol=1e-6)


@pytest.mark.parametrize("iterations", [1, 2, 7, 1000])
def test_a_budget_is_met_exactly(iterations):
    settings = small(tal.Viscosity(0.01), 50).with_iterations(iterations)
    assert settings.iterations == iterations and settings.stages[-1].viscosity == 0.01
