"""A steady fit on a shape: the strength and the position of a leak upstream of a pier, from sensors downstream.

The concentration obeys u·c_x + v·c_y = κ·Δc + leak, where (u, v) is the potential flow round the pier. The leak is a
Gaussian at x = −1.5, whose strength and whose offset from the middle of the river are unknown.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

TRUE_STRENGTH = 2.0
TRUE_OFFSET = 0.45
DIFFUSIVITY = 0.1
PIER_RADIUS = 0.5
SENSORS = np.array([(x, y) for x in (1.0, 2.0, 3.0) for y in np.linspace(-1.4, 1.4, 8)])


def at_inlet(x, on_boundary):
    return on_boundary and dde.utils.isclose(x[0], -3)


def elsewhere(x, on_boundary):
    return on_boundary and not at_inlet(x, on_boundary)


def river(strength, offset, observations=()):
    """The problem for a leak whose strength and offset are numbers, or `dde.Variable`s that `observations` decide."""

    def pde(x, c):
        east = x[:, :1]
        north = x[:, 1:]
        dipole = PIER_RADIUS**2 / (east**2 + north**2) ** 2
        u = 1 - dipole * (east**2 - north**2)
        v = -2 * dipole * east * north
        squared_distance = (east + 1.5) ** 2 + (north - offset) ** 2
        leak = strength * dde.backend.exp(-squared_distance / 0.1)
        laplacian = dde.grad.hessian(c, x, i=0, j=0) + dde.grad.hessian(c, x, i=1, j=1)
        convection = u * dde.grad.jacobian(c, x, j=0) + v * dde.grad.jacobian(c, x, j=1)
        return convection - DIFFUSIVITY * laplacian - leak

    geometry = dde.geometry.Rectangle([-3, -2], [4, 2]) - dde.geometry.Disk([0, 0], PIER_RADIUS)
    clean_inflow = dde.icbc.DirichletBC(geometry, lambda x: 0, at_inlet)
    no_diffusion_across = dde.icbc.NeumannBC(geometry, lambda x: 0, elsewhere)
    conditions = [clean_inflow, no_diffusion_across, *observations]
    return dde.data.PDE(geometry, pde, conditions, num_domain=2000, num_boundary=400)


def measure(tolerance=1e-3, **options):
    """Simulated observations at the sensors: a solution for the true leak, with noise."""
    model = tal.solve(river(TRUE_STRENGTH, TRUE_OFFSET), tolerance=tolerance, **options)
    values = model.predict(SENSORS)
    values += 0.005 * np.random.default_rng(0).normal(size=values.shape)
    return values


def solve(**options):
    """Fit the leak and return the trained model. `options` are passed to `tal.solve`."""
    observations = dde.icbc.PointSetBC(SENSORS, measure(**options))
    strength = dde.Variable(1.0)
    offset = dde.Variable(0.0)
    return tal.solve(river(strength, offset, [observations]), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    print(tal.uncertainty(model))
    tal.plot(model, "source.png")
