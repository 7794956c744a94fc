"""Smooth problems with fine structure or a long span, for random features. Each has a closed form."""

from dataclasses import replace

import numpy as np
from scipy.special import j0, jn_zeros

from tal_deepxde.suite.problems.steady import laplacian

from .framework import xp
from .hard_to_judge import PI, Case, H, J, at, column_of, geometry, icbc, in_time, on, posed, square, zero


def _case(shape, pde, conditions, exact, tolerance=1e-3, **options):
    return Case(posed(shape, pde, conditions), exact, None, {"tolerance": tolerance, **options})


def ripples(waves=3, end=1.0):
    """Ripples that drift and decay on a periodic square."""
    k = 2 * PI * waves
    shape = in_time(square(), end)

    def exact(x):
        decay = np.exp(-1e-3 * (k**2 + 4 * PI**2) * x[:, 2:])
        return np.sin(k * x[:, :1] - 0.02 * k * x[:, 2:]) * np.cos(2 * PI * x[:, 1:2]) * decay

    def pde(x, u):
        return J(u, x, j=2) + 0.02 * J(u, x, j=0) - 1e-3 * laplacian(u, x)

    sides = [icbc.PeriodicBC(shape, axis, at(axis, 0, 1), order) for axis in (0, 1) for order in (0, 1)]
    return _case(shape, pde, [icbc.IC(shape, exact, on), *sides], exact)


def drum():
    """The third radial mode of a round membrane, for two periods. It is of second order in time, and so one slab."""
    k = jn_zeros(0, 3)[-1]
    shape = in_time(geometry.Disk([0, 0], 1), 4 * PI / k)

    def exact(x):
        return j0(k * np.hypot(x[:, :1], x[:, 1:2])) * np.cos(k * x[:, 2:])

    at_rest = icbc.OperatorBC(shape, lambda x, u, _: J(u, x, j=2), lambda x, _: np.isclose(x[2], 0))
    conditions = [icbc.IC(shape, exact, on), at_rest, icbc.DirichletBC(shape, zero, on)]
    return _case(shape, lambda x, u: H(u, x, i=2, j=2) - laplacian(u, x), conditions, exact)


def waves_in_a_ball():
    """Poisson's equation in a ball, with four waves across it."""
    shape = geometry.Sphere([0, 0, 0], 0.5)

    def exact(x):
        return np.sin(8 * PI * x[:, :1]) * np.cos(3 * PI * x[:, 1:2]) * np.exp(x[:, 2:])

    def pde(x, u):
        wave = xp.sin(8 * PI * x[:, :1]) * xp.cos(3 * PI * x[:, 1:2]) * xp.exp(x[:, 2:])
        return laplacian(u, x, 3) + (73 * PI**2 - 1) * wave

    return _case(shape, pde, [icbc.DirichletBC(shape, exact, on)], exact)


def vortices():
    """Taylor and Green's decaying vortices, four by four, in a flow whose pressure has no initial value or level."""
    nu = 2e-3
    k = 4 * PI
    shape = in_time(square(), 0.5)

    def exact(x):
        decay = np.exp(-2 * nu * k**2 * x[:, 2])
        u = np.sin(k * x[:, 0]) * np.cos(k * x[:, 1]) * decay
        v = -np.cos(k * x[:, 0]) * np.sin(k * x[:, 1]) * decay
        p = (np.cos(2 * k * x[:, 0]) + np.cos(2 * k * x[:, 1])) * decay**2 / 4
        return np.column_stack([u, v, p]) * [0.1, 0.1, 0.01]

    def pde(x, y):
        rows = []
        for axis in (0, 1):
            w = y[:, axis : axis + 1]
            advection = y[:, :1] * J(w, x, j=0) + y[:, 1:2] * J(w, x, j=1)
            rows.append(J(w, x, j=2) + advection + J(y, x, i=2, j=axis) - nu * laplacian(w, x))
        return [*rows, J(y, x, i=0, j=0) + J(y, x, i=1, j=1)]

    conditions = []
    for kind in (icbc.IC, icbc.DirichletBC):
        conditions += [kind(shape, column_of(exact, j), on, component=j) for j in (0, 1)]
    case = _case(shape, pde, conditions, exact, outputs=3)
    return replace(case, floating=(2,))


def shaken_rod(end=40.0):
    """A reaction in a rod that is driven once in each unit of time. The source is made from the solution."""
    shape = in_time(geometry.Interval(0, 1), end)

    def exact(x):
        return np.sin(3 * PI * x[:, :1] - 2 * PI * x[:, 1:])

    def pde(x, u):
        angle = 3 * PI * x[:, :1] - 2 * PI * x[:, 1:]
        source = -2 * PI * xp.cos(angle) + 0.09 * PI**2 * xp.sin(angle) + xp.sin(angle) ** 3
        return J(u, x, j=1) - 0.01 * H(u, x) + u**3 - source

    return _case(shape, pde, [icbc.IC(shape, exact, on), icbc.DirichletBC(shape, exact, on)], exact)


def unstable_wave(rate=12.0, end=4.0):
    """A travelling wave from which any departure grows by e^(rate·t), which no accuracy follows to the end."""
    shape = in_time(geometry.Interval(0, 1), end)

    def exact(x):
        return np.sin(2 * PI * (x[:, :1] - 3 * x[:, 1:]))

    def pde(x, u):
        angle = 2 * PI * (x[:, :1] - 3 * x[:, 1:])
        departure = u - xp.sin(angle)
        source = -6 * PI * xp.cos(angle) + 0.4 * PI**2 * xp.sin(angle)
        return J(u, x, j=1) - 0.1 * H(u, x) - rate * (departure - departure**3) - source

    return _case(shape, pde, [icbc.IC(shape, exact, on), icbc.PeriodicBC(shape, 0, on)], exact)


CASES = {
    "ripples": lambda: ripples(waves=8),
    "drum-mode": drum,
    "waves-in-a-ball": waves_in_a_ball,
    "vortices": vortices,
    "shaken-rod": shaken_rod,
    "unstable-wave": unstable_wave,
}
