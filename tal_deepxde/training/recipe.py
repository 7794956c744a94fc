"""The default settings, derived from the problem. There is no table of known problems."""

import math

import numpy as np

from ..settings import Meshing, Sampling, Settings, Stage
from .problem import Problem
from .scales import Scales
from .viscosity import Viscosity


def default_meshing(dim: int) -> Meshing:
    if dim == 1:
        return Meshing(grading=20.0, smoothing=2)
    return Meshing(nodes=49, levels=17, smoothing=2)


def recipe(problem: Problem, scales: Scales, viscosity: Viscosity) -> Settings:
    return Settings((Stage(viscosity.target, 100),))
