"""The wrinkles of a flame front: Kuramoto and Sivashinsky's equation, on a periodic interval.

    u_t + u·u_x + u_xx + u_xxxx = 0

Long waves grow, short ones decay, and the front turns chaotic. The verdict says up to which time the answer holds.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

LENGTH = 32.0

geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, LENGTH), dde.geometry.TimeDomain(0, 40))


def pde(x, u):
    u_xx = dde.grad.hessian(u, x)
    return dde.grad.jacobian(u, x, j=1) + u * dde.grad.jacobian(u, x, j=0) + u_xx + dde.grad.hessian(u_xx, x)


def initial(x):
    angle = 2 * np.pi * x[:, :1] / LENGTH
    return np.cos(angle) * (1 + np.sin(angle)) + 0.1 * np.sin(3 * angle + 1)


def solve(**options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    conditions = [dde.icbc.IC(geomtime, initial, lambda _, on: on)]
    conditions += [dde.icbc.PeriodicBC(geomtime, 0, lambda _, on: on, derivative_order=order) for order in (0, 1)]
    return tal.solve(dde.data.TimePDE(geomtime, pde, conditions, 2000, 200, 200), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    print("It holds until", model.diagnosis.holds_until)
    tal.plot(model, "flame_front.png")
