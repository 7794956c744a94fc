"""The README's example and users' set-ups, briefly. The benchmarks run them in full."""

import re

import numpy as np
import pytest

from benchmarks.cases import CASES
from tal_deepxde.suite.problems.everyday import EVERYDAY

from .helpers import ROOT


@pytest.mark.parametrize("name", [name for name in CASES if name != "dam-break-mm"])
def test_a_case_starts_to_learn(name):
    model = CASES[name].solve(iterations=3, verbose=False)
    assert model.train_state.step == 3
    assert name in EVERYDAY or np.isfinite(CASES[name].error(model))  # Their references take a while.
    assert any(stage["loss"] < stage["first_loss"] for stage in model.data.stages)


def test_the_readme_example_runs(monkeypatch):
    import tal_deepxde as tal

    solve, space = tal.solve, {}
    monkeypatch.setattr(tal, "solve", lambda *arguments: solve(*arguments, iterations=25), raising=False)
    diff = re.search(r"```diff\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    exec("\n".join(line[1:] for line in diff.splitlines() if not line.startswith("-")), space)
    assert space["model"].predict([[-0.5, 0.0]]).item() == pytest.approx(1, abs=0.1)
