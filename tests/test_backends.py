"""TensorFlow and PyTorch give the same numbers, and neither needs the other."""

from importlib.util import find_spec

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.settings import Sampling
from tal_deepxde.suite.cli import main
from tal_deepxde.training.batch_residuals import batch_residuals

from .framework import only_pytorch, only_tensorflow, unknown, use_float, xp
from .helpers import POINTS, TINY, burgers, line, on, python, quick, sine, small, time_pde


def linearization():
    """Of a system with an unknown, both transforms and a flux condition: the Jacobian beside the residuals."""
    J, gravity = dde.grad.jacobian, unknown(1.3, "float64")

    def pde(x, y):
        h, q = y[:, :1], y[:, 1:]
        laws = (h, q), (q, q * q / h + gravity * xp.exp(h))
        return [J(a, x, j=1) + J(flux, x, j=0) - 0.1 * dde.grad.hessian(a, x) for a, flux in laws]

    net = tal.LiftedFNN(line(), 2, positive=[0], architecture=TINY)
    net.apply_feature_transform(lambda x: xp.concat([x, xp.sin(x[:, :1] * x[:, 1:])], 1))
    net.apply_output_transform(lambda x, y: y * (2 + xp.cos(x[:, :1])))
    conditions = [dde.icbc.IC(line(), sine, on, 1), dde.icbc.OperatorBC(line(), lambda x, y, _: J(y, x, 0, 0) * y, on)]
    data = tal.LiftedPDE(time_pde(pde, conditions), net, Sampling(40, 8, 8))
    problem = batch_residuals(data, data.batch, np.ones(data.loss_count), [gravity])
    return np.vstack([np.column_stack(block) for block in problem.blocks(problem.pack(net.trained_weights))])


def as_the_other_backend(folder):
    model = tal.load(folder)
    tal.save(model, f"{folder}/again")
    predictions = model.predict(POINTS)
    use_float("float64")
    np.savez(f"{folder}/theirs.npz", predictions, linearization())


@only_pytorch
def test_both_backends_give_the_same_numbers_and_open_each_others_models(trained, tmp_path, float64):
    tal.save(trained[0], tmp_path)
    script = (
        "import sys, tests.test_backends as t; t.as_the_other_backend(sys.argv[1]); assert 'torch' not in sys.modules"
    )
    done = python("-c", script, tmp_path, DDE_BACKEND="tensorflow")
    assert done.returncode == 0, done.stderr
    predictions, theirs = np.load(tmp_path / "theirs.npz").values()
    np.testing.assert_allclose(linearization(), theirs, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(trained[0].predict(POINTS), predictions, atol=1e-6)
    np.testing.assert_allclose(tal.load(tmp_path / "again").predict(POINTS), predictions, atol=1e-6)


@only_pytorch
def test_pytorch_does_not_load_tensorflow():
    script = "import sys, tests.helpers as h; h.quick(*h.burgers()); assert 'tensorflow' not in sys.modules"
    done = python("-c", script)
    assert done.returncode == 0, done.stderr


@only_pytorch
def test_what_is_tensorflows_alone_is_refused_by_name(tmp_path, capsys):
    data, nu = burgers()
    for attempt in (tal.SOAP, lambda: quick(data, nu, settings=small(nu, optimizer="soap"))):
        with pytest.raises(tal.SetupError, match="SOAP.*DDE_BACKEND=tensorflow"):
            attempt()
    assert main(["run", "sod", "--preset", "paper", "--out", str(tmp_path)]) == 2
    assert "paper preset is TensorFlow's alone" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["tensorflow.compat.v1", "jax", "paddle"])
def test_another_backend_is_told_how_to_switch(name):
    stderr = python("-c", "import tal_deepxde as tal; tal.solve", DDE_BACKEND=name).stderr
    assert f"{name!r} is selected" in stderr and "DDE_BACKEND=tensorflow" in stderr


@only_tensorflow
@pytest.mark.skipif(not find_spec("tf_keras"), reason="needs Keras 2")
def test_legacy_keras_is_refused_by_name():
    assert "Unset that variable" in python("-c", "from tal_deepxde import solve", TF_USE_LEGACY_KERAS="1").stderr
