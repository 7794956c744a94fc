"""A fit's readings, band and unknowns, for `tal.plot`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..analysis.spread import Spread
from ..domain.points import grid
from .drawing import draw_field
from .shapes import draw_on_shape, within

_CUTS = 3


def _cuts(unit: np.ndarray) -> tuple[int, list[tuple[np.ndarray, np.ndarray]]]:
    """The axis along which readings line up best; and a few such lines, each as a point and the readings near it."""
    axis = int(np.argmax([len(np.unique(column.round(4))) for column in unit.T]))
    others = np.delete(unit, axis, axis=1)
    if not others.size:
        return axis, [(np.zeros(1), np.ones(len(unit), bool))]
    order = np.argsort(others[:, -1], kind="stable")
    through = unit[order[(2 * np.arange(_CUTS) + 1) * len(order) // (2 * _CUTS)]]
    through[:, axis] = 0
    picked = dict.fromkeys(map(tuple, through))
    return axis, [(np.array(p), np.abs(others - np.delete(p, axis)).max(axis=1) < 0.01) for p in picked]


def draw_readings(ax: Any, spread: Spread, output: int, name: str) -> None:
    """The solution with its 95% band along a few lines, and the readings on them."""
    domain, sets = spread.net.domain, [own for own in spread.readings if own["output"] == output]
    points = np.vstack([own["points"] for own in sets or spread.readings])
    values = np.concatenate([own["values"] for own in sets]) if sets else np.full(len(points), np.nan)
    wild = np.concatenate([np.isin(np.arange(len(own["points"])), own["wild"]) for own in sets or spread.readings])
    axis, cuts = _cuts(domain.to_unit(points))
    for through, near in cuts:
        line = domain.from_unit(through + np.outer(np.linspace(0, 1, 401), np.eye(domain.columns)[axis]))
        middle, width = within(domain, line, spread.net.evaluate)[:, output], 1.96 * spread.band(line)[:, output]
        label = ", ".join(f"{letter} = {line[0, k]:.3g}" for k, letter in enumerate(domain.names) if k != axis) or name
        (drawn,) = ax.plot(line[:, axis], middle, linewidth=1.2, label=label)
        ax.plot(points[near & ~wild, axis], values[near & ~wild], ".", color=drawn.get_color(), markersize=3)
        ax.fill_between(line[:, axis], middle - width, middle + width, color=drawn.get_color(), alpha=0.25, linewidth=0)
    ax.set(xlabel=domain.names[axis], title=f"{name}: readings and 95% band")
    ax.legend(fontsize=8)


def draw_band(ax: Any, spread: Spread, axes: Sequence[np.ndarray], name: str) -> None:
    """The first output's standard error, with the places of all readings. Wild ones are crosses."""
    coarse = [axis[:: max(len(axis) // 128, 1)] for axis in axes]
    domain = spread.net.domain
    band, draw = within(domain, grid(*coarse), spread.band)[..., 0], draw_on_shape if domain.steady else draw_field
    draw(ax, coarse, band + 1e-30, f"standard error of {name}", norm="log", cmap="magma")
    for own in spread.readings if domain.columns > 1 else ():
        ax.plot(*own["points"].T[:2], ".", color="c", markersize=1)
        ax.plot(*own["points"][own["wild"]].T[:2], "x", color="r")


def draw_unknowns(ax: Any, spread: Spread) -> None:
    ax.axis("off")
    widest = max(map(len, spread.table().to_string().splitlines()))  # Sentences may wrap, but the table must not.
    size = min(7, 380 / widest)
    ax.text(0, 1, str(spread), family="monospace", fontsize=size, va="top", parse_math=False, wrap=True)
