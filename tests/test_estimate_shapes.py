"""The estimate in time on a shape and in three dimensions, for solutions whose error is known."""

import numpy as np
import pytest

from tal_deepxde.backend import dde
from tal_deepxde.solutions import shapes
from tal_deepxde.suite.problems.steady import laplacian, slipping

from .framework import xp
from .helpers import on
from .manufactured import check, given, manufactured
from .strategies import override_resolution

J = dde.grad.jacobian
icbc = dde.icbc


@pytest.fixture(autouse=True)
def _fewer_cells(monkeypatch):
    override_resolution(monkeypatch, 0.55)


def in_time(shape):
    return dde.geometry.GeometryXTime(shape, dde.geometry.TimeDomain(0, 1))


def test_heat_that_leaks_through_a_round_wall():
    def heat(x, u):
        return [J(u, x, j=2) - 0.3 * laplacian(u, x)]

    def exact(x, y, t):
        return xp.cos(np.pi * (x * x + y * y)) * xp.exp(-t)

    def wrong(x, y, t):
        return exact(x, y, t) + 0.02 * t * (x * x + 2 * y * y)

    disk = in_time(dde.geometry.Disk([0, 0], 1))
    conditions = [*given(disk, exact, icbc.IC), icbc.NeumannBC(disk, lambda x: 0, on)]
    check(manufactured(heat, exact), conditions, disk, exact, wrong)


def test_sound_that_leaks_through_a_hole():
    def sound(x, q):
        p = q[:, 0:1]
        u = q[:, 1:2]
        v = q[:, 2:3]
        return [J(p, x, j=2) + J(u, x, j=0) + J(v, x, j=1), J(u, x, j=2) + J(p, x, j=0), J(v, x, j=2) + J(p, x, j=1)]

    def exact(x, y, t):
        return [xp.sin(x + t) + y, -y * (1 + t), x * (1 + t)]

    def wrong(x, y, t):
        p, u, v = exact(x, y, t)
        return [p + 0.04 * t * t, u - 0.04 * t * x, v - 0.04 * t * y]

    ring = in_time(dde.geometry.Disk([0, 0], 1) - dde.geometry.Disk([0, 0], 0.4))
    no_normal_flow = slipping(ring, on, [])[0]
    conditions = [*given(ring, exact, icbc.IC, outputs=3), no_normal_flow]
    check(manufactured(sound, exact), conditions, ring, exact, wrong, rel=0.25)


def test_a_front_in_a_ball():
    def front(shift):
        return lambda x, y, z, t: 0.5 - 0.5 * xp.tanh((x + y + z + 0.7 - (1.5 + shift) * t) / 0.04)

    def pde(x, u):
        return J(u, x, j=3) + u * sum(J(u, x, j=axis) for axis in range(3)) - 0.01 * laplacian(u, x, 3)

    ball = in_time(dde.geometry.Sphere([0, 0, 0], 1))
    exact = front(0)
    conditions = given(ball, exact, icbc.IC, icbc.DirichletBC)
    check(pde, conditions, ball, exact, front(0.03), rel=0.4)


def test_the_reference_for_the_pillar_keeps_its_mass():
    first_depth, last_depth = shapes.pillar(0.02, [0, 1.5], 30)[:, 0]
    x = (np.arange(120) + 0.5) / 30 - 2
    y = (np.arange(30) + 0.5) / 30
    in_the_water = np.hypot(x[:, None], y) >= 0.3
    assert last_depth[in_the_water].mean() == pytest.approx(first_depth[in_the_water].mean(), rel=3e-3)


def test_the_reference_for_the_moving_source_keeps_its_heat():
    """By t = 2 the block holds what half of a Gaussian source has supplied."""
    points = np.random.default_rng(0).random((20_000, 4)) * [40, 20, 5, 0] + [0, -10, 0, 2]
    volume = 40 * 20 * 5
    temperatures = shapes.moving_source(points, 12.5, (1, 1.67, 1.67), 16)
    supplied = 2 * (np.pi / 3) ** 1.5 * 1.67**2 / 2
    assert volume * temperatures.mean() == pytest.approx(supplied, rel=0.05)
