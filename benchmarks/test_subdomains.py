"""Subdomains: problems that are too much for one network, the cost of a step, and what else the same time gives.

Each test prints its figures, which are those of docs/subdomains.md.
"""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.partition import grid_splits
from tal_deepxde.problem.building import build_problem
from tal_deepxde.settings import Architecture, Sampling, Settings, Stage
from tal_deepxde.suite.methods.untrained import build_model
from tal_deepxde.suite.problems.steady import STEADY
from tests.hard_to_judge import true_error
from tests.quantity_cases import cylinder
from tests.subdomain_cases import CASES

from .solving import solved

LEAST_U = -0.3885698  # on the cavity's centre line (Botella and Peyret, 1998)
PITOT_RATIO = 12.061  # Rayleigh's formula, for Mach 3


def relative_l2_of_allen_cahn(case, model):
    """On the grid of 512 by 201 points that is usual for this problem."""
    x = np.stack(np.meshgrid(np.linspace(-1, 1, 512, endpoint=False), np.linspace(0, 1, 201)), axis=-1).reshape(-1, 2)
    exact = case.exact(x)
    return np.linalg.norm(model.predict(x) - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("name", CASES)
def test_the_tolerance_is_met(name, seed, report):
    case = CASES[name]()
    model, summary = solved(case.data, seed=seed, **case.options)
    error = true_error(case, model)
    report(summary, f"error {error:.1e}")
    if name == "allen-cahn":
        report(f"relative L2 {relative_l2_of_allen_cahn(case, model):.1e}")
    assert model.diagnosis.trusted
    assert error <= model.diagnosis.tolerance
    assert error < max(1.5 * max(model.diagnosis.error), model.diagnosis.tolerance / 10)


def test_cylinder(seed, report):
    case = cylinder()
    shares = {"drag": 2e-4, "lift": 2e-2, "pressure drop": 2e-4}
    quantities = [replace(case.quantities[name], tolerance=shares[name] * case.published[name]) for name in shares]
    model, summary = solved(case.data, seed=seed, tolerance=1e-4, quantities=quantities, **case.options)
    errors = {name: tal.evaluate(model, case.quantities[name]).value / case.published[name] - 1 for name in shares}
    report(summary, *(f"{name} {error:+.1e}" for name, error in errors.items()))
    assert model.diagnosis.trusted
    assert all(abs(errors[name]) < shares[name] for name in shares)


def solved_flow(name, tolerance, seed):
    problem = STEADY[name]
    nu = tal.Viscosity(problem.viscosity)
    options = {"outputs": problem.outputs, "positive": problem.positive, "tolerance": tolerance}
    return solved(problem.data(nu), nu, seed=seed, **options)


def test_cavity(seed, report):
    """The singular corners of the lid limit this one. A single network is about 2% off."""
    model, summary = solved_flow("cavity", 5e-4, seed)
    centre_line = np.column_stack([np.full(1000, 0.5), np.linspace(0.1, 0.25, 1000)])
    error = model.predict(centre_line)[:, 0].min() / LEAST_U - 1
    report(summary, f"least u {error:+.2%}")
    assert abs(error) < 0.01


def test_bow(seed, report):
    model, summary = solved_flow("bow", 1e-3, seed)
    at_the_nose, upstream = model.predict([[-0.5, 0], [-1.2, 0]])[:, 3]
    error = at_the_nose / upstream / PITOT_RATIO - 1
    report(summary, f"pitot ratio {error:+.2%}")
    assert abs(error) < 0.005


class _StopAfter(dde.callbacks.Callback):
    def __init__(self, seconds):
        super().__init__()
        self.end = time.perf_counter() + seconds

    def on_epoch_end(self):
        self.model.stop_training = time.perf_counter() > self.end


def test_in_equal_time_adaptive_subdomains_beat_one_network_and_a_fixed_grid(seed, report):
    """The grid has as many subdomains as the adaptive solve ends with, or one more."""
    case = cylinder()
    drag = case.quantities["drag"]
    methods = {"adaptive": {}, "one network": {"subdomains": 1}, "grid": {"subdomains": (10, 2), "iterations": 2000}}
    errors = {}
    for name, options in methods.items():
        model, summary = solved(
            case.data, seed=seed, tolerance=1e-5, callbacks=[_StopAfter(150)], **case.options, **options
        )
        errors[name] = max(model.diagnosis.error)
        report(f"{name}: {summary}", f"drag {tal.evaluate(model, drag).value / case.published['drag'] - 1:+.1e}")
    assert min(errors, key=errors.get) == "adaptive"


def cost_of_a_step(count):
    """Its weights, seconds and peak bytes, on a grid of `count` by `count` with two points for each weight."""
    network = Architecture(fourier=49, hidden=(), splits=grid_splits([count, count]))
    sampling = Sampling(400 * count**2, boundary=32 * count, conservation=1000.0, windows=2, volumes=8)
    settings = Settings((Stage(1.0, 1),), network=network, sampling=sampling)
    model = build_model(build_problem(CASES["chirp-30"]().data, 1), settings)
    seconds = []
    for step in range(3):
        started = time.perf_counter()
        model._train_step(*model.data.draw(step))
        seconds.append(time.perf_counter() - started)
    tracemalloc.start()
    model._train_step(*model.data.draw(3))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return model.net.num_trainable_parameters(), min(seconds), peak


def test_the_cost_of_a_step(report):
    counts = np.array([2, 4, 8, 16])
    weights, seconds, peaks = np.transpose([cost_of_a_step(count) for count in counts])
    power, _ = np.polyfit(np.log(counts**2), np.log(seconds), 1)
    for row in zip(counts**2, weights, seconds, peaks / 1e9, strict=True):
        report("{} subdomains: {:.0f} weights, {:.2f} s, {:.2f} GB".format(*row))
    report(f"power {power:.2f}")
    assert weights[-1] > 50_000
    assert peaks[-1] < 4e9
    assert power < 1.5
