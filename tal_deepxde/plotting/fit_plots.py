"""A fit's readings, band and unknowns, for `tal.plot`."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np

from ..geometry.domain import Domain
from ..geometry.points import grid
from ..inverse.covariance import Covariance
from .drawing import draw_field
from .shapes import draw_on_shape, within

_CUTS, _MOST_SENSORS = 3, 8


def _cuts(domain: Domain, unit: np.ndarray) -> tuple[int, list[tuple[np.ndarray, np.ndarray]]]:
    """An axis along which readings line up; and some such lines, each as a point and the readings near it.

    Sensors that stay in their places are drawn against time, and all of them if they are few.
    """
    counts = [len(np.unique(np.delete(unit, axis, axis=1).round(4), axis=0)) for axis in range(domain.columns)]
    axis = domain.time if domain.time is not None and counts[domain.time] <= _MOST_SENSORS else int(np.argmin(counts))
    lines = np.unique(np.where(np.arange(domain.columns) == axis, 0, unit).round(4), axis=0)
    if len(lines) > _MOST_SENSORS:
        lines = lines[(2 * np.arange(_CUTS) + 1) * len(lines) // (2 * _CUTS)]
    reach = 0.01 if counts[axis] > _MOST_SENSORS else 1e-3
    return axis, [(line, np.delete(np.abs(unit - line), axis, axis=1).max(axis=1, initial=0) < reach) for line in lines]


def draw_readings(ax: Any, spread: Covariance, output: int, name: str) -> None:
    """The solution with its 95% band along a few lines, and the readings on them. Wild ones are left out."""
    domain, sets = spread.net.domain, [own for own in spread.readings if own["output"] == output]
    points = np.vstack([own["points"] for own in sets or spread.readings])
    values = np.concatenate([own["values"] for own in sets]) if sets else np.full(len(points), np.nan)
    wild = np.concatenate([np.isin(np.arange(len(own["points"])), own["wild"]) for own in sets or spread.readings])
    axis, cuts = _cuts(domain, domain.to_unit(points))
    for through, near in cuts:
        line = domain.from_unit(through + np.outer(np.linspace(0, 1, 401), np.eye(domain.columns)[axis]))
        middle, width = within(domain, line, spread.net.evaluate)[:, output], 1.96 * spread.band(line)[:, output]
        label = ", ".join(f"{letter} = {line[0, k]:.3g}" for k, letter in enumerate(domain.names) if k != axis) or name
        (drawn,) = ax.plot(line[:, axis], middle, linewidth=1.2, label=label)
        shown, color = near & ~wild, drawn.get_color()
        ax.plot(points[shown, axis], values[shown], "o", color=color, markersize=3, fillstyle="none")
        ax.fill_between(line[:, axis], middle - width, middle + width, color=color, alpha=0.25, linewidth=0)
    ax.set(xlabel=domain.names[axis], title=f"{name}: readings and 95% band")
    ax.legend(fontsize=8)


def draw_operators(ax: Any, spread: Covariance) -> None:
    """What each `PointSetOperatorBC` has read, against the fit."""
    for k, own in enumerate(spread.readings):
        if own["output"] is None:
            ax.plot(own["fitted"], own["values"], "o", markersize=3, fillstyle="none", label=f"set {k}")
    ax.axline((0, 0), slope=1, color="0.7", zorder=0)
    ax.set(xlabel="fitted", ylabel="read", title="readings of an operator")
    ax.legend(fontsize=8)


def draw_band(ax: Any, spread: Covariance, axes: Sequence[np.ndarray], name: str) -> None:
    """The first output's standard error, with the places of all readings. Wild ones are crosses."""
    coarse = [axis[:: max(len(axis) // 128, 1)] for axis in axes]
    domain = spread.net.domain
    band, draw = within(domain, grid(*coarse), spread.band)[..., 0], draw_on_shape if domain.steady else draw_field
    draw(ax, coarse, band + 1e-30, f"standard error of {name}", norm="log", cmap="magma")
    for own in spread.readings if domain.columns > 1 else ():
        ax.plot(*own["points"].T[:2], ".", color="c", markersize=1)
        ax.plot(*own["points"][own["wild"]].T[:2], "x", color="r")


def draw_unknowns(ax: Any, spread: Covariance) -> None:
    ax.axis("off")
    widest = max(50, *map(len, spread.table().to_string().splitlines()))  # Sentences may wrap, but the table must not.
    text = "\n".join(line if len(line) <= widest + 12 else fill(line, widest) for line in str(spread).splitlines())
    ax.text(0, 1, text, family="monospace", fontsize=min(7, 380 / widest), va="top", parse_math=False, in_layout=False)
