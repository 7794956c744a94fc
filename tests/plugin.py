"""Problems and methods as another package would add them."""

import os
import time
from pathlib import Path

import numpy as np

from tal_deepxde.suite.benchmark import Outcome, Problem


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
    return Outcome(task.problem.exact(task.problem.points) * (1.1 + task.run.seed / 10), {"pde": 1.0})


def raising(task):
    raise ValueError("no luck")


def dying(task):
    os._exit(1)


def stalling(task):
    """The first attempt writes down its worker's process and waits to be killed."""
    marker = Path(os.environ["STALLED"])
    if not marker.exists():
        marker.write_text(str(os.getppid()))
        time.sleep(300)
    return biased(task)
