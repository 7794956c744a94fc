"""Charts of many runs, drawn from their result files alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...plotting import drawing
from ..tracking import tables
from ..tracking.results import Result

Series = dict[str, list[Result]]


def plain(text: str) -> str:
    """Matplotlib would read dollar signs as mathematics, and drop a label that starts with _."""
    return text.replace("$", r"\$").lstrip("_")


def series(results: Sequence[Result], problem: str) -> Series:
    """A problem's successful runs by method and preset."""
    named = {key: tables.succeeded(runs) for key, runs in tables.groups(results).items() if key[0] == problem}
    return {plain(tables.label(key)[len(problem) + 1 :]): runs for key, runs in named.items() if runs}


def _style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "marker": "os^"[index // 10 % 3], "markersize": 3}


def errors(runs: Series, against: str) -> Figure:
    """Mean error with its min-max band against "seconds", or against the share of the steps."""
    variables = list(next(iter(runs.values()))[0]["errors"])
    figure, (axes,) = drawing.panels(1, len(variables))
    figure.set_figwidth(figure.get_figwidth() + 2.2)
    for ax, variable in zip(axes, variables, strict=True):
        for index, (name, group) in enumerate(runs.items()):
            if against == "step" and not group[0].get("history"):
                continue
            histories = [run.get("history") or [run | {"seconds": run["seconds"]["total"]}] for run in group]
            along = [np.array([row[against] for row in rows], float) for rows in histories]
            along = [x / x[-1] for x in along] if against == "step" else along
            # Seeds take different times, so each is stretched to the mean duration.
            x = along[0] / along[0][-1] * np.mean([own[-1] for own in along])
            curves = [
                np.interp(x / x[-1], own / own[-1], [row["errors"][variable] for row in rows])
                for own, rows in zip(along, histories, strict=True)
            ]
            ax.plot(x, np.mean(curves, axis=0), label=name, linewidth=1.2, **_style(index))
            ax.fill_between(x, np.min(curves, axis=0), np.max(curves, axis=0), color=f"C{index % 10}", alpha=0.2)
        xlabel, xscale = ("share of the steps", "linear") if against == "step" else ("seconds", "log")
        ax.set(title=plain(f"error in {variable}"), xlabel=xlabel, xscale=xscale, yscale="log")
    if axes[0].lines:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    return figure


def against_tolerance(results: Sequence[Result], problem: str) -> Figure | None:
    """Each run's worst true and estimated error against its time, if the runs have several tolerances."""
    runs = [r for r in tables.succeeded(results) if r["run"]["problem"] == problem and r.get("true_error")]
    asked = sorted({run["run"]["tolerance"] for run in runs} - {None}, reverse=True)
    if len(asked) < 2:
        return None
    figure, ((ax,),) = drawing.panels(1, 1)
    figure.set_figwidth(6.4)
    for index, tolerance in enumerate(asked):
        own, color = [run for run in runs if run["run"]["tolerance"] == tolerance], f"C{index % 10}"
        seconds = [run["seconds"]["total"] for run in own]
        estimated = [max((run["diagnosis"] or {}).get("error") or [np.nan]) for run in own]
        ax.loglog(seconds, [max(run["true_error"].values()) for run in own], "o", color=color, label=f"{tolerance:g}")
        ax.loglog(seconds, estimated, "x", color=color)
        ax.axhline(tolerance, color=color, linestyle=":")
    ax.set(xlabel="seconds", title="true (dots) and estimated (crosses) error")
    ax.legend(title="tolerance", fontsize=8)
    return figure


def timings(runs: Series) -> Figure:
    figure, ((ax,),) = drawing.panels(1, 1)
    figure.set_figwidth(6.4)
    left = np.zeros(len(runs))
    for section in ("compile", "pde", "mesh", "coordinate"):
        seconds = [np.mean([run["seconds"][section] for run in group]) for group in runs.values()]
        ax.barh(list(runs), seconds, left=left, label=section)
        left += seconds
    ax.set(xlabel="seconds", title="where the time goes")
    ax.invert_yaxis()
    ax.legend(fontsize=8)
    return figure


def sketches(runs: Series) -> Figure:
    """The first seed's profiles, if they are along the same cut, and the mesh of the first method that has one."""
    drawn = {name: group[0]["sketch"] for name, group in runs.items()}
    first, variables = next(iter(drawn.values())), list(next(iter(runs.values()))[0]["errors"])
    meshes = [(name, sketch) for name, sketch in drawn.items() if sketch["mesh"]][:1]
    figure, (axes,) = drawing.panels(1, len(variables) + len(meshes))
    figure.set_figwidth(figure.get_figwidth() + 2.2)
    for j, (ax, variable) in enumerate(zip(axes, variables, strict=False)):
        ax.plot(first["x"], first["exact"][j], color="0.8", linewidth=5, label="exact")
        for index, (name, sketch) in enumerate(drawn.items()):
            if sketch["label"] != first["label"]:
                continue
            ax.plot(
                sketch["x"],
                sketch["prediction"][j],
                color=f"C{index % 10}",
                linewidth=1,
                label=name,
                zorder=9 - index / 99,
            )
        ax.set(xlabel="x", title=plain(f"{variable} at {first['label']}"))
    for name, sketch in meshes:
        drawing.draw_mesh(axes[-1], np.array(sketch["mesh"]), sketch["dim"])
        axes[-1].set_title(f"mesh of {name}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    return figure
