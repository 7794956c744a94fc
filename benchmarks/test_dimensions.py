"""Problems in four to ten dimensions. Each test prints the figures of docs/dimensions.md."""

import numpy as np
import pytest

from tests.hard_to_judge import true_error
from tests.high_dimensional_cases import CASES

from .solving import solved


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_is_true_and_the_estimate_close(name, seed, report):
    case = CASES[name]()
    model, summary = solved(case.data, seed=seed, **case.options)
    error = true_error(case, model)
    x = np.concatenate(case.points)
    relative_l2 = np.linalg.norm(model.predict(x) - case.exact(x)) / np.linalg.norm(case.exact(x))
    report(summary, f"error {error:.1e}", f"relative L2 {relative_l2:.1e}")
    assert error <= model.diagnosis.tolerance or not model.diagnosis.trusted
    assert error / 2 < model.diagnosis.error[0] < 2 * error
