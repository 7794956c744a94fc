"""The panels that show a solution and its estimated error, with a class for each kind of domain."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from matplotlib.tri import Triangulation

from ..estimation.maps import Estimate
from ..geometry.cells import Cells
from ..geometry.points import grid
from .displayed import DisplayedSolution
from .drawing import ColorScale, aspect_for, draw_field, draw_profiles, profiles
from .panel_group import PanelGroup
from .shapes import draw_on_shape, label_plane, within

_LINE_POINTS = 801  # along a line, on which a solution is drawn
_PLANE_POINTS = 257  # along each axis of a plane
_SLICE_POINTS = 193  # along each axis of a slice through a solid
_SEARCH_POINTS = 2**14  # among which the place for those slices is sought
_SMALLEST_ERROR = 1e-12  # keeps a logarithmic scale away from zero


def _on_log_scale(errors: np.ndarray, largest: float) -> tuple[np.ndarray, LogNorm]:
    """Errors that are lifted off zero, and a colour scale for them that spans three decades below `largest`."""
    top = max(largest, _SMALLEST_ERROR)
    return errors + top / 1e4, LogNorm(top / 1e3, top, clip=True)


class SolutionPanels(PanelGroup):
    """The first two rows of the figure, apart from their last column."""

    def __init__(self, solution: DisplayedSolution) -> None:
        self.solution = solution

    @property
    def rows(self) -> int:
        return 2

    @property
    def needs_spare_column(self) -> bool:
        """That column shows the estimated error."""
        return self.solution.estimate is not None


class GridPanels(SolutionPanels):
    """The panels for a line or a plane, where one panel can show a field on a grid over all of space."""

    @abstractmethod
    def grid_axes(self) -> list[np.ndarray]:
        """The grid's coordinates along each column of the domain."""

    @abstractmethod
    def draw_on_grid(
        self, ax: Axes, axes: Sequence[np.ndarray], values: np.ndarray, title: str, **style: Unpack[ColorScale]
    ) -> None:
        """Draw one field on that grid, or on a coarser one."""

    def _outline_subdomains(self, ax: Axes) -> None:
        """Draw them over the first two columns, or as vertical lines over the only one."""
        for lower, upper in self.solution.subdomains:
            if len(lower) == 1:
                ax.axvline(lower[0], color="0.5", linewidth=0.4)
            else:
                width, height = (upper - lower)[:2]
                ax.add_artist(Rectangle((lower[0], lower[1]), width, height, fill=False, linewidth=0.4))

    def _uniform_axes(self, points: int) -> list[np.ndarray]:
        domain = self.solution.domain
        return [np.linspace(lower, upper, points) for lower, upper in zip(domain.lower, domain.upper, strict=True)]


class _TimeDependent(GridPanels):
    """Each output as an image above its profiles. The spare column has a map of the error above its history."""

    def draw_on_grid(
        self, ax: Axes, axes: Sequence[np.ndarray], values: np.ndarray, title: str, **style: Unpack[ColorScale]
    ) -> None:
        draw_field(ax, axes, values, title, **style)

    def draw(self, table: np.ndarray) -> None:
        solution = self.solution
        axes = self.grid_axes()
        values = within(solution.domain, grid(*axes), solution.evaluate)
        for j, name in enumerate(solution.names):
            self.draw_on_grid(table[0, j], axes, values[..., j], name)
            draw_profiles(table[1, j], axes[0], profiles(axes, values[..., j]), name)
        self._outline_subdomains(table[0, 0])

        estimate = solution.estimate
        if estimate is None or solution.tolerance is None:
            return
        spare = len(solution.names)
        worst_output = int(estimate.error.argmax())
        errors = estimate.map[..., worst_output] * np.where(estimate.inside, 1, np.nan)[..., None]
        self._draw_error_map(table[0, spare], estimate, worst_output, errors)
        self._draw_error_history(table[1, spare], estimate, solution.tolerance)

    @abstractmethod
    def _draw_error_map(self, ax: Axes, estimate: Estimate, output: int, errors: np.ndarray) -> None:
        """Draw one output's errors, which are given on the estimate's grid, with NaN outside the shape."""

    def _draw_error_image(self, ax: Axes, estimate: Estimate, errors: np.ndarray) -> None:
        """Draw errors over the first two axes of the estimate's grid."""
        lifted, norm = _on_log_scale(errors.T, float(np.nanmax(errors)))
        image = ax.pcolormesh(estimate.axes[0], estimate.axes[1], lifted, norm=norm, cmap="magma", rasterized=True)
        ax.figure.colorbar(image, ax=ax)

    def _draw_error_history(self, ax: Axes, estimate: Estimate, tolerance: float) -> None:
        """Draw each output's mean error over space against time, down to three decades below the worst."""
        floor = estimate.error.max() / 1e3 + 1e-15
        ax.semilogy(estimate.axes[-1], np.maximum(estimate.over_time, floor), label=list(self.solution.names))
        ax.axhline(tolerance, color="k", linestyle=":", label="tolerance")
        ax.set(xlabel="t", title="estimated error, mean over space")
        ax.legend(fontsize=8)


class LineInTime(_TimeDependent):
    """A problem in time on an interval, which is drawn over (x, t)."""

    def grid_axes(self) -> list[np.ndarray]:
        x, times = self._uniform_axes(_LINE_POINTS)
        return [x, times[::4]]

    def _draw_error_map(self, ax: Axes, estimate: Estimate, output: int, errors: np.ndarray) -> None:
        self._draw_error_image(ax, estimate, errors)
        ax.set(xlabel="x", ylabel="t", title=f"estimated error in {self.solution.names[output]}")


class PlaneInTime(_TimeDependent):
    """A problem in time on a plane. The solution is drawn at the last time, and the error at its worst time."""

    def grid_axes(self) -> list[np.ndarray]:
        x, y, times = self._uniform_axes(_PLANE_POINTS)
        return [x, y, times[-1:]]

    def _draw_error_map(self, ax: Axes, estimate: Estimate, output: int, errors: np.ndarray) -> None:
        x, y, times = estimate.axes
        worst_time = estimate.over_time[:, output].argmax()
        self._draw_error_image(ax, estimate, errors[..., worst_time])
        title = f"estimated error in {self.solution.names[output]}, t = {times[worst_time]:.3g}"
        ax.set(xlabel="x", ylabel="y", title=title, aspect=aspect_for([np.ptp(x), np.ptp(y)]))


class _Steady(GridPanels):
    """Each output above its own estimated error."""

    @property
    def needs_spare_column(self) -> bool:
        return False

    def draw_on_grid(
        self, ax: Axes, axes: Sequence[np.ndarray], values: np.ndarray, title: str, **style: Unpack[ColorScale]
    ) -> None:
        draw_on_shape(ax, axes, values, title, **style)

    def draw(self, table: np.ndarray) -> None:
        solution = self.solution
        estimate = solution.estimate
        axes = self.grid_axes()
        values = within(solution.domain, grid(*axes), solution.evaluate)
        for j, name in enumerate(solution.names):
            self.draw_on_grid(table[0, j], axes, values[..., j], name)
            if j in solution.fitted:  # The estimate takes it as it is. Its band is among a fit's panels.
                table[1, j].set_axis_off()
            elif estimate is not None and estimate.cells is not None:
                errors = estimate.map[:, 0, j]
                lifted, norm = _on_log_scale(errors, float(np.quantile(errors, 0.999)))
                title = f"estimated error in {name}: mean {estimate.error[j]:.1e}"
                self._draw_on_cells(table[1, j], estimate.cells, lifted, norm, title)
        self._outline_subdomains(table[0, 0])

    @abstractmethod
    def _draw_on_cells(self, ax: Axes, cells: Cells, errors: np.ndarray, norm: LogNorm, title: str) -> None:
        """Draw errors that are given at the nodes of the estimate's cells."""


class SteadyLine(_Steady):
    """A steady problem on an interval, or an ODE, which is drawn as curves."""

    def grid_axes(self) -> list[np.ndarray]:
        return self._uniform_axes(_LINE_POINTS)

    def _draw_on_cells(self, ax: Axes, cells: Cells, errors: np.ndarray, norm: LogNorm, title: str) -> None:
        x = self.solution.domain.from_unit(cells.nodes)[:, 0]
        order = np.argsort(x)
        draw_on_shape(ax, [x[order]], errors[order], title, norm=norm)


class SteadyPlane(_Steady):
    """A steady problem on a plane. Its error is drawn on the estimate's own triangles."""

    def grid_axes(self) -> list[np.ndarray]:
        return self._uniform_axes(_PLANE_POINTS)

    def _draw_on_cells(self, ax: Axes, cells: Cells, errors: np.ndarray, norm: LogNorm, title: str) -> None:
        domain = self.solution.domain
        x, y = domain.from_unit(cells.nodes).T
        image = ax.tripcolor(Triangulation(x, y, cells.simplices), errors, norm=norm, cmap="magma", rasterized=True)
        ax.figure.colorbar(image, ax=ax)
        ax.margins(0)
        label_plane(ax, domain.size, title)


class Solid(SolutionPanels):
    """A problem in three space dimensions, at the last time: a slice over (x, y) above a slice over (x, z)."""

    def draw(self, table: np.ndarray) -> None:
        point = self._most_prominent_point()
        self._draw_slice(table[0], point, vertical_axis=1, normal_axis=2)
        self._draw_slice(table[1], point, vertical_axis=2, normal_axis=1)

    def _most_prominent_point(self) -> np.ndarray:
        """The point at the last time where the first output is furthest from its median."""
        domain = self.solution.domain
        x = domain.at(domain.from_unit(domain.even_points(_SEARCH_POINTS)), domain.end)
        values = np.nan_to_num(self.solution.evaluate(x)[:, 0])
        point: np.ndarray = x[np.abs(values - np.median(values)).argmax()]
        return point

    def _draw_slice(self, row: np.ndarray, point: np.ndarray, vertical_axis: int, normal_axis: int) -> None:
        """Draw each output, and then the worst one's estimated error, on a plane through a point."""
        solution = self.solution
        domain = solution.domain
        in_plane = [0, vertical_axis]
        axes = [np.linspace(domain.lower[k], domain.upper[k], _SLICE_POINTS) for k in in_plane]
        points = np.tile(point, (_SLICE_POINTS, _SLICE_POINTS, 1))
        points[..., in_plane] = grid(*axes)

        fixed_columns = [normal_axis, *range(3, domain.columns)]
        position = ", ".join(f"{domain.names[k]} = {point[k]:.3g}" for k in fixed_columns)
        values = within(domain, points, solution.evaluate)
        for j, name in enumerate(solution.names):
            draw_on_shape(row[j], axes, values[..., j], f"{name}, {position}")

        estimate = solution.estimate
        if estimate is not None:
            worst_output = int(estimate.error.argmax())
            errors = within(domain, points, lambda x: estimate.at(x, domain))[..., worst_output]
            title = f"estimated error in {solution.names[worst_output]}"
            draw_on_shape(row[len(solution.names)], axes, errors + _SMALLEST_ERROR, title, norm="log", cmap="magma")
        for ax in row[:-1]:
            ax.set(ylabel=domain.names[vertical_axis])
