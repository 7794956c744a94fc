"""The roles of a domain's columns, its shape, and samplers that meet the one interface."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.cells import triangulate
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.problem.point_data import VOLUME
from tal_deepxde.sampling.particles import ParticleSampler
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.sampling.sampler import Sample, Sampler
from tal_deepxde.settings import Sampling

from .helpers import TINY, burgers, line, plane

G = dde.geometry


def test_each_column_has_one_role():
    family = Domain((0, 1e-3, -1, 2), (4, 1, 1, 5), time=3, parameters=(1,))
    assert family.space == [0, 2]
    assert family.dim == 2
    assert family.names == ["x", "column 1", "y", "t"]
    assert family.lengths.tolist() == [4, 2]
    assert family.duration == 3

    slab = family.on_slab(3, 4)
    assert slab.lower == (0, 1e-3, -1, 3)
    assert slab.upper == (4, 1, 1, 4)
    assert slab.parameters == (1,)

    assert Domain.of(plane()) == Domain((0, -1, 0), (2, 1, 1), time=2)


def test_a_steady_domain_has_no_time_and_answers_for_its_shape():
    domain = Domain.of(G.Rectangle([-1, -1], [3, 1]) - G.Disk([0, 0], 0.5))
    assert domain.time is None
    assert domain.space == [0, 1]
    assert domain.inside(np.array([[0.1, 0.1], [2, 0], [3.1, 0]])).tolist() == [False, True, False]
    assert 8 * domain.volume_fraction == pytest.approx(8 - np.pi / 4, rel=3e-3)

    unit, _, _ = PointGenerator.uniform(domain, Sampling()).interior()
    assert domain.inside(domain.from_unit(unit)).all()


SHAPES = {  # with the area, and the number of corners
    "hole": (G.Rectangle([-1, -1], [3, 1]) - G.Disk([0, 0], 0.5), 8 - np.pi / 4, 4),
    "bite": (G.Rectangle([0, 0], [2, 1]) - G.Disk([0, 0], 0.5), 2 - np.pi / 16, 5),
    "ell": (G.Polygon([[0, 0], [1, 0], [1, -1], [-1, -1], [-1, 1], [0, 1]]), 3, 6),
    "ellipse": (G.Ellipse([1, 0], 2, 1, 0.4), 2 * np.pi, 0),
    "union": (G.Rectangle([0, 0], [2, 2]) | G.Rectangle([1, 1], [3, 3]), 7, 8),
}


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize("name", SHAPES)
def test_the_boundary_and_the_cells_enclose_a_shapes_area(name):
    shape, area, corners = SHAPES[name]
    domain = Domain.of(shape)
    # By the divergence theorem, ∮ x·n ds is twice the area.
    outflows = [trapezoid(np.sum(piece.points * piece.normals, axis=1), piece.arc) for piece in domain.boundary.pieces]
    assert sum(outflows) / 2 == pytest.approx(area, rel=3e-3)
    assert len(domain.boundary.corners) == corners

    cells = triangulate(domain, lambda unit: np.tanh(50 * (unit[:, :1] - 0.6)), 2000)
    assert cells.volumes.sum() * domain.size.prod() == pytest.approx(area, rel=5e-3)
    centres = cells.nodes[cells.simplices, 0].mean(axis=1)
    at_the_front = np.abs(centres - 0.6) < 0.01
    assert np.median(cells.sizes[at_the_front]) < cells.sizes.max() / 3


def test_particles_crowd_at_a_front_and_their_weights_still_integrate():
    """The front has half of the particles, and its share of the uniform rest."""

    def front(unit):
        return np.cosh(200 * (unit[:, :1] - 0.7)) ** -2

    shape, area, _ = SHAPES["hole"]
    domain = Domain.of(shape)
    sampling = Sampling(2048)
    sampler = ParticleSampler(domain)
    for stage in range(3):
        sampler = sampler.moved(front, np.array([0.5]), sampling, [stage])
    unit, _, volumes = PointGenerator(np.random.default_rng(0), sampling, sampler).interior()
    x = domain.from_unit(unit)
    at_the_front = np.abs(unit[:, 0] - 0.7) < 0.015
    assert domain.inside(x).all()
    assert at_the_front.mean() == pytest.approx(0.52, abs=0.05)
    # The integral of x is 8 over the rectangle, and 0 over the hole.
    assert volumes @ x[:, 0] == pytest.approx(8 / area, rel=0.04)


def test_a_network_knows_its_domain():
    assert tal.LiftedFNN(line(0, 2)).domain.upper == (2, 1)


class CrowdedLeft(Sampler):
    """A sampler that knows no mesh. Its density along x in the unit box is 1/(2√x)."""

    def interior(self, rng, sampling, count):
        uniform = super().interior(rng, sampling, count).points
        points = np.column_stack([uniform[:, 0] ** 2, uniform[:, 1]])
        return Sample(points, cells=2 * uniform[:, 0])


def test_a_users_sampler_can_place_and_weigh_the_points_of_a_training_run():
    """On [−1, 1] its points have a mean of −1/3, and their volumes still give x² its true mean of 1/3."""
    source, _ = burgers(0.3)
    data = tal.LiftedPDE(source, tal.LiftedFNN(line(), architecture=TINY), Sampling(1024))
    data.sampler = CrowdedLeft(data.domain)
    model = tal.Model(data, data.net)
    model.compile(tal.GaussNewton(), verbose=0)
    history, _ = model.train(8, callbacks=[tal.MeasureWeightedResampler()], verbose=0)

    equation_rows = data.loss_terms[-1].rows
    x = data.batch.x[equation_rows, 0]
    volumes = data.batch.point_data[equation_rows, VOLUME]
    assert x.mean() == pytest.approx(-1 / 3, abs=0.01)
    assert volumes @ x**2 == pytest.approx(1 / 3, abs=0.01)
    assert sum(history.loss_train[-1]) < sum(history.loss_train[0]) / 10
