import os

import numpy as np
import pytest

from tal_deepxde.suite import machine

machine.configure(threads=1)
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _repeatable(monkeypatch, tmp_path_factory):
    np.random.seed(0)  # noqa: NPY002 - DeepXDE draws its points from the global generator.
    monkeypatch.setenv("TAL_DEEPXDE_CACHE", str(tmp_path_factory.getbasetemp() / "references"))


@pytest.fixture
def float64():
    from .framework import use_float

    use_float("float64")
    yield
    use_float("float32")


@pytest.fixture(scope="session")
def trained():
    """A good solution of the tutorial problem at viscosity 0.005. Tests must not train it further."""
    import tal_deepxde as tal

    from .helpers import burgers

    data, nu = burgers(0.005)
    return tal.solve(data, nu, iterations=50, verbose=False), data
