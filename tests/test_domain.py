"""The roles of a domain's columns, its shape, and samplers that meet the one interface."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.cells import triangulate
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.problem.point_data import VOLUME
from tal_deepxde.sampling.particles import moved
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.sampling.sampler import Sampler
from tal_deepxde.settings import Sampling

from .helpers import TINY, burgers, line, plane


def test_each_column_has_one_role():
    family = Domain((0, 1e-3, -1, 2), (4, 1, 1, 5), time=3, parameters=(1,))
    assert (family.space, family.dim, family.names) == ([0, 2], 2, ["x", "column 1", "y", "t"])
    assert family.lengths.tolist() == [4, 2] and family.duration == 3
    window = family.on_slab(3, 4)
    assert (window.lower, window.upper, window.parameters) == ((0, 1e-3, -1, 3), (4, 1, 1, 4), (1,))
    assert Domain.of(plane()) == Domain((0, -1, 0), (2, 1, 1), time=2)


def test_a_steady_domain_has_no_time_and_answers_for_its_shape():
    domain = Domain.of(dde.geometry.Rectangle([-1, -1], [3, 1]) - dde.geometry.Disk([0, 0], 0.5))
    assert domain.time is None and domain.space == [0, 1]
    assert domain.inside(np.array([[0.1, 0.1], [2, 0], [3.1, 0]])).tolist() == [False, True, False]
    assert domain.inside(domain.from_unit(PointGenerator.uniform(domain, Sampling()).interior()[0])).all()
    assert 8 * domain.volume_fraction == pytest.approx(8 - np.pi / 4, rel=3e-3)


G = dde.geometry
SHAPES = {  # with the area, and the number of corners
    "hole": (G.Rectangle([-1, -1], [3, 1]) - G.Disk([0, 0], 0.5), 8 - np.pi / 4, 4),
    "bite": (G.Rectangle([0, 0], [2, 1]) - G.Disk([0, 0], 0.5), 2 - np.pi / 16, 5),
    "ell": (G.Polygon([[0, 0], [1, 0], [1, -1], [-1, -1], [-1, 1], [0, 1]]), 3, 6),
    "ellipse": (G.Ellipse([1, 0], 2, 1, 0.4), 2 * np.pi, 0),
    "union": (G.Rectangle([0, 0], [2, 2]) | G.Rectangle([1, 1], [3, 3]), 7, 8),
}


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize("name", SHAPES)
def test_the_outline_and_the_cells_enclose_a_shapes_area(name):
    shape, area, corners = SHAPES[name]
    domain = Domain.of(shape)
    outflow = [trapezoid(np.sum(p.points * p.normals, axis=1), p.arc) for p in domain.boundary.pieces]
    assert sum(outflow) / 2 == pytest.approx(area, rel=3e-3) and len(domain.boundary.corners) == corners
    cells = triangulate(domain, lambda unit: np.tanh(50 * (unit[:, :1] - 0.6)), 2000)
    assert cells.volumes.sum() * domain.size.prod() == pytest.approx(area, rel=5e-3)
    at_the_front = np.abs(cells.nodes[cells.simplices, 0].mean(axis=1) - 0.6) < 0.01
    assert np.median(cells.sizes[at_the_front]) < cells.sizes.max() / 3


def test_particles_crowd_at_a_front_and_their_weights_still_integrate():
    def front(unit):
        return np.cosh(200 * (unit[:, :1] - 0.7)) ** -2

    domain, sampling = Domain.of(SHAPES["hole"][0]), Sampling(2048)
    sampler = Sampler(domain)
    for stage in range(3):
        sampler = moved(sampler, front, np.array([0.5]), sampling, [stage])
    unit, _, volume = PointGenerator(np.random.default_rng(0), sampling, sampler).interior()
    assert domain.inside(x := domain.from_unit(unit)).all()
    assert np.mean(np.abs(unit[:, 0] - 0.7) < 0.015) == pytest.approx(0.52, abs=0.05)
    assert volume @ x[:, 0] == pytest.approx(8 / (8 - np.pi / 4), rel=0.04)


def test_a_network_still_has_its_box():
    assert tal.LiftedFNN(line(0, 2)).box.upper == (2, 1)


class Particles(Sampler):
    """Points that know no mesh. Their density along x is 1/(2√x)."""

    def interior(self, rng, sampling, count):
        unit, _ = super().interior(rng, sampling, count)
        return np.column_stack([unit[:, 0] ** 2, unit[:, 1]]), 2 * unit[:, 0]


def test_particles_can_place_and_weigh_the_points_of_a_training():
    data = tal.LiftedPDE(burgers(0.3)[0], tal.LiftedFNN(line(), architecture=TINY), Sampling(1024))
    data.sampler = Particles(data.domain)
    model = tal.Model(data, data.net)
    model.compile(tal.GaussNewton(), verbose=0)
    history, _ = model.train(8, callbacks=[tal.MeasureWeightedResampler()], verbose=0)
    x, point_data = (data.batch[k][data.loss_terms[-1].rows] for k in (0, 2))
    assert x[:, 0].mean() == pytest.approx(-1 / 3, abs=0.01)
    assert point_data[:, VOLUME] @ x[:, 0] ** 2 == pytest.approx(1 / 3, abs=0.01)
    assert sum(history.loss_train[-1]) < sum(history.loss_train[0]) / 10
