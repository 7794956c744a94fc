"""Beyond three dimensions: the boundaries, the estimate without a mesh, and what it leaves unchecked."""

import re

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.estimation.mesh_free.sines import Sines, SineSum
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.jets import layout_for

from .framework import slow_under_tensorflow, xp
from .hard_to_judge import H, J, geometry, icbc, in_time, on, posed, true_error, zero
from .high_dimensional_cases import cube, laplacian, poisson
from .manufactured import diagnosis_of, evaluated, values

CUBE = cube(4)
BALL = geometry.Hypersphere([0] * 4, 1)
SPAN = in_time(CUBE, 1)


def harmonic(a, b, c, d, *time):
    return a * b + c * c - d * d


def laplace(x, u):
    return laplacian(u, x, 4)


def all_round(where=CUBE, selects=on):
    return icbc.DirichletBC(where, values(harmonic), selects)


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize("shape", [geometry.Hypercube([0, -1, 2, 0, 0], [1, 1, 5, 1, 9]), BALL], ids=["cube", "ball"])
def test_the_boundary_agrees_with_deepxde(shape):
    boundary = Domain.of(shape).boundary
    x = shape.random_boundary_points(500)
    assert boundary.holds(x).all()
    np.testing.assert_allclose(boundary.normals_at(x), shape.boundary_normal(x), atol=1e-4)
    assert np.all(np.sum(boundary.normals[boundary.nearest(x)] * boundary.normals_at(x), axis=1) > 0.9)
    assert shape.on_boundary(boundary.points).all()
    around = np.random.default_rng(0).uniform(shape.bbox[0] - 0.1, shape.bbox[1] + 0.1, (500, shape.dim))
    np.testing.assert_array_equal(boundary.inside(around), shape.inside(around))
    assert not boundary.holds(around).any()


@pytest.mark.one_backend_is_enough
def test_the_derivatives_of_a_sum_of_sines_agree_with_differences():
    rng = np.random.default_rng(0)
    error = SineSum(Sines.drawn(Domain.of(SPAN), 8), rng.normal(size=8))
    x = rng.random((5, 5))
    layout = layout_for([(0, 4)])
    steps = 1e-4 * np.eye(5)
    corners = [(a * b, x + a * steps[0] + b * steps[4]) for a in (-1, 1) for b in (-1, 1)]
    difference = sum(sign * error.sines.values(corner) @ error.weights for sign, corner in corners) / 4e-8
    np.testing.assert_allclose(error.jet(x, layout)[layout.index(((0, 4),)), 0], difference, rtol=1e-4)


def test_a_smooth_error_is_measured():
    def wrong(a, b, c, d):
        return harmonic(a, b, c, d) + 0.1 * xp.sin(3 * a) * xp.cos(2 * b - d)

    diagnosis = diagnosis_of(posed(CUBE, laplace, [all_round()]), wrong)
    x = np.random.default_rng(0).random((8192, 4))
    expected = np.abs(evaluated(wrong, x) - evaluated(harmonic, x)).mean() / 3
    assert diagnosis.error[0] == pytest.approx(expected, rel=0.15)
    assert not diagnosis.trusted


@pytest.mark.one_backend_is_enough
def test_an_error_that_grows_in_an_insulated_ball_is_measured():
    """The exact solution is x₁, whose range is 2, and the mean of |x|² over the ball is 2/3."""
    where = in_time(BALL, 1)
    conditions = [icbc.NeumannBC(where, lambda x: x[:, :1], on), icbc.IC(where, lambda x: x[:, :1], on)]
    data = posed(where, lambda x, u: J(u, x, j=4) - laplace(x, u), conditions)
    diagnosis = diagnosis_of(data, lambda a, b, c, d, t: a + 0.05 * t * (a * a + b * b + c * c + d * d))
    assert diagnosis.error[0] == pytest.approx(0.05 * 2 / 3 / 2, rel=0.15)


@pytest.mark.one_backend_is_enough
def test_an_error_too_wavy_for_the_sines_is_not_trusted():
    def wrong(a, b, c, d):
        return harmonic(a, b, c, d) + 0.04 * xp.sin(60 * a + 50 * b)

    diagnosis = diagnosis_of(posed(CUBE, laplace, [all_round()]), wrong)
    assert not diagnosis.trusted


def with_a_hole(x, on_boundary):
    return on_boundary and not (x[0] > 0.99 and np.all(x[1:] < 0.4))


def in_the_span(pde):
    return posed(SPAN, pde, [all_round(SPAN), icbc.IC(SPAN, values(harmonic), on)])


UNCHECKED = {
    "a condition is needed all round": lambda: posed(CUBE, laplace, [all_round(selects=with_a_hole)]),
    "none holds at .* t = 1": lambda: in_the_span(lambda x, u: J(u, x, j=4) + laplace(x, u)),
    "leave a constant or a mode free": lambda: posed(BALL, laplace, [icbc.NeumannBC(BALL, zero, on)]),
    "more flow in": lambda: posed(BALL, laplace, [icbc.RobinBC(BALL, lambda x, u: 9 * u, on)]),
    "reaction is too strong": lambda: posed(CUBE, lambda x, u: laplace(x, u) + 39 * u, [all_round()]),
    "drift is too strong": lambda: posed(CUBE, lambda x, u: laplace(x, u) + 50 * J(u, x, j=0), [all_round()]),
    "elliptic or parabolic": lambda: posed(CUBE, lambda x, u: laplacian(u, x, 3) - H(u, x, i=3, j=3), [all_round()]),
    "of the second order": lambda: in_the_span(lambda x, u: H(u, x, i=4, j=4) - laplace(x, u)),
}


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize("cause", UNCHECKED)
def test_what_the_bound_does_not_cover_is_unchecked(cause):
    diagnosis = diagnosis_of(UNCHECKED[cause](), harmonic)
    assert diagnosis.error is None
    assert re.search(cause, diagnosis.finding)


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize(
    ("shape", "message"),
    [(CUBE - BALL, "give a Hypercube or a Hypersphere"), (cube(11), "up to 10")],
    ids=["difference", "eleven"],
)
def test_other_shapes_are_refused(shape, message):
    with pytest.raises(tal.SetupError, match=message):
        tal.solve(posed(shape, lambda x, u: laplacian(u, x, shape.dim), [icbc.DirichletBC(shape, zero, on)]))


@slow_under_tensorflow
def test_a_solve_in_four_dimensions_is_trusted_and_saved(tmp_path):
    case = poisson(4)
    model = tal.solve(case.data, verbose=False)
    assert model.diagnosis.trusted
    assert true_error(case, model) < model.diagnosis.tolerance
    tal.save(model, tmp_path / "model")
    np.testing.assert_array_equal(tal.load(tmp_path / "model").predict(case.points[0]), model.predict(case.points[0]))
    with pytest.raises(tal.SetupError, match="up to three dimensions"):
        tal.plot(model)
    at_the_centre = tal.Quantity(lambda x, u, _: u, points=[[0.5] * 4])
    assert tal.evaluate(model, at_the_centre).error is None


@pytest.mark.one_backend_is_enough
def test_a_law_that_is_given_a_viscosity_is_unchecked():
    def burgers(x, u):
        return J(u, x, j=4) + u * sum(J(u, x, j=axis) for axis in range(4))

    def rarefying(x):
        return x[:, :4].sum(axis=1, keepdims=True) / (1 + 4 * x[:, 4:])

    data = posed(SPAN, burgers, [icbc.DirichletBC(SPAN, rarefying, on), icbc.IC(SPAN, rarefying, on)])
    with pytest.warns(tal.TrustWarning):
        model = tal.solve(data, iterations=1, verbose=False)
    assert model.diagnosis.error is None
    assert "added viscosity" in model.diagnosis.finding
