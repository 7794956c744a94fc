"""Several materials: steady conduction through the steel wall of a steam pipe, and through its insulation.

The conductivity jumps by a factor of a thousand. Write the equation as ∇·(k∇T), and the flux is continuous there.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

BORE, STEEL, OUTSIDE = 0.05, 0.06, 0.1  # radii in metres

section = dde.geometry.Disk([0, 0], OUTSIDE) - dde.geometry.Disk([0, 0], BORE)


def conductivity(x):
    return np.where(np.linalg.norm(x, axis=1, keepdims=True) < STEEL, 50.0, 0.05)


def pde(x, temperature, k):
    flux_x = k * dde.grad.jacobian(temperature, x, j=0)
    flux_y = k * dde.grad.jacobian(temperature, x, j=1)
    return dde.grad.jacobian(flux_x, x, j=0) + dde.grad.jacobian(flux_y, x, j=1)


def surface_temperature(x):
    return np.where(np.linalg.norm(x, axis=1, keepdims=True) < STEEL, 150.0, 30.0)


def solve(tolerance=1e-3, **options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    surfaces = dde.icbc.DirichletBC(section, surface_temperature, lambda x, on_boundary: on_boundary)
    data = dde.data.PDE(section, pde, [surfaces], 1000, 200, auxiliary_var_function=conductivity)
    return tal.solve(data, tolerance=tolerance, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "insulated_pipe.png")
