"""The schemes behind the suite's references converge, and their results are kept."""

import runpy

import numpy as np
import pytest

from tal_deepxde.geometry.points import grid
from tal_deepxde.solutions import soil
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.solutions.differences import resolved
from tal_deepxde.solutions.fitting import Observations, fit_by_volumes
from tal_deepxde.solutions.kept import kept
from tal_deepxde.solutions.plane import resolved_on_square
from tal_deepxde.solutions.volumes import Law, finite_volumes
from tal_deepxde.suite.problems.everyday import water_flood

WAVE = sines((0.5, 2 * np.pi), mean=1)


def centres(cells):
    return (np.arange(cells) + 0.5) / cells


def by_differences(cells):
    def terms(d, x, u):
        return [d.x(u * u / 2) - 0.02 * d.xx(u)]

    x, states = resolved(terms, lambda x: [WAVE.initial(x)], (0, 1), None, np.array([0.4]), cells, 2e-4)
    return states[0][0] - WAVE.viscous(x, 0.4, 0.02)


def by_volumes(cells):
    x, law = centres(cells), Law(lambda u: [(u, u * u / 2)], np.abs, ends="wrap")
    return finite_volumes(law, WAVE.initial(x)[None], 1, 1 / cells, 0.02, [0.4]).ravel() - WAVE.viscous(x, 0.4, 0.02)


def on_a_square(cells):
    def hump(X, t=0):
        spread = 0.004 + 4 * 2e-3 * t
        return 0.004 / spread * np.exp(-((X[..., :1] - 0.4 - t) ** 2 + (X[..., 1:] - 0.55 + t / 2) ** 2) / spread)

    found = resolved_on_square(hump, lambda u: [(u, u, -u / 2)], lambda u: [u], 2e-3, 4, [0.2], cells)
    return found[0, 0] - hump(grid(centres(cells), centres(cells)), 0.2)[..., 0]


@pytest.mark.parametrize(("misfit", "order"), [(by_differences, 2), (by_volumes, 2), (on_a_square, 4)])
def test_a_scheme_has_its_order(misfit, order):
    coarse, fine = (np.abs(misfit(cells)).mean() for cells in (64, 128))
    assert np.log2(coarse / fine) > order - 0.3 and fine < 1e-3


def test_the_classical_fit_finds_a_waves_speed_with_the_standard_error_of_the_closed_form():
    def wave(X):
        return np.sin(2 * np.pi * (X[..., 0] - 0.7 * X[..., 1]))

    def model(p, x):
        law = Law(lambda u: [(u, p[0] * u)], lambda u: abs(p[0]) + 0 * u, ends="wrap")
        return law, 0.0, np.sin(2 * np.pi * x)[None, :, None] * p[1]

    rng, axes = np.random.default_rng(0), (np.linspace(0, 1, 21), np.linspace(0, 0.5, 6))
    points = rng.random((400, 2)) * [1, 0.5]
    readings = Observations(points, 0, wave(points) + 0.05 * rng.normal(size=400), 0.05)
    field, ((speed, error), _) = fit_by_volumes(model, np.array([0.5, 0.8]), [readings], axes, 160)
    slopes = 2 * np.pi * points[:, 1] * np.sqrt(1 - wave(points) ** 2)
    assert error == pytest.approx(0.05 / np.linalg.norm(slopes), rel=0.15) and abs(speed - 0.7) < 3 * error
    assert np.abs(field[..., 0] - wave(grid(*axes))).max() < 0.03


def test_the_water_floods_front_is_where_welges_tangent_puts_it():
    m, x = 0.89 / 4.62, centres(1000)
    saturation = water_flood(1e-3, (1000, 3e-4)).exact(grid(x, [0, 1.0]).swapaxes(0, 1))[1, :, 0]
    shock = np.sqrt(m / (1 + m))
    assert x[np.argmax(saturation < shock / 2)] == pytest.approx(
        0.5 * shock / (shock**2 + m * (1 - shock) ** 2), abs=0.02
    )


def test_the_soil_gains_the_water_and_the_solute_that_fall_on_it():
    z, (_, (suction, solute)) = soil.infiltration((0.0, 1.0), 0.1, 100)
    water, dry = soil.water_content(suction), np.ones(1)
    assert np.mean(water - soil.water_content(dry)) == pytest.approx(soil.RAIN - soil.conductivity(dry)[0], rel=0.01)
    assert np.mean(water * solute) == pytest.approx(soil.SOLUTE, rel=0.01)


def test_a_reference_is_computed_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("TAL_DEEPXDE_CACHE", str(tmp_path))
    calls = []

    def compute():
        calls.append(None)
        return [np.full(2, len(calls))]

    assert [kept([key], compute)[0][0] for key in (1.0, 1.0, 2.0)] == [1, 1, 2]
    for path in tmp_path.iterdir():
        path.write_bytes(b"half")
    assert kept([1.0], compute)[0][0] == 3


def test_no_flipped_bit_in_a_kept_reference_goes_unnoticed(tmp_path, monkeypatch):
    monkeypatch.setenv("TAL_DEEPXDE_CACHE", str(tmp_path))
    monkeypatch.setattr("tal_deepxde.solutions.kept._source_digest", str)

    def compute():
        return [np.arange(3.0), np.ones(2)]

    kept([1.0], compute)
    (path,) = tmp_path.iterdir()
    sound = path.read_bytes()
    monkeypatch.setattr("tal_deepxde.solutions.kept._write", lambda *_: None)
    for place in range(len(sound)):
        damaged = bytearray(sound)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        assert [array.tolist() for array in kept([1.0], compute)] == [[0, 1, 2], [1, 1]]


def test_a_reference_does_not_outlive_the_code_that_made_it(tmp_path, monkeypatch):
    monkeypatch.delenv("TAL_DEEPXDE_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("HOME", str(tmp_path / "cache"))
    problem = tmp_path / "problem.py"

    def reference(value):
        problem.write_text(f"def compute():\n    return [[{value}]]\n")
        return kept([1.0], runpy.run_path(str(problem))["compute"])[0][0]

    assert [reference(1), reference(2)] == [1, 2]
    monkeypatch.setattr("tal_deepxde.solutions.kept._SCHEMES", "other schemes")
    reference(2)
    assert len(list((tmp_path / "cache").rglob("*.reference"))) == 3
