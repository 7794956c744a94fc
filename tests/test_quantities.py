"""Quantities and their errors, on networks that are given functions, and in a solve."""

from dataclasses import replace
from functools import partial

import meshio
import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.settings import Architecture

from .framework import xp
from .hard_to_judge import PI, H, J, at, geometry, heat, icbc, in_time, laplacian, on, posed, rod, sine, square, zero
from .manufactured import Formula, values


def value(x, u, _):
    return u


def slope(x, u, _):
    return J(u, x, j=0)


def check(found, exact, of_the_network):
    """The value is the network's, and the error is a tenth to a third more than its distance from the exact one."""
    np.testing.assert_allclose(found.value, of_the_network, rtol=1e-4, atol=1e-6)
    distance = np.abs(np.subtract(of_the_network, exact))
    assert found.value.shape == found.error.shape == distance.shape
    assert np.all((found.error > 1.1 * distance) & (found.error < 1.33 * distance + 1e-5))


def rod_model(flaw=0.01):
    data = posed(rod(), lambda x, u: H(u, x) + 8, [icbc.DirichletBC(rod(), zero, on)])
    return dde.Model(data, Formula(lambda x: 4 * x * (1 - x) + flaw * xp.sin(PI * x)))


def test_an_integral_a_flux_and_values_on_an_interval():
    model = rod_model()
    check(tal.evaluate(model, tal.Quantity(value)), 2 / 3, 2 / 3 + 0.02 / PI)
    check(tal.evaluate(model, tal.Quantity(slope, on_boundary=at(0, 0))), 4, 4 + 0.01 * PI)
    both = tal.Quantity(lambda x, u, _: [u, u**2], points=[[0.5]])
    check(tal.evaluate(model, both), [[1, 1]], [[1.01, 1.0201]])


def test_errors_cancel_in_a_difference():
    """The flaw is 0.01 at the first point, and 0.01·sin(0.4π) at the second."""
    drop = tal.Quantity(value, points=[[0.5], [0.4]], weights=[1, -1])
    check(tal.evaluate(rod_model(), drop), 0.04, 0.04 + 0.01 * (1 - np.sin(0.4 * PI)))


@pytest.mark.one_backend_is_enough
def test_the_flux_through_a_round_wall():
    """−Δu = 4 in the unit disk, so the flux through half of the wall is −2π."""
    disk = geometry.Disk([0, 0], 1)
    data = posed(disk, lambda x, u: laplacian(u, x) + 4, [icbc.DirichletBC(disk, zero, on)])
    model = dde.Model(data, Formula(lambda x, y: (1 - x * x - y * y) * (1 + 0.02 * x)))

    def outward_slope(x, u, points):
        normals = xp.constant(disk.boundary_normal(points))
        return J(u, x, j=0) * normals[:, :1] + J(u, x, j=1) * normals[:, 1:]

    flux = tal.Quantity(outward_slope, on_boundary=lambda x, selected: selected and x[0] > 0)
    found = tal.evaluate(model, flux)
    assert found.value == pytest.approx(-2 * PI - 0.08, rel=5e-4)
    assert 0.078 < found.error < 0.1


@pytest.mark.one_backend_is_enough
def test_times_give_a_first_axis():
    bar = in_time(rod(), 0.2)
    data = posed(bar, heat, [icbc.IC(bar, sine, on), icbc.DirichletBC(bar, zero, on)])
    model = dde.Model(data, Formula(lambda x, t: xp.sin(PI * x) * xp.exp(-10 * t)))
    times = np.array([0.05, 0.2])
    exact, ours = np.exp(-(PI**2) * times), np.exp(-10 * times)
    check(tal.evaluate(model, tal.Quantity(value), times=times), 2 / PI * exact, 2 / PI * ours)
    rate = tal.Quantity(lambda x, u, _: J(u, x, j=1), points=[[0.5, 0.2]])
    check(tal.evaluate(model, rate), -(PI**2) * exact[1:], -10 * ours[1:])
    assert tal.evaluate(model, tal.Quantity(value, points=[[0.5], [0.2]])).value.shape == (2,)
    drop = tal.Quantity(value, points=[[0.5], [1 / 6]], weights=[1, -1])
    check(tal.evaluate(model, drop, times=times), exact / 2, ours / 2)


@pytest.mark.one_backend_is_enough
def test_a_derivative_by_a_parameter():
    """The flaw is small, but its slope along the parameter is not."""

    def pde(x, u):
        return H(u, x) + PI**2 * xp.sin(PI * x[:, :1]) * (1 + x[:, 1:])

    data = posed(square(), pde, [icbc.DirichletBC(square(), zero, at(0, 0, 1))])
    model = dde.Model(data, Formula(lambda x, p: xp.sin(PI * x) * (1 + p + 0.004 * xp.sin(30 * p))))
    sensitivity = tal.Quantity(lambda x, u, _: J(u, x, j=1), points=[[0.5]])
    check(tal.evaluate(model, sensitivity, member=[0.42]), [1], [1 + 0.12 * np.cos(12.6)])
    with pytest.raises(tal.SetupError, match="This is a family. Give member="):
        tal.evaluate(model, sensitivity)


def test_an_error_that_is_not_known_is_none():
    data = posed(rod(), lambda x, u: H(u, x), [icbc.DirichletBC(rod(), zero, at(0, 0))])
    found = tal.evaluate(dde.Model(data, Formula(lambda x: x + 0 * x**3)), tal.Quantity(value))
    assert found.value == pytest.approx(0.5)
    assert found.error is None
    assert "many solutions" in str(found)


@pytest.mark.parametrize(
    ("message", "make", "options"),
    [
        ("Give a function of", lambda: tal.Quantity(lambda x, u: u), {}),
        ("both on_boundary and points", lambda: tal.Quantity(value, on, [[0.5]]), {}),
        ("a row for each point", lambda: tal.Quantity(value, points=[0.5]), {}),
        ("weights but no points", lambda: tal.Quantity(value, weights=[1]), {}),
        ("each of the 1 points", lambda: tal.Quantity(value, points=[[0.5]], weights=[1, -1]), {}),
        ("tolerance is -1", lambda: tal.Quantity(value, tolerance=-1), {}),
        ("outside the domain", lambda: tal.Quantity(value, points=[[1.5]]), {}),
        ("have 2 columns", lambda: tal.Quantity(value, points=[[0.5, 0.5]]), {}),
        ("selects no points", lambda: tal.Quantity(value, on_boundary=at(0, 0.5)), {}),
        ("from that point alone", lambda: tal.Quantity(lambda x, u, _: u - xp.mean(u)), {}),
        ("this problem is steady", lambda: tal.Quantity(value), {"times": [1]}),
        ("Give a tal.Quantity", lambda: value, {}),
    ],
)
@pytest.mark.one_backend_is_enough
def test_a_faulty_quantity_is_refused(message, make, options):
    with pytest.raises(tal.SetupError, match=message):
        tal.evaluate(rod_model(), make(), **options)


@pytest.mark.one_backend_is_enough
def test_solve_goes_on_until_a_quantity_is_within_its_tolerance():
    """The small network cannot match a chirp down to the rounding, so there is room to improve."""

    def exact(x):
        return xp.sin(9 * x**2)

    def pde(x, u):
        return H(u, x) - 18 * xp.cos(9 * x**2) + 324 * x**2 * exact(x)

    data = posed(rod(), pde, [icbc.DirichletBC(rod(), values(exact), on)])
    small = Architecture(fourier=4, hidden=(3,), frequency=3)
    solve = partial(tal.solve, data, tolerance=0.1, settings=lambda own: replace(own, network=small), verbose=False)
    plain = solve()
    at_first = tal.evaluate(plain, tal.Quantity(slope, points=[[0.3]]))
    quantity = tal.Quantity(slope, points=[[0.3]], tolerance=float(at_first.error[0]) / 1.5)
    model = solve(quantities=[quantity])
    assert model.diagnosis.trusted
    assert model.work > plain.work
    assert abs(tal.evaluate(model, quantity).value[0] - 5.4 * np.cos(0.81)) < quantity.tolerance

    with pytest.warns(tal.TrustWarning, match="quantity 0 is not within its tolerance"):
        short = solve(quantities=[replace(quantity, tolerance=1e-9)], max_work=0)
    assert not tal.diagnose(short).trusted


def test_further_fields_are_exported(tmp_path):
    fields = {"slope": slope, "both": lambda x, u, points: [u, xp.constant(points)]}
    written = meshio.read(tal.export(rod_model(0), tmp_path / "rod.vtu", fields=fields))
    x = written.points[:, 0]
    np.testing.assert_allclose(written.point_data["slope"], 4 - 8 * x, atol=1e-5)
    np.testing.assert_allclose(written.point_data["both"], np.column_stack([4 * x * (1 - x), x]), atol=1e-6)
    with pytest.raises(tal.SetupError, match="Give a new name"):
        tal.export(rod_model(), tmp_path / "other.vtu", fields={"u": slope})
    assert not (tmp_path / "other.vtu").exists()
