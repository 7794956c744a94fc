from unittest.mock import Mock

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import splu

from tal_deepxde.errors import MeshError, SetupError
from tal_deepxde.geometry.points import grid
from tal_deepxde.mesh import mmpde
from tal_deepxde.mesh.build import build_mesh, check_meshing
from tal_deepxde.mesh.equidistribution import equidistribute, grade
from tal_deepxde.mesh.forward_map import Mesh
from tal_deepxde.mesh.mmpde import moving_mesh
from tal_deepxde.mesh.monitors import Arclength, Compression, smooth
from tal_deepxde.sampling.through_mesh import focused_cloud
from tal_deepxde.settings import Meshing

EDGES = np.linspace(0, 1, 401)[:, None]
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2


def radius(points):
    return np.hypot(points[..., 0] - 0.5, points[..., 1] - 0.5)


def ring(points):
    return np.tanh((radius(points) - 0.3) / 0.02)[..., None]


def test_equidistribution_has_its_closed_form():
    """For M = 1 + 2x, ξ = (x + x²)/2."""
    x = equidistribute(EDGES, 1 + 2 * MIDDLES, 21)[:, 0]
    np.testing.assert_allclose((x + x**2) / 2, np.linspace(0, 1, 21), atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_grading_only_raises_the_monitor_and_bounds_its_slope(seed):
    monitor = np.exp(np.random.default_rng(seed).normal(0, 3, (400, 2)))
    graded = grade(EDGES, monitor, 5.0, periodic=True)
    assert np.all(graded >= monitor * (1 - 1e-6))
    assert np.abs(1 / graded - np.roll(1 / graded, 1, axis=0)).max() <= 5 / 400 * (1 + 1e-6)


def test_a_graded_mesh_finds_a_layer_far_thinner_than_its_cells():
    def layer(points):
        return np.tanh((points[..., :1] - 0.3 - 0.2 * points[..., 1:]) / 1e-5)

    mesh = build_mesh(layer, Meshing(levels=3, grading=20.0), [1.0])
    assert np.all(np.sum(np.abs(mesh.nodes[..., 0] - [0.3, 0.4, 0.5]) < 3e-5, axis=0) > 50)
    assert mesh.smallest_jacobian > 0


def test_monitors_and_smoothing_follow_their_formulas():
    gradient, volume = np.array([[[-6.0]], [[2.0]]]), np.full(2, 0.5)
    assert Arclength(4)(np.zeros((2, 1)), gradient, volume) == pytest.approx(np.sqrt([145, 17]))
    assert Compression()(np.zeros((2, 1)), gradient, volume) == pytest.approx([2, 1])
    assert smooth(np.array([4.0, 0, 0, 0]), 1, [0], [0]) == pytest.approx([2, 1, 0, 1])


@pytest.mark.parametrize("monitor", [Compression(3), lambda u, g, v: -v, lambda u, g, v: g.ravel()[:2]])
def test_a_faulty_monitor_is_refused(monitor):
    with pytest.raises(SetupError, match="monitor"):
        check_meshing(Meshing(monitor), 1, 3)


@pytest.mark.parametrize("dim", [1, 2])
def test_the_forward_map_is_multilinear_with_its_own_jacobian(dim):
    rng = np.random.default_rng(dim)
    nodes = Mesh.uniform(dim, 6, 4).nodes
    mesh, unit = Mesh(nodes + rng.uniform(-0.03, 0.03, nodes.shape)), rng.random((50, dim + 1))
    oracle = RegularGridInterpolator([np.linspace(0, 1, n) for n in nodes.shape[:-1]], mesh.nodes)
    points, jacobian = mesh(unit)
    np.testing.assert_allclose(points, np.column_stack([oracle(unit), unit[:, -1]]))
    slopes = [(oracle(unit + 1e-7 * step) - oracle(unit)) / 1e-7 for step in np.eye(dim, dim + 1)]
    np.testing.assert_allclose(jacobian, np.linalg.det(np.stack(slopes, axis=-1)), rtol=1e-5)


@pytest.mark.parametrize("periodic", [(), (1,)])
def test_a_monitor_of_x_alone_gives_the_line_mesh(periodic):
    monitor = 1 + 8 * np.exp(-(((MIDDLES - 0.4) / 0.1) ** 2))
    mesh = moving_mesh(np.tile(monitor[..., None], (1, 400, 2)), 33, periodic, tolerance=1e-4)
    expected = grid(equidistribute(EDGES, monitor, 33)[:, 0], np.linspace(0, 1, 33))
    np.testing.assert_allclose(mesh.nodes[:, :, -1], expected, atol=1e-3)


def test_a_circular_front_draws_nodes_and_keeps_its_symmetry():
    mesh = build_mesh(ring, Meshing(nodes=25, levels=2, smoothing=2), [1.0, 1.0])
    nodes, uniform = mesh.nodes[:, :, -1], Mesh.uniform(2, 25).nodes[:, :, 0]
    assert mesh.smallest_jacobian > 0
    assert np.mean(np.abs(radius(nodes) - 0.3) < 0.04) > 2 * np.mean(np.abs(radius(uniform) - 0.3) < 0.04)
    np.testing.assert_allclose(nodes, nodes.transpose(1, 0, 2)[..., ::-1], atol=1e-6)
    np.testing.assert_allclose(nodes[[0, -1], :, 0], uniform[[0, -1], :, 0], atol=1e-12)


def test_an_oblique_periodic_front_keeps_boundary_nodes_paired():
    def front(points):
        return np.tanh(np.sin(2 * np.pi * (points[..., :1] + points[..., 1:2] - 0.1)) * (1 + 9 * points[..., 2:]))

    mesh = build_mesh(front, Meshing(Compression(), nodes=25, levels=5), [1.0, 1.0], periodic=(0, 1))
    assert 0 < mesh.smallest_jacobian < 0.6
    np.testing.assert_allclose(mesh.nodes[0, :, :, 1], mesh.nodes[-1, :, :, 1], atol=1e-12)
    np.testing.assert_allclose(mesh.nodes[:, 0, :, 0], mesh.nodes[:, -1, :, 0], atol=1e-12)


@pytest.mark.parametrize("periodic", [(), (0, 1)])
def test_reused_factors_give_the_mesh_of_direct_solves(periodic, monkeypatch):
    cells = grid(MIDDLES[::8, 0], MIDDLES[::8, 0], [0.0, 0.5, 1.0])
    monitor = 1 + 5 * np.exp(-(((radius(cells) - 0.2 - 0.1 * cells[..., 2]) / 0.1) ** 2))

    def build():
        factor = Mock(wraps=splu)
        monkeypatch.setattr(mmpde, "splu", factor)
        return moving_mesh(monitor, 25, periodic, tolerance=1e-7).nodes, factor.call_count

    reused, few = build()
    monkeypatch.setattr(mmpde, "cg", lambda *_, **__: (None, 1))
    direct, many = build()
    np.testing.assert_allclose(reused, direct, rtol=0, atol=1e-7)
    assert few < many / 3


def test_a_solve_that_does_not_converge_says_so():
    with pytest.raises(MeshError, match="did not converge"):
        moving_mesh(np.tile(1 + 50 * MIDDLES[..., None] ** 8, (1, 400, 2)), 17, iterations=1)


def test_a_focused_cloud_crowds_the_front_and_still_integrates():
    uniform = np.random.default_rng(0).random((80_000, 3))
    cloud = focused_cloud(ring, Meshing(), [1.0, 1.0], Mesh.uniform(2), uniform)
    near = np.abs(radius(cloud) - 0.3) < 0.04
    assert near.mean() > 0.4
    assert np.mean(near * cloud[:, -1]) == pytest.approx(2 * np.pi * 0.3 * 0.08, rel=0.05)
