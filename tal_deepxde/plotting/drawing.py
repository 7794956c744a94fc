"""Figures and single panels that any picture may use. They need no display, and do not load TensorFlow.

A grid is given by its `axes`: the coordinates along each space axis, and then the times. Values on it have one
dimension for each of these. A Matplotlib panel is called `ax`.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..files import PathLike, replacing
from ..geometry.domain import Domain
from ..geometry.points import grid
from ..mesh.forward_map import Mesh

if TYPE_CHECKING:
    from ..backend import dde

_LONGEST_TO_SCALE = 2.5  # the ratio of its sides from which a panel is not drawn to scale


class ColorScale(TypedDict, total=False):
    """The arguments of Matplotlib's `imshow` that turn values into colours."""

    norm: Normalize | str | None
    cmap: str | None
    vmin: float | None
    vmax: float | None


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    """A new figure, and its panels as an array (rows, columns)."""
    figure = Figure(figsize=(4.2 * columns, 3.3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def quick_panels(columns: int) -> tuple[Figure, np.ndarray]:
    """A new figure with fixed margins, and its panels as an array (1, columns).

    Fitting the margins to the labels, as `panels` does, takes longer than drawing.
    """
    figure = Figure(figsize=(4.4 * columns, 3.3))
    margins = {"left": 0.17 / columns, "right": 1 - 0.07 / columns, "bottom": 0.15, "top": 0.88, "wspace": 0.32}
    return figure, figure.subplots(1, columns, squeeze=False, gridspec_kw=margins)


def write_figure(figure: Figure, path: PathLike, dpi: int = 100) -> None:
    """Save a figure. An existing file is replaced only once the new one is complete."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=dpi)


def aspect_for(sides: Sequence[float] | np.ndarray) -> Literal["equal", "auto"]:
    """Matplotlib's aspect for a region with these sides: to scale, unless that would leave a strip."""
    if max(sides) < _LONGEST_TO_SCALE * min(sides):
        return "equal"
    return "auto"


def draw_image(ax: Axes, axes: Sequence[np.ndarray], values: np.ndarray, **style: Unpack[ColorScale]) -> None:
    """Draw values on a uniform grid of two axes as an image that fills the panel, with a colour bar."""
    horizontal, vertical = axes
    extent = (horizontal[0], horizontal[-1], vertical[0], vertical[-1])
    image = ax.imshow(values.T, origin="lower", extent=extent, aspect="auto", **style)
    ax.figure.colorbar(image, ax=ax)


def draw_field(
    ax: Axes, axes: Sequence[np.ndarray], values: np.ndarray, title: str, **style: Unpack[ColorScale]
) -> None:
    """Draw one output of a problem in time: on a line over (x, t), and on a plane over (x, y) at the last time."""
    if len(axes) == 3:
        x, y, times = axes
        draw_image(ax, [x, y], values[..., -1], **style)
        aspect = aspect_for([x[-1] - x[0], y[-1] - y[0]])
        ax.set(xlabel="x", ylabel="y", title=f"{title}, t = {times[-1]:g}", aspect=aspect)
    else:
        draw_image(ax, axes[:2], values, **style)
        ax.set(xlabel="x", ylabel="t", title=title)


def profiles(axes: Sequence[np.ndarray], values: np.ndarray) -> dict[str, np.ndarray]:
    """Cut one output along x: on a line at three times, and on a plane at three heights at the last time.

    Returns:
        Each cut's values, by its label. A line with a single time gives one cut.
    """
    last = len(axes[1]) - 1
    if len(axes) == 3:
        name = "y"
        cuts = values[:, :, -1]
        highest = last - last // 8  # A round shape has no width at its top.
    else:
        name = "t"
        cuts = values
        highest = last
    if last == 0:
        return {"steady": cuts[:, 0]}
    return {f"{name} = {axes[1][k]:.3g}": cuts[:, k] for k in (last // 8, last // 2, highest)}


def draw_profiles(
    ax: Axes,
    x: np.ndarray,
    cuts: Mapping[str, np.ndarray],
    title: str,
    exact: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Draw the cuts that `profiles` gives, each over its `exact` counterpart in grey if that is given."""
    for k, (label, values) in enumerate(cuts.items()):
        if exact is not None:
            exact_label = "exact" if k == 0 else None  # One entry in the legend serves them all.
            ax.plot(x, exact[label], color="0.75", linewidth=3.5, zorder=1, label=exact_label)
        ax.plot(x, values, linewidth=1.2, label=label)
    ax.set(xlabel="x", title=title)
    ax.legend(fontsize=8)


def _mesh_lines(domain: Domain, mesh: Mesh, count: int, samples: int) -> np.ndarray:
    """Trace the lines of a moving mesh, as (lines, samples, 2).

    On an interval they are the paths of `count` nodes in (x, t). On a rectangle they are `count` lines in each
    direction in (x, y), at the last time.
    """
    unit_lines = grid(np.linspace(0, 1, count), np.linspace(0, 1, samples))
    if domain.dim == 2:
        both_directions = np.concatenate([unit_lines, unit_lines[..., ::-1]])
        last_time = np.ones((2 * count, samples, 1))
        unit_lines = np.concatenate([both_directions, last_time], axis=-1)
    moved = mesh(unit_lines.reshape(-1, domain.columns))[0]
    return domain.from_unit(moved)[:, :2].reshape(len(unit_lines), samples, 2)


def training_meshes(model: "dde.Model", *, count: int = 33, samples: int = 129) -> np.ndarray:
    """Trace the mesh that a model was trained on: on an interval in every time slab, on a rectangle at the last time.

    Args:
        count: The number of lines in each direction, in each slab.
        samples: The number of points on each line.

    Returns:
        The lines, as (lines, samples, 2).
    """
    dim = model.net.domain.dim
    nets = getattr(model.net, "windows", [model.net])
    meshes = getattr(model.data, "meshes", [Mesh.uniform(dim)])
    lines = [_mesh_lines(net.domain, mesh, count, samples) for net, mesh in zip(nets, meshes, strict=True)]
    return np.concatenate(lines) if dim == 1 else lines[-1]


def draw_mesh(ax: Axes, lines: np.ndarray, dim: int) -> None:
    """Draw the lines that `training_meshes` gives for a problem in `dim` space dimensions."""
    ax.plot(lines[..., 0].T, lines[..., 1].T, color="k", linewidth=0.5)
    ax.margins(0)
    ax.set(xlabel="x", ylabel="t" if dim == 1 else "y", title="mesh")


def draw_losses(ax: Axes, model: "dde.Model") -> None:
    """Draw the total training loss against the step, with a line between stages."""
    history = model.losshistory
    totals = [np.sum(losses) for losses in history.loss_train]
    ax.semilogy(history.steps, totals)
    stages = getattr(model.data, "stages", [])
    for stage in stages[:-1]:
        ax.axvline(stage["step"], color="0.85", linewidth=0.8, zorder=0)
    ax.locator_params(axis="x", nbins=5)  # More labels of five digits would overlap.
    ax.set(xlabel="step", title="training loss (lines end stages)")
