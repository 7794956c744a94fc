"""The plots of a single run, and its sketch: the few curves from which a report draws it again."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...backend import dde
from ...plotting import drawing, shapes
from ...training.batches import Batches
from ..benchmark import Outcome
from ..benchmark import Problem as Benchmark
from ..problems.families import FamilyBenchmark
from ..problems.scoring import reference
from ..tracking.schema import Result, Sketch
from .figures import plain

_PROFILE_POINTS = 257  # the most points that a sketch keeps of a profile
_MESH_LINES = 17  # the lines of the mesh that a sketch keeps, along each axis
_MESH_SAMPLES = 33  # the points on each of those lines
_ERROR_RANGE = 1e-5  # the lower end of the error's colour scale, as a share of its upper end


@dataclass(frozen=True)
class _Fields:
    """A prediction and its reference on a grid that can be drawn, with NaN outside the shape.

    Attributes:
        axes: One or two space axes, and then the time. That of a steady problem is a single zero.
        prediction: (*grid, outputs).
        exact: (*grid, outputs).
    """

    axes: list[np.ndarray]
    prediction: np.ndarray
    exact: np.ndarray


def _worst_member(family: FamilyBenchmark, fields: _Fields) -> _Fields:
    """The fields of the member of a family that has the largest mean error at any time.

    The last axis of a family's test grid holds the members one after another. Its whole part tells the member.
    """
    *space_axes, last_axis = fields.axes
    relative_error = np.abs(fields.prediction - fields.exact) / reference(family).range
    mean_error = np.nanmean(relative_error, axis=tuple(range(len(space_axes))))  # (last axis, outputs)
    worst = mean_error.max(axis=1).argmax()
    of_member = np.floor(last_axis) == np.floor(last_axis[worst])
    start, end = family.members[0].domain.span
    times = np.linspace(start, end, np.count_nonzero(of_member))
    return _Fields([*space_axes, times], fields.prediction[..., of_member, :], fields.exact[..., of_member, :])


def _most_varied_slice(benchmark: Benchmark, fields: _Fields) -> _Fields:
    """The plane along x and y on which the first output has the largest range at the last time."""
    x, y, *_, times = fields.axes
    ranges = np.ptp(reference(benchmark).values[..., -1, 0], axis=(0, 1))
    plane = (slice(None), slice(None), *np.unravel_index(ranges.argmax(), ranges.shape))
    return _Fields([x, y, times], fields.prediction[plane], fields.exact[plane])


def _fields_to_draw(benchmark: Benchmark, outcome: Outcome) -> _Fields:
    """The prediction and the reference, reduced to what fits on a page: one member of a family, a slice of a solid."""
    solution = reference(benchmark)
    inside = solution.inside[..., None]
    prediction = np.where(inside, outcome.prediction, np.nan)
    exact = np.where(inside, solution.values, np.nan)
    for output in benchmark.floating:  # It is fixed only up to a constant, so its mean error is none.
        prediction[..., output] -= np.nanmean((prediction - exact)[..., output])

    fields = _Fields(list(benchmark.axes), prediction, exact)
    if isinstance(benchmark, FamilyBenchmark):
        fields = _worst_member(benchmark, fields)
    if len(fields.axes) > 3:
        fields = _most_varied_slice(benchmark, fields)
    return fields


def _telling_cut(axes: list[np.ndarray], exact: np.ndarray) -> str:
    """The label of the profile that a sketch keeps.

    In one dimension it is that of the last time. In two it is the one along which the first output varies most.
    """
    profiles = drawing.profiles(axes, exact[..., 0])
    if len(axes) < 3:
        return list(profiles)[-1]

    def variation(label: str) -> float:
        # A profile that lies wholly outside the shape has a masked deviation, which counts as false.
        return float(np.ma.masked_invalid(profiles[label]).std() or 0.0)

    return max(profiles, key=variation)


def _to_four_digits(values: np.ndarray) -> np.ndarray:
    """The values rounded to four significant digits, which keeps result.json small."""
    rounded: np.ndarray = np.vectorize(lambda value: float(f"{value:.4g}"))(values)
    return rounded


def _as_lists(profiles: np.ndarray) -> list[list[float | None]]:
    """Profiles (outputs, points) as JSON can hold them, with None where they are outside the shape."""
    rounded = np.ma.masked_invalid(_to_four_digits(profiles))
    lists: list[list[float | None]] = rounded.tolist()
    return lists


def _mesh_lines(benchmark: Benchmark, model: dde.Model | None) -> np.ndarray | None:
    """A few lines of a model's adaptive mesh, (lines, samples, 2), or None if it has no such mesh."""
    data = getattr(model, "data", None)
    meshes = getattr(data, "meshes", [])  # one for each time slab
    is_adapted = any(len(mesh.nodes) > 2 for mesh in meshes)
    if model is None or not is_adapted:
        return None
    samples = _MESH_SAMPLES
    if len(benchmark.axes) == 2:  # In one dimension every time slab is drawn, so they share the samples.
        samples = 2 + (_MESH_SAMPLES - 2) // len(meshes)
    return drawing.training_meshes(model, count=_MESH_LINES, samples=samples)


def sketch(benchmark: Benchmark, outcome: Outcome) -> Sketch:
    """One profile of each output and a few lines of the mesh, to be stored in the result."""
    fields = _fields_to_draw(benchmark, outcome)
    stride = math.ceil(len(fields.axes[0]) / _PROFILE_POINTS)
    label = _telling_cut(fields.axes, fields.exact)
    prediction = drawing.profiles(fields.axes, fields.prediction)[label]
    exact = drawing.profiles(fields.axes, fields.exact)[label]
    lines = _mesh_lines(benchmark, outcome.model)
    return {
        "label": label,
        "dim": len(benchmark.axes) - 1,
        "x": _to_four_digits(benchmark.axes[0][::stride]).tolist(),
        "prediction": _as_lists(prediction[::stride].T),
        "exact": _as_lists(exact[::stride].T),
        "mesh": None if lines is None else _to_four_digits(lines).tolist(),
    }


def _draw_field(
    ax: Axes,
    benchmark: Benchmark,
    grid_axes: list[np.ndarray],
    values: np.ndarray,
    title: str,
    **style: Unpack[drawing.ColorScale],
) -> None:
    """Draw one output over its grid. That of a steady problem first loses its axis of time."""
    if benchmark.steady:
        shapes.draw_on_shape(ax, grid_axes[:-1], values[..., 0], title, **style)
    else:
        drawing.draw_field(ax, grid_axes, values, title, **style)


def _prediction_figure(benchmark: Benchmark, fields: _Fields) -> Figure:
    """The predicted field of each output."""
    figure, panels = drawing.quick_panels(len(benchmark.variables))
    for output, name in enumerate(benchmark.variables):
        _draw_field(panels[0, output], benchmark, fields.axes, fields.prediction[..., output], plain(name))
    return figure


def _error_figure(benchmark: Benchmark, fields: _Fields) -> Figure:
    """The absolute error of each output, on a logarithmic scale that ends at the output's range."""
    solution = reference(benchmark)
    error = np.abs(fields.prediction - fields.exact)
    if not benchmark.tolerance:  # The reference is inviscid, and has no value on a discontinuity.
        error = error * solution.defined[..., None]

    figure, panels = drawing.quick_panels(len(benchmark.variables))
    for output, name in enumerate(benchmark.variables):
        largest = solution.range[output] or np.abs(solution.values[..., output]).max()
        least = _ERROR_RANGE * largest
        norm = LogNorm(least, largest, clip=True)
        positive_error = error[..., output] + least / 2  # A logarithmic scale would leave a zero blank.
        title = f"error in {plain(name)}"
        _draw_field(panels[0, output], benchmark, fields.axes, positive_error, title, norm=norm, cmap="magma")
    return figure


def _profiles_figure(benchmark: Benchmark, fields: _Fields) -> Figure:
    """A few profiles of each output, over the exact ones."""
    figure, panels = drawing.quick_panels(len(benchmark.variables))
    for output, name in enumerate(benchmark.variables):
        predicted = drawing.profiles(fields.axes, fields.prediction[..., output])
        exact = drawing.profiles(fields.axes, fields.exact[..., output])
        drawing.draw_profiles(panels[0, output], fields.axes[0], predicted, plain(name), exact)
    return figure


def _sampling_figure(model: dde.Model) -> Figure:
    """The mesh of one of our models, or else the points of one of its steps."""
    figure, panels = drawing.quick_panels(1)
    shapes.draw_sampling(panels[0, 0], model)
    return figure


def _history_figure(benchmark: Benchmark, result: Result, model: dde.Model | None) -> Figure:
    """Each output's error against the step, and beside it the training loss of a DeepXDE model."""
    figure, panels = drawing.quick_panels(2)
    error_panel, loss_panel = panels[0]
    floor = result["floor"]
    steps = [row["step"] for row in result["history"]]
    for name in benchmark.variables:
        errors = [row["errors"][name] for row in result["history"]]
        (line,) = error_panel.semilogy(steps, errors, ".-", label=plain(name))
        if floor:
            error_panel.axhline(floor[name], color=line.get_color(), linestyle=":")
    error_panel.locator_params(axis="x", nbins=5)
    error_panel.set(xlabel="step", title="error (dotted: viscous floor)" if floor else "error")
    error_panel.legend()
    if model is not None and hasattr(model, "losshistory"):
        drawing.draw_losses(loss_panel, model)
    else:
        loss_panel.remove()
    return figure


def write_plots(benchmark: Benchmark, outcome: Outcome, result: Result, folder: Path) -> None:
    """Write prediction.png, error.png and profiles.png to a folder, and mesh.png and history.png if there are any."""
    fields = _fields_to_draw(benchmark, outcome)
    figures = {
        "prediction": _prediction_figure(benchmark, fields),
        "error": _error_figure(benchmark, fields),
        "profiles": _profiles_figure(benchmark, fields),
    }
    if isinstance(getattr(outcome.model, "data", None), Batches):
        figures["mesh"] = _sampling_figure(outcome.model)
    if result["history"]:
        figures["history"] = _history_figure(benchmark, result, outcome.model)
    for name, figure in figures.items():
        drawing.write_figure(figure, folder / f"{name}.png")
