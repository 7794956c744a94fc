"""The README's table and picture."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ...geometry.points import grid
from ...plotting import drawing
from ...plotting.shapes import draw_on_shape, within
from ...storage.models import load
from .. import registry
from ..tracking import tables
from .request import Findings, Request


def readme(request: Request) -> Findings:
    """TAL with every seed, beside the paper and the plain PINN. The picture is of the first seed."""
    first = replace(request, seeds=request.seeds[:1])
    runs = [run for p in registry.PAPER_PROBLEMS for run in [*request.results(p, "tal"), *first.results(p, "vanilla")]]
    summary = tables.summary(runs).set_index(["problem", "variable"])
    ours, plain = (summary[summary["method"] == method] for method in ("tal", "vanilla"))
    table = ours[["error", "min", "max", "floor", "paper", "seconds"]].assign(plain_pinn=plain["error"])
    return table.reset_index(), _picture(first)


def _picture(request: Request) -> Figure:
    """A shock tube, a body in a flow, and a family."""

    def solved(name: str, method: str = "tal") -> Any:
        request.results(name, method)
        return load(request.out / request.runs(name, method)[0].name)

    figure, ((tube, body, family),) = drawing.panels(1, 3)
    sod = registry.find("problem", "sod")
    last = grid(x := np.linspace(0, 1, 2001), sod.axes[1][-1:])[:, 0]
    tube.plot(x, sod.exact(last)[:, 0], color="0.8", linewidth=5, label="exact")
    for method, label, color in (("vanilla", "plain PINN", "C1"), ("tal", "TAL", "C0")):
        tube.plot(x, solved("sod", method).predict(last)[:, 0], color=color, linewidth=1.2, label=label)
    tube.set(xlabel="x", title="a shock tube: density")
    tube.legend()

    net, axes = solved("bow").net, [np.linspace(-1.3, 0, 261), np.linspace(-1.3, 1.3, 521)]
    mirrored = grid(axes[0], np.abs(axes[1]))
    draw_on_shape(body, axes, within(net.domain, mirrored, net.evaluate)[..., 0], "a body at Mach 3: density")

    model, x = solved("sines"), np.linspace(-1, 1, 2001)
    for share in np.linspace(0, 1, 9):
        member = grid(x, [0.5 + share], [share / 2], [0.6]).reshape(-1, 4)
        family.plot(x, model.predict(member), color=colormaps["viridis"](share), linewidth=1.2)
    family.set(xlabel="x", title="a family of shocks, from one solve")
    return figure
