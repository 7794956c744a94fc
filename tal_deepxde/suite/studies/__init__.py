"""Studies: each is a function of a `Request` that returns a table and perhaps a figure."""

import json
from dataclasses import asdict
from pkgutil import resolve_name

import pandas as pd

from ...errors import StorageError, require_choice
from ...files import write_text
from ...plotting.drawing import write_figure
from .. import machine, registry
from ..reporting.figures import write_pdf
from ..tracking import markup, results
from .request import Request

VERSION = 1
_MODULES = dict.fromkeys(("ablation", "cost", "ingredients"), "comparisons") | {"variance": "theory", "bound": "theory"}
_MODULES |= {"error-bars": "fits", "noise": "fits", "steady-estimate": "estimate", "break-even": "families"}

__all__ = ["Request", "make_study"]


def make_study(name: str, request: Request, overwrite: bool = False) -> pd.DataFrame:
    """Run a study, and write its table (.json, .csv, .tex) and figure (.png, .pdf) to `request.out`/studies."""
    require_choice("study", name, registry.STUDIES)
    path = request.out / "studies" / f"{name}.json"
    if path.exists() and not overwrite:
        raise StorageError(f"{path} exists. Add --overwrite to replace it, or choose another folder with --out.")
    table, figure = resolve_name(f"{__name__}.{_MODULES.get(name, name)}:{name.replace('-', '_')}")(request)
    if figure is not None:
        write_figure(figure, path.with_suffix(".png"), dpi=80)
        write_pdf(figure, path.with_suffix(".pdf"))
    write_text(path.with_suffix(".csv"), markup.as_csv(table))
    write_text(path.with_suffix(".tex"), markup.as_latex(table))
    record = {"format": "tal-deepxde study", "format_version": VERSION, "study": name}
    record |= {key: value for key, value in asdict(request).items() if key != "out"}
    record |= {"versions": machine.versions(), "hardware": machine.hardware()}
    write_text(
        path, results.dumps(record | {"table": json.loads(table.to_json(orient="records", double_precision=15))})
    )
    return table
