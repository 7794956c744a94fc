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


def scales(name):
    problem = EVERYDAY[name]
    return scales_of(build_problem(problem.data(tal.Viscosity(problem.viscosity)), problem.outputs))


def test_waves_in_a_thin_channel_reach_along_it():
    assert scales("channel").reach == pytest.approx(0.02)


def test_the_fastest_wave_may_lie_between_the_given_states():
    s = np.linspace(0, 1, 10_001)
    fastest = np.gradient(0.5 * s**2 / (s**2 + 0.89 / 4.62 * (1 - s) ** 2), s).max()
    assert scales("water-flood").speed == pytest.approx(fastest, rel=0.01)


def test_an_output_that_only_a_source_feeds_has_the_size_that_it_reaches():
    reached = np.array([10, 10, 32.3 / 7.32, 65 / 7.32])
    assert np.all(np.abs(np.log(2 * scales("chromatography").amplitude / reached)) < np.log(5))


def test_an_output_that_only_a_flux_feeds_is_measured_from_the_solution():
    nu, geometry = tal.Viscosity(1.0), line(0, 1)
    conditions = [dde.icbc.IC(geometry, lambda x: 0, on), dde.icbc.NeumannBC(geometry, lambda x: 300 * x[:, 1:], on)]
    data = time_pde(lambda x, u: residual(x, u, nu, speed=0.0), conditions, geometry)
    model = tal.solve(
        data,
        nu,
        settings=lambda s: replace(s, stages=(replace(s.stages[0], iterations=20),)),
        max_work=99,
        verbose=False,
    )
    total = model.predict(np.column_stack([np.linspace(0, 1, 201), np.ones(201)])).mean()
    assert total == pytest.approx(300, rel=0.01) and 30 < model.data.scales.amplitude[0] < 1000


def test_jumps_on_a_side_are_found_and_smooth_data_have_none():
    flood = scales("flood-wave").problem
    assert flood.jump_times == [16] and not flood.contradicts_initial_data
    assert scales("water-flood").problem.contradicts_initial_data
    smooth = build_problem(burgers()[0], 1)
    assert not smooth.jump_times and not smooth.contradicts_initial_data


def test_a_ramp_starts_from_the_initial_value_and_leaves_the_rest_alone():
    (side,) = scales("chromatography").problem.conditions[1].sides.values()
    times = np.array([0, 0.1, 1, 3.3, 10 / 3 + 1e-4, 10 / 3 + 0.1, 5], "float32")
    ramped = side.ramped(np.column_stack([0 * times, times]), 0.01)
    np.testing.assert_allclose(ramped, [0, 10 - 10 / np.e, 10, 10, 10, 10 / np.e, 0], atol=1e-3)
