"""Fronts that enter through a side: their scales, and the smoothing of their jumps."""

from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.suite.problems.everyday import EVERYDAY

from .helpers import burgers, line, on, residual, time_pde


def scales_of_benchmark(name):
    benchmark = EVERYDAY[name]
    data = benchmark.data(tal.Viscosity(benchmark.viscosity))
    return scales_of(build_problem(data, benchmark.outputs))


def test_waves_in_a_thin_channel_reach_along_it():
    assert scales_of_benchmark("channel").reach == pytest.approx(0.02)


def test_the_fastest_wave_may_lie_between_the_given_states():
    """The Buckley-Leverett flux is flat at both given saturations, and steepest between them."""
    saturation = np.linspace(0, 1, 10_001)
    flux = 0.5 * saturation**2 / (saturation**2 + 0.89 / 4.62 * (1 - saturation) ** 2)
    fastest = np.gradient(flux, saturation).max()
    assert scales_of_benchmark("water-flood").speed == pytest.approx(fastest, rel=0.01)


def test_an_output_that_only_a_source_feeds_has_the_size_that_it_reaches():
    reached = np.array([10, 10, 32.3 / 7.32, 65 / 7.32])
    ranges = 2 * scales_of_benchmark("chromatography").amplitude
    assert np.all(ranges > reached / 5)
    assert np.all(ranges < reached * 5)


def test_an_output_that_only_a_flux_feeds_is_measured_from_the_solution():
    """A flux of 300·t enters through each end, which adds up to 300 by t = 1."""

    def one_short_stage(settings):
        return replace(settings, stages=(replace(settings.stages[0], iterations=20),))

    nu = tal.Viscosity(1.0)
    geometry = line(0, 1)
    conditions = [dde.icbc.IC(geometry, lambda x: 0, on), dde.icbc.NeumannBC(geometry, lambda x: 300 * x[:, 1:], on)]
    data = time_pde(lambda x, u: residual(x, u, nu, speed=0.0), conditions, geometry)
    model = tal.solve(data, nu, settings=one_short_stage, max_work=99, verbose=False)
    at_the_end = np.column_stack([np.linspace(0, 1, 201), np.ones(201)])
    assert model.predict(at_the_end).mean() == pytest.approx(300, rel=0.01)
    assert 30 < model.data.scales.amplitude[0] < 1000


def test_jumps_on_a_side_are_found_and_smooth_data_have_none():
    flood_wave = scales_of_benchmark("flood-wave").problem
    assert flood_wave.jump_times == [16]
    assert not flood_wave.contradicts_initial_data

    water_flood = scales_of_benchmark("water-flood").problem
    assert water_flood.contradicts_initial_data

    data, _ = burgers()
    smooth = build_problem(data, 1)
    assert not smooth.jump_times
    assert not smooth.contradicts_initial_data


def test_a_ramp_starts_from_the_initial_value_and_leaves_the_rest_alone():
    """The inlet is at 10 until t = 10/3, and then at 0. Each jump decays with a time constant of 0.1."""
    inlet = scales_of_benchmark("chromatography").problem.conditions[1]
    (boundary_data,) = inlet.sides.values()
    times = np.array([0, 0.1, 1, 3.3, 10 / 3 + 1e-4, 10 / 3 + 0.1, 5], "float32")
    ramped = boundary_data.ramped(np.column_stack([0 * times, times]), 0.01)
    np.testing.assert_allclose(ramped, [0, 10 - 10 / np.e, 10, 10, 10, 10 / np.e, 0], atol=1e-3)
