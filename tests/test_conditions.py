"""At points that are drawn afresh, each condition has the residuals that DeepXDE's own `error` gives."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.geometry.points import grid
from tal_deepxde.problem.initial_data import InitialTable
from tal_deepxde.problem.point_data import WEIGHT
from tal_deepxde.settings import Sampling
from tal_deepxde.training.batch_residuals import batch_losses, batch_residuals

from .framework import traced, xp
from .helpers import TINY, line, on, plane, time_pde

icbc = dde.icbc


def varying(x):
    return np.sin(x[:, :1]) + x[:, -1:] ** 2


def left(x, on_boundary):
    return on_boundary and dde.utils.isclose(x[0], x[0].round()) and x[0] < 0.5


def every_kind(geometry):
    points = geometry.random_points(7).astype(float)
    return [
        icbc.IC(geometry, varying, on, component=1),
        icbc.DirichletBC(geometry, varying, on),
        icbc.DirichletBC(geometry, varying, lambda x, on_boundary: on_boundary and x[-1] > 0.6),
        icbc.NeumannBC(geometry, varying, on, component=1),
        icbc.RobinBC(geometry, lambda x, y: xp.constant(varying(x)) * y[:, :1], on),
        icbc.PeriodicBC(geometry, 0, left),
        icbc.PeriodicBC(geometry, 0, left, derivative_order=1, component=1),
        icbc.OperatorBC(geometry, lambda x, y, _: dde.grad.jacobian(y, x, i=0, j=0) * y[:, 1:] - x[:, -1:], on),
        icbc.PointSetBC(points, varying(points), component=1),
        icbc.PointSetOperatorBC(points, varying(points), lambda x, y, _: dde.grad.hessian(y, x, component=0)),
    ]


def transport(x, y):
    return [dde.grad.jacobian(y, x, i=i, j=x.shape[1] - 1) + dde.grad.jacobian(y, x, i=1 - i, j=0) for i in (0, 1)]


@pytest.mark.parametrize("make", [line, plane])
def test_resampled_conditions_have_deepxdes_errors(float64, make):
    geometry = make()
    net = tal.LiftedFNN(geometry, 2, architecture=TINY)
    source = time_pde(transport, every_kind(geometry), geometry)
    data = tal.LiftedPDE(source, net, Sampling(16, 16, 16, adapt_initial=False), scaled=False)
    batch = data.draw(5)
    assert not np.array_equal(batch.x[:16], data.draw(6).x[:16])
    our_losses = batch_losses(data, batch)[2:]  # The first two are the equation's.

    def deepxdes_losses():
        losses = []
        # DeepXDE's conditions cache their values at the first points that they see, so these are new ones.
        for new, given, part in zip(every_kind(geometry), source.bcs, data.loss_terms, strict=False):
            condition = given if hasattr(given, "points") else new
            has_weight = batch.point_data[part.rows, WEIGHT] > 1e-9  # The others are for a corner.
            losses.append(deepxdes_loss(condition, net, batch.x[part.rows][has_weight]))
        return losses

    np.testing.assert_allclose(our_losses, traced(deepxdes_losses), rtol=1e-8)
    late_points = batch.x[data.loss_terms[2].rows]
    assert late_points[:, -1].min() > 0.6
    assert_the_jacobian_is_that_of_the_residuals(data, batch)


def deepxdes_loss(condition, net, points):
    """The mean square of the condition's own `error`."""
    x = xp.points(points)
    return xp.mean(condition.error(points, x, net(x), 0, len(points)) ** 2)


def assert_the_jacobian_is_that_of_the_residuals(data, batch):
    """Compare it with a central difference in a random direction."""
    least_squares = batch_residuals(data, batch, np.ones(data.loss_count), ())
    theta = least_squares.pack(data.net.trained_weights)
    step = 1e-6 * np.random.default_rng(0).normal(size=len(theta))
    jacobian = np.vstack([block for block, _ in least_squares.dense_blocks(theta)])
    difference = (least_squares.residuals(theta + step) - least_squares.residuals(theta - step)) / 2
    np.testing.assert_allclose(jacobian @ step, difference, atol=1e-11)


def test_blurred_initial_data_keep_their_total_and_lose_their_jump():
    """A blur of 0.01 on a length of 2 is a Gaussian of width 0.02. Its peak is the blurred step's largest slope."""
    geometry = line()
    step = icbc.IC(geometry, lambda x: 1.0 * (x[:, :1] < 0.2), on)
    source = time_pde(lambda x, u: dde.grad.jacobian(u, x, j=1), [step])
    problem = tal.LiftedPDE(source, tal.LiftedFNN(geometry)).problem
    assert problem.jumps

    x = np.column_stack([np.linspace(-1, 1, 2001), np.zeros(2001)])
    values = problem.conditions[0].table.blurred(x, 0.01)
    largest_slope = np.abs(np.diff(values)).max() / 1e-3
    assert trapezoid(values, x[:, 0]) == pytest.approx(1.2, abs=1e-3)
    assert largest_slope == pytest.approx(1 / (0.02 * np.sqrt(2 * np.pi)), rel=0.05)


class Antiperiodic(icbc.PeriodicBC):
    def error(self, X, inputs, outputs, beg, end, aux_var=None):
        middle = (beg + end) // 2
        return outputs[beg:middle, :1] + outputs[middle:end, :1]


def tangent(geometry):
    """On a rectangle in space and time, which is how DeepXDE's interface condition sees its points."""
    sides = [lambda x, on, at=at: on and dde.utils.isclose(x[0], at) for at in (-1, 1)]
    return icbc.Interface2DBC(dde.geometry.Rectangle([-1, 0], [1, 1]), lambda x: 0.1, *sides, direction="tangent")


@pytest.mark.parametrize("make", [lambda geometry: Antiperiodic(geometry, 0, left), tangent])
def test_paired_conditions_have_deepxdes_errors_and_their_jacobian(float64, make):
    condition = make(line())
    net = tal.LiftedFNN(line(), 2, architecture=TINY)
    ends = np.column_stack([np.repeat([-1.0, 1.0], 5), np.tile(np.linspace(0.1, 0.9, 5), 2)])
    source = dde.data.TimePDE(line(), transport, [condition], 16, anchors=ends)
    data = tal.LiftedPDE(source, net, Sampling(16), scaled=False)
    points = data.batch.x[data.loss_terms[0].rows]
    our_loss = batch_losses(data, data.batch)[2]
    (their_loss,) = traced(lambda: [deepxdes_loss(condition, net, points)])
    assert our_loss == pytest.approx(their_loss, rel=1e-8)
    assert_the_jacobian_is_that_of_the_residuals(data, data.batch)


@pytest.mark.parametrize("blur", [5e-4, 1.8e-3, 4e-3, 1e-2])
def test_on_a_plane_a_blur_costs_what_a_gaussian_of_its_width_does(blur):
    """A Gaussian of width σ changes a unit step by σ·√(2/π) in the L¹ norm."""

    def step(x):
        return np.where(x[:, 0] < 0.5, 1.0, 0.0)

    table = InitialTable(step, Domain.of(plane()), ())
    x = grid(np.linspace(0, 2, 20_001), [0.0], [0.0]).reshape(-1, 3)
    cost = np.abs(table.blurred(x, blur) - step(x)).mean()
    assert cost == pytest.approx(blur * np.sqrt(2 / np.pi), rel=0.3)
