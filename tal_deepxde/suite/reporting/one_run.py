"""A run's plots, and the few curves from which a report redraws them."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from ...domain.domain import Domain
from ...mesh.forward_map import Mesh
from ...plotting import drawing, shapes
from ..benchmark import Outcome, Problem
from ..problems.scoring import reference
from ..tracking.results import Result


def _mesh(problem: Problem, outcome: Outcome, **resolution: int) -> np.ndarray:
    """The mesh's lines; a uniform one's for a method that has none."""
    if hasattr(getattr(outcome.model, "data", None), "meshes"):
        return drawing.training_meshes(outcome.model, **resolution)
    domain = Domain.in_time([axis[0] for axis in problem.axes], [axis[-1] for axis in problem.axes])
    return drawing.mesh_lines(domain, Mesh.uniform(domain.dim), **resolution)


def _short(values: np.ndarray) -> Any:
    return np.vectorize(lambda v: float(f"{v:.4g}"))(values).tolist()


def sketch(problem: Problem, outcome: Outcome) -> dict[str, Any]:
    """The last profile of each variable, and a few lines of the mesh."""
    stride, inside = -(-len(problem.axes[0]) // 257), reference(problem).inside[..., None]
    label, ours = list(drawing.profiles(problem.axes, outcome.prediction * inside).items())[-1]
    exact = drawing.profiles(problem.axes, reference(problem).values)[label]
    meshes = getattr(getattr(outcome.model, "data", None), "meshes", [])
    adapted = any(len(mesh.nodes) > 2 for mesh in meshes)
    samples = 2 + 31 // len(meshes) if adapted and len(problem.axes) == 2 else 33
    return {
        "label": label,
        "dim": len(problem.axes) - 1,
        "x": _short(problem.axes[0][::stride]),
        "prediction": _short(ours[::stride].T),
        "exact": _short(exact[::stride].T),
        "mesh": _short(_mesh(problem, outcome, count=17, samples=samples)) if adapted else None,
    }


def write_plots(problem: Problem, outcome: Outcome, result: Result, folder: Path) -> None:
    axes, exact, prediction = problem.axes, reference(problem), outcome.prediction
    prediction, truth = (np.where(exact.inside[..., None], a, np.nan) for a in (prediction, exact.values))
    for j in problem.floating:
        prediction[..., j] -= np.nanmean((prediction - truth)[..., j])
    error = np.abs(prediction - truth) * exact.defined[..., None]

    def draw(ax: Any, values: np.ndarray, title: str, **style: Any) -> None:
        if problem.steady:
            return shapes.draw_on_shape(ax, axes[:-1], values[..., 0], title, **style)
        drawing.draw_field(ax, axes, values, title, **style)

    figures = {name: drawing.panels(1, len(problem.variables)) for name in ("prediction", "error", "profiles")}
    for j, name in enumerate(problem.variables):
        ax = {key: panel[0, j] for key, (_, panel) in figures.items()}
        draw(ax["prediction"], prediction[..., j], name)
        norm = LogNorm(least := 1e-5 * exact.range[j], exact.range[j], clip=True)
        draw(ax["error"], error[..., j] + least / 2, f"error in {name}", norm=norm, cmap="magma")
        ours, theirs = (drawing.profiles(axes, values[..., j]) for values in (prediction, truth))
        drawing.draw_profiles(ax["profiles"], axes[0], ours, name, theirs)
    figures["mesh"] = drawing.panels(1, 1)
    if not problem.steady:
        drawing.draw_mesh(figures["mesh"][1][0, 0], _mesh(problem, outcome), len(axes) - 1)
    elif outcome.model is not None:
        shapes.draw_points(figures["mesh"][1][0, 0], outcome.model.data.train_next_batch()[0])
    if result["history"]:
        _, ((left, right),) = figures["history"] = drawing.panels(1, 2)
        for name in problem.variables:
            steps, errors = zip(*((row["step"], row["errors"][name]) for row in result["history"]), strict=True)
            (line,) = left.semilogy(steps, errors, ".-", label=name)
            if result["floor"]:
                left.axhline(result["floor"][name], color=line.get_color(), linestyle=":")
        left.set(xlabel="step", title="error (dotted: viscous floor)")
        left.legend()
        drawing.draw_losses(right, outcome.model)
    for name, (figure, _) in figures.items():
        drawing.write_figure(figure, folder / f"{name}.png")
