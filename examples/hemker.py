"""Hemker's problem: a hot cylinder in a fast flow, with a thin boundary layer on its front and a long wake.

The temperature obeys u_x = ν·Δu. It is one on the cylinder and zero at the inlet, and the other sides are insulated.
"""

import deepxde as dde

import tal_deepxde as tal

DIFFUSIVITY = 1e-3

cylinder = dde.geometry.Disk([0, 0], 1)
channel = dde.geometry.Rectangle([-3, -3], [9, 3]) - cylinder


def pde(x, u):
    laplacian = dde.grad.hessian(u, x, i=0, j=0) + dde.grad.hessian(u, x, i=1, j=1)
    u_x = dde.grad.jacobian(u, x, j=0)
    return u_x - DIFFUSIVITY * laplacian


def on_cylinder(x, on_boundary):
    return on_boundary and cylinder.on_boundary(x)


def at_inlet(x, on_boundary):
    return on_boundary and dde.utils.isclose(x[0], -3)


def elsewhere(x, on_boundary):
    return on_boundary and not on_cylinder(x, on_boundary) and not at_inlet(x, on_boundary)


def solve(tolerance=2e-3, **options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    conditions = [
        dde.icbc.DirichletBC(channel, lambda x: 1, on_cylinder),
        dde.icbc.DirichletBC(channel, lambda x: 0, at_inlet),
        dde.icbc.NeumannBC(channel, lambda x: 0, elsewhere),
    ]
    data = dde.data.PDE(channel, pde, conditions, num_domain=2000, num_boundary=400)
    return tal.solve(data, tolerance=tolerance, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "hemker.png")
