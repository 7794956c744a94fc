"""Training on sources that are far smaller than the domain."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend.autodiff import autodiff_jet, on_arrays
from tal_deepxde.estimation.sources import pulses_of
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.geometry.pulses import Pulse
from tal_deepxde.jets import VALUE, layout_for
from tal_deepxde.nn.pulses import PulseInputs
from tal_deepxde.problem.terms import collocate
from tal_deepxde.sampling.placement import InDomain
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.sampling.settings import Sampling
from tal_deepxde.solver.preparation import ProblemArguments, prepare

from . import hard_to_judge as hard
from .framework import xp
from .hard_to_judge import PI, H, J, geometry, icbc, in_time, laplacian, on, posed, rod, zero

DISK = geometry.Disk([10, 0], 2)


def scales_for(data):
    return prepare(ProblemArguments(data, tolerance=5e-3, outputs=1)).scales


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.one_backend_is_enough
def test_the_points_integrate_a_spot_and_a_constant(seed):
    rng = np.random.default_rng(seed)
    centre = [10, 0] + rng.uniform(-1.3, 1.3, 2)
    radius = 10 ** rng.uniform(-4, -2)
    sampling = Sampling(pulses=[(centre, [4.4 * radius] * 2, 2)])
    domain = Domain.of(DISK)
    placement = InDomain(domain, "float64", None, lambda x, _: x)
    points = placement.draw(PointGenerator.uniform(domain, sampling, seed))
    spot = np.exp(-np.sum((points.x - centre) ** 2, axis=1) / radius**2) / (PI * radius**2)
    assert len(points.x) == placement.count(sampling)
    assert domain.inside(points.x).all()
    assert points.volumes.sum() == pytest.approx(1, abs=5e-3)
    assert 4 * PI * points.volumes @ spot == pytest.approx(1, abs=0.02)


def test_the_inputs_derivatives_are_those_of_autodiff(float64):
    pulses = Pulse((10.5, 0.2), (0.4, 0.4), 2), Pulse((10.5, 0), (0.4, 0), 2), Pulse((0, 0.2), (0, 0.4), 1)
    inputs = PulseInputs(Domain.of(DISK), pulses)
    layout = layout_for([(0, 0), (0, 1), (1, 1)])
    x = [10.5, 0.2] + np.random.default_rng(0).normal(0, 0.2, (20, 2))

    def function(x):
        return xp.transpose(inputs.features(x, VALUE)[0])

    expected = on_arrays(lambda x, layout: autodiff_jet(function, x, layout))(x, layout)
    np.testing.assert_allclose(inputs.features(x, layout), expected, atol=1e-7)


@pytest.mark.one_backend_is_enough
def test_the_tail_of_a_spot_is_no_layer():
    centres = [(9.1, -0.8), (10.7, 0.5)]

    def pde(x, u):
        first, second = (xp.exp(-((x[:, :1] - a) ** 2 + (x[:, 1:] - b) ** 2) / 2e-3**2) for a, b in centres)
        return laplacian(u, x) + 1e5 * (second - 2 * first)

    pulses = pulses_of(scales_for(posed(DISK, pde, [icbc.DirichletBC(DISK, zero, on)])))
    np.testing.assert_allclose(sorted(pulse.centre for pulse in pulses), centres, atol=1e-4)


@pytest.mark.one_backend_is_enough
def test_a_source_that_no_sample_meets_sets_the_amplitude():
    """It brings in a heat of 1e4 over the time span."""

    def pde(x, u):
        return J(u, x, j=1) - 0.1 * H(u, x) - 1e4 * xp.exp(-(((x[:, :1] - 0.3) / 2e-4) ** 2)) / (2e-4 * PI**0.5)

    bar = in_time(rod(), 1)
    scales = scales_for(posed(bar, pde, [icbc.IC(bar, zero, on), icbc.DirichletBC(bar, zero, on)]))
    assert 1e3 < scales.amplitude[0] < 2e4


@pytest.mark.one_backend_is_enough
def test_a_condition_gets_points_in_the_narrow_range_of_members():
    scales = scales_for(hard.narrow_member().data)
    sampling = Sampling(boundary=256, pulses=pulses_of(scales))
    x, _ = collocate(scales.problem.conditions[0], PointGenerator.uniform(scales.problem.domain, sampling))
    assert set(x[:, 0]) == {0, 1}
    assert set(x[np.abs(x[:, 1] - 0.4137) < 1e-3, 0]) == {0, 1}


def test_a_thin_layer_is_solved_and_stored(tmp_path):
    case = hard.thin_layer()
    model = tal.solve(case.data, max_work=50, verbose=False)
    assert model.diagnosis.trusted
    assert hard.true_error(case, model) < 5e-3
    x = np.linspace(0.519, 0.521, 9)[:, None]
    np.testing.assert_array_equal(tal.load(tal.save(model, tmp_path)).predict(x), model.predict(x))
