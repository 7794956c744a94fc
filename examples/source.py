"""A steady fit on a shape: the strength and the place of a leak upstream of a pier, from sensors downstream."""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

TRUTH = 2.0, 0.45  # the leak's strength, and how far off the middle it lies
SENSORS = np.array([(x, y) for x in (1.0, 2.0, 3.0) for y in np.linspace(-1.4, 1.4, 8)])


def river(strength, across, readings=()):
    def pde(x, c):
        east, north = x[:, :1], x[:, 1:]
        pier = 0.25 / (east**2 + north**2) ** 2  # The flow is that of a potential, round the pier.
        u, v = 1 - pier * (east**2 - north**2), -2 * pier * east * north
        leak = strength * dde.backend.exp(-((east + 1.5) ** 2 + (north - across) ** 2) / 0.1)
        laplacian = dde.grad.hessian(c, x, i=0, j=0) + dde.grad.hessian(c, x, i=1, j=1)
        return u * dde.grad.jacobian(c, x, j=0) + v * dde.grad.jacobian(c, x, j=1) - 0.1 * laplacian - leak

    def at_inlet(x, on):
        return on and dde.utils.isclose(x[0], -3)

    shape = dde.geometry.Rectangle([-3, -2], [4, 2]) - dde.geometry.Disk([0, 0], 0.5)
    clean = dde.icbc.DirichletBC(shape, lambda x: 0, at_inlet)
    closed = dde.icbc.NeumannBC(shape, lambda x: 0, lambda x, on: on and not at_inlet(x, on))
    return dde.data.PDE(shape, pde, [clean, closed, *readings], num_domain=2000, num_boundary=400)


def solve(**options):
    # The "measurements": a solution for the true values, with noise.
    values = tal.solve(river(*TRUTH), **{"tolerance": 1e-3} | options).predict(SENSORS)
    values += 0.005 * np.random.default_rng(0).normal(size=values.shape)

    strength, across = dde.Variable(1.0), dde.Variable(0.0)
    return tal.solve(river(strength, across, [dde.icbc.PointSetBC(SENSORS, values)]), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    print(tal.uncertainty(model))
    tal.plot(model, "source.png")
