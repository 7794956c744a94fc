"""The table and the picture of the README."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...backend import dde
from ...geometry.points import grid
from ...plotting import drawing
from ...plotting.shapes import draw_on_shape, within
from ...storage.models import load
from .. import registry
from ..benchmark import Problem as Benchmark
from ..tracking import tables
from .request import Findings, Request


def readme(request: Request) -> Findings:
    """TAL's errors on the paper's problems over all seeds, beside the paper's and those of a plain PINN.

    The plain PINN and the picture have only the first seed.
    """
    first_seed = replace(request, seeds=request.seeds[:1])
    runs = []
    for problem in registry.PAPER_PROBLEMS:
        runs += request.results(problem, "tal")
        runs += first_seed.results(problem, "vanilla")

    summary = tables.summary(runs).set_index(["problem", "variable"])
    ours = summary[summary["method"] == "tal"]
    plain = summary[summary["method"] == "vanilla"]
    table = ours[["error", "min", "max", "floor", "paper", "seconds"]].assign(plain_pinn=plain["error"])
    return table.reset_index(), _picture(first_seed)


def _solved(request: Request, problem: str, method: str = "tal") -> dde.Model:
    """The model of the request's first seed. Its run is made if it has not been."""
    request.results(problem, method)
    run = request.runs(problem, method)[0]
    return load(request.out / run.name)


def _draw_shock_tube(ax: Axes, request: Request) -> None:
    """Draw the density in Sod's shock tube at the last time: exact, by a plain PINN and by TAL."""
    sod: Benchmark = registry.find("problem", "sod")
    x = np.linspace(0, 1, 2001)
    points = grid(x, sod.axes[1][-1:])[:, 0]
    ax.plot(x, sod.exact(points)[:, 0], color="0.8", linewidth=5, label="exact")
    for method, label, color in (("vanilla", "plain PINN", "C1"), ("tal", "TAL", "C0")):
        density = _solved(request, "sod", method).predict(points)[:, 0]
        ax.plot(x, density, color=color, linewidth=1.2, label=label)
    ax.set(xlabel="x", title="a shock tube: density")
    ax.legend()


def _draw_bow_shock(ax: Axes, request: Request) -> None:
    """Draw the density in front of a body in a supersonic flow. The upper half is solved, and is mirrored here."""
    net = _solved(request, "bow").net
    x = np.linspace(-1.3, 0, 261)
    y = np.linspace(-1.3, 1.3, 521)
    density = within(net.domain, grid(x, np.abs(y)), net.evaluate)[..., 0]
    draw_on_shape(ax, [x, y], density, "a body at Mach 3: density")


def _draw_family(ax: Axes, request: Request) -> None:
    """Draw nine members of a family of shocks at t = 0.6, along a diagonal of its two parameters."""
    model = _solved(request, "sines")
    x = np.linspace(-1, 1, 2001)
    for share in np.linspace(0, 1, 9):
        points = grid(x, [0.5 + share], [share / 2], [0.6]).reshape(-1, 4)
        ax.plot(x, model.predict(points), color=colormaps["viridis"](share), linewidth=1.2)
    ax.set(xlabel="x", title="a family of shocks, from one solve")


def _picture(request: Request) -> Figure:
    figure, axes = drawing.panels(1, 3)
    _draw_shock_tube(axes[0, 0], request)
    _draw_bow_shock(axes[0, 1], request)
    _draw_family(axes[0, 2], request)
    return figure
