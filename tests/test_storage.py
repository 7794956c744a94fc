"""`save` and `load`: a loaded model is the one that was saved, and a bad file is refused by name."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.storage.archives import read_archive, write_archive

from .helpers import POINTS, TINY, burgers, python, quick

LOAD_AND_PREDICT = """
import numpy as np
import tal_deepxde as tal

model = tal.load(".")
np.save("y.npy", model.predict(np.load("x.npy")))
"""


def test_a_new_process_predicts_the_same(trained, tmp_path):
    model, _ = trained
    tal.save(model, tmp_path)
    np.save(tmp_path / "x.npy", POINTS)
    assert python("-c", LOAD_AND_PREDICT, cwd=tmp_path).returncode == 0
    assert np.array_equal(np.load(tmp_path / "y.npy"), model.predict(POINTS))


def test_a_loaded_model_can_be_examined_drawn_and_saved(trained, tmp_path):
    model, data = trained
    loaded = tal.load(tal.save(model, tmp_path / "first"))
    np.testing.assert_allclose(loaded.predict(POINTS, data.pde), model.predict(POINTS, data.pde), atol=1e-5)
    assert tal.diagnose(loaded, data).residual == pytest.approx(model.diagnosis.residual, rel=0.01)
    assert len(tal.plot(loaded, tmp_path / "loaded.png").axes) == 5
    loaded_again = tal.load(tal.save(loaded, tmp_path / "second"))
    assert np.array_equal(loaded_again.predict(POINTS), model.predict(POINTS))
    with pytest.raises(tal.SetupError, match="Pass its PDE or TimePDE"):
        tal.diagnose(loaded)


def test_a_float64_model_loads_in_its_own_precision(float64, tmp_path):
    model = quick(*burgers())
    expected = model.predict(POINTS)
    assert expected.dtype == np.float64
    tal.save(model, tmp_path)
    dde.config.set_default_float("float32")
    assert np.array_equal(tal.load(tmp_path).predict(POINTS), expected)


def test_nothing_is_overwritten_unasked(trained, tmp_path):
    model, _ = trained
    path = tmp_path / "model.npz"
    path.write_text("precious")
    with pytest.raises(tal.StorageError, match="overwrite=True"):
        tal.save(model, tmp_path)
    assert path.read_text() == "precious"


def empty_the_slabs(path):
    content = read_archive(path, "model", 4)
    write_archive(path, "model", 4, content | {"windows": [{}]})


@pytest.mark.parametrize(
    ("message", "spoil"),
    [
        ("truncated", lambda path: path.write_bytes(path.read_bytes()[:-200])),
        ("truncated", lambda path: path.write_bytes(b"")),
        ("not a tal-deepxde model", lambda path: np.savez(path, weights=np.ones(3))),
        ("not a tal-deepxde model", lambda path: np.savez(path, header=np.array([{}], object))),
        ("not a tal-deepxde model", lambda path: write_archive(path, "checkpoint", 1, {})),
        ("format 5, newer.*Upgrade", lambda path: write_archive(path, "model", 5, {})),
        ("damaged", empty_the_slabs),
        ("Check the path", lambda path: path.unlink()),
    ],
)
def test_a_bad_file_is_refused_by_name(trained, tmp_path, message, spoil):
    model, _ = trained
    spoil(tal.save(model, tmp_path))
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
    loaded = tal.load(tmp_path, output_transform=transform)
    assert np.array_equal(loaded.predict(POINTS), model.predict(POINTS))
