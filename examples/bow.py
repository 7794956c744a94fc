"""The bow shock ahead of a cylinder at Mach 3. The outputs are the density, the velocity and the pressure."""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

GAMMA, RADIUS = 1.4, 0.5
jacobian, hessian = dde.grad.jacobian, dde.grad.hessian
shape = dde.geometry.Rectangle([-1.3, 0], [0, 2]) - dde.geometry.Disk([0, 0], RADIUS)


def pde(x, y):
    rho, u, v, p = (y[:, j : j + 1] for j in range(4))
    energy = p / (GAMMA - 1) + rho * (u**2 + v**2) / 2
    laws = [  # (quantity, flux along x, flux along y)
        (rho, rho * u, rho * v),
        (rho * u, rho * u**2 + p, rho * u * v),
        (rho * v, rho * u * v, rho * v**2 + p),
        (energy, u * (energy + p), v * (energy + p)),
    ]
    return [
        jacobian(f, x, j=0) + jacobian(g, x, j=1) - 3e-3 * (hessian(q, x, i=0, j=0) + hessian(q, x, i=1, j=1))
        for q, f, g in laws
    ]


def upstream(x, on):
    return on and (dde.utils.isclose(x[0], -1.3) or dde.utils.isclose(x[1], 2))


def wall(x, on):
    """The body, and the plane of symmetry. The gas leaves at x = 0, which needs no condition."""
    return on and not upstream(x, on) and not dde.utils.isclose(x[0], 0)


def normal(X):
    return map(dde.backend.as_tensor, np.hsplit(shape.boundary_normal(X).astype(X.dtype), 2))


def flow_through(x, y, X):
    nx, ny = normal(X)
    return y[:, 1:2] * nx + y[:, 2:3] * ny


def shear(x, y, X):
    nx, ny = normal(X)
    u_n, v_n = (jacobian(y, x, i=j, j=0) * nx + jacobian(y, x, i=j, j=1) * ny for j in (1, 2))
    return v_n * nx - u_n * ny


def held(output, value):
    return dde.icbc.DirichletBC(shape, lambda x: value, upstream, component=output)


def solve(**options):
    conditions = [held(j, value) for j, value in enumerate([1, 3, 0, 1 / GAMMA])]
    conditions += [dde.icbc.OperatorBC(shape, operator, wall) for operator in (flow_through, shear)]
    conditions += [dde.icbc.NeumannBC(shape, lambda x: 0, wall, component=j) for j in (0, 3)]
    return tal.solve(dde.data.PDE(shape, pde, conditions, 2000, 400), positive=(0, 3), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    print("The pressure at the nose is", GAMMA * model.predict([[-RADIUS, 0]])[0, 3], "times that upstream.")
    tal.plot(model, "bow.png", names=["rho", "u", "v", "p"])
