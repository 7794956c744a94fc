"""The example in each public name's docstring runs, and prints what it says."""

import doctest
from pkgutil import resolve_name

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde

from .framework import only_tensorflow
from .helpers import burgers
from .released.interface import DOCUMENTED

pytestmark = [pytest.mark.usefixtures("coarse_estimate"), pytest.mark.one_backend_is_enough]

NAMES = [*DOCUMENTED, "tal_deepxde.suite.seeding:seed_weights", "tal_deepxde:Quantity", "tal_deepxde:evaluate"]


@pytest.mark.parametrize("name", [pytest.param(n, marks=only_tensorflow) if "SOAP" in n else n for n in NAMES])
def test_the_example_runs(name, trained, tmp_path, monkeypatch):
    """An example may use `data` and `nu`, the Burgers problem of the README, and `model`, a solution of it."""
    monkeypatch.chdir(tmp_path)
    data, nu = burgers(0.005)
    given = {"dde": dde, "np": np, "tal": tal, "data": data, "nu": nu, "model": trained[0]}
    example = doctest.DocTestParser().get_doctest(resolve_name(name).__doc__, given, name, None, None)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert result.attempted > 0
    assert result.failed == 0
