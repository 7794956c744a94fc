"""The estimate on steady problems, for solutions whose error is known because it was put there."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.solutions import steady_flows, steady_gas
from tal_deepxde.suite.problems.smooth import SMOOTH
from tal_deepxde.suite.problems.steady import STEADY, at, holding, laplacian, steady_pde
from tal_deepxde.suite.problems.viscous import scoring_points, worst_mean_error

from .framework import xp
from .helpers import on

pytestmark = pytest.mark.usefixtures("coarse_estimate")
G, J = dde.geometry, dde.grad.jacobian


def model_of(data, function):
    """A stock model that is this function."""

    class Fixed(dde.nn.NN):
        def call(self, x, training=False):
            return function(x)

    return dde.Model(data, Fixed())


def ratio(data, exact, flaw, floating=()):
    """The estimated error over the true one."""
    points = scoring_points(Domain.of(data.geom))[:, ::7].astype("float32")
    truth, wrong = (np.array(f(xp.constant(points[0])))[None] for f in (exact, flaw))
    found = tal.diagnose(model_of(data, lambda x: exact(x) + flaw(x)))
    assert found.error, found.verdict
    return np.array(found.error) / worst_mean_error(truth + wrong, truth, floating)


def bump(x):
    return 0.01 * xp.sin(3 * x[:, :1] + 1) * xp.cos(2 * x[:, -1:])


def harmonic(x):
    return xp.exp(x[:, :1]) * xp.cos(x[:, 1:])


def as_array(function):
    return lambda x: np.array(function(xp.constant(x)))


def test_values_fluxes_and_robins_condition_on_a_shape():
    disk = G.Disk([0, 0], 0.4)
    shape = G.Polygon([[-1, -1], [1, -1], [1, 0.6], [0, 1], [-1, 0.6]]) - disk

    def across(x):
        return np.exp(x[:, :1]) * (x[:, 1:] * np.sin(x[:, 1:]) - x[:, :1] * np.cos(x[:, 1:])) / 0.4

    conditions = [
        dde.icbc.NeumannBC(shape, across, lambda x, on: on and disk.on_boundary(x)),
        dde.icbc.RobinBC(shape, lambda x, u: u, at(0, 1)),
        dde.icbc.DirichletBC(shape, as_array(harmonic), lambda x, on: on and x[0] < 0.99999 and x @ x > 0.3),
    ]
    data = steady_pde(shape, lambda x, u: laplacian(u, x), conditions)
    assert ratio(data, harmonic, bump) == pytest.approx(1, abs=0.1)


def test_a_flow_whose_pressure_floats():
    def exact(x):
        return xp.concat([x[:, :1], -x[:, 1:], -(x[:, :1] ** 2 + x[:, 1:] ** 2) / 2], 1)

    shape, pde = G.Rectangle([0, 0], [1, 1]), STEADY["cavity"].data(0.1).pde
    walls = [dde.icbc.DirichletBC(shape, f, on, j) for j, f in enumerate([lambda x: x[:, :1], lambda x: -x[:, 1:]])]

    def flaw(x):
        return xp.concat([bump(x), bump(2 * x), 5 + bump(-x)], 1)

    assert ratio(steady_pde(shape, pde, walls), exact, flaw, (2,)) == pytest.approx(1, abs=0.25)


def test_a_shock_that_is_thinner_than_the_cells_and_out_of_place():
    def front(x, shift=0.0):
        return 0.25 - xp.tanh((x[:, :1] - 0.3 - shift * x[:, 1:] - 0.25 * x[:, 1:]) / 4.25e-3)

    shape = G.Rectangle([0, 0], [1, 1])
    given = dde.icbc.DirichletBC(shape, as_array(front), lambda x, on: on and x[1] < 0.9999)
    data = steady_pde(shape, lambda x, u: u * J(u, x, j=0) + J(u, x, j=1) - 2e-3 * laplacian(u, x), [given])
    assert ratio(data, front, lambda x: front(x, 0.02) - front(x)) == pytest.approx(1, abs=0.25)


def test_a_solid_with_a_cavity():
    solid = G.Cuboid([-1, -1, 0], [1, 1, 1.5]) - G.Sphere([0, 0, 0.7], 0.4)

    def exact(x):
        return harmonic(x[:, :2]) + x[:, 2:] * x[:, :1]

    data = steady_pde(solid, lambda x, u: laplacian(u, x, 3), [dde.icbc.DirichletBC(solid, as_array(exact), on)])
    assert ratio(data, exact, bump) == pytest.approx(1, abs=0.2)


def test_a_beam():
    beam = SMOOTH["beam"]
    assert ratio(beam.data(None), beam.exact, lambda x: 1e-3 * xp.exp(x)) == pytest.approx(1, abs=0.05)


def test_a_missing_condition_or_a_kink_leaves_the_answer_unchecked():
    shape = G.Rectangle([0, 0], [1, 1])
    sides = dde.icbc.DirichletBC(shape, as_array(harmonic), lambda x, on: on and x[1] < 0.9999)
    found = tal.diagnose(model_of(steady_pde(shape, lambda x, u: laplacian(u, x), [sides]), harmonic))
    assert not found.trusted and "do not determine the solution" in found.verdict
    line = G.Interval(0, 1)
    rod = steady_pde(line, lambda x, u: dde.grad.hessian(u, x), holding(line, [0], on))
    found = tal.diagnose(model_of(rod, lambda x: 0.5 - xp.abs(x - 0.5) + 1e-9 * xp.sin(x)))
    assert not found.trusted and "kink" in found.verdict


def test_a_missed_layer_is_not_trusted_though_its_mean_is_small():
    found = tal.diagnose(model_of(STEADY["pipe"].data(0.01), lambda x: 100 + 1e-4 * xp.sin(x)))
    assert not found.trusted and "is missed by" in str(found)


def test_the_references_approach_published_values():
    middle = np.column_stack([np.full(200, 0.5), np.linspace(0, 1, 200)])
    coarse, fine = (steady_flows.cavity(1e-3, count, keep=False)(middle)[:, 0].min() for count in (32, 64))
    assert fine + (fine - coarse) / 3 == pytest.approx(-0.3886, rel=0.01)  # Botella and Peyret's
    assert np.degrees(steady_gas.shock_angle(2, np.radians(10), 1.4)) == pytest.approx(39.31, abs=0.01)
    behind = steady_gas.solution(steady_gas.ramp(2, 1.4), 5e-4, 1.4, 0.25)(np.array([[1.3, 0.35]]))[0]
    assert (behind[0], 1.4 * behind[3]) == pytest.approx((1.4584, 1.7066), rel=5e-3)
