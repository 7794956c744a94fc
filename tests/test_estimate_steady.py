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

from .framework import Network, xp
from .helpers import on
from .strategies import override_resolution

J = dde.grad.jacobian


def diagnosis_of(data, function):
    """The diagnosis of a stock model that is this function of the matrix of points."""

    class Fixed(Network):
        def forward(self, x):
            return function(x)

    return tal.diagnose(dde.Model(data, Fixed()))


def as_array(function):
    return lambda x: np.array(function(xp.constant(x)))


def effectivity(data, exact, flaw, floating=()):
    """The estimated error of `exact + flaw` over the true one. Floating outputs count only up to a constant."""
    points = scoring_points(Domain.of(data.geom))[0, ::7].astype("float32")
    exact_values = as_array(exact)(points)[None]
    flaw_values = as_array(flaw)(points)[None]
    true_error = worst_mean_error(exact_values + flaw_values, exact_values, floating)
    diagnosis = diagnosis_of(data, lambda x: exact(x) + flaw(x))
    assert diagnosis.error, diagnosis.verdict
    return np.array(diagnosis.error) / true_error


def bump(x):
    return 0.01 * xp.sin(3 * x[:, :1] + 1) * xp.cos(2 * x[:, -1:])


def harmonic(x):
    return xp.exp(x[:, :1]) * xp.cos(x[:, 1:])


def laplace(x, u):
    return laplacian(u, x)


def unit_square():
    return dde.geometry.Rectangle([0, 0], [1, 1])


def below_the_top(x, on_boundary):
    return on_boundary and x[1] < 0.9999


def test_values_fluxes_and_robins_condition_on_a_shape(coarse_estimate):
    hole = dde.geometry.Disk([0, 0], 0.4)
    shape = dde.geometry.Polygon([[-1, -1], [1, -1], [1, 0.6], [0, 1], [-1, 0.6]]) - hole

    def slope_into_the_hole(x):
        return np.exp(x[:, :1]) * (x[:, 1:] * np.sin(x[:, 1:]) - x[:, :1] * np.cos(x[:, 1:])) / 0.4

    def on_the_hole(x, on_boundary):
        return on_boundary and hole.on_boundary(x)

    def elsewhere(x, on_boundary):
        return on_boundary and x[0] < 0.99999 and x @ x > 0.3

    conditions = [
        dde.icbc.NeumannBC(shape, slope_into_the_hole, on_the_hole),
        dde.icbc.RobinBC(shape, lambda x, u: u, at(0, 1)),
        dde.icbc.DirichletBC(shape, as_array(harmonic), elsewhere),
    ]
    data = steady_pde(shape, laplace, conditions)
    assert effectivity(data, harmonic, bump) == pytest.approx(1, abs=0.1)


def test_a_flow_whose_pressure_floats(coarse_estimate):
    """No condition fixes the pressure, so its offset of 5 is no error."""

    def stagnation_flow(x):
        pressure = -(x[:, :1] ** 2 + x[:, 1:] ** 2) / 2
        return xp.concat([x[:, :1], -x[:, 1:], pressure], 1)

    def flaw(x):
        return xp.concat([bump(x), bump(2 * x), 5 + bump(-x)], 1)

    square = unit_square()
    navier_stokes = STEADY["cavity"].data(0.1).pde
    walls = [
        dde.icbc.DirichletBC(square, lambda x: x[:, :1], on, component=0),
        dde.icbc.DirichletBC(square, lambda x: -x[:, 1:], on, component=1),
    ]
    data = steady_pde(square, navier_stokes, walls)
    assert effectivity(data, stagnation_flow, flaw, floating=(2,)) == pytest.approx(1, abs=0.25)


def test_a_shock_that_is_thinner_than_the_cells_and_out_of_place(monkeypatch):
    override_resolution(monkeypatch, 0.3)

    def pde(x, u):
        return u * J(u, x, j=0) + J(u, x, j=1) - 2e-3 * laplacian(u, x)

    def front(x, shift=0.0):
        return 0.25 - xp.tanh((x[:, :1] - 0.3 - shift * x[:, 1:] - 0.25 * x[:, 1:]) / 4.25e-3)

    def flaw(x):
        return front(x, 0.02) - front(x)

    square = unit_square()
    inflow = dde.icbc.DirichletBC(square, as_array(front), below_the_top)
    data = steady_pde(square, pde, [inflow])
    assert effectivity(data, front, flaw) == pytest.approx(1, abs=0.25)


def test_a_solid_with_a_cavity(monkeypatch):
    override_resolution(monkeypatch, 0.6)

    def exact(x):
        return harmonic(x[:, :2]) + x[:, 2:] * x[:, :1]

    solid = dde.geometry.Cuboid([-1, -1, 0], [1, 1, 1.5]) - dde.geometry.Sphere([0, 0, 0.7], 0.4)
    condition = dde.icbc.DirichletBC(solid, as_array(exact), on)
    data = steady_pde(solid, lambda x, u: laplacian(u, x, 3), [condition])
    assert effectivity(data, exact, bump) == pytest.approx(1, abs=0.2)


def test_a_beam():
    beam = SMOOTH["beam"]
    assert effectivity(beam.data(None), beam.exact, lambda x: 1e-3 * xp.exp(x)) == pytest.approx(1, abs=0.05)


def test_a_missing_condition_leaves_the_answer_unchecked():
    square = unit_square()
    three_sides = dde.icbc.DirichletBC(square, as_array(harmonic), below_the_top)
    diagnosis = diagnosis_of(steady_pde(square, laplace, [three_sides]), harmonic)
    assert not diagnosis.trusted
    assert "do not determine output 0, which has none on the boundary" in diagnosis.verdict
    assert "y = 1" in diagnosis.verdict


def test_a_kink_counts():
    def tent(x):
        return 0.5 - xp.abs(x - 0.5) + 1e-9 * xp.sin(x)

    rod = dde.geometry.Interval(0, 1)
    data = steady_pde(rod, lambda x, u: dde.grad.hessian(u, x), holding(rod, [0], on))
    diagnosis = diagnosis_of(data, tent)
    assert not diagnosis.trusted
    assert diagnosis.error[0] > 0.2
    assert "a kink or a jump" in diagnosis.problems[0]


def test_a_missed_layer_is_not_trusted_though_its_mean_is_small():
    diagnosis = diagnosis_of(STEADY["pipe"].data(0.01), lambda x: 100 + 1e-4 * xp.sin(x))
    assert not diagnosis.trusted
    assert "is missed by" in str(diagnosis)


def test_the_reference_for_the_cavity_approaches_the_published_value():
    """Botella and Peyret give the least horizontal velocity on the centre line, at a Reynolds number of 1000."""
    centre_line = np.column_stack([np.full(200, 0.5), np.linspace(0, 1, 200)])

    def least_velocity(cells):
        flow = steady_flows.cavity(1e-3, cells, keep=False)
        return flow(centre_line)[:, 0].min()

    coarse = least_velocity(32)
    fine = least_velocity(64)
    extrapolated = fine + (fine - coarse) / 3
    assert extrapolated == pytest.approx(-0.3886, rel=0.01)


def test_the_reference_for_the_ramp_approaches_the_published_values():
    """They are those of the tables for an oblique shock at Mach 2 and a deflection of 10°."""
    angle = steady_gas.shock_angle(2, np.radians(10), 1.4)
    assert np.degrees(angle) == pytest.approx(39.31, abs=0.01)
    flow = steady_gas.solution(steady_gas.ramp(2, 1.4), 5e-4, 1.4, 0.25)
    behind_the_shock = flow(np.array([[1.3, 0.35]]))[0]
    density_ratio = behind_the_shock[0]
    pressure_ratio = 1.4 * behind_the_shock[3]
    assert density_ratio == pytest.approx(1.4584, rel=5e-3)
    assert pressure_ratio == pytest.approx(1.7066, rel=5e-3)
