"""Conditions hold at the points that their filters mean, with the right normals, on any geometry."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.problem.terms import collocate
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.sampling.settings import Sampling
from tal_deepxde.training.default_sampling import default_sampling

from .framework import only_pytorch, xp
from .generated.shapes import UsersOwn
from .helpers import line, on, sine, time_pde

G = dde.geometry
icbc = dde.icbc
J = dde.grad.jacobian
H = dde.grad.hessian
UNIT = G.Interval(0, 1)
SQUARE = G.Rectangle([0, 0], [1, 1])
KITE = np.array([[0.2, 0.45], [0.55, 0.2], [0.85, 0.6], [0.4, 0.75]])
one_backend = pytest.mark.one_backend_is_enough


def laplace(x, u):
    return sum(H(u, x, i=k, j=k) for k in range(x.shape[1]))


def heat(x, u):
    time = x.shape[1] - 1
    return J(u, x, j=time) - 0.1 * sum(H(u, x, i=k, j=k) for k in range(time))


def steady(geometry, *conditions, dtype=None, **options):
    """The problem of Laplace's equation with these conditions."""
    options = {"num_domain": 16, "num_boundary": 16} | options
    data = dde.data.PDE(geometry, laplace, list(conditions), **options)
    return build_problem(data, 1, dtype)


def zero_on(geometry, where=on):
    return icbc.DirichletBC(geometry, lambda x: 0, where)


def points_of(problem, index=0, sampling=None):
    """The points that one of the conditions has in one step."""
    generator = PointGenerator.uniform(problem.domain, sampling or default_sampling(problem))
    x, _ = collocate(problem.conditions[index], generator)
    return x


def residuals_of_a_plane(problem, slope):
    """The first condition's residuals for u = slope·x."""
    term = problem.conditions[0]
    x, point_data = problem.samples[term]
    operator = problem.operator(term)
    jet = [np.full(len(x), slope[axes[0]]) if axes else x @ slope for (axes,) in operator.layout]
    return operator.values(x, np.array(jet, x.dtype)[:, None], point_data)


@one_backend
def test_a_filter_that_picks_inner_nodes_too_keeps_them_all():
    def where(x, on):
        return on or np.isclose(x[0], [0.25, 0.5]).any()

    problem = steady(UNIT, zero_on(UNIT, where), num_domain=63, train_distribution="uniform")
    assert sorted(points_of(problem).ravel()) == [0, 0.25, 0.5, 1]


@one_backend
def test_inner_points_count_wherever_a_filter_is_first_tried():
    """A filter is first tried at one inner point. If that counted as boundary, `on or ...` would seem constant."""
    first_trial = Domain.of(SQUARE).even_points(1)[0]

    class BroadBoundary(G.Rectangle):
        """It takes that point for boundary, as DeepXDE's polygons do in a band along their edges."""

        def on_boundary(self, x):
            return super().on_boundary(x) | np.all(np.abs(x - first_trial) < 1e-4, axis=1)

    square = BroadBoundary([0, 0], [1, 1])
    condition = zero_on(square, lambda x, on: on or (x[0] == 0.25 and x[1] == 0.5))
    problem = steady(square, condition, anchors=np.array([[0.25, 0.5]]))
    assert [0.25, 0.5] in points_of(problem).tolist()


@one_backend
def test_an_anchor_counts_on_a_side_that_is_otherwise_not_selected():
    condition = zero_on(SQUARE, lambda x, on: on and (x[0] == 0 or np.allclose(x, [1, 0.3137], 0, 1e-7)))
    problem = steady(SQUARE, condition, anchors=np.array([[1, 0.3137]]))
    assert [1, np.float32(0.3137)] in points_of(problem).tolist()


@one_backend
def test_every_end_of_a_union_of_intervals_is_in_each_step():
    pair = G.Interval(0, 1) | G.Interval(2, 3)
    problem = steady(pair, zero_on(pair))
    assert sorted(points_of(problem).ravel()) == [0, 1, 2, 3]


@one_backend
def test_an_excluded_end_of_an_interval_has_no_condition():
    problem = steady(UNIT, zero_on(UNIT), exclusions=[[1.0]])
    assert points_of(problem).tolist() == [[0]]


@one_backend
def test_excluded_points_of_a_side_move_along_it():
    plain = build_problem(time_pde(heat), 1)
    drawn = points_of(plain, 1)
    with_exclusions = build_problem(time_pde(heat, exclusions=drawn[:3]), 1)
    moved = points_of(with_exclusions, 1)
    assert np.all(moved[:3, 1] != drawn[:3, 1])
    assert np.array_equal(moved[:, 0], drawn[:, 0])


SLANTED = {
    "a polygonal hole": lambda: SQUARE - G.Polygon(KITE),
    "a large polygon": lambda: G.Polygon(300 * KITE),
    "a thin triangle": lambda: G.Triangle([0, 0], [1, 0], [0.7, 0.01]),
    "a round ellipse": lambda: G.Ellipse([0, 0], 1, 1),
}


@one_backend
@pytest.mark.parametrize("name", SLANTED)
def test_a_robin_condition_gets_unit_outward_normals(name):
    shape = SLANTED[name]()
    problem = steady(shape, icbc.RobinBC(shape, lambda x, u: 0 * u, on))
    # For u = x and u = y, the residuals n·∇u are the components of the normals.
    normals = np.column_stack([residuals_of_a_plane(problem, slope)[0] for slope in np.eye(2)])
    np.testing.assert_allclose(np.linalg.norm(normals, axis=1), 1, atol=1e-5)

    # By the divergence theorem, the flux of a constant gradient through the whole boundary is zero.
    assert np.abs(normals.mean(axis=0)).max() < 0.02

    x = problem.conditions[0].fixed.astype(float)
    step = 2e-6 * np.ptp(shape.bbox) * normals
    assert shape.inside(x - step).all()
    assert not shape.inside(x + step).any()


@one_backend
def test_a_function_that_asks_deepxde_for_normals_gets_right_ones_or_is_refused():
    def flux_on(shape):
        """Its solution is u = x."""
        return steady(shape, icbc.NeumannBC(shape, lambda x: shape.boundary_normal(x)[:, :1], on))

    residuals = residuals_of_a_plane(flux_on(G.Polygon(30 * KITE)), np.array([1.0, 0]))
    assert np.abs(residuals).max() < 1e-4
    with pytest.raises(tal.SetupError, match="condition 0 .* calls boundary_normal"):
        flux_on(G.Rectangle([0, 0], [2, 1]) | G.Rectangle([1, 0], [3, 1]))


@one_backend
def test_a_union_keeps_its_condition_on_shared_edges():
    """The shared edges have a length of 2, and the whole boundary one of 8."""
    union = G.Rectangle([0, 0], [2, 1]) | G.Rectangle([1, 0], [3, 1])
    x = points_of(steady(union, zero_on(union)), sampling=Sampling(boundary=256))
    on_shared_edges = (x[:, 0] > 1) & (x[:, 0] < 2)
    assert on_shared_edges.mean() == pytest.approx(2 / 8, abs=0.01)


@one_backend
def test_a_triangle_keeps_its_hypotenuse_in_float64():
    triangle = G.Triangle([0, 0], [1, 0], [0, 1])
    problem = steady(triangle, zero_on(triangle), dtype="float64")
    x = points_of(problem, sampling=Sampling(boundary=256))
    on_the_hypotenuse = np.isclose(x.sum(axis=1), 1)
    assert on_the_hypotenuse.mean() == pytest.approx(2**0.5 / (2 + 2**0.5), abs=0.01)


@one_backend
def test_a_star_lies_in_its_domains_bounding_box():
    star = G.StarShaped([0, 0], 1, [0, -0.3], [0, 0])
    np.testing.assert_allclose(Domain.of(star).upper[1], 1.3, atol=1e-6)


@one_backend
@pytest.mark.parametrize("end", [0.1, 0.99, 2 * np.pi])
def test_a_disk_with_an_end_time_that_float32_rounds(end):
    disk = G.GeometryXTime(G.Disk([0, 0], 1), G.TimeDomain(0, end))
    problem = build_problem(time_pde(heat, geometry=disk), 1)
    assert problem.divisible_in_time


@one_backend
def test_a_users_class_is_traced_from_its_inside_down_to_holes_between_the_grids_nodes():
    centres = [[0.3, 0.3], [0.7, 0.4], [0.50071, 0.80042]]
    radii = [0.1, 0.005, 2e-4]
    plate = SQUARE
    for centre, radius in zip(centres, radii, strict=True):
        plate = plate - G.Disk(centre, radius)
    boundary = Domain.of(UsersOwn(plate)).boundary
    lengths = sorted(piece.arc[-1] for piece in boundary.pieces)
    circumferences = 2 * np.pi * np.sort(radii)
    np.testing.assert_allclose(lengths, [*circumferences, 1, 1, 1, 1], rtol=1e-3)
    assert len(boundary.corners) == 4


@one_backend
def test_a_subclass_of_a_box_with_another_inside_is_no_box():
    class Notched(G.Rectangle):
        """An L: the square without its upper right quarter."""

        def inside(self, x):
            return super().inside(x) & (x.min(axis=-1) < 0.5)

    domain = Domain.of(Notched([0, 0], [1, 1]))
    assert domain.volume_fraction == pytest.approx(0.75, abs=0.01)
    assert len(domain.boundary.pieces) == 6


@one_backend
def test_a_time_slab_may_hold_none_of_the_anchors():
    conditions = [icbc.IC(line(), sine, on), zero_on(line(), lambda x, on: on and x[1] < 0.9)]
    problem = build_problem(time_pde(heat, conditions, anchors=np.array([[0.3, 0.1]])), 1)
    slab = problem.on_slab(0.5, 1.0, sine)
    assert slab.equation.anchors is None
    assert points_of(slab, 1)[:, 1].min() >= 0.5


@one_backend
def test_an_initial_condition_is_asked_only_inside_the_shape():
    def only_inside(x):
        """It returns too few values if any point lies outside the disk."""
        return x[np.hypot(x[:, 0], x[:, 1]) < 1.0001, :1]

    geometry = G.GeometryXTime(G.Disk([0, 0], 1), G.TimeDomain(0, 1))
    data = time_pde(heat, [icbc.IC(geometry, only_inside, on)], geometry)
    scales = scales_of(build_problem(data, 1))
    assert scales.waves.max() < 2


@one_backend
@pytest.mark.parametrize("function", [lambda x: np.ones((32, 1)), lambda x: x[:, 0].reshape(32, 1), lambda x: x[:, 2:]])
def test_an_initial_condition_that_gives_no_column_at_our_points_is_refused_by_name(function):
    with pytest.raises(tal.SetupError, match=r"condition 0 \(IC\).* PointSetBC"):
        build_problem(time_pde(heat, [icbc.IC(line(), function, on)]), 1)


@only_pytorch
@pytest.mark.parametrize("kind", ["components", "operator"])
def test_a_batch_size_leaves_out_no_observation(kind):
    points = np.random.default_rng(0).random((200, 1))
    if kind == "components":
        observations = icbc.PointSetBC(points, np.hstack([points, 2 * points]), [0, 1], batch_size=8)
    else:
        observations = icbc.PointSetOperatorBC(points, points, lambda x, y, _: y[:, :1], batch_size=8)
    data = dde.data.PDE(UNIT, lambda x, y: [J(y, x, i=0) - 1, J(y, x, i=1) - 2], [observations], 16)
    problem = build_problem(data, 2)
    term = problem.conditions[0]
    x, point_data = problem.samples[term]
    exact = np.hstack([x, 2 * x])
    residuals = term.residuals(xp.constant(x), xp.constant(exact), point_data)[0]
    assert len(residuals) == 200
    assert not residuals.any()
    assert observations.batch_size == 8
