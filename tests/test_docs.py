"""Every snippet in the README and the docs runs, cut short."""

import os
import re
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import NAME, dde
from tal_deepxde.suite.benchmark import Run, Task
from tal_deepxde.suite.cli import build_parser
from tal_deepxde.suite.problems.inverse import TRAFFIC

from .framework import array
from .helpers import ROOT, burgers
from .plugin import QUICK_BACKEND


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
    "tutorial": {"channel", "channel.png"},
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
        exec(re.sub(r"train\((iterations=)?\d{4,}", "train(2", code), namespace)

    written = {path.name for path in tmp_path.iterdir()}
    assert FILES_WRITTEN.get(page, set()) <= written
    if page == "README":
        crest_of_the_initial_data = namespace["model"].predict([[-0.5, 0.0]]).item()
        assert crest_of_the_initial_data == pytest.approx(1, abs=0.1)
    if page == "benchmarks":
        task = Task(Run("mine"), namespace["TRAFFIC"])
        assert namespace["method"](task).prediction.shape == (257, 65, 1)


def test_the_parser_takes_every_command_that_is_shown():
    """Those with a placeholder in capitals or brackets are synopses."""
    text = "".join(path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    commands = re.findall(r"(?:^|`|&& )tal-deepxde ((?:run|sweep|compare|report|study) [^`#\n]+)", text, re.MULTILINE)
    whole = [command for command in commands if not re.search(r"\[|\b[A-Z]{3,}\b(?<!ROD)|\.\.\.|--help", command)]
    assert "run burgers-moving" in map(str.strip, whole)
    for command in whole:
        assert callable(build_parser().parse_args(shlex.split(command)).function)


def test_the_gallery_has_every_example():
    gallery = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\.\./examples/(\w+\.py)", gallery)) == {path.name for path in ROOT.glob("examples/*.py")}


@pytest.mark.slow
@pytest.mark.one_backend_is_enough
def test_the_tutorials_gate_passes_and_then_trips(tmp_path):
    for _, snippet in SNIPPETS["tutorial-gate"]:
        (tmp_path / snippet.split()[1]).write_text(snippet, encoding="utf-8")  # Its first line is "# NAME.py".
    steps = re.findall(r"```bash\n(.*?)```", (ROOT / "docs/tutorial-gate.md").read_text(encoding="utf-8"), re.DOTALL)
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PYTHONPATH": f".:{ROOT}", "PATH": search_path, "DDE_BACKEND": QUICK_BACKEND}

    def run(script):
        return subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)

    done = run("".join(steps))
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "comparison/report.html").exists()

    method = tmp_path / "sines.py"
    method.write_text(method.read_text("utf-8").replace("LEARNING_RATE = 1e-2", "LEARNING_RATE = 1e-5"), "utf-8")
    tripped = run(steps[-1])
    assert tripped.returncode == 1
    assert "error u" in tripped.stdout
