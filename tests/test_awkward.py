"""Sizes, weights and meshes on set-ups that strain them. The benchmarks solve these in full."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.geometry.region import Region
from tal_deepxde.mesh.build import build_mesh
from tal_deepxde.mesh.meshing import default_meshing
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.transient_scales import TransientScales
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.sampling.settings import Sampling
from tal_deepxde.sampling.through_mesh import MeshSampler
from tal_deepxde.suite.problems.awkward import AWKWARD, FISHER
from tal_deepxde.suite.problems.viscous import scoring_points

from .framework import xp
from .helpers import TINY, line, small, time_pde

J, H = dde.grad.jacobian, dde.grad.hessian


def scales_of(name):
    problem = (AWKWARD | {"fisher": FISHER})[name]
    return TransientScales(build_problem(problem.data(problem.viscosity), problem.outputs))


@pytest.mark.parametrize("name", ["damp-paper", "fisher"])
def test_a_source_that_is_drained_or_saturates_does_not_inflate_the_start(name):
    np.testing.assert_allclose(scales_of(name).amplitude, 0.5, rtol=0.2)


def test_the_sizes_come_from_states_that_the_data_hold():
    """exp(w) is at most one there, so the residual's size is of the order of w_t's."""
    scales = scales_of("log-fisher")
    assert 0.1 < scales.of(scales.problem.equation)[0] / (scales.amplitude[0] * scales.rate) < 10


def test_the_references_keep_what_their_equations_conserve():
    solitons = AWKWARD["solitons"]
    u = solitons.coarser(scoring_points(Domain.in_time((-10.0, 0.0), (10.0, 0.4)))[::20])[..., 0]
    np.testing.assert_allclose(20 * u.mean(axis=1), 12, rtol=1e-5)
    # Without viscosity, the taller soliton is 8 sech²(2x − 32t − ½ ln 3).
    assert u[-1].max() == pytest.approx(8, rel=0.02)
    assert -10 + 20 * u[-1].argmax() / u.shape[1] == pytest.approx(6.4 + np.log(3) / 4, abs=0.03)


def test_a_slope_condition_counts_little_only_while_a_layer_meets_its_side():
    def front(unit):
        return np.tanh((unit[..., :1] - 1.001 + np.abs(unit[..., 1:] - 0.5)) / 1e-3)

    mesh = build_mesh(front, default_meshing(1), [1.0])
    domain = Domain.in_time((0, 0), (1, 1))
    draw = PointGenerator(np.random.default_rng(0), Sampling(least_slope_weight=1e-4), MeshSampler(domain, mesh))
    weights = draw.slope_weights(
        [Region(domain, 0, 0), Region(domain, 0, 1)], np.array([[1, 0.2], [1, 0.497], [1, 0.503], [1, 0.8], [0, 0.497]])
    )
    np.testing.assert_allclose(weights, [1, 1e-4, 1e-4, 1, 1])


def test_solve_names_a_kink_and_spends_no_more_on_it():
    nu, net = tal.Viscosity(0.1), tal.LiftedFNN(line(), architecture=TINY, coordinate=None)
    net.apply_output_transform(lambda x, y: 1 - xp.abs(x[:, :1]) + x[:, 1:] * (1 - x[:, :1] ** 2) * y)
    data = time_pde(lambda x, u: J(u, x, j=1) - nu * H(u, x), [])
    with pytest.warns(tal.TrustWarning, match="a kink or a jump"):
        model = tal.solve(data, nu, net=net, settings=lambda _: small(nu), max_work=1000, verbose=False)
    assert model.train_state.step == 6 and model.diagnosis.error[0] == pytest.approx(0.1, rel=0.2)
