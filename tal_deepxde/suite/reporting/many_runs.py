"""Charts of many runs, drawn from their result files alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...plotting import drawing
from ..tracking import grouping, metrics, tables
from ..tracking.results import Result
from .figures import plain, tidy_log_axis

Series = dict[str, list[Result]]


def series(results: Sequence[Result], problem: str) -> Series:
    """A problem's successful runs by method and preset."""
    groups = grouping.groups(grouping.succeeded(results))
    return {plain(key.variant): runs for key, runs in groups.items() if key.problem == problem}


def _style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "marker": "os^"[index // 10 % 3], "markersize": 3}


def _mean_curve(group: list[Result], variable: str, against: str) -> tuple[np.ndarray, np.ndarray]:
    """Places along the axis, and each seed's errors there. Seeds differ in length, so each is stretched to the mean."""
    curves = [tables.curve(run, variable) for run in group]
    lengths = [curve[against].iloc[-1] for curve in curves]
    shares = [curve[against] / (length or 1) for curve, length in zip(curves, lengths, strict=True)]
    errors = [np.interp(shares[0], own, curve["error"]) for own, curve in zip(shares, curves, strict=True)]
    scale = np.mean(lengths) if against == "seconds" else 1.0
    return scale * shares[0].to_numpy(), np.array(errors)


def errors(runs: Series, against: str) -> Figure:
    """Mean error with its min-max band against "seconds", or against the share of the steps."""
    variables = list(next(iter(runs.values()))[0]["errors"])
    figure, (axes,) = drawing.panels(1, len(variables))
    figure.set_figwidth(figure.get_figwidth() + 2.2)
    for ax, variable in zip(axes, variables, strict=True):
        for index, (name, group) in enumerate(runs.items()):
            if variable not in group[0]["errors"] or (against == "step" and not group[0].get("history")):
                continue
            x, seeds = _mean_curve(group, variable, against)
            seeds = np.maximum(seeds, metrics.ERROR.floor)
            ax.plot(x, seeds.mean(axis=0), label=name, linewidth=1.2, **_style(index))
            ax.fill_between(x, seeds.min(axis=0), seeds.max(axis=0), color=f"C{index % 10}", alpha=0.2)
        ax.set(title=plain(f"error in {variable}"), xlabel="share of the steps", yscale="log")
        tidy_log_axis(ax.yaxis)
        if against == "seconds":
            ax.set(xlabel="seconds", xscale="log")
            tidy_log_axis(ax.xaxis)
    if axes[0].lines:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    return figure


def against_tolerance(results: Sequence[Result], problem: str) -> Figure | None:
    """Each run's worst true and estimated error against its time, if the runs have several tolerances."""
    runs = [r for r in grouping.succeeded(results) if r["run"]["problem"] == problem and r.get("true_error")]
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
    tidy_log_axis(ax.xaxis)
    tidy_log_axis(ax.yaxis)
    ax.legend(title="tolerance", fontsize=8)
    return figure


def timings(runs: Series) -> Figure:
    figure, ((ax,),) = drawing.panels(1, 1)
    figure.set_figwidth(7.5)
    left = np.zeros(len(runs))
    spent = [tables.mean_seconds(group) for group in runs.values()]
    for section in dict.fromkeys(name for own in spent for name in own if own[name] and name != "total"):
        seconds = [own.get(section, 0.0) for own in spent]
        ax.barh(list(runs), seconds, left=left, label=plain(section))
        left += seconds
    ax.set(xlabel="seconds", title="where the time goes")
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=4)
    figure.legend(loc="outside right upper", fontsize=8)
    return figure


def sketches(runs: Series) -> Figure:
    """The first seed's profiles, if they are along the same cut, and the mesh of the first method that has one.

    Every run must have a sketch.
    """
    drawn = {name: group[0]["sketch"] for name, group in runs.items()}
    first, variables = next(iter(drawn.values())), list(next(iter(runs.values()))[0]["errors"])
    meshes = [(name, sketch) for name, sketch in drawn.items() if sketch["mesh"]][:1]
    figure, (axes,) = drawing.panels(1, len(variables) + len(meshes))
    figure.set_figwidth(figure.get_figwidth() + 2.2)
    for j, (ax, variable) in enumerate(zip(axes, variables, strict=False)):
        ax.plot(first["x"], first["exact"][j], color="0.8", linewidth=5, label="exact")
        for index, (name, sketch) in enumerate(drawn.items()):
            if sketch["label"] != first["label"] or len(sketch["exact"]) != len(variables):
                continue
            ax.plot(
                sketch["x"],
                sketch["prediction"][j],
                color=f"C{index % 10}",
                linewidth=1,
                label=name,
                zorder=9 - index / 99,
            )
        ax.locator_params(axis="x", nbins=5)
        ax.set(xlabel="x", title=plain(f"{variable} at {first['label']}"))
    for name, sketch in meshes:
        drawing.draw_mesh(axes[-1], np.array(sketch["mesh"]), sketch["dim"])
        axes[-1].set_title(f"mesh of {name}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    return figure
