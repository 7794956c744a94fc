"""Panels for a steady problem: curves on an interval, and fields on a shape with its holes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from ..domain.cells import Cells
from ..domain.domain import Domain


def within(domain: Domain, points: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A function at points (..., columns), with NaN at those outside the shape."""
    flat = points.reshape(-1, domain.columns)
    inside = np.ones(len(flat), bool) if domain.is_box else domain.inside(flat)
    found = function(flat[inside])
    values = np.full((len(flat), found.shape[1]), np.nan)
    values[inside] = found
    return values.reshape(*points.shape[:-1], -1)


def _frame(ax: Any, sides: np.ndarray, title: str) -> None:
    """To scale, unless that would leave a strip."""
    ax.set(xlabel="x", ylabel="y", title=title, aspect="equal" if sides.max() < 2.5 * sides.min() else "auto")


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


def draw_points(ax: Any, x: np.ndarray) -> None:
    if x.shape[1] == 1:
        ax.hist(x[:, 0], 64)
        ax.set(xlabel="x", title="points of a step")
        return
    ax.plot(*x.T, "k.", markersize=1, rasterized=True)
    _frame(ax, np.ptp(x, axis=0), "points of a step")
