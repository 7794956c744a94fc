"""Conditions hold at the points that their filters mean, with the right normals, on any geometry."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.sampling.point_generator import PointGenerator
from tal_deepxde.sampling.settings import Sampling
from tal_deepxde.training.default_sampling import default_sampling

from .framework import only_pytorch, xp
from .generated.shapes import UsersOwn
from .helpers import line, on, sine, time_pde

G, icbc, J, H = dde.geometry, dde.icbc, dde.grad.jacobian, dde.grad.hessian
UNIT, SQUARE = G.Interval(0, 1), G.Rectangle([0, 0], [1, 1])
KITE = np.array([[0.2, 0.45], [0.55, 0.2], [0.85, 0.6], [0.4, 0.75]])
one_backend = pytest.mark.one_backend_is_enough


def laplace(x, u):
    return sum(H(u, x, i=k, j=k) for k in range(x.shape[1]))


def heat(x, u):
    time = x.shape[1] - 1
    return J(u, x, j=time) - 0.1 * sum(H(u, x, i=k, j=k) for k in range(time))


def steady(geometry, *conditions, dtype=None, **options):
    options = {"num_domain": 16, "num_boundary": 16} | options
    return build_problem(dde.data.PDE(geometry, laplace, list(conditions), **options), 1, dtype)


def zero_on(geometry, where=on):
    return icbc.DirichletBC(geometry, lambda x: 0, where)


def points_of(problem, index=0, sampling=None):
    """Those of one step."""
    return problem.conditions[index].draw(
        PointGenerator.uniform(problem.domain, sampling or default_sampling(problem))
    )[0]


def misfits_of_a_plane(problem, slope):
    """Of the first condition, for u = slope·x."""
    term = problem.conditions[0]
    x, point_data = problem.samples[term]
    operator = problem.operator(term)
    jet = [x @ slope if d == () else np.full(len(x), slope[d[0]]) for (d,) in operator.layout]
    return operator.values(x, np.array(jet, x.dtype)[:, None], point_data)


@one_backend
def test_a_filter_that_picks_inner_nodes_too_keeps_them_all():
    def where(x, on):
        return on or np.isclose(x[0], [0.25, 0.5]).any()

    problem = steady(UNIT, zero_on(UNIT, where), num_domain=63, train_distribution="uniform")
    assert sorted(points_of(problem).ravel()) == [0, 0.25, 0.5, 1]


@one_backend
def test_inner_points_count_wherever_a_filter_is_first_tried():
    class BroadBoundary(G.Rectangle):
        """DeepXDE's polygons do the same in a band along their edges."""

        def on_boundary(self, x):
            return super().on_boundary(x) | np.all(np.abs(x - first_trial) < 1e-4, axis=1)

    first_trial = Domain.of(SQUARE).even_points(1)[0]
    square = BroadBoundary([0, 0], [1, 1])
    condition = zero_on(square, lambda x, on: on or (x[0] == 0.25 and x[1] == 0.5))
    assert [0.25, 0.5] in points_of(steady(square, condition, anchors=np.array([[0.25, 0.5]]))).tolist()


@one_backend
def test_an_anchor_counts_on_a_side_that_is_otherwise_not_selected():
    condition = zero_on(SQUARE, lambda x, on: on and (x[0] == 0 or np.allclose(x, [1, 0.3137], 0, 1e-7)))
    assert [1, np.float32(0.3137)] in points_of(steady(SQUARE, condition, anchors=np.array([[1, 0.3137]]))).tolist()


@one_backend
def test_every_end_of_a_union_of_intervals_is_in_each_step():
    pair = G.Interval(0, 1) | G.Interval(2, 3)
    assert sorted(points_of(steady(pair, zero_on(pair))).ravel()) == [0, 1, 2, 3]


@one_backend
def test_exclusions_reach_the_conditions():
    assert points_of(steady(UNIT, zero_on(UNIT), exclusions=[[1.0]])).tolist() == [[0]]
    problem = build_problem(time_pde(heat), 1)
    drawn = points_of(problem, 1)
    moved = points_of(build_problem(time_pde(heat, exclusions=drawn[:3]), 1), 1)
    assert np.all(moved[:3, 1] != drawn[:3, 1]) and np.array_equal(moved[:, 0], drawn[:, 0])


SLANTED = {
    "a polygonal hole": lambda: SQUARE - G.Polygon(KITE),
    "a large polygon": lambda: G.Polygon(300 * KITE),
    "a thin triangle": lambda: G.Triangle([0, 0], [1, 0], [0.7, 0.01]),
    "a round ellipse": lambda: G.Ellipse([0, 0], 1, 1),
}


@one_backend
@pytest.mark.parametrize("name", SLANTED)
def test_a_robin_condition_gets_unit_outward_normals(name):
    """By the divergence theorem, the flux of a constant gradient through the whole boundary is zero."""
    shape = SLANTED[name]()
    problem = steady(shape, icbc.RobinBC(shape, lambda x, u: 0 * u, on))
    along_x, along_y = (misfits_of_a_plane(problem, slope)[0] for slope in np.eye(2))
    np.testing.assert_allclose(np.hypot(along_x, along_y), 1, atol=1e-5)
    assert abs(along_x.mean()) < 0.02 and abs(along_y.mean()) < 0.02
    x, step = problem.conditions[0].fixed.astype(float), 2e-6 * np.ptp(shape.bbox) * np.column_stack([along_x, along_y])
    assert shape.inside(x - step).all() and not shape.inside(x + step).any()


@one_backend
def test_a_function_that_asks_deepxde_for_normals_gets_right_ones_or_is_refused():
    def flux_on(shape):
        return steady(shape, icbc.NeumannBC(shape, lambda x: shape.boundary_normal(x)[:, :1], on))

    assert np.abs(misfits_of_a_plane(flux_on(G.Polygon(30 * KITE)), np.array([1.0, 0]))).max() < 1e-4
    with pytest.raises(tal.SetupError, match="condition 0 .* calls boundary_normal"):
        flux_on(G.Rectangle([0, 0], [2, 1]) | G.Rectangle([1, 0], [3, 1]))


@one_backend
def test_a_union_keeps_its_condition_on_shared_edges():
    union = G.Rectangle([0, 0], [2, 1]) | G.Rectangle([1, 0], [3, 1])
    x = points_of(steady(union, zero_on(union)), sampling=Sampling(boundary=256))
    assert np.mean((x[:, 0] > 1) & (x[:, 0] < 2)) == pytest.approx(2 / 8, abs=0.01)


@one_backend
def test_a_triangle_keeps_its_hypotenuse_in_float64():
    triangle = G.Triangle([0, 0], [1, 0], [0, 1])
    x = points_of(steady(triangle, zero_on(triangle), dtype="float64"), sampling=Sampling(boundary=256))
    assert np.mean(np.isclose(x.sum(axis=1), 1)) == pytest.approx(2**0.5 / (2 + 2**0.5), abs=0.01)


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
    centres, radii = [[0.3, 0.3], [0.7, 0.4], [0.50071, 0.80042]], [0.1, 0.005, 2e-4]
    plate = SQUARE
    for centre, radius in zip(centres, radii, strict=True):
        plate = plate - G.Disk(centre, radius)
    outline = Domain.of(UsersOwn(plate)).boundary
    lengths = sorted(piece.arc[-1] for piece in outline.pieces)
    np.testing.assert_allclose(lengths, [*2 * np.pi * np.sort(radii), 1, 1, 1, 1], rtol=1e-3)
    assert len(outline.corners) == 4


@one_backend
def test_a_subclass_of_a_box_with_another_inside_is_no_box():
    class Notched(G.Rectangle):
        def inside(self, x):
            return super().inside(x) & (x.min(axis=-1) < 0.5)

    domain = Domain.of(Notched([0, 0], [1, 1]))
    assert domain.volume_fraction == pytest.approx(0.75, abs=0.01) and len(domain.boundary.pieces) == 6


@one_backend
def test_a_window_of_time_may_hold_none_of_the_anchors():
    conditions = [icbc.IC(line(), sine, on), zero_on(line(), lambda x, on: on and x[1] < 0.9)]
    problem = build_problem(time_pde(heat, conditions, anchors=np.array([[0.3, 0.1]])), 1)
    window = problem.on_slab(0.5, 1.0, sine)
    assert window.equation.anchors is None and points_of(window, 1)[:, 1].min() >= 0.5


@one_backend
def test_an_initial_condition_is_asked_only_inside_the_shape():
    disk = G.Disk([0, 0], 1)
    geometry = G.GeometryXTime(disk, G.TimeDomain(0, 1))
    start = icbc.IC(geometry, lambda x: x[np.hypot(x[:, 0], x[:, 1]) < 1.0001, :1], on)
    assert scales_of(build_problem(time_pde(heat, [start], geometry), 1)).waves.max() < 2


@one_backend
@pytest.mark.parametrize("function", [lambda x: np.ones((32, 1)), lambda x: x[:, 0].reshape(32, 1), lambda x: x[:, 2:]])
def test_an_initial_condition_that_gives_no_column_at_our_points_is_refused_by_name(function):
    with pytest.raises(tal.SetupError, match=r"condition 0 \(IC\).* PointSetBC"):
        build_problem(time_pde(heat, [icbc.IC(line(), function, on)]), 1)


@only_pytorch
@pytest.mark.parametrize("kind", ["components", "operator"])
def test_a_batch_size_leaves_out_no_reading(kind):
    places = np.random.default_rng(0).random((200, 1))
    readings = icbc.PointSetBC(places, np.hstack([places, 2 * places]), [0, 1], batch_size=8)
    if kind == "operator":
        readings = icbc.PointSetOperatorBC(places, places, lambda x, y, _: y[:, :1], batch_size=8)
    data = dde.data.PDE(UNIT, lambda x, y: [J(y, x, i=0) - 1, J(y, x, i=1) - 2], [readings], 16)
    problem = build_problem(data, 2)
    term = problem.conditions[0]
    x, point_data = problem.samples[term]
    errors = term.errors(xp.constant(x), xp.constant(np.hstack([x, 2 * x])), point_data)[0]
    assert len(errors) == 200 and not errors.any() and readings.batch_size == 8
