"""A family: one solve for every strength a of a wave that breaks. Then many questions, at no further cost."""

import deepxde as dde
import numpy as np
from scipy.optimize import least_squares

import tal_deepxde as tal
from tal_deepxde.solutions.burgers import sines


def solve(**options):
    def pde(x, u):  # The columns are x, a and t. Nothing is differentiated by a, which makes it a parameter.
        return dde.grad.jacobian(u, x, j=2) + u * dde.grad.jacobian(u, x, j=0) - 0.01 * dde.grad.hessian(u, x)

    def at_the_ends(x, on):
        return on and dde.utils.isclose(abs(x[0]), 1)

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Rectangle([-1, 0.5], [1, 1.5]), dde.geometry.TimeDomain(0, 1))
    conditions = [
        dde.icbc.IC(geomtime, lambda x: -x[:, 1:2] * np.sin(np.pi * x[:, :1]), lambda _, on: on),
        dde.icbc.DirichletBC(geomtime, lambda x: 0, at_the_ends),
    ]
    data = dde.data.TimePDE(geomtime, pde, conditions, num_domain=2000, num_boundary=200, num_initial=200)
    return tal.solve(data, **{"tolerance": 1e-3} | options)


def gauge(a, times):
    """The points of a gauge at x = -0.3, for each pair of a strength and a time."""
    return np.column_stack(np.broadcast_arrays(-0.3, a, times))


def find_the_member(model, times, readings):
    def misfit(a):
        return model.predict(gauge(a, times))[:, 0] - readings

    def slopes(a):
        return model.predict(gauge(a, times), operator=lambda x, u: dde.grad.jacobian(u, x, j=1))

    return least_squares(misfit, [1.0], slopes, bounds=(0.5, 1.5)).x[0]


if __name__ == "__main__":
    model, rng, times = solve(), np.random.default_rng(0), np.linspace(0, 1, 20)
    print(model.diagnosis)
    tal.plot(model, "family.png")

    readings = sines((-1.23, np.pi)).viscous(-0.3 + 0 * times, times, 0.01) + 0.01 * rng.normal(size=20)
    print(
        f"The readings were made with a = 1.23. The best member has a = {find_the_member(model, times, readings):.3f}."
    )

    peaks = model.predict(gauge(rng.normal(1, 0.1, 10_000).clip(0.5, 1.5), 0.3))
    print(f"If a is 1 ± 0.1, the gauge reads {peaks.mean():.3f} ± {peaks.std():.3f} at t = 0.3.")
