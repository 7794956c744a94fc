"""What a script says must be what is trained, or be refused by name."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde, tf
from tal_deepxde.backend.variables import assign
from tal_deepxde.problem.building import build_problem
from tal_deepxde.sampling.point_generator import count_on
from tal_deepxde.sampling.settings import Sampling
from tal_deepxde.training.batch_residuals import batch_losses

from .framework import only_tensorflow, traced, xp
from .helpers import POINTS, TINY, At, burgers, line, on, plane, quick, residual, sine, time_pde

icbc = dde.icbc
J = dde.grad.jacobian
H = dde.grad.hessian
NOT_STARTED = At([0], lambda _: pytest.fail("Training started."))


def transport(x, u):
    return residual(x, u, 0.1)


def assert_trained_as_written(data, change=lambda: None):
    """The residual that training sees is that of DeepXDE's own derivatives, after `change` too."""
    net = tal.LiftedFNN(data.geom, architecture=TINY)
    lifted = tal.LiftedPDE(data, net, Sampling(64, 8, 8), scaled=False)
    change()
    equation = lifted.loss_terms[-1]
    x = lifted.batch.x[equation.rows]
    point_data = lifted.batch.point_data[equation.rows]
    x[::2, 0] = 0.5  # Half of the points lie where a narrow term may act.

    def as_written():
        points = xp.points(x)
        return [data.pde(points, net(points))]

    (expected,) = traced(as_written)
    jet = net.raw(x, equation.operator.layout)
    found = equation.operator.values(x, jet, point_data)
    np.testing.assert_allclose(found.T, expected, rtol=1e-3, atol=1e-4 * np.abs(expected).max())


def test_variables_with_equal_guesses_stay_apart():
    """While a = b, the first equation looks like a Laplacian's, and the second seems to have no third derivative."""
    a = dde.Variable(1.0)
    b = dde.Variable(1.0)
    anisotropic = time_pde(lambda x, u: J(u, x, j=2) - a * H(u, x) - b * H(u, x, i=1, j=1), [], plane())
    assert_trained_as_written(anisotropic, lambda: assign(a, 3.0))

    assign(a, 1.0)
    dispersive = time_pde(lambda x, u: transport(x, u) + (a - b) * J(H(u, x), x, j=0))
    assert_trained_as_written(dispersive, lambda: assign(a, 3.0))


def test_a_term_that_acts_only_in_a_small_part_is_kept():
    def pde(x, u):
        slot = xp.cast(xp.abs(x[:, :1] - 0.5) < 1e-5, u.dtype)
        return J(u, x, j=2) - (1 + slot) * H(u, x) - H(u, x, i=1, j=1) + slot * H(u, x, i=0, j=1)

    assert_trained_as_written(time_pde(pde, [], plane()))


COUNTS = [lambda x: float(x.shape[0]), pytest.param(lambda x: tf.cast(tf.shape(x)[0], x.dtype), marks=only_tensorflow)]


@pytest.mark.parametrize("count", COUNTS)
def test_an_equation_that_depends_on_the_number_of_points_is_refused(count):
    nu = tal.Viscosity(0.01)
    data = time_pde(lambda x, u: residual(x, u, nu) + u / count(x))
    with pytest.raises(tal.SetupError, match="pde couples points, as a mean over them or their number does"):
        quick(data, nu)


@only_tensorflow
def test_the_number_of_points_may_give_a_shape():
    data = time_pde(lambda x, u: transport(x, u) + tf.ones((tf.shape(x)[0], 1)))
    problem = build_problem(data, 1)
    assert problem.patterns[problem.equation].traced.formulas is not None
    assert_trained_as_written(data)


class Doubled(icbc.NeumannBC):
    def normal_derivative(self, X, inputs, outputs, beg, end):
        return 2 * super().normal_derivative(X, inputs, outputs, beg, end)


def test_a_conditions_own_normal_derivative_is_used():
    """Twice and three times the normal derivative give four and nine times the plain loss."""
    plain = icbc.OperatorBC(line(), lambda x, u, _: J(u, x, j=0), on)
    doubled = Doubled(line(), lambda x: 0, on)
    tripled = icbc.NeumannBC(line(), lambda x: 0, on)
    stock_normal = tripled.boundary_normal
    tripled.boundary_normal = lambda *arguments: 3 * stock_normal(*arguments)

    data = time_pde(transport, [plain, doubled, tripled])
    lifted = tal.LiftedPDE(data, tal.LiftedFNN(line(), architecture=TINY), scaled=False)
    losses = batch_losses(lifted, lifted.batch)
    np.testing.assert_allclose(losses[2:] / losses[1], [4, 9], rtol=1e-4)


def left_or(other):
    """A filter for the left side and for whatever `other` selects."""
    return lambda x, on: (on and x[0] < 0) or other(x, on)


FILTERS = {  # with the axis and the side of the small part
    "a pulse": (left_or(lambda x, on: on and abs(x[1] - 0.6) < 1e-3), (0, 1)),
    "a pulse at the start": (left_or(lambda x, on: on and x[1] < 8e-4), (0, 1)),
    "the final time": (left_or(lambda x, on: dde.utils.isclose(x[1], 1)), (1, 1)),
    "a filter that takes the whole point": (left_or(lambda x, on: np.hypot(*(x - [1, 0.6])) < 1e-3), (0, 1)),
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_small_part_beside_a_whole_side_is_kept(name):
    where, side = FILTERS[name]
    data = time_pde(transport, [icbc.DirichletBC(line(), sine, where)])
    (condition,) = build_problem(data, 1).conditions
    assert [(region.axis, region.side) for region in condition.regions] == [(0, 0), side]
    assert count_on(condition.regions[1], Sampling()) >= 8


def test_a_small_gap_in_a_side_is_left_free():
    around_the_gap = icbc.DirichletBC(line(), sine, lambda x, on: on and x[0] < 0 and abs(x[1] - 0.3) > 3e-4)
    problem = build_problem(time_pde(transport, [around_the_gap]), 1)
    (region,) = problem.conditions[0].regions
    assert np.abs(region.pool[:, 1] - 0.3).min() > 2.9e-4
    assert count_on(region, Sampling()) == Sampling().boundary


@pytest.mark.parametrize("count", [2, 2000])
def test_a_short_pulse_is_found_whatever_num_boundary_is(count):
    pulse = icbc.DirichletBC(line(), sine, lambda x, on: on and x[0] < 0 and abs(x[1] - 0.3) < 5e-4)
    data = dde.data.TimePDE(line(), transport, [pulse], num_domain=8, num_boundary=count, num_initial=8)
    (region,) = build_problem(data, 1).conditions[0].regions
    assert region.on_a_side
    assert region.share == pytest.approx(1e-3, rel=0.2)


POINT_SETS = {
    "PointSetBC": icbc.PointSetBC,
    "PointSetOperatorBC": lambda points, values: icbc.PointSetOperatorBC(points, values, lambda x, u, _: u),
}


@pytest.mark.parametrize("kind", POINT_SETS)
def test_observations_whose_times_were_rounded_are_refused(kind):
    """A day of Unix time, at which float32 has steps of 128 seconds."""
    geometry = line(start=1.7e9, end=1.7e9 + 86_400)
    points = POINTS * [1, 86_400] + [0, 1.7e9]
    observations = POINT_SETS[kind](points, POINTS[:, :1])
    with pytest.raises(tal.SetupError, match=f"{kind}.* moves t by up to 64 .*set_default_float"):
        build_problem(time_pde(transport, [observations], geometry), 1)


@pytest.mark.parametrize(("row", "fault"), [([0, 0.5, np.nan], "NaN"), ([0, 1.5, 1], "outside the domain")])
def test_a_faulty_row_of_an_operators_observations_is_named(row, fault):
    table = np.array([[0, 0.2, 1], row], float)  # x, t and the value
    observations = POINT_SETS["PointSetOperatorBC"](table[:, :2], table[:, 2:])
    with pytest.raises(tal.SetupError, match=f"PointSetOperatorBC.*{fault}.* in row 1"):
        build_problem(time_pde(transport, [observations]), 1)


def test_a_fine_tolerance_is_in_float64_with_every_stock_condition():
    nu = tal.Viscosity(0.1)
    robin = icbc.RobinBC(line(), lambda x, u: 1 - u, on)
    observations = POINT_SETS["PointSetOperatorBC"](POINTS, POINTS[:, :1])
    data = time_pde(lambda x, u: residual(x, u, nu), [robin, observations])
    model = quick(data, nu, tolerance=1e-6)
    assert model.net.dtype == "float64"


def test_a_fine_tolerance_with_a_float32_network_says_why_it_is_missed():
    data, nu = burgers()
    net = tal.LiftedFNN(line(), architecture=TINY)
    with pytest.warns(tal.TrustWarning, match="It is in float32.*set_default_float"):
        quick(data, nu, net=net, tolerance=1e-6)


def test_too_fine_a_tolerance_is_refused_at_once():
    data, nu = burgers()
    with pytest.raises(tal.SetupError, match="tolerance is 1e-12.*1e-09 or more"):
        quick(data, nu, tolerance=1e-12, callbacks=[NOT_STARTED])


def test_too_many_observations_are_refused_at_once():
    nu = tal.Viscosity(1e-5)
    points = line().random_points(400_000)
    data = time_pde(lambda x, u: residual(x, u, nu), [icbc.PointSetBC(points, points[:, :1])])
    with pytest.raises(tal.SetupError, match=r"so many observations.*above the limit of 12,000. Keep at most \d\d\."):
        tal.solve(data, nu, callbacks=[NOT_STARTED])
