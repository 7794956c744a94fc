"""What a script does with a solved model: its verdict, the user's network, predictions, files and pictures."""

import tracemalloc
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.analysis.diagnostics import examine
from tal_deepxde.backend import dde, variables
from tal_deepxde.estimation.checks import Demand
from tal_deepxde.estimation.error import estimate_slabs
from tal_deepxde.estimation.evaluator import evaluators
from tal_deepxde.inverse import widening
from tal_deepxde.plotting import displayed

from .framework import Network, array, unknown, xp
from .helpers import TINY, line, on, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")
one_backend = pytest.mark.one_backend_is_enough
UNIT_INTERVAL = dde.geometry.Interval(0, 1)
X = np.linspace(0, 1, 21)[:, None]


def sagging(load=8.0):
    """A string under a uniform load. Its solution is load·x·(1 − x)/2."""
    clamped = dde.icbc.DirichletBC(UNIT_INTERVAL, lambda x: 0, on)
    return dde.data.PDE(UNIT_INTERVAL, lambda x, u: dde.grad.hessian(u, x) + load, [clamped], 16, 2)


def with_a_tiny_network(settings):
    return replace(settings, network=TINY)


def solve_sagging(load=8.0, **options):
    return tal.solve(sagging(load), settings=with_a_tiny_network, verbose=False, **options)


def untrained(geometry, transform=None):
    net = tal.LiftedFNN(geometry, architecture=TINY, coordinate=None)
    net.apply_output_transform(transform)
    return dde.Model(None, net.ready())


def test_a_verdict_belongs_to_the_weights_that_it_judged(tmp_path):
    model = solve_sagging()
    first_diagnosis = model.diagnosis
    assert first_diagnosis.trusted
    assert model.diagnosis is first_diagnosis
    tal.save(model, tmp_path / "before")

    # Under a load of 10 the solution has a range of 1.25, and a mean distance of 1/6 from that under a load of 8.
    tal.solve(sagging(10.0), net=model.net, iterations=10, verbose=False)
    assert model.diagnosis.error[0] == pytest.approx(1 / 6 / 1.25, rel=0.3)
    assert not model.diagnosis.trusted
    assert not tal.load(tal.save(model, tmp_path / "after")).diagnosis.trusted

    loaded = tal.load(tmp_path / "before")
    assert loaded.diagnosis == first_diagnosis
    variables.assign(loaded.net.offset, [0.1])
    assert not loaded.diagnosis.trusted
    assert "unchecked" in str(loaded.diagnosis)


@one_backend
def test_a_saved_model_keeps_its_tolerance_and_a_new_transform_voids_the_verdict(tmp_path):
    model = solve_sagging(tolerance=1e-2)
    loaded = tal.load(tal.save(model, tmp_path))
    assert tal.diagnose(loaded, sagging()).tolerance == 1e-2
    model.net.apply_output_transform(lambda x, y: 2 * y)
    assert not model.diagnosis.trusted


def test_the_users_network_gives_the_solution_and_can_be_given_again():
    def clamped(x, y):
        return x * (1 - x) * y

    net = dde.nn.FNN([1, 4, 1], "tanh", "Glorot normal")
    net.apply_output_transform(clamped)
    for load in (8.0, 4.0):
        model = solve_sagging(load, net=net)
        from_the_users_network = array(net(xp.constant(X.astype("float32"))))
        np.testing.assert_allclose(from_the_users_network, load * X * (1 - X) / 2, atol=2e-3)
    assert model.net._output_transform is clamped  # DeepXDE has no public way to read a network's transform.

    stock = dde.Model(sagging(4.0), net)
    stock.compile("adam", lr=1e-3, verbose=0)
    np.testing.assert_allclose(stock.predict(X, operator=lambda x, u: dde.grad.hessian(u, x)), -4, atol=0.05)
    assert tal.diagnose(stock).trusted
    assert not tal.diagnose(stock, sagging(8.0)).trusted


def test_a_network_that_cannot_give_the_solution_is_refused():
    class IgnoresTransforms(Network):
        def forward(self, inputs):
            return 2 * inputs

    with pytest.raises(tal.SetupError, match="outputs=1 in its place"):
        solve_sagging(net=IgnoresTransforms())


def test_predictions_beyond_what_was_solved_are_nan(trained):
    model, data = trained
    inside = [0.3, 0.5]
    too_late = [0.3, 3.0]
    too_far = [1.5, 0.5]
    barely_outside = [1.001, 1.001]
    x = np.array([inside, too_late, too_far, barely_outside])
    for operator in (None, data.pde):
        with pytest.warns(tal.TrustWarning, match="2 of 4 points.* t is 3, but runs from 0 to 1") as caught:
            predictions = model.predict(x, operator)
        assert np.isnan(predictions).ravel().tolist() == [False, True, True, False]
        assert len(caught) == 1
        assert caught[0].filename == __file__
        with warnings.catch_warnings(action="error", category=tal.TrustWarning):
            assert np.isfinite(model.predict(x, operator, extrapolate=True)).all()


@one_backend
def test_a_grid_over_a_hole_has_values(tmp_path):
    plate = dde.geometry.Rectangle([0, 0], [1, 1]) - dde.geometry.Disk([0.5, 0.5], 0.3)
    model = tal.load(tal.save(untrained(plate), tmp_path))
    assert np.isfinite(model.predict([[0.5, 0.5]])).all()


def test_an_operator_is_applied_in_blocks_only_if_it_works_point_by_point(trained):
    model, _ = trained
    block_size = 2**16
    x = np.random.default_rng(0).random((block_size + 100, 2))
    row_counts = []

    def slope_and_value(x, u):
        row_counts.append(x.shape[0] or 0)  # In a traced graph it may be None.
        return [dde.grad.jacobian(u, x, j=0), u]

    slopes, values = model.predict(x, slope_and_value)
    assert max(row_counts) <= block_size
    from_both_blocks = slice(-300, None)
    expected = model.predict(x[from_both_blocks], slope_and_value)
    np.testing.assert_allclose([slopes[from_both_blocks], values[from_both_blocks]], expected, atol=1e-3)
    np.testing.assert_allclose(values, model.predict(x), atol=1e-3)

    centred, values = model.predict(x, lambda x, u: [u - xp.mean(u), u])
    np.testing.assert_allclose(centred, values - values.mean(dtype=float), atol=1e-6)


@one_backend
def test_error_bars_never_hold_the_jacobian_of_all_observations(monkeypatch):
    monkeypatch.setattr(widening, "for_correlation", lambda *_: np.ones(1))  # It is slow, and holds no Jacobian.
    load = unknown(7.0)
    points = np.random.default_rng(0).random((20_000, 1))
    values = 4 * points * (1 - points) + np.random.default_rng(1).normal(0, 0.01, points.shape)
    observations = dde.icbc.PointSetBC(points, values)
    data = dde.data.PDE(UNIT_INTERVAL, lambda x, u: dde.grad.hessian(u, x) + load, [observations], 16, 2)
    network = replace(TINY, fourier=8, hidden=(16, 16))
    model = tal.solve(data, iterations=2, settings=lambda settings: replace(settings, network=network), verbose=False)

    tracemalloc.start()
    tal.uncertainty(model)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    jacobian_bytes = 8 * len(points) * model.net.stack.size
    assert peak_bytes < 0.7 * jacobian_bytes


@pytest.mark.filterwarnings("ignore:A transform cannot be stored")
def test_an_offset_does_not_hide_another_transform(tmp_path):
    def pressure(drop):
        return lambda x, y: 101325 + drop * (1 - x) + x * (1 - x) * y

    tal.save(untrained(UNIT_INTERVAL, pressure(10)), tmp_path)
    assert tal.load(tmp_path, output_transform=pressure(10)).predict([[0.0]]) == 101335
    with pytest.raises(tal.StorageError, match="does not predict what it did"):
        tal.load(tmp_path, output_transform=pressure(10.5))


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@one_backend
def test_an_export_replaces_its_own_files_and_no_others(tmp_path):
    model = untrained(dde.geometry.GeometryXTime(dde.geometry.Disk([0, 0], 1), dde.geometry.TimeDomain(0, 1)))
    path = tmp_path / "run.vtu"
    tal.export(model, path, frames=3)
    unrelated = tmp_path / "run_003.vtu"
    unrelated.write_text("unrelated")
    with pytest.raises(tal.StorageError, match="run_003.vtu exists"):
        tal.export(model, path, frames=4)

    collection = ElementTree.parse(tal.export(model, path, frames=2))
    assert len(collection.findall(".//DataSet")) == 2
    assert names_in(tmp_path) == ["run.pvd", "run_000.vtu", "run_001.vtu", "run_003.vtu"]

    tal.export(untrained(UNIT_INTERVAL), path)
    assert names_in(tmp_path) == ["run.vtu", "run_003.vtu"]
    assert unrelated.read_text() == "unrelated"


@one_backend
def test_exported_cells_have_positive_volumes_and_names_need_no_code_page(tmp_path):
    model = untrained(dde.geometry.Sphere([0, 0, 0], 1))
    path = tal.export(model, tmp_path / "ball.vtu", names=["θ in °C"])
    mesh = meshio.read(path)
    vertices = mesh.points[mesh.cells_dict["tetra"]]
    edges = vertices[:, 1:] - vertices[:, :1]
    assert np.linalg.det(edges).min() > 0
    assert list(mesh.point_data) == ["θ in °C"]
    assert path.read_bytes().isascii()


@one_backend
def test_a_plot_keeps_names_as_text_and_a_disk_round(tmp_path):
    channel = dde.geometry.Rectangle([0, 0], [2.2, 0.41]) - dde.geometry.Disk([0.2, 0.2], 0.05)
    figure = tal.plot(untrained(channel), tmp_path / "channel.png", names=["from $_ to $^"])
    assert figure.axes[0].get_aspect() == 1
    assert figure.axes[0].get_title() == r"from \$_ to \$^"


@one_backend
def test_the_progress_bar_has_a_total_only_if_the_steps_are_fixed(capsys):
    tal.solve(sagging(), iterations=5, settings=with_a_tiny_network)
    assert "5/5 steps" in capsys.readouterr().err
    tal.solve(sagging(), settings=with_a_tiny_network)
    assert "left" not in capsys.readouterr().err


@one_backend
def test_deepxde_is_called_by_keyword(monkeypatch, tmp_path):
    """Its later versions may put new arguments among the old."""
    protocols = []

    def save_by_keyword_only(self, *, save_path, protocol, verbose):
        protocols.append(protocol)

    monkeypatch.setattr(dde.Model, "save", save_by_keyword_only)
    data = time_pde(lambda x, u: dde.grad.jacobian(u, x, j=1) - dde.grad.hessian(u, x))
    tal.Model(data, untrained(line()).net).save(tmp_path, "pickle")
    assert protocols == ["pickle"]


@one_backend
def test_a_plot_takes_the_estimate_of_the_solve_until_the_network_changes(monkeypatch):
    model = tal.solve(sagging(), iterations=8, verbose=False)
    with monkeypatch.context() as patch:
        patch.delattr(displayed, "examine")
        kept = displayed.displayed_solution(model, None, None, None).estimate
    assert tuple(kept.error) == model.diagnosis.error

    variables.assign(model.net.offset, variables.read(model.net.offset) + 0.05)  # The solution's range is one.
    assert displayed.displayed_solution(model, None, None, None).estimate.error == pytest.approx(0.05, rel=0.2)


@one_backend
def test_a_verdict_gives_a_bound_that_is_far_above_the_estimate():
    model = tal.solve(sagging(), iterations=8, verbose=False)
    variables.assign(model.net.offset, variables.read(model.net.offset) + 0.02)
    (found,) = estimate_slabs(evaluators(model, None), Demand(1e-3))
    assert "uncertain" not in examine(model, None, 1e-3, [found])[0].verdict
    uncertain = replace(found, uncertainty=4 * found.error)
    assert "the error may be about 10%" in examine(model, None, 1e-3, [uncertain])[0].verdict
