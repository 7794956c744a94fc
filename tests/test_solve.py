"""`solve`, and the parts that it is made of."""

from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.autodiff import on_arrays
from tal_deepxde.backend.variables import read
from tal_deepxde.jets import VALUE
from tal_deepxde.mesh.forward_map import Mesh
from tal_deepxde.settings import Architecture, Fitting, Sampling
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.training.coordinate_fit import CoordinateFit

from .framework import only_tensorflow, xp
from .helpers import POINTS, TINY, At, burgers, line, on, plane, quick, residual, small, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")


def test_it_solves_burgers(trained):
    model, _ = trained
    exact = sines((-1, np.pi)).viscous(*POINTS.T, 0.005)
    error = model.predict(POINTS)[:, 0] - exact
    assert np.linalg.norm(error) < 0.01 * np.linalg.norm(exact)


def test_one_seed_fixes_a_run_and_the_data_is_left_alone():
    data, nu = burgers()
    attributes = dict(vars(data))
    arrays = {name: value.copy() for name, value in attributes.items() if isinstance(value, np.ndarray)}

    first = quick(data, nu, seed=1).predict(POINTS)
    with_the_same_seed = quick(data, nu, seed=1).predict(POINTS)
    with_another_seed = quick(data, nu, seed=2).predict(POINTS)
    assert np.array_equal(first, with_the_same_seed)
    assert not np.allclose(first, with_another_seed, atol=1e-3)

    assert vars(data).keys() == attributes.keys()
    for name, value in vars(data).items():
        if name in arrays:
            assert np.array_equal(value, arrays[name])
        else:
            assert value is attributes[name]


@only_tensorflow
def test_points_move_every_step_and_nothing_is_traced_again():
    nu = tal.Viscosity(0.01)
    traces = []
    trace_counts = []
    viscosities = []
    batches = []

    def pde(x, u):
        traces.append(None)
        return residual(x, u, nu)

    def note_the_step(model):
        trace_counts.append(len(traces))
        viscosities.append(float(nu))
        batches.append(model.data.batch.x)

    settings = small(nu, 4, "soap", sampling=Sampling(128, 32, 16, conservation=0.0))
    model = quick(time_pde(pde), nu, settings=settings, callbacks=[At(range(8), note_the_step)])
    assert len(set(trace_counts[1:])) == 1
    assert viscosities == [0.03] * 4 + [0.01] * 4
    point_moved = np.any(np.diff(batches, axis=0) != 0, axis=2)
    assert point_moved.all()
    assert model.opt.iterations == 4  # It was restarted for the second stage.


@pytest.mark.filterwarnings("ignore:A plain dde.Model hides")
def test_the_parts_work_under_a_plain_model():
    data, nu = burgers()
    net = tal.LiftedFNN(data.geom, architecture=TINY)
    model = dde.Model(tal.LiftedPDE(data, net, Sampling(128, 32, 16)), net)
    optimizer = tal.SOAP(0.02) if dde.backend.backend_name == "tensorflow" else "adam"
    model.compile(optimizer, lr=0.02, verbose=0)
    settings = small(nu)
    continuation = tal.ViscosityContinuation(nu, [(0.1, 60), (0.01, 60)], settings.meshing, settings.fitting)
    history, _ = model.train(120, callbacks=[continuation, tal.MeasureWeightedResampler()], verbose=0)
    assert sum(history.loss_train[-1]) < 0.3 * sum(history.loss_train[0])
    assert read(net.coordinate.fitted) == 1
    assert model.data.mesh.smallest_jacobian < 1


def test_units_and_origins_do_not_change_the_answer(float64):
    def solve(metre, second, start, amplitude):
        """Burgers' equation in these units, and its solution in the original ones."""
        speed = metre / second
        geometry = line(2 * metre, 4 * metre, start, start + second)
        nu = tal.Viscosity(2e-3 * metre * speed)
        conditions = [
            dde.icbc.IC(geometry, lambda x: -amplitude * np.sin(np.pi * (x[:, :1] / metre - 3)), on),
            dde.icbc.NeumannBC(geometry, lambda x: 0, on),
        ]
        data = time_pde(lambda x, u: 1e3 * amplitude * residual(x, u, nu, speed / amplitude), conditions, geometry)

        def with_short_stages(settings):
            return small(nu, stages=tuple(replace(stage, iterations=3) for stage in settings.stages))

        model = quick(data, nu, settings=with_short_stages)
        points = (POINTS + [3, 0]) * [metre, second] + [0, start]
        return model.predict(points) / amplitude

    in_other_units = solve(metre=1000, second=0.01, start=5, amplitude=1e5)
    in_plain_units = solve(metre=1, second=1, start=0, amplitude=1)
    np.testing.assert_allclose(in_other_units, in_plain_units, atol=1e-4)


@pytest.mark.parametrize(
    ("optimizer", "steps"), [("gauss-newton", 15), pytest.param("soap", 500, marks=[only_tensorflow, pytest.mark.slow])]
)
def test_unknowns_are_found(optimizer, steps):
    """The observations are u = t, so the source is one."""
    nu = tal.Viscosity(1e-3)
    source = dde.Variable(0.5)
    data = time_pde(
        lambda x, u: dde.grad.jacobian(u, x, j=1) - source - nu * dde.grad.hessian(u, x),
        [dde.icbc.IC(line(), lambda x: 0, on), dde.icbc.PointSetBC(POINTS, POINTS[:, 1:])],
    )
    settings = small(nu, steps, optimizer, meshing=None, sampling=Sampling(128, conservation=0.0))
    quick(data, nu, settings=settings)
    assert read(source) == pytest.approx(1, abs=0.03)


def test_anchors_solution_metrics_and_auxiliary_variables():
    nu = tal.Viscosity(0.01)
    geometry = line()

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
    model = quick(data, nu, steps=12, metrics=["l2 relative error"])
    errors = [metrics[0] for metrics in model.losshistory.metrics_test]
    assert errors[0] > 0.02
    assert errors[-1] < 0.02
    assert model.data.batch.x[-1].tolist() == [0.25, 0.75]


def test_the_viscosity_acts_as_a_live_number():
    """What was derived from it, outside a traced function or inside one, follows a later assignment."""
    nu = tal.Viscosity(0.25)
    derived = [2 * nu, nu / 5, 1 / nu, np.float32(3) * nu, np.sqrt(nu), 1 - nu**2, -nu, (nu * np.array([1.0, 2.0]))[1]]

    def as_tensors(one):
        from_outside = [one * number for number in derived]
        return [*from_outside, nu / one, one * xp.sqrt(nu)]

    traced = on_arrays(as_tensors)
    for value in (0.25, 4.0):
        nu.assign(value)
        root = value**0.5
        expected = [2 * value, value / 5, 1 / value, 3 * value, root, 1 - value**2, -value, 2 * value, value, root]
        np.testing.assert_allclose(np.ravel(traced(np.ones((1, 1), "float32"))), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "fitting",
    [
        Fitting(batch=256),
        Fitting(batch=256, target="grid"),
        pytest.param(Fitting("soap", 600, 256, 0.01), marks=only_tensorflow),
    ],
)
def test_the_coordinate_inverts_the_mesh(fitting):
    net = tal.LiftedFNN(line(), coordinate=Architecture(hidden=(8, 8))).coordinate
    computational = Mesh.uniform(1, 33, 9).computational()
    xi = computational[..., :1]
    t = computational[..., 1:]
    mesh = Mesh(xi + 0.12 * t * np.sin(2 * np.pi * xi))

    fit = CoordinateFit(net, fitting)
    quality = fit(fit.mesh_targets(mesh), np.random.default_rng(0))
    assert quality.folded_share == 0

    nodes, _ = mesh(computational.reshape(-1, 2))
    x = net.domain.from_unit(nodes).astype("float32")
    fitted_xi = net.jet(x, VALUE)[0][0]
    assert np.abs(fitted_xi - xi.ravel()).mean() < 0.01


def test_the_fold_penalty_is_the_shortfall_of_the_determinant():
    """On the unit interval the determinant is the slope, so the penalty is max(0, 0.05 − slope)."""
    net = tal.LiftedFNN(line(0, 1)).coordinate
    fit = CoordinateFit(net, Fitting(fold_weight=1.0, fold_margin=0.05))
    values = [0.0, 0.0, 0.0]
    slopes = [-1.0, 0.01, 2.0]
    _, penalties = fit.values(None, np.array([[values], [slopes]]), np.zeros((3, 2)))
    np.testing.assert_allclose(penalties, [1.05, 0.04, 0], rtol=1e-6)


@pytest.mark.parametrize("geometry", [line, plane])
def test_the_fits_derivatives_are_those_of_its_residuals(geometry):
    net = tal.LiftedFNN(geometry(), periodic=[0]).coordinate
    fit = CoordinateFit(net, Fitting(fold_weight=1.0))
    dim = net.domain.dim
    rng = np.random.default_rng(0)
    jet, direction = rng.normal(size=(2, dim + 1, dim, 50))
    point_data = rng.normal(size=(50, dim + 1))

    ahead = fit.values(None, jet + 1e-7 * direction, point_data)
    behind = fit.values(None, jet - 1e-7 * direction, point_data)
    central_difference = (ahead - behind) / 2e-7
    assert central_difference[-1].any()  # The fold penalty is active somewhere.
    by_jet = fit.linearized(None, jet, point_data, ()).by_jet
    np.testing.assert_allclose(np.einsum("csop,sop->cp", by_jet, direction), central_difference, atol=1e-6)


@pytest.mark.parametrize("iterations", [1, 2, 7, 1000])
def test_a_budget_is_met_exactly(iterations):
    settings = small(tal.Viscosity(0.01), steps=50).with_iterations(iterations)
    assert settings.iterations == iterations
    assert settings.stages[-1].viscosity == 0.01
