"""A run's plots, and the few curves from which a report redraws them."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from ...plotting import drawing, shapes
from ...training.batches import Batches
from ..benchmark import Outcome, Problem
from ..problems.families import FamilyProblem
from ..problems.scoring import reference
from ..tracking.results import Result
from .figures import plain


def _short(values: np.ndarray) -> Any:
    return np.vectorize(lambda v: float(f"{v:.4g}"))(values).tolist()


def _sheets(problem: Problem, outcome: Outcome) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The axes, the prediction and the reference, with NaN outside the shape.

    A solid shows its liveliest slice, and a family its worst member.
    """
    axes, exact = list(problem.axes), reference(problem)
    prediction, truth = (np.where(exact.inside[..., None], a, np.nan) for a in (outcome.prediction, exact.values))
    for j in problem.floating:
        prediction[..., j] -= np.nanmean((prediction - truth)[..., j])
    if isinstance(problem, FamilyProblem):
        worst = (
            np.nanmean(np.abs(prediction - truth) / exact.range, axis=tuple(range(len(axes) - 1))).max(axis=1).argmax()
        )
        own = np.floor(axes[-1]) == np.floor(axes[-1][worst])
        axes[-1] = np.linspace(*problem.members[0].domain.span, np.count_nonzero(own))
        prediction, truth = prediction[..., own, :], truth[..., own, :]
    if len(axes) < 4:
        return axes, prediction, truth
    height = np.ptp(exact.values[..., -1, 0], axis=(0, 1)).argmax()
    return [*axes[:2], axes[3]], prediction[:, :, height], truth[:, :, height]


def _telling_cut(axes: list[np.ndarray], truth: np.ndarray) -> str:
    """The last time; and on a plane, the height along which the first output varies most."""
    cuts = drawing.profiles(axes, truth[..., 0])
    if len(axes) < 3:
        return list(cuts)[-1]
    return max(cuts, key=lambda label: np.ma.masked_invalid(cuts[label]).std() or 0.0)


def sketch(problem: Problem, outcome: Outcome) -> dict[str, Any]:
    """One profile of each variable, and a few lines of the mesh."""
    axes, *sheets = _sheets(problem, outcome)
    stride, label = -(-len(axes[0]) // 257), _telling_cut(axes, sheets[1])
    ours, exact = (np.nan_to_num(drawing.profiles(axes, sheet)[label]) for sheet in sheets)
    meshes = getattr(getattr(outcome.model, "data", None), "meshes", [])
    adapted = any(len(mesh.nodes) > 2 for mesh in meshes)
    samples = 2 + 31 // len(meshes) if adapted and len(problem.axes) == 2 else 33
    return {
        "label": label,
        "dim": len(problem.axes) - 1,
        "x": _short(problem.axes[0][::stride]),
        "prediction": _short(ours[::stride].T),
        "exact": _short(exact[::stride].T),
        "mesh": _short(drawing.training_meshes(outcome.model, count=17, samples=samples)) if adapted else None,
    }


def write_plots(problem: Problem, outcome: Outcome, result: Result, folder: Path) -> None:
    (axes, prediction, truth), exact = _sheets(problem, outcome), reference(problem)
    error = np.abs(prediction - truth) * (1 if problem.tolerance else exact.defined[..., None])

    def draw(ax: Any, values: np.ndarray, title: str, **style: Any) -> None:
        if problem.steady:
            return shapes.draw_on_shape(ax, axes[:-1], values[..., 0], title, **style)
        drawing.draw_field(ax, axes, values, title, **style)

    figures = {name: drawing.quick_panels(len(problem.variables)) for name in ("prediction", "error", "profiles")}
    for j, name in enumerate(map(plain, problem.variables)):
        ax = {key: panel[0, j] for key, (_, panel) in figures.items()}
        draw(ax["prediction"], prediction[..., j], name)
        largest = exact.range[j] or np.abs(exact.values[..., j]).max()
        least = 1e-5 * largest
        norm = LogNorm(least, largest, clip=True)
        draw(ax["error"], error[..., j] + least / 2, f"error in {name}", norm=norm, cmap="magma")
        ours, theirs = (drawing.profiles(axes, values[..., j]) for values in (prediction, truth))
        drawing.draw_profiles(ax["profiles"], axes[0], ours, name, theirs)
    figures["mesh"] = drawing.quick_panels(1)
    if isinstance(getattr(outcome.model, "data", None), Batches):
        shapes.draw_sampling(figures["mesh"][1][0, 0], outcome.model)
    else:
        del figures["mesh"]
    if result["history"]:
        _, ((left, right),) = figures["history"] = drawing.quick_panels(2)
        for name in problem.variables:
            steps, errors = zip(*((row["step"], row["errors"][name]) for row in result["history"]), strict=True)
            (line,) = left.semilogy(steps, errors, ".-", label=plain(name))
            if result["floor"]:
                left.axhline(result["floor"][name], color=line.get_color(), linestyle=":")
        left.set(xlabel="step", title="error (dotted: viscous floor)" if result["floor"] else "error")
        left.legend()
        if hasattr(outcome.model, "losshistory"):
            drawing.draw_losses(right, outcome.model)
        else:
            right.remove()
    for name, (figure, _) in figures.items():
        drawing.write_figure(figure, folder / f"{name}.png")
