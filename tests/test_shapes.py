"""Steady problems, shapes and solids, from `solve` to a file."""

from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.autodiff import autodiff_jet, on_arrays
from tal_deepxde.backend.variables import read
from tal_deepxde.geometry.points import grid
from tal_deepxde.jets import layout_for
from tal_deepxde.plotting.drawing import profiles
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.problem.walls_and_corners import corners, walls
from tal_deepxde.settings import Sampling
from tal_deepxde.suite.problems.shapes import SHAPES
from tal_deepxde.suite.problems.smooth import SMOOTH
from tal_deepxde.suite.problems.steady import STEADY, at, holding, laplacian, steady_pde

from .helpers import TINY, At, on, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")
G = dde.geometry
NEAR_THE_DISK = np.array([[-1.01, 0.0], [0.3, 1.1], [5.0, 0.5]])


def tiny(settings):
    network = replace(settings.network, fourier=4, hidden=(6,))
    return replace(settings, network=network, sampling=Sampling(96, 48, 16, power=1.5), stages=settings.stages[-3:])


def hemker(**options):
    return tal.solve(STEADY["hemker"].data(1e-2), settings=tiny, iterations=6, verbose=False, **options)


def test_a_layer_is_found_and_solved_with_no_viscosity_named():
    model = tal.solve(STEADY["pipe"].data(0.1), tolerance=1e-3, verbose=False)
    x = 1 - np.geomspace(1e-4, 1, 30)[:, None]
    np.testing.assert_allclose(model.predict(x), 100 - 80 * np.exp(100 * (x - 1)), atol=0.05)
    assert model.diagnosis.trusted and model.viscosity is None


@pytest.mark.one_backend_is_enough
def test_an_ode():
    model, t = tal.solve(SMOOTH["oscillator"].data(None), verbose=False), np.linspace(0, 10, 50)[:, None]
    np.testing.assert_allclose(model.predict(t), SMOOTH["oscillator"].exact(t), atol=2e-3)
    assert model.diagnosis.trusted


@pytest.mark.one_backend_is_enough
def test_walls_and_corners_are_read_from_the_problem():
    (wall,) = walls(scales_of(build_problem(STEADY["hemker"].data(1e-3), 1)))
    assert wall[-1] == pytest.approx(2 * np.pi / 12, rel=1e-3)  # the disk, and not the inlet
    assert corners(build_problem(STEADY["corner"].data(None), 1)) == ((0.5, 0.5),)
    assert set(corners(build_problem(STEADY["cavity"].data(1e-3), 3))) == {(0, 1), (1, 1)}


@pytest.mark.one_backend_is_enough
def test_a_curved_wall_with_no_layer_gives_broad_inputs_at_any_viscosity():
    data = SHAPES["pillar"].data(5e-3)
    architecture = replace(TINY, walls=walls(scales_of(build_problem(data, 3))))
    landmarks = tal.LiftedFNN(data.geom, architecture=architecture).landmarks
    landmarks.sharpen(1e-4)
    (inputs,) = landmarks.jet(np.array([[2.3, 1, 0], [2, 1.6, 1]], "float32"), layout_for([]))
    distances, widths = np.array([0, 1.5]), np.array([[0.5], [3]])  # (r² − R²)/2R, in radii
    np.testing.assert_allclose(inputs, ((distances / widths + 1) ** 2 + 0.25) ** -0.5, rtol=1e-3)


@pytest.mark.one_backend_is_enough
def test_an_intervals_end_has_a_layer_although_it_has_no_length():
    data = STEADY["pipe"].data(0.1)
    landmarks = tal.LiftedFNN(
        data.geom, architecture=replace(TINY, walls=walls(scales_of(build_problem(data, 1))))
    ).landmarks
    landmarks.sharpen(1e-3)
    np.testing.assert_allclose(read(landmarks.widths), [2e-3, 8e-3], rtol=1e-5)


def test_the_landmarks_jets_are_those_of_plain_autodiff(float64):
    scales = scales_of(build_problem(data := STEADY["cavity"].data(1e-2), 3))
    net = tal.LiftedFNN(data.geom, architecture=replace(TINY, walls=walls(scales)[:1], corners=corners(scales.problem)))
    x, layout = np.random.default_rng(0).random((8, 2)) ** 0.2, layout_for([(0, 1)])
    plain = on_arrays(
        lambda x: autodiff_jet(lambda x: dde.backend.transpose(net.landmarks.jet(x, layout[:1])[0]), x, layout)
    )
    np.testing.assert_allclose(net.landmarks.jet(x, layout), plain(x), rtol=1e-7, atol=1e-9)


def test_a_model_on_a_shape_is_resumed_stored_drawn_and_exported(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    whole = hemker()
    with pytest.raises(KeyboardInterrupt):
        hemker(checkpoint=tmp_path, callbacks=[At([4], stop)])
    model = hemker(checkpoint=tmp_path, resume=True)
    loaded = tal.load(tal.save(model, tmp_path))
    for other in (model, loaded):
        np.testing.assert_allclose(other.predict(NEAR_THE_DISK), whole.predict(NEAR_THE_DISK), atol=1e-5)
    image = tal.plot(loaded).axes[0].images[0].get_array()
    assert image.mask.mean() == pytest.approx(np.pi / 72, rel=0.05)
    assert "estimated error" in tal.plot(model, tmp_path / "run.png").axes[2].get_title()
    mesh = meshio.read(tal.export(model, tmp_path / "run.vtu", names=['T <"hot">']))
    assert np.hypot(*mesh.points[:, :2].T).min() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(mesh.point_data['T <"hot">'], model.predict(mesh.points[:, :2])[:, 0], atol=1e-5)
    assert 0 < mesh.point_data['error in T <"hot">'].mean() < np.inf


@pytest.mark.parametrize("shape", [G.Disk([0, 0], 1), G.Cuboid([0, 0, 0], [1, 1, 1])], ids=["disk", "cube"])
def test_time_on_a_shape_and_in_a_solid(shape, tmp_path):
    def exact(x):
        return x[:, :1] ** 2 + x[:, 1:2] + 2 * x[:, -1:]

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=shape.dim) - laplacian(u, x, shape.dim)

    geometry = G.GeometryXTime(shape, G.TimeDomain(0, 1))
    data = time_pde(pde, [kind(geometry, exact, on) for kind in (dde.icbc.IC, dde.icbc.DirichletBC)], geometry)
    model = tal.solve(data, settings=tiny, iterations=20, tolerance=2e-2, verbose=False)
    assert model.diagnosis.trusted
    loaded = tal.load(tal.save(model, tmp_path))
    frames = ElementTree.parse(tal.export(loaded, tmp_path / "run.vtu", frames=2)).findall(".//DataSet")
    assert [frame.get("timestep") for frame in frames] == ["0.0", "1.0"] and tal.plot(model).axes
    mesh = meshio.read(tmp_path / frames[1].get("file"))
    np.testing.assert_allclose(
        mesh.point_data["u"], exact(np.pad(mesh.points, (0, 1), constant_values=1)[:-1])[:, 0], atol=0.15
    )


@pytest.mark.one_backend_is_enough
def test_windows_of_time_on_a_shape(monkeypatch):
    def exact(x):
        return np.sin(x[:, :1] - x[:, 2:])

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=2) + dde.grad.jacobian(u, x, j=0) - 0.1 * dde.grad.hessian(u, x, i=1, j=1)

    monkeypatch.setattr("tal_deepxde.solver.strategy.first_length", lambda *_: 1.0)
    geometry = G.GeometryXTime(G.Disk([0, 0], 1), G.TimeDomain(0, 2))
    data = time_pde(pde, [kind(geometry, exact, on) for kind in (dde.icbc.IC, dde.icbc.DirichletBC)], geometry)
    model, x = tal.solve(data, settings=tiny, max_work=200, tolerance=2e-2, verbose=False), geometry.random_points(500)
    assert len(model.net.windows) > 1 and model.diagnosis.trusted
    assert np.abs(model.predict(x) - exact(x)).mean() < 2e-2


@pytest.mark.one_backend_is_enough
def test_an_unknown_is_found_with_its_error_bar(tmp_path):
    rod, load, rng = dde.geometry.Interval(0, 1), dde.Variable(1.0), np.random.default_rng(0)
    x = rng.random((100, 1))
    readings = dde.icbc.PointSetBC(x, 1.5 * x * (1 - x) + rng.normal(0, 0.01, x.shape))
    data = steady_pde(rod, lambda x, u: dde.grad.hessian(u, x) + load, [*holding(rod, [0], on), readings])
    spread = tal.uncertainty(model := tal.solve(data, verbose=False))
    assert 0.9 < spread.of(load) / (0.01 / np.linalg.norm(x * (1 - x) / 2)) < 1.5  # against linear regression's
    assert spread.values[0] == pytest.approx(3, abs=3 * spread.of(load)) and model.diagnosis.trusted
    assert tal.plot(model, tmp_path / "fit.png").axes


@pytest.mark.one_backend_is_enough
def test_rounding_in_data_that_are_zero_sets_no_scale():
    square = dde.geometry.Rectangle([0, 0], [1, 1])
    zero = dde.icbc.DirichletBC(square, lambda x: np.sin(np.pi * x[:, :1]), at(0, 0, 1))
    data = steady_pde(square, lambda x, y: [laplacian(y[:, :1], x) - y[:, 1:], y[:, 1:] - 1], [zero])
    assert scales_of(build_problem(data, 2)).amplitude[0] > 0.01


@pytest.mark.one_backend_is_enough
def test_only_a_wall_with_a_layer_is_sharpened():
    square = G.Rectangle([0, 0], [1, 1])
    data = steady_pde(square, lambda x, u: 1e-3 * laplacian(u, x) - u, holding(square, [0], on))
    found = walls(scales_of(build_problem(data, 1)))
    landmarks = tal.LiftedFNN(square, architecture=replace(TINY, walls=found)).landmarks
    before, x = read(landmarks.widths)[::2], grid(*[np.linspace(0, 1, 101)] * 2).reshape(-1, 2).astype("float32")
    landmarks.sharpen(0.01, x, np.where(np.hypot(x[:, 0], x[:, 1] - 0.5) < 0.05, 20, 0.2))
    left = [wall[:3] == pytest.approx((0, 1, 0)) for wall in found]
    assert len(found) == 4 and sum(left) == 1
    np.testing.assert_allclose(read(landmarks.widths)[::2], np.where(left, 0.02, before))


def test_every_cut_through_a_disk_has_a_width():
    x = np.linspace(-1, 1, 65)
    inside = np.where(np.hypot(*np.meshgrid(x, x)) < 1, 1.0, np.nan)
    cuts = profiles([x, x, np.ones(1)], inside[..., None])
    assert len(cuts) == 3 and all(np.nansum(cut) > len(x) / 2 for cut in cuts.values())
