"""The estimated error against the true one, on good and bad models of many problems."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ... import __version__
from ...analysis.diagnostics import TOLERANCE, examine
from ...backend import dde, variables
from ...errors import TrainingError, TrustWarning
from ...estimation.evaluator import sole_evaluator
from ...estimation.maps import LARGEST_LINEAR
from ...files import replacing
from ...geometry.domain import Domain
from ...plotting import drawing
from ...problem.viscosity import Viscosity
from ...settings import Settings
from ...solver.solve import solve
from ...storage.models import FILE, load, save
from .. import machine
from ..methods.ablations import ONE_TRAINING_RUN, Edit
from ..methods.presets import SMOKE_ITERATIONS
from ..methods.stock import dense_weights, stock_model
from ..problems.assorted import DEVELOPMENT, HELD_OUT
from ..problems.smooth import SMOOTH
from ..problems.steady import STEADY
from ..problems.viscous import ViscousProblem, scoring_points, worst_mean_error
from .request import Findings, Request

# A true error is known if it is this many times its reference's own, and is above the rounding of float32.
_ABOVE_THE_REFERENCE = 2.0
_ROUNDING = 1e-6
_PROBLEMS = DEVELOPMENT | HELD_OUT | STEADY | SMOOTH
_STEADY_PROBLEMS = ("pipe", "hemker", "corner", "cavity", "bow", "helmholtz", "oscillator")
_CHART_RANGE = (1e-7, 1e2)  # of both axes. A point beyond it is drawn on the edge.


@dataclass(frozen=True)
class _Training(ABC):
    """A way to train a model whose error is then estimated, and to keep that model in a folder.

    Attributes:
        steps: Its number of steps, unless the request gives one. None leaves them to the solver.
    """

    steps: int | None

    @abstractmethod
    def file(self, folder: Path) -> Path:
        """The file that holds the trained model."""

    @abstractmethod
    def train(self, problem: ViscousProblem, seed: int, steps: int | None, folder: Path) -> None:
        """Train a model, and write its file."""

    @abstractmethod
    def load(self, problem: ViscousProblem, seed: int, folder: Path) -> dde.Model:
        """Read the model from its file."""


@dataclass(frozen=True)
class _WithSolve(_Training):
    """One training run of `solve`, whose settings `edit` may change. A model whose training fails is kept too."""

    edit: Edit | None = None

    def file(self, folder: Path) -> Path:
        return folder / FILE

    def train(self, problem: ViscousProblem, seed: int, steps: int | None, folder: Path) -> None:
        nu = Viscosity(problem.viscosity) if problem.viscosity else None
        try:
            with warnings.catch_warnings(action="ignore", category=TrustWarning):
                model = solve(
                    problem.data(nu),
                    nu,
                    outputs=problem.outputs,
                    positive=problem.positive,
                    max_work=ONE_TRAINING_RUN,
                    seed=seed,
                    iterations=steps,
                    settings=self.edit,
                    verbose=False,
                )
        except TrainingError as failure:
            save(failure.model, folder, overwrite=True)
        else:
            save(model, folder, overwrite=True)

    def load(self, problem: ViscousProblem, seed: int, folder: Path) -> dde.Model:
        return load(folder)


class _WithStockDeepXDE(_Training):
    """Adam on the network of DeepXDE's tutorial."""

    def file(self, folder: Path) -> Path:
        return folder / "weights.npz"

    def train(self, problem: ViscousProblem, seed: int, steps: int | None, folder: Path) -> None:
        np.random.seed(seed)  # noqa: NPY002 - DeepXDE draws its points from the global generator.
        model = stock_model(problem.data(problem.viscosity), problem.outputs, seed)
        model.compile("adam", lr=3e-3, verbose=0)
        model.train(steps, verbose=0)
        weights = [variables.read(variable) for variable in dense_weights(model.net)]
        with replacing(self.file(folder)) as scratch:
            np.savez(scratch, *weights)

    def load(self, problem: ViscousProblem, seed: int, folder: Path) -> dde.Model:
        model = stock_model(problem.data(problem.viscosity), problem.outputs, seed)
        with np.load(self.file(folder)) as weights:
            for variable, value in zip(dense_weights(model.net), weights.values(), strict=True):
                variables.assign(variable, value)
        return model


def _plain_pinn(settings: Settings) -> Settings:
    """The settings of a plain PINN that has TAL's optimizer: the last stage alone, without lifting or a mesh."""
    network = replace(settings.network, walls=(), corners=(), pulses=())
    return replace(settings, stages=settings.stages[-1:], network=network, coordinate=None, meshing=None)


# The kinds of model, which between them have errors of every size.
_KINDS: dict[str, _Training] = {
    "tal": _WithSolve(steps=None),
    "cut-short": _WithSolve(steps=45),
    "plain": _WithSolve(steps=70, edit=_plain_pinn),
    "deepxde": _WithStockDeepXDE(steps=2000),
}


def _trained(name: str, kind: str, seed: int, request: Request) -> dde.Model:
    """A trained model of one kind for one problem. It is kept in the request's folder, and not trained twice."""
    training = _KINDS[kind]
    steps = training.steps
    if request.iterations:
        steps = request.iterations
    elif request.preset == "smoke":
        steps = SMOKE_ITERATIONS
    folder = request.out / f"estimate-{__version__}" / f"{name}_{kind}_n{steps or 0}_seed{seed}"
    if not training.file(folder).exists():
        training.train(_PROBLEMS[name], seed, steps, folder)
    return training.load(_PROBLEMS[name], seed, folder)


def _rows(name: str, request: Request) -> list[dict[str, object]]:
    """One row for each model of a problem, with its worst output's true error and its worst output's estimate."""
    problem = _PROBLEMS[name]
    data = problem.data(problem.viscosity)
    points = scoring_points(Domain.of(data.geom))
    exact = problem.exact(points)
    # How far a numerical reference moves on half as many cells shows how far it can itself be trusted.
    reference_error = 0.0
    if problem.coarser:
        reference_error = worst_mean_error(problem.coarser(points), exact, problem.floating).max()

    rows = []
    for kind in _KINDS:
        for seed in request.seeds:
            model = _trained(name, kind, seed, request)
            diagnosis, estimate = examine(model, data)
            values = sole_evaluator(model, data).values(points)
            true_error = worst_mean_error(values, exact, problem.floating).max()
            row: dict[str, object] = {
                "problem": name,
                "held_out": name in HELD_OUT,
                "model": kind,
                "seed": seed,
                "true": np.nan_to_num(true_error, nan=np.inf),
                "estimated": max(diagnosis.error or [np.nan]),
                "with_uncertainty": np.nan if estimate is None else estimate.bound.max(),
                "trusted": diagnosis.trusted,
                "halved_cells": reference_error,
                "peak_mb": machine.peak_memory() or 0.0,
            }
            rows.append(row)
    return rows


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """Count how often the estimate and the verdict were right, for the development problems and for the others.

    An estimate is judged where the true error is known. A diagnosis gives no figure above 0.2, so both errors are cut
    off there. A verdict is wrong if it trusts an error above the tolerance, or flags one below a third of it.
    """
    ratio = table["estimated"].clip(upper=LARGEST_LINEAR) / table["true"].clip(upper=LARGEST_LINEAR)
    judged = table["true"] > np.maximum(_ABOVE_THE_REFERENCE * table["halved_cells"], _ROUNDING)
    counts = {
        "models": 1,
        "unchecked": table["estimated"].isna(),
        "judged": judged,
        "within_2": judged & ratio.between(1 / 2, 2),
        "wrongly_trusted": table["trusted"] & (table["true"] > TOLERANCE),
        "wrongly_flagged": ~table["trusted"] & (table["true"] < TOLERANCE / 3),
    }
    return pd.DataFrame(counts).groupby(table["held_out"]).sum().reset_index()


def _draw_panel(ax: Axes, rows: pd.DataFrame, title: str) -> None:
    """Draw the estimated against the true errors, over the regions in which `scores` counts them right or wrong."""
    low, high = _CHART_RANGE
    ends = np.array(_CHART_RANGE)
    ax.fill_between(ends, ends / 2, ends * 2, color="0.9", label="a factor of 2")
    ax.fill_between([TOLERANCE, high], low, TOLERANCE, color="mistyrose", label="a wrong verdict")
    ax.fill_between([low, TOLERANCE / 3], TOLERANCE, high, color="mistyrose")
    for kind, marker in zip(_KINDS, "os^D", strict=True):
        of_kind = rows[rows["model"] == kind]
        true = of_kind["true"].clip(low, high)
        estimated = of_kind["estimated"].clip(low, high)
        ax.loglog(true, estimated, marker, markersize=5, label=kind, clip_on=False)
    ax.set(xlim=ends, ylim=ends, xlabel="true error", ylabel="estimated error", title=title)


def _chart(table: pd.DataFrame) -> Figure:
    """A panel for the development problems, and one for those kept out of development if the table has any."""
    figure, (axes,) = drawing.panels(1, table["held_out"].nunique())
    figure.set_size_inches(5 * len(axes), 4.8)
    _draw_panel(axes[0], table[~table["held_out"]], "development problems")
    if len(axes) > 1:
        _draw_panel(axes[1], table[table["held_out"]], "problems kept out of development")
    axes[0].legend(fontsize=8)
    return figure


def _study(names: list[str], request: Request) -> Findings:
    if request.preset == "smoke":
        names = names[:1]
    rows = []
    for name in names:
        rows += _rows(name, request)
    table = pd.DataFrame(rows)
    return table, _chart(table)


def estimate(request: Request) -> Findings:
    """The estimated and the true error of each model of the time-dependent problems."""
    return _study([*DEVELOPMENT, *HELD_OUT], request)


def steady_estimate(request: Request) -> Findings:
    """The estimated and the true error of each model of some steady and smooth problems."""
    return _study(list(_STEADY_PROBLEMS), request)
