"""Panels for a shape with its holes, for a solid, and for a steady problem on an interval."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from ..geometry.cells import Cells
from ..geometry.domain import Domain
from ..geometry.points import grid
from .drawing import aspect_for, draw_mesh, training_meshes
from .shown import Shown


def within(domain: Domain, points: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A function at points (..., columns), with NaN at those outside the shape."""
    flat = points.reshape(-1, domain.columns)
    inside = np.ones(len(flat), bool) if domain.is_box else domain.inside(flat)
    found = function(flat[inside])
    values = np.full((len(flat), found.shape[1]), np.nan)
    values[inside] = found
    return values.reshape(*points.shape[:-1], -1)


def _frame(ax: Any, sides: np.ndarray, title: str) -> None:
    ax.set(xlabel="x", ylabel="y", title=title, aspect=aspect_for(sides))


def draw_on_shape(ax: Any, axes: Sequence[np.ndarray], values: np.ndarray, title: str, **style: Any) -> None:
    if len(axes) == 1:
        ax.plot(axes[0], values)
        ax.set(xlabel="x", title=title, yscale="log" if "norm" in style else "linear")
        return
    image = ax.imshow(values.T, origin="lower", extent=(*axes[0][[0, -1]], *axes[1][[0, -1]]), **style)
    ax.figure.colorbar(image, ax=ax)
    _frame(ax, np.array([np.ptp(axis) for axis in axes]), title)


def draw_on_cells(ax: Any, domain: Domain, cells: Cells, sizes: np.ndarray, title: str) -> None:
    """On a logarithmic scale."""
    x, top = domain.from_unit(cells.nodes), max(float(np.quantile(sizes, 0.999)), 1e-12)
    sizes, norm = sizes + top / 1e4, LogNorm(top / 1e3, top, clip=True)
    if domain.dim == 1:
        order = np.argsort(x[:, 0])
        return draw_on_shape(ax, [x[order, 0]], sizes[order], title, norm=norm)
    image = ax.tripcolor(*x.T, cells.simplices, sizes, norm=norm, cmap="magma", rasterized=True)
    ax.figure.colorbar(image, ax=ax)
    ax.margins(0)
    _frame(ax, domain.size, title)


def draw_sampling(ax: Any, model: Any) -> None:
    """The mesh, if there is one; and else the points of a step. In time, those of the last fifth."""
    domain, meshes = model.net.domain, getattr(model.data, "meshes", [])
    if domain.supports_moving_mesh and (domain.dim == 1 or not all(mesh.is_uniform for mesh in meshes)):
        return draw_mesh(ax, training_meshes(model), domain.dim)
    if not hasattr(model.data, "batch"):
        return
    x = model.data.batch[0]
    places = x[:, domain.space]
    if domain.dim == 1:
        ax.hist(places[:, 0], 64)
        ax.set(xlabel="x", title="points of a step")
        return
    places = places if domain.steady else places[domain.times(x) > domain.end - domain.duration / 5]
    ax.plot(*places[:, :2].T, "k.", markersize=1, rasterized=True)
    _frame(ax, domain.lengths[:2], "points of a step")


def draw_slices(ax: np.ndarray, shown: Shown) -> None:
    """Of a solid at the last time, through the place where the first output stands out most; then the error."""
    domain, found = shown.domain, shown.found
    x = domain.at(domain.from_unit(domain.even_points(2**14)), domain.end)
    first = np.nan_to_num(shown.evaluate(x)[:, 0])
    through = x[np.abs(first - np.median(first)).argmax()]
    for row, (across, up) in zip(ax, [(2, 1), (1, 2)], strict=False):
        axes = [np.linspace(domain.lower[k], domain.upper[k], 193) for k in (0, up)]
        points = np.tile(through, (193, 193, 1))
        points[..., [0, up]] = grid(*axes)
        where = ", ".join(f"{domain.names[k]} = {through[k]:.3g}" for k in [across, *range(3, domain.columns)])
        values = within(domain, points, shown.evaluate)
        for j, name in enumerate(shown.names):
            draw_on_shape(row[j], axes, values[..., j], f"{name}, {where}")
        if found is not None:
            worst = int(found.error.argmax())
            sizes = within(domain, points, lambda x: found.at(x, domain))[..., worst]
            draw_on_shape(
                row[len(shown.names)],
                axes,
                sizes + 1e-12,
                f"estimated error in {shown.names[worst]}",
                norm="log",
                cmap="magma",
            )
        for panel in row[:-1]:
            panel.set(ylabel=domain.names[up])
