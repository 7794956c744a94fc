"""Problems in four to ten dimensions, with closed forms. The first two are PINNacle's (Hao et al., 2024)."""

import numpy as np

from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain

from .framework import xp
from .hard_to_judge import PI, Case, H, J, at, geometry, icbc, in_time, on, posed


def cube(dim):
    return geometry.Hypercube([0] * dim, [1] * dim)


def laplacian(u, x, dim):
    return sum(H(u, x, i=axis, j=axis) for axis in range(dim))


def total(x, dim):
    return sum(x[:, axis : axis + 1] for axis in range(dim))


def case(where, pde, conditions, exact, cause=None, tolerance=1e-3):
    """Its error is measured on 4,096 random points, at 11 times."""
    domain = Domain.of(where)
    x = domain.from_unit(domain.uniform(np.random.default_rng(1), 4096))
    points = np.array([domain.at(x, time) for time in np.linspace(*domain.span, 1 if domain.steady else 11)])
    return Case(posed(where, pde, conditions), exact, cause, {"tolerance": tolerance}, points=points)


def manufactured(where, operator, solution, conditions=None, cause=None):
    """The problem whose source makes `solution(x, library)` exact. By default its values are given all round."""

    def exact(x):
        return solution(x, np)

    if conditions is None:
        conditions = [icbc.DirichletBC(where, exact, on)]
        if isinstance(where, geometry.GeometryXTime):
            conditions.append(icbc.IC(where, exact, on))
    return case(where, lambda x, u: operator(x, u) - operator(x, solution(x, xp)), conditions, exact, cause)


def poisson(dim=5):
    def exact(x):
        return np.sin(PI / 2 * x).sum(axis=1, keepdims=True)

    def pde(x, u):
        return laplacian(u, x, dim) + PI**2 / 4 * total(xp.sin(PI / 2 * x), dim)

    return case(cube(dim), pde, [icbc.DirichletBC(cube(dim), exact, on)], exact, tolerance=1e-5)


def heat_in_a_ball(dim=5):
    where = in_time(geometry.Hypersphere([0] * dim, 1), 1)

    def exact(x):
        return np.exp(total(x**2, dim) / 2 + x[:, dim:])

    def pde(x, u):
        square = total(x**2, dim)
        return J(u, x, j=dim) - (laplacian(u, x, dim) - square * xp.exp(square / 2 + x[:, dim:])) / dim

    conditions = [icbc.NeumannBC(where, exact, on), icbc.IC(where, exact, on)]
    return case(where, pde, conditions, exact)


def ridge(dim):
    return lambda x, library: library.sin(3 * total(x, dim) / dim**0.5) + x[:, :1] * library.exp(x[:, 1:2] * x[:, 2:3])


def cubic(dim=4):
    return manufactured(cube(dim), lambda x, u: u**3 - laplacian(u, x, dim), ridge(dim))


def bump(dim=5):
    def solution(x, library):
        return library.exp(-2 * total((x - 0.4) ** 2, dim))

    return manufactured(cube(dim), lambda x, u: laplacian(u, x, dim), solution)


def drift(dim=6):
    def operator(x, u):
        return J(u, x, j=dim) + J(u, x, j=0) - x[:, :1] * J(u, x, j=1) - 0.1 * laplacian(u, x, dim)

    def solution(x, library):
        return library.cos(total(x, dim) / 2 - 2 * x[:, dim:]) + total(x**2, 3) * library.exp(-x[:, dim:])

    return manufactured(in_time(cube(dim), 1), operator, solution)


def cooled_ball(dim=4):
    """On the unit sphere, the slope of exp(a·x) along the normal is a·x·exp(a·x)."""
    ball = geometry.Hypersphere([0] * dim, 1)

    def slope(x, u):
        along = total(dde.backend.as_tensor(x, u.dtype), dim)
        return xp.exp(along) * (1 + along) - u

    def solution(x, library):
        return library.exp(total(x, dim))

    return manufactured(ball, lambda x, u: laplacian(u, x, dim), solution, [icbc.RobinBC(ball, slope, on)])


def correlated(dim=5):
    def operator(x, u):
        return (1 + x[:, :1]) * laplacian(u, x, dim) + H(u, x, i=0, j=1) - 4 * u

    return manufactured(geometry.Hypersphere([0.5] * dim, 0.8), operator, ridge(dim))


def towards_a_payoff(dim=4):
    """Backward in time from the end, as a price is."""
    where = in_time(cube(dim), 1)

    def operator(x, u):
        return J(u, x, j=dim) + 0.2 * laplacian(u, x, dim) - 0.05 * u

    def solution(x, library):
        return library.log(1 + total(x**2, dim) + 1 - x[:, dim:])

    def is_given(x, on_boundary):
        return on_boundary or np.isclose(x[dim], 1)

    return manufactured(where, operator, solution, [icbc.DirichletBC(where, lambda x: solution(x, np), is_given)])


def periodic(dim=4):
    """Periodic along the first axis."""
    where = in_time(cube(dim), 1)

    def solution(x, library):
        return library.sin(2 * PI * x[:, :1] - x[:, dim:]) * x[:, 1:2] + x[:, 2:3] * x[:, 3:4]

    def exact(x):
        return solution(x, np)

    conditions = [icbc.PeriodicBC(where, 0, at(0, 0), order) for order in (0, 1)]
    conditions += [icbc.DirichletBC(where, exact, at(axis, 0, 1)) for axis in range(1, dim)]
    conditions.append(icbc.IC(where, exact, on))
    return manufactured(where, lambda x, u: J(u, x, j=dim) - 0.1 * laplacian(u, x, dim), solution, conditions)


CASES = {
    "poisson-5": poisson,
    "heat-5": heat_in_a_ball,
    "poisson-10": lambda: poisson(10),
    "cubic-4": cubic,
    "bump-5": bump,
    "drift-6": drift,
    "cooled-ball-4": cooled_ball,
    "correlated-5": correlated,
    "payoff-4": towards_a_payoff,
    "periodic-4": periodic,
    "cubic-8": lambda: cubic(8),
}
