"""Theorem 4.2 and Lemma 4.1 on trained models."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.theory import error_bound, sampling_variance
from ...storage.models import load
from .. import registry
from ..benchmark import Task
from ..methods.ablations import train
from ..problems import paper
from .request import Findings, Request

_SOLUTIONS = {"burgers-stationary": paper.STATIONARY, "burgers-moving": paper.MOVING}


def _trained(request: Request, name: str) -> Iterator[tuple[int, Any, float]]:
    for run, result in zip(request.runs(name, "tal"), request.results(name, "tal"), strict=True):
        yield run.seed, load(request.out / run.name), result["viscosity"]


def variance(request: Request) -> Findings:
    rows = []
    for name in _SOLUTIONS:
        for seed, model, viscosity in _trained(request, name):
            found = sampling_variance(model, registry.find("problem", name).data(viscosity))
            rows.append({"problem": name, "seed": seed, **asdict(found), "reduction": found.uniform / found.mesh})
    return pd.DataFrame(rows).rename(columns={"uniform": "uniform_variance", "mesh": "mesh_variance"}), None


def bound(request: Request) -> Findings:
    """The bound beside the true error at t = 1, at two large viscosities and at the benchmark's."""
    name, rows = "burgers-stationary", []
    problem, solution, x = registry.find("problem", name), _SOLUTIONS[name], (np.arange(2**17) + 0.5) / 2**17
    models = [
        (run.seed, train(Task(run, problem, verbose=True), replace, viscosity).model, viscosity)
        for viscosity in (0.2, 0.02)
        for run in request.runs(name, "tal")
    ]
    for seed, model, viscosity in [*models, *_trained(request, name)]:
        found = error_bound(model, viscosity, solution.bound, problem.data(viscosity))
        error = model.predict(np.column_stack([x, np.ones_like(x)]))[:, 0] - solution.viscous(
            x, np.array(1.0), viscosity
        )
        figures = {"log10_error": float(np.log10(np.mean(error**2)) / 2), "log10_bound": found.log10}
        rows.append({"viscosity": viscosity, "seed": seed, **figures, "vacuous": found.vacuous})
    return pd.DataFrame(rows), None
