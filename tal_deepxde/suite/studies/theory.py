"""The paper's Theorem 4.2 on the variance of sampling, and its Lemma 4.1 on the error, tried on trained models."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from ...analysis.theory import error_bound, sampling_variance
from ...backend import dde
from ...storage.models import load
from .. import registry
from ..benchmark import Problem as Benchmark
from ..benchmark import Task
from ..methods.ablations import train, unchanged
from ..problems import paper
from .request import Findings, Request

_LARGE_VISCOSITIES = (0.2, 0.02)  # those at which the bound is tried besides the benchmark's own
_ERROR_CELLS = 2**17  # of the midpoint rule for the L2 error, enough to resolve the shock


@dataclass(frozen=True)
class _Trained:
    """A trained model, with its seed and its final viscosity."""

    seed: int
    model: dde.Model
    viscosity: float


def _models_of_runs(request: Request, name: str) -> Iterator[_Trained]:
    """The model of each seed's run of TAL on a problem. The runs are made if they have not been."""
    for run, result in zip(request.runs(name, "tal"), request.results(name, "tal"), strict=True):
        assert result["viscosity"] is not None
        yield _Trained(run.seed, load(request.out / run.name), result["viscosity"])


def variance(request: Request) -> Findings:
    """The variance of the loss's estimate with uniform points and with the mesh's, on both Burgers shocks."""
    rows = []
    for name in ("burgers-stationary", "burgers-moving"):
        benchmark: Benchmark = registry.find("problem", name)
        for trained in _models_of_runs(request, name):
            variances = sampling_variance(trained.model, benchmark.data(trained.viscosity))
            reduction = variances.uniform / variances.mesh
            rows.append({"problem": name, "seed": trained.seed, **asdict(variances), "reduction": reduction})
    table = pd.DataFrame(rows).rename(columns={"uniform": "uniform_variance", "mesh": "mesh_variance"})
    return table, None


def _log10_error(trained: _Trained) -> float:
    """The logarithm of the L2 error on the stationary shock at t = 1, against the exact viscous solution."""
    x = (np.arange(_ERROR_CELLS) + 0.5) / _ERROR_CELLS
    prediction = trained.model.predict(np.column_stack([x, np.ones_like(x)]))[:, 0]
    exact = paper.STATIONARY.viscous(x, np.array(1.0), trained.viscosity)
    mean_square = np.mean((prediction - exact) ** 2)
    return float(np.log10(mean_square) / 2)


def bound(request: Request) -> Findings:
    """The bound beside the true error on the stationary shock, at two large viscosities and at the benchmark's."""
    name = "burgers-stationary"
    benchmark: Benchmark = registry.find("problem", name)
    models = []
    for viscosity in _LARGE_VISCOSITIES:
        for run in request.runs(name, "tal"):
            outcome = train(Task(run, benchmark, verbose=True), unchanged, viscosity)
            models.append(_Trained(run.seed, outcome.model, viscosity))
    models += _models_of_runs(request, name)

    rows = []
    for trained in models:
        data = benchmark.data(trained.viscosity)
        lemma = error_bound(trained.model, trained.viscosity, paper.STATIONARY.bound, data)
        row = {
            "viscosity": trained.viscosity,
            "seed": trained.seed,
            "log10_error": _log10_error(trained),
            "log10_bound": lemma.log10,
            "vacuous": lemma.vacuous,
        }
        rows.append(row)
    return pd.DataFrame(rows), None
