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
from tal_deepxde.sampling.current_solution import CurrentSolution
from tal_deepxde.sampling.sampler import Sample, Sampler
from tal_deepxde.settings import Sampling
from tal_deepxde.suite.problems.shapes import SHAPES
from tal_deepxde.suite.problems.smooth import SMOOTH
from tal_deepxde.suite.problems.steady import STEADY, at, holding, laplacian, steady_pde

from .helpers import TINY, At, on, time_pde
from .strategies import override_strategy

pytestmark = pytest.mark.usefixtures("coarse_estimate")
G = dde.geometry
J = dde.grad.jacobian
H = dde.grad.hessian
NEAR_THE_DISK = np.array([[-1.01, 0.0], [0.3, 1.1], [5.0, 0.5]])


def tiny(settings):
    network = replace(settings.network, fourier=4, hidden=(6,))
    return replace(settings, network=network, sampling=Sampling(96, 48, 16, power=1.5), stages=settings.stages[-3:])


def hemker(**options):
    return tal.solve(STEADY["hemker"].data(1e-2), settings=tiny, iterations=6, verbose=False, **options)


def with_values_of(exact, pde, geometry):
    """The problem whose initial and boundary values are those of `exact`."""
    conditions = [dde.icbc.IC(geometry, exact, on), dde.icbc.DirichletBC(geometry, exact, on)]
    return time_pde(pde, conditions, geometry)


def walls_of(data, outputs):
    return walls(scales_of(build_problem(data, outputs)))


def feature_map_for(geometry, **walls_and_corners):
    """The map that gives a network its inputs for these walls and corners."""
    return tal.LiftedFNN(geometry, architecture=replace(TINY, **walls_and_corners)).landmarks


def solution_with_layer(domain, width, stage=0, kind=CurrentSolution):
    """What a feature map is told before a stage whose thinnest layer has this width."""
    return kind(
        domain=domain,
        dtype="float32",
        evaluate=lambda x: 0 * x[..., :1],
        amplitude=np.ones(1),
        scaled=True,
        periodic=(),
        ramp=0.0,
        layer_width=lambda: width,
        feature_densities=None,
        source_sizes=None,
        sampling=Sampling(),
        seed=0,
        stage=stage,
        attempt=0,
    )


def test_a_layer_is_found_and_solved_with_no_viscosity_named():
    model = tal.solve(STEADY["pipe"].data(0.1), tolerance=1e-3, verbose=False)
    x = 1 - np.geomspace(1e-4, 1, 30)[:, None]
    np.testing.assert_allclose(model.predict(x), 100 - 80 * np.exp(100 * (x - 1)), atol=0.05)
    assert model.diagnosis.trusted
    assert model.viscosity is None


@pytest.mark.one_backend_is_enough
def test_an_ode():
    oscillator = SMOOTH["oscillator"]
    model = tal.solve(oscillator.data(None), verbose=False)
    t = np.linspace(0, 10, 50)[:, None]
    np.testing.assert_allclose(model.predict(t), oscillator.exact(t), atol=2e-3)
    assert model.diagnosis.trusted


@pytest.mark.one_backend_is_enough
def test_walls_and_corners_are_read_from_the_problem():
    (wall,) = walls_of(STEADY["hemker"].data(1e-3), 1)
    relative_length = wall[-1]
    assert relative_length == pytest.approx(2 * np.pi / 12, rel=1e-3)  # the disk, and not the inlet

    reentrant = build_problem(STEADY["corner"].data(None), 1)
    assert corners(reentrant) == ((0.5, 0.5),)
    cavity = build_problem(STEADY["cavity"].data(1e-3), 3)
    assert set(corners(cavity)) == {(0, 1), (1, 1)}  # the ends of the lid


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize(("mean_flow", "held", "wall_count"), [(0, (0, 1), 0), (0, (1,), 2), (3, (0, 1), 1)])
def test_a_far_field_gets_no_wall_inputs_but_a_wall_and_an_outlet_do(mean_flow, held, wall_count):
    def acoustics(x, y):
        def residual(own, other):
            transport = mean_flow * dde.grad.jacobian(y, x, i=own, j=0) + dde.grad.jacobian(y, x, i=other, j=0)
            return dde.grad.jacobian(y, x, i=own, j=1) + transport - 1e-3 * dde.grad.hessian(y, x, component=own)

        return [residual(0, 1), residual(1, 0)]

    tube = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 1))
    conditions = [dde.icbc.IC(tube, lambda x: np.sin(np.pi * x[:, :1]), on, component=k) for k in (0, 1)]
    conditions += [dde.icbc.DirichletBC(tube, lambda x: 0, on, component=k) for k in held]
    assert len(walls_of(time_pde(acoustics, conditions, tube), 2)) == wall_count


@pytest.mark.one_backend_is_enough
def test_a_curved_wall_with_no_layer_gives_broad_inputs_at_any_viscosity():
    data = SHAPES["pillar"].data(5e-3)
    feature_map = feature_map_for(data.geom, walls=walls_of(data, 3))
    domain = feature_map.domain
    feature_map.adapt(solution_with_layer(domain, 1e-4), Sampler(domain))

    x = np.array([[2.3, 1, 0], [2, 1.6, 1]], "float32")
    (inputs,) = feature_map.features(x, layout_for([]))
    distances = np.array([0, 1.5])  # (r² − R²)/2R, in radii
    widths = np.array([[0.5], [3]])
    np.testing.assert_allclose(inputs, ((distances / widths + 1) ** 2 + 0.25) ** -0.5, rtol=1e-3)


@pytest.mark.one_backend_is_enough
def test_an_intervals_end_has_a_layer_although_it_has_no_length():
    data = STEADY["pipe"].data(0.1)
    feature_map = feature_map_for(data.geom, walls=walls_of(data, 1))
    domain = feature_map.domain
    feature_map.adapt(solution_with_layer(domain, 1e-3), Sampler(domain))
    np.testing.assert_allclose(read(feature_map.widths), [2e-3, 8e-3], rtol=1e-5)


def test_the_jets_of_wall_and_corner_inputs_are_those_of_plain_autodiff(float64):
    data = STEADY["cavity"].data(1e-2)
    problem = build_problem(data, 3)
    feature_map = feature_map_for(data.geom, walls=walls(scales_of(problem))[:1], corners=corners(problem))
    x = np.random.default_rng(0).random((8, 2)) ** 0.2
    layout = layout_for([(0, 1)])

    def values(points):
        return dde.backend.transpose(feature_map.features(points, layout[:1])[0])

    by_autodiff = on_arrays(lambda points: autodiff_jet(values, points, layout))
    np.testing.assert_allclose(feature_map.features(x, layout), by_autodiff(x), rtol=1e-7, atol=1e-9)


def test_a_model_on_a_shape_is_resumed_stored_drawn_and_exported(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    expected = hemker().predict(NEAR_THE_DISK)
    with pytest.raises(KeyboardInterrupt):
        hemker(checkpoint=tmp_path, callbacks=[At([4], stop)])
    resumed = hemker(checkpoint=tmp_path, resume=True)
    loaded = tal.load(tal.save(resumed, tmp_path))
    np.testing.assert_allclose(resumed.predict(NEAR_THE_DISK), expected, atol=1e-5)
    np.testing.assert_allclose(loaded.predict(NEAR_THE_DISK), expected, atol=1e-5)

    image = tal.plot(loaded).axes[0].images[0].get_array()
    assert image.mask.mean() == pytest.approx(np.pi / 72, rel=0.05)  # a unit disk in a box of 12 by 6
    figure = tal.plot(resumed, tmp_path / "run.png")
    assert "estimated error" in figure.axes[2].get_title()

    name = 'T <"hot">'  # XML must escape it.
    mesh = meshio.read(tal.export(resumed, tmp_path / "run.vtu", names=[name]))
    nodes = mesh.points[:, :2]
    assert np.hypot(*nodes.T).min() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(mesh.point_data[name], resumed.predict(nodes)[:, 0], atol=1e-5)
    assert 0 < mesh.point_data[f"error in {name}"].mean() < np.inf


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize(
    "shape",
    [G.Disk([0, 0], 1), pytest.param(G.Cuboid([0, 0, 0], [1, 1, 1]), marks=pytest.mark.slow)],
    ids=["disk", "cube"],
)
def test_time_on_a_shape_and_in_a_solid(shape, tmp_path):
    def exact(x):
        return x[:, :1] ** 2 + x[:, 1:2] + 2 * x[:, -1:]

    def pde(x, u):
        return J(u, x, j=shape.dim) - laplacian(u, x, shape.dim)

    data = with_values_of(exact, pde, G.GeometryXTime(shape, G.TimeDomain(0, 1)))
    model = tal.solve(data, settings=tiny, iterations=20, tolerance=2e-2, verbose=False)
    assert model.diagnosis.trusted
    assert tal.plot(model).axes

    loaded = tal.load(tal.save(model, tmp_path))
    collection = ElementTree.parse(tal.export(loaded, tmp_path / "run.vtu", frames=2))
    frames = collection.findall(".//DataSet")
    assert [frame.get("timestep") for frame in frames] == ["0.0", "1.0"]
    mesh = meshio.read(tmp_path / frames[1].get("file"))
    at_the_end = np.column_stack([mesh.points, np.ones(len(mesh.points))])
    np.testing.assert_allclose(mesh.point_data["u"], exact(at_the_end)[:, 0], atol=0.15)


@pytest.mark.one_backend_is_enough
def test_time_slabs_on_a_shape(monkeypatch):
    def exact(x):
        return np.sin(x[:, :1] - x[:, 2:])

    def pde(x, u):
        return J(u, x, j=2) + J(u, x, j=0) - 0.1 * H(u, x, i=1, j=1)

    override_strategy(monkeypatch, first_length=1.0)
    geometry = G.GeometryXTime(G.Disk([0, 0], 1), G.TimeDomain(0, 2))
    data = with_values_of(exact, pde, geometry)
    model = tal.solve(data, settings=tiny, max_work=200, tolerance=2e-2, verbose=False)
    x = geometry.random_points(500)
    assert len(model.net.windows) > 1
    assert model.diagnosis.trusted
    assert np.abs(model.predict(x) - exact(x)).mean() < 2e-2


@pytest.mark.one_backend_is_enough
def test_an_unknown_is_found_with_its_error_bar(tmp_path):
    """The solution is load·x·(1 − x)/2. It is linear in the load, so linear regression gives the true error bar."""
    rod = G.Interval(0, 1)
    load = dde.Variable(1.0)
    rng = np.random.default_rng(0)
    x = rng.random((100, 1))
    observations = dde.icbc.PointSetBC(x, 1.5 * x * (1 - x) + rng.normal(0, 0.01, x.shape))
    data = steady_pde(rod, lambda x, u: H(u, x) + load, [*holding(rod, [0], on), observations])
    model = tal.solve(data, verbose=False)

    uncertainty = tal.uncertainty(model)
    error_bar = uncertainty.of(load)
    by_regression = 0.01 / np.linalg.norm(x * (1 - x) / 2)
    assert 0.9 < error_bar / by_regression < 1.5
    assert uncertainty.values[0] == pytest.approx(3, abs=3 * error_bar)
    assert model.diagnosis.trusted
    assert tal.plot(model, tmp_path / "fit.png").axes


@pytest.mark.one_backend_is_enough
def test_rounding_in_data_that_are_zero_sets_no_scale():
    """sin(πx) is zero at x = 1 only up to rounding."""
    square = G.Rectangle([0, 0], [1, 1])
    zero = dde.icbc.DirichletBC(square, lambda x: np.sin(np.pi * x[:, :1]), at(0, 0, 1))
    data = steady_pde(square, lambda x, y: [laplacian(y[:, :1], x) - y[:, 1:], y[:, 1:] - 1], [zero])
    scales = scales_of(build_problem(data, 2))
    assert scales.amplitude[0] > 0.01


@pytest.mark.one_backend_is_enough
def test_only_a_wall_with_a_layer_is_sharpened():
    class SteepOnTheLeft(CurrentSolution):
        def slopes(self, unit):
            return np.where(np.hypot(unit[:, 0], unit[:, 1] - 0.5) < 0.05, 20, 0.2)

    class OnAGrid(Sampler):
        def interior(self, rng, sampling, count):
            axis = np.linspace(0, 1, 101)
            points = grid(axis, axis).reshape(-1, 2)
            return Sample(points, np.ones(len(points)))

    square = G.Rectangle([0, 0], [1, 1])
    data = steady_pde(square, lambda x, u: 1e-3 * laplacian(u, x) - u, holding(square, [0], on))
    found = walls_of(data, 1)
    is_left = [wall[:3] == pytest.approx((0, 1, 0)) for wall in found]
    assert len(found) == 4
    assert sum(is_left) == 1

    feature_map = feature_map_for(square, walls=found)
    domain = feature_map.domain
    thin_before = read(feature_map.widths)[::2]
    feature_map.adapt(solution_with_layer(domain, 0.01, stage=1, kind=SteepOnTheLeft), OnAGrid(domain))
    thin_after = read(feature_map.widths)[::2]
    np.testing.assert_allclose(thin_after, np.where(is_left, 0.02, thin_before))


def test_every_cut_through_a_disk_has_a_width():
    x = np.linspace(-1, 1, 65)
    one_inside = np.where(np.hypot(*np.meshgrid(x, x)) < 1, 1.0, np.nan)
    cuts = profiles([x, x, np.ones(1)], one_inside[..., None])
    assert len(cuts) == 3
    for cut in cuts.values():
        assert np.nansum(cut) > len(x) / 2
