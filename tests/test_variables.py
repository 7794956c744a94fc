"""A `dde.Variable` is trained only if conditions determine it, and auxiliary variables have derivatives."""

from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.jets import layout_for
from tal_deepxde.problem.auxiliary import Auxiliary
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.transforms import Transforms

from .framework import array, unknown, xp
from .helpers import TINY, line, on, plane, time_pde
from .manufactured import Formula

pytestmark = pytest.mark.usefixtures("coarse_estimate")
icbc = dde.icbc
J = dde.grad.jacobian
H = dde.grad.hessian
ROD = line(0, 1)
UNIT = dde.geometry.Interval(0, 1)
SQUARE = dde.geometry.Rectangle([0, 0], [1, 1])
TIMES = np.linspace(0.1, 1, 10)


def zero(x):
    return 0


def hump(x):
    return np.sin(np.pi * x[:, :1])


def left(x, on):
    return on and x[0] < 1e-6


def tiny(settings):
    return replace(settings, network=TINY)


def sensor(position):
    """Observations at one position, at ten times."""
    return icbc.PointSetBC(np.column_stack([np.full(10, position), TIMES]), TIMES[:, None])


def heat(k):
    return lambda x, u: J(u, x, j=1) - k * H(u, x)


def rod(k, *more):
    return time_pde(heat(k), [icbc.IC(ROD, hump, on), icbc.DirichletBC(ROD, zero, on), *more], ROD)


def test_a_variable_that_nothing_determines_keeps_its_value():
    k = unknown(0.1)
    model = tal.solve(rod(k), verbose=False)
    assert array(k) == np.float32(0.1)
    assert model.diagnosis.trusted

    x = np.random.default_rng(0).random((64, 2))
    exact = hump(x) * np.exp(-0.1 * np.pi**2 * x[:, 1:])
    np.testing.assert_allclose(model.predict(x), exact, atol=5e-3)


@pytest.mark.one_backend_is_enough
def test_if_it_is_trained_on_request_the_answer_is_not_trusted():
    k = unknown(0.1)
    with pytest.warns(tal.TrustWarning, match="nothing determines"):
        tal.solve(rod(k), external_trainable_variables=[k], iterations=4, settings=tiny, tolerance=0.2, verbose=False)
    assert array(k) != np.float32(0.1)


@pytest.mark.one_backend_is_enough
def test_observations_that_only_stand_in_for_conditions_are_said_not_to_determine_it():
    k = unknown(0.1)
    data = time_pde(heat(k), [icbc.IC(ROD, hump, on), sensor(0.0), sensor(1.0)], ROD)
    with pytest.warns(UserWarning, match="keeps its value"):
        tal.solve(data, iterations=2, settings=tiny, verbose=False)
    assert array(k) == np.float32(0.1)


def steady(geometry, pde, *conditions):
    return dde.data.PDE(geometry, pde, list(conditions), 16, 8)


def start():
    return icbc.IC(ROD, hump, on)


def at_the_end():
    return icbc.DirichletBC(ROD, hump, lambda x, _: np.isclose(x[1], 1))


def transport(k):
    return lambda x, u: J(u, x, j=1) + k * J(u, x, j=0)


def string(k):
    return lambda x, u: H(u, x, i=1, j=1) - k * H(u, x)


def eigen(k):
    return lambda x, u: H(u, x) + k * u


def poisson(k):
    return lambda x, u: H(u, x) + H(u, x, i=1, j=1) + k


def at_rest():
    return icbc.OperatorBC(ROD, lambda x, u, _: J(u, x, j=1), lambda x, _: np.isclose(x[1], 0))


def ends(geometry=ROD):
    return icbc.DirichletBC(geometry, zero, on)


def periodic(order):
    return icbc.PeriodicBC(ROD, 0, on, order)


# The solution itself uses up all of these problems' conditions, so none is left to determine k.
FORWARD = {
    "two conditions on one value": lambda k: rod(k, icbc.DirichletBC(ROD, zero, left)),
    "backwards in time": lambda k: time_pde(heat(k), [at_the_end(), ends()], ROD),
    "periodic": lambda k: time_pde(heat(k), [start(), periodic(0), periodic(1)], ROD),
    "a value at the outlet too": lambda k: time_pde(transport(k), [start(), ends()], ROD),
    "measured inflow": lambda k: time_pde(transport(k), [start(), sensor(0.0)], ROD),
    "a string": lambda k: time_pde(string(k), [start(), at_rest(), ends()], ROD),
    "an initial value problem": lambda k: steady(
        UNIT, eigen(k), icbc.DirichletBC(UNIT, zero, left), icbc.NeumannBC(UNIT, zero, left)
    ),
    "mixed walls": lambda k: steady(
        SQUARE,
        poisson(k),
        icbc.DirichletBC(SQUARE, zero, left),
        icbc.NeumannBC(SQUARE, zero, lambda x, on: on and x[0] > 0),
    ),
    "a pinned constant": lambda k: steady(
        SQUARE, poisson(k), icbc.NeumannBC(SQUARE, zero, on), icbc.PointSetBC([[0.5, 0.5]], [[0.0]])
    ),
}
# Each of these has a condition to spare.
INVERSE = {
    "a sensor inside": lambda k: rod(k, sensor(0.4)),
    "the final state": lambda k: rod(k, at_the_end()),
    "a flux beside a value": lambda k: rod(k, icbc.NeumannBC(ROD, zero, left)),
    "a sensor on an insulated end": lambda k: time_pde(
        heat(k), [start(), icbc.NeumannBC(ROD, zero, on), sensor(1.0)], ROD
    ),
    "a sensor at the outlet": lambda k: time_pde(
        transport(k), [start(), icbc.DirichletBC(ROD, zero, left), sensor(1.0)], ROD
    ),
    "an eigenvalue by a value": lambda k: steady(UNIT, eigen(k), ends(UNIT), icbc.PointSetBC([[0.5]], [[1.0]])),
    "an eigenvalue by a slope": lambda k: steady(UNIT, eigen(k), ends(UNIT), icbc.NeumannBC(UNIT, hump, left)),
    "a flux on one wall": lambda k: steady(SQUARE, poisson(k), ends(SQUARE), icbc.NeumannBC(SQUARE, hump, left)),
}


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize("name", [*FORWARD, *INVERSE])
def test_conditions_are_counted_against_the_equations_orders(name):
    make_data = (FORWARD | INVERSE)[name]
    problem = build_problem(make_data(unknown(0.1)), 1)
    assert len(problem.variables) == 1
    assert len(problem.unknowns) == (1 if name in INVERSE else 0)


@pytest.mark.one_backend_is_enough
def test_a_value_that_a_transform_builds_in_counts_as_a_condition():
    data = steady(UNIT, eigen(unknown(9.0)), icbc.NeumannBC(UNIT, hump, left))
    zero_at_the_ends = Transforms(output=lambda x, y: x * (1 - x) * y)
    assert not build_problem(data, 1).unknowns
    assert build_problem(data, 1, transforms=zero_at_the_ends).unknowns


def conduction(conductivity):
    """(k·u')' = 0 from u = 0 to u = 1."""
    ends = icbc.DirichletBC(UNIT, lambda x: x, on)
    return dde.data.PDE(UNIT, lambda x, u, k: J(k * J(u, x), x), [ends], 16, 2, auxiliary_var_function=conductivity)


def test_an_auxiliary_variable_inside_a_derivative_is_differentiated():
    data = conduction(lambda x: 1 + 2 * x)
    model = tal.solve(data, verbose=False)
    x = np.linspace(0, 1, 21)[:, None]
    np.testing.assert_allclose(model.predict(x), np.log(1 + 2 * x) / np.log(3), atol=1e-3)
    assert model.diagnosis.trusted
    residuals = model.predict(x, operator=data.pde)
    assert np.abs(residuals).max() < 0.05


@pytest.mark.one_backend_is_enough
def test_the_solution_for_a_constant_coefficient_is_found_wrong():
    """The true solution, ln(1 + 2x)/ln 3, lies above u = x. So the mean error is the difference of their means."""
    model = dde.Model(conduction(lambda x: 1 + 2 * x), Formula(lambda x: x))
    true_mean = 1.5 - 1 / np.log(3)
    assert tal.diagnose(model).error[0] == pytest.approx(true_mean - 0.5, rel=0.05)


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize(("flux", "error"), [(lambda k, slope: k * slope, 1 / 12), (lambda k, slope: k + slope, 1 / 8)])
def test_a_jump_in_a_differentiated_auxiliary_variable_counts(flux, error):
    """The true solutions have the slopes 4/3 and 2/3, or 3/2 and 1/2."""
    data = conduction(lambda x: 1.0 + (x > 0.5))
    data.pde = lambda x, u, k: J(flux(k, J(u, x)), x)
    straight = Formula(lambda x: x + 0 * xp.sin(x))
    diagnosis = tal.diagnose(dde.Model(data, straight))
    assert not diagnosis.trusted
    assert diagnosis.error[0] == pytest.approx(error, rel=0.01)


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize(("dtype", "error"), [("float64", 1e-3), ("float32", 0.1)])
def test_differences_give_an_auxiliary_variables_derivatives_without_leaving_the_domain(dtype, error):
    domain = Domain.of(plane())

    def function(x):
        assert domain.inside(x).all()
        return np.exp(x @ [[0.5], [-1.0], [0.3]]).astype(dtype)

    x = np.vstack([domain.lower, domain.upper, domain.from_unit(domain.even_points(32))])
    auxiliary = replace(Auxiliary.of(function, domain), layout=layout_for([(0, 1), (2,)]))
    expected = function(x) * [1, 0.5, -1, 0.3, -0.5]  # f, f_x, f_y, f_t and f_xy
    np.testing.assert_allclose(auxiliary.columns(x, "float64"), expected, rtol=error)
