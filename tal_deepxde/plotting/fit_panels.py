"""The panels that show a fit: its observations, the solution's error band, and the unknowns."""

from collections.abc import Sequence
from textwrap import fill
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..geometry.domain import Domain
from ..geometry.points import grid
from ..inverse.covariance import Covariance, FittedObservations
from .panel_group import PanelGroup
from .shapes import within
from .solution_panels import GridPanels

_ROW = 2  # of the figure's panels, below the two of the solution
_MOST_SENSORS = 8  # If the observations lie on no more lines than this, all of the lines are drawn.
_CUTS = 3  # the number of lines that are drawn otherwise
_CUT_POINTS = 401  # along each of them
_BAND_POINTS = 128  # the least along each axis of the standard error's map, which is coarser than the solution's
_NORMAL_QUANTILE = 1.96  # standard errors on each side of a 95% band


class _Cut(NamedTuple):
    """A line through the domain, parallel to an axis, along which the solution is compared with observations."""

    start: np.ndarray  # its first point, in the unit box
    nearby: np.ndarray  # which observations lie near it, as a mask


def _choose_cuts(domain: Domain, unit_points: np.ndarray) -> tuple[int, list[_Cut]]:
    """Choose an axis along which the observations line up, and some such lines.

    Sensors that stay in their places are drawn against time, and all of them if they are few.

    Args:
        unit_points: The observations' points in the unit box, (observations, columns).
    """
    line_counts = []  # how many lines along each axis it takes to meet all observations
    for column in range(domain.columns):
        other_coordinates = np.delete(unit_points, column, axis=1).round(4)
        line_counts.append(len(np.unique(other_coordinates, axis=0)))
    if domain.time is not None and line_counts[domain.time] <= _MOST_SENSORS:
        axis = domain.time
    else:
        axis = int(np.argmin(line_counts))

    projected = np.where(np.arange(domain.columns) == axis, 0, unit_points)
    starts = np.unique(projected.round(4), axis=0)
    if len(starts) > _MOST_SENSORS:  # Take the middle one of each of some equal parts.
        starts = starts[(2 * np.arange(_CUTS) + 1) * len(starts) // (2 * _CUTS)]

    reach = 0.01 if line_counts[axis] > _MOST_SENSORS else 1e-3
    cuts = []
    for start in starts:
        distances = np.delete(np.abs(unit_points - start), axis, axis=1).max(axis=1, initial=0)
        cuts.append(_Cut(start, distances < reach))
    return axis, cuts


def _outlier_mask(observations: FittedObservations) -> np.ndarray:
    return np.isin(np.arange(len(observations["points"])), observations["wild"])


class FitPanels(PanelGroup):
    """The row of a fit: each output with its observations; one panel in the spare column; and the unknowns.

    The spare column shows the observations of operators if there are any, and else a map of the standard error.

    Args:
        names: Of the outputs.
        grid_panels: They draw that map as they draw the solution. None if no one panel can show the whole domain.
    """

    def __init__(self, covariance: Covariance, names: Sequence[str], grid_panels: GridPanels | None) -> None:
        self._covariance = covariance
        self._domain = covariance.net.domain
        self._names = names
        self._grid_panels = grid_panels

    @property
    def rows(self) -> int:
        return 1

    @property
    def needs_spare_column(self) -> bool:
        return True

    def draw(self, table: np.ndarray) -> None:
        row = table[_ROW]
        for output in range(len(self._names)):
            self._draw_output(row[output], output)
        spare = row[len(self._names)]
        if any(observations["output"] is None for observations in self._covariance.readings):
            self._draw_operators(spare)
        elif self._grid_panels is not None:
            self._draw_standard_error(spare, self._grid_panels)
        self._draw_unknowns(row[-1])

    def _observations_of(self, output: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points and values of all observations of one output, and a mask of the outliers among them.

        An output that was not observed gets the points of all other observations, with NaN for values.
        """
        sets = [observations for observations in self._covariance.readings if observations["output"] == output]
        if sets:
            values = np.concatenate([observations["values"] for observations in sets])
        else:
            sets = self._covariance.readings
            values = np.full(sum(len(observations["points"]) for observations in sets), np.nan)
        points = np.vstack([observations["points"] for observations in sets])
        is_outlier = np.concatenate([_outlier_mask(observations) for observations in sets])
        return points, values, is_outlier

    def _draw_output(self, ax: Axes, output: int) -> None:
        """Draw one output with its 95% band along a few lines, and the observations on them without the outliers."""
        domain = self._domain
        name = self._names[output]
        points, values, is_outlier = self._observations_of(output)
        axis, cuts = _choose_cuts(domain, domain.to_unit(points))
        steps_along_axis = np.outer(np.linspace(0, 1, _CUT_POINTS), np.eye(domain.columns)[axis])
        for cut in cuts:
            line = domain.from_unit(cut.start + steps_along_axis)
            fitted = within(domain, line, self._covariance.net.evaluate)[:, output]
            half_width = _NORMAL_QUANTILE * self._covariance.band(line)[:, output]
            position = [f"{column} = {line[0, k]:.3g}" for k, column in enumerate(domain.names) if k != axis]
            (curve,) = ax.plot(line[:, axis], fitted, linewidth=1.2, label=", ".join(position) or name)

            color = curve.get_color()
            shown = cut.nearby & ~is_outlier
            ax.plot(points[shown, axis], values[shown], "o", color=color, markersize=3, fillstyle="none")
            lower = fitted - half_width
            upper = fitted + half_width
            ax.fill_between(line[:, axis], lower, upper, color=color, alpha=0.25, linewidth=0)
        ax.set(xlabel=domain.names[axis], title=f"{name}: observations and 95% band")
        ax.legend(fontsize=8)

    def _draw_operators(self, ax: Axes) -> None:
        """Draw the observed values of each `PointSetOperatorBC` against the fitted ones."""
        for k, observations in enumerate(self._covariance.readings):
            if observations["output"] is None:
                fitted = observations["fitted"]
                ax.plot(fitted, observations["values"], "o", markersize=3, fillstyle="none", label=f"set {k}")
        ax.axline((0, 0), slope=1, color="0.7", zorder=0)
        ax.set(xlabel="fitted", ylabel="observed", title="observations of an operator")
        ax.legend(fontsize=8)

    def _draw_standard_error(self, ax: Axes, grid_panels: GridPanels) -> None:
        """Draw the standard error of a fitted field, or else of the first output, with the observations' points."""
        axes = []
        for axis in grid_panels.grid_axes():
            stride = max(len(axis) // _BAND_POINTS, 1)
            axes.append(axis[::stride])
        output = min(self._covariance.fields, default=0)
        errors = within(self._domain, grid(*axes), self._covariance.band)[..., output]
        title = f"standard error of {self._names[output]}"
        grid_panels.draw_on_grid(ax, axes, errors + 1e-30, title, norm="log", cmap="magma")

        if self._domain.columns == 1:  # The panel is a curve, on which a point has no place.
            return
        for observations in self._covariance.readings:
            points = observations["points"]
            outliers = points[observations["wild"]]
            ax.plot(points[:, 0], points[:, 1], ".", color="c", markersize=1)
            ax.plot(outliers[:, 0], outliers[:, 1], "x", color="r")

    def _draw_unknowns(self, ax: Axes) -> None:
        """Write the error bars as they print, in a font that is small enough for the panel."""
        table_lines = self._covariance.table().to_string().splitlines()
        width = max(50, *(len(line) for line in table_lines))  # Sentences may wrap, but the table must not.
        lines = []
        for line in str(self._covariance).splitlines():
            lines.append(line if len(line) <= width + 12 else fill(line, width))
        text = "\n".join(lines)
        font_size = min(7, 380 / width)
        ax.axis("off")
        ax.text(0, 1, text, family="monospace", fontsize=font_size, va="top", parse_math=False, in_layout=False)
