"""Ten times the points or the mesh nodes should cost about ten times the time and memory, at most."""

import tracemalloc
from dataclasses import replace
from time import perf_counter

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.mesh.build import build_mesh
from tal_deepxde.problem.building import build_problem
from tal_deepxde.sampling.particles import ParticleSampler
from tal_deepxde.settings import Meshing, Sampling, Settings, Stage
from tal_deepxde.suite.methods.untrained import build_model
from tal_deepxde.suite.problems.paper import BURGERS_2D
from tal_deepxde.suite.problems.shapes import SHAPES
from tal_deepxde.training.adaptation import current_solution


def step(optimizer):
    def make(size):
        settings = Settings((Stage(1e-3, 1),), sampling=Sampling(5000 * size, conservation=0.0), optimizer=optimizer)
        model = build_model(build_problem(BURGERS_2D.data(1e-3), 1), settings)
        model._train_step(*model.data.draw(0))
        return lambda: model._train_step(*model.data.draw(1))

    return make


def solid(size):
    """A Gauss-Newton step in three dimensions, and a move of its particles."""
    sampling = Sampling(4096 * size, 768 * size, 192 * size, power=1.5, conservation=1000.0, windows=3, volumes=4)
    model = build_model(build_problem(SHAPES["front-3d"].data(1e-3), 1), Settings((Stage(1e-3, 1),), sampling=sampling))

    def run():
        solution = current_solution(model.data, tal.Viscosity(1e-3), 1e-3, stage=1, attempt=0)
        model.data.sampler = ParticleSampler(model.data.domain).adapt(solution)
        model._train_step(*model.data.draw(1))

    return run


def mesh(size):
    def ring(unit):
        return np.tanh((np.hypot(unit[..., :1] - 0.5, unit[..., 1:2] - 0.5) - 0.2 - 0.1 * unit[..., 2:]) / 0.05)

    meshing = replace(Meshing(), nodes=round(41 * size**0.5), levels=5)
    return lambda: build_mesh(ring, meshing, [1.0, 1.0])


def cost(function):
    """The best of three times, and the peak of what NumPy and Python allocate."""
    times = []
    for _ in range(3):
        start = perf_counter()
        function()
        times.append(perf_counter() - start)
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak])


@pytest.mark.parametrize(
    "make", [step("soap"), step("gauss-newton"), solid, mesh], ids=["soap", "gauss-newton", "solid", "mesh"]
)
def test_growth_is_about_linear(make, capsys):
    time, memory = cost(make(10)) / cost(make(1))
    with capsys.disabled():
        print(f"time x{time:.1f}, memory x{memory:.1f} ", end="")
    assert time < 16 and memory < 15
