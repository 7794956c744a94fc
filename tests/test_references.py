"""The schemes behind the suite's reference solutions converge, and their cache is sound."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from tal_deepxde import solutions
from tal_deepxde.geometry.points import grid
from tal_deepxde.solutions import patterns, soil
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.solutions.cache import cached
from tal_deepxde.solutions.differences import central_differences
from tal_deepxde.solutions.exponential import integrate_exponentially
from tal_deepxde.solutions.fitting import Observations, fit_by_volumes
from tal_deepxde.solutions.immersed import solve_insulated
from tal_deepxde.solutions.perforated import Hole, PerforatedRectangle, solve_laplace
from tal_deepxde.solutions.plane import central_differences_on_square
from tal_deepxde.solutions.projection import Channel
from tal_deepxde.solutions.volumes import ConservationLaw, finite_volumes
from tal_deepxde.suite.problems.everyday import water_flood

PERIODIC_WAVE = sines((0.5, 2 * np.pi), mean=1)


def centres(cells):
    return (np.arange(cells) + 0.5) / cells


def error_of_central_differences(cells):
    def terms(d, x, u):
        return [d.x(u * u / 2) - 0.02 * d.xx(u)]

    def initial(x):
        return [PERIODIC_WAVE.initial(x)]

    x, states = central_differences(terms, initial, span=(0, 1), ends=None, times=np.array([0.4]), cells=cells, dt=2e-4)
    return states[0, 0] - PERIODIC_WAVE.viscous(x, 0.4, 0.02)


def error_of_finite_volumes(cells):
    x = centres(cells)
    law = ConservationLaw(lambda u: [(u, u * u / 2)], np.abs, ends="wrap")
    states = finite_volumes(law, PERIODIC_WAVE.initial(x)[None], dim=1, dx=1 / cells, viscosity=0.02, times=[0.4])
    return states.ravel() - PERIODIC_WAVE.viscous(x, 0.4, 0.02)


def error_on_the_square(cells):
    viscosity = 2e-3

    def gaussian(points, t=0):
        """It is carried with the velocity (1, −1/2), and diffuses."""
        squared_width = 0.004 + 4 * viscosity * t
        squared_distance = (points[..., :1] - 0.4 - t) ** 2 + (points[..., 1:] - 0.55 + t / 2) ** 2
        return 0.004 / squared_width * np.exp(-squared_distance / squared_width)

    def laws(u):
        return [(u, u, -u / 2)]

    states = central_differences_on_square(gaussian, laws, lambda u: [u], viscosity, speed=4, times=[0.2], cells=cells)
    exact = gaussian(grid(centres(cells), centres(cells)), 0.2)
    return states[0, 0] - exact[..., 0]


@pytest.mark.parametrize(
    ("error", "order"), [(error_of_central_differences, 2), (error_of_finite_volumes, 2), (error_on_the_square, 4)]
)
def test_a_scheme_has_its_order(error, order):
    coarse = np.abs(error(64)).mean()
    fine = np.abs(error(128)).mean()
    assert np.log2(coarse / fine) > order - 0.3
    assert fine < 1e-3


def test_the_classical_fit_finds_a_waves_speed_with_the_standard_error_of_the_closed_form():
    true_speed = 0.7
    noise = 0.05

    def wave(points):
        return np.sin(2 * np.pi * (points[..., 0] - true_speed * points[..., 1]))

    def model(parameters, x):
        speed, amplitude = parameters
        law = ConservationLaw(lambda u: [(u, speed * u)], lambda u: abs(speed) + 0 * u, ends="wrap")
        return law, 0.0, np.sin(2 * np.pi * x)[None, :, None] * amplitude

    rng = np.random.default_rng(0)
    points = rng.random((400, 2)) * [1, 0.5]
    observations = Observations(points, 0, wave(points) + noise * rng.normal(size=400), noise)
    axes = (np.linspace(0, 1, 21), np.linspace(0, 0.5, 6))
    field, estimates = fit_by_volumes(model, np.array([0.5, 0.8]), [observations], axes, 160)

    speed, standard_error = estimates[0]
    sensitivities = 2 * np.pi * points[:, 1] * np.sqrt(1 - wave(points) ** 2)  # |∂u/∂speed|
    assert standard_error == pytest.approx(noise / np.linalg.norm(sensitivities), rel=0.15)
    assert abs(speed - true_speed) < 3 * standard_error
    assert np.abs(field[..., 0] - wave(grid(*axes))).max() < 0.03


def test_the_water_floods_front_is_where_welges_tangent_puts_it():
    x = centres(1000)
    points = grid(x, [0, 1.0]).swapaxes(0, 1)
    saturation = water_flood(1e-3, (1000, 3e-4)).exact(points)[1, :, 0]

    # Behind the front, the saturation is that at which a line from the origin touches the flux.
    ratio = 0.89 / 4.62
    behind_front = np.sqrt(ratio / (1 + ratio))
    front_speed = 0.5 * behind_front / (behind_front**2 + ratio * (1 - behind_front) ** 2)
    front = x[np.argmax(saturation < behind_front / 2)]
    assert front == pytest.approx(front_speed, abs=0.02)


def test_the_soil_gains_the_water_and_the_solute_that_fall_on_it():
    _, states = soil.infiltration(np.array([0.0, 1.0]), 0.1, 100)
    suction, concentration = states[-1]
    water = soil.water_content(suction)
    water_gained = np.mean(water - soil.water_content(1.0))
    water_drained = soil.conductivity(1.0)
    assert water_gained == pytest.approx(soil.RAIN - water_drained, rel=0.01)
    assert np.mean(water * concentration) == pytest.approx(soil.SOLUTE, rel=0.01)


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setenv("TAL_DEEPXDE_CACHE", str(folder))
    return folder


def computation(folder, result):
    """A function that returns `result`, and whose source is the only Python file in `folder`."""
    script = folder / "problem.py"
    script.write_text(f"def compute():\n    return {result!r}\n")
    return runpy.run_path(str(script))["compute"]


def test_a_reference_is_computed_once_and_again_if_its_file_is_damaged(cache_folder):
    calls = []

    def count_calls():
        calls.append(None)
        return [np.array(len(calls))]

    assert cached([1.0], count_calls) == [1]
    assert cached([1.0], count_calls) == [1]
    assert cached([2.0], count_calls) == [2]
    for path in cache_folder.iterdir():
        path.write_bytes(b"half")
    assert cached([1.0], count_calls) == [3]


def test_no_flipped_bit_in_a_cached_reference_goes_unnoticed(cache_folder, tmp_path):
    result = [[0.0, 1.0, 2.0], [1.0, 1.0]]
    compute = computation(tmp_path, result)
    cached([1.0], compute)
    (path,) = cache_folder.iterdir()
    intact = path.read_bytes()

    for index in range(len(intact)):
        damaged = bytearray(intact)
        damaged[index] ^= 1 << (index % 8)
        path.write_bytes(damaged)
        assert [list(array) for array in cached([1.0], compute)] == result
        assert path.read_bytes() != damaged


def test_a_reference_does_not_outlive_the_code_that_states_its_problem(cache_folder, tmp_path):
    assert cached([1.0], computation(tmp_path, [1])) == [1]
    assert cached([1.0], computation(tmp_path, [2])) == [2]


def test_a_reference_does_not_outlive_the_schemes(cache_folder, tmp_path):
    package = shutil.copytree(Path(solutions.__file__).parent, tmp_path / "solutions")
    compute = computation(tmp_path, [1])

    def count_files_after_using_the_copy():
        module = runpy.run_path(str(package / "cache.py"), run_name="tal_deepxde.solutions.copy")
        module["cached"]([1.0], compute)
        return len(list(cache_folder.iterdir()))

    cached([1.0], compute)
    assert count_files_after_using_the_copy() == 1
    with open(package / "schemes.py", "a", encoding="utf-8") as file:
        file.write("# a change\n")
    assert count_files_after_using_the_copy() == 2


def test_the_cache_is_the_users_unless_another_is_named(tmp_path, monkeypatch):
    home = tmp_path / "home"
    monkeypatch.delenv("TAL_DEEPXDE_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(home))
    monkeypatch.setenv("HOME", str(home))
    cached([1.0], computation(tmp_path, [1]))
    assert len(list(home.rglob("*.reference"))) == 1


def test_exponential_time_differencing_is_of_fourth_order():
    """On u′ = −u + u², whose solution from 1/2 is 1/(1 + eᵗ)."""

    def error(step):
        states = integrate_exponentially(-np.ones(1), lambda u, _: u**2, np.full(1, 0.5), np.copy, np.arange(3.0), step)
        return abs(states[-1, 0] - 1 / (1 + np.exp(2)))

    assert np.log2(error(0.25) / error(0.125)) > 3.7


def test_the_sine_series_follows_a_forced_mode_between_its_nodes():
    def mode(x):
        return np.sin(2 * np.pi * x[..., :1]) * np.sin(np.pi * x[..., 1:2])

    def source(u, x, y, t):
        return 0.5 * u

    solution = patterns.reacting_square(0.01, source, mode, np.arange(3.0), cells=32, step=0.1)
    points = np.column_stack([np.random.default_rng(0).random((50, 2)), np.full(50, 2)])[None]
    np.testing.assert_allclose(solution(points), mode(points) * np.exp(1 - 0.1 * np.pi**2), atol=1e-5)
    with pytest.raises(ValueError, match="t = 1.5 is not one"):
        solution(points * [1, 1, 0.75])


def test_the_potential_round_a_small_hole_has_the_squares_conformal_radius():
    """Near the centre of a square of side 1 it is log(r/a)/log(R/a), with R = 0.539353 (Pólya and Szegő, 1951)."""
    shape = PerforatedRectangle([(-0.5, 0.5)] * 2, [Hole((0, 0), 0.05, 0)], spacing=0.04, segments=32)
    values = solve_laplace(shape, outer_value=1)(np.array([[0.1, 0], [0.06, 0.08]]))
    np.testing.assert_allclose(values, np.log(2) / np.log(0.539353 / 0.05), atol=1e-3)


def test_splines_find_a_solution_that_has_no_slope_across_the_cavity():
    """u = g(r) has g′ = 0 on the ball of radius 0.2, and is constant from r = 0.5 on."""

    def radii(x):
        return np.linalg.norm(x - 0.5, axis=-1).clip(0.2, 0.5)

    def exact(x):
        return np.cos(np.pi * (radii(x) - 0.2) / 0.6) ** 4

    def source(x):
        k = np.pi / 0.6
        sine = np.sin(k * (radii(x) - 0.2))
        cosine = np.cos(k * (radii(x) - 0.2))
        curvature = 4 * k**2 * cosine**2 * (3 * sine**2 - cosine**2)
        return 50 * exact(x) - curvature + 8 * k * cosine**3 * sine / radii(x)

    def distance(x):
        return np.linalg.norm(x - 0.5, axis=-1) - 0.2

    solution = solve_insulated(distance, lambda x: 50 + 0 * x[..., 0], source, cells=12)
    x = np.random.default_rng(0).random((500, 3))
    x = x[distance(x) > 0]
    assert np.abs(solution(x)[:, 0] - exact(x)).mean() < 5e-3


def test_a_slowly_rising_inflow_becomes_poiseuilles_flow():
    def inflow_rate(y, t):
        return 2 * np.pi * y * (1 - y) * np.sin(np.pi * t) * (t < 1)

    channel = Channel(1, 1.0, inflow_rate, lambda x, y, t: 0 * x, cells=8)
    x, y = np.random.default_rng(0).uniform(0.1, 0.9, (2, 20))
    (flow,) = channel.solve(np.array([0, 1.5]))(np.column_stack([x, y, 0 * x + 1.5])[None])
    np.testing.assert_allclose(flow, np.column_stack([4 * y * (1 - y), 0 * y, 8 * (1 - x)]), atol=0.02)
