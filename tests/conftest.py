import os

import numpy as np
import pytest

from tal_deepxde.suite import machine

machine.configure(threads=1)
os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")  # Compiling takes longer than tests step.
IN_NUMPY = """analysis awkward cli compare convergence domain estimate estimate_orders estimate_shapes estimate_steady
faults fit_search fits mesh narrow package parallel references sides solutions studies sweep switches widening
windows"""


def pytest_itemcollected(item):
    if item.get_closest_marker("slow") and not os.environ.get("SLOW_TESTS"):
        item.add_marker(pytest.mark.skip(reason="slow: set SLOW_TESTS=1, or use tox"))
    if item.path.stem.removeprefix("test_") in IN_NUMPY.split():
        item.add_marker("one_backend_is_enough")


@pytest.fixture(autouse=True, scope="session")
def _quick_tracing():
    from .framework import trace_quickly

    trace_quickly()


@pytest.fixture(autouse=True)
def _repeatable(monkeypatch, tmp_path_factory):
    np.random.seed(0)  # noqa: NPY002 - DeepXDE draws its points from the global generator.
    monkeypatch.setenv("TAL_DEEPXDE_CACHE", str(tmp_path_factory.getbasetemp() / "references"))


@pytest.fixture
def coarse_estimate(monkeypatch):
    """For tests that solve many times, and do not judge the estimate. It takes most of a short run's time."""
    from .strategies import override_resolution

    override_resolution(monkeypatch, 0.17)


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
