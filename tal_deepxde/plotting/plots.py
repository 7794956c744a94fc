"""`tal.plot`: a solution, its estimated error, its mesh and its training. It needs no reference."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..estimation.maps import Estimate
from ..files import PathLike
from ..geometry.points import grid
from ..inverse.uncertainty import has_covariance, uncertainty
from ..nn.slabs import OurNetwork
from .drawing import (
    aspect_for,
    draw_field,
    draw_losses,
    draw_profiles,
    panels,
    profiles,
    write_figure,
)
from .family_plots import draw_members
from .fit_plots import draw_band, draw_operators, draw_readings, draw_unknowns
from .shapes import draw_on_cells, draw_on_shape, draw_sampling, draw_slices, within
from .shown import Shown, shown_of


def draw_error(map_ax: Any, curve_ax: Any, found: Estimate, tolerance: float, names: Sequence[str]) -> None:
    """The worst output's estimated error over (x, t), or over (x, y) at its worst time; and each one's over time."""
    output, times = int(found.error.argmax()), found.axes[-1]
    sheet, title = (
        found.map[..., output] * np.where(found.inside, 1, np.nan)[..., None],
        f"estimated error in {names[output]}",
    )
    if plane := len(found.axes) == 3:
        worst = found.over_time[:, output].argmax()
        sheet, title = sheet[..., worst], f"{title}, t = {times[worst]:.3g}"
    top = max(float(np.nanmax(sheet)), 1e-12)
    norm = LogNorm(top / 1e3, top, clip=True)
    image = map_ax.pcolormesh(*found.axes[:2], sheet.T + top / 1e4, norm=norm, cmap="magma", rasterized=True)
    map_ax.figure.colorbar(image, ax=map_ax)
    map_ax.set(xlabel="x", ylabel="y" if plane else "t", title=title)
    map_ax.set_aspect(aspect_for([np.ptp(axis) for axis in found.axes[:2]]) if plane else "auto")
    curve_ax.semilogy(times, np.maximum(found.over_time, found.error.max() / 1e3 + 1e-15), label=list(names))
    curve_ax.axhline(tolerance, color="k", linestyle=":", label="tolerance")
    curve_ax.set(xlabel="t", title="estimated error, mean over space")
    curve_ax.legend(fontsize=8)


def _draw_in_time(ax: np.ndarray, shown: Shown, axes: list[np.ndarray], values: np.ndarray) -> None:
    width = len(shown.names)
    for j, name in enumerate(shown.names):
        draw_field(ax[0, j], axes, values[..., j], name)
        draw_profiles(ax[1, j], axes[0], profiles(axes, values[..., j]), name)
    if shown.found is not None and shown.tolerance is not None:
        draw_error(ax[0, width], ax[1, width], shown.found, shown.tolerance, shown.names)


def _draw_steady(ax: np.ndarray, shown: Shown, axes: list[np.ndarray], values: np.ndarray) -> None:
    domain, found = shown.domain, shown.found
    for j, name in enumerate(shown.names):
        draw_on_shape(ax[0, j], axes, values[..., j], name)
        if found is not None and found.cells is not None:
            title = f"estimated error in {name}: mean {found.error[j]:.1e}"
            draw_on_cells(ax[1, j], domain, found.cells, found.map[:, 0, j], title)


def _draw_to_scale(ax: np.ndarray) -> None:
    """Give each panel that shows space against space the same unit on both axes, so that a disk is round."""
    for panel in ax.ravel():
        if {panel.get_xlabel(), panel.get_ylabel()} in ({"x", "y"}, {"x", "z"}):
            panel.set_aspect("equal")


def plot(
    model: Any,
    path: PathLike | None = None,
    *,
    names: Sequence[str] | None = None,
    data: Any = None,
    member: Any = None,
) -> Figure:
    """Draw each output, the estimated error, the mesh or the points, and the loss history.

    A fit also gets its readings, its band and its unknowns. A family gets its error over the parameters, and is drawn
    at `member`, the parameters' values in the order of their columns. By default that is the worst.
    Takes any `dde.Model` of a `PDE` or a `TimePDE`. A loaded model has no equation, so its error is drawn only if its
    problem is given as `data`. Returns the Matplotlib figure, and saves it if a path is given.
    """
    shown = shown_of(model, names, data, member)
    shown = replace(shown, names=[name.replace("$", r"\$") for name in shown.names])  # Matplotlib reads $ as TeX.
    domain, width = shown.domain, len(shown.names)
    axes = [np.linspace(a, b, 801 if domain.dim == 1 else 257) for a, b in zip(domain.lower, domain.upper, strict=True)]
    if not domain.steady:
        axes[-1] = axes[-1][::4] if domain.dim == 1 else axes[-1][-1:]
    finite = np.isfinite(shown.evaluate(domain.from_unit(domain.even_points(1024)))).all()
    spread = uncertainty(model) if has_covariance(model) and finite else None
    narrow = spread is None and (shown.found is None or (domain.steady and domain.dim < 3))
    rows = 2 + len([part for part in (spread, shown.members) if part])
    figure, ax = panels(rows, width + (1 if narrow else 2))
    if shown.member is not None:
        figure.suptitle(f"The member with {shown.member}")
    if shown.members:
        draw_members(ax[-1], shown)
    if domain.dim == 3:
        draw_slices(ax, shown)
    else:
        (_draw_steady if domain.steady else _draw_in_time)(ax, shown, axes, within(domain, grid(*axes), shown.evaluate))
    if isinstance(model.net, OurNetwork):
        draw_sampling(ax[0, -1], model)
    draw_losses(ax[1, -1], model)
    if spread is not None:
        for j, name in enumerate(shown.names):
            draw_readings(ax[2, j], spread, j, name)
        if any(own["output"] is None for own in spread.readings):
            draw_operators(ax[2, width], spread)
        elif domain.dim < 3 and shown.member is None:
            draw_band(ax[2, width], spread, axes, shown.names[0])
        draw_unknowns(ax[2, -1], spread)
    for unused in (panel for panel in ax.ravel() if not panel.has_data()):
        unused.axis("off")
    if not domain.is_box:
        _draw_to_scale(ax)
    if path is not None:
        write_figure(figure, path)
    return figure
