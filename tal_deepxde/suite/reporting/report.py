"""One self-contained HTML page, with its tables also as CSV and Markdown."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ...files import write_text
from ..tracking import tables
from ..tracking.results import Result, run_of
from . import many_runs

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1rem; color: #1c1c1c }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
nav a { margin-right: 1rem }
.table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: .2rem .7rem; text-align: left; white-space: nowrap }
tbody tr:nth-child(odd) { background: #f3f4f6 }
img { max-width: 100%; vertical-align: top }
"""
_LEGEND = """Errors are the mean, minimum and maximum over the seeds. For the paper's problems they are relative L2
against the exact inviscid solution, and for fits to readings against the viscous one. For the other problems they are
the <em>true</em> error that a tolerance speaks of: the worst time's mean absolute error, over the variable's range.
<em>Estimated</em> is what the run itself made of that.
<em>Paper</em> is the figure that Zhu, Deng and Bi report for their own settings on a GPU.
<em>Floor</em> is the error of the exact viscous solution, which perfect training would score."""


def _image(figure: Figure, description: str) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=90)
    return (
        f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
    )


def _table(table: pd.DataFrame) -> str:
    return f'<div class="table">{tables.readable(table).to_html(index=False, border=0, escape=True)}</div>'


def _charts(runs: many_runs.Series, problem: str) -> list[str]:
    """A run to a tolerance is scored only at its end, and a chart of one dot says nothing."""
    has_curves = any(len(group[0].get("history") or []) > 1 for group in runs.values())
    charts = [_image(many_runs.sketches(runs), f"Profiles and mesh for {problem}")]
    if has_curves:
        charts.append(_image(many_runs.errors(runs, "step"), f"Error histories for {problem}"))
    if has_curves or len(runs) > 1:
        charts.append(_image(many_runs.errors(runs, "seconds"), f"Error against time for {problem}"))
    return [*charts, _image(many_runs.timings(runs), f"Timings for {problem}")]


def _provenance(results: Sequence[Result]) -> str:
    facts = (run.get("hardware", {}) | run.get("versions", {}) for run in tables.succeeded(results))
    lines = dict.fromkeys(", ".join(f"{key} {value}" for key, value in own.items()) for own in facts)
    commands = "\n".join(run.get("command", "") for run in results)
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    details = f"<details><summary>Commands</summary><pre>{escape(commands)}</pre></details>"
    return f"<h2>How these were made</h2><ul>{items}</ul>{details}"


def write_report(results: Sequence[Result], folder: Path) -> Path:
    """Write report.html, and `errors` and `timings` as .csv and .md. Returns the page's path."""
    summary = tables.summary(results)
    for name, table in {"errors": summary, "timings": tables.timings(results)}.items():
        write_text(folder / f"{name}.csv", tables.as_csv(table))
        write_text(folder / f"{name}.md", tables.as_markdown(table))
    problems = list(dict.fromkeys(summary["problem"]))
    links = "".join(f'<a href="#p{i}">{escape(problem)}</a>' for i, problem in enumerate(problems))
    body = [f"<h1>tal-deepxde benchmarks</h1><nav>{links}</nav><p>{_LEGEND}</p>"]
    if failed := [run for run in results if run["status"] != "ok"]:
        items = "".join(f"<li>{escape(run_of(run).name)}: {escape(run['cause'])}</li>" for run in failed)
        body.append(f"<h2>Failed runs</h2><ul>{items}</ul>")
    for i, problem in enumerate(problems):
        own = summary[summary["problem"] == problem].drop(columns="problem")
        body += [f'<h2 id="p{i}">{escape(problem)}</h2>', _table(own)]
        if runs := many_runs.series(results, problem):
            body += _charts(runs, problem)
        if figure := many_runs.against_tolerance(results, problem):
            body.append(_image(figure, f"Error against time as the tolerance falls, for {problem}"))
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>tal-deepxde benchmarks</title>'
    )
    page = "\n".join([f'<!doctype html><html lang="en"><head>{head}<style>{_STYLE}</style></head><body>', *body])
    write_text(path := folder / "report.html", f"{page}\n{_provenance(results)}</body></html>\n")
    return path
