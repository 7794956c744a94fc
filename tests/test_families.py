"""Families: which columns are parameters, the worst member, and what a user does with one."""

from dataclasses import replace

import meshio
import numpy as np
import pytest

import tal_deepxde as tal
from examples import family
from tal_deepxde.backend import dde
from tal_deepxde.geometry.member import Member
from tal_deepxde.problem.building import build_problem
from tal_deepxde.sampling.emphasis import shifted
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.settings import Architecture, Sampling
from tal_deepxde.suite.problems.steady import at

from .framework import xp
from .helpers import on, time_pde
from .manufactured import Formula

pytestmark = pytest.mark.usefixtures("coarse_estimate")
G, J, H = dde.geometry, dde.grad.jacobian, dde.grad.hessian


def cooling(sides=on):
    """Columns x, a diffusivity from 0.01 to 1, and t."""
    geometry = G.GeometryXTime(G.Rectangle([0, 0.01], [1, 1]), G.TimeDomain(0, 0.3))
    start = dde.icbc.IC(geometry, lambda x: np.sin(np.pi * x[:, :1]), on)
    ends = dde.icbc.DirichletBC(geometry, lambda x: 0, sides)
    return time_pde(lambda x, u: J(u, x, j=2) - x[:, 1:2] * H(u, x), [start, ends], geometry)


def cooled(x, k, t, library=np):
    return library.sin(np.pi * x) * library.exp(-(np.pi**2) * k * t)


@pytest.fixture(scope="module")
def solved():
    def small(settings):
        stages = (replace(settings.stages[-1], iterations=30),)
        return replace(
            settings, stages=stages, network=Architecture(8, (10, 10), frequency=0.25), sampling=Sampling(384, 96, 48)
        )

    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="ends are no boundary") as caught:
        patch.setattr("tal_deepxde.estimation.slabs._CELLS", {1: 48})
        patch.setattr("tal_deepxde.estimation.slabs._STEPS", {1: 16})
        model = tal.solve(cooling(), settings=small, tolerance=2e-2, verbose=False)
    assert len([own for own in caught if "no boundary" in str(own.message)]) == 1
    return model


def test_every_member_is_solved_although_the_filter_selects_the_ends(solved):
    x = np.random.default_rng(0).random((500, 3)) * [1, 0.99, 0.3] + [0, 0.01, 0]
    x[:50, 1], x[50:100, 1] = 0.01, 1
    np.testing.assert_allclose(solved.predict(x)[:, 0], cooled(*x.T), atol=3e-2)
    assert np.abs(solved.predict(x)[:, 0] - cooled(*x.T)).mean() < 3e-3
    assert solved.diagnosis.trusted and f"column 1 = {solved.diagnosis.member[0]:.4g}" in solved.diagnosis.verdict


def test_a_derivative_by_a_parameter_and_a_value_beyond_its_range(solved, tmp_path):
    loaded, x = tal.load(tal.save(solved, tmp_path)), np.array([[0.5, 0.3, 0.2]])
    slope = loaded.predict(x, operator=lambda x, u: J(u, x, j=1))
    assert slope.item() == pytest.approx(-(np.pi**2) * 0.2 * cooled(*x[0]), rel=0.03)
    with pytest.warns(tal.TrustWarning, match="column 1 is 1.5.*from 0.01 to 1"):
        assert np.isnan(loaded.predict([[0.5, 1.5, 0.2], [0.5, 0.005, 0.2]])).all()


@pytest.mark.one_backend_is_enough
def test_a_member_is_drawn_and_exported(solved, tmp_path):
    assert any("members tried" in ax.get_title() for ax in tal.plot(solved).axes)
    mesh = meshio.read(tal.export(tal.load(tal.save(solved, tmp_path)), tmp_path / "one.vtu", member=0.5))
    np.testing.assert_allclose(mesh.point_data["u"], cooled(mesh.points[:, 0], 0.5, mesh.points[:, 1]), atol=1e-2)
    with pytest.raises(tal.SetupError, match="member is 2.*from 0.01 to 1"):
        tal.diagnose(solved, member=2)


@pytest.mark.one_backend_is_enough
def test_one_wrong_member_in_the_middle_is_found():
    def wrong(x, k, t):
        return cooled(x, k, t, xp) + t * xp.sin(np.pi * x) * xp.exp(-(((k - 0.23) / 0.02) ** 2)) / 3

    model = dde.Model(cooling(at(0, 0, 1)), Formula(wrong))
    found = tal.diagnose(model)
    assert found.member[0] == pytest.approx(0.23, abs=0.02) and not found.trusted
    assert tal.diagnose(model, member=0.23).error[0] == pytest.approx(0.2 / np.pi / 1.0, rel=0.1)
    assert tal.diagnose(model, member=[0.9]).trusted


@pytest.mark.one_backend_is_enough
def test_the_roles_of_columns():
    disk = G.GeometryXTime(G.Disk([0, 0], 1), G.TimeDomain(1, 2))
    product = build_problem(dde.data.PDE(disk, lambda x, u: H(u, x) + H(u, x, i=1, j=1) - x[:, 2:], [], 8), 1).domain
    assert (product.space, product.parameters, product.time, product.is_box) == ([0, 1], (2,), None, False)
    first = build_problem(
        dde.data.PDE(G.Rectangle([1, 0], [2, 1]), lambda x, u: H(u, x, i=1, j=1) - x[:, :1], [], 8), 1
    )
    assert (first.domain.space, first.domain.parameters) == ([1], (0,))
    with pytest.raises(tal.SetupError, match="parameters. TAL takes up to 4"):
        build_problem(dde.data.PDE(G.Hypercube([0] * 6, [1] * 6), lambda x, u: H(u, x), [], 8), 1)


@pytest.mark.one_backend_is_enough
def test_points_go_by_the_logarithm_and_to_the_worst_members():
    domain = build_problem(cooling(at(0, 0, 1)), 1).domain

    def drawn(emphasis):
        return domain.from_unit(PointGenerator.uniform(domain, Sampling(4096, emphasis=emphasis)).interior()[0])[:, 1]

    assert np.median(drawn(())) == pytest.approx(0.1, rel=0.1) and Member.at(domain, 0.5).values == pytest.approx([0.1])
    assert np.mean(drawn(shifted((), np.array([[0.0], [0.5], [1.0]]), np.array([1, 1, 9.0]))) > 0.1) > 0.65


@pytest.mark.one_backend_is_enough
def test_the_example_finds_a_member():
    model, times = family.solve(iterations=8, verbose=False), np.linspace(0, 1, 5)
    readings = model.predict(family.gauge(1.2, times))[:, 0]
    assert family.find_the_member(model, times, readings) == pytest.approx(1.2, abs=1e-3)
