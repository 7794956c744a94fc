import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.storage.archives import read_archive, write_archive

from .helpers import POINTS, TINY, burgers, python, quick


def test_a_new_process_predicts_the_same(trained, tmp_path):
    tal.save(trained[0], tmp_path)
    np.save(tmp_path / "x.npy", POINTS)
    script = "import numpy as np, tal_deepxde as tal; np.save('y.npy', tal.load('.').predict(np.load('x.npy')))"
    assert python("-c", script, cwd=tmp_path).returncode == 0
    assert np.array_equal(np.load(tmp_path / "y.npy"), trained[0].predict(POINTS))


def test_a_loaded_model_can_be_examined_drawn_and_saved(trained, tmp_path):
    model, data = trained
    loaded = tal.load(tal.save(model, tmp_path / "a"))
    np.testing.assert_allclose(loaded.predict(POINTS, data.pde), model.predict(POINTS, data.pde), atol=1e-5)
    assert tal.diagnose(loaded, data).residual == pytest.approx(model.diagnosis.residual, rel=0.01)
    assert len(tal.plot(loaded, tmp_path / "a.png").axes) == 5
    assert np.array_equal(tal.load(tal.save(loaded, tmp_path / "b")).predict(POINTS), model.predict(POINTS))
    with pytest.raises(tal.SetupError, match="Pass its PDE or TimePDE"):
        tal.diagnose(loaded)


def test_a_float64_model_loads_in_its_own_precision(float64, tmp_path):
    model = quick(*burgers())
    expected = model.predict(POINTS)
    tal.save(model, tmp_path)
    dde.config.set_default_float("float32")
    assert expected.dtype == np.float64 and np.array_equal(tal.load(tmp_path).predict(POINTS), expected)


def test_nothing_is_overwritten_unasked(trained, tmp_path):
    (tmp_path / "model.npz").write_text("precious")
    with pytest.raises(tal.StorageError, match="overwrite=True"):
        tal.save(trained[0], tmp_path)
    assert (tmp_path / "model.npz").read_text() == "precious"


@pytest.mark.parametrize(
    ("message", "spoil"),
    [
        ("truncated", lambda path: path.write_bytes(path.read_bytes()[:-200])),
        ("truncated", lambda path: path.write_bytes(b"")),
        ("not a tal-deepxde model", lambda path: np.savez(path, weights=np.ones(3))),
        ("not a tal-deepxde model", lambda path: np.savez(path, header=np.array([{}], object))),
        ("not a tal-deepxde model", lambda path: write_archive(path, "checkpoint", 1, {})),
        ("format 5, newer.*Upgrade", lambda path: write_archive(path, "model", 5, {})),
        ("damaged", lambda path: write_archive(path, "model", 4, read_archive(path, "model", 4) | {"windows": [{}]})),
        ("Check the path", lambda path: path.unlink()),
    ],
)
def test_a_bad_file_is_refused_by_name(trained, tmp_path, message, spoil):
    spoil(tal.save(trained[0], tmp_path))
    with pytest.raises(tal.StorageError, match=f"model.npz.*{message}"):
        tal.load(tmp_path)


def test_a_model_never_predicts_without_its_transform(tmp_path):
    def transform(x, y):
        return x[:, 1:] * y + x[:, :1]

    data, nu = burgers(conditions=[])
    net = tal.LiftedFNN(data.geom, architecture=TINY)
    net.apply_output_transform(transform)
    model = quick(data, nu, net=net)
    with pytest.warns(UserWarning, match="cannot be stored"):
        tal.save(model, tmp_path)
    with pytest.raises(tal.StorageError, match="output_transform="):
        tal.load(tmp_path)
    with pytest.raises(tal.StorageError, match="does not predict what it did"):
        tal.load(tmp_path, output_transform=lambda x, y: y)
    assert np.array_equal(tal.load(tmp_path, output_transform=transform).predict(POINTS), model.predict(POINTS))
