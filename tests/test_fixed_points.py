"""A condition whose points stay put: a step takes some of them, and the estimate reads each on its own wall."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.estimation.conservative.linearized_pde import LinearizedPDE
from tal_deepxde.estimation.conservative.misfits import Side
from tal_deepxde.estimation.evaluator import evaluators
from tal_deepxde.problem.point_data import WEIGHT
from tal_deepxde.sampling.particles import ParticleSampler
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.settings import Sampling
from tal_deepxde.suite.problems.shapes import SHAPES
from tal_deepxde.training.batch_residuals import batch_residuals

from .helpers import TINY, on, plane, residual, sine, time_pde

FEW = Sampling(256, 16, 16, most_fixed=64)


@pytest.fixture
def cooled(float64):
    """Data with a nonlinear Robin condition, which is their second, and the unknown in it."""
    heat_loss = dde.Variable(2.0, dtype=dde.backend.float64)
    geometry = plane()
    initial = dde.icbc.IC(geometry, sine, on)
    robin = dde.icbc.RobinBC(geometry, lambda x, u: 1 - heat_loss * u**2, on)
    net = tal.LiftedFNN(geometry, architecture=TINY, coordinate=None)
    source = time_pde(lambda x, u: residual(x, u, 0.1), [initial, robin], geometry)
    return tal.LiftedPDE(source, net, FEW), heat_loss


def test_the_chosen_rows_are_those_of_the_whole_condition(cooled):
    data, heat_loss = cooled

    def robin_rows(batch):
        """The Robin condition's Jacobian, whose last column is the unknown's, beside its residuals."""
        least_squares = batch_residuals(data, batch, np.ones(data.loss_count), [heat_loss])
        least_squares.groups = least_squares.groups[1:2]
        theta = least_squares.pack(data.net.trained_weights)
        ((jacobian, residuals),) = least_squares.dense_blocks(theta)
        np.testing.assert_allclose(least_squares.residuals(theta), residuals)
        return np.column_stack([jacobian, residuals])

    batch = data.draw(0)
    is_chosen = batch.point_data[data.loss_terms[1].rows, WEIGHT] > 0
    assert is_chosen.sum() == 64
    assert not is_chosen.all()

    all_weighted = batch.point_data.copy()
    all_weighted[:, WEIGHT] += 1e-30  # With any weight at all, a row is kept.
    chosen_rows = robin_rows(batch)
    all_rows = robin_rows(batch._replace(point_data=all_weighted))
    assert chosen_rows[:, -2].any()
    np.testing.assert_allclose(chosen_rows, all_rows[is_chosen], rtol=1e-8, atol=1e-14)


@pytest.mark.one_backend_is_enough
def test_the_chosen_points_crowd_beside_a_layer_and_their_weights_undo_that(cooled):
    def layer(unit):
        """It lies at x = 0.6."""
        return np.exp(-(((unit[:, :1] - 0.3) / 0.02) ** 2))

    data, _ = cooled
    robin = data.problem.conditions[1]
    sampler = ParticleSampler(robin.domain).moved(layer, np.array([0.6]), FEW, [0])
    generator = PointGenerator(np.random.default_rng(0), FEW, sampler)
    weights = np.array([generator.subsample_weights(robin.regions, robin.fixed) for _ in range(30)])

    beside = np.abs(robin.fixed[:, 0] - 0.6) < 0.08
    share_of_choices = np.count_nonzero(weights[:, beside]) / np.count_nonzero(weights)
    share_of_weight = weights[:, beside].sum() / weights.sum()
    assert share_of_choices > 3 * beside.mean()
    assert share_of_weight == pytest.approx(beside.mean(), rel=0.1)


@pytest.mark.one_backend_is_enough
def test_beside_a_corner_each_wall_stops_the_flow_across_itself():
    """Output 1 is the flow along x, which the wall x = 0 stops. Output 2 is that along y."""
    data = SHAPES["pillar"].data(0.1)
    net = tal.LiftedFNN(data.geom, 3, positive=[0], architecture=TINY)
    (evaluator,) = evaluators(tal.Model(data, net))
    pde = LinearizedPDE(evaluator)
    boundary = Side(pde, None)
    times = np.linspace(0, 1, 200)
    for point, flow_across in [((0, 0.004), 1), ((0.002, 0), 2)]:
        unit = np.column_stack(np.broadcast_arrays(*point, times))
        by_value = boundary.rows(unit, pde.values(unit)).by_value[:, 0]
        held_outputs = np.abs(by_value).argmax(axis=1)
        assert set(held_outputs) == {flow_across}
