"""An inverse problem: find a in u_t + a·u·u_x = ν·u_xx from 200 noisy observations."""

import deepxde as dde
import numpy as np

import tal_deepxde as tal
from tal_deepxde.solutions.burgers import sines


def solve(**options):
    # The "measurements": the exact solution for a = 1, with 1% noise.
    rng, truth = np.random.default_rng(0), sines((1, 2 * np.pi), (0.5, np.pi))
    points = rng.random((200, 2))
    values = truth.viscous(points[:, :1], points[:, 1:], 1e-3)
    values += 0.01 * values.std() * rng.normal(size=values.shape)

    nu, a = tal.Viscosity(1e-3), dde.Variable(0.5)

    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) + a * u * dde.grad.jacobian(u, x, j=0) - nu * dde.grad.hessian(u, x)

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 1))
    conditions = [
        dde.icbc.IC(geomtime, lambda x: truth.initial(x[:, 0:1]), lambda _, on: on),
        dde.icbc.DirichletBC(geomtime, lambda x: 0, lambda _, on: on),
        dde.icbc.PointSetBC(points, values),
    ]
    data = dde.data.TimePDE(
        geomtime, pde, conditions, num_domain=2000, num_boundary=100, num_initial=200, anchors=points
    )
    return tal.solve(data, nu, **options)  # It finds the dde.Variable and trains it.


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    print(tal.uncertainty(model))
