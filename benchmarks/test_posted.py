"""What users post: materials, eigenvalues, starting guesses, unknown fields, fits of ODEs and steady inviscid flow.

Each test prints its figures, which are those of the docs' pages on these kinds of problem.
"""

import re
import time

import pytest

from tests import eigen_cases, material_cases, posted_cases
from tests.hard_to_judge import true_error
from tests.quantity_cases import cylinder

from .solving import solved

CASES = material_cases.CASES | eigen_cases.CASES | posted_cases.CASES
# The most that the size of each figure may be, by the start of its name.
LIMITS = {"flux": 0.01, "L2": 0.03, "standard errors": 3, "shock": 0.01, "angle": 1, "pressure": 0.02}


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_is_true(name, seed, report):
    case = CASES[name]()
    model, summary = solved(case.data, seed=seed, **case.options)
    diagnosis = model.diagnosis
    error = true_error(case, model)
    figures = case.figures(model)
    report(summary, f"error {error:.1e}", *(f"{label} {value:.2g}" for label, value in figures.items()))
    if diagnosis.trusted:
        assert not error > diagnosis.tolerance
    else:
        assert case.cause is not None and re.search(case.cause, str(diagnosis))
    limits = LIMITS | {"eigenvalue": diagnosis.tolerance}
    for label, value in figures.items():
        assert all(abs(value) < limit for start, limit in limits.items() if label.startswith(start))
    assert figures.get("covered", 1) > 0.95


def test_an_earlier_model_makes_a_faster_flow_cheap(seed, report):
    model = None
    seconds = []
    for speed in (1.0, 1.1):
        started = time.perf_counter()
        model, summary = solved(cylinder(speed).data, seed=seed, outputs=3, tolerance=1e-3, initial_guess=model)
        seconds.append(time.perf_counter() - started)
        report(summary)
        assert model.diagnosis.trusted
    assert seconds[1] < seconds[0] / 3
