"""Studies that set whole runs side by side: the paper's ablation and costs, and what our own ingredients are worth."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...plotting import drawing
from ...settings import Settings
from .. import registry
from ..benchmark import Problem as Benchmark
from ..benchmark import Task
from ..methods.ablations import Edit, train, unchanged
from ..problems.scoring import reference
from ..reporting import many_runs
from ..tracking import tables
from ..tracking.schema import Result
from .request import Findings, Request

_MOVING_SHOCK = "burgers-moving"  # the problem on which the ingredients are weighed


def _errors_at_stage_ends(run: Result) -> list[tuple[str, float, int, float]]:
    """The method, the viscosity, the step and the error at the end of each stage of a run."""
    rows = []
    for stage in run["stages"]:
        for point in run["history"]:
            if point["step"] == stage["step"]:
                rows.append((run["run"]["method"], stage["viscosity"], point["step"], point["errors"]["u"]))
    return rows


def ablation(request: Request) -> Findings:
    """The error on the stationary shock at the end of each stage, as ingredients are left out (Section 5.3)."""
    runs = []
    for method in ("tal", "as-vc", "vc"):
        runs += request.results("burgers-stationary", method)
    rows = []
    for run in runs:
        rows += _errors_at_stage_ends(run)

    by_seed = pd.DataFrame(rows, columns=["method", "viscosity", "step", "error"])
    by_stage = by_seed.groupby(["method", "viscosity"], sort=False)
    table = by_stage.agg(step=("step", "max"), error=("error", "mean"), min=("error", "min"), max=("error", "max"))
    figure = many_runs.errors(many_runs.series(runs, "burgers-stationary"), "step")
    return table.reset_index(), figure


def cost(request: Request) -> Findings:
    """Where the time of TAL and of a plain PINN goes, on each of the paper's problems (Section 5.7)."""
    series: many_runs.Series = {}
    for problem in registry.PAPER_PROBLEMS:
        for method in ("tal", "vanilla"):
            series[f"{problem} {method}"] = request.results(problem, method)
    runs = [run for group in series.values() for run in group]
    return tables.timings(runs), many_runs.timings(series)


def _changing(part: str, **changes: object) -> Edit:
    """The edit that changes some fields of one part of the settings, such as "sampling"."""

    def edit(settings: Settings) -> Settings:
        changed = replace(getattr(settings, part), **changes)
        return replace(settings, **{part: changed})

    return edit


def _with_soap(settings: Settings) -> Settings:
    """The settings with twenty steps of SOAP for each of Gauss-Newton, which gives SOAP the longer time."""
    stages = tuple(replace(stage, iterations=20 * stage.iterations) for stage in settings.stages)
    return replace(settings, optimizer="soap", stages=stages)


# For each ingredient, with what stands in for it, the edit that leaves it out.
_WITHOUT: dict[str, Edit] = {
    "Gauss-Newton (SOAP, 20 times the steps)": _with_soap,
    "weights of power 2.5 (power 1)": _changing("sampling", power=1.0),
    "the conservation penalty": _changing("sampling", conservation=0.0),
    "the lattice (Sobol points)": _changing("sampling", sequence="sobol"),
    "the lattice (independent points)": _changing("sampling", sequence="pseudo"),
    "the graded mesh (a uniform monitor grid)": _changing("meshing", grading=0.0),
}


def _ingredients_chart(table: pd.DataFrame) -> Figure:
    figure, axes = drawing.panels(1, 1)
    ax = axes[0, 0]
    figure.set_figwidth(7)
    ax.barh(table["without"], np.asarray(table["error"]), log=True)
    ax.set(xlabel="error on the moving shock", title="fast, without ...")
    ax.invert_yaxis()
    return figure


def ingredients(request: Request) -> Findings:
    """The mean error and time on the moving shock with one ingredient of the `fast` preset left out at a time."""
    request = request.without_paper_preset()
    benchmark: Benchmark = registry.find("problem", _MOVING_SHOCK)
    rows = []
    for without, method in [("nothing", "tal"), ("lifting", "as-vc")]:
        for result in request.results(_MOVING_SHOCK, method):
            rows.append((without, result["errors"]["u"], result["seconds"]["total"]))

    def add_variant(without: str, edit: Edit, viscosity: float | None = None) -> None:
        for run in request.runs(_MOVING_SHOCK, "tal"):
            outcome = train(Task(run, benchmark, verbose=True), edit, viscosity)
            errors = reference(benchmark).headline(outcome.prediction)
            rows.append((without, errors["u"], outcome.seconds["total"]))

    for without, edit in _WITHOUT.items():
        add_variant(without, edit)
    add_variant("the lower viscosity", unchanged, benchmark.viscosity)

    by_seed = pd.DataFrame(rows, columns=["without", "error", "seconds"])
    table = by_seed.groupby("without", sort=False).mean().reset_index()
    return table, _ingredients_chart(table)
