"""An eigenvalue problem: the energy levels of hydrogen, −u″/2 − u/r = E·u in atomic units. They are −1/(2n²).

The variable's first value picks the level. Nothing needs to fix the scale of u.
"""

import deepxde as dde

import tal_deepxde as tal


def solve(guess=-0.15, tolerance=1e-4, **options):
    """Solve for the level nearest to the guess, and return the trained model. `options` are passed to `tal.solve`."""
    energy = dde.Variable(guess)

    def pde(r, u):
        return -dde.grad.hessian(u, r) / 2 - u / r - energy * u

    radius = dde.geometry.Interval(0, 40)
    ends = dde.icbc.DirichletBC(radius, lambda r: 0, lambda r, on_boundary: on_boundary)
    return tal.solve(dde.data.PDE(radius, pde, [ends], 200, 2), tolerance=tolerance, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "hydrogen.png")
