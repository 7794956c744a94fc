"""Problems and methods as another package would add them. Most methods are formulas, and so need no training."""

import os
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from tal_deepxde.suite.benchmark import Outcome, Problem

# For tests that start processes, which load PyTorch in half the time.
QUICK_BACKEND = "pytorch" if find_spec("torch") else "tensorflow"


def _data(nu):
    from .helpers import residual, time_pde

    return time_pde(lambda x, u: residual(x, u, nu, speed=0.0))


HEAT = Problem(
    data=_data,
    viscosity=0.1,
    axes=(np.linspace(-1, 1, 17), np.linspace(0, 1, 9)),
    exact=lambda X: -np.exp(-0.1 * np.pi**2 * X[..., 1:]) * np.sin(np.pi * X[..., :1]),
)


def biased(task):
    """Its error is 0.1 with seed 0, 0.2 with seed 1, and so on."""
    return Outcome(task.problem.exact(task.problem.points) * (1.1 + task.run.seed / 10), {"pde": 1.0})


def diverging(task):
    """It gives NaN with seed 1."""
    outcome = biased(task)
    return Outcome(outcome.prediction * (np.nan if task.run.seed == 1 else 1), outcome.seconds)


def raising(task):
    raise ValueError("no luck")


def dying(task):
    os._exit(1)


def counted(task):
    """Adds a letter to the file $CALLS."""
    with open(os.environ["CALLS"], "a") as file:
        file.write("x")
    return biased(task)


def stalling(task):
    """Without a checkpoint it writes one, with the id of its parent process, and waits to be killed."""
    checkpoint = Path(task.checkpoint, "states", "latest")
    if not checkpoint.exists():
        checkpoint.parent.mkdir()
        checkpoint.write_text(str(os.getppid()))
        time.sleep(300)
    return biased(task)
