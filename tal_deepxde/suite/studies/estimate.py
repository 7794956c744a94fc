"""The estimated error against the true one, on good and bad models of many problems."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ... import __version__
from ...analysis.diagnostics import TOLERANCE, diagnose
from ...backend import variables
from ...errors import TrainingError, TrustWarning
from ...estimation.evaluator import sole_evaluator
from ...files import replacing
from ...geometry.domain import Domain
from ...plotting import drawing
from ...problem.viscosity import Viscosity
from ...settings import Settings
from ...solver.solve import solve
from ...storage.models import FILE, load, save
from .. import machine
from ..methods.presets import SMOKE_ITERATIONS
from ..methods.stock import dense_weights, stock_model
from ..problems.assorted import DEVELOPMENT, HELD_OUT
from ..problems.smooth import SMOOTH
from ..problems.steady import STEADY
from ..problems.viscous import ViscousProblem, scoring_points, worst_mean_error
from .request import Findings, Request

# Each kind of model and its steps. "tal" is one pass.
# A plain PINN has TAL's optimizer at the final viscosity, and "deepxde" has Adam.
KINDS = {"tal": None, "cut-short": 45, "plain": 70, "deepxde": 2000}
_PROBLEMS = DEVELOPMENT | HELD_OUT | STEADY | SMOOTH
_STEADY = "pipe", "hemker", "corner", "cavity", "bow", "helmholtz", "oscillator"
_WEIGHTS = "weights.npz"
JUDGED = 5e-4, 0.1  # the true errors between which the estimate should be within a factor of three


def _plain(settings: Settings) -> Settings:
    network = replace(settings.network, walls=(), corners=())
    return replace(settings, stages=settings.stages[-1:], network=network, coordinate=None, meshing=None)


def _train(problem: ViscousProblem, kind: str, seed: int, steps: int | None, folder: Path) -> None:
    if kind == "deepxde":
        np.random.seed(seed)  # noqa: NPY002 - DeepXDE draws its points from the global generator.
        model = stock_model(problem.data(problem.viscosity), problem.outputs, seed)
        model.compile("adam", lr=3e-3, verbose=0)
        model.train(steps, verbose=0)
        with replacing(folder / _WEIGHTS) as scratch:
            np.savez(scratch, *map(variables.read, dense_weights(model.net)))
    else:
        nu, edit = Viscosity(problem.viscosity) if problem.viscosity else None, _plain if kind == "plain" else None
        options: dict[str, Any] = {"outputs": problem.outputs, "positive": problem.positive, "seed": seed}
        try:
            with warnings.catch_warnings(action="ignore", category=TrustWarning):
                model = solve(
                    problem.data(nu), nu, iterations=steps, settings=edit, max_work=0, verbose=False, **options
                )
        except TrainingError as failure:
            model = failure.model
        save(model, folder, overwrite=True)


def trained(name: str, kind: str, seed: int, steps: int | None, out: Path) -> Any:
    """A model is kept in `out`, and not trained twice."""
    problem = _PROBLEMS[name]
    folder = out / f"estimate-{__version__}" / f"{name}_{kind}_n{steps or 0}_seed{seed}"
    if not (folder / (_WEIGHTS if kind == "deepxde" else FILE)).exists():
        _train(problem, kind, seed, steps, folder)
    if kind != "deepxde":
        return load(folder)
    model = stock_model(problem.data(problem.viscosity), problem.outputs, seed)
    with np.load(folder / _WEIGHTS) as weights:
        for variable, value in zip(dense_weights(model.net), weights.values(), strict=True):
            variables.assign(variable, value)
    return model


def _rows(name: str, request: Request) -> list[dict[str, Any]]:
    problem, rows = _PROBLEMS[name], []
    data = problem.data(problem.viscosity)
    points = scoring_points(Domain.of(data.geom))
    exact = problem.exact(points)
    doubt = worst_mean_error(problem.coarser(points), exact, problem.floating).max() if problem.coarser else 0.0
    budget = request.iterations or (SMOKE_ITERATIONS if request.preset == "smoke" else None)
    for kind, seed in ((kind, seed) for kind in KINDS for seed in request.seeds):
        model = trained(name, kind, seed, budget or KINDS[kind], request.out)
        diagnosis, values = diagnose(model, data), sole_evaluator(model, data).values(points)
        true = worst_mean_error(values, exact, problem.floating)
        rows.append(
            {"problem": name, "held_out": name in HELD_OUT, "model": kind, "seed": seed}
            | {"true": np.nan_to_num(true.max(), nan=np.inf), "estimated": max(diagnosis.error or [np.nan])}
            | {"trusted": diagnosis.trusted, "halved_cells": doubt, "peak_mb": machine.peak_memory() or 0.0}
        )
    return rows


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """For the development problems and the others: how often the estimate and the verdict were right."""
    ratio, judged = table["estimated"] / table["true"], table["true"].between(*JUDGED)
    counts = {
        "models": 1,
        "judged": judged,
        "within_3": judged & ratio.between(1 / 3, 3),
        "wrongly_trusted": table["trusted"] & (table["true"] > 2 * TOLERANCE),
        "wrongly_flagged": ~table["trusted"] & (table["true"] < TOLERANCE / 3),
    }
    return pd.DataFrame(counts).groupby(table["held_out"]).sum().reset_index()


def estimate(request: Request) -> Findings:
    return _study([*DEVELOPMENT, *HELD_OUT], request)


def steady_estimate(request: Request) -> Findings:
    return _study(list(_STEADY), request)


def _study(names: list[str], request: Request) -> Findings:
    """One row for each model, with its worst output's true error and its worst output's estimate."""
    names = names[:1] if request.preset == "smoke" else names
    table = pd.DataFrame([row for name in names for row in _rows(name, request)])
    figure, (axes,) = drawing.panels(1, table["held_out"].nunique())
    figure.set_size_inches(5 * len(axes), 4.8)
    ends = np.array([1e-7, 1e2])
    for ax, held_out in zip(axes, (False, True), strict=False):
        ax.fill_between(ends, ends / 3, ends * 3, color="0.9", label="a factor of 3")
        ax.fill_between([2 * TOLERANCE, ends[1]], ends[0], TOLERANCE, color="mistyrose", label="a wrong verdict")
        ax.fill_between([ends[0], TOLERANCE / 3], TOLERANCE, ends[1], color="mistyrose")
        for kind, marker in zip(KINDS, "os^D", strict=True):
            own = table[(table["held_out"] == held_out) & (table["model"] == kind)]
            ax.loglog(
                own["true"].clip(*ends), own["estimated"].clip(*ends), marker, markersize=5, label=kind, clip_on=False
            )
        title = "problems kept out of development" if held_out else "development problems"
        ax.set(xlim=ends, ylim=ends, xlabel="true error", ylabel="estimated error", title=title)
    axes[0].legend(fontsize=8)
    return table, figure
