"""What a script does with a solved model: its verdict, the user's network, predictions, files and pictures."""

import tracemalloc
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.analysis import widening
from tal_deepxde.backend import dde, variables
from tal_deepxde.training import prediction

from .framework import Network, array, unknown, xp
from .helpers import TINY, line, on, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")
G, J, H, icbc = dde.geometry, dde.grad.jacobian, dde.grad.hessian, dde.icbc
UNIT, X = G.Interval(0, 1), np.linspace(0, 1, 21)[:, None]
one_backend = pytest.mark.one_backend_is_enough


def sagging(load=8.0):
    """Its solution is load·x·(1 − x)/2."""
    return dde.data.PDE(UNIT, lambda x, u: H(u, x) + load, [icbc.DirichletBC(UNIT, lambda x: 0, on)], 16, 2)


def solved(data=None, **options):
    return tal.solve(data or sagging(), settings=lambda s: replace(s, network=TINY), verbose=False, **options)


def untrained(geometry, transform=None):
    net = tal.LiftedFNN(geometry, architecture=TINY, coordinate=None)
    net.apply_output_transform(transform)
    return dde.Model(None, net.ready())


def test_a_verdict_belongs_to_the_weights_that_it_judged(tmp_path):
    model = solved()
    first = model.diagnosis
    assert first.trusted and model.diagnosis is first
    tal.save(model, tmp_path / "before")
    tal.solve(sagging(10.0), net=model.net, iterations=10, verbose=False)
    assert model.diagnosis.error[0] == pytest.approx(1 / 6 / 1.25, rel=0.3) and not model.diagnosis.trusted
    assert not tal.load(tal.save(model, tmp_path / "after")).diagnosis.trusted

    loaded = tal.load(tmp_path / "before")
    assert loaded.diagnosis == first
    variables.assign(loaded.net.offset, [0.1])
    assert not loaded.diagnosis.trusted and "unchecked" in str(loaded.diagnosis)


@one_backend
def test_a_saved_model_keeps_its_tolerance_and_a_new_transform_voids_the_verdict(tmp_path):
    model = solved(tolerance=1e-2)
    assert tal.diagnose(tal.load(tal.save(model, tmp_path)), sagging()).tolerance == 1e-2
    model.net.apply_output_transform(lambda x, y: 2 * y)
    assert not model.diagnosis.trusted


def test_the_users_network_gives_the_solution_and_can_be_given_again(tmp_path):
    def clamped(x, y):
        return x * (1 - x) * y

    net = dde.nn.FNN([1, 4, 1], "tanh", "Glorot normal")
    net.apply_output_transform(clamped)
    for load in (8.0, 4.0):
        model = solved(sagging(load), net=net)
        np.testing.assert_allclose(array(net(xp.constant(X.astype("float32")))), load * X * (1 - X) / 2, atol=2e-3)
    assert model.net._output_transform is clamped
    stock = dde.Model(sagging(4.0), net)
    stock.compile("adam", lr=1e-3, verbose=0)
    np.testing.assert_allclose(stock.predict(X, operator=lambda x, u: H(u, x)), -4, atol=0.05)
    assert tal.diagnose(stock).trusted and not tal.diagnose(stock, sagging(8.0)).trusted


def test_a_network_that_cannot_give_the_solution_is_refused():
    class Deaf(Network):
        def forward(self, inputs):
            return 2 * inputs

    with pytest.raises(tal.SetupError, match="outputs=1 in its place"):
        solved(net=Deaf())


def test_predictions_beyond_what_was_solved_are_nan(trained):
    model, data = trained
    x = np.array([[0.3, 0.5], [0.3, 3.0], [1.5, 0.5], [1.001, 1.001]])
    for operator in (None, data.pde):
        with pytest.warns(tal.TrustWarning, match="2 of 4 points.* t is 3, but runs from 0 to 1") as caught:
            assert np.isnan(model.predict(x, operator)).ravel().tolist() == [False, True, True, False]
        assert len(caught) == 1 and caught[0].filename == __file__
        with warnings.catch_warnings(action="error", category=tal.TrustWarning):
            assert np.isfinite(model.predict(x, operator, extrapolate=True)).all()


@one_backend
def test_a_grid_over_a_hole_has_values(tmp_path):
    model = tal.load(tal.save(untrained(G.Rectangle([0, 0], [1, 1]) - G.Disk([0.5, 0.5], 0.3)), tmp_path))
    assert np.isfinite(model.predict([[0.5, 0.5]])).all()


def test_an_operator_is_applied_in_blocks_only_if_it_works_point_by_point(trained, monkeypatch):
    model, rows = trained[0], []
    x = np.random.default_rng(0).random((300, 2))

    def slope(x, u):
        rows.append(x.shape[0] or 0)
        return [J(u, x, j=0), u]

    def centred(x, u):
        return u - xp.mean(u)

    expected = model.predict(x, slope), model.predict(x, centred)
    monkeypatch.setattr(prediction, "_BLOCK", 128)
    rows.clear()
    np.testing.assert_allclose(model.predict(x, slope), expected[0], atol=1e-3)
    assert max(rows) <= 128
    np.testing.assert_allclose(model.predict(x, centred), expected[1], atol=1e-6)


@one_backend
def test_error_bars_never_hold_the_jacobian_of_all_readings(monkeypatch):
    monkeypatch.setattr(widening, "for_correlation", lambda *_: np.ones(1))  # It is slow, and holds no Jacobian.
    k, places = unknown(7.0), np.random.default_rng(0).random((20_000, 1))
    noisy = 4 * places * (1 - places) + np.random.default_rng(1).normal(0, 0.01, places.shape)
    data = dde.data.PDE(UNIT, lambda x, u: H(u, x) + k, [icbc.PointSetBC(places, noisy)], 16, 2)
    network = replace(TINY, fourier=8, hidden=(16, 16))
    model = tal.solve(data, iterations=2, settings=lambda s: replace(s, network=network), verbose=False)
    tracemalloc.start()
    tal.uncertainty(model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.7 * 8 * len(places) * model.net.stack.size


@pytest.mark.filterwarnings("ignore:A transform cannot be stored")
def test_an_offset_does_not_hide_another_transform(tmp_path):
    def pressure(drop):
        return lambda x, y: 101325 + drop * (1 - x) + x * (1 - x) * y

    tal.save(untrained(UNIT, pressure(10)), tmp_path)
    assert tal.load(tmp_path, output_transform=pressure(10)).predict([[0.0]]) == 101335
    with pytest.raises(tal.StorageError, match="does not predict what it did"):
        tal.load(tmp_path, output_transform=pressure(10.5))


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@one_backend
def test_an_export_replaces_its_own_files_and_no_others(tmp_path):
    model, path = untrained(G.GeometryXTime(G.Disk([0, 0], 1), G.TimeDomain(0, 1))), tmp_path / "run.vtu"
    tal.export(model, path, frames=3)
    (tmp_path / "run_003.vtu").write_text("unrelated")
    with pytest.raises(tal.StorageError, match="run_003.vtu exists"):
        tal.export(model, path, frames=4)
    assert len(ElementTree.parse(tal.export(model, path, frames=2)).findall(".//DataSet")) == 2
    assert names_in(tmp_path) == ["run.pvd", "run_000.vtu", "run_001.vtu", "run_003.vtu"]
    tal.export(untrained(UNIT), path)
    assert names_in(tmp_path) == ["run.vtu", "run_003.vtu"] and (tmp_path / "run_003.vtu").read_text() == "unrelated"


@one_backend
def test_exported_cells_have_positive_volumes_and_names_need_no_code_page(tmp_path):
    path = tal.export(untrained(G.Sphere([0, 0, 0], 1)), tmp_path / "ball.vtu", names=["θ in °C"])
    mesh = meshio.read(path)
    corners = mesh.points[mesh.cells_dict["tetra"]]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).min() > 0
    assert list(mesh.point_data) == ["θ in °C"] and path.read_bytes().isascii()


@one_backend
def test_a_plot_keeps_names_as_text_and_a_disk_round(tmp_path):
    channel = G.Rectangle([0, 0], [2.2, 0.41]) - G.Disk([0.2, 0.2], 0.05)
    figure = tal.plot(untrained(channel), tmp_path / "channel.png", names=["from $_ to $^"])
    assert figure.axes[0].get_aspect() == 1 and figure.axes[0].get_title() == r"from \$_ to \$^"


@one_backend
def test_the_progress_bar_has_a_total_only_if_the_steps_are_fixed(capsys):
    tal.solve(sagging(), iterations=5, settings=lambda s: replace(s, network=TINY))
    assert "5/5 steps" in capsys.readouterr().err
    tal.solve(sagging(), settings=lambda s: replace(s, network=TINY))
    assert "left" not in capsys.readouterr().err


@one_backend
def test_deepxde_is_called_by_keyword(monkeypatch, tmp_path):
    """Its later versions may put new arguments among the old."""
    calls = []
    monkeypatch.setattr(dde.Model, "save", lambda self, *, save_path, protocol, verbose: calls.append(protocol))
    tal.Model(time_pde(lambda x, u: J(u, x, j=1) - H(u, x)), untrained(line()).net).save(tmp_path, "pickle")
    assert calls == ["pickle"]
