"""An unknown field: the source f in −u″ = f, from noisy temperatures on the left three quarters of a rod.

The source is a second output, with no equation of its own. Its band is wide where there are no thermometers.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal


def true_temperature(x):
    return np.sin(np.pi * x) + 0.1 * np.sin(3 * np.pi * x)


def true_source(x):
    return np.pi**2 * (np.sin(np.pi * x) + 0.9 * np.sin(3 * np.pi * x))


def pde(x, y):
    return dde.grad.hessian(y, x, component=0) + y[:, 1:2]


def solve(**options):
    """Fit the source and return the trained model. `options` are passed to `tal.solve`."""
    rod = dde.geometry.Interval(0, 1)
    thermometers = np.linspace(0.01, 0.75, 150)[:, None]
    readings = true_temperature(thermometers) + np.random.default_rng(0).normal(0, 1e-3, thermometers.shape)
    conditions = [
        dde.icbc.DirichletBC(rod, lambda x: 0, lambda x, on_boundary: on_boundary),
        dde.icbc.PointSetBC(thermometers, readings),
    ]
    return tal.solve(dde.data.PDE(rod, pde, conditions, 200, 2), outputs=2, **options)


if __name__ == "__main__":
    model = solve()
    print(tal.uncertainty(model))
    tal.plot(model, "heat_source.png")
