"""The roles of a domain's columns, its shape, and samplers that meet the one interface."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.domain.domain import Domain
from tal_deepxde.problem.extras import VOLUME
from tal_deepxde.sampling.draw import Draw
from tal_deepxde.sampling.sampler import Sampler
from tal_deepxde.settings import Sampling

from .helpers import TINY, burgers, line, plane


def test_each_column_has_one_role():
    family = Domain((0, 1e-3, -1, 2), (4, 1, 1, 5), time=3, parameters=(1,))
    assert (family.space, family.dim, family.names) == ([0, 2], 2, ["x", "column 1", "y", "t"])
    assert family.lengths.tolist() == [4, 2] and family.duration == 3
    window = family.during(3, 4)
    assert (window.lower, window.upper, window.parameters) == ((0, 1e-3, -1, 3), (4, 1, 1, 4), (1,))
    assert Domain.of(plane()) == Domain((0, -1, 0), (2, 1, 1), time=2)


def test_a_steady_domain_has_no_time_and_answers_for_its_shape():
    domain = Domain.of(dde.geometry.Rectangle([-1, -1], [3, 1]) - dde.geometry.Disk([0, 0], 0.5))
    assert domain.time is None and domain.space == [0, 1]
    assert domain.inside(np.array([[0.1, 0.1], [2, 0], [3.1, 0]])).tolist() == [False, True, False]
    unit, _, volume = Draw.uniform(domain, Sampling(4096)).interior()
    assert 8 * volume @ domain.inside(domain.from_unit(unit)) == pytest.approx(8 - np.pi / 4, rel=3e-3)
    with pytest.raises(tal.SetupError, match="steady"):
        domain.supported()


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
    x, extras = (data.batch[k][data.parts[-1].rows] for k in (0, 2))
    assert x[:, 0].mean() == pytest.approx(-1 / 3, abs=0.01)
    assert extras[:, VOLUME] @ x[:, 0] ** 2 == pytest.approx(1 / 3, abs=0.01)
    assert sum(history.loss_train[-1]) < sum(history.loss_train[0]) / 10
