"""What the lifted coordinate is worth in two dimensions.

Four choices are compared: none, the mesh's coordinate, the components of an earlier stage's solution, and those of
the last stage's solution, which are as steep as the answer.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...geometry.points import unit_points
from ...jets import layout_for
from ...nn.architecture import COORDINATE, NETWORK
from ...nn.lifted import LiftedFNN
from ...settings import Architecture, Settings
from .. import registry
from ..benchmark import Problem as Benchmark
from ..benchmark import Task
from ..methods.ablations import Edit, train
from ..problems.scoring import reference
from .request import Findings, Request

PROBLEMS = ("burgers-2d", "round-dam", "riemann-2d")
_SLOPE_POINTS = 2**16  # the points at which slopes are measured
_SLOPE_QUANTILE = 0.999  # the quantile of the slopes that counts as the largest


def _with_coordinate(settings: Settings, architecture: Architecture | None, target: str) -> Settings:
    """The settings with this network for the coordinate, which is fitted to the "mesh" or to the "solution"."""
    return replace(settings, coordinate=architecture, fitting=replace(settings.fitting, target=target))


def _no_coordinate(settings: Settings) -> Settings:
    return _with_coordinate(settings, None, "mesh")


def _mesh_coordinate(settings: Settings) -> Settings:
    """The coordinate of a mesh, which takes the place of the particles that the other choices sample with."""
    if settings.meshing is not None:
        settings = replace(settings, meshing=replace(settings.meshing, particles=False))
    return _with_coordinate(settings, COORDINATE, "mesh")


def _solution_coordinate(settings: Settings) -> Settings:
    return _with_coordinate(settings, NETWORK, "solution")


def _steep_coordinate(settings: Settings) -> Settings:
    """A deeper network, fitted to the solution once more a third of the way through the last stage."""
    *earlier, last = settings.stages
    steps_before = max(last.iterations // 3, 1)
    steps_after = max(last.iterations - steps_before, 1)
    before = replace(last, iterations=steps_before)
    after = replace(last, iterations=steps_after, refit=True)
    settings = replace(settings, stages=(*earlier, before, after))
    return _with_coordinate(settings, replace(NETWORK, hidden=(16,) * 4), "solution")


_CHOICES: dict[str, Edit] = {
    "none": _no_coordinate,
    "mesh": _mesh_coordinate,
    "solution": _solution_coordinate,
    "steep": _steep_coordinate,
}


def steepest(jet: np.ndarray) -> float:
    """The largest |∇f| / (max f − min f) over the components f of a field: one over the width of its sharpest front.

    Args:
        jet: The values and then the first derivatives, (1 + axes, components, points).
    """
    slopes = np.linalg.norm(jet[1:], axis=0)
    largest_slopes = np.quantile(slopes, _SLOPE_QUANTILE, axis=-1)
    ranges = np.ptp(jet[0], axis=-1)
    return float(np.max(largest_slopes / ranges))


def _steepness(net: LiftedFNN) -> float:
    """How steep the coordinate is at the last time, as a share of how steep the solution is. Without one it is 0."""
    if net.coordinate is None:
        return 0.0
    space = unit_points(np.random.default_rng(0), _SLOPE_POINTS, 2)
    at_last_time = np.column_stack([space, np.ones(len(space))])
    points = net.domain.from_unit(at_last_time).astype(net.dtype)
    layout = layout_for([(0,), (1,)])
    return steepest(np.array(net.coordinate.jet(points, layout))) / steepest(net.jet(points, layout))


def coordinate(request: Request) -> Findings:
    """The worst output's error, the coordinate's steepness and the time of one training run with each choice."""
    request = request.without_paper_preset()
    rows = []
    for name in PROBLEMS:
        benchmark: Benchmark = registry.find("problem", name)
        for run in request.runs(name, "tal"):
            for choice, edit in _CHOICES.items():
                outcome = train(Task(run, benchmark, verbose=True), edit)
                assert outcome.model is not None
                error = max(reference(benchmark).headline(outcome.prediction).values())
                rows.append((name, choice, run.seed, error, _steepness(outcome.model.net), outcome.seconds["total"]))
    return pd.DataFrame(rows, columns=["problem", "coordinate", "seed", "error", "steepness", "seconds"]), None
