"""The README's example and users' set-ups, briefly. The benchmarks run them in full."""

import re
from functools import partial

import numpy as np
import pytest

from benchmarks.cases import CASES
from tal_deepxde.suite.problems.everyday import EVERYDAY
from tal_deepxde.suite.problems.measured import TRAFFIC

from .framework import array
from .helpers import ROOT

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


def test_the_readme_example_runs(monkeypatch):
    import tal_deepxde as tal

    space = {}
    monkeypatch.setattr(tal, "solve", partial(tal.solve, iterations=25), raising=False)
    diff = re.search(r"```diff\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    exec("\n".join(line[1:] for line in diff.splitlines() if not line.startswith("-")), space)
    assert space["model"].predict([[-0.5, 0.0]]).item() == pytest.approx(1, abs=0.1)


@pytest.mark.one_backend_is_enough
def test_the_page_on_shapes_runs(monkeypatch, tmp_path):
    import tal_deepxde as tal

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tal, "solve", partial(tal.solve, iterations=2), raising=False)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/shapes.md").read_text(encoding="utf-8"), re.DOTALL)[1], {})
    assert {path.name for path in tmp_path.iterdir()} == {"plate.png", "plate.vtu"}


def test_the_page_on_fitting_runs(monkeypatch, tmp_path, capsys):
    import tal_deepxde as tal

    readings = TRAFFIC.data(0.03).bcs[0]
    table = np.column_stack([readings.points, array(readings.values)])
    np.savetxt(tmp_path / "readings.csv", table, delimiter=",", header="km,hours,density", comments="")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tal, "solve", partial(tal.solve, iterations=8), raising=False)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/fitting.md").read_text(encoding="utf-8"), re.DOTALL)[1], {})
    assert re.search(r"standard error\nv +\d", capsys.readouterr().out) and (tmp_path / "fit.png").exists()
