"""What adaptive sampling and lifting each contribute, on the stationary shock at ν = 1e-4 (the paper's Section 5.2).

This study builds its mesh from the REFERENCE solution. No other training sees one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...analysis.theory import ntk_spectrum
from ...geometry.points import grid
from ...mesh.build import build_mesh
from ...mesh.forward_map import Mesh
from ...plotting import drawing
from ...problem.building import build_problem
from ...problem.problem import Problem
from ...sampling.through_mesh import MeshSampler
from ...settings import Settings, Stage
from ...training.coordinate_fit import CoordinateFit
from ...training.model import Model
from ...training.resampler import MeasureWeightedResampler
from ..methods.presets import PAPER, SMOKE_ITERATIONS
from ..methods.untrained import build_model
from ..problems.paper import BURGERS_STATIONARY
from ..problems.scoring import reference
from .request import Findings, Request

_ITERATIONS = {"paper": 10_000, "fast": 2000, "smoke": SMOKE_ITERATIONS}  # the training steps under each preset
_RECORDED_LOSSES = 50  # about how many points a curve of the loss has
_TABULATED_EIGENVALUES = (1, 100, 300)  # counted from the largest
_RESIDUAL_NODES = 257  # along each axis of the picture of the residual
_DRAWN_SAMPLES = 2000  # of the last batch


def _settings(request: Request) -> Settings:
    """The paper's networks and optimizer, in one stage at the final viscosity. The preset sets only its steps."""
    stage = Stage(BURGERS_STATIONARY.viscosity, _ITERATIONS["paper"])
    settings = replace(PAPER["burgers-stationary"].settings, stages=(stage,))
    return settings.with_iterations(request.iterations or _ITERATIONS[request.preset])


def _train(problem: Problem, settings: Settings, mesh: Mesh, seed: int) -> tuple[Model, np.ndarray]:
    """Train a model whose points, and whose coordinate if it has one, come from a fixed mesh.

    Returns:
        The trained model, and the eigenvalues of its neural tangent kernel before training.
    """
    model = build_model(problem, settings, seed=seed)
    if model.net.coordinate is not None:
        fit_coordinate = CoordinateFit(model.net.coordinate, settings.fitting)
        fit_coordinate(fit_coordinate.mesh_targets(mesh), np.random.default_rng([seed, 3]))

    # The kernel has a row and a column for each point, so it is taken on a smaller batch of the same network.
    few_points = replace(settings.sampling, interior=1000, initial=100, boundary=100)
    small = build_model(problem, replace(settings, sampling=few_points), seed=seed, net=model.net)
    for data in (model.data, small.data):
        data.sampler = MeshSampler(data.domain, adapted_mesh=mesh)
        data.batch = data.draw(0)
    spectrum = ntk_spectrum(small)

    period = max(1, settings.iterations // _RECORDED_LOSSES)
    model.train(settings.iterations, display_every=period, callbacks=[MeasureWeightedResampler()], verbose=0)
    return model, spectrum


def _error(model: Model) -> float:
    prediction = model.net.evaluate(BURGERS_STATIONARY.points)
    return reference(BURGERS_STATIONARY).headline(prediction)["u"]


def _draw_band(ax: Axes, x: ArrayLike, curves: Sequence[np.ndarray], label: str) -> None:
    """Draw the mean of the seeds' curves, and their range, on a logarithmic scale."""
    ax.semilogy(x, np.mean(curves, axis=0), label=label)
    ax.fill_between(x, np.min(curves, axis=0), np.max(curves, axis=0), alpha=0.2)


def _draw_fields(reference_panel: Axes, residual_panel: Axes, model: Model) -> None:
    """Draw the reference solution, and the absolute residual of a trained model."""
    exact = reference(BURGERS_STATIONARY).values[..., 0]
    drawing.draw_field(reference_panel, BURGERS_STATIONARY.axes, exact, "reference, which made the mesh")

    nodes = np.linspace(0, 1, _RESIDUAL_NODES)
    residual = model.predict(grid(nodes, nodes).reshape(-1, 2), operator=model.data.pde)
    size = np.abs(residual).reshape(len(nodes), len(nodes))
    norm = LogNorm(1e-4, 1e2, clip=True)
    drawing.draw_field(residual_panel, [nodes, nodes], size, "TAL's final residual", norm=norm)


def _draw_samples(figure: Figure, axes: np.ndarray, model: Model) -> None:
    """Draw some points of the last batch with their coordinate ξ: over (x, t), and in the lifted space (x, t, ξ)."""
    points = model.data.batch[0][-_DRAWN_SAMPLES:]
    values_only = (((),),)  # the layout of a jet without derivatives
    xi = model.net.coordinate.jet(points, values_only)[0][0]
    x, t = points.T
    axes[0, 2].scatter(x, t, c=xi, s=2)
    axes[0, 2].set(xlabel="x", ylabel="t", title="samples, coloured by ξ")

    axes[1, 0].remove()
    lifted = figure.add_subplot(axes[1, 1].get_gridspec()[1, 0], projection="3d")
    lifted.scatter(x, t, xi, c=xi, s=2)
    lifted.set(xlabel="x", ylabel="t", zlabel="ξ", title="samples in lifted space")


def mechanism(request: Request) -> Findings:
    """The kernel's spectrum, the loss and the error of a plain PINN, of one with adaptive sampling, and of TAL."""
    benchmark = BURGERS_STATIONARY
    lifted = _settings(request)
    unlifted = replace(lifted, coordinate=None)
    assert lifted.meshing is not None
    # The mesh's nodes are those of the test grid, on which the reference is known already.
    adapted_mesh = build_mesh(lambda _: reference(benchmark).values, lifted.meshing, [1.0])
    problem = build_problem(benchmark.data(benchmark.viscosity), 1)
    variants = {
        "vanilla": (unlifted, Mesh.uniform(1)),
        "adaptive sampling": (unlifted, adapted_mesh),
        "tal": (lifted, adapted_mesh),
    }

    figure, axes = drawing.panels(2, 3)
    spectrum_panel = axes[1, 1]
    loss_panel = axes[1, 2]
    rows = []
    for name, (settings, mesh) in variants.items():
        trained = [_train(problem, settings, mesh, seed) for seed in request.seeds]
        models = [model for model, _ in trained]
        spectra = [spectrum for _, spectrum in trained]
        losses = [np.sum(model.losshistory.loss_train, axis=1) for model in models]
        _draw_band(spectrum_panel, np.arange(len(spectra[0])) + 1, spectra, name)
        _draw_band(loss_panel, models[0].losshistory.steps, losses, name)

        row: dict[str, object] = {"method": name, "steps": settings.iterations}
        mean_spectrum = np.mean(spectra, axis=0)
        for rank in _TABULATED_EIGENVALUES:
            row[f"eigenvalue_{rank}"] = float(mean_spectrum[rank - 1])
        row["loss"] = float(np.mean(losses, axis=0)[-1])
        row["error"] = float(np.mean([_error(model) for model in models]))
        rows.append(row)

    spectrum_panel.set(xlabel="index", title="weighted NTK at initialization")
    loss_panel.set(xlabel="step", title="training loss")
    loss_panel.legend()
    tal_model = models[0]  # TAL is the last variant.
    _draw_fields(axes[0, 0], axes[0, 1], tal_model)
    _draw_samples(figure, axes, tal_model)
    return pd.DataFrame(rows), figure
