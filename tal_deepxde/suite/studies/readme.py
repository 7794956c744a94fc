"""The README's table and picture."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ...domain.points import grid
from ...nn.windowed import windows_of
from ...plotting import drawing
from ...storage.models import load
from .. import registry
from ..problems.scoring import reference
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
    """The density at the end of two problems that the paper does not attempt, and the second one's windows."""
    figure, ((*profiles, field),) = drawing.panels(1, 3)
    for ax, name in zip(profiles, ("shu-osher", "blast"), strict=True):
        problem = registry.find("problem", name)
        x, last = problem.axes[0], problem.points[:, -1]
        ax.plot(x, reference(problem).values[:, -1, 0], color="0.8", linewidth=5, label="reference")
        for method, label, color in (("vanilla", "plain PINN", "C1"), ("tal", "TAL", "C0")):
            request.results(name, method)
            model = load(request.out / request.runs(name, method)[0].name)
            ax.plot(x, model.predict(last)[:, 0], color=color, linewidth=1.2, label=label)
        ax.set(xlabel="x", title=f"{name}: density at t = {last[0, -1]:g}")
    profiles[0].legend()
    axes = x[::8], np.linspace(0, last[0, -1], 400)
    drawing.draw_field(
        field, axes, model.predict(grid(*axes))[..., 0], f"{name}: density, and TAL's windows", norm="log"
    )
    for net in windows_of(model.net)[:-1]:
        field.axhline(net.domain.end, color="w", linewidth=0.6)
    return figure
