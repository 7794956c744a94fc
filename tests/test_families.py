"""Families: which columns are parameters, the worst member, and what a user does with one."""

from dataclasses import replace

import meshio
import numpy as np
import pytest

import tal_deepxde as tal
from examples import family
from tal_deepxde.analysis.unmet_conditions import unmet_conditions
from tal_deepxde.backend import dde
from tal_deepxde.estimation.evaluator import evaluators
from tal_deepxde.geometry.member import Member
from tal_deepxde.problem.building import build_problem
from tal_deepxde.sampling.emphasis import shifted
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.settings import Architecture, Sampling
from tal_deepxde.suite.problems.steady import at

from .framework import xp
from .helpers import on, time_pde
from .manufactured import Formula
from .strategies import override_resolution

pytestmark = pytest.mark.usefixtures("coarse_estimate")
G = dde.geometry
J = dde.grad.jacobian
H = dde.grad.hessian


def cooling(sides=on):
    """The heat equation, whose columns are x, a diffusivity from 0.01 to 1, and t."""
    geometry = G.GeometryXTime(G.Rectangle([0, 0.01], [1, 1]), G.TimeDomain(0, 0.3))
    start = dde.icbc.IC(geometry, lambda x: np.sin(np.pi * x[:, :1]), on)
    ends = dde.icbc.DirichletBC(geometry, lambda x: 0, sides)
    return time_pde(lambda x, u: J(u, x, j=2) - x[:, 1:2] * H(u, x), [start, ends], geometry)


def cooled(x, k, t, library=np):
    """The exact solution of `cooling`."""
    return library.sin(np.pi * x) * library.exp(-(np.pi**2) * k * t)


@pytest.fixture(scope="module")
def solved():
    def small(settings):
        stages = (replace(settings.stages[-1], iterations=30),)
        network = Architecture(8, (10, 10), frequency=0.25)
        return replace(settings, stages=stages, network=network, sampling=Sampling(384, 96, 48))

    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="ends are no boundary") as caught:
        override_resolution(patch, 0.17)
        model = tal.solve(cooling(), settings=small, tolerance=2e-2, verbose=False)
    about_the_ends = [warning for warning in caught if "no boundary" in str(warning.message)]
    assert len(about_the_ends) == 1
    return model


def test_every_member_is_solved_although_the_filter_selects_the_ends(solved):
    x = np.random.default_rng(0).random((500, 3)) * [1, 0.99, 0.3] + [0, 0.01, 0]
    x[:50, 1] = 0.01
    x[50:100, 1] = 1
    predicted = solved.predict(x)[:, 0]
    exact = cooled(*x.T)
    np.testing.assert_allclose(predicted, exact, atol=3e-2)
    assert np.abs(predicted - exact).mean() < 3e-3

    diagnosis = solved.diagnosis
    assert diagnosis.trusted
    assert f"column 1 = {diagnosis.member[0]:.4g}" in diagnosis.verdict


def test_a_derivative_by_a_parameter_and_a_value_beyond_its_range(solved, tmp_path):
    """The exact solution has ∂u/∂k = −π²·t·u."""
    loaded = tal.load(tal.save(solved, tmp_path))
    x = np.array([[0.5, 0.3, 0.2]])
    slope = loaded.predict(x, operator=lambda x, u: J(u, x, j=1))
    assert slope.item() == pytest.approx(-(np.pi**2) * 0.2 * cooled(*x[0]), rel=0.03)

    with pytest.warns(tal.TrustWarning, match="column 1 is 1.5.*from 0.01 to 1"):
        beyond = loaded.predict([[0.5, 1.5, 0.2], [0.5, 0.005, 0.2]])
    assert np.isnan(beyond).all()


@pytest.mark.one_backend_is_enough
def test_a_member_is_drawn_and_exported(solved, tmp_path):
    titles = [ax.get_title() for ax in tal.plot(solved).axes]
    assert any("members tried" in title for title in titles)

    loaded = tal.load(tal.save(solved, tmp_path))
    mesh = meshio.read(tal.export(loaded, tmp_path / "one.vtu", member=0.5))
    exact = cooled(mesh.points[:, 0], 0.5, mesh.points[:, 1])
    np.testing.assert_allclose(mesh.point_data["u"], exact, atol=1e-2)

    with pytest.raises(tal.SetupError, match="member is 2.*from 0.01 to 1"):
        tal.diagnose(solved, member=2)


@pytest.mark.one_backend_is_enough
def test_one_wrong_member_in_the_middle_is_found():
    """At k = 0.23 the error is 0.1·sin(πx) in the end, whose mean is 0.2/π. The solution's range is one."""

    def wrong(x, k, t):
        bump = xp.exp(-(((k - 0.23) / 0.02) ** 2))
        return cooled(x, k, t, xp) + t * xp.sin(np.pi * x) * bump / 3

    model = dde.Model(cooling(at(0, 0, 1)), Formula(wrong))
    diagnosis = tal.diagnose(model)
    assert diagnosis.member[0] == pytest.approx(0.23, abs=0.02)
    assert not diagnosis.trusted
    assert tal.diagnose(model, member=0.23).error[0] == pytest.approx(0.2 / np.pi, rel=0.1)
    assert tal.diagnose(model, member=[0.9]).trusted


@pytest.mark.one_backend_is_enough
def test_a_time_domain_that_is_never_differentiated_along_is_a_parameters_range():
    geometry = G.GeometryXTime(G.Disk([0, 0], 1), G.TimeDomain(1, 2))
    data = dde.data.PDE(geometry, lambda x, u: H(u, x) + H(u, x, i=1, j=1) - x[:, 2:], [], 8)
    domain = build_problem(data, 1).domain
    assert domain.space == [0, 1]
    assert domain.parameters == (2,)
    assert domain.time is None
    assert not domain.is_box


@pytest.mark.one_backend_is_enough
def test_an_operator_condition_on_a_shape_is_checked_for_each_member():
    """The condition gives the value on the rim, and the network misses that by a tenth of the parameter."""
    geometry = G.GeometryXTime(G.Disk([0, 0], 1), G.TimeDomain(1, 2))
    rim = dde.icbc.OperatorBC(geometry, lambda x, u, _: u - x[:, :1], lambda x, on: on and np.hypot(*x[:2]) > 0.999)
    data = dde.data.PDE(geometry, lambda x, u: H(u, x) + H(u, x, i=1, j=1), [rim], 64, 64)
    slab = evaluators(dde.Model(data, Formula(lambda x, y, p: x + p / 10 + 0 * y)), None)[0]
    member = Member.asked(slab.domain, [2])
    assert "(OperatorBC) is missed" in unmet_conditions(slab, 1e-3, member)[0]
    assert not unmet_conditions(slab, 0.5, member)


def test_the_first_column_may_be_the_parameter():
    data = dde.data.PDE(G.Rectangle([1, 0], [2, 1]), lambda x, u: H(u, x, i=1, j=1) - x[:, :1], [], 8)
    domain = build_problem(data, 1).domain
    assert domain.space == [1]
    assert domain.parameters == (0,)


@pytest.mark.one_backend_is_enough
def test_five_parameters_are_refused():
    data = dde.data.PDE(G.Hypercube([0] * 6, [1] * 6), lambda x, u: H(u, x), [], 8)
    with pytest.raises(tal.SetupError, match="parameters. TAL takes up to 4"):
        build_problem(data, 1)


@pytest.mark.one_backend_is_enough
def test_points_go_by_the_logarithm_and_to_the_worst_members():
    """On a logarithmic scale, the middle of the range from 0.01 to 1 is 0.1."""
    domain = build_problem(cooling(at(0, 0, 1)), 1).domain

    def diffusivities(emphasis):
        unit, _, _ = PointGenerator.uniform(domain, Sampling(4096, emphasis=emphasis)).interior()
        return domain.from_unit(unit)[:, 1]

    assert np.median(diffusivities(())) == pytest.approx(0.1, rel=0.1)
    assert Member.at(domain, 0.5).values == pytest.approx([0.1])

    towards_the_largest = shifted((), members=np.array([[0.0], [0.5], [1.0]]), errors=np.array([1, 1, 9.0]))
    assert np.mean(diffusivities(towards_the_largest) > 0.1) > 0.65


@pytest.mark.one_backend_is_enough
def test_the_example_finds_a_member():
    model = family.solve(iterations=8, verbose=False)
    times = np.linspace(0, 1, 5)
    observations = model.predict(family.gauge(1.2, times))[:, 0]
    assert family.find_the_member(model, times, observations) == pytest.approx(1.2, abs=1e-3)
