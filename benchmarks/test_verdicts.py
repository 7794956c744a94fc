"""The verdict on problems that are hard to judge, and the errors of quantities whose values are known."""

import pytest

import tal_deepxde as tal
from tests.hard_to_judge import CASES, judged
from tests.quantity_cases import QUANTITY_CASES


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_is_true(name, seed):
    """The problem is solved within the tolerance, or flagged with its true cause."""
    model, error, is_true = judged(name, seed)
    assert is_true, f"The true error is {error:.1e}. {model.diagnosis}"


@pytest.mark.parametrize("name", QUANTITY_CASES)
def test_quantities_lie_within_their_errors(name, seed):
    """Each is within twice its stated error of the published value."""
    case = QUANTITY_CASES[name]()
    model = tal.solve(case.data, quantities=list(case.quantities.values()), seed=seed, verbose=False, **case.options)
    assert model.diagnosis.trusted, str(model.diagnosis)
    for label, quantity in case.quantities.items():
        found = tal.evaluate(model, quantity)
        assert abs(found.value - case.published[label]) < 2 * found.error
