"""The chart of error, work and time over the revisions of a method's code."""

import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...plotting import drawing
from .figures import plain, tidy_log_axis

_MOST_LABELS = 12  # of revisions on one axis


def _draw_metric(ax: Axes, rows: pd.DataFrame, places: dict[str, int]) -> None:
    """The mean and the range over seeds, with a ring and the factor at each step."""
    x = rows["revision"].map(places)
    (line,) = ax.plot(x, rows["mean"], "o-", markersize=3, linewidth=1.2, label=plain(rows["metric"].iloc[0]))
    ax.fill_between(x, rows["min"], rows["max"], color=line.get_color(), alpha=0.2)
    for place, mean, step in zip(x, rows["mean"], rows["step"], strict=True):
        if pd.notna(step):
            color = "tab:red" if step > 1 else "tab:green"
            ax.plot(place, mean, "o", markersize=10, fillstyle="none", color=color)
            style: dict[str, Any] = {"xytext": (0, 8), "textcoords": "offset points", "ha": "center", "fontsize": 8}
            ax.annotate(f"×{step:.3g}", (place, mean), color=color, **style)


def over_revisions(trend: pd.DataFrame) -> Figure:
    """One group's rows of `history.trend`."""
    places = {revision: place for place, revision in enumerate(dict.fromkeys(trend["revision"]))}
    labelled = list(places)[:: -math.ceil(len(places) / _MOST_LABELS)]  # from the newest back
    panels = trend.groupby(trend["metric"].where(trend["metric"].isin(["work", "seconds"]), "error"), sort=False)
    figure, (axes,) = drawing.panels(1, len(panels))
    for ax, (title, rows) in zip(axes, panels, strict=True):
        for _, own in rows.groupby("metric", sort=False):
            _draw_metric(ax, own, places)
        ax.set(title=title, yscale="log", xlim=(-0.5, len(places) - 0.5))
        # At least a factor of four, so that noise does not look like a step.
        middle = math.sqrt(rows["min"].min() * rows["max"].max())
        headroom = (rows["max"].max() / middle) ** 0.3
        ax.set_ylim(min(rows["min"].min() / headroom, middle / 2), max(rows["max"].max() * headroom, middle * 2))
        ax.set_xticks([places[name] for name in labelled], map(plain, labelled), rotation=90, fontsize=8)
        tidy_log_axis(ax.yaxis)
        if title == "error":
            ax.legend(fontsize=8)
    return figure
