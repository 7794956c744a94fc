"""An inverse problem: find the coefficient a in u_t + a·u·u_x = ν·u_xx from 200 noisy observations of u.

The observations come from the exact solution for a = 1, and the first guess is a = 0.5.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal
from tal_deepxde.solutions.burgers import sines

VISCOSITY = 1e-3

exact_solution = sines((1, 2 * np.pi), (0.5, np.pi))


def measure():
    """Simulated observations at random points (x, t), with 1% of noise. Returns the points and the values."""
    rng = np.random.default_rng(0)
    points = rng.random((200, 2))
    exact = exact_solution.viscous(points[:, :1], points[:, 1:], VISCOSITY)
    noise = 0.01 * exact.std() * rng.normal(size=exact.shape)
    return points, exact + noise


def solve(**options):
    """Fit the coefficient and return the trained model. `options` are passed to `tal.solve`."""
    points, values = measure()
    nu = tal.Viscosity(VISCOSITY)
    a = dde.Variable(0.5)  # `tal.solve` finds it in `pde`, and trains it.

    def pde(x, u):
        u_t = dde.grad.jacobian(u, x, j=1)
        convection = a * u * dde.grad.jacobian(u, x, j=0)
        return u_t + convection - nu * dde.grad.hessian(u, x)

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 1))
    conditions = [
        dde.icbc.IC(geomtime, lambda x: exact_solution.initial(x[:, 0:1]), lambda _, on_initial: on_initial),
        dde.icbc.DirichletBC(geomtime, lambda x: 0, lambda _, on_boundary: on_boundary),
        dde.icbc.PointSetBC(points, values),
    ]
    data = dde.data.TimePDE(
        geomtime, pde, conditions, num_domain=2000, num_boundary=100, num_initial=200, anchors=points
    )
    return tal.solve(data, nu, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    print(tal.uncertainty(model))
