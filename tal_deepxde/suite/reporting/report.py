"""The report: one self-contained HTML page, with its tables and figures also as files for a paper."""

import base64
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from ...files import write_text
from ..registry import PAPER_PROBLEMS
from ..tracking import history, markup, pinnacle, tables
from ..tracking.grouping import Key, succeeded
from ..tracking.results import RELATIVE_L2, WORST_MEAN, run_of
from ..tracking.schema import Result
from . import many_runs
from .figures import write_pdf
from .trends import over_revisions

_WORST_MEAN = "the worst time's mean absolute error, over the variable's range"
# Each measure of the headline error, in words.
_MEASURES = {RELATIVE_L2: "the relative L2 error", WORST_MEAN: _WORST_MEAN}
# What a legend says of those columns that a table may lack.
_COLUMNS = {
    "paper": "Paper is the figure that Zhu, Deng and Bi report for their own settings on a GPU.",
    "floor": "Floor is the error of the exact viscous solution, which perfect training would score.",
    "true": f"True is the error that a tolerance speaks of: {_WORST_MEAN}, at the viscosity that was solved for.",
    "estimated": "Estimated is what the run itself made of the error that a tolerance speaks of.",
}
# How a table is written, by the ending of its file.
_FORMATS = {"csv": markup.as_csv, "md": markup.as_markdown, "tex": markup.as_latex}


@dataclass(frozen=True)
class Chart:
    """A figure as the page has it: a PNG image in base 64."""

    description: str
    png: str


@dataclass(frozen=True)
class Trend:
    """The history of one method on one problem: its chart over the revisions, and a sentence for each step."""

    variant: str
    chart: Chart
    steps: list[str]


@dataclass(frozen=True)
class Section:
    """The part of the page that is about one problem.

    Attributes:
        legend: Sentences that say what the figures in `errors` are.
        errors: Its rows of `tables.summary`, as text.
        equal_time: Its rows of `tables.at_equal_time`, as text.
    """

    problem: str
    legend: list[str]
    errors: pd.DataFrame
    equal_time: pd.DataFrame
    charts: list[Chart]
    trends: list[Trend]


class _Charts:
    """Draws each figure for the page, and writes it as a PDF."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names: set[str] = set()

    def add(self, figure: Figure, name: str, description: str) -> Chart:
        """Write a figure to NAME.pdf, under a name that is safe and new on any file system, and return its image."""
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
    """Those charts of a problem's runs that have something to show."""
    runs = many_runs.series(results, problem)
    sketched = {name: group for name, group in runs.items() if "sketch" in group[0]}
    # A run in time slabs is scored only at its end, and a chart of one dot says nothing.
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


def _trends(table: pd.DataFrame, charts: _Charts) -> list[Trend]:
    """The history of each group in some rows of `history.trend`."""
    trends = []
    for names, rows in table.groupby(tables.KEY, sort=False):
        key = Key(*names)
        chart = charts.add(over_revisions(rows), f"{key.problem}_history_{key.variant}", f"History of {key.label}")
        stepped = rows.dropna(subset="step").itertuples()
        steps = [f"At {row.revision}, {row.metric} changed by a factor of {row.step:.3g}." for row in stepped]
        trends.append(Trend(key.variant, chart, steps))
    return trends


def _of_problem(table: pd.DataFrame, problem: str) -> pd.DataFrame:
    """One problem's rows of a table as text, without the columns that are empty there."""
    rows = table[table["problem"] == problem].drop(columns="problem")
    return markup.readable(rows.dropna(axis="columns", how="all"))


def _environments(results: Sequence[Result]) -> list[str]:
    """A line for each machine with its libraries, and then for each method's revision, without repeats."""
    lines = []
    for run in results:
        facts = {**run.get("hardware", {}), **run.get("versions", {})}
        lines.append(", ".join(f"{name} {value}" for name, value in facts.items()))
    lines += [f"{run['run']['method']} at {history.revision(run)}" for run in results if "source" in run]
    return list(dict.fromkeys(lines))


def _section(problem: str, results: Sequence[Result], by_name: dict[str, pd.DataFrame], charts: _Charts) -> Section:
    """One problem's part of the page, from all successful results and the report's tables."""
    runs = [run for run in results if run["run"]["problem"] == problem]
    errors = _of_problem(by_name["errors"], problem)
    trend = by_name["history"]
    return Section(
        problem=problem,
        legend=_legend(problem, runs, list(errors.columns)),
        errors=errors,
        equal_time=_of_problem(by_name["equal-time"], problem),
        charts=_problem_charts(problem, runs, charts),
        trends=_trends(trend[trend["problem"] == problem], charts),
    )


def write_report(results: Sequence[Result], folder: Path, superseded: Sequence[Result] = ()) -> Path:
    """Write report.html, the tables and figures/*.pdf, and return the page's path.

    The tables are of each method's newest code. Results of older code, and `superseded` ones, make its history.
    """
    trend = history.trend([*superseded, *results])
    results = history.latest(results)
    by_name = {
        "errors": tables.summary(results),
        "means": tables.means(results),
        "seeds": tables.by_seed(results),
        "timings": tables.timings(results),
        "equal-time": tables.at_equal_time(results),
        "history": trend,
    }
    of_the_group = pinnacle.table(results)
    if not of_the_group.empty:
        by_name["pinnacle"] = of_the_group
    for name, table in by_name.items():
        for suffix, write in _FORMATS.items():
            write_text(folder / f"{name}.{suffix}", write(table))

    charts = _Charts(folder / "figures")
    successful = succeeded(results)
    problems = dict.fromkeys(by_name["errors"]["problem"])
    sections = [_section(problem, successful, by_name, charts) for problem in problems]
    loader = jinja2.PackageLoader(__package__, "")
    engine = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    page = engine.get_template("report.html.jinja").render(
        sections=sections,
        pinnacle=markup.readable(of_the_group),
        failed=[(run_of(run).name, run["cause"]) for run in results if run["status"] != "ok"],
        environments=_environments(successful),
        commands=[run.get("command", "") for run in results],
    )
    write_text(folder / "report.html", page)
    return folder / "report.html"
