"""`tal.plot`: a figure of a solution, its estimated error, its mesh and its training. It needs no reference."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..backend import dde
from ..files import PathLike
from ..inverse.uncertainty import has_covariance, uncertainty
from ..nn.slabs import OurNetwork
from .displayed import DisplayedSolution, displayed_solution
from .drawing import draw_losses, panels, write_figure
from .family_panels import FamilyPanels
from .fit_panels import FitPanels
from .panel_group import PanelGroup
from .shapes import draw_sampling
from .solution_panels import GridPanels, LineInTime, PlaneInTime, Solid, SolutionPanels, SteadyLine, SteadyPlane


class TrainingPanels(PanelGroup):
    """The last column beside the solution: the mesh or the points, above the loss history."""

    def __init__(self, model: dde.Model) -> None:
        self._model = model

    def draw(self, table: np.ndarray) -> None:
        if isinstance(self._model.net, OurNetwork):
            draw_sampling(table[0, -1], self._model)
        draw_losses(table[1, -1], self._model)


def _solution_panels(solution: DisplayedSolution) -> SolutionPanels:
    """Choose the panels for the kind of domain."""
    domain = solution.domain
    if domain.dim == 1:
        return SteadyLine(solution) if domain.steady else LineInTime(solution)
    if domain.dim == 2:
        return SteadyPlane(solution) if domain.steady else PlaneInTime(solution)
    return Solid(solution)


def _is_finite(solution: DisplayedSolution) -> bool:
    domain = solution.domain
    values = solution.evaluate(domain.from_unit(domain.even_points(1024)))
    return bool(np.isfinite(values).all())


def _panel_groups(model: dde.Model, solution: DisplayedSolution) -> list[PanelGroup]:
    """Choose what the figure shows for this kind of problem, in the order in which it is drawn."""
    groups: list[PanelGroup] = []
    if solution.member is not None and solution.member_errors and solution.tolerance is not None:
        groups.append(FamilyPanels(solution.member, solution.member_errors, solution.tolerance))

    solution_panels = _solution_panels(solution)
    groups.append(solution_panels)
    groups.append(TrainingPanels(model))

    if has_covariance(model) and _is_finite(solution):
        # The grid of a family covers one member, whereas the covariance is over the parameters too.
        grid_panels = None
        if isinstance(solution_panels, GridPanels) and solution.member is None:
            grid_panels = solution_panels
        groups.append(FitPanels(uncertainty(model), solution.names, grid_panels))
    return groups


def _draw_to_scale(table: np.ndarray) -> None:
    """Give each panel that shows space against space the same unit on both axes, so that a disk is round."""
    for ax in table.flat:
        if {ax.get_xlabel(), ax.get_ylabel()} in ({"x", "y"}, {"x", "z"}):
            ax.set_aspect("equal")


def plot(
    model: dde.Model,
    path: PathLike | None = None,
    *,
    names: Sequence[str] | None = None,
    data: dde.data.PDE | None = None,
    member: ArrayLike | None = None,
) -> Figure:
    """Draw each output, the estimated error, the mesh or the points, and the loss history.

    A fit also gets its observations, its error band and its unknowns. A family gets its error over the parameters.

    Args:
        model: Any `dde.Model` of a `PDE` or a `TimePDE`, or a loaded one.
        path: If given, the figure is saved there.
        names: One for each output.
        data: The problem of a loaded model. Such a model has no equation, so its error is drawn only if this is given.
        member: Of a family, the member to draw: the parameters' values in the order of their columns. By default it
            is the worst.

    Returns:
        The Matplotlib figure.

    Raises:
        SetupError: If the model is of another kind, or `names` or `member` does not fit it.

    Example:
        >>> figure = tal.plot(model, names=["velocity"])
        >>> [ax.get_title() for ax in figure.axes[:3]]
        ['velocity', 'estimated error in velocity', 'mesh']
    """
    solution = displayed_solution(model, names, data, member)
    solution.domain.require_cells("plot")
    escaped_names = [name.replace("$", r"\$") for name in solution.names]  # Matplotlib reads $ as TeX.
    solution = replace(solution, names=escaped_names)

    groups = _panel_groups(model, solution)
    rows = sum(group.rows for group in groups)
    columns = len(solution.names) + 1
    if any(group.needs_spare_column for group in groups):
        columns += 1
    figure, table = panels(rows, columns)
    if solution.member is not None:
        figure.suptitle(f"The member with {solution.member}")
    for group in groups:
        group.draw(table)

    for ax in table.flat:
        if not ax.has_data():
            ax.axis("off")
    if not solution.domain.is_box:
        _draw_to_scale(table)
    if path is not None:
        write_figure(figure, path)
    return figure
