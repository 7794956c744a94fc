"""Studies: the paper's experiments and our own. Each is a function of a `Request` that returns `Findings`."""

import json
from collections.abc import Callable
from pkgutil import resolve_name

import pandas as pd

from ...errors import StorageError, require_choice
from ...files import write_text
from ...plotting.drawing import write_figure
from .. import machine, registry
from ..reporting.figures import write_pdf
from ..tracking import markup, results
from .request import Findings, Request

__all__ = ["Request", "make_study"]

VERSION = 1  # of the format of a study's .json file
# The module and the function of each study. Only the one that is asked for is imported.
_FUNCTIONS = {
    "mechanism": "mechanism:mechanism",
    "ablation": "comparisons:ablation",
    "cost": "comparisons:cost",
    "variance": "theory:variance",
    "bound": "theory:bound",
    "ingredients": "comparisons:ingredients",
    "coordinate": "coordinate:coordinate",
    "step": "step:step",
    "readme": "readme:readme",
    "estimate": "estimate:estimate",
    "steady-estimate": "estimate:steady_estimate",
    "error-bars": "fits:error_bars",
    "noise": "fits:noise",
    "break-even": "families:break_even",
    "time-to-accuracy": "classical:time_to_accuracy",
}


def _record(name: str, request: Request, table: pd.DataFrame) -> dict[str, object]:
    """The content of a study's .json file: what was asked for, on which machine, and the table in full precision."""
    return {
        "format": "tal-deepxde study",
        "format_version": VERSION,
        "study": name,
        "preset": request.preset,
        "seeds": request.seeds,
        "iterations": request.iterations,
        "versions": machine.versions(),
        "hardware": machine.hardware(),
        "table": json.loads(table.to_json(orient="records", double_precision=15)),
    }


def make_study(name: str, request: Request, overwrite: bool = False) -> pd.DataFrame:
    """Run a study, and write its table (.json, .csv, .tex) and any figure (.png, .pdf) to `request.out`/studies.

    Args:
        name: One of `registry.STUDIES`.
        request: The preset, the seeds, the budget and the folder.
        overwrite: Whether the files of an earlier study of this name may be replaced.

    Returns:
        The table.
    """
    require_choice("study", name, registry.STUDIES)
    path = request.out / "studies" / f"{name}.json"
    if path.exists() and not overwrite:
        raise StorageError(f"{path} exists. Add --overwrite to replace it, or choose another folder with --out.")

    study: Callable[[Request], Findings] = resolve_name(f"{__name__}.{_FUNCTIONS[name]}")
    table, figure = study(request)
    if figure is not None:
        write_figure(figure, path.with_suffix(".png"), dpi=80)
        write_pdf(figure, path.with_suffix(".pdf"))
    write_text(path.with_suffix(".csv"), markup.as_csv(table))
    write_text(path.with_suffix(".tex"), markup.as_latex(table))
    write_text(path, results.dumps(_record(name, request, table)))
    return table
