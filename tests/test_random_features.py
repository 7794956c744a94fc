"""Random features: their derivatives, their linear algebra, their subdomains, and the estimate of their error."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.adaptivity.equidistribution import equidistributed
from tal_deepxde.backend import ops, variables
from tal_deepxde.backend.autodiff import autodiff_jet, on_arrays
from tal_deepxde.estimation.slabs import Origins
from tal_deepxde.geometry.partition import Split, grid_splits, leaves
from tal_deepxde.jets import layout_for
from tal_deepxde.optimizers.block_qr import BlockQR
from tal_deepxde.optimizers.sparse_rows import Columns, SparseRows
from tal_deepxde.problem.building import build_problem
from tal_deepxde.settings import Architecture
from tal_deepxde.training.batch_residuals import batch_residuals

from . import smooth_cases
from .hard_to_judge import PI, Case, J, at, geometry, icbc, in_time, laplacian, on, posed, square, zero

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


def plate_with_a_table():
    """A plate whose source NumPy computes, so that random features are used from the start. One side has a Robin term."""
    shape = in_time(square(), 1)

    def exact(x):
        return np.sin(2 * PI * x[:, :1]) * np.sin(PI * x[:, 1:2]) * np.cos(4 * x[:, 2:])

    def pde(x, u):
        points = ops.to_numpy(x)
        source = exact(points) * (0.5 * PI**2 - 4 * np.tan(4 * points[:, 2:]))
        return J(u, x, j=2) - 0.1 * laplacian(u, x) - ops.tensor(source, x.dtype)

    top = icbc.RobinBC(shape, lambda x, u: ops.tensor(-PI * exact(x * [1, 0.5, 1]), u.dtype) - u, at(1, 1))
    others = icbc.DirichletBC(shape, zero, lambda x, on: on and x[1] < 1)
    return Case(posed(shape, pde, [icbc.IC(shape, exact, on), top, others]), exact, None, {"tolerance": 1e-3})


def growing_wave():
    """Errors grow by e^(25t). A first run with trained layers fails on it."""
    return smooth_cases.unstable_wave(rate=25, end=1.5)
