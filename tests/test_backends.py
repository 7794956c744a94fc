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

J = dde.grad.jacobian
H = dde.grad.hessian


def linearization():
    """The Jacobian beside the residuals, for a system with an unknown, both transforms and a flux condition."""
    gravity = unknown(1.3, "float64")

    def pde(x, y):
        h = y[:, :1]
        q = y[:, 1:]
        laws = [(h, q), (q, q * q / h + gravity * xp.exp(h))]
        return [J(density, x, j=1) + J(flux, x, j=0) - 0.1 * H(density, x) for density, flux in laws]

    net = tal.LiftedFNN(line(), 2, positive=[0], architecture=TINY)
    net.apply_feature_transform(lambda x: xp.concat([x, xp.sin(x[:, :1] * x[:, 1:])], 1))
    net.apply_output_transform(lambda x, y: y * (2 + xp.cos(x[:, :1])))
    initial = dde.icbc.IC(line(), sine, on, 1)
    boundary = dde.icbc.OperatorBC(line(), lambda x, y, _: J(y, x, 0, 0) * y, on)
    data = tal.LiftedPDE(time_pde(pde, [initial, boundary]), net, Sampling(40, 8, 8))
    least_squares = batch_residuals(data, data.batch, np.ones(data.loss_count), [gravity])
    theta = least_squares.pack(net.trained_weights)
    return np.vstack([np.column_stack(block) for block in least_squares.dense_blocks(theta)])


def as_the_other_backend(folder):
    """For a second process: open the model in `folder`, save it again, and write down this backend's numbers."""
    model = tal.load(folder)
    tal.save(model, f"{folder}/again")
    predictions = model.predict(POINTS)
    use_float("float64")
    np.savez(f"{folder}/theirs.npz", predictions=predictions, linearization=linearization())


@only_pytorch
def test_both_backends_give_the_same_numbers_and_open_each_others_models(trained, tmp_path, float64):
    model, _ = trained
    tal.save(model, tmp_path)
    script = (
        "import sys, tests.test_backends as t; t.as_the_other_backend(sys.argv[1]); assert 'torch' not in sys.modules"
    )
    done = python("-c", script, tmp_path, DDE_BACKEND="tensorflow")
    assert done.returncode == 0, done.stderr

    theirs = np.load(tmp_path / "theirs.npz")
    saved_by_them = tal.load(tmp_path / "again")
    np.testing.assert_allclose(linearization(), theirs["linearization"], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(model.predict(POINTS), theirs["predictions"], atol=1e-6)
    np.testing.assert_allclose(saved_by_them.predict(POINTS), theirs["predictions"], atol=1e-6)


@only_pytorch
def test_pytorch_does_not_load_tensorflow():
    script = "import sys, tests.helpers as h; h.quick(*h.burgers()); assert 'tensorflow' not in sys.modules"
    done = python("-c", script)
    assert done.returncode == 0, done.stderr


@only_pytorch
def test_what_is_tensorflows_alone_is_refused_by_name(tmp_path, capsys):
    data, nu = burgers()
    refusal = "SOAP.*DDE_BACKEND=tensorflow"
    with pytest.raises(tal.SetupError, match=refusal):
        tal.SOAP()
    with pytest.raises(tal.SetupError, match=refusal):
        quick(data, nu, settings=small(nu, optimizer="soap"))

    status = main(["run", "sod", "--preset", "paper", "--out", str(tmp_path)])
    assert status == 2
    assert "paper preset is TensorFlow's alone" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["tensorflow.compat.v1", "jax", "paddle"])
def test_another_backend_is_told_how_to_switch(name):
    done = python("-c", "import tal_deepxde as tal; tal.solve", DDE_BACKEND=name)
    assert f"{name!r} is selected" in done.stderr
    assert "DDE_BACKEND=tensorflow" in done.stderr


@only_tensorflow
@pytest.mark.skipif(not find_spec("tf_keras"), reason="needs Keras 2")
@pytest.mark.slow
def test_legacy_keras_is_refused_by_name():
    done = python("-c", "from tal_deepxde import solve", TF_USE_LEGACY_KERAS="1")
    assert "Unset that variable" in done.stderr
