"""Monitors, equidistribution and moving meshes, against closed forms and the symmetries of their fronts."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import splu

from tal_deepxde.errors import MeshError, SetupError
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.geometry.points import grid
from tal_deepxde.mesh import mmpde
from tal_deepxde.mesh.build import build_mesh, check_meshing
from tal_deepxde.mesh.equidistribution import equidistribute, grade
from tal_deepxde.mesh.forward_map import Mesh
from tal_deepxde.mesh.mmpde import moving_mesh
from tal_deepxde.mesh.monitors import Arclength, Compression, smooth
from tal_deepxde.sampling.current_solution import CurrentSolution
from tal_deepxde.sampling.through_mesh import MeshSampler, focused_cloud
from tal_deepxde.settings import Meshing

EDGES = np.linspace(0, 1, 401)[:, None]
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2


def radius(points):
    return np.hypot(points[..., 0] - 0.5, points[..., 1] - 0.5)


def ring(points):
    """A circular front of radius 0.3, in the middle of the unit square."""
    return np.tanh((radius(points) - 0.3) / 0.02)[..., None]


def near_the_ring(points):
    return np.abs(radius(points) - 0.3) < 0.04


def on_the_square(monitor):
    """A monitor of x alone, repeated along y and at two times."""
    return np.tile(monitor[..., None], (1, 400, 2))


def test_equidistribution_has_its_closed_form():
    """For M = 1 + 2x, ξ = (x + x²)/2."""
    x = equidistribute(EDGES, 1 + 2 * MIDDLES, 21)[:, 0]
    np.testing.assert_allclose((x + x**2) / 2, np.linspace(0, 1, 21), atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_grading_only_raises_the_monitor_and_bounds_its_slope(seed):
    monitor = np.exp(np.random.default_rng(seed).normal(0, 3, (400, 2)))
    graded = grade(EDGES, monitor, 5.0, periodic=True)
    assert np.all(graded >= monitor * (1 - 1e-6))
    spacing = 1 / graded
    changes = np.abs(spacing - np.roll(spacing, 1, axis=0))
    assert changes.max() <= 5 / 400 * (1 + 1e-6)


def test_a_graded_mesh_finds_a_layer_far_thinner_than_its_cells():
    def layer(points):
        return np.tanh((points[..., :1] - 0.3 - 0.2 * points[..., 1:]) / 1e-5)

    mesh = build_mesh(layer, Meshing(levels=3, grading=20.0), [1.0])
    position_at_each_level = [0.3, 0.4, 0.5]
    in_the_layer = np.abs(mesh.nodes[..., 0] - position_at_each_level) < 3e-5
    assert np.all(in_the_layer.sum(axis=0) > 50)
    assert mesh.smallest_jacobian > 0


def test_monitors_and_smoothing_follow_their_formulas():
    u = np.zeros((2, 1))
    gradient = np.array([[[-6.0]], [[2.0]]])
    volume = np.full(2, 0.5)
    assert Arclength(4)(u, gradient, volume) == pytest.approx(np.sqrt([145, 17]))
    assert Compression()(u, gradient, volume) == pytest.approx([2, 1])
    assert smooth(np.array([4.0, 0, 0, 0]), 1, [0], [0]) == pytest.approx([2, 1, 0, 1])


@pytest.mark.parametrize(
    "monitor",
    [Compression(3), lambda u, gradient, volume: -volume, lambda u, gradient, volume: gradient.ravel()[:2]],
    ids=["no such output", "negative", "wrong shape"],
)
def test_a_faulty_monitor_is_refused(monitor):
    with pytest.raises(SetupError, match="monitor"):
        check_meshing(Meshing(monitor), dim=1, outputs=3)


@pytest.mark.parametrize("dim", [1, 2])
def test_the_forward_map_is_multilinear_with_its_own_jacobian(dim):
    rng = np.random.default_rng(dim)
    uniform = Mesh.uniform(dim, 6, 4).nodes
    mesh = Mesh(uniform + rng.uniform(-0.03, 0.03, uniform.shape))
    unit = rng.random((50, dim + 1))
    axes = [np.linspace(0, 1, count) for count in uniform.shape[:-1]]
    interpolant = RegularGridInterpolator(axes, mesh.nodes)

    points, jacobian = mesh(unit)
    np.testing.assert_allclose(points, np.column_stack([interpolant(unit), unit[:, -1]]))
    slopes = [(interpolant(unit + 1e-7 * direction) - interpolant(unit)) / 1e-7 for direction in np.eye(dim, dim + 1)]
    np.testing.assert_allclose(jacobian, np.linalg.det(np.stack(slopes, axis=-1)), rtol=1e-5)


@pytest.mark.parametrize("periodic", [(), (1,)])
def test_a_monitor_of_x_alone_gives_the_line_mesh(periodic):
    monitor = 1 + 8 * np.exp(-(((MIDDLES - 0.4) / 0.1) ** 2))
    mesh = moving_mesh(on_the_square(monitor), 33, periodic, tolerance=1e-4)
    line_mesh = equidistribute(EDGES, monitor, 33)[:, 0]
    expected = grid(line_mesh, np.linspace(0, 1, 33))
    np.testing.assert_allclose(mesh.nodes[:, :, -1], expected, atol=1e-3)


def test_a_circular_front_draws_nodes_and_keeps_its_symmetry():
    mesh = build_mesh(ring, Meshing(nodes=25, levels=2, smoothing=2), [1.0, 1.0])
    nodes = mesh.nodes[:, :, -1]
    uniform = Mesh.uniform(2, 25).nodes[:, :, 0]
    assert mesh.smallest_jacobian > 0
    assert near_the_ring(nodes).mean() > 2 * near_the_ring(uniform).mean()
    mirrored = nodes.transpose(1, 0, 2)[..., ::-1]
    np.testing.assert_allclose(nodes, mirrored, atol=1e-6)
    # Nodes on the boundary stay on it.
    np.testing.assert_allclose(nodes[[0, -1], :, 0], uniform[[0, -1], :, 0], atol=1e-12)


def test_an_oblique_periodic_front_keeps_boundary_nodes_paired():
    def front(points):
        phase = 2 * np.pi * (points[..., :1] + points[..., 1:2] - 0.1)
        steepness = 1 + 9 * points[..., 2:]
        return np.tanh(np.sin(phase) * steepness)

    mesh = build_mesh(front, Meshing(Compression(), nodes=25, levels=5), [1.0, 1.0], periodic=(0, 1))
    assert 0 < mesh.smallest_jacobian < 0.6
    np.testing.assert_allclose(mesh.nodes[0, :, :, 1], mesh.nodes[-1, :, :, 1], atol=1e-12)
    np.testing.assert_allclose(mesh.nodes[:, 0, :, 0], mesh.nodes[:, -1, :, 0], atol=1e-12)


@pytest.mark.parametrize("periodic", [(), (0, 1)])
def test_reused_factors_give_the_mesh_of_direct_solves(periodic, monkeypatch):
    """Old factors precondition conjugate gradients. If those always fail, every matrix is factored."""
    cells = grid(MIDDLES[::8, 0], MIDDLES[::8, 0], [0.0, 0.5, 1.0])
    distance = radius(cells) - 0.2 - 0.1 * cells[..., 2]
    monitor = 1 + 5 * np.exp(-((distance / 0.1) ** 2))

    def nodes_and_factorizations():
        counting_splu = Mock(wraps=splu)
        monkeypatch.setattr(mmpde, "splu", counting_splu)
        mesh = moving_mesh(monitor, 25, periodic, tolerance=1e-7)
        return mesh.nodes, counting_splu.call_count

    def failing_cg(*arguments, **options):
        return None, 1

    reused, few = nodes_and_factorizations()
    monkeypatch.setattr(mmpde, "cg", failing_cg)
    direct, many = nodes_and_factorizations()
    np.testing.assert_allclose(reused, direct, rtol=0, atol=1e-7)
    assert few < many / 3


def test_a_limit_on_the_nodes_moves_makes_the_mesh_lag_and_then_catch_up():
    x = (np.arange(64) + 0.5) / 64
    front = np.tile(1 + 9 * np.exp(-(((x - 0.3) / 0.05) ** 2)), (64, 1)).T
    monitor = np.stack([np.ones_like(front), *[front] * 24], axis=-1)
    free = moving_mesh(monitor, 17, tolerance=1e-3).nodes
    limited = moving_mesh(monitor, 17, tolerance=1e-3, largest_move=0.5).nodes
    assert np.abs(np.diff(free, axis=2)).max() > 1 / 16
    assert np.abs(np.diff(limited, axis=2)).max() == pytest.approx(0.5 / 16)
    assert limited[:, :, -1] == pytest.approx(free[:, :, -1], abs=1e-3)


def test_a_solve_that_does_not_converge_says_so():
    monitor = on_the_square(1 + 50 * MIDDLES**8)
    with pytest.raises(MeshError, match="did not converge"):
        moving_mesh(monitor, 17, iterations=1)


def test_a_focused_cloud_crowds_the_front_and_still_integrates():
    uniform = np.random.default_rng(0).random((80_000, 3))
    cloud = focused_cloud(ring, Meshing(), [1.0, 1.0], Mesh.uniform(2), uniform)
    near = near_the_ring(cloud)
    assert near.mean() > 0.4
    weights = cloud[:, -1]
    area_of_the_band = 2 * np.pi * 0.3 * 0.08
    assert np.mean(near * weights) == pytest.approx(area_of_the_band, rel=0.05)


def test_a_mesh_follows_the_foot_of_a_front_onto_a_nearly_dry_bed():
    """The depth falls like a tanh to a thousandth. Its logarithm is steepest from there down to that bed."""
    domain = Domain.in_time((0, 0), (1, 1))

    def depth(x):
        return 1.001 - np.tanh((x[..., :1] - 0.5) / 0.01)

    def nodes_at_the_foot(positive):
        unused = dict.fromkeys(["layer_width", "feature_densities", "source_sizes", "sampling"])
        given = {"dtype": "float64", "scaled": True, "periodic": (), "ramp": 0.0, "seed": 0, "stage": 1, "attempt": 0}
        solution = CurrentSolution(
            domain=domain, evaluate=depth, amplitude=np.ones(1), positive=positive, **given, **unused
        )
        nodes = MeshSampler(domain, Meshing(levels=2, grading=20.0, smoothing=2)).adapt(solution).mesh.nodes[:, 0]
        return np.count_nonzero((depth(nodes) > 0.003) & (depth(nodes) < 0.05))

    assert nodes_at_the_foot(positive=(0,)) > 1.5 * nodes_at_the_foot(positive=())
