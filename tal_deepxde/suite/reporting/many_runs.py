"""Charts that compare many runs of one problem. They are drawn from the result files alone."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...plotting import drawing
from ..tracking import grouping, metrics, tables
from ..tracking.schema import Result, Sketch
from .figures import plain, tidy_log_axis

Series = dict[str, list[Result]]  # for each entry of a chart's legend, the runs of its seeds
Abscissa = Literal["step", "seconds"]  # what an error is drawn against
_LEGEND_WIDTH = 2.2  # the inches by which a figure grows for a legend at its side


def series(results: Sequence[Result], problem: str) -> Series:
    """A problem's successful runs, by their method and preset in words."""
    groups = grouping.groups(grouping.succeeded(results))
    return {plain(key.variant): runs for key, runs in groups.items() if key.problem == problem}


def _color(index: int) -> str:
    """Matplotlib's ten colours in turn."""
    return f"C{index % 10}"


def _marker(index: int) -> str:
    """Another marker each time that the colours repeat."""
    return "os^"[index // 10 % 3]


def _variables(runs: Series) -> list[str]:
    """The names of the outputs, as the first run has them."""
    first_group = next(iter(runs.values()))
    return list(first_group[0]["errors"])


def _panels_beside_a_legend(count: int) -> tuple[Figure, np.ndarray]:
    """A figure with one row of panels, and room on the right for `_add_legend`."""
    figure, axes = drawing.panels(1, count)
    figure.set_figwidth(figure.get_figwidth() + _LEGEND_WIDTH)
    return figure, axes[0]


def _add_legend(figure: Figure, ax: Axes) -> None:
    """Give the figure one legend, with the entries of this panel."""
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right upper", fontsize=8)


def _aligned_curves(group: list[Result], variable: str, against: Abscissa) -> tuple[np.ndarray, np.ndarray]:
    """The error curves of a group's seeds on one abscissa.

    Seeds differ in length, so each curve is taken as a function of the share of its own length, and is interpolated
    linearly at the first seed's shares.

    Returns:
        The abscissa (n,), which is that share of the steps or of the mean time; and the errors (seeds, n).
    """
    curves = [tables.curve(run, variable) for run in group]
    lengths = [curve[against].iloc[-1] for curve in curves]
    shares = [curve[against] / (length or 1) for curve, length in zip(curves, lengths, strict=True)]
    by_seed = [np.interp(shares[0], share, curve["error"]) for share, curve in zip(shares, curves, strict=True)]
    scale = np.mean(lengths) if against == "seconds" else 1.0
    return scale * shares[0].to_numpy(), np.array(by_seed)


def _draw_errors(ax: Axes, runs: Series, variable: str, against: Abscissa) -> None:
    """Draw one output's panel of `errors`."""
    for index, (name, group) in enumerate(runs.items()):
        if variable not in group[0]["errors"]:
            continue
        if against == "step" and not group[0].get("history"):  # A classical scheme has a time, but no steps.
            continue
        x, by_seed = _aligned_curves(group, variable, against)
        by_seed = np.maximum(by_seed, metrics.ERROR.floor)  # A logarithmic axis has no zero.
        color = _color(index)
        ax.plot(x, by_seed.mean(axis=0), label=name, linewidth=1.2, color=color, marker=_marker(index), markersize=3)
        ax.fill_between(x, by_seed.min(axis=0), by_seed.max(axis=0), color=color, alpha=0.2)
    ax.set(title=plain(f"error in {variable}"), xlabel="share of the steps", yscale="log")
    tidy_log_axis(ax.yaxis)
    if against == "seconds":
        ax.set(xlabel="seconds", xscale="log")
        tidy_log_axis(ax.xaxis)


def errors(runs: Series, against: Abscissa) -> Figure:
    """A chart of each output's mean error and its range over seeds, against the time or the share of the steps."""
    variables = _variables(runs)
    figure, axes = _panels_beside_a_legend(len(variables))
    for ax, variable in zip(axes, variables, strict=True):
        _draw_errors(ax, runs, variable, against)
    if axes[0].lines:
        _add_legend(figure, axes[0])
    return figure


def _worst_true_error(run: Result) -> float:
    by_variable = run["true_error"] or {}
    return max(by_variable.values())


def _worst_estimated_error(run: Result) -> float:
    """The largest estimated error over the outputs, or NaN if the run has no estimate."""
    diagnosis = run["diagnosis"] or {}
    return max(diagnosis.get("error") or [np.nan])


def against_tolerance(results: Sequence[Result], problem: str) -> Figure | None:
    """A chart of each run's worst true and estimated error against its time, or None without several tolerances."""
    runs = [run for run in grouping.succeeded(results) if run["run"]["problem"] == problem and run.get("true_error")]
    asked = {run["run"]["tolerance"] for run in runs}
    tolerances = sorted((tolerance for tolerance in asked if tolerance is not None), reverse=True)
    if len(tolerances) < 2:
        return None

    figure, axes = drawing.panels(1, 1)
    ax = axes[0, 0]
    figure.set_figwidth(6.4)
    for index, tolerance in enumerate(tolerances):
        at_tolerance = [run for run in runs if run["run"]["tolerance"] == tolerance]
        seconds = [run["seconds"]["total"] for run in at_tolerance]
        true = [_worst_true_error(run) for run in at_tolerance]
        estimated = [_worst_estimated_error(run) for run in at_tolerance]
        color = _color(index)
        ax.loglog(seconds, true, "o", color=color, label=f"{tolerance:g}")
        ax.loglog(seconds, estimated, "x", color=color)
        ax.axhline(tolerance, color=color, linestyle=":")
    ax.set(xlabel="seconds", title="true (dots) and estimated (crosses) error")
    tidy_log_axis(ax.xaxis)
    tidy_log_axis(ax.yaxis)
    ax.legend(title="tolerance", fontsize=8)
    return figure


def timings(runs: Series) -> Figure:
    """A chart with a stacked bar of each group's mean time by section."""
    by_group = [tables.mean_seconds(group) for group in runs.values()]
    sections = []
    for seconds in by_group:
        sections += [name for name in seconds if seconds[name] and name != "total"]

    figure, axes = drawing.panels(1, 1)
    ax = axes[0, 0]
    figure.set_figwidth(7.5)
    left = np.zeros(len(runs))
    for section in dict.fromkeys(sections):
        widths = [seconds.get(section, 0.0) for seconds in by_group]
        ax.barh(list(runs), widths, left=left, label=plain(section))
        left += widths
    ax.set(xlabel="seconds", title="where the time goes")
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=4)
    figure.legend(loc="outside right upper", fontsize=8)
    return figure


def _draw_profiles(ax: Axes, by_name: dict[str, Sketch], variables: list[str], output: int) -> None:
    """Draw one output's exact profile, and the prediction of each sketch that is along the same cut as the first."""
    first = next(iter(by_name.values()))
    exact = np.array(first["exact"][output], float)  # None becomes NaN, which leaves a gap.
    ax.plot(first["x"], exact, color="0.8", linewidth=5, label="exact")
    for index, (name, sketch) in enumerate(by_name.items()):
        if sketch["label"] != first["label"] or len(sketch["exact"]) != len(variables):
            continue
        zorder = 9 - index / 99  # Earlier methods, and so ours, lie on top.
        prediction = np.array(sketch["prediction"][output], float)
        ax.plot(sketch["x"], prediction, color=_color(index), linewidth=1, label=name, zorder=zorder)
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel="x", title=plain(f"{variables[output]} at {first['label']}"))


def sketches(runs: Series) -> Figure:
    """A chart of the first seeds' profiles of each output, and of the mesh of the first method that has one.

    Every run must have a sketch.
    """
    by_name = {name: group[0]["sketch"] for name, group in runs.items()}
    variables = _variables(runs)
    with_mesh = [name for name, sketch in by_name.items() if sketch["mesh"]]
    figure, axes = _panels_beside_a_legend(len(variables) + min(len(with_mesh), 1))
    for output in range(len(variables)):
        _draw_profiles(axes[output], by_name, variables, output)
    if with_mesh:
        sketch = by_name[with_mesh[0]]
        drawing.draw_mesh(axes[-1], np.array(sketch["mesh"]), sketch["dim"])
        axes[-1].set_title(f"mesh of {with_mesh[0]}")
    _add_legend(figure, axes[0])
    return figure
