"""Several materials: finding the interfaces, the condition on them, the cells that follow them, and the verdict."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import NAME, dde
from tal_deepxde.geometry.cells import triangulate
from tal_deepxde.geometry.cutting import conforming
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.problem.building import build_problem

from . import material_cases
from .framework import array, slow_under_tensorflow, xp
from .hard_to_judge import H, J, icbc, in_time, on, posed, rod, square, true_error, zero
from .manufactured import Formula
from .material_cases import chosen, conduction

one_backend_is_enough = pytest.mark.one_backend_is_enough


def materials_of(k, geometry=None):
    geometry = geometry or square()
    data = posed(geometry, lambda x, u: conduction(k(x), u, x), [icbc.DirichletBC(geometry, zero, on)])
    return build_problem(data, 1).materials


def within_a_square(x):
    return xp.maximum(xp.abs(x[:, :1] - 0.5), xp.abs(x[:, 1:] - 0.5)) < 0.2


@pytest.mark.parametrize(
    ("k", "surfaces", "junctions"),
    [
        (lambda x: chosen(x, within_a_square(x), 5, 1), 4, 4),
        (lambda x: 1 + xp.floor(3 * x[:, :1]), 2, 0),
        (lambda x: 2 + xp.sign((x[:, :1] - 0.3) * (x[:, 1:] - 0.6)), 2, 1),
    ],
)
def test_interfaces_are_read_from_the_expression(k, surfaces, junctions):
    materials = materials_of(k)
    assert (len(materials.surfaces), len(materials.junctions)) == (surfaces, junctions)
    x, _ = materials.sample
    below, above = np.split(materials.sides(x), 2)
    assert np.all(below != above)


@one_backend_is_enough
@pytest.mark.parametrize(
    "pde",
    [
        lambda x, u: H(u, x) + chosen(x, x[:, :1] < 0.5, 1, 0) + J(u, x, j=1),
        lambda x, u: J(chosen(x, x[:, :1] < x[:, 1:], 1, 2) * J(u, x, j=0), x, j=0) - J(u, x, j=1),
    ],
)
def test_a_source_and_a_jump_that_moves_are_no_interfaces(pde):
    bar = in_time(rod(), 1)
    assert build_problem(posed(bar, pde, [icbc.IC(bar, zero, on)]), 1).materials is None


@one_backend_is_enough
def test_the_interfaces_of_a_table_are_found_from_its_values():
    def table(x):
        return 1.0 + (x[:, :1] > 0.8) + (np.hypot(x[:, :1] - 0.3, x[:, 1:] - 0.6) < 0.2) + (x[:, 1:] < 0.3 * x[:, :1])

    data = dde.data.PDE(square(), lambda x, u, k: conduction(k, u, x), [], 16, auxiliary_var_function=table)
    materials = build_problem(data, 1, "float64").materials
    below, above = np.split(table(materials.sample[0]), 2)
    assert len(materials.surfaces) == 3
    assert np.mean(below != above) > 0.999


@pytest.mark.parametrize(
    ("pde", "mass"),
    [
        (lambda x, u, k: J(k * J(u, x), x), 5 * 2 - 1 * 3),
        (lambda x, u, k: k * H(u, x), 3 * (2 - 3)),
        (lambda x, u, k: k * H(u, x) + J(k, x) * J(u, x), 5 * 2 - 1 * 3),
    ],
)
def test_the_point_mass_is_that_of_the_equation_as_written(pde, mass):
    """The conductivity jumps from 1 to 5, and the slope from 3 to 2."""
    materials = build_problem(posed(rod(), lambda x, u: pde(x, u, chosen(x, x < 0.4, 1, 5) + 0 * u), []), 1).materials
    x, point_data = materials.pairs(np.array([[0.4]]), np.ones((1, 1)))
    jet = np.array([[[1, 1]], [[3, 2]]], "float32")
    assert materials.operator.values(x.astype("float32"), jet, point_data.astype("float32")) == pytest.approx(mass)


@one_backend_is_enough
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_cut_cells_fill_the_box_and_lie_on_one_side(dim):
    rng = np.random.default_rng(dim)
    normals = rng.normal(size=(3, dim))
    planes = [lambda x, normal=normal: (x - 0.5) @ normal - 0.1 for normal in normals]
    cells = conforming(triangulate(Domain((0.0,) * dim, (1.0,) * dim), lambda x: 0 * x, 300), planes)
    assert cells.volumes.sum() == pytest.approx(1, abs=1e-4)
    for plane in planes:
        values = plane(cells.nodes)[cells.simplices]
        assert np.all((values.min(axis=1) > -1e-8) | (values.max(axis=1) < 1e-8))


@one_backend_is_enough
@pytest.mark.parametrize("contrast", [0.1, 1000])
def test_a_solution_with_no_kink_is_found_as_wrong_as_it_is(contrast):
    """u = x meets the equation at every point, and only the flux's jump shows that it is wrong."""
    case = material_cases.inclusion(contrast)
    model = dde.Model(case.data, Formula(lambda x, y: x + 0 * xp.sin(y)))
    x = Domain.of(case.data.geom).from_unit(Domain.of(case.data.geom).even_points(2**14))
    exact = case.exact(x)
    diagnosis = tal.diagnose(model)
    assert not diagnosis.trusted
    assert diagnosis.error[0] == pytest.approx(
        np.abs(x[:, :1] - exact).mean() / np.ptp(np.r_[exact, x[:, :1]]), rel=0.1
    )


@slow_under_tensorflow
def test_an_inclusion_is_solved_and_saved(tmp_path):
    case = material_cases.inclusion(10)
    model = tal.solve(case.data, iterations=15, tolerance=5e-3, verbose=False)
    assert model.diagnosis.trusted
    assert model.diagnosis.error[0] == pytest.approx(true_error(case, model), rel=0.2)
    assert max(map(abs, case.figures(model).values())) < 0.02
    loaded = tal.load(tal.save(model, tmp_path))
    assert case.figures(loaded) == pytest.approx(case.figures(model))


@one_backend_is_enough
def test_a_coefficient_outside_the_derivative_is_solved_as_written_and_named():
    case = material_cases.outside_the_derivative()
    model = tal.solve(case.data, iterations=15, verbose=False)
    assert true_error(case, model) < 1e-3
    assert "For a continuous flux, write" in model.diagnosis.finding


@one_backend_is_enough
def test_outputs_that_are_tied_together_are_checked():
    case = material_cases.two_outputs()
    model = tal.solve(case.data, iterations=15, verbose=False)
    assert model.diagnosis.trusted
    assert true_error(case, model) < 5e-3
    model.net.apply_output_transform(lambda x, u: u + 0.01 * xp.concat([x, 0 * x], 1))
    assert not tal.diagnose(model, case.data).trusted


@one_backend_is_enough
def test_the_error_of_a_system_is_estimated():
    """Its tractions hold slopes along the interface too."""
    case = material_cases.laminate()
    model = tal.solve(case.data, iterations=8, tolerance=1e-2, verbose=False)
    assert max(model.diagnosis.error) == pytest.approx(true_error(case, model), rel=0.15)


@one_backend_is_enough
@pytest.mark.skipif(NAME != "pytorch", reason="PyTorch only")
def test_a_coefficient_that_numpy_computes_inside_pde_has_its_interface():
    """The flux k·u′ is the same throughout, so the slopes are 1/0.46 and a tenth of that."""

    def pde(x, u):
        k = dde.backend.as_tensor(np.where(array(x) < 0.4, 1.0, 10.0), u.dtype)
        return J(k * J(u, x), x)

    model = tal.solve(posed(rod(), pde, [icbc.DirichletBC(rod(), lambda x: x, on)]), tolerance=1e-4, verbose=False)
    assert model.diagnosis.trusted
    np.testing.assert_allclose(model.predict(np.array([[0.2], [0.7]])), [[0.2 / 0.46], [0.43 / 0.46]], atol=2e-4)


@one_backend_is_enough
@pytest.mark.filterwarnings("ignore::tal_deepxde.TrustWarning")
def test_a_wavy_source_does_not_divide_a_network_with_interfaces():
    def pde(x, u):
        return J(chosen(x, x < 0.4, 1, 10) * J(u, x), x) + xp.sin(60 * x)

    model = tal.solve(posed(rod(), pde, [icbc.DirichletBC(rod(), zero, on)]), iterations=1, verbose=False)
    assert len(model.subdomains) == 1
