"""The chart of error, work and time over the revisions of a method's code."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...plotting import drawing
from .figures import plain, tidy_log_axis

_MOST_LABELS = 12  # the most revisions that are named on one axis


def _draw_metric(ax: Axes, rows: pd.DataFrame, places: dict[str, int]) -> None:
    """Draw one metric's mean and range over seeds, with a ring and the factor at each revision where it stepped."""
    x = rows["revision"].map(places)
    (line,) = ax.plot(x, rows["mean"], "o-", markersize=3, linewidth=1.2, label=plain(rows["metric"].iloc[0]))
    ax.fill_between(x, rows["min"], rows["max"], color=line.get_color(), alpha=0.2)
    for place, mean, step in zip(x, rows["mean"], rows["step"], strict=True):
        if pd.notna(step):
            color = "tab:red" if step > 1 else "tab:green"
            ax.plot(place, mean, "o", markersize=10, fillstyle="none", color=color)
            text = f"×{step:.3g}"
            ax.annotate(
                text, (place, mean), color=color, xytext=(0, 8), textcoords="offset points", ha="center", fontsize=8
            )


def _limits(rows: pd.DataFrame) -> tuple[float, float]:
    """The ends of a panel's logarithmic axis. They are at least a factor of four apart, so noise looks like no step."""
    lowest = rows["min"].min()
    highest = rows["max"].max()
    middle = math.sqrt(lowest * highest)
    headroom = (highest / middle) ** 0.3
    return min(lowest / headroom, middle / 2), max(highest * headroom, middle * 2)


def over_revisions(trend: pd.DataFrame) -> Figure:
    """The chart of one group's rows of `history.trend`, with panels for the errors, the work and the seconds."""
    revisions = list(dict.fromkeys(trend["revision"]))
    places = {revision: place for place, revision in enumerate(revisions)}
    stride = math.ceil(len(revisions) / _MOST_LABELS)
    labelled = revisions[::-stride]  # from the newest back
    ticks = [places[revision] for revision in labelled]
    labels = [plain(revision) for revision in labelled]

    titles = trend["metric"].where(trend["metric"].isin(["work", "seconds"]), "error")
    panels = trend.groupby(titles, sort=False)
    figure, (axes,) = drawing.panels(1, len(panels))
    for ax, (title, rows) in zip(axes, panels, strict=True):
        for _, of_metric in rows.groupby("metric", sort=False):
            _draw_metric(ax, of_metric, places)
        ax.set(title=title, yscale="log", xlim=(-0.5, len(places) - 0.5))
        ax.set_ylim(*_limits(rows))
        ax.set_xticks(ticks, labels, rotation=90, fontsize=8)
        tidy_log_axis(ax.yaxis)
        if title == "error":
            ax.legend(fontsize=8)
    return figure
