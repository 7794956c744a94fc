"""Every snippet in the README and the docs runs, cut short."""

import re
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import NAME, dde
from tal_deepxde.suite.benchmark import Run, Task
from tal_deepxde.suite.problems.inverse import TRAFFIC

from .framework import array
from .helpers import ROOT, burgers

PAGES = {path.stem: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
SNIPPETS = {
    name: found for name, text in PAGES.items() if (found := re.findall(r"```(python|diff)\n(.*?)```", text, re.DOTALL))
}
FILES = {
    "shapes": {"plate.png", "plate.vtu"},
    "fitting": {"fit.png"},
    "families": {"family.png"},
    "using": {"run", "run.png"},
}


def what_a_page_assumes(page, trained, monkeypatch):
    data, nu = burgers(1e-4) if page == "api" else burgers(0.05)
    if page == "fitting":
        readings = TRAFFIC.data(0.03).bcs[0]
        table = np.column_stack([readings.points, array(readings.values)])
        np.savetxt("readings.csv", table, delimiter=",", header="km,hours,density", comments="")
    mine = SimpleNamespace(
        make_time_pde=lambda _: data, exact=np.sin, my_solver=lambda _, points, seed: (points[..., :1], 1.0)
    )
    monkeypatch.setitem(sys.modules, "my_equations", mine)
    net = dde.nn.FNN([2, 4, 1], "tanh", "Glorot normal")
    return {"tal": tal, "dde": dde, "data": data, "nu": nu, "geomtime": data.geom, "net": net, "model": trained[0]}


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=() if page == "README" else pytest.mark.one_backend_is_enough) for page in SNIPPETS],
)
def test_a_page_runs(page, trained, coarse_estimate, monkeypatch, tmp_path):
    if page == "api" and NAME != "tensorflow":
        pytest.skip("SOAP is TensorFlow's alone")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tal, "solve", partial(tal.solve, iterations=25 if page == "README" else 3), raising=False)
    space = what_a_page_assumes(page, trained, monkeypatch)
    for kind, code in SNIPPETS[page]:
        if kind == "diff":
            code = "\n".join(line[1:] for line in code.splitlines() if not line.startswith("-"))
        exec(code.replace("train(8000", "train(2"), space)
    assert FILES.get(page, set()) <= {path.name for path in tmp_path.iterdir()}
    if page == "README":
        assert space["model"].predict([[-0.5, 0.0]]).item() == pytest.approx(1, abs=0.1)
    if page == "benchmarks":
        assert space["method"](Task(Run("mine"), space["TRAFFIC"])).prediction.shape == (257, 65, 1)
