"""Studies that set whole runs side by side."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...plotting import drawing
from ...settings import Settings
from .. import registry
from ..benchmark import Task
from ..methods.ablations import train
from ..problems.scoring import reference
from ..reporting import many_runs
from ..tracking import tables
from .request import Findings, Request


def ablation(request: Request) -> Findings:
    """Section 5.3: the error on the stationary shock at the end of each stage."""
    runs = [run for method in ("tal", "as-vc", "vc") for run in request.results("burgers-stationary", method)]
    rows = [
        {
            "method": run["run"]["method"],
            "viscosity": stage["viscosity"],
            "step": row["step"],
            "error": row["errors"]["u"],
        }
        for run in runs
        for stage in run["stages"]
        for row in run["history"]
        if row["step"] == stage["step"]
    ]
    table = pd.DataFrame(rows).groupby(["method", "viscosity"], sort=False)
    table = table.agg(step=("step", "max"), error=("error", "mean"), min=("error", "min"), max=("error", "max"))
    return table.reset_index(), many_runs.errors(many_runs.series(runs, "burgers-stationary"), "step")


def cost(request: Request) -> Findings:
    """Section 5.7: where the time of `tal` and `vanilla` goes, on every problem."""
    runs = {f"{p} {m}": request.results(p, m) for p in registry.PAPER_PROBLEMS for m in ("tal", "vanilla")}
    return tables.timings([run for group in runs.values() for run in group]), many_runs.timings(runs)


def _part(name: str, **changes: object) -> Callable[[Settings], Settings]:
    return lambda settings: replace(settings, **{name: replace(getattr(settings, name), **changes)})


def _with_soap(settings: Settings) -> Settings:
    """Twenty SOAP steps take longer than one Gauss-Newton step."""
    return replace(
        settings, optimizer="soap", stages=tuple(replace(s, iterations=20 * s.iterations) for s in settings.stages)
    )


_WITHOUT = {
    "Gauss-Newton (SOAP, 20 times the steps)": _with_soap,
    "weights of power 2.5 (power 1)": _part("sampling", power=1.0),
    "the conservation penalty": _part("sampling", conservation=0.0),
    "the lattice (Sobol points)": _part("sampling", sequence="sobol"),
    "the lattice (independent points)": _part("sampling", sequence="pseudo"),
    "the graded mesh (a uniform monitor grid)": _part("meshing", grading=0.0),
}


def ingredients(request: Request) -> Findings:
    """What each ingredient of `fast` is worth on the moving shock."""
    if request.preset == "paper":
        request = replace(request, preset="fast")
    name, rows = "burgers-moving", []
    problem = registry.find("problem", name)
    for label, method in {"nothing": "tal", "lifting": "as-vc"}.items():
        rows += [(label, run["errors"]["u"], run["seconds"]["total"]) for run in request.results(name, method)]
    variants = [(label, edit, None) for label, edit in _WITHOUT.items()]
    for label, edit, viscosity in [*variants, ("the lower viscosity", replace, problem.viscosity)]:
        for run in request.runs(name, "tal"):
            outcome = train(Task(run, problem, verbose=True), edit, viscosity)
            rows.append((label, reference(problem).headline(outcome.prediction)["u"], outcome.seconds["total"]))
    table = (
        pd.DataFrame(rows, columns=["without", "error", "seconds"]).groupby("without", sort=False).mean().reset_index()
    )
    figure, ((ax,),) = drawing.panels(1, 1)
    figure.set_figwidth(7)
    ax.barh(table["without"], np.asarray(table["error"]), log=True)
    ax.set(xlabel="error on the moving shock", title="fast, without ...")
    ax.invert_yaxis()
    return table, figure
