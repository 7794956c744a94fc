"""The README's table and picture."""

from dataclasses import replace

import numpy as np

from ...analysis import drawing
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
    figure, ((left, middle, right),) = drawing.panels(1, 3)
    for ax, method, title, color in [(left, "deepxde", "Plain DeepXDE", "C3"), (middle, "tal", "With tal.solve", "C0")]:
        sketch = first.results("sod", method)[0]["sketch"]
        ax.plot(sketch["x"], sketch["exact"][0], color="0.8", linewidth=5, label="exact")
        ax.plot(sketch["x"], sketch["prediction"][0], color=color, label="network")
        ax.set(xlabel="x", ylabel=f"density at {sketch['label']}", title=title)
        ax.legend()
    drawing.draw_mesh(right, np.array(sketch["mesh"]), sketch["dim"])
    right.set_title("TAL's mesh")
    return table.reset_index(), figure
