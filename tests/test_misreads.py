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

J, H, icbc = dde.grad.jacobian, dde.grad.hessian, dde.icbc
NOT_STARTED = At([0], lambda _: pytest.fail("Training started."))


def transport(x, u):
    return residual(x, u, 0.1)


def assert_trained_as_written(data, change=lambda: None):
    """The residual that training sees is that of DeepXDE's own derivatives, after `change` too."""
    net = tal.LiftedFNN(data.geom, architecture=TINY)
    lifted = tal.LiftedPDE(data, net, Sampling(64, 8, 8), scaled=False)
    change()
    part = lifted.loss_terms[-1]
    x, point_data = lifted.batch[0][part.rows], lifted.batch[2][part.rows]
    x[::2, 0] = 0.5
    (expected,) = traced(lambda: [data.pde(points := xp.points(x), net(points))])
    found = part.operator.values(x, net.raw(x, part.operator.layout), point_data)
    np.testing.assert_allclose(found.T, expected, rtol=1e-3, atol=1e-4 * np.abs(expected).max())


def test_variables_with_equal_guesses_stay_apart():
    a, b = dde.Variable(1.0), dde.Variable(1.0)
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
    with pytest.raises(tal.SetupError, match="pde couples points, as a mean over them or their number does"):
        quick(time_pde(lambda x, u: residual(x, u, nu) + u / count(x)), nu)


@only_tensorflow
def test_the_number_of_points_may_give_a_shape():
    data = time_pde(lambda x, u: transport(x, u) + tf.ones((tf.shape(x)[0], 1)))
    assert build_problem(data, 1).patterns.popitem()[1].traced.formulas is not None
    assert_trained_as_written(data)


class Doubled(icbc.NeumannBC):
    def normal_derivative(self, X, inputs, outputs, beg, end):
        return 2 * super().normal_derivative(X, inputs, outputs, beg, end)


def test_a_conditions_own_normal_derivative_is_used():
    slanted = icbc.NeumannBC(line(), lambda x: 0, on)
    stock = slanted.boundary_normal
    slanted.boundary_normal = lambda *arguments: 3 * stock(*arguments)
    plain = icbc.OperatorBC(line(), lambda x, u, _: J(u, x, j=0), on)
    data = time_pde(transport, [plain, Doubled(line(), lambda x: 0, on), slanted])
    lifted = tal.LiftedPDE(data, tal.LiftedFNN(line(), architecture=TINY), scaled=False)
    losses = batch_losses(lifted, lifted.batch)
    np.testing.assert_allclose(losses[2:] / losses[1], [4, 9], rtol=1e-4)


def left_or(other):
    return lambda x, on: (on and x[0] < 0) or other(x, on)


FILTERS = {
    "a pulse": (left_or(lambda x, on: on and abs(x[1] - 0.6) < 1e-3), (0, 1)),
    "a pulse at the start": (left_or(lambda x, on: on and x[1] < 8e-4), (0, 1)),
    "the final time": (left_or(lambda x, on: dde.utils.isclose(x[1], 1)), (1, 1)),
    "a filter that takes the whole point": (left_or(lambda x, on: np.hypot(*(x - [1, 0.6])) < 1e-3), (0, 1)),
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_small_part_beside_a_whole_side_is_kept(name):
    where, side = FILTERS[name]
    (condition,) = build_problem(time_pde(transport, [icbc.DirichletBC(line(), sine, where)]), 1).conditions
    assert [(region.axis, region.side) for region in condition.regions] == [(0, 0), side]
    assert count_on(condition.regions[1], Sampling()) >= 8


def test_a_small_gap_in_a_side_is_left_free():
    around = icbc.DirichletBC(line(), sine, lambda x, on: on and x[0] < 0 and abs(x[1] - 0.3) > 3e-4)
    (region,) = build_problem(time_pde(transport, [around]), 1).conditions[0].regions
    assert np.abs(region.pool[:, 1] - 0.3).min() > 2.9e-4 and count_on(region, Sampling()) == Sampling().boundary


@pytest.mark.parametrize("count", [2, 2000])
def test_a_short_pulse_is_found_whatever_num_boundary_is(count):
    pulse = icbc.DirichletBC(line(), sine, lambda x, on: on and x[0] < 0 and abs(x[1] - 0.3) < 5e-4)
    data = dde.data.TimePDE(line(), transport, [pulse], 8, count, 8)
    (region,) = build_problem(data, 1).conditions[0].regions
    assert region.on_a_side and region.share == pytest.approx(1e-3, rel=0.2)


POINT_SETS = {
    "PointSetBC": icbc.PointSetBC,
    "PointSetOperatorBC": lambda points, values: icbc.PointSetOperatorBC(points, values, lambda x, u, _: u),
}


@pytest.mark.parametrize("kind", POINT_SETS)
def test_readings_whose_times_were_rounded_are_refused(kind):
    geometry = line(start=1.7e9, end=1.7e9 + 86_400)
    readings = POINT_SETS[kind](POINTS * [1, 86_400] + [0, 1.7e9], POINTS[:, :1])
    with pytest.raises(tal.SetupError, match=f"{kind}.* moves t by up to 64 .*set_default_float"):
        build_problem(time_pde(transport, [readings], geometry), 1)


@pytest.mark.parametrize(("row", "fault"), [([0, 0.5, np.nan], "NaN"), ([0, 1.5, 1], "outside the domain")])
def test_a_faulty_row_of_an_operators_readings_is_named(row, fault):
    rows = np.array([[0, 0.2, 1], row], float)
    with pytest.raises(tal.SetupError, match=f"PointSetOperatorBC.*{fault}.* in row 1"):
        build_problem(time_pde(transport, [POINT_SETS["PointSetOperatorBC"](rows[:, :2], rows[:, 2:])]), 1)


def test_a_fine_tolerance_is_in_float64_with_every_stock_condition_or_says_why_not():
    nu = tal.Viscosity(0.1)
    conditions = [icbc.RobinBC(line(), lambda x, u: 1 - u, on), POINT_SETS["PointSetOperatorBC"](POINTS, POINTS[:, :1])]
    assert quick(time_pde(lambda x, u: residual(x, u, nu), conditions), nu, tolerance=1e-6).net.dtype == "float64"
    with pytest.warns(tal.TrustWarning, match="It is in float32.*set_default_float"):
        quick(*burgers(), net=tal.LiftedFNN(line(), architecture=TINY), tolerance=1e-6)


def test_what_is_beyond_the_limits_is_refused_at_once():
    with pytest.raises(tal.SetupError, match="tolerance is 1e-12.*1e-09 or more"):
        quick(*burgers(), tolerance=1e-12, callbacks=[NOT_STARTED])
    nu, places = tal.Viscosity(1e-5), line().random_points(400_000)
    data = time_pde(lambda x, u: residual(x, u, nu), [icbc.PointSetBC(places, places[:, :1])])
    with pytest.raises(tal.SetupError, match=r"so many readings.*above the limit of 12,000. Keep at most \d\d\."):
        tal.solve(data, nu, callbacks=[NOT_STARTED])
