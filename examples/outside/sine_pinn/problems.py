"""Two problems with exact solutions: one in time, and a steady one."""

import deepxde as dde
import numpy as np

from tal_deepxde.suite.benchmark import Problem

CONDUCTIVITY = 0.1
X = np.linspace(0, 1, 65)


def on(_, selected):
    return selected


def rod(nu):
    """u_t = ν u_xx, with cold ends."""

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) - nu * dde.grad.hessian(u, x)

    geometry = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 1))
    start = dde.icbc.IC(geometry, lambda x: np.sin(np.pi * x[:, :1]), on)
    ends = dde.icbc.DirichletBC(geometry, lambda x: 0, on)
    return dde.data.TimePDE(geometry, pde, [start, ends], num_domain=128, num_boundary=32, num_initial=32)


def cooling(points):
    x = points[..., :1]
    t = points[..., 1:]
    return np.exp(-CONDUCTIVITY * np.pi**2 * t) * np.sin(np.pi * x)


def string(_):
    """−u'' = 12 x², with fixed ends."""

    def pde(x, u):
        return dde.grad.hessian(u, x) + 12 * x**2

    geometry = dde.geometry.Interval(0, 1)
    return dde.data.PDE(geometry, pde, [dde.icbc.DirichletBC(geometry, lambda x: 0, on)], 32, 2)


ROD = Problem(data=rod, viscosity=CONDUCTIVITY, axes=(X, np.linspace(0, 1, 17)), exact=cooling)
STRING = Problem(data=string, viscosity=0, axes=(X,), exact=lambda x: x - x**4)
