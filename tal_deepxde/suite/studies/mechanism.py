"""Section 5.2: sampling and lifting apart, on the stationary shock at ν = 1e-4.

This study builds its mesh from the REFERENCE solution. No other training sees one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from ...analysis.theory import ntk_spectrum
from ...geometry.points import grid
from ...mesh.build import build_mesh
from ...mesh.forward_map import Mesh
from ...plotting import drawing
from ...problem.problem import Problem as Statement
from ...sampling.through_mesh import MeshSampler
from ...settings import Settings, Stage
from ...training.coordinate_fit import CoordinateFit
from ...training.resampler import MeasureWeightedResampler
from ..methods.presets import PAPER, SMOKE_ITERATIONS
from ..methods.untrained import build_model
from ..problems.paper import BURGERS_STATIONARY
from ..problems.scoring import reference
from .request import Findings, Request

_ITERATIONS = {"paper": 10_000, "fast": 2000, "smoke": SMOKE_ITERATIONS}


def _train(problem: Statement, settings: Settings, mesh: Mesh, seed: int) -> tuple[Any, np.ndarray]:
    """The trained model, and its kernel's spectrum at initialization."""
    model = build_model(problem, settings, seed=seed)
    if model.net.coordinate is not None:
        CoordinateFit(model.net.coordinate, settings.fitting)(mesh, np.random.default_rng([seed, 3]))
    few = replace(settings, sampling=replace(settings.sampling, interior=1000, initial=100, boundary=100))
    small = build_model(problem, few, seed=seed, net=model.net)
    for data in (model.data, small.data):
        data.sampler = MeshSampler(data.domain, mesh)
        data.batch = data.draw(0)
    spectrum = ntk_spectrum(small)
    every = max(1, settings.iterations // 50)
    model.train(settings.iterations, display_every=every, callbacks=[MeasureWeightedResampler()], verbose=0)
    return model, spectrum


def _band(ax: Any, x: Any, curves: Any, label: str) -> None:
    ax.semilogy(x, np.mean(curves, axis=0), label=label)
    ax.fill_between(x, np.min(curves, axis=0), np.max(curves, axis=0), alpha=0.2)


def _draw_samples(figure: Any, axes: np.ndarray, model: Any) -> None:
    benchmark, square = BURGERS_STATIONARY, [np.linspace(0, 1, 257)] * 2
    drawing.draw_field(
        axes[0, 0], benchmark.axes, reference(benchmark).values[..., 0], "reference, which made the mesh"
    )
    residual = np.abs(model.predict(grid(*square).reshape(-1, 2), operator=model.data.pde)).reshape(257, 257)
    drawing.draw_field(axes[0, 1], square, residual, "TAL's final residual", norm=LogNorm(1e-4, 1e2, clip=True))
    x = model.data.batch[0][-2000:]
    xi = model.net.coordinate.jet(x, (((),),))[0][0]
    axes[0, 2].scatter(*x.T, c=xi, s=2)
    axes[0, 2].set(xlabel="x", ylabel="t", title="samples, coloured by ξ")
    axes[1, 0].remove()
    lifted = figure.add_subplot(axes[1, 1].get_gridspec()[1, 0], projection="3d")
    lifted.scatter(*x.T, xi, c=xi, s=2)
    lifted.set(xlabel="x", ylabel="t", zlabel="ξ", title="samples in lifted space")


def mechanism(request: Request) -> Findings:
    """Always with the paper's networks and optimizer; the preset sets only the number of steps."""
    benchmark, paper = BURGERS_STATIONARY, PAPER["burgers-stationary"]
    settings = replace(paper.settings, stages=(Stage(benchmark.viscosity, _ITERATIONS["paper"]),))
    settings = settings.with_iterations(request.iterations or _ITERATIONS[request.preset])
    assert settings.meshing is not None
    mesh = build_mesh(lambda _: reference(benchmark).values, settings.meshing, [1.0])  # on the test grid
    problem, plain = Statement(benchmark.data(benchmark.viscosity), 1), replace(settings, coordinate=None)
    variants = {"vanilla": (plain, Mesh.uniform(1)), "adaptive sampling": (plain, mesh), "tal": (settings, mesh)}
    rows, (figure, axes) = [], drawing.panels(2, 3)
    for name, (own, own_mesh) in variants.items():
        models, spectra = zip(*(_train(problem, own, own_mesh, seed) for seed in request.seeds), strict=True)
        losses = [np.sum(model.losshistory.loss_train, axis=1) for model in models]
        errors = [reference(benchmark).headline(model.net.evaluate(benchmark.points))["u"] for model in models]
        _band(axes[1, 1], np.arange(len(spectra[0])) + 1, spectra, name)
        _band(axes[1, 2], models[0].losshistory.steps, losses, name)
        eigenvalues = {f"eigenvalue_{k}": float(np.mean(spectra, axis=0)[k - 1]) for k in (1, 100, 300)}
        final = {"loss": float(np.mean(losses, axis=0)[-1]), "error": float(np.mean(errors))}
        rows.append({"method": name, "steps": settings.iterations, **eigenvalues, **final})
    axes[1, 1].set(xlabel="index", title="weighted NTK at initialization")
    axes[1, 2].set(xlabel="step", title="training loss")
    axes[1, 2].legend()
    _draw_samples(figure, axes, models[0])
    return pd.DataFrame(rows), figure
