"""A family of problems: one solve for every amplitude a of a wave that breaks. Then many questions, at no further cost.

    u_t + u·u_x = ν·u_xx on [−1, 1], with u(x, 0) = −a·sin(πx) and u(±1, t) = 0, for all a in [0.5, 1.5].

A point's columns are x, a and t. Nothing is differentiated with respect to a, which makes it a parameter.
"""

import deepxde as dde
import numpy as np
from scipy.optimize import least_squares

import tal_deepxde as tal
from tal_deepxde.solutions.burgers import sines

VISCOSITY = 0.01
GAUGE_POSITION = -0.3


def pde(x, u):
    u_t = dde.grad.jacobian(u, x, j=2)
    u_x = dde.grad.jacobian(u, x, j=0)
    return u_t + u * u_x - VISCOSITY * dde.grad.hessian(u, x)


def initial_wave(x):
    amplitude = x[:, 1:2]
    return -amplitude * np.sin(np.pi * x[:, :1])


def at_the_ends(x, on_boundary):
    """x = ±1. The rectangle's other two sides only bound the parameter, and take no condition."""
    return on_boundary and dde.utils.isclose(abs(x[0]), 1)


def solve(tolerance=1e-3, **options):
    """Solve for the whole family and return the trained model. `options` are passed to `tal.solve`."""
    geomtime = dde.geometry.GeometryXTime(dde.geometry.Rectangle([-1, 0.5], [1, 1.5]), dde.geometry.TimeDomain(0, 1))
    ic = dde.icbc.IC(geomtime, initial_wave, lambda _, on_initial: on_initial)
    bc = dde.icbc.DirichletBC(geomtime, lambda x: 0, at_the_ends)
    data = dde.data.TimePDE(geomtime, pde, [ic, bc], num_domain=2000, num_boundary=200, num_initial=200)
    return tal.solve(data, tolerance=tolerance, **options)


def gauge(a, times):
    """The points (x, a, t) of the gauge, for amplitudes and times that broadcast against each other."""
    return np.column_stack(np.broadcast_arrays(GAUGE_POSITION, a, times))


def find_the_member(model, times, observations):
    """The amplitude whose solution best fits the gauge's observations, by least squares on the trained model."""

    def residuals(a):
        return model.predict(gauge(a, times))[:, 0] - observations

    def jacobian(a):
        return model.predict(gauge(a, times), operator=lambda x, u: dde.grad.jacobian(u, x, j=1))

    fit = least_squares(residuals, [1.0], jacobian, bounds=(0.5, 1.5))
    return fit.x[0]


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "family.png")

    # Which member made these observations?
    rng = np.random.default_rng(0)
    times = np.linspace(0, 1, 20)
    exact = sines((-1.23, np.pi)).viscous(GAUGE_POSITION, times, VISCOSITY)
    observations = exact + 0.01 * rng.normal(size=len(times))
    amplitude = find_the_member(model, times, observations)
    print(f"The observations were made with a = 1.23. The best member has a = {amplitude:.3f}.")

    # How uncertain is the gauge's value if the amplitude is uncertain?
    amplitudes = rng.normal(1, 0.1, 10_000).clip(0.5, 1.5)
    values = model.predict(gauge(amplitudes, 0.3))
    print(f"If a is 1 ± 0.1, the gauge reads {values.mean():.3f} ± {values.std():.3f} at t = 0.3.")
