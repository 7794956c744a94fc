"""Single panels over space alone, for an interval or for a shape that need not fill its bounding box."""

from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np
from matplotlib.axes import Axes

from ..backend import dde
from ..geometry.domain import Domain
from .drawing import ColorScale, aspect_for, draw_image, draw_mesh, training_meshes


def within(domain: Domain, points: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Evaluate a function at those points that lie in the domain's shape, and give NaN at the others.

    Args:
        points: (..., columns).
        function: Maps (rows, columns) to (rows, outputs).

    Returns:
        An array (..., outputs).
    """
    rows = points.reshape(-1, domain.columns)
    inside = np.ones(len(rows), bool) if domain.is_box else domain.inside(rows)
    values_inside = function(rows[inside])
    values = np.full((len(rows), values_inside.shape[1]), np.nan)
    values[inside] = values_inside
    return values.reshape(*points.shape[:-1], -1)


def label_plane(ax: Axes, sides: Sequence[float] | np.ndarray, title: str) -> None:
    """Label a panel over (x, y), and set its aspect for a region with these sides."""
    ax.set(xlabel="x", ylabel="y", title=title, aspect=aspect_for(sides))


def draw_on_shape(
    ax: Axes, axes: Sequence[np.ndarray], values: np.ndarray, title: str, **style: Unpack[ColorScale]
) -> None:
    """Draw values on a grid in space: as a curve if `axes` is [x], and as an image if it is [x, y].

    A curve has no colours. If `style` has a norm, the curve gets a logarithmic scale instead.
    """
    if len(axes) == 1:
        ax.plot(axes[0], values)
        ax.set(xlabel="x", title=title, yscale="log" if "norm" in style else "linear")
    else:
        draw_image(ax, axes, values, **style)
        label_plane(ax, [np.ptp(axis) for axis in axes], title)


def draw_sampling(ax: Axes, model: dde.Model) -> None:
    """Draw where a model with one of our networks was trained: its moving mesh, or else the points of one step."""
    domain = model.net.domain
    meshes = getattr(model.data, "meshes", [])
    # A rectangle whose mesh stayed uniform may have been trained on particles, which only its points show.
    has_moved = not all(mesh.is_uniform for mesh in meshes)
    if domain.supports_moving_mesh and (domain.dim == 1 or has_moved):
        draw_mesh(ax, training_meshes(model), domain.dim)
    elif hasattr(model.data, "batch"):  # A loaded model has no points.
        _draw_points(ax, domain, model.data.batch[0])


def _draw_points(ax: Axes, domain: Domain, x: np.ndarray) -> None:
    """Draw the points of a training step: on a line as a histogram, and else as dots over (x, y).

    In time, the dots are those of the last fifth of the span.
    """
    title = "points of a step"
    positions = x[:, domain.space]
    if domain.dim == 1:
        ax.hist(positions[:, 0], 64)
        ax.set(xlabel="x", title=title)
        return
    if not domain.steady:
        positions = positions[domain.times(x) > domain.end - domain.duration / 5]
    ax.plot(positions[:, 0], positions[:, 1], "k.", markersize=1, rasterized=True)
    label_plane(ax, domain.lengths[:2], title)
