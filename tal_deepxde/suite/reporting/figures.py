"""What all charts share: users' text as plain text, ticks that do not overlap, and files for a paper."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ...files import replacing


def plain(text: str) -> str:
    """Text that Matplotlib shows as it is. It would read $ as mathematics, and drop a label that starts with _."""
    return text.replace("$", r"\$").lstrip("_")


def tidy_log_axis(axis: Axis) -> None:
    """Give a logarithmic axis a few short labels. Matplotlib's own run into each other within a decade."""
    low, high = sorted(axis.get_view_interval())
    decades = np.log10(high / low)
    axis.set_minor_formatter(NullFormatter())
    if decades >= 2:
        axis.set_major_locator(LogLocator(numticks=6))
        return
    locator = LogLocator(subs=(1, 2, 5)) if decades > 0.8 else MaxNLocator(4)
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))


def write_pdf(figure: Figure, path: Path) -> None:
    """Write a figure as a PDF without a date, and with TrueType fonts, as many journals refuse the usual Type 3."""
    with replacing(path) as scratch, rc_context({"pdf.fonttype": 42}):
        figure.savefig(scratch, metadata={"CreationDate": None})
