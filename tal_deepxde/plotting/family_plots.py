"""A family's estimated error over its parameters, for `tal.plot`."""

import numpy as np

from .shown import Shown


def draw_members(row: np.ndarray, shown: Shown) -> None:
    """Each member that was tried, by its worst output: against one parameter, or in the plane of two in each panel."""
    assert shown.member is not None and shown.tolerance is not None
    family, values = shown.member.family, np.array([member.values for member in shown.members])
    errors = np.array([own.max() for own in shown.members.values()]) + 1e-15
    names = [family.names[k] for k in family.parameters]
    scales = ["log" if k in family.logarithmic else "linear" for k in family.parameters]
    for ax, first in zip(row, range(0, len(names), 2), strict=False):
        ax.set(xlabel=names[first], xscale=scales[first], title="estimated error of the members tried")
        if first + 1 < len(names):
            dots = ax.scatter(*values[:, first : first + 2].T, c=errors, norm="log", cmap="magma", edgecolors="0.5")
            ax.figure.colorbar(dots, ax=ax)
            ax.plot(*shown.member.values[first : first + 2], "co", markersize=12, fillstyle="none", label="drawn above")
            ax.set(ylabel=names[first + 1], yscale=scales[first + 1])
        else:
            ax.semilogy(values[:, first], errors, "o")
            ax.axhline(shown.tolerance, color="k", linestyle=":", label="tolerance")
            ax.axvline(shown.member.values[first], color="c", label="drawn above")
        ax.legend(fontsize=8)
