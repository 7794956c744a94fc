"""The report: one self-contained HTML page, with its tables and figures also as files for a paper."""

import base64
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from ...files import write_text
from ..registry import PAPER_PROBLEMS
from ..tracking import history, markup, tables
from ..tracking.grouping import Key, succeeded
from ..tracking.results import RELATIVE_L2, WORST_MEAN, Result, run_of
from . import many_runs
from .figures import write_pdf
from .trends import over_revisions

_WORST_MEAN = "the worst time's mean absolute error, over the variable's range"
_MEASURES = {RELATIVE_L2: "the relative L2 error", WORST_MEAN: _WORST_MEAN}
_COLUMNS = {
    "paper": "Paper is the figure that Zhu, Deng and Bi report for their own settings on a GPU.",
    "floor": "Floor is the error of the exact viscous solution, which perfect training would score.",
    "true": f"True is the error that a tolerance speaks of: {_WORST_MEAN}, at the viscosity that was solved for.",
    "estimated": "Estimated is what the run itself made of the error that a tolerance speaks of.",
}
_FORMATS = {"csv": markup.as_csv, "md": markup.as_markdown, "tex": markup.as_latex}


@dataclass(frozen=True)
class Chart:
    """A figure as the page has it: a PNG image in base 64."""

    description: str
    png: str


class _Charts:
    """Draws each figure for the page, and writes it as a PDF."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names: set[str] = set()

    def add(self, figure: Figure, name: str, description: str) -> Chart:
        name = re.sub(r"[^\w-]+", "-", name).strip("-")
        while name.casefold() in self.names:
            name += "_"
        self.names.add(name.casefold())
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=90)
        figure.set_layout_engine("none")  # Fitting the margins again would take as long as the drawing.
        write_pdf(figure, self.folder / f"{name}.pdf")
        return Chart(description, base64.b64encode(image.getvalue()).decode())


def _legend(problem: str, runs: Sequence[Result], columns: Sequence[str]) -> list[str]:
    """What the figures in a problem's table are, from what its results say of themselves."""
    against = "the exact inviscid solution" if problem in PAPER_PROBLEMS else "the problem's reference solution"
    sentences = [
        f"Error is {_MEASURES[measure]}, against {against}: its mean, minimum and maximum over the seeds."
        for measure in dict.fromkeys(run["measure"] for run in runs)
    ]
    if any(run.get("unknowns") for run in runs):
        sentences.append("For an unknown, it is the relative error of the fitted value.")
    return sentences + [text for column, text in _COLUMNS.items() if column in columns]


def _problem_charts(problem: str, results: Sequence[Result], charts: _Charts) -> list[Chart]:
    """A run in windows of time is scored only at its end, and a chart of one dot says nothing."""
    runs = many_runs.series(results, problem)
    sketched = {name: group for name, group in runs.items() if "sketch" in group[0]}
    has_curves = any(len(group[0].get("history") or []) > 1 for group in runs.values())
    figures = []
    if sketched:
        figures.append((many_runs.sketches(sketched), "profiles", "Profiles and mesh"))
    if has_curves:
        figures.append((many_runs.errors(runs, "step"), "error-by-step", "Error histories"))
    if has_curves or len(runs) > 1:
        figures.append((many_runs.errors(runs, "seconds"), "error-by-time", "Error against time"))
    if runs:
        figures.append((many_runs.timings(runs), "timings", "Timings"))
    by_tolerance = many_runs.against_tolerance(results, problem)
    if by_tolerance is not None:
        figures.append((by_tolerance, "tolerances", "Error against time as the tolerance falls,"))
    return [charts.add(figure, f"{problem}_{name}", f"{text} for {problem}") for figure, name, text in figures]


def _trends(trend: pd.DataFrame, charts: _Charts) -> list[dict[str, Any]]:
    found = []
    for names, rows in trend.groupby(tables.KEY, sort=False):
        key = Key(*names)
        name = f"{key.problem}_history_{key.variant}"
        steps = rows.dropna(subset="step").itertuples()
        found.append(
            {
                "variant": key.variant,
                "chart": charts.add(over_revisions(rows), name, f"History of {key.label}"),
                "steps": [f"At {row.revision}, {row.metric} changed by a factor of {row.step:.3g}." for row in steps],
            }
        )
    return found


def _of_problem(table: pd.DataFrame, problem: str) -> pd.DataFrame:
    """Its rows as text, without the columns that are empty there."""
    rows = table[table["problem"] == problem].drop(columns="problem")
    return markup.readable(rows.dropna(axis="columns", how="all"))


def _environments(results: Sequence[Result]) -> list[str]:
    facts = [run.get("hardware", {}) | run.get("versions", {}) for run in results]
    lines = [", ".join(f"{name} {value}" for name, value in own.items()) for own in facts]
    lines += [f"{run['run']['method']} at {history.revision(run)}" for run in results if "source" in run]
    return list(dict.fromkeys(lines))


def write_report(results: Sequence[Result], folder: Path, superseded: Sequence[Result] = ()) -> Path:
    """Write report.html, the tables and figures/*.pdf, and return the page's path.

    The tables are of each method's newest code. Results of older code, and `superseded` ones, make its history.
    """
    trend = history.trend([*superseded, *results])
    results = history.latest(results)
    made = {
        "errors": tables.summary(results),
        "means": tables.means(results),
        "seeds": tables.by_seed(results),
        "timings": tables.timings(results),
        "equal-time": tables.at_equal_time(results),
        "history": trend,
    }
    for name, table in made.items():
        for suffix, write in _FORMATS.items():
            write_text(folder / f"{name}.{suffix}", write(table))
    charts = _Charts(folder / "figures")
    good = succeeded(results)
    sections = []
    for problem in dict.fromkeys(made["errors"]["problem"]):
        errors = _of_problem(made["errors"], problem)
        runs = [run for run in good if run["run"]["problem"] == problem]
        sections.append(
            {
                "problem": problem,
                "legend": _legend(problem, runs, list(errors.columns)),
                "errors": errors,
                "equal_time": _of_problem(made["equal-time"], problem),
                "charts": _problem_charts(problem, runs, charts),
                "trends": _trends(trend[trend["problem"] == problem], charts),
            }
        )
    loader = jinja2.PackageLoader(__package__, "")
    engine = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    page = engine.get_template("report.html.jinja").render(
        sections=sections,
        failed=[(run_of(run).name, run["cause"]) for run in results if run["status"] != "ok"],
        environments=_environments(good),
        commands=[run.get("command", "") for run in results],
    )
    write_text(folder / "report.html", page)
    return folder / "report.html"
