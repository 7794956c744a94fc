"""Short runs of the examples come close to independent answers, and the benchmarks' other set-ups start to learn.

An example's error is measured against that of a naive guess, such as the initial data held for all time. So a score of
one means that nothing was learned, and every bound lies below one. `benchmarks/test_cases.py` trains to the end,
and asks for far smaller errors.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.fftpack import diff
from scipy.integrate import solve_ivp

import tal_deepxde as tal
from benchmarks.cases import CASES
from examples import (
    bow,
    burgers,
    by_hand_2d,
    cooled_block,
    dam_break,
    family,
    flame_front,
    hemker,
    hypercube,
    infiltration,
    insulated_pipe,
    inverse,
    river_bed,
    sod,
    source,
    water_flood,
)
from tal_deepxde.geometry.points import grid
from tal_deepxde.solutions import riemann, scalar, soil, steady_flows, steady_gas
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.solutions.differences import RobinCondition, central_differences
from tal_deepxde.solutions.volumes import ConservationLaw, finite_volumes
from tal_deepxde.suite.problems.everyday import EVERYDAY

pytestmark = pytest.mark.usefixtures("coarse_estimate")
one_backend_is_enough = pytest.mark.one_backend_is_enough


def centres(start, stop, cells):
    return start + (stop - start) * (np.arange(cells) + 0.5) / cells


def points_on(*axes):
    """All combinations of the axes' values, as rows."""
    return grid(*axes).reshape(-1, len(axes))


def score(predicted, exact, naive_guess):
    """The mean error over the naive guess's mean error, in the worst output. Arrays are (points, outputs)."""
    error = np.abs(predicted - exact).mean(axis=0)
    naive_error = np.abs(naive_guess - exact).mean(axis=0)
    return (error / naive_error).max()


def test_the_tutorial_approaches_the_cole_hopf_solution():
    model = burgers.solve(iterations=15, verbose=False)
    points = points_on(centres(-1, 1, 200), centres(0, 0.99, 10))
    x, t = np.hsplit(points, 2)
    wave = sines((-1, np.pi))
    exact = wave.viscous(x, t, 0.01 / np.pi)
    assert score(model.predict(points), exact, wave.initial(x)) < 0.3


@one_backend_is_enough
def test_the_dam_break_approaches_stokers_solution():
    model = dam_break.solve(iterations=12, verbose=False)
    points = points_on(centres(0, 10, 200), centres(0, 6, 10))
    x, t = points.T
    exact = riemann.dam_break(0.005, 0.001, (x - 5) / t)
    initial = np.where(x[:, None] < 5, [0.005, 0], [0.001, 0])
    assert score(model.predict(points), exact, initial) < 0.4


@one_backend_is_enough
def test_the_shock_tube_approaches_the_exact_riemann_solution():
    model = sod.solve(iterations=12, verbose=False)
    points = points_on(centres(0, 1, 200), centres(0, 0.2, 10))
    x, t = points.T
    left = riemann.Gas(1, 0, 1)
    right = riemann.Gas(0.125, 0, 0.1)
    exact = riemann.euler(left, right, (x - 0.5) / t)
    initial = np.where(x[:, None] < 0.5, left, right)
    assert score(model.predict(points), exact, initial) < 0.4


@one_backend_is_enough
def test_the_water_flood_approaches_the_entropy_solution():
    def flux(s):
        return 0.5 * s**2 / (s**2 + 0.89 / 4.62 * (1 - s) ** 2)

    model = water_flood.solve(iterations=15, verbose=False)
    points = points_on(centres(0, 1, 100), centres(0, 1, 10))
    x, t = np.hsplit(points, 2)
    exact = scalar.riemann(flux, 1, 0, x / t)
    assert score(model.predict(points), exact, naive_guess=0) < 0.4


@one_backend_is_enough
@pytest.mark.slow
def test_the_infiltration_approaches_finite_volumes():
    model = infiltration.solve(iterations=24, verbose=False)
    times = centres(0, 1, 10)
    z, fields = soil.infiltration(times, dispersivity=0.1, cells=100)
    reference = fields.transpose(2, 0, 1).reshape(-1, 2)
    assert score(model.predict(points_on(z, times)), reference, naive_guess=[1, 0]) < 0.6


def test_the_bump_solved_by_hand_approaches_finite_volumes():
    model = by_hand_2d.solve(iterations=12, verbose=False)
    x = centres(0, 1, 64)
    initial = by_hand_2d.bump(grid(x, x))
    law = ConservationLaw(lambda u: [(u, u * u / 2, u * u / 2)], np.abs)
    reference = finite_volumes(law, np.moveaxis(initial, -1, 0), dim=2, dx=1 / 64, viscosity=2e-3, times=[0.4])
    predicted = model.predict(points_on(x, x, [0.4]))
    assert score(predicted, reference.reshape(-1, 1), initial.reshape(-1, 1)) < 0.3


@one_backend_is_enough
@pytest.mark.slow
def test_hemkers_problem_approaches_finite_elements():
    model = hemker.solve(iterations=12, verbose=False)
    points = points_on(centres(-3, 9, 60), centres(-3, 3, 60))
    points = points[np.linalg.norm(points, axis=1) > 1]
    reference = steady_flows.hemker(1e-3, 24)(points)
    assert score(model.predict(points), reference, naive_guess=0) < 0.7


@one_backend_is_enough
@pytest.mark.slow
def test_the_bow_shock_approaches_finite_volumes():
    model = bow.solve(iterations=8, verbose=False)
    points = points_on(centres(-1.3, 0, 40), centres(0, 2, 60))
    points = points[np.linalg.norm(points, axis=1) > 0.5]
    flow = replace(steady_gas.bow(3, 1.4), sweeps=20)
    reference = steady_gas.solution(flow, 3e-3, 1.4, fineness=1 / 8)(points)
    assert score(model.predict(points), reference, naive_guess=flow.outer) < 0.85


@one_backend_is_enough
@pytest.mark.slow
def test_the_family_approaches_the_cole_hopf_solution_of_each_member():
    model = family.solve(iterations=10, verbose=False)
    scores = []
    for amplitude in (0.6, 1.4):
        points = points_on(centres(-1, 1, 100), [amplitude], centres(0, 1, 10))
        x, _, t = np.hsplit(points, 3)
        wave = sines((-amplitude, np.pi))
        scores.append(score(model.predict(points), wave.viscous(x, t, 0.01), wave.initial(x)))
    assert max(scores) < 0.8


@one_backend_is_enough
@pytest.mark.slow
def test_the_inverse_problem_approaches_the_true_coefficient():
    model = inverse.solve(iterations=45, verbose=False)
    (coefficient,) = tal.uncertainty(model).values
    assert coefficient == pytest.approx(1, abs=0.3)  # The first guess is 0.5.


@one_backend_is_enough
def test_the_fitted_leak_approaches_the_true_one():
    model = source.solve(iterations=16, verbose=False)
    offset, strength = sorted(tal.uncertainty(model).values)
    assert strength == pytest.approx(source.TRUE_STRENGTH, abs=0.35)  # The first guess is 1 too low.
    assert offset == pytest.approx(source.TRUE_OFFSET, abs=0.15)  # The first guess is 0.45 too low.


def test_the_simulated_river_agrees_with_the_reference_scheme():
    def terms(d, x, level, q):
        h = level - river_bed.true_bed(x)
        return [d.x(q) - 0.05 * d.xx(level), d.x(q**2 / h) + 9.81 * h * d.x(level) - 0.05 * d.xx(q)]

    level_ends = (RobinCondition(0, 1), RobinCondition(1, 0, lambda t: 1.0))
    discharge_ends = (RobinCondition(1, 0, lambda t: 1.5), RobinCondition(0, 1))
    times = np.array([0.5, 2.0])
    _, states = central_differences(
        terms, lambda x: [1.0, 1.5], (0, 10), [level_ends, discharge_ends], times, cells=100, dt=0.01
    )
    _, levels = river_bed.simulate(times, cells=100, longest_step=0.01)
    np.testing.assert_allclose(levels, states[:, 0], atol=1e-10)


# The benchmarks' cases whose accuracy is tested above. The river bed is not among them: after thirty steps it is still
# no better than a flat one, so only its full run is held to the true bed.
TESTED_ABOVE = (
    "tutorial",
    "dam-break",
    "sod-by-hand",
    "water-flood",
    "infiltration",
    "by-hand-2d",
    "hemker",
    "bow",
    "inverse",
)
# Those that run the same code as another case.
REPEATS = ("tutorial-1e-6", "dam-break-mm", "heat", "transonic")
OTHER_CASES = [
    pytest.param(name, marks=() if name == "hard-conditions" else one_backend_is_enough)
    for name in CASES
    if name not in TESTED_ABOVE + REPEATS
]


@pytest.mark.parametrize("name", OTHER_CASES)
def test_a_case_starts_to_learn(name):
    case = CASES[name]
    model = case.solve(iterations=3, verbose=False)
    assert model.train_state.step == 3
    assert any(stage["loss"] < stage["first_loss"] for stage in model.data.stages)
    if name not in EVERYDAY:  # Their references take too long to compute.
        assert np.isfinite(case.error(model))


@one_backend_is_enough
def test_the_pipe_has_its_whole_drop_in_the_insulation():
    """Each ring resists in proportion to log(outer radius/inner radius)/k."""
    model = insulated_pipe.solve(iterations=12, verbose=False)
    radii = np.linspace(0.05, 0.1, 50)
    resistances = np.log(np.minimum(radii, 0.06) / 0.05) / 50 + np.log(np.maximum(radii, 0.06) / 0.06) / 0.05
    exact = 150 - 120 * resistances[:, None] / resistances[-1]
    assert score(model.predict(radii[:, None] * [0.6, 0.8]), exact, np.linspace(150, 30, 50)[:, None]) < 0.1


@one_backend_is_enough
@pytest.mark.slow
def test_the_hypercube_approaches_its_closed_form():
    model = hypercube.solve(iterations=12, verbose=False)
    points = np.random.default_rng(0).random((500, hypercube.DIMENSIONS))
    assert score(model.predict(points), hypercube.exact(points), naive_guess=0) < 0.1


@one_backend_is_enough
@pytest.mark.slow
def test_the_cooled_block_gives_off_the_heat_that_it_makes():
    model = cooled_block.solve(iterations=20, verbose=False)
    lift = np.array([0, 0, 1e-2])
    base = points_on(centres(0, 1, 20), centres(0, 1, 20), [0])
    directions = np.random.default_rng(0).normal(size=(2000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    wall = cooled_block.CENTRE + cooled_block.RADIUS * directions
    through_the_base = np.mean(model.predict(base + lift) - model.predict(base)) / 1e-2
    into_the_cavity = np.mean(model.predict(wall + 1e-2 * directions) - model.predict(wall)) / 1e-2
    area = 4 * np.pi * cooled_block.RADIUS**2
    assert through_the_base + area * into_the_cavity == pytest.approx(1 - area * cooled_block.RADIUS / 3, rel=0.15)


@one_backend_is_enough
@pytest.mark.slow
def test_the_flame_front_is_trusted_and_agrees_with_a_fourier_series():
    x = np.linspace(0, flame_front.LENGTH, 96, endpoint=False)

    def rate(_, u):
        flux, u_xx, u_xxxx = (diff(f, order, flame_front.LENGTH) for f, order in [(u * u / 2, 1), (u, 2), (u, 4)])
        return -flux - u_xx - u_xxxx

    start = flame_front.initial(x[:, None])[:, 0]
    at_the_end = solve_ivp(rate, (0, 40), start, "Radau", rtol=1e-8, atol=1e-10).y[:, -1]
    model = flame_front.solve(verbose=False)
    error = np.abs(model.predict(points_on(x, [40]))[:, 0] - at_the_end).mean() / np.ptp(at_the_end)
    assert model.diagnosis.trusted
    assert error < 5e-3
