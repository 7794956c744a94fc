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


def snippets_by_page():
    """The language and the code of each snippet, for the pages that have any."""
    pages = {}
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        text = path.read_text(encoding="utf-8")
        snippets = re.findall(r"```(python|diff)\n(.*?)```", text, re.DOTALL)
        if snippets:
            pages[path.stem] = snippets
    return pages


SNIPPETS = snippets_by_page()
FILES_WRITTEN = {
    "shapes": {"plate.png", "plate.vtu"},
    "quantities": {"plate.vtu"},
    "fitting": {"fit.png"},
    "families": {"family.png"},
    "using": {"run", "run.png"},
}


def after_the_change(diff):
    kept = [line[1:] for line in diff.splitlines() if not line.startswith("-")]
    return "\n".join(kept)


def write_traffic_observations(path):
    observations = TRAFFIC.data(0.03).bcs[0]
    table = np.column_stack([observations.points, array(observations.values)])
    np.savetxt(path, table, delimiter=",", header="km,hours,density", comments="")


def what_a_page_assumes(page, model, monkeypatch):
    """Provide the file and the module that a reader is taken to have, and return the names that they have defined."""
    data, nu = burgers(1e-4 if page == "api" else 0.05)
    if page == "fitting":
        write_traffic_observations("readings.csv")

    def my_solver(_, points, seed):
        return points[..., :1], 1.0

    my_equations = SimpleNamespace(make_time_pde=lambda _: data, exact=np.sin, my_solver=my_solver)
    monkeypatch.setitem(sys.modules, "my_equations", my_equations)
    net = dde.nn.FNN([2, 4, 1], "tanh", "Glorot normal")
    return {"tal": tal, "dde": dde, "data": data, "nu": nu, "geomtime": data.geom, "net": net, "model": model}


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=() if page == "README" else pytest.mark.one_backend_is_enough) for page in SNIPPETS],
)
def test_a_page_runs(page, trained, coarse_estimate, monkeypatch, tmp_path):
    if page == "api" and NAME != "tensorflow":
        pytest.skip("SOAP is TensorFlow's alone")
    monkeypatch.chdir(tmp_path)
    short_solve = partial(tal.solve, iterations=25 if page == "README" else 3)
    monkeypatch.setattr(tal, "solve", short_solve, raising=False)
    model, _ = trained
    namespace = what_a_page_assumes(page, model, monkeypatch)

    for language, snippet in SNIPPETS[page]:
        code = after_the_change(snippet) if language == "diff" else snippet
        exec(code.replace("train(8000", "train(2"), namespace)

    written = {path.name for path in tmp_path.iterdir()}
    assert FILES_WRITTEN.get(page, set()) <= written
    if page == "README":
        crest_of_the_initial_data = namespace["model"].predict([[-0.5, 0.0]]).item()
        assert crest_of_the_initial_data == pytest.approx(1, abs=0.1)
    if page == "benchmarks":
        task = Task(Run("mine"), namespace["TRAFFIC"])
        assert namespace["method"](task).prediction.shape == (257, 65, 1)
