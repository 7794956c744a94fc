"""Users' set-ups, briefly. The benchmarks run them in full."""

import numpy as np
import pytest

import tal_deepxde as tal
from benchmarks.cases import CASES
from examples import source
from tal_deepxde.suite.problems.everyday import EVERYDAY

pytestmark = pytest.mark.usefixtures("coarse_estimate")
REPEATS = "tutorial-1e-6", "dam-break-mm", "heat", "transonic"  # of another case's code
ON_BOTH_BACKENDS = "tutorial", "hard-conditions", "infiltration", "inverse", "by-hand-2d", "hemker"


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in ON_BOTH_BACKENDS else pytest.mark.one_backend_is_enough)
        for name in CASES
        if name not in REPEATS
    ],
)
def test_a_case_starts_to_learn(name):
    model = CASES[name].solve(iterations=3, verbose=False)
    assert model.train_state.step == 3
    assert name in [*EVERYDAY, "by-hand-2d", "hemker", "bow"] or np.isfinite(
        CASES[name].error(model)
    )  # Their references take a while.
    assert any(stage["loss"] < stage["first_loss"] for stage in model.data.stages)


@pytest.mark.one_backend_is_enough
def test_the_steady_fit_moves_its_unknowns():
    values = tal.uncertainty(source.solve(iterations=3, verbose=False)).values
    assert np.isfinite(values).all() and not np.allclose(sorted(values), [0, 1])
