"""The studies, on results whose statistics are known."""

import numpy as np
import pytest

from tal_deepxde.backend import NAME, dde
from tal_deepxde.suite.studies import Request, fits
from tal_deepxde.suite.studies.classical import classical_row
from tal_deepxde.suite.studies.coordinate import steepest


class Drawn(Request):
    """Every unknown is truly 2, and the draws miss it by -1%, 1% and 3%, with standard errors of 1%."""

    def results(self, problem, method):
        names = ("v",) if problem == "traffic" else ("a", "nu")

        def result(miss, band_holds):
            unknown = {"value": 2 * (1 + miss), "standard_error": 0.02, "truth": 2.0, "error": abs(miss)}
            return {"unknowns": dict.fromkeys(names, unknown), "band_holds": {"u": band_holds}}

        return [result(-0.01, 1.0), result(0.01, 0.9), result(0.03, 0.8)]


def test_an_interval_that_misses_the_truth_is_not_counted():
    table, _ = fits.error_bars(Drawn(seeds=(0, 1, 2)))
    assert list(table["unknown"]) == ["a", "nu", "v", "a", "nu", "a", "nu"]
    expected = {"draws": 3, "held": 2, "bias": 0.01, "scatter": 0.02, "standard_error": 0.01, "band_holds": 0.9}
    traffic = table.iloc[2]
    assert traffic[list(expected)].to_dict() == pytest.approx(expected)


def test_errors_at_a_level_of_noise_are_averaged_without_their_signs():
    table, _ = fits.noise(Drawn(seeds=(0, 1, 2)))
    assert list(table["noise"].unique()) == [0, 1, 5, 10]
    mean_error = (0.01 + 0.01 + 0.03) / 3
    assert list(table.iloc[0, 2:]) == pytest.approx([mean_error, 0.01, 0.03, 0.01])


def test_steepness_is_that_of_the_sharpest_front_whatever_its_height():
    """tanh(s/w) has the range 2 and the greatest slope 1/w."""
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 2**16))
    widths = np.array([[0.1], [0.02]])
    heights = np.array([[50.0], [0.1]])
    fronts = np.tanh((0.6 * x + 0.8 * y) / widths)
    slopes = (1 - fronts**2) / widths
    jet = heights * np.array([fronts, 0.6 * slopes, 0.8 * slopes])
    assert steepest(jet) == pytest.approx(1 / (2 * 0.02), rel=0.01)


@pytest.mark.skipif(NAME != "tensorflow", reason="the step study is TensorFlow's alone")
def test_the_stock_baseline_survives_boundary_points_that_fall_on_a_corner():
    from tal_deepxde.suite.studies.step import StockGeometry

    class Unlucky(dde.geometry.Rectangle):
        """Its first two draws lose a point, as DeepXDE's do if one falls on a corner."""

        draws = 0

        def random_boundary_points(self, n, random="pseudo"):
            self.draws += 1
            count = n - 1 if self.draws <= 2 else n
            return super().random_boundary_points(count, random)

    square = Unlucky([0, 0], [1, 1])
    span = dde.geometry.TimeDomain(0, 1)
    with pytest.raises(ValueError, match="dimension"):
        dde.geometry.GeometryXTime(square, span).random_boundary_points(50)
    assert StockGeometry(square, span).random_boundary_points(50).shape == (50, 3)


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize(
    ("problem", "cells"), [pytest.param("corner", 8, marks=pytest.mark.slow), ("inviscid-sod", 64)]
)
def test_a_classical_scheme_converges_on_the_test_grid(problem, cells):
    """A singular corner and a contact each hold the order between a half and two."""
    coarse, fine = (classical_row(problem, count)["error"] for count in (cells, 4 * cells))
    assert 2 < coarse / fine < 16
