"""A condition whose points stay put: a step takes some of them, and the estimate reads each on its own wall."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.estimation.evaluator import evaluators
from tal_deepxde.estimation.linearized_pde import LinearizedPDE
from tal_deepxde.estimation.misfits import Side
from tal_deepxde.problem.point_data import WEIGHT
from tal_deepxde.sampling.particles import moved
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.sampling.sampler import Sampler
from tal_deepxde.settings import Sampling
from tal_deepxde.suite.problems.shapes import SHAPES
from tal_deepxde.training.batch_residuals import batch_residuals

from .helpers import TINY, on, plane, residual, sine, time_pde

FEW = Sampling(256, 16, 16, most_fixed=64)


@pytest.fixture
def cooled(float64):
    loss, geometry = dde.Variable(2.0, dtype=dde.backend.float64), plane()
    conditions = [dde.icbc.IC(geometry, sine, on), dde.icbc.RobinBC(geometry, lambda x, u: 1 - loss * u**2, on)]
    net = tal.LiftedFNN(geometry, architecture=TINY, coordinate=None)
    return tal.LiftedPDE(time_pde(lambda x, u: residual(x, u, 0.1), conditions, geometry), net, FEW), [loss]


def test_the_chosen_rows_are_those_of_the_whole_condition(cooled):
    data, unknowns = cooled
    x, _, point_data = data.draw(0)
    chosen, everywhere = point_data[data.loss_terms[1].rows, WEIGHT] > 0, point_data.copy()
    everywhere[:, WEIGHT] += 1e-30
    found = []
    for own in (point_data, everywhere):
        problem = batch_residuals(data, (x, None, own), np.ones(data.loss_count), unknowns)
        problem.groups, theta = problem.groups[1:2], problem.pack(data.net.trained_weights)
        ((jacobian, rows),) = problem.blocks(theta)
        np.testing.assert_allclose(problem.residuals(theta), rows)
        found.append(np.column_stack([jacobian, rows]))
    assert chosen.sum() == 64 < len(chosen) and found[0][:, -2].any()
    np.testing.assert_allclose(found[0], found[1][chosen], rtol=1e-8, atol=1e-14)


@pytest.mark.one_backend_is_enough
def test_they_crowd_beside_a_layer_and_their_weights_undo_that(cooled):
    def layer(unit):
        return np.exp(-(((unit[:, :1] - 0.3) / 0.02) ** 2))

    condition, rng = cooled[0].problem.conditions[1], np.random.default_rng(0)
    sampler = moved(Sampler(condition.domain), layer, np.array([0.6]), FEW, [0])
    weights = np.array(
        [PointGenerator(rng, FEW, sampler).some_of(condition.regions, condition.fixed) for _ in range(30)]
    )
    beside = np.abs(condition.fixed[:, 0] - 0.6) < 0.08
    assert np.count_nonzero(weights[:, beside]) > 3 * beside.mean() * np.count_nonzero(weights)
    assert weights[:, beside].sum() / weights.sum() == pytest.approx(beside.mean(), rel=0.1)


@pytest.mark.one_backend_is_enough
def test_beside_a_corner_each_wall_stops_the_flow_across_itself():
    data = SHAPES["pillar"].data(0.1)
    field = LinearizedPDE(
        evaluators(tal.Model(data, tal.LiftedFNN(data.geom, 3, positive=[0], architecture=TINY)), None)[0]
    )
    side, times = Side(field, None), np.linspace(0, 1, 200)
    for place, across in (((0, 0.004), 1), ((0.002, 0), 2)):
        unit = np.column_stack(np.broadcast_arrays(*place, times))
        held = side.rows(unit, field.values(unit)).by_value[:, 0]
        assert set(np.abs(held).argmax(axis=1)) == {across}
