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
    figure, ((*profiles, mesh),) = drawing.panels(1, 3)
    plain_sketch, sketch = (first.results("sod", method)[0]["sketch"] for method in ("deepxde", "tal"))
    for j, (ax, name) in enumerate(zip(profiles, ("density", "velocity"), strict=True)):
        ax.plot(sketch["x"], sketch["exact"][j], color="0.8", linewidth=5, label="exact")
        ax.plot(sketch["x"], plain_sketch["prediction"][j], color="C1", label="plain DeepXDE")
        ax.plot(sketch["x"], sketch["prediction"][j], color="C0", label="TAL")
        ax.set(xlabel="x", title=f"{name} at {sketch['label']}")
    profiles[0].legend()
    drawing.draw_mesh(mesh, np.array(sketch["mesh"]), sketch["dim"])
    mesh.set_title("the adaptive mesh")
    return table.reset_index(), figure
