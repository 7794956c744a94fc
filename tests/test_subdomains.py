"""Networks with subdomains: the partition of unity, the sparse Jacobian against autodiff, and whole solves."""

from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import assign, flatten
from tal_deepxde.geometry.partition import Split, grid_splits
from tal_deepxde.jets import layout_for
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.problem.walls_and_corners import corners
from tal_deepxde.settings import Sampling
from tal_deepxde.training.batch_residuals import batch_residuals

from .framework import slow_under_tensorflow, unknown, xp
from .hard_to_judge import PI, H, J, geometry, icbc, laplacian, posed, rod, square, zero
from .helpers import POINTS, TINY, At, burgers, line, on, residual, sine, small, time_pde
from .test_operator import lifted, through_losses

GRID = replace(TINY, splits=grid_splits([3, 2]))
UNEVEN = replace(TINY, splits=[Split(0, 0, 0.5, 0.2), Split(1, 1, 0.3, 0.1), Split(1, 0, 0.6, 0.05)], plain=[0, 3])


def waves_on_a_rod(count):
    """u″ + k²·u/4 = −3k²·sin(kx)/4, whose solution is sin kx. The equation's own waves do not fit the rod."""
    k = 2 * PI * count
    return posed(rod(), lambda x, u: H(u, x) + k**2 / 4 * (u + 3 * xp.sin(k * x)), [icbc.DirichletBC(rod(), zero, on)])


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize("periodic", [(), (0,)])
@pytest.mark.parametrize("architecture", [GRID, UNEVEN])
def test_the_windows_sum_to_one_with_all_their_derivatives(float64, architecture, periodic):
    net = tal.LiftedFNN(line(), architecture=architecture, periodic=periodic).ready()
    for *_, kernel, bias in net.stack.by_network(net.trained_weights):
        assign(kernel, np.zeros(kernel.shape))
        assign(bias, np.ones(1))
    x = np.random.default_rng(0).uniform([-1.2, -0.2], [1.2, 1.2], (2000, 2))
    value, *derivatives = net.jet(x, layout_for([(0, 0, 1), (1, 1)]))
    assert value == pytest.approx(1, abs=1e-14)
    assert np.abs(derivatives).max() < 1e-9
    assert np.prod(np.diff(net.subdomains, axis=1), axis=-1).sum() == pytest.approx(2)


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize("architecture", [GRID, UNEVEN])
def test_along_a_periodic_axis_the_solution_is_periodic_and_each_network_keeps_to_its_subdomain(float64, architecture):
    net = tal.LiftedFNN(line(), architecture=architecture, periodic=[0]).ready()
    layout = layout_for([(0, 0)])
    left, right = (net.jet(np.column_stack([np.full(9, end), np.linspace(0, 1, 9)]), layout) for end in (-1.0, 1.0))
    assert left == pytest.approx(right, abs=1e-9)

    for index, (*_, kernel, bias) in enumerate(net.stack.by_network(net.trained_weights)):
        assign(kernel, np.zeros(kernel.shape))
        assign(bias, np.full(1, index))
    assert net.evaluate(net.subdomains.mean(axis=1))[:, 0] == pytest.approx(range(len(net.subdomains)), abs=0.45)


@pytest.mark.parametrize(
    "periodic",
    [
        pytest.param((), marks=pytest.mark.one_backend_is_enough),
        pytest.param((0,), marks=slow_under_tensorflow),
    ],
)
def test_derivatives_are_those_of_autodiff(float64, periodic):
    data, _ = burgers()
    net = lifted(line(), architecture=UNEVEN, periodic=periodic)
    layout = layout_for([(0, 0, 1)])
    by_autodiff = dde.Model(data, net)
    by_autodiff.compile("adam", lr=1e-3, verbose=0)
    expected = by_autodiff.predict(POINTS, operator=lambda x, u: J(H(u, x), x, j=1))
    assert pytest.approx(expected, rel=1e-8, abs=1e-8) == net.jet(POINTS, layout)[-1].T


@pytest.mark.one_backend_is_enough
def test_the_sparse_jacobian_is_the_dense_one_and_gives_the_gradient_of_autodiff(float64):
    """It has control volumes, rows that pair two points, two equations, and an unknown."""
    speed = unknown(0.7, "float64")

    def pde(x, y):
        return [residual(x, y[:, :1], 0.1, speed), J(y, x, i=1, j=1) - y[:, :1] * J(y, x, i=1, j=0)]

    source = time_pde(pde, [icbc.IC(line(), sine, on), icbc.PeriodicBC(line(), 0, on, component=1)])
    data = tal.LiftedPDE(source, lifted(line(), 2, GRID), Sampling(200, 16, 16))
    problem = batch_residuals(data, data.batch, np.ones(data.loss_count), [speed])
    theta = problem.pack(data.net.trained_weights)
    gradient = 2 * sum(residuals @ rows for rows, residuals in problem.blocks(theta))
    assert gradient[:-1] == pytest.approx(through_losses(data)[1:], rel=1e-8, abs=1e-8)

    problem.ridge = 0.3
    sparse = [np.array([unit @ rows for unit in np.eye(len(rows))]) for rows, _ in problem.blocks(theta)]
    dense = [rows for rows, _ in problem.dense_blocks(theta)]
    assert np.abs(np.vstack(sparse) - np.vstack(dense)).max() < 1e-10
    residuals = np.concatenate([residuals for _, residuals in problem.blocks(theta)])
    assert residuals == pytest.approx(problem.residuals(theta))


@pytest.mark.one_backend_is_enough
def test_many_waves_get_a_grid_and_are_solved():
    model = tal.solve(waves_on_a_rod(20.5), tolerance=1e-3, seed=0, verbose=False)
    x = np.linspace(0, 1, 2001)[:, None]
    assert len(model.subdomains) > 10
    assert np.abs(model.predict(x) - np.sin(41 * PI * x)).mean() / 2 < 1e-3
    assert model.diagnosis.trusted
    assert len(tal.plot(model).axes[0].lines) > len(model.subdomains)


@pytest.mark.one_backend_is_enough
def test_weak_short_waves_count_and_holes_do_not():
    def shortest_waves(shape, source):
        data = posed(shape, lambda x, u: laplacian(u, x) + source(x[:, :1]), [icbc.DirichletBC(shape, zero, on)])
        return scales_of(build_problem(data, 1)).shortest_waves

    along_x, along_y = shortest_waves(square(), lambda x: x**4 * xp.sin(24 * PI * x))
    assert along_x == pytest.approx(12, rel=0.1)
    assert along_y < 1

    comb = square()
    for left in np.arange(0.1, 0.9, 0.1):
        comb -= geometry.Rectangle([left, 0.1], [left + 0.04, 0.9])
    assert shortest_waves(comb, lambda x: 1 + 0 * x).max() < 2


@pytest.mark.one_backend_is_enough
def test_short_waves_on_the_boundary_are_no_corners_but_a_jump_among_them_is():
    def found(values):
        data = posed(square(), lambda x, u: laplacian(u, x), [icbc.DirichletBC(square(), values, on)])
        return corners(build_problem(data, 1))

    assert found(lambda x: np.sin(120 * x[:, :1])) == ()
    with_a_jump = found(lambda x: np.sin(120 * x[:, :1]) + 3 * (x[:, :1] > 0.4))
    assert np.sort(with_a_jump, axis=0) == pytest.approx(np.array([[0.4, 0], [0.4, 1]]), abs=0.01)


def test_a_solve_is_resumed_and_loaded_as_it_was(tmp_path, coarse_estimate):
    """The optimizer's memory is a block matrix too."""
    data, nu = burgers()
    options = {"settings": small(nu, 3, network=GRID, memory=0.5), "verbose": False}

    def remember(model):
        model.opt.memory.wait = 0

    def stop(model):
        model.stop_training = True

    whole = tal.solve(data, nu, callbacks=[At(range(6), remember)], **options)
    tal.solve(data, nu, checkpoint=tmp_path, callbacks=[At(range(6), remember), At([4], stop)], **options)
    resumed = tal.solve(data, nu, checkpoint=tmp_path, resume=True, callbacks=[At(range(6), remember)], **options)
    assert len(resumed.opt.memory.recent.blocks) > 6
    assert np.array_equal(resumed.predict(POINTS), whole.predict(POINTS))

    tal.save(whole, tmp_path / "model")
    loaded = tal.load(tmp_path / "model")
    assert np.array_equal(loaded.predict(POINTS), whole.predict(POINTS))
    assert np.array_equal(loaded.subdomains, whole.subdomains)


@pytest.mark.one_backend_is_enough
def test_the_number_of_cores_changes_nothing():
    def trained(threads):
        data, _ = burgers()
        model = tal.Model(data, tal.LiftedFNN(line(), architecture=GRID, seed=0))
        model.compile(tal.GaussNewton(), verbose=0)
        with threadpool_limits(threads):
            model.train(3, verbose=0)
        return flatten(model.net.trained_weights)

    assert np.array_equal(trained(1), trained(2))


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize("subdomains", [0, -2, 2.5, "4", (2, 2, 2), (40, 40), [], [[2, 2]], True])
def test_a_faulty_grid_is_refused(subdomains):
    with pytest.raises(tal.SetupError, match="subdomains"):
        tal.solve(*burgers(), subdomains=subdomains, verbose=False)


@pytest.mark.one_backend_is_enough
def test_subdomains_would_spoil_what_a_feature_transform_builds_in():
    net = dde.nn.FNN([2, 8, 1], "tanh", "Glorot normal")
    net.apply_feature_transform(lambda x: xp.concat([x[:, :1] ** 2, x[:, 1:]], 1))
    with pytest.raises(tal.SetupError, match="feature transform"):
        tal.solve(*burgers(), net=net, subdomains=2, verbose=False)
