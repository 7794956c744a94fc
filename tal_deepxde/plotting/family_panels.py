"""The panels that show a family's estimated error over its parameters."""

import numpy as np
from matplotlib.axes import Axes

from ..geometry.member import Member
from .panel_group import PanelGroup

_TITLE = "estimated error of the members tried"


class FamilyPanels(PanelGroup):
    """The figure's last row: the worst output's error for each member that was tried.

    Each panel shows the plane of two parameters. A parameter that is left over has the error drawn against it.

    Args:
        displayed_member: The member whose solution the figure shows. It is marked.
        member_errors: Each output's estimated error, for every member that was tried.
    """

    def __init__(self, displayed_member: Member, member_errors: dict[Member, np.ndarray], tolerance: float) -> None:
        family = displayed_member.family
        self._displayed_values = displayed_member.values
        self._tolerance = tolerance
        self._names = [family.names[k] for k in family.parameters]
        self._scales = ["log" if k in family.logarithmic else "linear" for k in family.parameters]
        self._values = np.array([member.values for member in member_errors])  # (members, parameters)
        worst_errors = np.array([errors.max() for errors in member_errors.values()])
        self._errors = worst_errors + 1e-15  # for the logarithmic scale

    @property
    def rows(self) -> int:
        return 1

    def draw(self, table: np.ndarray) -> None:
        parameter_count = len(self._names)
        for ax, first in zip(table[-1], range(0, parameter_count, 2), strict=False):
            ax.set(xlabel=self._names[first], xscale=self._scales[first], title=_TITLE)
            if first + 1 < parameter_count:
                self._draw_over_two(ax, first, first + 1)
            else:
                self._draw_over_one(ax, first)
            ax.legend(fontsize=8)

    def _draw_over_two(self, ax: Axes, first: int, second: int) -> None:
        """Draw the members in the plane of two parameters, coloured by their error."""
        dots = ax.scatter(
            self._values[:, first], self._values[:, second], c=self._errors, norm="log", cmap="magma", edgecolors="0.5"
        )
        ax.figure.colorbar(dots, ax=ax)
        marked = self._displayed_values
        ax.plot(marked[first], marked[second], "co", markersize=12, fillstyle="none", label="drawn above")
        ax.set(ylabel=self._names[second], yscale=self._scales[second])

    def _draw_over_one(self, ax: Axes, parameter: int) -> None:
        """Draw the members' errors against one parameter."""
        ax.semilogy(self._values[:, parameter], self._errors, "o")
        ax.axhline(self._tolerance, color="k", linestyle=":", label="tolerance")
        ax.axvline(self._displayed_values[parameter], color="c", label="drawn above")
