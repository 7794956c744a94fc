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
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.sampling.settings import Sampling
from tal_deepxde.sampling.through_mesh import MeshSampler
from tal_deepxde.suite.problems.awkward import AWKWARD, FISHER
from tal_deepxde.suite.problems.viscous import scoring_points

from .framework import xp
from .helpers import TINY, line, small, time_pde

J = dde.grad.jacobian
H = dde.grad.hessian


def scales_of_benchmark(name):
    benchmark = (AWKWARD | {"fisher": FISHER})[name]
    data = benchmark.data(benchmark.viscosity)
    return scales_of(build_problem(data, benchmark.outputs))


@pytest.mark.parametrize("name", ["damp-paper", "fisher"])
def test_a_source_that_is_drained_or_saturates_does_not_inflate_the_start(name):
    np.testing.assert_allclose(scales_of_benchmark(name).amplitude, 0.5, rtol=0.2)


def test_the_sizes_come_from_states_that_the_data_hold():
    """exp(w) is at most one there, so the residual's size is of the order of w_t's."""
    scales = scales_of_benchmark("log-fisher")
    residual_size = scales.of(scales.problem.equation)[0]
    time_derivative_size = scales.amplitude[0] * scales.rate
    assert 0.1 < residual_size / time_derivative_size < 10


def test_the_references_keep_what_their_equations_conserve():
    domain = Domain.in_time((-10.0, 0.0), (10.0, 0.4))
    points = scoring_points(domain)[::20]
    u = AWKWARD["solitons"].coarser(points)[..., 0]
    masses = 20 * u.mean(axis=1)
    np.testing.assert_allclose(masses, 12, rtol=1e-5)

    # Without viscosity, the taller soliton is 8 sech²(2x − 32t − ½ ln 3).
    final = u[-1]
    peak_position = -10 + 20 * final.argmax() / len(final)
    assert final.max() == pytest.approx(8, rel=0.02)
    assert peak_position == pytest.approx(6.4 + np.log(3) / 4, abs=0.03)


def test_a_slope_condition_counts_little_only_while_a_layer_meets_its_side():
    def front(unit):
        """It touches the right side at t = 0.5, and turns back."""
        return np.tanh((unit[..., :1] - 1.001 + np.abs(unit[..., 1:] - 0.5)) / 1e-3)

    domain = Domain.in_time((0, 0), (1, 1))
    sampler = MeshSampler(domain, adapted_mesh=build_mesh(front, default_meshing(1), [1.0]))
    generator = PointGenerator(np.random.default_rng(0), Sampling(least_slope_weight=1e-4), sampler)
    sides = [Region(domain, 0, 0), Region(domain, 0, 1)]
    points = np.array([[1, 0.2], [1, 0.497], [1, 0.503], [1, 0.8], [0, 0.497]])
    np.testing.assert_allclose(generator.slope_weights(sides, points), [1, 1e-4, 1e-4, 1, 1])


def test_solve_names_a_kink_and_spends_no_more_on_it():
    """The transform keeps the kink of 1 − |x| for all time. Six steps are a single training run."""
    nu = tal.Viscosity(0.1)
    net = tal.LiftedFNN(line(), architecture=TINY, coordinate=None)
    net.apply_output_transform(lambda x, y: 1 - xp.abs(x[:, :1]) + x[:, 1:] * (1 - x[:, :1] ** 2) * y)
    data = time_pde(lambda x, u: J(u, x, j=1) - nu * H(u, x), [])
    with pytest.warns(tal.TrustWarning, match="a kink or a jump"):
        model = tal.solve(data, nu, net=net, settings=lambda _: small(nu), max_work=1000, verbose=False)
    assert model.train_state.step == 6
    assert model.diagnosis.error[0] == pytest.approx(0.1, rel=0.2)
