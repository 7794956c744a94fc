"""DeepXDE's tutorial on Burgers' equation, with `tal.solve` in place of its training.

    u_t + u·u_x = ν·u_xx on [−1, 1], with u(x, 0) = −sin(πx) and u(±1, t) = 0.

The sine steepens into a thin shock at x = 0. The problem and the network are those of the tutorial, unchanged.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

VISCOSITY = 0.01 / np.pi


def pde(x, u):
    u_x = dde.grad.jacobian(u, x, i=0, j=0)
    u_t = dde.grad.jacobian(u, x, i=0, j=1)
    u_xx = dde.grad.hessian(u, x, i=0, j=0)
    return u_t + u * u_x - VISCOSITY * u_xx


def solve(**options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(-1, 1), dde.geometry.TimeDomain(0, 0.99))
    bc = dde.icbc.DirichletBC(geomtime, lambda x: 0, lambda _, on_boundary: on_boundary)
    ic = dde.icbc.IC(geomtime, lambda x: -np.sin(np.pi * x[:, 0:1]), lambda _, on_initial: on_initial)
    data = dde.data.TimePDE(geomtime, pde, [bc, ic], num_domain=2540, num_boundary=80, num_initial=160)
    net = dde.nn.FNN([2, 20, 20, 20, 1], "tanh", "Glorot normal")
    return tal.solve(data, net=net, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "burgers.png")
