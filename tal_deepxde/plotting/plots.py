"""`tal.plot`: a solution, its estimated error, its mesh and its training. It needs no reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..analysis.diagnostics import examine
from ..analysis.uncertainty import has_spread, uncertainty
from ..backend import dde
from ..domain.points import grid
from ..errors import SetupError
from ..estimate.error import Estimate
from ..estimate.probe import sole_probe
from ..files import PathLike
from ..mesh.forward_map import Mesh
from ..nn.windowed import OurNetwork
from ..training.batches import Batches
from .drawing import (
    draw_field,
    draw_losses,
    draw_mesh,
    draw_profiles,
    mesh_lines,
    panels,
    profiles,
    training_meshes,
    write_figure,
)
from .fit_plots import draw_band, draw_readings, draw_unknowns


def draw_error(map_ax: Any, curve_ax: Any, found: Estimate, tolerance: float, names: Sequence[str]) -> None:
    """The worst output's estimated error over (x, t), or over (x, y) at its worst time; and each one's over time."""
    output, times = int(found.error.argmax()), found.axes[-1]
    sheet, title = found.map[..., output], f"estimated error in {names[output]}"
    if plane := len(found.axes) == 3:
        worst = found.over_time[:, output].argmax()
        sheet, title = sheet[..., worst], f"{title}, t = {times[worst]:.3g}"
    top = max(float(sheet.max()), 1e-12)
    norm = LogNorm(top / 1e3, top, clip=True)
    image = map_ax.pcolormesh(*found.axes[:2], sheet.T + top / 1e4, norm=norm, cmap="magma", rasterized=True)
    map_ax.figure.colorbar(image, ax=map_ax)
    map_ax.set(xlabel="x", ylabel="y" if plane else "t", title=title)
    curve_ax.semilogy(times, np.maximum(found.over_time, found.error.max() / 1e3 + 1e-15), label=list(names))
    curve_ax.axhline(tolerance, color="k", linestyle=":", label="tolerance")
    curve_ax.set(xlabel="t", title="estimated error, mean over space")
    curve_ax.legend(fontsize=8)


def plot(model: Any, path: PathLike | None = None, *, names: Sequence[str] | None = None, data: Any = None) -> Figure:
    """Draw each output with its profiles, the estimated error, the mesh and the loss history.

    A fit also gets its readings, its band and its unknowns.

    Takes any `dde.Model` of a `TimePDE`. A loaded model has no equation, so its error is drawn only if its
    `TimePDE` is given as `data`. Returns the Matplotlib figure, and saves it if a path is given.
    """
    lifted = isinstance(getattr(model, "net", None), OurNetwork)
    has_equation = isinstance(getattr(model, "data", None) if data is None else data, Batches | dde.data.PDE)
    if not (lifted or has_equation):
        raise SetupError(f"tal.plot draws a dde.Model of a TimePDE, or a loaded one, and not {model!r}.")
    if lifted:
        domain, width, evaluate = model.net.domain, model.net.width, model.net.evaluate
    else:
        probe = sole_probe(model, data)
        domain, width, evaluate = probe.domain, probe.problem.outputs, probe.values
    names = names or (["u"] if width == 1 else [f"output {j}" for j in range(width)])
    if len(names) != width:
        raise SetupError(f"names is {names!r}. Give one name for each of the {width} outputs.")
    axes = [np.linspace(a, b, 801 if domain.dim == 1 else 257) for a, b in zip(domain.lower, domain.upper, strict=True)]
    axes[-1] = axes[-1][::4] if domain.dim == 1 else axes[-1][-1:]
    values = evaluate(grid(*axes))
    # Anew, as it may have been trained further.
    diagnosis, found = examine(model, data) if has_equation else (None, None)
    spread = uncertainty(model) if has_spread(model) and np.isfinite(values).all() else None
    figure, ax = panels(2 if spread is None else 3, width + (1 if found is None and spread is None else 2))
    for j, name in enumerate(names):
        draw_field(ax[0, j], axes, values[..., j], name)
        draw_profiles(ax[1, j], axes[0], profiles(axes, values[..., j]), name)
    if diagnosis is not None and found is not None:
        draw_error(ax[0, width], ax[1, width], found, diagnosis.tolerance, names)
    draw_mesh(ax[0, -1], training_meshes(model) if lifted else mesh_lines(domain, Mesh.uniform(domain.dim)), domain.dim)
    draw_losses(ax[1, -1], model)
    if spread is not None:
        for j, name in enumerate(names):
            draw_readings(ax[2, j], spread, j, name)
        draw_band(ax[2, width], spread, axes, names[0])
        draw_unknowns(ax[2, -1], spread)
        for unused in ax[:2, width] if found is None else ():
            unused.axis("off")
    if path is not None:
        write_figure(figure, path)
    return figure
