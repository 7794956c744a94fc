"""Poisson's equation in a cube of six dimensions, where no mesh can be afforded.

The source and the boundary values are those of u = sin(x₁ + … + x₆), so that the answer can be compared with it.
"""

import deepxde as dde
import matplotlib.pyplot as plt
import numpy as np

import tal_deepxde as tal

DIMENSIONS = 6

cube = dde.geometry.Hypercube([0] * DIMENSIONS, [1] * DIMENSIONS)


def exact(x):
    return np.sin(x.sum(axis=1, keepdims=True))


def pde(x, u):
    laplacian = sum(dde.grad.hessian(u, x, i=axis, j=axis) for axis in range(DIMENSIONS))
    total = sum(x[:, axis : axis + 1] for axis in range(DIMENSIONS))
    return laplacian + DIMENSIONS * dde.backend.sin(total)


def solve(tolerance=1e-3, **options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    faces = dde.icbc.DirichletBC(cube, exact, lambda _, on: on)
    return tal.solve(dde.data.PDE(cube, pde, [faces], 2000, 600), tolerance=tolerance, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)

    # tal.plot stops at three dimensions, so draw the cube's diagonal.
    s = np.linspace(0, 1, 200)
    diagonal = np.outer(s, np.ones(DIMENSIONS))
    figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.3), layout="constrained")
    left.plot(s, model.predict(diagonal))
    left.set(xlabel="along the diagonal", title="u")
    right.plot(s, model.predict(diagonal) - exact(diagonal))
    right.set(xlabel="along the diagonal", title="its true error")
    figure.savefig("hypercube.png")
