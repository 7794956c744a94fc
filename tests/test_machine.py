"""What the suite assumes of the machine, its environment and its libraries."""

import configparser
import os
import sys
from fnmatch import fnmatch

import pytest

from tal_deepxde import parallel
from tal_deepxde.suite import machine

from .helpers import ROOT, python

pytestmark = pytest.mark.one_backend_is_enough


@pytest.fixture
def new_process(monkeypatch, tmp_path):
    """No variable is set, DeepXDE is not loaded, and the machine has eight cores."""
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path)})
    monkeypatch.delitem(sys.modules, "deepxde.backend", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(machine, "cores", lambda: 8)


def test_the_backend_is_chosen_as_deepxde_chooses_it(new_process, tmp_path):
    assert machine.backend() == "tensorflow"
    config = tmp_path / ".deepxde/config.json"
    config.parent.mkdir()
    config.write_text('{"backend": "tensorflow.compat.v1"}')
    with pytest.warns(UserWarning, match="cannot use"):
        assert machine.backend() == "tensorflow"
    config.write_text('{"backend": "PyTorch"}')
    machine.configure(None)
    assert os.environ["DDE_BACKEND"] == "pytorch"
    os.environ["DDE_BACKEND"] = "tensorflow"
    assert machine.backend() == "tensorflow"


def test_tensorflow_is_held_to_the_threads_that_a_result_states(new_process):
    os.environ["OMP_NUM_THREADS"] = "1"  # as Dask's nanny sets it
    assert machine.hardware()["threads"] == 8
    machine.configure(None)
    assert machine.hardware()["threads"] == 1 and os.environ["TF_NUM_INTRAOP_THREADS"] == "1"


def test_a_containers_quota_limits_the_cores_and_the_threads(new_process, monkeypatch):
    """joblib reads the quota."""
    monkeypatch.setattr("joblib.cpu_count", lambda: 3)
    monkeypatch.setattr(machine, "cores", parallel.cores.__wrapped__)
    machine.configure(None)
    assert os.environ["TF_NUM_INTRAOP_THREADS"] == "3" and machine.threads_for_each(2) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="the inheritance is Linux's")
def test_a_process_does_not_inherit_the_peak_memory_of_its_parent():
    ballast = b"x" * 500 * 2**20
    script = "from tal_deepxde.suite.machine import peak_memory as m; print(m()); b'x' * 100 * 2**20; print(m())"
    before, after = map(float, python("-c", script).stdout.split())
    assert before < len(ballast) / 2**20 and after - before == pytest.approx(100, abs=20)


def test_tox_passes_on_the_variables_that_change_a_run():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "tox.ini")
    patterns = settings["testenv"]["pass_env"].split()
    for name in (*machine.THREAD_VARIABLES, "CUDA_VISIBLE_DEVICES", "XDG_CACHE_HOME", "PYTHONPATH", "DDE_BACKEND"):
        assert any(fnmatch(name, pattern) for pattern in patterns), name


def test_the_oldest_versions_that_tox_tests_are_the_lower_bounds():
    settings = configparser.ConfigParser()
    settings.read([ROOT / "tox.ini", ROOT / "setup.cfg"])
    bounds = dict(
        line.partition(",")[0].split(" >=") for line in settings["options"]["install_requires"].strip().splitlines()
    )
    pinned = dict(line.split(" ==") for line in settings["testenv:oldest"]["deps"].strip().splitlines())
    assert bounds["threadpoolctl"] == "3.5"  # Earlier ones do not find NumPy 2's OpenBLAS.
    assert all(pinned[name].startswith(bounds[name]) for name in bounds.keys() & pinned.keys())
