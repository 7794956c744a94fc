"""`initial_guess`: a function picks a branch, and an earlier model is gone on from."""

import numpy as np
import pytest
from scipy import special

import tal_deepxde as tal
from examples import strut

from . import posted_cases
from .hard_to_judge import true_error
from .helpers import burgers

one_backend_is_enough = pytest.mark.one_backend_is_enough


@pytest.mark.parametrize("name", [pytest.param("bratu-lower", marks=one_backend_is_enough), "bratu-upper"])
def test_a_function_picks_the_branch(name):
    case = posted_cases.CASES[name]()
    assert true_error(case, tal.solve(case.data, iterations=8, verbose=False, **case.options)) < 1e-2


@one_backend_is_enough
def test_a_saved_model_starts_the_next_step_of_a_sweep(tmp_path):
    """The elastica has √load = 2K(sin²(θ/2)) for the angle θ at its ends."""
    first = strut.solve(iterations=10, verbose=False)
    second = strut.solve(17.0, tal.load(tal.save(first, tmp_path)), verbose=False)
    assert second.settings.stages[0].warm
    angle = second.predict([[0.0]]).item()
    assert 2 * special.ellipk(np.sin(angle / 2) ** 2) == pytest.approx(17**0.5, rel=1e-3)


@one_backend_is_enough
def test_a_model_with_a_thin_front_is_copied_and_left_as_it_is(trained, coarse_estimate):
    model, _ = trained
    x = model.net.domain.from_unit(model.net.domain.even_points(256))
    before = model.predict(x)
    second = tal.solve(*burgers(0.005), initial_guess=model, iterations=1, verbose=False)
    assert np.abs(second.predict(x) - before).mean() < 5e-3
    assert np.array_equal(model.predict(x), before)


@one_backend_is_enough
@pytest.mark.parametrize(
    ("guess", "message"),
    [
        (lambda x: np.hstack([x, x]), r"gives shape \(512, 2\)"),
        (lambda x: np.where(x < 0.5, np.nan, x), "NaN or infinite at x ="),
        (3.0, "is a float"),
    ],
)
def test_a_faulty_guess_is_refused(guess, message):
    with pytest.raises(tal.SetupError, match=message):
        strut.solve(initial_guess=guess)
