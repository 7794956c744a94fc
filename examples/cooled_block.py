"""A steady problem in a solid: a cube that makes heat, and is cooled on its base and in a round cavity.

The temperature obeys −Δu = 1. It is zero on the base and in the cavity, and the other faces are insulated.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

CENTRE = np.array([0.5, 0.5, 0.6])
RADIUS = 0.2

block = dde.geometry.Cuboid([0, 0, 0], [1, 1, 1]) - dde.geometry.Sphere(CENTRE, RADIUS)


def pde(x, u):
    return sum(dde.grad.hessian(u, x, i=axis, j=axis) for axis in range(3)) + 1


def is_cooled(x):
    return dde.utils.isclose(x[2], 0) or np.linalg.norm(x - CENTRE) < 1.1 * RADIUS


def solve(**options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    conditions = [
        dde.icbc.DirichletBC(block, lambda x: 0, lambda x, on: on and is_cooled(x)),
        dde.icbc.NeumannBC(block, lambda x: 0, lambda x, on: on and not is_cooled(x)),
    ]
    return tal.solve(dde.data.PDE(block, pde, conditions, num_domain=2000, num_boundary=600), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "cooled_block.png", names=["temperature"])
