"""What a coordinate is worth on a plane: none, the mesh's, or the components of an earlier or the last solution."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...geometry.points import unit_points
from ...jets import layout_for
from ...nn.architecture import COORDINATE, NETWORK
from ...settings import Settings
from .. import registry
from ..benchmark import Task
from ..methods.ablations import train
from ..problems.scoring import reference
from .request import Findings, Request

PROBLEMS = "burgers-2d", "round-dam", "riemann-2d"
_COORDINATES = {
    "none": (None, "mesh"),
    "mesh": (COORDINATE, "mesh"),
    "solution": (NETWORK, "solution"),
    "steep": (replace(NETWORK, hidden=(16,) * 4), "solution"),
}


def _with(name: str, settings: Settings) -> Settings:
    layers, target = _COORDINATES[name]
    if name == "mesh" and settings.meshing is not None:  # The others have particles.
        settings = replace(settings, meshing=replace(settings.meshing, particles=False))
    if name == "steep":  # It is fitted once more, a third of the way through the last stage.
        *earlier, last = settings.stages
        before = max(last.iterations // 3, 1)
        after = replace(last, iterations=max(last.iterations - before, 1), refit=True)
        settings = replace(settings, stages=(*earlier, replace(last, iterations=before), after))
    return replace(settings, coordinate=layers, fitting=replace(settings.fitting, target=target))


def steepest(jet: np.ndarray) -> float:
    """The largest slope over the range, from values and gradients (1 + axes, components, points)."""
    slopes = np.quantile(np.linalg.norm(jet[1:], axis=0), 0.999, axis=-1)
    return float(np.max(slopes / np.ptp(jet[0], axis=-1)))


def _steepness(net: Any) -> float:
    """Of the coordinate against the solution, at the last time."""
    if net.coordinate is None:
        return 0.0
    space, layout = unit_points(np.random.default_rng(0), 2**16, 2), layout_for([(0,), (1,)])
    x = net.domain.from_unit(np.column_stack([space, np.ones(len(space))])).astype(net.dtype)
    return steepest(np.array(net.coordinate.jet(x, layout))) / steepest(net.jet(x, layout))


def coordinate(request: Request) -> Findings:
    """One pass each, with the error of the worst output."""
    if request.preset == "paper":
        request = replace(request, preset="fast")
    rows = []
    for name in PROBLEMS:
        problem = registry.find("problem", name)
        for run in request.runs(name, "tal"):
            for kind in _COORDINATES:
                outcome = train(Task(run, problem, verbose=True), partial(_with, kind))
                error = max(reference(problem).headline(outcome.prediction).values())
                rows.append((name, kind, run.seed, error, _steepness(outcome.model.net), outcome.seconds["total"]))
    return pd.DataFrame(rows, columns=["problem", "coordinate", "seed", "error", "steepness", "seconds"]), None
