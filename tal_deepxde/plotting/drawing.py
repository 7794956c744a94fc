"""Panels that any picture may use. They need no display, and do not load TensorFlow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..files import PathLike, replacing
from ..geometry.domain import Domain
from ..geometry.points import grid
from ..mesh.forward_map import Mesh


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(4.2 * columns, 3.3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def quick_panels(columns: int) -> tuple[Figure, np.ndarray]:
    """One row, with fixed margins. Fitting the margins to the labels takes longer than drawing."""
    figure = Figure(figsize=(4.4 * columns, 3.3))
    margins = {"left": 0.17 / columns, "right": 1 - 0.07 / columns, "bottom": 0.15, "top": 0.88, "wspace": 0.32}
    return figure, figure.subplots(1, columns, squeeze=False, gridspec_kw=margins)


def write_figure(figure: Figure, path: PathLike, dpi: int = 100) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=dpi)


def aspect_for(sides: Any) -> Any:
    """To scale, unless that would leave a strip."""
    return "equal" if max(sides) < 2.5 * min(sides) else "auto"


def draw_field(ax: Any, axes: Sequence[np.ndarray], values: np.ndarray, title: str, **style: Any) -> None:
    """One output on a grid: over (x, t), or over (x, y) at the last time."""
    plane = len(axes) == 3
    extent = axes[0][0], axes[0][-1], axes[1][0], axes[1][-1]
    aspect = aspect_for(np.diff(extent)[::2]) if plane else "auto"
    image = ax.imshow((values[..., -1] if plane else values).T, origin="lower", extent=extent, aspect=aspect, **style)
    ax.figure.colorbar(image, ax=ax)
    ax.set(xlabel="x", ylabel="y" if plane else "t", title=f"{title}, t = {axes[-1][-1]:g}" if plane else title)


def profiles(axes: Sequence[np.ndarray], values: np.ndarray) -> dict[str, np.ndarray]:
    """Cuts along x: at three times, or at three heights at the last time."""
    name, sheet = ("y", values[:, :, -1]) if len(axes) == 3 else ("t", values)
    last = len(axes[1]) - 1
    if not last:
        return {"steady": sheet[:, 0]}
    highest = last - last // 8 if len(axes) == 3 else last  # A round shape has no width at its top.
    return {f"{name} = {axes[1][k]:.3g}": sheet[:, k] for k in (last // 8, last // 2, highest)}


def draw_profiles(
    ax: Any, x: np.ndarray, cuts: dict[str, Any], title: str, exact: dict[str, Any] | None = None
) -> None:
    for i, (label, values) in enumerate(cuts.items()):
        if exact is not None:
            ax.plot(x, exact[label], color="0.75", linewidth=3.5, zorder=1, label=None if i else "exact")
        ax.plot(x, values, linewidth=1.2, label=label)
    ax.set(xlabel="x", title=title)
    ax.legend(fontsize=8)


def mesh_lines(domain: Domain, mesh: Mesh, count: int = 33, samples: int = 129) -> np.ndarray:
    """(lines, samples, 2): node paths in (x, t), or both families of lines at the last time."""
    coarse, fine = np.linspace(0, 1, count), np.linspace(0, 1, samples)
    unit = grid(coarse, fine)
    if domain.dim == 2:
        unit = np.concatenate([np.concatenate([unit, unit[..., ::-1]]), np.ones((2 * count, samples, 1))], axis=-1)
    return domain.from_unit(mesh(unit.reshape(-1, domain.columns))[0])[:, :2].reshape(len(unit), samples, 2)


def training_meshes(model: Any, **resolution: int) -> np.ndarray:
    """`mesh_lines` of each window of time; on a plane, of the last."""
    nets = getattr(model.net, "windows", [model.net])
    meshes = getattr(model.data, "meshes", [Mesh.uniform(model.net.domain.dim)])
    lines = [mesh_lines(net.domain, mesh, **resolution) for net, mesh in zip(nets, meshes, strict=True)]
    return np.concatenate(lines) if model.net.domain.dim == 1 else lines[-1]


def draw_mesh(ax: Any, lines: np.ndarray, dim: int) -> None:
    ax.plot(lines[..., 0].T, lines[..., 1].T, color="k", linewidth=0.5)
    ax.margins(0)
    ax.set(xlabel="x", ylabel="t" if dim == 1 else "y", title="mesh")


def draw_losses(ax: Any, model: Any) -> None:
    history = model.losshistory
    ax.semilogy(history.steps, [np.sum(losses) for losses in history.loss_train])
    for stage in getattr(model.data, "stages", [])[:-1]:
        ax.axvline(stage["step"], color="0.85", linewidth=0.8, zorder=0)
    ax.set(xlabel="step", title="training loss (lines end stages)")
