"""Eigenvalue problems: which problems are such, the pair that is found, and the estimates of its errors."""

import numpy as np
import pytest

import tal_deepxde as tal
from examples import hydrogen
from tal_deepxde.backend import dde
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.eigenvalues import eigenvalue_of

from . import eigen_cases
from .framework import unknown, xp
from .hard_to_judge import PI, H, icbc, laplacian, on, posed, rod, square, true_error, zero
from .manufactured import Formula

one_backend_is_enough = pytest.mark.one_backend_is_enough


@one_backend_is_enough
@pytest.mark.parametrize(
    ("pde", "end", "transform", "is_one"),
    [
        (lambda x, u, value: H(u, x) + value * u, 0, None, True),
        (lambda x, u, value: H(u, x) + value * u, 0, lambda x, u: x * u, True),
        (lambda x, u, value: H(u, x) + value * u, 0, lambda x, u: x + x * u, False),
        (lambda x, u, value: H(u, x) + value * u, 1, None, False),
        (lambda x, u, value: H(u, x) + value * xp.sin(u), 0, None, False),
    ],
)
def test_only_a_linear_and_homogeneous_problem_has_an_eigenvalue(pde, end, transform, is_one):
    value = unknown(3.0)
    data = posed(rod(), lambda x, u: pde(x, u, value), [icbc.DirichletBC(rod(), lambda x: end * x, on)])
    assert (eigenvalue_of(build_problem(data, 1), transform) is value) == is_one


def test_the_nearest_pair_is_found():
    case = eigen_cases.well(1, 1.3)
    model = tal.solve(case.data, iterations=12, tolerance=1e-3, verbose=False)
    assert model.diagnosis.trusted
    assert model.diagnosis.eigenvalue == pytest.approx(1.5, rel=1e-3)
    assert true_error(case, model) < 1e-3
    assert np.mean(model.predict(np.linspace(-6, 6, 1000)[:, None]) ** 2) == pytest.approx(1, rel=0.02)


@one_backend_is_enough
def test_a_coefficient_may_have_a_pole_on_the_boundary():
    model = hydrogen.solve(verbose=False)
    assert model.diagnosis.trusted
    assert model.diagnosis.eigenvalue == pytest.approx(-1 / 8, rel=1e-4)


def diagnosed(geometry, operator, eigenvalue, function, **options):
    value = unknown(eigenvalue)
    data = posed(geometry, lambda x, u: operator(u, x) + value * u, [icbc.DirichletBC(geometry, zero, on)])
    model = dde.Model(data, Formula(function))
    model.wanted_eigenvalue = options.pop("wanted", None)
    return tal.diagnose(model, **options)


@one_backend_is_enough
def test_known_errors_of_both_are_estimated():
    """The mean of |sin| is 2/π, and the eigenfunction's range is 7."""
    found = diagnosed(rod(), H, 1.002 * PI**2, lambda x: 7 * xp.sin(PI * x) + 0.07 * xp.sin(2 * PI * x), tolerance=1e-3)
    assert not found.trusted
    assert found.error[0] == pytest.approx(0.01 * 2 / PI, rel=0.02)
    assert found.eigenvalue_error == pytest.approx(0.002 * PI**2, rel=0.02)


@one_backend_is_enough
@pytest.mark.parametrize("size", [0.0, 1e-6])
def test_next_to_nothing_is_no_eigenfunction(size):
    assert not diagnosed(rod(), H, PI**2, lambda x: size * x**2 * (1 - x)).trusted


@one_backend_is_enough
def test_a_pair_that_is_not_the_nearest_is_not_trusted():
    found = diagnosed(rod(), H, PI**2, lambda x: xp.sin(PI * x), wanted=36.0)
    assert found.error[0] < 1e-5
    assert "another eigenvalue, about 39.48, is nearer" in str(found)


@one_backend_is_enough
def test_any_combination_serves_a_double_eigenvalue():
    def combination(x, y):
        return xp.sin(PI * x) * xp.sin(2 * PI * y) + 0.4 * xp.sin(2 * PI * x) * xp.sin(PI * y)

    found = diagnosed(square(), laplacian, 5 * PI**2, combination, tolerance=1e-3)
    assert found.trusted
    assert "2-fold" in found.finding
